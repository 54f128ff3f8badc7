"""Many separate graphs laid end to end, and the graphs that a partition makes of them.

Each is a *part*: a component, or a community that is about to be split. Whatever is decided for a part
depends on that part alone. Partitions are uint32 labels 0, 1, 2... that ascend from part to part.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from fluidspark.core.arrays import running_starts, sum_labels
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, kernel, prefetch
from fluidspark.core.subgraphs import contract_span, join_pieces, list_members
from fluidspark.core.threads import in_batches, in_spans, in_threads, thread_count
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

    @property
    def parts(self) -> int:
        return len(self.bounds) - 1

    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)

    def entries(self) -> np.ndarray:
        """Twice each part's edges."""
        return np.diff(self.graph.offsets[self.bounds])

    def ties(self) -> np.ndarray:
        """Each part's positive edges."""
        if self.strengths.ndim == 1 or self.graph.weights is None:
            return self.entries() / 2
        return sum_spans(self.graph.weights > 0, self.graph.offsets[self.bounds]) / 2

    def totals(self) -> np.ndarray:
        return sum_spans(scalar(self.strengths), self.bounds)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each part, as one for each node."""
        return np.repeat(values, self.sizes(), axis=0)

    def whole(self) -> np.ndarray:
        """Each part as one community."""
        return self.spread(np.arange(self.parts, dtype=np.uint32))

    def label_bounds(self, labels: np.ndarray) -> np.ndarray:
        """Each part's first label, and then the number of labels. `labels` are as from `renumbered`."""
        return np.append(labels[self.bounds[:-1]], labels.max(initial=0) + bool(len(labels))).astype(np.int64)

    def in_lanes(self, work: Callable[[int, int], None]) -> None:
        """`work(lane, lanes)` in each thread. It takes the communities for which `in_lane` holds."""
        lanes = thread_count() if len(self.graph.neighbours) > _THREADED_ENTRIES else 1
        in_threads(lambda lane: work(lane, lanes), range(lanes))

    def connected(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each connected piece of a community as a community, and each node's weight into its own."""
        roots, inner = np.arange(len(labels), dtype=np.uint32), np.empty(len(labels))
        self.in_lanes(partial(_join_inside, *self.graph, labels, roots, inner))
        return _number_roots(roots), inner

    def contracted(self, labels: np.ndarray) -> "Network":
        """A node for each community."""
        bounds = self.label_bounds(labels)
        members, starts, loads = list_members(self.graph.offsets, labels, bounds[-1])
        fill = partial(contract_span, *self.graph, labels, members, starts, np.empty(bounds[-1]))
        graph = _build_rows(loads, True, fill)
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
            graph = _build_rows(
                loads[first : end + 1] - loads[first],
                self.graph.weights is not None,
                lambda low, high, *rows: _keep_inside(
                    *self.graph, places, members, own[low : high + 1], base, *rows
                ),
            )
            return Network.of(graph, own - base), members[base : own[-1]]

        return take, loads


def _build_rows(loads: np.ndarray, weighted: bool, fill: Callable[..., np.ndarray]) -> Graph:
    """`fill(low, high, neighbours, weights)` writes the rows of a span of groups, and returns their ends."""

    def build(low: int, high: int) -> list:
        room = int(loads[high] - loads[low]) + 1  # pages that are never written take no memory
        rows = [np.empty(room, np.uint32), np.empty(room, np.float32) if weighted else None]
        return [fill(low, high, *rows), *rows]

    spans = in_spans(build, loads)
    if len(spans) == 1:
        ends, *rows = spans[0]
        return Graph(np.append(0, ends), *(None if each is None else each[: ends[-1]] for each in rows))  # type: ignore[arg-type]
    starts = running_starts(np.array([ends[-1] for ends, _, _ in spans], np.int64))
    offsets = np.concatenate(
        [starts[:1], *(span[0] + start for span, start in zip(spans, starts, strict=False))]
    )
    columns = [np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32) if weighted else None]
    for place, span in enumerate(spans):
        for column, values in zip(columns, span[1:], strict=True):
            if column is not None:
                column[starts[place] : starts[place + 1]] = values[: span[0][-1]]
        span.clear()
    return Graph(offsets, *columns)  # type: ignore[arg-type]


