"""The graph of the communities, on which the larger decisions are made.

This is Leiden's aggregate network. Each node also remembers the vertices and the weight inside it, so a grouping
of the nodes can be scored exactly, with no look at the vertices.
"""

from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio, sum_labels
from fluidspark.metrics.description import Fit, Summary
from fluidspark.multifluid.leiden import SWEEPS, raise_modularity
from fluidspark.multifluid.moves import MoveLog
from fluidspark.multifluid.network import Network, renumbered


class Quotient(NamedTuple):
    """A network whose nodes are groups of vertices, with what is hidden in each."""

    network: Network
    sizes: np.ndarray
    internal: np.ndarray
    volumes: np.ndarray  # the strengths, with the edges that leave the part as well
    edges: np.ndarray  # of each part's vertices
    components: np.ndarray  # that each part lies in

    @classmethod
    def of(
        cls, network: Network, labels: np.ndarray, volumes: np.ndarray, components: np.ndarray
    ) -> "Quotient":
        """From a network of vertices."""
        net = network.strengths if network.strengths.ndim == 1 else network.graph.strengths()
        return cls._contract(network, labels, np.bincount(labels), net, volumes, network.ties(), components)

    def merged(self, labels: np.ndarray) -> "Quotient":
        sizes = sum_labels(labels, self.sizes, int(labels.max()) + 1)
        listed = self.internal + self.network.graph.strengths()  # a task may have only the strongest links
        return self._contract(self.network, labels, sizes, listed, *self[3:])

    @classmethod
    def _contract(
        cls,
        network: Network,
        labels: np.ndarray,
        sizes: np.ndarray,
        net: np.ndarray,
        volumes: np.ndarray,
        *of_parts: np.ndarray,
    ) -> "Quotient":
        contracted = network.contracted(labels)
        internal = sum_labels(labels, net, len(sizes)) - contracted.graph.strengths()
        internal = np.maximum(internal, 0) if network.strengths.ndim == 1 else internal
        return cls(
            contracted, sizes.astype(np.float64), internal, sum_labels(labels, volumes, len(sizes)), *of_parts
        )

    def net_strengths(self) -> np.ndarray:
        """The sum of each node's real weights, with those inside it."""
        strengths = self.network.strengths
        return strengths if strengths.ndim == 1 else self.internal + self.network.graph.strengths()

    def between(self) -> "Quotient":
        """Each node as one vertex, with only the edges between nodes."""
        network, count = Network.of(self.network.graph, self.network.bounds), len(self.sizes)
        network = network.like(np.zeros_like(self.network.strengths))
        return Quotient(
            network, np.ones(count), np.zeros(count), network.strengths, network.totals() / 2, self.components
        )

    def apart(self) -> np.ndarray:
        """Each node as a community."""
        return np.arange(len(self.sizes), dtype=np.uint32)

    def fit(self) -> Fit:
        return Fit(self.sizes, self.network.strengths, self.internal, self.network.whole())

    def summary(self) -> Summary:
        return Summary.of(self.fit(), self.network.parts)

    def grouped(
        self,
        resolutions: np.ndarray,
        start: np.ndarray | None = None,
        cap: int = SWEEPS,
        history: MoveLog | None = None,
    ) -> np.ndarray:
        """Connected groups of nodes, by modularity. A part with a resolution of 0 stays as it starts."""
        scales = ratio(resolutions, self.network.totals())
        return self.network.connected(
            raise_modularity(self.network, scales, start, cap=cap, history=history)
        )[0]


def either(network: Network, mask: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The partition `chosen` in the parts of the mask, and `other` in the rest."""
    if mask.all() or not mask.any():
        return chosen if mask.all() else other
    return renumbered(np.where(network.spread(mask), chosen + np.uint32(len(other)), other))
