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

from fluidspark.jit import inline, kernel, prefetch

ADD, REMOVE = 0, 1
FAMILY_H, FAMILY_L = 0, 1
NOBODY = -1
OUTSIDE, MEMBER, SEED = 0.0, 1.0, 2.0  # a seed is never removed
STRENGTH, LINKS, ROLE, VERTEX = 0, 1, 2, 3
VOLUME, INTERNAL = 0, 1
ROUNDING = 2.0**-48


class GrowingSet(NamedTuple):
    leaf_of: np.ndarray  # each vertex's rank by strength
    leaves: np.ndarray  # by rank: STRENGTH, LINKS to the set, ROLE, VERTEX; one cache line serves an update
    # By node and move: the least d/k of the frontier, and the least -d/k of the members. Node 1 is the root,
    # and the second half are the leaves.
    ratios: np.ndarray
    totals: np.ndarray  # the members' VOLUME, and the INTERNAL part of it
    stack: np.ndarray


@kernel
def empty_set(strengths: np.ndarray, by_strength: np.ndarray) -> GrowingSet:
    width = 1
    while width < len(strengths):
        width *= 2
    leaf_of, leaves = np.empty(len(strengths), np.uint32), np.zeros((len(strengths), 4))
    for leaf in range(len(strengths)):
        vertex = by_strength[leaf]
        leaf_of[vertex] = leaf
        leaves[leaf, STRENGTH], leaves[leaf, VERTEX] = strengths[vertex], vertex
    return GrowingSet(
        leaf_of, leaves, np.full((2 * width, 2), np.inf), np.zeros(2), np.empty((64, 2), np.int64)
    )


@inline
def _store(ratios: np.ndarray, move: int, leaf: int, ratio: float) -> None:
    node = len(ratios) // 2 + leaf
    while node and ratios[node, move] != ratio:
        ratios[node, move] = ratio
        ratio = min(ratio, ratios[node ^ 1, move])
        node >>= 1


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
    for entry in range(offsets[vertex], offsets[vertex + 1]):
        leaf = np.int64(leaf_of[neighbours[entry]])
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
    for entry in range(offsets[vertex], offsets[vertex + 1]):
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


@kernel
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
    stack[0, 0], stack[0, 1], depth = 1, width, 1
    while depth:
        depth -= 1
        node, span = stack[depth, 0], stack[depth, 1]
        ratio = ratios[node, move]
        if ratio == np.inf:
            continue
        first = node * span - width
        weakest, strongest = leaves[first, STRENGTH], leaves[min(first + span, len(leaves)) - 1, STRENGTH]
        if _bound(family, ratio, weakest, strongest, volume, internal) > best:
            continue
        if weakest < strongest:
            better = 2 * node + (ratios[2 * node, move] != ratio)
            stack[depth, 0], stack[depth + 1, 0] = better ^ 1, better
            stack[depth, 1] = stack[depth + 1, 1] = span // 2
            depth += 2
            continue
        while node < width:
            node = 2 * node + (ratios[2 * node, move] != ratio)
        leaf = node - width
        value = sign * critical_t(family, sign, weakest, leaves[leaf, LINKS], volume, internal)
        if value < best or (value == best and leaf < best_leaf):
            best_leaf, best = leaf, value
    return (NOBODY if best_leaf == NOBODY else int(leaves[best_leaf, VERTEX])), sign * best
