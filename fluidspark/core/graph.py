"""A simple undirected graph as adjacency arrays, and the kernels that build it."""

from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import rank_pairs, sum_by
from fluidspark.core.jit import inline, kernel, prefetch

_SHORT_ROW = 48  # up to here a row is sorted by counting, which has no branches to mispredict
_AHEAD = 16
CANCELLED = 1e-12  # a sum within this share of its terms' sizes is rounding, as 0.1 + 0.2 - 0.3 is


class Graph(NamedTuple):
    """Vertex v's neighbours are `neighbours[offsets[v]:offsets[v + 1]]`. Each edge stands in both its rows.

    A row's order is fixed by the ids, so that sums of weights repeat, but need not be ascending.
    Kernels take the three arrays one by one: `some_kernel(*graph, ...)`.
    """

    offsets: np.ndarray  # int64
    neighbours: np.ndarray  # uint32
    weights: np.ndarray | None  # float64, and not negative unless the graph is signed; None where unweighted

    @classmethod
    def empty(cls, vertices: int) -> "Graph":
        return cls(np.zeros(vertices + 1, np.int64), np.empty(0, np.uint32), None)

    @property
    def vertices(self) -> int:
        return len(self.offsets) - 1

    @property
    def edges(self) -> int:
        return len(self.neighbours) // 2

    def degrees(self) -> np.ndarray:
        return np.diff(self.offsets)

    def strengths(self) -> np.ndarray:
        """The sum of each vertex's weights, or its degree, as floats."""
        if self.weights is None:
            return self.degrees().astype(np.float64)
        return _row_sums(self.offsets, self.weights)

    def strengths_by_sign(self) -> np.ndarray:
        """Two columns: the sum of each vertex's positive weights, and the size of that of its negative ones."""
        if self.weights is None:
            return np.column_stack([self.strengths(), np.zeros(self.vertices)])
        return _row_sums_by_sign(self.offsets, self.weights)

    def rows(self) -> np.ndarray:
        """The vertex that each entry of `neighbours` belongs to."""
        return np.repeat(np.arange(self.vertices, dtype=np.uint32), self.degrees())


def graph_from_edges(
    vertices: int, src: np.ndarray, dst: np.ndarray, weights: np.ndarray | None = None
) -> Graph:
    """The graph on 0..vertices-1. Direction is ignored, loops are dropped, repeats merge and weights add."""
    proper = src != dst
    src, dst = src[proper].astype(np.uint32), dst[proper].astype(np.uint32)
    kept = None if weights is None else np.asarray(weights, np.float64)[proper]
    return graph_from_entries(vertices, [(src, dst, kept), (dst, src, kept)])


def graph_from_entries(
    vertices: int, parts: list[tuple[np.ndarray, np.ndarray, np.ndarray | None]], repeats: str | None = None
) -> Graph:
    """Ascending rows from (row, neighbour, weight) arrays.

    Repeats merge into the `mean` or `max` of their weights, or else the sum, smallest first. Those that cancel
    leave no entry.
    """
    offsets = np.zeros(vertices + 1, np.int64)
    for rows, _, _ in parts:
        _count_rows(rows, offsets[1:])
    np.cumsum(offsets, out=offsets)
    neighbours = np.empty(offsets[-1], np.uint32)
    weights = np.empty(offsets[-1]) if parts and parts[0][2] is not None else None
    cursors = offsets[:-1].copy()
    for part in parts:
        _fill_rows(*part, cursors, neighbours, weights)
    _sort_long_rows(offsets, neighbours, weights)
    kept = _sort_and_merge_rows(offsets, neighbours, weights, repeats == "mean", repeats == "max")
    return Graph(offsets, neighbours[:kept], None if weights is None else weights[:kept])


@inline
def cancels(net: float, gross: float) -> bool:
    """Whether weights of both signs add up to nothing. `gross` is the sum of their sizes."""
    return abs(net) < CANCELLED * gross


