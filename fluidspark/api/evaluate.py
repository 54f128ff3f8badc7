"""`fluidspark.evaluate`: a partition's scores against a truth and on its graph."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluidspark.backends.choice import choose_session
from fluidspark.runs.inputs import load_edges, load_labels
from fluidspark.errors import InputError
from fluidspark.readers.edges import EdgeList, check_rows
from fluidspark.metrics.agreement import AGREEMENTS, agreement_scores
from fluidspark.metrics.quality import quality_scores, rho_matrix
from fluidspark.options.evaluation import EvaluateOptions, ScoreOptions
from fluidspark.options.fields import flag_name, parse_options
from fluidspark.options.reading import ReadOptions
from fluidspark.core.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

NO_NMI = "the truth overlaps, so there is no NMI: `fluidspark evaluate` gives F1 against it"

_GAPS = {
    "missing_from_truth": "vertices of the partition that the truth lacks, which were not compared",
    "missing_from_partition": "vertices of the truth that the partition lacks, which were not compared",
    "unassigned_vertices": "vertices of the graph that the partition lacks, whose edges were not scored",
    "vertices_outside_graph": "vertices of the partition that the graph lacks, which count as having no edge",
}


def evaluate(partition: Any, truth: Any = None, edges: Any = None, **options: Any) -> dict[str, Any]:
    """Score a partition against a truth (NMI, AMI, ARI, F1), on its edges (modularity and others), or both.

    `partition` and `truth` are each a Result, a result's folder, a file or frame of ids and labels, a dict or
    a Series. `edges` is anything that `detect` reads. Keywords are the options of `fluidspark evaluate`.
    The truth may give a vertex several labels; of its scores, all but `f1` are then None.

    >>> evaluate({"a": 0, "b": 0, "c": 1}, truth={"a": "x", "b": "x", "c": "y"})["nmi"]
    1.0
    """
    parsed = parse_options(EvaluateOptions, {"quiet": True, **options})
    if edges is None:
        for field in (*dataclasses.fields(ReadOptions), *dataclasses.fields(ScoreOptions)):
            if options.get(field.name) is not None:
                raise InputError(f"{flag_name(field.name)} applies to the graph: give --edges as well")
    progress = Progress(parsed.quiet)
    session = choose_session([partition, truth, edges], parsed)
    with _tallies(session) as engine:
        graph = None if edges is None else load_edges(edges, parsed, session)
        labels = load_labels(partition, session, like=None if graph is None else graph.table)
        scores: dict[str, Any] = {}
        if truth is not None:
            scores |= compare(labels, load_labels(truth, session, like=labels), session)
        if graph is not None:
            scores |= _fit(engine, labels, graph, parsed, session)
        if not scores:
            scores = dict(zip(("vertices", "communities"), engine.count_labels(labels), strict=True))
            progress.note("nothing to score against: give --truth, --edges or both")
    if graph is not None and graph.description:
        progress.note(graph.description)
    if overlapping := scores.get("overlapping_vertices"):
        progress.note(
            f"the truth overlaps (vertices with several labels: {overlapping:,}), and NMI, AMI and ARI need one "
            "label a vertex: judge by f1, or if it is the truth of a graph that changes, keep one snapshot"
        )
    for gap, meaning in _GAPS.items():
        if scores.get(gap):
            progress.warn(f"{meaning}: {scores[gap]:,}")
    return scores


def compare(partitions: Any, truth: Any, session: "SparkSession | None") -> dict[str, Any]:
    """The agreement of two tables of one engine, whose first two columns are ids and labels."""
    with _tallies(session) as engine:
        found = engine.compare_labels(partitions, truth)
    if not found.compared_vertices:
        raise InputError(
            f"none of the partition's {found.vertices:,} vertices is among the truth's "
            f"{found.truth_vertices:,}: check that each has the id in its first column, written the same way"
        )
    compared = found.compared_vertices
    return {
        "vertices": found.vertices,
        "communities": found.communities,
        "truth_communities": found.truth_communities,
        "compared_vertices": compared,
        "missing_from_truth": found.vertices - compared,
        "missing_from_partition": found.truth_vertices - compared,
        "overlapping_vertices": found.overlapping_vertices,
        **(dict.fromkeys(AGREEMENTS) if found.overlap is None else agreement_scores(found.overlap)),
        "f1": found.f1,
    }


def _fit(engine: Any, labels: Any, graph: EdgeList, options: ScoreOptions, session: Any) -> dict[str, Any]:
    if session is None:
        check_rows(graph.table)
        if graph.vertices is not None:
            check_rows(graph.vertices)
    fit = engine.fit_labels(labels, graph.table, graph.vertices, options.rho)
    if fit.vertices == fit.vertices_outside_graph and (fit.unassigned_vertices or not fit.vertices):
        raise InputError(
            f"none of the partition's {fit.vertices:,} vertices is in the graph: "
            "check that it has the id in its first column, written as in the edges"
        )
    gaps = (
        "self_loops",
        "duplicate_edges",
        "unscored_edges",
        "unassigned_vertices",
        "vertices_outside_graph",
    )
    scores = {
        "vertices": fit.vertices,
        "communities": fit.tally.communities,
        "edges": fit.tally.edges,
        **{name: getattr(fit, name) for name in gaps},
        "skipped_rows": graph.skipped_rows,
        **quality_scores(fit.tally, options.resolution),
    }
    if options.rho:
        names, volumes, links = fit.largest
        matrix = rho_matrix(links, volumes, fit.tally.total_volume()).tolist()
        rows = [[None if math.isnan(value) else value for value in row] for row in matrix]
        scores["rho"] = {"communities": names, "matrix": rows}
    return scores


@contextlib.contextmanager
def _tallies(session: "SparkSession | None") -> Iterator[Any]:
    """The module that tallies this engine's tables."""
    if session is None:
        yield import_module("fluidspark.backends.local.evaluation")
    else:
        from fluidspark.backends.spark.errors import translated

        with translated():
            yield import_module("fluidspark.backends.spark.evaluation")
