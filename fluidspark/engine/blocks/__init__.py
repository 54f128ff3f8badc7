"""A graph cut into blocks, and how a block learns about its vertices' neighbours.

A vertex is known by its rank among the sorted ids, and a block holds a range of them. Its rows point at
*slots*: its own vertices and their neighbours in other blocks, in ascending order. As the graph is
symmetric, a block knows which of its vertices each other block has a slot for, and in what order; so a
message is a bare array of values, and the messages that a block receives, end to end, fill its slots.

With many blocks nearly every edge has a slot of its own. Where tasks share memory, a block then *broadcasts* its
values once, and each reader picks out those that it has slots for. The slots are then a bitmap over all vertices.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypedDict, cast

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import gather, rounded
from fluidspark.core.bitmaps import bitmap_of, count_before, list_marked, members_at, pick_marked, places_of
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import (
    EVERY_TASK,
    Array,
    Ids,
    InwardWeights,
    Labels,
    Message,
    Task,
    Topic,
    VertexMasses,
    joined,
)
from fluidspark.metrics.objectives import Objective


class Adjacency(TypedDict):
    """A block, as its task keeps it."""

    offsets: Array
    neighbours: Array
    weights: Array | None
    slots: Array  # the vertex in each, or a bitmap
    broadcasts: bool
    starts: Array
    first: int  # the slot of row 0
    base: int  # the vertex of row 0
    exports: Array
    export_ends: Array


BLOCK, SHARED = Topic[Adjacency]("block"), Topic[Labels]("shared")


_SPAN_BITS = 10  # a table with an owner for each span of slots fits the processor's cache


@dataclass(frozen=True)
class Blocks:
    """The driver's handle on the graph."""

    exchange: Exchange
    adjacency: Adjacency
    ids: Ids
    starts: np.ndarray  # each block's first vertex, and then the number of vertices
    splitters: pa.Array  # the least id that each block but the first may hold
    edges: int
    weighted: bool
    weight: float  # the sum of all strengths, without negative weights
    self_loops: int
    duplicate_edges: int
    weightless_rows: int
    hub_rows: int  # that --max-degree took out
    notes: list[str]  # on how the rows became edges
    objective: Objective
    masses: VertexMasses | None = None  # kept, unless the objective is plain modularity
    exact_totals: tuple[float, float] = (0.0, 0.0)  # of the positive and of the negative masses
    inward: InwardWeights | None = None  # kept, if asked for

    @property
    def vertices(self) -> int:
        return int(self.starts[-1])

    @property
    def totals(self) -> tuple[float, float]:
        """The graph's totals, rounded so that they do not depend on how it is cut into blocks."""
        positive, negative = (
            rounded(np.array(self.exact_totals)).tolist() if self.weighted else self.exact_totals
        )
        return positive, negative

    def share(self, labels: Labels, count: int | None = None) -> list[Labels]:
        """Kept `labels`, as messages that fill each block's slots. Those from 0 to a `count` go in a narrow type."""
        return self.exchange.run(_share, self.adjacency, labels, count).received(SHARED)


