"""Cutting graphs into few connected pieces of bounded size, where nothing but the size calls for a cut."""

import numpy as np

from fluidspark.core.arrays import renumbered
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, kernel
from fluidspark.core.subgraphs import contract, number_roots, only_rows


@kernel
def carve(
    offsets: np.ndarray, neighbours: np.ndarray, bounds: np.ndarray, wanted: np.ndarray, largest: float
) -> np.ndarray:
    """Each `wanted` graph between two `bounds` into pieces of even size, grown breadth first from its first nodes."""
    labels, queue = np.arange(bounds[-1], dtype=np.uint32), np.empty(bounds[-1], np.uint32)
    taken = np.zeros(bounds[-1], np.bool_)
    for part in range(len(wanted)):
        size = bounds[part + 1] - bounds[part]
        room = np.ceil(size / np.ceil(size / largest))
        for seed in range(bounds[part], bounds[part + 1] if wanted[part] else 0):
            if taken[seed]:
                continue
            queue[0], taken[seed], done, end = seed, True, 0, 1
            while done < end < room:
                for other in neighbours[offsets[queue[done]] : offsets[queue[done] + 1]]:
                    if not taken[other] and end < room:
                        queue[end], taken[other], labels[other] = other, True, seed
                        end += 1
                done += 1
    return labels


def packed(graph: Graph, labels: np.ndarray, wanted: np.ndarray, largest: float) -> np.ndarray:
    """The pieces of the `wanted` nodes, merged until no two neighbours fit together. The densest link goes first."""
    labels = renumbered(labels)
    sizes = np.bincount(labels).astype(np.float64)
    pieces = contract(only_rows(graph, np.flatnonzero(wanted)), labels, len(sizes))[0]
    rows, columns = pieces.rows(), pieces.neighbours
    density = pieces.weights / (sizes[rows] * sizes[columns])
    order = np.argsort(-density, kind="stable")[: np.count_nonzero(density > 0)]
    return number_roots(_merge_while_room(rows[order], columns[order], sizes, largest))[labels]


@inline
def _root(groups: np.ndarray, node: int) -> int:
    while groups[node] != node:
        groups[node] = groups[groups[node]]
        node = groups[node]
    return node


@kernel
def _merge_while_room(rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray, largest: float) -> np.ndarray:
    groups = np.arange(len(sizes), dtype=np.uint32)
    for edge in range(len(rows)):
        one, other = _root(groups, rows[edge]), _root(groups, columns[edge])
        if one != other and sizes[one] + sizes[other] <= largest:
            groups[max(one, other)] = min(one, other)
            sizes[min(one, other)] = sizes[one] + sizes[other]
    return groups
