"""A result holds no edges. This reads them again, as its run did, and checks that they are the same."""

import contextlib
import dataclasses
import json
import os
from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.tables import as_arrow, is_arrow
from fluidspark.backends.timeline import Timeline
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.options.fields import parse_options
from fluidspark.options.reading import ReadOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import local_path, matches
from fluidspark.readers.listing import list_files
from fluidspark.report.network import StoredGraph, join_network
from fluidspark.report.stored import StoredResult
from fluidspark.runs.inputs import load_edges, only_links

SMALL_ROWS, SMALL_BYTES = 10_000_000, 2**28
_FIX = "give the run's edges with --edges"
_TOO_LARGE = "the input is large, and is read again only if --edges names it"


def read_network(result: StoredResult, given: str | None, backend: Backend, only_small: bool) -> StoredGraph:
    """From the `given` path, or else the run's inputs. An InputError says why the graph cannot be had."""
    stored = json.loads(result.run["options"])
    names = [field.name for field in dataclasses.fields(ReadOptions) if field.name != "vertices"]
    reading = parse_options(ReadOptions, {name: stored.get(name) for name in names})
    if reading.where:
        backend.require_spark("the run chose its rows with --where, which needs Spark: add --engine spark")
    paths = [given] if given else _inputs(result, backend, only_small)

    def read(time: str | int | None) -> StoredGraph:
        edges = _load(paths, reading, backend, time, only_small)
        if time is not None:
            edges = _in_window(edges, result.table("snapshots"), stored)
        if result.run.get("weightless_rows") is not None:  # the first release kept such rows as edges
            edges = only_links(EdgeList(edges), LOCAL, reading).table
        try:
            return join_network(result, edges, redact(", ".join(paths[:3])))
        except InputError as error:
            raise InputError(f"{error}; {_FIX}") from None

    if given and stored.get("time") is not None:
        with contextlib.suppress(InputError):  # the file may hold just the one window, and no times
            return read(None)
    return read(stored.get("time"))


def _inputs(result: StoredResult, backend: Backend, only_small: bool) -> list[str]:
    run, windows = result.run, result.table("snapshots")
    paths: list[str] = json.loads(run["inputs"])
    if not paths:
        raise InputError(f"the edges came from no file; {_FIX}")
    if len(windows) and windows["start"][0].is_valid and json.loads(run["options"]).get("time") is None:
        raise InputError(
            "the result does not say which column held the time; give this window's edges with --edges"
        )
    stored_bytes = 0
    for path in paths:
        if (local := local_path(path)) is None or not (found := matches(local)):
            backend.require_spark(
                f"{path} is gone; {_FIX}" if local else f"{path} needs Spark: add --engine spark"
            )
        elif not all(os.path.isfile(name) or os.path.isdir(name) for name in found):
            raise InputError(f"{path} was a stream; {_FIX}")
        elif only_small and not (backend.reads_lazily and os.path.isdir(local)):
            stored_bytes += sum(file.size for file in list_files(local))
    rows = (
        run["edges"]
        + run["duplicate_edges"]
        + run["self_loops"]
        + sum(run.get(name) or 0 for name in ("weightless_rows", "hub_rows"))
    )
    if only_small and (stored_bytes > SMALL_BYTES or rows > SMALL_ROWS):
        raise InputError(_TOO_LARGE)
    return paths


def _load(
    paths: list[str],
    reading: ReadOptions,
    backend: Backend,
    time: str | int | None,
    only_small: bool,
) -> pa.Table:
    backend.check_room(paths)
    with backend.errors():
        edges = load_edges(paths, reading, backend, time).table
        if (
            only_small
            and not is_arrow(edges)
            and len(edges := as_arrow(edges.limit(SMALL_ROWS + 1))) > SMALL_ROWS
        ):
            raise InputError(_TOO_LARGE)
        return as_arrow(edges)


def _in_window(edges: pa.Table, window: pa.Table, stored: dict[str, Any]) -> pa.Table:
    plain = not pa.types.is_timestamp(window["start"].type)
    ends = [
        (window[name] if plain else window[name].cast(pa.int64()))[0].as_py() for name in ("start", "end")
    ]
    rules = {name: stored.get(name) for name in ("time", "timezone", "time_unit")}
    # The ends are known, so the length only has to say whether times are plain numbers.
    return Timeline(edges, parse_options(WindowOptions, rules | {"window": "1" if plain else "1d"})).between(
        *ends
    )
