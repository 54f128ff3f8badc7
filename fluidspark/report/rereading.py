"""A result holds no edges. This reads them again, as its run did, and checks that they are the same."""

import contextlib
import dataclasses
import json
import os
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fluidspark.backends.choice import choose_session
from fluidspark.runs.inputs import load_edges
from fluidspark.backends.local.windows import LocalTimeline
from fluidspark.errors import InputError
from fluidspark.readers.files import list_files, local_path, matches
from fluidspark.options.fields import parse_options
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import RunOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.report.network import Network, join_network
from fluidspark.report.stored import StoredResult
from fluidspark.core.secrets import redact

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SMALL_ROWS, SMALL_BYTES = 2_000_000, 2**26
_MEND = "give the run's edges with --edges"
_TOO_LARGE = "the input is large, and is read again only if --edges names it"


def read_network(
    result: StoredResult, given: str | None, session: "SparkSession | None", only_small: bool
) -> Network:
    """From the `given` path, or else the run's inputs. An InputError says why the graph cannot be had."""
    stored = json.loads(result.run["options"])
    names = [field.name for field in dataclasses.fields(ReadOptions) if field.name != "vertices"]
    reading = parse_options(ReadOptions, {name: stored.get(name) for name in names})
    if reading.where and session is None:
        raise InputError("the run chose its rows with --where, which needs Spark: add --engine spark")
    paths = [given] if given else _inputs(result, session, only_small)

    def read(time: str | int | None) -> Network:
        edges = _load(paths, reading, session, time, only_small)
        if time is not None:
            edges = _in_window(edges, result.table("snapshots"), stored)
        try:
            return join_network(result, edges, redact(", ".join(paths[:3])))
        except InputError as error:
            raise InputError(f"{error}; {_MEND}") from None

    if given and stored.get("time") is not None:
        with contextlib.suppress(InputError):  # the file may hold just the one window, and no times
            return read(None)
    return read(stored.get("time"))


def _inputs(result: StoredResult, session: "SparkSession | None", only_small: bool) -> list[str]:
    run, windows = result.run, result.table("snapshots")
    paths: list[str] = json.loads(run["inputs"])
    if not paths:
        raise InputError(f"the edges came from no file; {_MEND}")
    if len(windows) and windows["start"][0].is_valid and json.loads(run["options"]).get("time") is None:
        raise InputError(
            "the result does not say which column held the time; give this window's edges with --edges"
        )
    stored_bytes = 0
    for path in paths:
        if (local := local_path(path)) is None or not (found := matches(local)):
            if session is None:
                raise InputError(
                    f"{path} is gone; {_MEND}" if local else f"{path} needs Spark: add --engine spark"
                )
        elif not all(os.path.isfile(name) or os.path.isdir(name) for name in found):
            raise InputError(f"{path} was a stream; {_MEND}")
        elif only_small and not (session and os.path.isdir(local)):
            stored_bytes += sum(file.size for file in list_files(local))
    rows = run["edges"] + run["duplicate_edges"] + run["self_loops"]
    if only_small and (stored_bytes > SMALL_BYTES or rows > SMALL_ROWS):
        raise InputError(_TOO_LARGE)
    return paths


def _load(
    paths: list[str],
    reading: ReadOptions,
    session: "SparkSession | None",
    time: str | int | None,
    only_small: bool,
) -> pa.Table:
    if session is None:
        choose_session([paths], RunOptions(engine="local"))  # refuses what memory cannot hold
        return load_edges(paths, reading, None, time).table
    from fluidspark.backends.spark.errors import translated

    with translated():
        frame = load_edges(paths, reading, session, time).table
        edges = (frame.limit(SMALL_ROWS + 1) if only_small else frame).toArrow()
    if only_small and len(edges) > SMALL_ROWS:
        raise InputError(_TOO_LARGE)
    return edges


def _in_window(edges: pa.Table, window: pa.Table, stored: dict[str, Any]) -> pa.Table:
    plain = not pa.types.is_timestamp(window["start"].type)
    ends = [
        (window[name] if plain else window[name].cast(pa.int64()))[0].as_py() for name in ("start", "end")
    ]
    rules = {name: stored.get(name) for name in ("time", "timezone", "time_unit")}
    # The ends are known, so the length only has to say whether times are plain numbers.
    return LocalTimeline(
        edges, parse_options(WindowOptions, rules | {"window": "1" if plain else "1d"})
    ).between(*ends)
