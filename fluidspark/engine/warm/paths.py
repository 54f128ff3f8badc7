"""A hierarchy as a row of labels for each vertex, and the vote by which a vertex finds its place in it.

A vertex's *path* is its community at the cut, and then at each level from the top down. It moves by copying the
path of one neighbour, its *anchor*, so the levels stay nested whatever moves.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fluidspark.core.jit import inline, kernel
from fluidspark.core.random import draw
from fluidspark.core.subgraphs import take_rows
from fluidspark.core.threads import in_spans, in_threads
from fluidspark.engine.blocks import Block
from fluidspark.engine.exchange import Exchange
from fluidspark.engine.messages import Arrays, Labels, Task, Topic

CUT, LEAF = 0, -1  # columns of a path
NONE = -1  # in all columns, for a vertex that has no place yet

# A vertex's *seat* is what it tells its neighbours: its row of `paths`, whether it is `placed` and so may be an anchor,
# and whatever else a step needs. All columns but these go with the path.
_PERSONAL = {"degrees", "reached"}

SEATS, SHARED_SEATS = Topic[Arrays[str]]("seats"), Topic[Arrays[str]]("shared-seats")


class Incumbency(NamedTuple):
    """What a vertex that has a place weighs a move by. It votes at the cut, by modularity, and then for a leaf."""

    shares: np.ndarray  # by slot: the volume of its community at the cut, as a share of its component's
    full: np.ndarray  # by slot: --max-size leaves no room beside it
    totals: np.ndarray  # by row: the volume of its component


def publish(task: Task, block: Block, seats: Arrays[str]) -> None:
    """Keep each row's seat, its place in the hierarchy, and send it to the neighbouring blocks."""
    SEATS.keep(task, seats)
    block.share(task, SHARED_SEATS, seats)


def neighbourhood(block: Block, shared: Sequence[Mapping]) -> Arrays[str]:
    """The seats that `publish` sent: those of the block's own vertices and of their neighbours."""
    return {name: block.in_slots(shared, name) for name in shared[0]}


def seated(own: Arrays[str], rows: np.ndarray, near: Arrays[str], anchors: np.ndarray) -> Arrays[str]:
    """The rows' seats, once these rows have copied those of their anchors."""
    if not len(rows):
        return own
    seats = {name: values.copy() for name, values in own.items()}
    for name in seats.keys() - _PERSONAL:
        seats[name][rows] = near[name][anchors]
    return seats


def as_partitions(exchange: Exchange, seats: Arrays[str], levels: int) -> list[Labels]:
    """Kept labels for the cut, and then for each level."""
    step = exchange.run(_keep_columns, seats)
    return [step.kept(Topic[Labels](f"column{column}")) for column in range(levels + 1)]


def _keep_columns(task: Task, seats: Arrays[str]) -> None:
    for column, labels in enumerate(in_threads(lambda labels: labels.astype(np.int64), seats["paths"].T)):
        Topic[Labels](f"column{column}").keep(task, {"labels": labels})


