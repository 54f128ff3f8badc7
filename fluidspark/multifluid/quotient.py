"""The graph of the communities, on which the decisions are made.

This is Leiden's aggregate network. Each node also remembers the vertices and the weight inside it, so a grouping
of the nodes can be scored exactly, with no look at the vertices.
"""

from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio, sum_labels
from fluidspark.metrics.description import Fit, Summary, weight_moments
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.leiden import raise_modularity
from fluidspark.multifluid.network import Network


class Quotient(NamedTuple):
    """A network whose nodes are groups of vertices."""

    network: Network
    sizes: np.ndarray
    internal: np.ndarray  # the strength inside each node: each edge twice
    volumes: np.ndarray  # the strengths, with the edges that leave the part as well
    moments: np.ndarray  # by part: the `Moments` of the edges between its vertices
    components: np.ndarray  # that each part lies in
    most_sweeps: int

    @classmethod
    def of(
        cls, network: Network, volumes: np.ndarray, components: np.ndarray, most_sweeps: int
    ) -> "Quotient":
        """With a node for each vertex."""
        moments = weight_moments(network.graph, network.bounds)
        count = len(volumes)
        return cls(network, np.ones(count), np.zeros(count), volumes, moments, components, most_sweeps)

    def merged(self, labels: np.ndarray, inner: np.ndarray | None = None) -> "Quotient":
        """Given each node's `inner` weight, it leaves out the links, for a decision that needs only the sums."""
        network = self.network.contracted(labels, linked=inner is None)
        count = len(network.strengths)
        weights = self.internal + (self.links() if inner is None else inner)
        return self._replace(
            network=network,
            sizes=sum_labels(labels, self.sizes, count),
            internal=sum_labels(labels, weights, count) - network.graph.strengths(),
            volumes=sum_labels(labels, self.volumes, count),
        )

    def links(self) -> np.ndarray:
        """Each node's weight to the others. Where a task has only the strongest links, it counts just those."""
        return self.network.graph.strengths()

    def apart(self) -> np.ndarray:
        """Each node as a community."""
        return np.arange(len(self.sizes), dtype=np.uint32)

    def fit(self) -> Fit:
        return Fit(self.sizes, self.network.strengths, self.internal, self.network.whole()).plain()

    def summary(self) -> Summary:
        return Summary.of(self.fit(), self.network.parts)

    def grouped(
        self,
        resolutions: np.ndarray | float,
        refining: bool = False,
        start: np.ndarray | None = None,
        history: MoveLog | None = None,
    ) -> np.ndarray:
        """Connected groups of nodes, by modularity. A part with a resolution of 0 stays as it starts."""
        network = self.network
        scales = resolutions * ratio(np.ones(network.parts), network.totals())
        labels = raise_modularity(
            network, scales, self.most_sweeps, refining=refining, start=start, history=history
        )
        return network.connected(labels)[0]
