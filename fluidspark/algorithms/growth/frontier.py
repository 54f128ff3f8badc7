"""A set of vertices that finds its best next member, and its worst present one, without a scan.

Adding or removing a vertex of strength d, with weight k to the set, leaves the fitness unchanged at one
critical t. A vertex is worth adding if that is below the t in force, and worth removing if it is above.
The critical t is nearly proportional to d/k, and among vertices of one strength it depends on nothing else.
So the vertices are the leaves of a binary tree in order of strength, each node keeps the extreme d/k below
it, and a search opens only the nodes whose bound could win. Ties go to the lower strength, then the lower
vertex. Unlike buckets by degree, this also serves weighted graphs.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.jit import inline, kernel, prefetch

ADD, REMOVE = 0, 1
FAMILY_H, FAMILY_L = 0, 1
NOBODY = -1
OUTSIDE, MEMBER, SEED = 0.0, 1.0, 2.0  # a seed is never removed
STRENGTH, LINKS, ROLE, VERTEX = 0, 1, 2, 3
VOLUME, INTERNAL = 0, 1
ROUNDING = 2.0**-48
_ONE = np.uint64(1)  # unsigned indices need no test for wrapping around


class GrowingSet(NamedTuple):
    leaf_of: np.ndarray  # each vertex's rank by strength
    leaves: np.ndarray  # by rank: STRENGTH, LINKS to the set, ROLE, VERTEX; one cache line serves an update
    # By node and move: the least d/k of the frontier, and the least -d/k of the members. Node 1 is the root,
    # and the second half are the leaves.
    ratios: np.ndarray
    totals: np.ndarray  # the members' VOLUME, and the INTERNAL part of it
    stack: np.ndarray


def empty_set(strengths: np.ndarray) -> GrowingSet:
    count, by_strength = len(strengths), strengths.argsort(kind="stable")
    leaf_of, leaves = np.empty(count, np.uint32), np.zeros((count, 4))
    leaf_of[by_strength] = np.arange(count)
    leaves[:, STRENGTH], leaves[:, VERTEX] = strengths[by_strength], by_strength
    ratios = np.full((2 << (count - 1).bit_length(), 2), np.inf)
    return GrowingSet(leaf_of, leaves, ratios, np.zeros(2), np.empty((64, 2), np.uint64))


@inline
def _store(ratios: np.ndarray, move: int, leaf: int, ratio: float) -> None:
    node, column = np.uint64(len(ratios) // 2 + leaf), np.uint64(move)
    while node and ratios[node, column] != ratio:
        ratios[node, column] = ratio
        ratio = min(ratio, ratios[node ^ _ONE, column])
        node >>= _ONE


@kernel
def assign(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    chosen: GrowingSet,
    vertex: int,
    role: float,
) -> None:
    """Bring a vertex in as a MEMBER or SEED, or put it OUTSIDE."""
    leaf_of, leaves, ratios, totals, _ = chosen
    start, end = np.uint64(offsets[vertex]), np.uint64(offsets[vertex + 1])
    for entry in range(start, end):
        leaf = np.int64(leaf_of[neighbours[entry]])
        prefetch(offsets, neighbours[entry])
        prefetch(leaves, 4 * leaf)
        for level in range(3):
            prefetch(ratios, 2 * ((len(ratios) // 2 + leaf) >> level))
    leaf = np.int64(leaf_of[vertex])
    strength, links = leaves[leaf, STRENGTH], leaves[leaf, LINKS]
    sign = -1.0 if role == OUTSIDE else 1.0
    totals[VOLUME] += sign * strength
    totals[INTERNAL] += sign * 2 * links
    leaves[leaf, ROLE] = role
    _store(ratios, ADD, leaf, strength / links if role == OUTSIDE and links else np.inf)
    _store(ratios, REMOVE, leaf, -strength / links if role == MEMBER else np.inf)
    for entry in range(start, end):
        leaf = np.int64(leaf_of[neighbours[entry]])
        leaves[leaf, LINKS] += sign if weights is None else sign * weights[entry]
        if leaves[leaf, ROLE] != SEED:
            move, ratio = int(leaves[leaf, ROLE]), leaves[leaf, STRENGTH] / leaves[leaf, LINKS]
            _store(ratios, move, leaf, ratio if move == ADD else -ratio)


@kernel
def critical_t(
    family: int, sign: float, strength: float, links: float, volume: float, internal: float
) -> float:
    """The t at which adding (sign 1) or removing (-1) changes nothing; for H, times the graph's volume."""
    if links == 0:
        return np.inf
    if family == FAMILY_H:
        return strength * (volume + sign * strength / 2) / (2 * links)
    return math.log1p(sign * strength / volume) / math.log1p(sign * 2 * links / internal)


@inline
def _bound(family: int, ratio: float, weakest: float, strongest: float, volume: float, inner: float) -> float:
    """A lower bound on a node's critical t, which like its ratio is negated for removals."""
    sign = 1.0 if ratio > 0 else -1.0
    if family == FAMILY_H:
        bound = ratio * (volume + sign * weakest / 2) / 2
    elif sign < 0 and (strongest >= volume or inner == 0):
        bound = -np.inf
    else:
        bound = sign * ratio * inner * math.log1p(sign * strongest / volume) / (2 * strongest)
    return bound * (1 - sign * ROUNDING)


@kernel
def best_move(chosen: GrowingSet, family: int, move: int, t: float) -> tuple[int, float]:
    """The outsider with the lowest critical t below `t`, or the member with the highest above it, or NOBODY."""
    _, leaves, ratios, totals, stack = chosen
    width, volume, internal = len(ratios) // 2, totals[VOLUME], totals[INTERNAL]
    sign = 1.0 if move == ADD else -1.0
    best_leaf, best = NOBODY, sign * t
    column, last = np.uint64(move), np.uint64(len(leaves) - 1)
    stack[0, 0], stack[0, 1], depth = 1, width, 1
    while depth:
        depth -= 1
        node, span = stack[depth, 0], stack[depth, 1]
        ratio, first = ratios[node, column], node * span - np.uint64(width)
        if ratio == np.inf:
            continue
        weakest, strongest = leaves[first, STRENGTH], leaves[min(first + span - _ONE, last), STRENGTH]
        if _bound(family, ratio, weakest, strongest, volume, internal) > best:
            continue
        # Down to the leaf with this ratio. A sibling can beat it only by a difference in strength.
        while span > _ONE:
            left, span = node << _ONE, span >> _ONE
            node = left + np.uint64(ratios[left, column] != ratio)
            if weakest < strongest:
                stack[depth, 0], stack[depth, 1] = node ^ _ONE, span
                depth += ratios[node ^ _ONE, column] < np.inf
                first = node * span - np.uint64(width)
                weakest, strongest = leaves[first, STRENGTH], leaves[min(first + span - _ONE, last), STRENGTH]
        leaf = int(np.int64(node)) - width
        value = sign * critical_t(family, sign, weakest, leaves[leaf, LINKS], volume, internal)
        if value < best or (value == best and leaf < best_leaf):
            best_leaf, best = leaf, value
    return (NOBODY if best_leaf == NOBODY else int(leaves[best_leaf, VERTEX])), sign * best