@kernel
def renumbered(labels: np.ndarray) -> np.ndarray:
    """The same groups, as 0, 1, 2... in the order of their first members. Labels are not negative."""
    numbers, count = np.zeros(np.int64(labels.max()) + 1 if len(labels) else 0, np.uint32), np.uint32(0)
    result = np.empty(len(labels), np.uint32)
    for node in range(len(labels)):
        label = np.uint64(labels[node])
        if numbers[label] == 0:
            count += np.uint32(1)
            numbers[label] = count
        result[node] = numbers[label] - np.uint32(1)
    return result


@kernel
def by_first_member(labels: np.ndarray) -> np.ndarray:
    """Each group labelled by its first member."""
    firsts, result = np.zeros(np.int64(labels.max()) + 1, np.uint32), np.empty(len(labels), np.uint32)
    for node in range(len(labels) - 1, -1, -1):
        firsts[labels[node]] = node
    for node in range(len(labels)):
        result[node] = firsts[labels[node]]
    return result


@kernel
def sum_spans(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """In plain order, so that a sum does not depend on where its span lies."""
    sums = np.zeros((len(bounds) - 1, *values.shape[1:]))
    for span in range(len(sums)):
        for place in range(bounds[span], bounds[span + 1]):
            sums[span] += values[place]
    return sums


@inline
def in_lane(label: np.uint32, lane: int, lanes: int) -> bool:
    """Near labels mostly share a lane, so that threads seldom write to the same line of memory."""
    return bool(
        (np.uint64(label >> 2) * np.uint64(0x9E3779B9) & np.uint64(2**32 - 1)) * np.uint64(lanes)
        >> np.uint64(32)
        == lane
    )


@kernel
def _join_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    roots: np.ndarray,
    inner: np.ndarray,
    lane: int,
    lanes: int,
) -> None:
    last = np.uint64(len(neighbours) - 1)
    for row in range(np.uint64(len(labels))):
        own, total = labels[row], 0.0
        if not in_lane(own, lane, lanes):
            continue
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])):
            prefetch(labels, neighbours[min(entry + np.uint64(32), last)])
            other = neighbours[entry]
            same = labels[other] == own
            total += same * (1.0 if weights is None else weights[entry])
            if same & (other < row):
                join_pieces(roots, np.uint32(row), other)
        inner[row] = total


@kernel
def _number_roots(roots: np.ndarray) -> np.ndarray:
    """As `renumbered`, in place, for a forest in which each parent comes before its children."""
    count = 0
    for node in range(len(roots)):
        if roots[node] == node:
            roots[node] = count
            count += 1
        else:
            roots[node] = roots[roots[node]]
    return roots


@kernel
def _keep_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    places: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    base: int,
    kept_neighbours: np.ndarray,
    kept_weights: np.ndarray | None,
) -> np.ndarray:
    ends, last, end = np.empty(starts[-1] - starts[0], np.int64), len(members) - 1, np.uint64(0)
    for group in range(len(starts) - 1):
        low, high = starts[group], starts[group + 1]
        for place in range(low, high):
            prefetch(offsets, members[min(place + 12, last)])
            prefetch(neighbours, offsets[members[min(place + 6, last)]])
            prefetch(neighbours, offsets[members[min(place + 6, last)]] + 16)
            row = members[place]
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                other = places[neighbours[entry]]
                kept_neighbours[end] = other - base
                if weights is not None and kept_weights is not None:
                    kept_weights[end] = weights[entry]
                end += np.uint64((other >= low) & (other < high))
            ends[place - starts[0]] = end
    return ends