def choose_anchors(
    block: Block,
    near: Arrays[str],
    rows: np.ndarray,
    incumbency: Incumbency | None = None,
    loyal: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the rows that have a place to go to, and their anchors' slots.

    Column by column, a vertex takes the label with most of its weight, among the neighbours that are still in the
    running. Ties go to the neighbour of least degree, as a hub says least, and then to the first.
    A `loyal` vertex keeps each label that one of those neighbours has.
    """
    graph, anchors = block.graph, np.empty(len(rows), np.int64)
    degrees = graph.offsets[rows + 1] - graph.offsets[rows]

    def vote(low: int, high: int) -> None:
        given = (near["paths"], near["placed"], near["degrees"], incumbency, loyal, block.first)
        _vote(*graph, *given, rows[low:high], int(degrees[low:high].max()), anchors[low:high])

    if len(rows):
        in_spans(vote, np.append(0, np.cumsum(degrees)))
    return rows[anchors >= 0], anchors[anchors >= 0]


def rejoined(block: Block, own: Arrays[str], near: Arrays[str], rows: np.ndarray) -> Arrays[str]:
    """The seats, once these leaves of one vertex have joined a neighbour's.

    Each stays in every community in which it has a neighbour, so all stay connected.
    """
    paths = own["paths"]
    rows, anchors = choose_anchors(block, near, rows, loyal=True)
    parting = (paths[rows] != near["paths"][anchors]).argmax(axis=1)
    edges = take_rows(block.graph, rows)
    columns = parting[edges.rows()]
    held = edges.rows()[near["paths"][edges.neighbours, columns] == paths[rows[edges.rows()], columns]]
    free = np.setdiff1d(np.flatnonzero(parting != CUT), held)
    return seated(own, rows[free], near, anchors[free])


def weight_towards(block: Block, rows: np.ndarray, labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each of the rows, its weight to the slots that have its `wanted` label."""
    return _sum_towards(*block.graph, rows, np.ascontiguousarray(labels, np.int64), wanted.astype(np.int64))


@kernel
def _sum_towards(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    rows: np.ndarray,
    labels: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    sums = np.zeros(len(rows))
    for place, row in enumerate(rows):
        for entry in range(offsets[row], offsets[row + 1]):
            if labels[neighbours[entry]] == wanted[place]:
                sums[place] += 1.0 if weights is None else weights[entry]
    return sums


@inline
def _sum_by_label(
    labels: np.ndarray, amounts: np.ndarray, count: int, sums: np.ndarray, table: np.ndarray
) -> None:
    """Give each of the first `count` items the sum of all that have its label, by way of a hash table."""
    size = 2 * count
    for cell in range(size):
        table[cell] = -1
    for item in range(count):
        cell = draw(0, labels[item]) % size
        while table[cell] >= 0 and labels[table[cell]] != labels[item]:
            cell = (cell + 1) % size
        if table[cell] < 0:
            table[cell], sums[item] = item, 0.0
        sums[table[cell]] += amounts[item]
        table[size + item] = table[cell]
    for item in range(count):
        sums[item] = sums[table[size + item]]


@kernel
def _vote(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    paths: np.ndarray,
    placed: np.ndarray,
    degrees: np.ndarray,
    incumbency: Incumbency | None,
    loyal: bool,
    first: int,
    rows: np.ndarray,
    most: int,
    anchors: np.ndarray,
) -> None:
    """An anchor of -1 is none: the vertex stays, or has no friend with a place."""
    slots, labels, table = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(3 * most, np.int64)
    amounts, sums = np.empty(most), np.empty(most)
    for place, row in enumerate(rows):
        own, count, strength = first + row, 0, 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            slots[count], amounts[count] = neighbours[entry], 1.0 if weights is None else weights[entry]
            strength += max(amounts[count], 0)
            count += placed[neighbours[entry]]
        staying, anchor = loyal or incumbency is not None, -1
        for column in range(paths.shape[1]):
            if incumbency is not None and CUT < column < paths.shape[1] - 1:
                continue
            for item in range(count):
                labels[item] = paths[slots[item], column]
            _sum_by_label(labels, amounts, count, sums, table)
            anchor, best, kept = -1, 0.0, 0.0
            for item in range(count):
                slot, score, open_to_it = slots[item], sums[item], sums[item] > 0 and amounts[item] > 0
                if incumbency is not None:
                    score -= strength * incumbency.shares[slot] * (column == CUT)
                    open_to_it &= not incumbency.full[slot]
                if staying and labels[item] == paths[own, column]:
                    kept = sums[item]
                elif open_to_it:
                    ahead = anchor < 0 or score > best or (score == best and degrees[slot] < degrees[anchor])
                    anchor, best = (slot, score) if ahead else (anchor, best)
            if incumbency is not None and column == CUT:
                kept -= strength * (incumbency.shares[own] - strength / incumbency.totals[row])
            staying &= anchor < 0 or (loyal and kept > 0) or best <= kept + 1e-6 * strength
            if anchor < 0 and not staying:
                break
            label, left = paths[own if staying else anchor, column], 0
            for item in range(count):
                slots[left], amounts[left] = slots[item], amounts[item]
                left += labels[item] == label
            count = left
        anchors[place] = -1 if staying else anchor
