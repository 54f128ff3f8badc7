"""The uniform growth process (Beiró, Busch, Grynberg and Alvarez-Hamelin, algorithm 2)."""

import numpy as np

from fluidspark.algorithms.growth.frontier import (
    ADD,
    FAMILY_H,
    LINKS,
    MEMBER,
    NOBODY,
    OUTSIDE,
    REMOVE,
    ROUNDING,
    SEED,
    GrowingSet,
    assign,
    best_move,
)
from fluidspark.core.jit import kernel


@kernel
def grow(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    chosen: GrowingSet,
    start: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grow the empty set `chosen` from `start` over a connected graph with whole weights.

    For each vertex, at its last insertion: the number of insertions before it, t times the graph's volume,
    and R, the share of its strength inside the set less the share outside.
    """
    vertices = len(strengths)
    inserted, scales, balances = np.zeros(vertices, np.int64), np.zeros(vertices), np.full(vertices, -1.0)
    assign(offsets, neighbours, weights, chosen, start, SEED)
    t, clock = 0.0, 0
    while True:
        vertex, critical = best_move(chosen, FAMILY_H, ADD, np.inf)
        if vertex == NOBODY:
            return inserted, scales, balances
        t, clock = max(t, critical), clock + 1
        links = chosen.leaves[chosen.leaf_of[vertex], LINKS]
        inserted[vertex], scales[vertex] = clock, t
        balances[vertex] = (2 * links - strengths[vertex]) / strengths[vertex]
        role = MEMBER
        while vertex != NOBODY:
            assign(offsets, neighbours, weights, chosen, vertex, role)
            vertex, role = best_move(chosen, FAMILY_H, REMOVE, t * (1 + ROUNDING))[0], OUTSIDE