def cancelling_rows(src: np.ndarray, dst: np.ndarray, weights: np.ndarray, directed: bool) -> np.ndarray:
    """A mask of the rows that cancel with their repeats. Loops never do."""
    ends = (src, dst) if directed else (np.minimum(src, dst), np.maximum(src, dst))
    firsts, _, pairs = rank_pairs(*ends)
    net = sum_by(pairs, weights, len(firsts))
    gross = sum_by(pairs, abs(weights), len(firsts))
    return (abs(net) < CANCELLED * gross)[pairs] & (src != dst)


def _sort_long_rows(offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None) -> None:
    """NumPy's vectorised sort beats a compiled one here, even with a call from Python for each row."""
    long_rows = np.flatnonzero(np.diff(offsets) > _SHORT_ROW)
    for start, end in zip(offsets[long_rows].tolist(), offsets[long_rows + 1].tolist(), strict=True):
        row = neighbours[start:end]
        if weights is None:
            row.sort()
        else:
            order = np.lexsort((weights[start:end], row))
            row[:], weights[start:end] = row[order], weights[start:end][order]


@kernel
def _count_rows(rows: np.ndarray, counts: np.ndarray) -> None:
    for row in rows:
        counts[row] += 1


@kernel
def _fill_rows(
    rows: np.ndarray,
    targets: np.ndarray,
    amounts: np.ndarray | None,
    cursors: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
) -> None:
    last = len(rows) - 1
    for entry in range(len(rows)):
        prefetch(cursors, rows[min(entry + 2 * _AHEAD, last)])
        prefetch(neighbours, cursors[rows[min(entry + _AHEAD, last)]])
        place = cursors[rows[entry]]
        cursors[rows[entry]] = place + 1
        neighbours[place] = targets[entry]
        if weights is not None and amounts is not None:
            weights[place] = amounts[entry]


@kernel
def _sort_and_merge_rows(
    offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None, mean: bool, greatest: bool
) -> int:
    """Sort the short rows, close up the repeats in all, and return the number of entries left."""
    keys, amounts = np.empty(_SHORT_ROW, np.int64), np.empty(_SHORT_ROW)
    kept = start = 0
    for row in range(len(offsets) - 1):
        end = offsets[row + 1]
        length = end - start
        if length <= _SHORT_ROW:
            for i in range(length):
                keys[i] = np.int64(neighbours[start + i]) * _SHORT_ROW + i
                if weights is not None:
                    amounts[i] = weights[start + i]
            for i in range(length):
                place, key = start, keys[i]
                for j in range(length):
                    place += keys[j] < key
                neighbours[place] = key // _SHORT_ROW
                if weights is not None:
                    weights[place] = amounts[i]
            if weights is not None:
                for i in range(start + 1, end):
                    j = i
                    while j > start and neighbours[j - 1] == neighbours[j] and weights[j - 1] > weights[j]:
                        weights[j - 1], weights[j] = weights[j], weights[j - 1]
                        j -= 1
        entry = start
        while entry < end:
            neighbour, first = neighbours[entry], entry
            net = gross = 0.0
            while entry < end and neighbours[entry] == neighbour:
                if weights is not None:
                    net += weights[entry]
                    gross += abs(weights[entry])
                entry += 1
            if weights is not None:
                if greatest:
                    net = weights[entry - 1]
                elif cancels(net, gross):
                    continue
                weights[kept] = net / (entry - first) if mean else net
            neighbours[kept] = neighbour
            kept += 1
        start, offsets[row + 1] = end, kept
    return kept


@kernel
def _row_sums(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(offsets) - 1)
    for row in range(len(sums)):
        total = 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += weights[entry]
        sums[row] = total
    return sums


@kernel
def _row_sums_by_sign(offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(offsets) - 1, 2))
    for row in range(len(sums)):
        for entry in range(offsets[row], offsets[row + 1]):
            sums[row, np.int64(weights[entry] < 0)] += abs(weights[entry])
    return sums
