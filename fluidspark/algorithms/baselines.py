"""The methods that the papers compare with, run by igraph on one component at a time, with its defaults."""

import random
import threading
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.errors import FluidsparkError, InputError, import_extra
from fluidspark.options import Options

# The largest component, as (vertices, edges). Beyond it a run takes hours, or for walktrap many gigabytes.
LIMITS = {
    "louvain": (25_000_000, 100_000_000),
    "leiden": (25_000_000, 100_000_000),
    "infomap": (1_000_000, 10_000_000),
    "fastgreedy": (200_000, 2_000_000),
    "leading-eigenvector": (200_000, 2_000_000),
    "walktrap": (25_000, 1_000_000),
    "spinglass": (10_000, 200_000),
    "edge-betweenness": (2_000, 12_000),
}

_LIGHTEST = 1e-9  # of the heaviest edge: several of the methods refuse a weight of 0
_ARPACK_ITERATIONS = 100_000  # igraph's 3,000 are too few for long, thin graphs

# igraph has one random generator for the whole process.
_generator_lock = threading.Lock()

# Takes the igraph graph, its weights or None, and the resolution.
Method = Callable[[Any, Any, float], Any]


def _detect(name: str, method: Method, component: Component, options: Options) -> Detection:
    graph = component.graph
    if graph.edges == 0:
        return Detection(np.zeros(graph.vertices, np.int64))
    igraph = import_extra("igraph", "baselines", name)
    rows = graph.rows()
    once = rows < graph.neighbours
    peer = igraph.Graph(
        graph.vertices, np.column_stack([rows[once], graph.neighbours[once]]).astype(np.int64)
    )
    weights = None
    if graph.weights is not None and graph.weights.min() < graph.weights.max():
        scaled = np.maximum(graph.weights[once] / graph.weights.max(), _LIGHTEST)
        weights = (scaled / scaled.mean()).tolist()
    # At this resolution the component's modularity has the same best partition as the whole graph's.
    share = graph.strengths().sum() / component.graph_weight if component.graph_weight else 1.0
    with _generator_lock, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        igraph.set_random_number_generator(random.Random(options.seed % 2**64))
        try:
            found = method(peer, weights, (options.first_resolution or 1.0) * share)
        except igraph.InternalError as error:
            cause = str(error).rpartition(": ")[2]
            raise FluidsparkError(f"igraph's {name} failed ({cause}): try another --seed or method") from None
        finally:
            igraph.set_random_number_generator(random)  # its default; it has no way to ask which was set
    return Detection(np.array(found.membership, np.int64))


def _check(name: str, vertices: int, edges: int, _options: Options) -> None:
    import_extra("igraph", "baselines", name)
    most_vertices, most_edges = LIMITS[name]
    if vertices > most_vertices or edges > most_edges:
        raise InputError(
            f"{name} takes components of up to {most_vertices:,} vertices and {most_edges:,} edges, and this "
            f"graph has one of {vertices:,} and {edges:,}: use multifluid, the default"
        )


def _whole(vertices: np.ndarray, _edges: np.ndarray, options: Options) -> np.ndarray:
    return vertices <= (2 if (options.first_resolution or 1.0) <= 1 else 1)


def _baseline(name: str, method: Method, *options: str) -> Algorithm:
    return Algorithm(
        partial(_detect, name, method),
        options=("weight", *options),
        whole=_whole,
        check=partial(_check, name),
    )


def _louvain(graph: Any, weights: Any, resolution: float) -> Any:
    return graph.community_multilevel(weights, resolution=resolution)


def _leiden(graph: Any, weights: Any, resolution: float) -> Any:
    return graph.community_leiden("modularity", weights, resolution=resolution)


def _infomap(graph: Any, weights: Any, _resolution: float) -> Any:
    return graph.community_infomap(weights)


def _walktrap(graph: Any, weights: Any, _resolution: float) -> Any:
    return graph.community_walktrap(weights).as_clustering()


def _fastgreedy(graph: Any, weights: Any, _resolution: float) -> Any:
    return graph.community_fastgreedy(weights).as_clustering()


def _leading_eigenvector(graph: Any, weights: Any, _resolution: float) -> Any:
    import igraph

    solver = igraph.ARPACKOptions()
    solver.maxiter = _ARPACK_ITERATIONS
    return graph.community_leading_eigenvector(weights=weights, arpack_options=solver)


def _spinglass(graph: Any, weights: Any, _resolution: float) -> Any:
    return graph.community_spinglass(weights)


def _edge_betweenness(graph: Any, weights: Any, _resolution: float) -> Any:
    return graph.community_edge_betweenness(directed=False, weights=weights).as_clustering()


LOUVAIN = _baseline("louvain", _louvain, "resolution")
LEIDEN = _baseline("leiden", _leiden, "resolution")
INFOMAP = _baseline("infomap", _infomap)
WALKTRAP = _baseline("walktrap", _walktrap)
FASTGREEDY = _baseline("fastgreedy", _fastgreedy)
LEADING_EIGENVECTOR = _baseline("leading-eigenvector", _leading_eigenvector)
SPINGLASS = _baseline("spinglass", _spinglass)
EDGE_BETWEENNESS = _baseline("edge-betweenness", _edge_betweenness)
