"""Many separate graphs laid end to end, and the graphs that a partition makes of them.

Each is a *part*: a component, or a community that is about to be split. One call serves all parts, so a million
small ones cost no more Python than one large one. Whatever is decided for a part depends on that part alone.
Partitions are uint32 labels 0, 1, 2... that ascend from part to part.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from fluidspark.core.arrays import least_of_spans, renumbered, running_starts, sum_labels, sum_spans
from fluidspark.core.graph import Graph
from fluidspark.core.rows import build_rows, contracted_rows, group_rows, weigh_by_ends
from fluidspark.core.subgraphs import join_inside, list_members, number_roots
from fluidspark.core.threads import in_batches, in_threads, thread_count
from fluidspark.metrics.virtual import inner_masses, modularity_strengths, scalar

Outcome = TypeVar("Outcome")

_THREADED_ENTRIES = 2**16


class Network(NamedTuple):
    """A node may stand for a group of vertices. Weights are float32, to halve the memory that they take."""

    graph: Graph
    strengths: np.ndarray  # with the edges inside the node; see `virtual`
    bounds: np.ndarray  # each part's first node, and then the number of nodes

    @classmethod
    def of(cls, graph: Graph, bounds: np.ndarray) -> "Network":
        return cls(graph, graph.strengths(), bounds)

    def like(self, outer: np.ndarray) -> "Network":
        """Each part as a graph of its own, of the kind in which its nodes have the `outer` strengths."""
        if outer.ndim == 1:
            return self
        masses = inner_masses(self.graph, outer)
        return self._replace(
            strengths=modularity_strengths(masses, self.spread(sum_spans(masses, self.bounds)))
        )

    def discounted(self) -> "Network":
        """With each weight over the root of its ends' strengths, so that hubs do not hold small groups together."""
        weights, strengths = weigh_by_ends(*self.graph)
        return Network(self.graph._replace(weights=weights), strengths, self.bounds)

    @property
    def parts(self) -> int:
        return len(self.bounds) - 1

    def sizes(self) -> np.ndarray:
        return self.bounds[1:] - self.bounds[:-1]

    def entries(self) -> np.ndarray:
        """Twice each part's edges."""
        return np.diff(self.graph.offsets[self.bounds])

    def totals(self) -> np.ndarray:
        return sum_spans(scalar(self.strengths), self.bounds)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each part, as one for each node."""
        return np.repeat(values, self.sizes(), axis=0)

    def whole(self) -> np.ndarray:
        """Each part as one community."""
        return self.spread(np.arange(self.parts, dtype=np.uint32))

    def label_bounds(self, labels: np.ndarray) -> np.ndarray:
        """Each part's first label, and then the number of labels."""
        return least_of_spans(labels, self.bounds)

    def either(self, mask: np.ndarray, chosen: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The partition `chosen` in the parts of the mask, and `other` in the rest."""
        if mask.all() or not mask.any():
            return chosen if mask.all() else other
        return renumbered(np.where(self.spread(mask), chosen + np.uint32(len(other)), other))

    def in_lanes(self, work: Callable[[int, int], None]) -> None:
        """`work(lane, lanes)` in each thread. It takes the communities for which `in_lane` holds."""
        lanes = thread_count() if len(self.graph.neighbours) > _THREADED_ENTRIES else 1
        in_threads(lambda lane: work(lane, lanes), range(lanes))

    def connected(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each connected piece of a community as a community, and each node's weight into its own."""
        roots, inner = np.arange(len(labels), dtype=np.uint32), np.empty(len(labels))
        self.in_lanes(partial(join_inside, *self.graph, labels, roots, inner))
        return renumbered(number_roots(roots)[::-1].copy()), inner

    def contracted(self, labels: np.ndarray, linked: bool = True) -> "Network":
        """A node for each community."""
        bounds = self.label_bounds(labels)
        graph = contracted_rows(self.graph, labels, bounds[-1]) if linked else Graph.empty(bounds[-1])
        return Network(graph, sum_labels(labels, self.strengths, bounds[-1]), bounds)

    def inside(self, labels: np.ndarray, chosen: np.ndarray) -> tuple["Network", np.ndarray]:
        """A part for each community in the mask `chosen`, with its inner edges; and the node behind each node."""
        take, loads = self._taking_inside(labels, chosen)
        return take(0, len(loads) - 1)

    def map_inside(
        self,
        labels: np.ndarray,
        chosen: np.ndarray,
        work: Callable[["Network", np.ndarray, np.ndarray], Outcome],
    ) -> list[Outcome]:
        """`work(network, members, communities)` on batches of what `inside` gives, one to a thread."""
        (take, loads), communities = self._taking_inside(labels, chosen), np.flatnonzero(chosen)
        return in_batches(lambda low, high: work(*take(low, high), communities[low:high]), loads)

    def _taking_inside(
        self, labels: np.ndarray, chosen: np.ndarray
    ) -> tuple[Callable[[int, int], tuple["Network", np.ndarray]], np.ndarray]:
        members, starts, loads = list_members(self.graph.offsets, labels, len(chosen))
        if not chosen.all():
            members = members[np.repeat(chosen, np.diff(starts))]
            starts, loads = (running_starts(np.diff(each)[chosen]) for each in (starts, loads))
        places = np.full(len(labels), len(labels), np.uint32)
        places[members] = np.arange(len(members), dtype=np.uint32)

        def take(first: int, end: int) -> tuple[Network, np.ndarray]:
            own, base = starts[first : end + 1], starts[first]
            graph = build_rows(
                loads[first : end + 1] - loads[first],
                self.graph.weights is not None,
                lambda low, high, *rows: group_rows(
                    *self.graph, places, members, own[low : high + 1], base, *rows
                ),
            )
            return Network.of(graph, own - base), members[base : own[-1]]

        return take, loads
