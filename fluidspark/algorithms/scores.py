"""The scores by which a method chooses among its own partitions of a component."""

import numpy as np

from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import internal_sums
from fluidspark.metrics.description import Fit, Summary


def summary_of(graph: Graph, labels: np.ndarray) -> Summary:
    """With the graph as the only part. The labels may have gaps."""
    amounts = (np.ones(len(labels)), graph.strengths(), internal_sums(graph, labels)[1])
    sizes, volumes, internal = (np.bincount(labels, each) for each in amounts)
    used = sizes > 0
    parts = np.zeros(np.count_nonzero(used), np.uint32)
    return Summary.of(Fit(sizes[used], volumes[used], internal[used], parts), 1)


@kernel
def modularities(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
    directed: bool = False,
) -> np.ndarray:
    """Of each component as a graph of its own, with labels below its count; 0 where that is 0.

    Neighbours are numbered within their component. If `directed`, a row's weights are those that come in.
    """
    scores = np.zeros(len(counts))
    for component in range(len(counts)):
        if not counts[component]:
            continue
        first, volumes = bounds[component], np.zeros(counts[component])
        outs = np.zeros(counts[component]) if directed else volumes
        own, inside, total = labels[first:], 0.0, 0.0
        for row in range(first, bounds[component + 1]):
            strength = internal = 0.0
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                weight = 1.0 if weights is None else weights[entry]
                strength += weight
                internal += weight * (own[neighbours[entry]] == labels[row])
                if directed:
                    outs[own[neighbours[entry]]] += weight
            volumes[labels[row]] += strength
            inside, total = inside + internal, total + strength
        if total:
            scores[component] = inside / total
            for label in range(len(volumes)):
                scores[component] -= (volumes[label] / total) * (outs[label] / total)
    return scores
