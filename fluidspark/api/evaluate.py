"""`fluidspark.evaluate`: a partition's scores against a truth and on its graph."""

import dataclasses
import math
from functools import partial
from typing import Any, Unpack

from fluidspark.api.keywords import EvaluateKeywords, with_keywords
from fluidspark.api.nodes import in_node_order
from fluidspark.backends.base import Backend
from fluidspark.backends.choice import choose_backend
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.evaluation.fitting import fit_labels, load_partition
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Objective
from fluidspark.metrics.quality import quality_scores, rho_matrix
from fluidspark.options.evaluation import EvaluateOptions, ScoreOptions
from fluidspark.options.fields import flag_name, parse_options
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.memory import nodes_of
from fluidspark.readers.sources import EdgeSource, LabelSource
from fluidspark.runs.inputs import load_edges, tell_of
from fluidspark.runs.kinds import as_graph
from fluidspark.runs.labels import load_labels
from fluidspark.runs.truth import compare, count_labels

_GAPS = {
    "missing_from_truth": "vertices of the partition that the truth lacks, which were not compared",
    "missing_from_partition": "vertices of the truth that the partition lacks, which were not compared",
    "unassigned_vertices": "vertices of the graph that the partition lacks, whose edges were not scored",
    "vertices_outside_graph": "vertices of the partition that the graph lacks, which count as having no edge",
}


@with_keywords(EvaluateKeywords, EvaluateOptions)
def evaluate(
    partition: LabelSource,
    truth: "LabelSource | None" = None,
    edges: "EdgeSource | None" = None,
    **options: Unpack[EvaluateKeywords],
) -> dict[str, Any]:
    """Score a partition against a truth (NMI, precision and others), on its edges (modularity and so on), or both.

    `partition` and `truth` are each a Result, a result's folder, a file or frame of ids and labels, a dict, a
    Series, a list of sets, or a list of labels in the graph's order of nodes. `edges` is anything that `detect` reads.
    Either may give a vertex several labels, as `memberships` does; then all scores but `f1` are None.

    >>> evaluate({"a": 0, "b": 0, "c": 1}, truth={"a": "x", "b": "x", "c": "y"})["nmi"]
    1.0
    >>> evaluate([{1, 2}, {3, 4}], edges=[(1, 2), (3, 4)])["modularity"]
    0.5
    """
    parsed = parse_options(EvaluateOptions, {"quiet": True, **options})
    if edges is None:
        for field in (*dataclasses.fields(ReadOptions), *dataclasses.fields(ScoreOptions)):
            if options.get(field.name) is not None and field.name != "scratch":
                raise InputError(f"{flag_name(field.name)} applies to the graph: give --edges as well")
    progress = Progress(parsed.quiet)
    nodes = nodes_of(edges) or getattr(partition, "_nodes", None) or getattr(truth, "_nodes", None)
    partition, truth = (in_node_order(labels, nodes) for labels in (partition, truth))
    backend = choose_backend([partition, truth, edges], parsed)
    with explaining_memory(partition if edges is None else edges, parsed), backend.errors():
        graph = None if edges is None else load_edges(edges, parsed, backend)
        labels = load_labels(partition, backend, graph, progress=progress)
        scores: dict[str, Any] = {}
        if truth is not None:
            like = graph if graph and (graph.kinds or graph.id_type) else as_graph(labels, partition, backend)
            scores |= compare(
                labels, load_labels(truth, backend, like, progress=progress), backend, parsed.scratch
            )
        if graph is not None:
            scores |= _fit(labels, graph, parsed, backend, progress)
        if not scores:
            found = count_labels(labels, None, backend, parsed.scratch)
            scores = {"vertices": found.vertices, "communities": found.communities}
            progress.note("nothing to score against: give --truth, --edges or both")
    if graph is not None:
        tell_of(graph, progress)
    for side, key in (("truth", "overlapping_vertices"), ("partition", "overlapping_in_partition")):
        if overlapping := scores.get(key):
            progress.note(
                f"the {side} overlaps (vertices with several labels: {overlapping:,}), and only f1 allows that: "
                f"if it is the {side} of a graph that changes, keep one snapshot"
            )
    for gap, meaning in _GAPS.items():
        if scores.get(gap):
            progress.warn(f"{meaning}: {scores[gap]:,}")
    return scores


def _fit(
    labels: Table, graph: EdgeList, options: EvaluateOptions, backend: Backend, progress: Progress
) -> dict[str, Any]:
    objective = dataclasses.replace(
        Objective.of(options), bipartite=bool(graph.kinds and graph.kinds.bipartite)
    )
    sources = sources_of(graph, {}, options, stamped=False) | {"partition": (labels, load_partition)}
    fit = backend.run_steps(
        sources, partial(fit_labels, options=options, objective=objective), options.scratch
    )
    vertices = fit.counts["vertices"]
    if vertices == fit.counts["vertices_outside_graph"]:
        raise InputError(
            f"none of the partition's {vertices:,} vertices is in the graph: "
            "check that it has the id in its first column, written as in the edges; "
            "ids such as 'user:1' need the run's --bipartite, or its --src and --dst"
        )
    for note in fit.notes:
        progress.note(note)
    scores: dict[str, Any] = {
        "vertices": vertices,
        "communities": fit.tally.communities,
        "edges": fit.tally.edges,
        **fit.counts,
        "skipped_rows": graph.skipped_rows,
        **quality_scores(fit.tally, options.resolution),
    }
    value = scores["modularity"]
    if fit.sums is not None:
        value = objective.value(fit.sums, options.resolution)
        scores["modularity"] = value if objective.is_modularity else objective.modularity.value(fit.sums)
    scores |= {"objective": objective.name, "objective_value": value}
    if options.rho:
        names, volumes, links = fit.largest
        matrix = rho_matrix(links, volumes, fit.tally.total_volume()).tolist()
        rows = [[None if math.isnan(value) else value for value in row] for row in matrix]
        scores["rho"] = {"communities": names, "matrix": rows}
    return scores
