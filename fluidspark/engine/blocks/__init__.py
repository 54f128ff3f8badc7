"""A graph cut into blocks, and how a block learns about its vertices' neighbours.

A vertex is known by its rank among the sorted ids, and a block holds a range of them. Its rows point at
*slots*: its own vertices and their neighbours in other blocks, in ascending order. As the graph is
symmetric, a block knows which of its vertices each other block has a slot for, and in what order; so a
message is a bare array of values, and the messages that a block receives, end to end, fill its slots.
"""

from dataclasses import dataclass
from typing import TypedDict, cast

import numpy as np
import pyarrow as pa

from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import Array, Ids, Known, Labels, Message, Task, Topic, concatenated
from fluidspark.metrics.objectives import Target


class Adjacency(TypedDict):
    """A block, as its task keeps it."""

    offsets: Array
    neighbours: Array
    weights: Array | None
    slots: Array  # the vertex in each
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
    target: Target = Target()
    masses: Known | None = None  # kept, unless the target is plain modularity
    totals: tuple[float, float] = (0.0, 0.0)  # of the positive and of the negative masses
    inward: Known | None = None  # kept, if asked for: the `weights` of the entries' arcs that come in

    @property
    def vertices(self) -> int:
        return int(self.starts[-1])

    def share(self, labels: Labels) -> list[Labels]:
        """Kept `labels`, as messages that fills each block's slots."""
        return self.exchange.run(_share, adjacency=self.adjacency, labels=labels).received(SHARED)


class Block:
    """A task's view of its share of the graph."""

    def __init__(self, message: Adjacency) -> None:
        self.message = message
        self.graph = Graph(message["offsets"], message["neighbours"], message["weights"])
        self.slots, self.starts, self.first, self.base = (
            message["slots"],
            message["starts"],
            message["first"],
            message["base"],
        )
        self.own = slice(self.first, self.first + self.graph.vertices)

    @classmethod
    def build(cls, graph: Graph, slots: np.ndarray, starts: np.ndarray, index: int) -> "Block":
        bounds = np.searchsorted(slots, starts)
        ends, exports = np.zeros(len(starts), np.int64), np.empty(1, np.uint32)
        if len(slots) > graph.vertices:
            _list_exports(graph.offsets, graph.neighbours, bounds, index, ends[1:], exports)
            np.cumsum(ends, out=ends)
            exports = np.zeros(ends[-1] + 1, np.uint32)
            _list_exports(graph.offsets, graph.neighbours, bounds, index, ends[:-1].copy(), exports)
        rows = Adjacency(
            offsets=graph.offsets,
            neighbours=graph.neighbours,
            weights=graph.weights,
            slots=slots,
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
        return self.slots[self.own]

    def exports(self, receiver: int) -> np.ndarray:
        """The rows that `receiver` has slots for."""
        ends = self.message["export_ends"]
        return self.message["exports"][ends[receiver] : ends[receiver + 1]]

    def share(self, task: Task, topic: Topic[Message], columns: Message) -> None:
        topic.keep(task, columns)
        for receiver in np.flatnonzero(np.diff(self.message["export_ends"])).tolist():
            rows = self.exports(receiver)
            topic.send(
                task,
                receiver,
                cast(Message, {name: gather(values, rows) for name, values in columns.items()}),
            )


def owners(starts: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    return np.searchsorted(starts, vertices, side="right") - 1


def slot_labels(shared: list[Labels]) -> np.ndarray:
    return concatenated(message["labels"] for message in shared)


def _share(task: Task, adjacency: Adjacency, labels: Labels) -> None:
    Block(adjacency).share(task, SHARED, Labels(labels=(labels["labels"])))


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


@kernel
def gather(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """NumPy's `take` would first widen all the rows to 64 bits."""
    gathered = np.empty(len(rows), values.dtype)
    for place in range(len(rows)):
        gathered[place] = values[rows[place]]
    return gathered
