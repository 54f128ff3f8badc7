"""Natural communities: sets that no single addition or removal makes fitter (Lancichinetti et al. 2009).

The fitness is L_t or H_t of Beiró et al., whose algorithm 1 this follows. It leaves the choice of vertex open;
after the first few we take the one with the lowest critical t, as the uniform growth process does.
"""

from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.algorithms.growth.frontier import (
    ADD,
    FAMILY_H,
    FAMILY_L,
    INTERNAL,
    LINKS,
    MEMBER,
    NOBODY,
    OUTSIDE,
    REMOVE,
    ROLE,
    ROUNDING,
    SEED,
    STRENGTH,
    VOLUME,
    GrowingSet,
    assign,
    best_move,
    critical_t,
    empty_set,
)
from fluidspark.algorithms.growth.units import with_whole_weights
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.growth import FitnessOptions

MAX_VERTICES = 1_000_000
# A cover can be quadratic in size. It may read each edge this many times, and this many edges besides.
_READS_PER_ENTRY, _FREE_READS = 100, 100_000_000
_CANDIDATES = 64  # of its neighbours, at most
_HUB = 50  # times the strength of the seed
_COMPANIONS = 4  # a lone seed's first additions, which are chosen with more care


class Grown(NamedTuple):
    members: np.ndarray
    strengths: np.ndarray  # the share of each member's weight that stays in the community
    consulted: np.ndarray  # the vertices whose edges the result depends on
    frontier: np.ndarray  # outsiders with a link to it, the most attached first


def grow_around(
    graph: Graph, strengths: np.ndarray, volume: float, seeds: np.ndarray, options: FitnessOptions
) -> Grown:
    """The natural community of `seeds`. Weights are whole, and `volume` is that of the whole graph."""
    chosen, consulted = empty_set(strengths), np.zeros(len(strengths), bool)
    _grow(*graph, chosen, seeds, *_family_and_t(options, volume), consulted)
    state = chosen.leaves[chosen.leaf_of]
    shares = np.divide(state[:, LINKS], strengths, out=np.ones(len(strengths)), where=strengths > 0)
    inside = state[:, ROLE] != OUTSIDE
    frontier = np.flatnonzero(~inside & (state[:, LINKS] > 0))
    frontier = frontier[np.argsort(-shares[frontier], kind="stable")]
    return Grown(np.flatnonzero(inside), shares[inside], np.flatnonzero(consulted), frontier)


def _family_and_t(options: FitnessOptions, volume: float) -> tuple[int, float]:
    return (
        (FAMILY_L, float(options.fitness_scale))
        if options.fitness == "L"
        else (FAMILY_H, options.fitness_scale * volume)
    )


def detect(component: Component, options: Options) -> Detection:
    graph, strengths, volume = with_whole_weights(component.graph, component.graph_weight)
    chosen = empty_set(strengths)
    budget = _FREE_READS + _READS_PER_ENTRY * len(graph.neighbours)
    labels, members, communities, shares = _cover(*graph, chosen, *_family_and_t(options, volume), budget)
    if labels.min() == NOBODY:
        raise InputError(
            f"at -t {options.fitness_scale:g} the natural communities of a component of {graph.vertices:,} "
            "vertices overlap too much to list: give a lower -t, or use -a multifluid"
        )
    return Detection(labels, memberships=(members, communities, shares))


def check(vertices: int, edges: int, options: Options) -> None:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"natural takes components of up to {MAX_VERTICES:,} vertices, and one has {vertices:,}: "
            "use -a multifluid, or `fluidspark around` for single communities"
        )


