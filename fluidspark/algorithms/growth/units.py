"""Weights as whole numbers of a tiny unit.

A growing set adds and subtracts the same weights over and over. In whole numbers that is exact, so a sum does
not depend on its history, and a vertex cannot go in and out for ever on a rounding error.
"""

import math

import numpy as np

from fluidspark.core.graph import Graph

_BITS = 49  # both ends of all edges together stay well within a float's 53 bits


def weight_unit(lightest: float, heaviest: float, edges: int) -> float:
    """The weight itself if all are equal; else a power of two, so that whole weights and their ties survive."""
    if lightest == heaviest:
        return heaviest or 1.0
    return math.ldexp(1.0, max(math.frexp(heaviest * edges)[1] - _BITS, -1022))


def in_units(weights: np.ndarray, unit: float) -> np.ndarray:
    """At least one unit each: an edge of no weight still leads somewhere."""
    return np.maximum(np.floor(weights / unit + 0.5), 1.0)


def with_whole_weights(graph: Graph, graph_weight: float) -> tuple[Graph, np.ndarray, float]:
    """The graph, its strengths, and the whole graph's volume (`graph_weight`, or its own) in one unit."""
    unit = 1.0
    if graph.weights is not None:
        heaviest = float(graph.weights.max(initial=0.0))
        lightest = float(graph.weights.min(initial=heaviest))
        unit = weight_unit(lightest, heaviest, graph.edges)
        graph = graph._replace(weights=None if lightest == heaviest else in_units(graph.weights, unit))
    strengths = graph.strengths()
    return graph, strengths, max(graph_weight / unit, float(strengths.sum()), 1.0)
