"""The scores by which a method chooses among its own partitions of a component."""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import internal_sums


class PartitionFit(NamedTuple):
    """All that the scores need to know of a partition: three sums for each community."""

    sizes: np.ndarray
    volumes: np.ndarray
    internal: np.ndarray  # the strength inside: each edge twice
    edges: int

    @property
    def total(self) -> float:
        return float(self.volumes.sum())

    @property
    def shares(self) -> tuple[float, float]:
        """The share of the strength that lies inside communities, and the share that chance would put there."""
        total = self.total
        return (
            (float(self.internal.sum()) / total, float(((self.volumes / total) ** 2).sum()))
            if total
            else (1.0, 1.0)
        )

    def modularity(self, resolution: float = 1.0) -> float:
        inside, expected = self.shares
        return inside - resolution * expected

    def description_length(self) -> float:
        """In nats, of a degree-corrected planted partition; 0 for one community. Weights count at a mean of 1."""
        vertices, count = int(self.sizes.sum()), len(self.sizes)
        assignment = math.lgamma(vertices + 1) - float(log_factorials(self.sizes).sum())
        size_choices = math.lgamma(vertices) - math.lgamma(count) - math.lgamma(vertices - count + 1)
        inside, expected = self.shares
        saved = _relative_entropy(inside, expected) + _relative_entropy(1 - inside, 1 - expected)
        return assignment + size_choices - self.edges * saved


def fit_of(graph: Graph, labels: np.ndarray) -> PartitionFit:
    """The labels may have gaps."""
    amounts = (None, graph.strengths(), internal_sums(graph, labels)[1])
    sizes, volumes, internal = (np.bincount(labels, each) for each in amounts)
    used = sizes > 0
    return PartitionFit(sizes[used], volumes[used], internal[used], graph.edges)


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


@kernel
def log_factorials(values: np.ndarray) -> np.ndarray:
    small, logs = np.zeros(64), np.empty(len(values))
    for value in range(len(small)):
        small[value] = math.lgamma(value + 1)
    for place, value in enumerate(values):
        logs[place] = small[int(value)] if value < len(small) else math.lgamma(value + 1)
    return logs


def _relative_entropy(share: float, expected: float) -> float:
    return share * math.log(share / expected) if share > 0 and expected > 0 else 0.0
