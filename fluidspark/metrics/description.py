"""How well a partition describes a graph: the shorter the description, the better the partition.

To describe a graph, give each vertex's community and then the edges. The labels cost more with more communities,
and the edges cost less where most lie inside them. Modularity has no such cost, so it splits even a random graph.
The map equation describes a random walk in the same way, and can justify a split of fewer vertices.

Lengths are in nats, and weights count as edges at a mean of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio, sum_labels
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.metrics.virtual import scalar, virtual_inside

_TINY = 1e-300


class Fit(NamedTuple):
    """All that the scores need to know of each community."""

    sizes: np.ndarray
    volumes: np.ndarray
    internal: np.ndarray  # the strength inside: each edge twice
    parts: np.ndarray

    def plain(self) -> "Fit":
        """With the virtual edges as real ones."""
        if self.volumes.ndim == 1:
            return self
        return self._replace(
            volumes=scalar(self.volumes), internal=self.internal + virtual_inside(self.volumes)
        )


class Moments(NamedTuple):
    """Sums over the positive edges of each of some graphs. They travel as a table with these columns."""

    edges: np.ndarray
    weights: np.ndarray
    squares: np.ndarray

    def effective_edges(self, vertices: np.ndarray) -> np.ndarray:
        """How many edges of a sparse graph these are worth as evidence.

        There the variance of a pair's weight equals its mean. In a dense graph it is less, so a small contrast
        tells more.
        """
        spread = self.squares - ratio(self.weights**2, vertices * (vertices - 1) / 2)
        return np.maximum(ratio(self.weights**2, spread), self.edges)


class Summary(NamedTuple):
    """Sums over the communities of each part."""

    communities: np.ndarray
    vertices: np.ndarray
    total: np.ndarray  # of the volumes
    internal: np.ndarray
    squares: np.ndarray  # of the volumes
    orders: np.ndarray  # of ln(size!)

    @classmethod
    def of(cls, fit: Fit, parts: int) -> "Summary":
        fit = fit.plain()
        terms = (np.ones(len(fit.sizes)), *fit[:3], fit.volumes**2, log_factorials(fit.sizes))
        return cls(*(sum_labels(fit.parts, values, parts) for values in terms))

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of the strength that lies inside communities, and the share that chance would put there."""
        return np.minimum(ratio(self.internal, self.total), 1), np.minimum(
            ratio(self.squares, self.total**2), 1
        )

    def modularity(self) -> np.ndarray:
        return np.subtract(*self.shares())

    def resolution(self) -> np.ndarray:
        """That at which modularity is the likelihood of a planted partition with these densities (Newman 2016)."""
        inside, expected = self.shares()
        within, between = ratio(inside, expected), np.maximum(ratio(1 - inside, 1 - expected), 1e-3)
        return np.where(within > 1.001 * between, ratio(within - between, _log(within / between)), 1)

    def edge_saving(self, edges: np.ndarray | int) -> np.ndarray:
        """What a degree-corrected planted partition saves in describing the edges."""
        return edge_saving(edges, *self.shares())

    def label_length(self) -> np.ndarray:
        """The length of the communities' sizes, and of each vertex's label."""
        count, vertices = np.maximum(self.communities, 1), np.maximum(self.vertices, 1)
        sizes = log_factorials(vertices - 1) - log_factorials(count - 1) - log_factorials(vertices - count)
        return log_factorials(vertices) - self.orders + sizes

    def unordered_label_length(self) -> np.ndarray:
        """The order of the labels tells nothing."""
        return self.label_length() - log_factorials(self.communities)

    def length(self, edges: np.ndarray | int) -> np.ndarray:
        """The description length, which is 0 for one community."""
        return self.label_length() - self.edge_saving(edges)

    def saving(self, edges: np.ndarray) -> np.ndarray:
        """How much shorter the description is than with one community."""
        return np.where(self.communities > 1, self.edge_saving(edges) - self.unordered_label_length(), 0)


def edge_saving(edges: np.ndarray | int, inside: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """What is saved on so many edges, of which the share `inside` stays in communities, and not the `expected`.

    They may be all the edges of a graph, or those of one community, which then has a density of its own.
    """
    entropy = sum(p * (_log(p) - _log(q)) for p, q in ((inside, expected), (1 - inside, 1 - expected)))
    return np.where(inside > expected, edges * entropy, 0)


def weight_moments(graph: Graph, bounds: np.ndarray) -> np.ndarray:
    """A table of `Moments`, with a row for each span of the graph's rows."""
    spans = graph.offsets[bounds]
    if graph.weights is None:
        return np.repeat(np.diff(spans)[:, None] / 2, len(Moments._fields), axis=1)
    return _sum_powers(graph.weights, spans) / 2


def walk_terms(volumes: np.ndarray, internal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each community adds to the two sums of `walk_saving`. Its volume counts all its edges."""
    exits = np.maximum(volumes - internal, 0)
    return exits, _entropy_term(exits + volumes) - 2 * _entropy_term(exits)


def walk_saving(
    volumes: np.ndarray, internal: np.ndarray, exits: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """What a split saves in the hierarchical map equation (Rosvall and Bergstrom 2011), at a step for each edge.

    The first two describe the community that is split, and the others are the `walk_terms` of its pieces, summed.
    """
    leaving = np.maximum(volumes - internal, 0)
    return (_entropy_term(leaving + volumes) - _entropy_term(leaving + exits) - lengths) / 2


def surprise(inside: np.ndarray, expected: np.ndarray, sizes: np.ndarray, vertices: int) -> np.ndarray:
    """ln(1 + 1/E), where a random graph has at most E groups of such a size with so many edges `inside`.

    E is Chernoff's bound on a Poisson count, times the ways to choose the members.
    """
    of_one = np.where(inside > expected, inside * (_log(inside) - _log(expected)) - inside + expected, 0)
    whole, chosen, left = (
        log_factorials(1.0 * each) for each in (np.array([vertices]), sizes, vertices - sizes)
    )
    return np.logaddexp(0, of_one - (whole - chosen - left))


@kernel
def _sum_powers(weights: np.ndarray, spans: np.ndarray) -> np.ndarray:
    sums = np.empty((len(spans) - 1, 3))
    for span in range(len(sums)):
        count = total = squares = 0.0
        for entry in range(spans[span], spans[span + 1]):
            weight = max(np.float64(weights[entry]), 0.0)
            count += weight > 0
            total += weight
            squares += weight * weight
        sums[span, 0], sums[span, 1], sums[span, 2] = count, total, squares
    return sums


@kernel
def log_factorials(values: np.ndarray) -> np.ndarray:
    small, logs = np.zeros(64), np.empty(len(values))
    for value in range(len(small)):
        small[value] = math.lgamma(value + 1)
    for place, value in enumerate(values):
        logs[place] = small[int(value)] if value < len(small) else math.lgamma(value + 1)
    return logs


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(values, _TINY))


def _entropy_term(values: np.ndarray) -> np.ndarray:
    return values * _log(values)