@kernel
def _companion(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    chosen: GrowingSet,
    seed: int,
    family: int,
    t: float,
    consulted: np.ndarray,
    path: list[int],
) -> int:
    """The seed's neighbour that keeps the largest share of its weight within the set and its frontier.

    By fitness alone the first steps would go to the neighbours of least degree, which often lie in another
    community and lead the whole growth there.
    """
    leaf_of, leaves, _, totals, _ = chosen
    best, most, degree = NOBODY, 0.0, offsets[seed + 1] - offsets[seed]
    for entry in range(offsets[seed], offsets[seed + 1], 1 + degree // _CANDIDATES):
        candidate = int(np.int64(neighbours[entry]))
        strength, near = leaves[leaf_of[candidate], STRENGTH], leaves[leaf_of[candidate], LINKS]
        # A hub's row is not to be read for each of its neighbours.
        if leaves[leaf_of[candidate], ROLE] != OUTSIDE or strength > _HUB * totals[VOLUME]:
            continue
        if critical_t(family, 1.0, strength, near, totals[VOLUME], totals[INTERNAL]) >= t:
            continue
        if not consulted[candidate]:
            consulted[candidate] = True
            path.append(candidate)
        for further in range(offsets[candidate], offsets[candidate + 1]):
            if leaves[leaf_of[neighbours[further]], LINKS] > 0:
                near += 1.0 if weights is None else weights[further]
        if near / strength > most:
            best, most = candidate, near / strength
    return best


@kernel
def _grow(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    chosen: GrowingSet,
    seeds: np.ndarray,
    family: int,
    t: float,
    consulted: np.ndarray,
) -> list[int]:
    """Grow the empty set `chosen`. Marks in `consulted`, and returns, the vertices whose edges were read."""
    path = [int(seed) for seed in seeds]
    for seed in seeds:
        consulted[seed] = True
        assign(offsets, neighbours, weights, chosen, seed, SEED)
    companions = _COMPANIONS if len(seeds) == 1 else 0
    while True:
        vertex, below = NOBODY, t * (1 - ROUNDING)
        if companions:
            vertex = _companion(
                offsets, neighbours, weights, chosen, seeds[0], family, below, consulted, path
            )
            companions = 0 if vertex == NOBODY else companions - 1
        if vertex == NOBODY:
            vertex = best_move(chosen, family, ADD, below)[0]
        if vertex == NOBODY:
            return path
        if not consulted[vertex]:
            consulted[vertex] = True
            path.append(vertex)
        role = MEMBER
        while vertex != NOBODY:
            assign(offsets, neighbours, weights, chosen, vertex, role)
            vertex, role = best_move(chosen, family, REMOVE, t * (1 + ROUNDING))[0], OUTSIDE


@kernel
def _cover(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    chosen: GrowingSet,
    family: int,
    t: float,
    budget: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Grow a community around each vertex that has none yet, or stop short when `budget` edges are read.

    Returns each vertex's strongest community, the smaller of equals, and the rows (vertex, community,
    strength) of those that are some vertex's strongest. A community is named by its seed.
    """
    count = len(offsets) - 1
    labels, strongest, volumes = np.full(count, NOBODY), np.full(count, -1.0), np.zeros(count)
    consulted = np.zeros(count, np.bool_)
    rows = [(0, 0, 0.0)][:0]
    for seed in range(count):
        if labels[seed] != NOBODY or budget < 0:
            continue
        path = _grow(offsets, neighbours, weights, chosen, np.full(1, seed), family, t, consulted)
        volumes[seed], first = chosen.totals[VOLUME], len(rows)
        for vertex in path:
            consulted[vertex], state = False, chosen.leaves[chosen.leaf_of[vertex]]
            budget -= offsets[vertex + 1] - offsets[vertex]
            if state[ROLE] != OUTSIDE:
                share = state[LINKS] / state[STRENGTH] if state[STRENGTH] else 1.0
                rows.append((vertex, seed, share))
                if share > strongest[vertex] or (
                    share == strongest[vertex] and volumes[seed] < volumes[labels[vertex]]
                ):
                    labels[vertex], strongest[vertex] = seed, share
        for row in range(first, len(rows)):
            assign(offsets, neighbours, weights, chosen, rows[row][0], OUTSIDE)
    used = np.zeros(count, np.bool_)
    for label in labels:
        used[label] = True
    members, communities, shares = (
        np.empty(len(rows), np.int64),
        np.empty(len(rows), np.int64),
        np.empty(len(rows)),
    )
    kept = 0
    for member, community, share in rows:
        members[kept], communities[kept], shares[kept] = member, community, share
        kept += used[community]
    return labels, members[:kept], communities[:kept], shares[:kept]


NATURAL = Algorithm(detect, options=("fitness", "t", "weight"), check=check)
