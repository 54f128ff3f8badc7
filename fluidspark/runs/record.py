"""The tables `run` and `timings`."""

import dataclasses
import json
import platform
import sys
import time
from datetime import UTC, datetime, timedelta
from typing import Any

import pyarrow as pa

from fluidspark import __version__
from fluidspark.backends.base import Backend
from fluidspark.backends.tables import Table, as_arrow
from fluidspark.core.arrow import from_rows
from fluidspark.core.progress import COMPILE, Progress
from fluidspark.core.secrets import public_options, redact
from fluidspark.engine.unchanged import EarlierRun
from fluidspark.engine.warm.changes import EarlierTree
from fluidspark.metrics.objectives import Objective
from fluidspark.options import Options
from fluidspark.readers.sources import is_list_of_names, paths_in
from fluidspark.storage.results import FORMAT_VERSION

PHASES = ("startup", "read", "prepare", "components", "detect", "score", "write")

_TIMINGS = pa.schema(
    {"phase": pa.string(), "superstep": pa.int64(), "seconds": pa.float64(), "moved": pa.int64()}
)
_TEXT = "algorithm engine route options inputs read_as notes fluidspark_version python_version spark_version"
_TEXT += " objective scale level_sizes typical_size_by_level numpy_version numba_version pyarrow_version"
_FRACTIONAL = "modularity objective_value seconds compile_seconds total_weight nmi"


def timings_table(progress: Progress, history: list[tuple[int, float]]) -> pa.Table:
    rows: list[tuple] = [
        (name, None, progress.seconds[name], None) for name in PHASES if name in progress.seconds
    ]
    rows += [("detect", number, seconds, moved) for number, (moved, seconds) in enumerate(history, 1)]
    return from_rows(rows, _TIMINGS)


def summarise(
    facts: dict[str, Any], options: Options, backend: Backend, progress: Progress
) -> dict[str, Any]:
    """The row of `run`. `run_table` adds its time and its notes."""
    given = {field.name: getattr(options, field.name) for field in dataclasses.fields(Options)}
    given["k"] = options.k[0] if isinstance(options.k, tuple) and len(options.k) == 1 else options.k
    for name in (
        "vertices",
        "init",
        "fixed",
        "cut_like",
        "match",
        "truth",
    ):  # their paths, never a user's data
        if given[name] is not None and (not paths_in(given[name]) or is_list_of_names(given[name])):
            given[name] = f"<{type(given[name]).__name__}>"
    summary = {
        "format_version": FORMAT_VERSION,
        "algorithm": options.algorithm,
        "engine": backend.name,
        "options": json.dumps(public_options(given), default=lambda value: f"<{type(value).__name__}>"),
        "seed": options.seed,
        **facts,
        "inputs": "[]",
        "nmi": None,
        "started": datetime.now(UTC) - timedelta(seconds=time.perf_counter() - progress.started),
        "fluidspark_version": __version__,
        "python_version": platform.python_version(),
        "spark_version": backend.spark_version,
        **{f"{name}_version": sys.modules[name].__version__ for name in ("numpy", "numba", "pyarrow")},
    }
    summary["read_as"] = redact(summary["read_as"])
    return summary


def _finished_run(run: Table, options: Options) -> dict[str, Any] | None:
    """The row of `run`, if both are multifluid with one aim, and the earlier converged as far as this one must."""
    rows = as_arrow(run).to_pylist()
    if len(rows) != 1 or {rows[0]["algorithm"], options.algorithm} != {"multifluid"}:
        return None
    row = rows[0] | {"options": json.loads(rows[0]["options"])}
    finished = row["converged"] and row["unsettled"] <= options.tolerance * row["vertices"]
    aim = (row.get("objective") or "modularity", row["options"].get("resolution"))
    return row if finished and aim == (Objective.of(options).name, options.resolution) else None


def repeated_run(run: Table, options: Options) -> EarlierRun | None:
    """The earlier run, if these options would repeat it.

    The other methods need no such check: a converged result of theirs is a fixed point.
    """
    if (row := _finished_run(run, options)) is None:
        return None
    before = row["options"]
    recut = any(before.get(name) is not None for name in ("cut", "cut_like", "max_size", "fixed", "k"))
    same_start = options.recuts if recut else before.get("min_size", 1) in (1, options.min_size)
    return EarlierRun._make(map(row.get, EarlierRun._fields)) if same_start else None


def earlier_tree(run: Table, options: Options) -> EarlierTree | None:
    """The earlier hierarchy, if these options would build one like it. --levels needs a whole search."""
    if (row := _finished_run(run, options)) is None or not row.get("levels") or options.levels:
        return None
    # A result from before there were fingerprints has no `keep_spokes`, and so differs.
    limits = (row["options"].get("max_size"), row["options"].get("keep_spokes"))
    return (
        EarlierTree(row["levels"], row["vertices"])
        if limits == (options.max_size, options.keep_spokes)
        else None
    )


def run_table(summary: dict[str, Any], progress: Progress) -> pa.Table:
    """It first brings the summary's time and notes up to date."""
    summary["compile_seconds"] = progress.seconds.get(COMPILE, 0.0)
    summary.update(seconds=time.perf_counter() - progress.started, notes=json.dumps(progress.notes))
    types = dict.fromkeys(_TEXT.split(), pa.string()) | dict.fromkeys(_FRACTIONAL.split(), pa.float64())
    types |= {"converged": pa.bool_(), "started": pa.timestamp("us", "UTC")}
    row = summary | {"started": round(summary["started"].timestamp() * 1e6)}
    return from_rows([tuple(row.values())], pa.schema({name: types.get(name, pa.int64()) for name in row}))