class Block:
    """A task's view of its share of the graph."""

    def __init__(self, message: Adjacency) -> None:
        self.message = message
        self.graph = Graph(message["offsets"], message["neighbours"], message["weights"])
        self.starts, self.first, self.base = message["starts"], message["first"], message["base"]
        self.own, self.broadcasts = slice(self.first, self.first + self.graph.vertices), message["broadcasts"]

    @classmethod
    def build(
        cls, graph: Graph, slots: np.ndarray, starts: np.ndarray, index: int, broadcasts: bool = False
    ) -> "Block":
        bounds = np.searchsorted(slots, starts)
        ends, exports = np.zeros(len(starts), np.int64), np.empty(1, np.uint32)
        if len(slots) > graph.vertices and not broadcasts:
            _list_exports(graph.offsets, graph.neighbours, bounds, index, ends[1:], exports)
            np.cumsum(ends, out=ends)
            exports = np.zeros(ends[-1] + 1, np.uint32)
            _list_exports(graph.offsets, graph.neighbours, bounds, index, ends[:-1].copy(), exports)
        rows = Adjacency(
            offsets=graph.offsets,
            neighbours=graph.neighbours,
            weights=graph.weights,
            slots=bitmap_of([slots], 0, int(starts[-1])) if broadcasts else slots,
            broadcasts=broadcasts,
            starts=starts,
            first=int(bounds[index]),
            base=int(starts[index]),
            exports=exports[:-1],
            export_ends=ends,
        )
        return cls(rows)

    def with_graph(self, graph: Graph) -> Adjacency:
        """This block's message with some edges removed or reweighted. The slots stay as they are."""
        return {
            **self.message,
            "offsets": graph.offsets,
            "neighbours": graph.neighbours,
            "weights": graph.weights,
        }

    @property
    def vertices(self) -> np.ndarray:
        return np.arange(self.base, self.base + self.graph.vertices)

    @cached_property
    def slots(self) -> np.ndarray:
        """The vertex in each slot. A block has a slot for each of its own vertices and each of their neighbours."""
        return list_marked(self.message["slots"], 0)[1] if self.broadcasts else self.message["slots"]

    @cached_property
    def _bitmap(self) -> tuple[np.ndarray, np.ndarray]:
        return self.message["slots"], count_before(self.message["slots"])

    def vertices_in(self, slots: np.ndarray) -> np.ndarray:
        """The vertices in the given slots. Quicker than `slots` where they are few."""
        return members_at(slots, *self._bitmap) if self.broadcasts else self.slots[slots]

    def slots_of(self, vertices: np.ndarray) -> np.ndarray:
        return (
            places_of(vertices, 0, *self._bitmap)
            if self.broadcasts
            else np.searchsorted(self.slots, vertices)
        )

    @cached_property
    def bounds(self) -> list[int]:
        """Where each block's slots begin, and then their number."""
        return list(self.slots_of(self.starts).tolist())

    def exports(self, receiver: int) -> np.ndarray:
        """The rows that `receiver` has slots for, unless the block broadcasts."""
        ends = self.message["export_ends"]
        return self.message["exports"][ends[receiver] : ends[receiver + 1]]

    def audiences(self, task: Task) -> Iterator[tuple[int, Callable[[np.ndarray], np.ndarray]]]:
        """Each receiver, with what cuts its share out of an array for the rows."""
        yield EVERY_TASK if self.broadcasts else task.index, lambda values: values
        for receiver in np.flatnonzero(np.diff(self.message["export_ends"])).tolist():
            yield receiver, partial(gather, rows=self.exports(receiver))

    def share(self, task: Task, topic: Topic[Message], columns: Message) -> None:
        for receiver, cut in self.audiences(task):
            topic.send(task, receiver, cast(Message, {name: cut(values) for name, values in columns.items()}))

    def in_slots(self, shared: Sequence[Mapping[str, Any]], name: str = "labels") -> np.ndarray:
        """A column of the messages that `share` sent here. It is a new array unless there is just one."""
        if not self.broadcasts:
            return joined(shared, name)
        kind = np.result_type(*{each[name].dtype for each in shared})
        values = np.empty((self.bounds[-1], *shared[0][name].shape[1:]), kind)
        for sender, (start, end) in enumerate(pairwise(self.bounds)):
            pick_marked(shared[sender][name], self.starts[sender], self.message["slots"], values[start:end])
        return values

    def narrow(self, vertices: np.ndarray) -> np.ndarray:
        """The values as 32-bit integers, if the graph is small enough for that."""
        return vertices.astype(np.uint32 if self.starts[-1] < 2**32 else np.int64, copy=False)

    def packed(self, owner: int, chosen: np.ndarray) -> np.ndarray:
        """A mask of the slots for an owner's vertices, as bits for its `unpacked`."""
        if not self.broadcasts:
            return np.packbits(chosen)
        rows = np.zeros(self.starts[owner + 1] - self.starts[owner], bool)
        rows[self.slots[self.bounds[owner] : self.bounds[owner + 1]] - self.starts[owner]] = chosen
        return np.packbits(rows)

    def unpacked(self, sender: int, bits: np.ndarray) -> np.ndarray:
        """The rows that a sender chose."""
        places = np.flatnonzero(np.unpackbits(bits).view(bool))
        return places if self.broadcasts else self.exports(sender)[places]


def owners(starts: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, vertices, side="right") - 1


def _share(task: Task, adjacency: Adjacency, labels: Labels, count: int | None) -> None:
    values = (
        labels["labels"] if count is None else labels["labels"].astype(np.min_scalar_type(max(count, 256)))
    )
    Block(adjacency).share(task, SHARED, Labels(labels=values))


@kernel
def _list_exports(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    bounds: np.ndarray,
    home: int,
    cursors: np.ndarray,
    exports: np.ndarray,
) -> None:
    """Advance a block's cursor for each row with a neighbour there, and note the row if there is room.

    The last cell of `exports` takes the writes that are not wanted, which spares the loop a branch.
    """
    first_owners = np.empty((bounds[-1] >> _SPAN_BITS) + 1, np.int32)
    for block in range(len(bounds) - 2, -1, -1):
        for span in range(bounds[block] >> _SPAN_BITS, (bounds[block + 1] >> _SPAN_BITS) + 1):
            first_owners[span] = block
    spare = len(exports) - 1
    for row in range(len(offsets) - 1):
        last = home
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            slot = np.int64(neighbours[entry])
            block = int(np.int64(first_owners[slot >> _SPAN_BITS]))
            while slot >= bounds[block + 1]:
                block += 1
            new = (block != last) & (block != home)
            exports[np.uint64(min(cursors[block] + spare * (not new), spare))] = row
            cursors[block] += new
            last = block
