"""Finding communities: from any input to the tables of a run."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from fluidspark.algorithms import find_algorithm
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.options import Options
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.sources import EdgeSource, stored_paths
from fluidspark.runs import record
from fluidspark.runs.inputs import cast_id, load_edges, load_labels
from fluidspark.runs.outputs import table_of

LABEL_FILES = ("init", "match", "truth")

_PLANNED = "engine route vertices edges components largest_component_size largest_component_edges blocks"
_PLANNED += " self_loops duplicate_edges weightless_rows skipped_rows"


class Start(NamedTuple):
    """What a warm start takes from an earlier result."""

    labels: Table | None = None  # id, label
    own_table: Table | None = None  # the algorithm's
    run: Table | None = None

    @classmethod
    def of(cls, labels: Table | None, table: Callable[[str], Table | None], options: Options) -> "Start":
        own, repeats = find_algorithm(options.algorithm).table, options.algorithm == "multifluid"
        return cls(labels, table(own) if own else None, table("run") if repeats else None)


def load_label_files(options: Options, backend: Backend, like: Table, progress: Progress) -> dict[str, Table]:
    """Those of --init, --match and --truth that are given, with ids of the type of `like`'s."""
    return {
        name: load_labels(given, backend, like, name == "init" and options.recuts, progress)
        for name in LABEL_FILES
        if (given := getattr(options, name)) is not None
    }


def read_and_detect(
    source: EdgeSource, request: RunRequest, backend: Backend, scratch: str | None = None
) -> tuple[Run, dict[str, Table]]:
    """The run, and its label files. For `scratch`, see `Backend.detect`."""
    options, progress = request.options, request.progress
    with progress.phase("read", announce=False):
        edges = load_edges(source, options, backend)
        labels = load_label_files(options, backend, edges.table, progress)
        start = Start.of(labels.get("init"), lambda name: table_of(options.init, name, backend), options)
        start = start._replace(own_table=None) if edges.binary else start
        if edges.description:
            progress.note(edges.description)
        for warning in edges.warnings:
            progress.warn(warning)
    run = detect_edges(edges, start, replace(request, owned=True), backend, scratch)
    run.summary["inputs"] = json.dumps(stored_paths(source))
    run.binary = edges.binary
    return run, labels


def plan(source: EdgeSource, options: Options, backend: Backend, progress: Progress) -> dict[str, Any]:
    """--dry-run: the graph's size, its route, and the memory to ask for. It writes nothing that lasts."""
    facts = read_and_detect(source, RunRequest(options, progress, dry=True), backend)[0].summary
    return {name: facts[name] for name in _PLANNED.split()} | backend.plan(facts, options)


def detect_edges(
    edges: EdgeList, start: Start, request: RunRequest, backend: Backend, scratch: str | None
) -> Run:
    """Detect on a graph that has been read. The options come from `make_options`."""
    options, progress, known = request.options, request.progress, {}
    weight = "weight" if "weight" in edges.table.schema.names else None
    vertex = None if options.start is None else cast_id(options.start, edges.table)
    if start.labels is not None and "init" in find_algorithm(options.algorithm).options:
        known["initial"] = backend.table(start.labels)
    if (own := start.own_table) is not None and "init" in find_algorithm(options.algorithm).options:
        known["earlier"] = backend.table(
            own.select([name for name in own.schema.names if name != "component"])
        )
    earlier = None if start.run is None else record.repeated_run(start.run, options)
    request = replace(request, options=replace(options, weight=weight, start=vertex), earlier=earlier)
    run = backend.detect(edges, known, request, scratch)
    if not run.summary.get("converged", True):
        progress.warn(_not_converged(run.summary, options))
    facts = run.summary | {"skipped_rows": edges.skipped_rows, "read_as": edges.description}
    run.summary = record.summarise(facts, options, backend, progress)
    run.tables["timings"] = record.timings_table(progress, run.history)
    return run


def _not_converged(facts: dict[str, Any], options: Options) -> str:
    state = f"not converged after {facts['supersteps']} supersteps"
    if facts["unsettled"]:
        state += f": {facts['unsettled']:,} of {facts['vertices']:,} vertices would still move"
    return state if options.algorithm == "cdlp" else f"{state}; raise --max-supersteps or --tolerance"
