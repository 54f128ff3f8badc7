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
        terms = (np.ones(len(fit.sizes)), *fit[:3], fit.volumes**2, _log_factorials(fit.sizes))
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
        inside, expected = self.shares()
        entropy = sum(p * (_log(p) - _log(q)) for p, q in ((inside, expected), (1 - inside, 1 - expected)))
        return np.where(inside > expected, edges * entropy, 0)

    def label_length(self) -> np.ndarray:
        """The length of the communities' sizes, and of each vertex's label."""
        count, vertices = np.maximum(self.communities, 1), np.maximum(self.vertices, 1)
        sizes = _log_factorials(vertices - 1) - _log_factorials(count - 1) - _log_factorials(vertices - count)
        return _log_factorials(vertices) - self.orders + sizes

    def length(self, edges: np.ndarray | int) -> np.ndarray:
        """The description length, which is 0 for one community."""
        return self.label_length() - self.edge_saving(edges)

    def saving(self, edges: np.ndarray) -> np.ndarray:
        """How much shorter the description is than with one community. The order of the labels tells nothing."""
        saved = self.edge_saving(edges) - self.label_length() + _log_factorials(self.communities)
        return np.where(self.communities > 1, saved, 0)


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


@kernel
def _log_factorials(values: np.ndarray) -> np.ndarray:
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
