"""What either engine finds out about its tables, and the faults that both refuse in the same words."""

from typing import Any, NamedTuple

import numpy as np

from fluidspark.errors import InputError
from fluidspark.metrics.agreement import Overlap
from fluidspark.metrics.quality import CommunitySums, Links


class Comparison(NamedTuple):
    overlap: Overlap | None  # of the compared vertices; None if there are none, or the truth is no partition
    f1: float | None  # None if no vertex was compared
    compared_vertices: int  # on both sides
    overlapping_vertices: int  # with more than one label in the truth, compared or not
    vertices: int
    communities: int
    truth_vertices: int
    truth_communities: int


class GraphFindings(NamedTuple):
    tally: CommunitySums  # of the edges whose ends both have a community
    vertices: int
    self_loops: int
    duplicate_edges: int
    unscored_edges: int
    unassigned_vertices: int  # in the graph, but not in the partition
    vertices_outside_graph: int
    # The communities of largest volume, in that order: their labels, their volumes and the links among them.
    largest: tuple[list[Any], np.ndarray, Links]


def null_id(side: str) -> InputError:
    return InputError(f"a row of the {side} has no id: drop it")


def two_labels(vertex: Any) -> InputError:
    return InputError(
        f"the partition gives vertex {str(vertex)[:80]!r} more than one community: "
        "keep one row a vertex (of a graph that changes, one snapshot)"
    )


def nested_labels(side: str) -> InputError:
    return InputError(f"the {side} holds lists or records: give one plain id and one plain label a row")
