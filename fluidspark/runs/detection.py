"""Finding communities: from any input to the tables of a run."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from fluidspark.algorithms import find_algorithm
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.tables import Table, as_arrow, falling, sorted_values
from fluidspark.core.progress import Progress
from fluidspark.engine.fixed import FixedLabels
from fluidspark.engine.pipeline import RunRequest
from fluidspark.engine.warm.stored import STORED
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.sources import EdgeSource, stored_paths
from fluidspark.runs import record
from fluidspark.runs.catalog import check_output_table
from fluidspark.runs.ids import cast_id, with_text_ids
from fluidspark.runs.inputs import load_edges, tell_of
from fluidspark.runs.labels import load_labels
from fluidspark.runs.outputs import table_of

LABEL_FILES = ("init", "fixed", "cut_like", "match", "truth")

_PLANNED = "engine route vertices edges components largest_component_size largest_component_edges blocks"
_PLANNED += " self_loops duplicate_edges weightless_rows hub_rows skipped_rows"
_TREE_COLUMNS = {
    "fingerprints": ["fingerprint", "cut_level", "drift"],
    "hierarchy": ["level", "community"],
    "partitions": ["component", "degree"],
}


class Start(NamedTuple):
    """What a warm start takes from an earlier result."""

    labels: Table | None  # id, label
    table: Callable[[str], Table | None]  # any of the result's, by name


def load_label_files(
    options: Options, backend: Backend, like: EdgeList, progress: Progress
) -> dict[str, Table]:
    """Those of --init, --fixed, --match and --truth that are given, with ids like the graph's."""
    return {
        name: load_labels(given, backend, like, name == "init" and options.recuts, progress)
        for name in LABEL_FILES
        if (given := getattr(options, name)) is not None
    }


def read_and_detect(
    source: EdgeSource,
    request: RunRequest,
    backend: Backend,
    scratch: str | None = None,
    table: str | None = None,
) -> tuple[Run, dict[str, Table]]:
    """The run, and its label files. For `scratch`, see `Backend.detect`; `table` is that of --output-table."""
    options, progress = request.options, request.progress
    with progress.phase("read", announce=False):
        edges = load_edges(source, options, backend)
        labels = load_label_files(options, backend, edges, progress)
        start = Start(labels.get("init"), partial(table_of, options.init, backend=backend))
        if table:
            check_output_table(table, [edges], options, backend)
        tell_of(edges, progress)
    run = detect_edges(edges, start, replace(request, owned=True), backend, scratch, labels)
    run.summary["inputs"] = json.dumps(stored_paths(source))
    run.id_type = edges.id_type
    return run, labels


def plan(source: EdgeSource, options: Options, backend: Backend, progress: Progress) -> dict[str, Any]:
    """--dry-run: the graph's size, its route, and the memory to ask for. It writes nothing that lasts."""
    facts = read_and_detect(source, RunRequest(options, progress, dry=True), backend)[0].summary
    return {name: facts[name] for name in _PLANNED.split()} | backend.plan(facts, options)


def detect_edges(
    edges: EdgeList,
    start: Start,
    request: RunRequest,
    backend: Backend,
    scratch: str | None,
    labels: Mapping[str, Table],
) -> Run:
    """On a graph that has been read. The options come from `make_options`, and the labels from `load_label_files`."""
    options, progress = request.options, request.progress
    known: dict[str, Table] = {}
    given = options
    weight = "weight" if options.weighted else None
    vertex = None if options.start is None else cast_id(options.start, edges)
    options = replace(options, bipartite=True) if edges.kinds and edges.kinds.bipartite else options
    request = replace(request, options=replace(options, weight=weight, start=vertex), kinds=edges.kinds)
    if start.labels is not None and "init" in find_algorithm(options.algorithm).options:
        with progress.phase("read", announce=False):
            known, request = _warm(start, request, edges, backend)
    if "cut_like" in labels:
        known["examples"] = backend.table(labels["cut_like"])
    if (fixed := labels.get("fixed")) is not None:
        known["fixed"], request = backend.table(fixed), replace(request, fixed=_fixed_labels(fixed, options))
    run = backend.detect(edges, known, request, scratch)
    run.fixed = () if request.fixed is None else request.fixed.numbers
    if not run.summary.get("converged", True):
        progress.warn(_not_converged(run.summary, options))
    facts = run.summary | {"skipped_rows": edges.skipped_rows, "read_as": edges.description}
    run.summary = record.summarise(facts, given, backend, progress)
    run.tables["timings"] = record.timings_table(progress, run.history)
    return run


def _warm(
    start: Start, request: RunRequest, edges: EdgeList, backend: Backend
) -> tuple[dict[str, Table], RunRequest]:
    """The tables to load beside the edges, and what the run must know of the earlier one."""
    options, known = request.options, {"initial": backend.table(start.labels)}
    if (name := find_algorithm(options.algorithm).table) and (own := start.table(name)) is not None:
        own = own.select([name for name in own.schema.names if name != "component"])
        known["earlier"] = backend.table(with_text_ids(own, edges.id_type, backend))
    if options.algorithm != "multifluid" or (run := start.table("run")) is None:
        return known, request
    run = as_arrow(run)
    request = replace(request, earlier=record.repeated_run(run, options))
    tree = record.earlier_tree(run, options)
    tables = {name: start.table(name) for name in _TREE_COLUMNS} if tree else {}
    if tree is None or any(table is None for table in tables.values()):
        return known, request
    known |= {
        STORED + name: stored_columns(table, _TREE_COLUMNS[name], edges, backend)
        for name, table in tables.items()
    }
    return known, replace(request, tree=tree)


def stored_columns(table: Table, columns: list[str], like: EdgeList, backend: Backend) -> Table:
    """Of an earlier result's table, with its ids as a run on this graph has them."""
    return backend.table(with_text_ids(table.select(["id", *columns]), like.id_type, backend))


def _fixed_labels(fixed: Table, options: Options) -> FixedLabels:
    labels = FixedLabels(sorted_values(fixed, "label"))
    if not len(labels.values):
        raise InputError("--fixed gives no vertex a label: check that its ids are written as in the edges")
    if labels.numbers[-1] >= 2**62:
        raise InputError("--fixed has labels so large that no numbers are left above them: renumber them")
    if isinstance(options.k, tuple) and min(options.k) < len(labels.values):
        raise InputError(
            f"each of the {len(labels.values):,} labels of --fixed is a fluid: raise -k {min(options.k)}, or drop it"
        )
    return labels


def _not_converged(facts: dict[str, Any], options: Options) -> str:
    state = f"not converged after {facts['supersteps']} supersteps"
    if facts["unsettled"]:
        state += f": {facts['unsettled']:,} of {facts['vertices']:,} vertices would still move"
    if options.directed and find_algorithm(options.algorithm).propagates:
        return f"{state}; a directed run may never settle"
    return state if options.algorithm == "cdlp" else f"{state}; raise --max-supersteps or --tolerance"


def order_bridges(run: Run) -> None:
    """The most suspect first: an edge that alone joins two communities, and of those the lightest."""
    if "bridges" in run.tables:
        run.tables["bridges"] = falling(run.tables["bridges"], "share", then_rising=("weight", "src", "dst"))
