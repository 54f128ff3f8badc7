"""Random simple graphs with given degrees, in one pass that always ends.

Pairing all stubs at random and rewiring the repeats stalls where a hub must reach most of its community.
Here the vertices take turns, largest degree first, and each draws distinct partners from the stubs still
free. Stubs left over are spliced into edges already made. What is left after that is dropped, so a degree
can fall short but is never exceeded.
"""

import numpy as np

from fluidspark.core.arrays import running_starts
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw

_TRIES_PER_STUB = 64
_SPLICE_ROUNDS = 12
_DONE = -2


def wire(
    degrees: np.ndarray, bounds: np.ndarray, sides: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Edges within each run of vertices `bounds[i]:bounds[i + 1]`, and only between different `sides`."""
    runs = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    order = np.argsort(runs * (degrees.max() + 1) - degrees, kind="stable")
    stubs = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees)
    # What a draw looks up about a vertex shares a cache line: its free stubs, its last partner, its side.
    state = np.column_stack([degrees, np.full(len(degrees), -1), sides]).astype(np.int32)
    src, dst = np.empty((2, len(stubs) // 2), np.int64)
    stub_bounds = running_starts(degrees)[bounds]
    edge_bounds = np.zeros(len(bounds), np.int64)
    _take_turns(order, bounds, stubs, stub_bounds, state, int(rng.integers(2**62)), src, dst, edge_bounds)
    made = edge_bounds[-1]
    free = np.repeat(np.arange(len(degrees)), state[:, 0])
    made = _splice(free, runs, sides, src, dst, edge_bounds, rng) if made and len(free) else made
    return src[:made], dst[:made]


def _splice(
    free: np.ndarray,
    runs: np.ndarray,
    sides: np.ndarray,
    src: np.ndarray,
    dst: np.ndarray,
    edge_bounds: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Turn edges a-b into u-a and v-b, for free stubs u and v of their run. Returns the number of edges."""

    def keys(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other) * len(runs) + np.maximum(one, other)

    def once(values: np.ndarray) -> np.ndarray:
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        return counts[inverse].reshape(values.shape) == 1

    made = edge_bounds[-1]
    short = np.bincount(free, minlength=len(runs)) > 0
    near = np.flatnonzero(short[src[:made]] | short[dst[:made]])
    taken = np.sort(np.append(keys(src[near], dst[near]), len(runs) ** 2))
    free = free[np.diff(edge_bounds)[runs[free]] > 0]
    for _ in range(_SPLICE_ROUNDS):
        free = free[np.argsort(runs[free] + rng.random(len(free)) / 2)]
        first = np.flatnonzero(runs[free[:-1]] == runs[free[1:]])
        first = first[(first - np.searchsorted(runs[free], runs[free[first]])) % 2 == 0]
        u, v = free[first], free[first + 1]
        edge = rng.integers(edge_bounds[runs[u]], edge_bounds[runs[u] + 1])
        a, b = src[edge], dst[edge]
        new = np.stack([keys(u, a), keys(v, b)])
        fresh = (taken[np.searchsorted(taken, new)] != new) & once(new)
        good = fresh.all(axis=0) & once(edge) & (sides[u] != sides[a]) & (sides[v] != sides[b])
        count = np.count_nonzero(good)
        if count < len(first) // 100:  # these are hubs that ask more than their community has
            break
        dst[edge[good]] = u[good]
        src[made : made + count], dst[made : made + count] = v[good], b[good]
        made += count
        taken = np.sort(np.append(taken, new[:, good]), kind="stable")
        free = np.delete(free, np.append(first[good], first[good] + 1))
    return int(made)


@kernel
def _take_turns(
    order: np.ndarray,
    bounds: np.ndarray,
    stubs: np.ndarray,
    stub_bounds: np.ndarray,
    state: np.ndarray,
    key: int,
    src: np.ndarray,
    dst: np.ndarray,
    edge_bounds: np.ndarray,
) -> None:
    made = draws = 0
    for run in range(len(bounds) - 1):
        end = stub_bounds[run + 1]
        for turn in range(bounds[run], bounds[run + 1]):
            vertex = order[turn]
            wanted, side = np.int64(state[vertex, 0]), state[vertex, 2]
            state[vertex, 1] = _DONE
            untried = stub_bounds[run]  # the stubs before this one were refused in this turn
            last_try = untried + _TRIES_PER_STUB * (wanted + 4)
            while wanted > 0 and untried < min(end, last_try):
                draws += 1
                place = untried + draw(key, draws) % (end - untried)
                other = stubs[place]
                if state[other, 1] != _DONE:
                    if state[other, 1] == vertex or state[other, 2] == side:
                        stubs[place], stubs[untried] = stubs[untried], other
                        untried += 1
                        continue
                    src[made], dst[made] = vertex, other
                    made += 1
                    wanted -= 1
                    state[other, 0] -= 1
                    state[other, 1] = vertex
                end -= 1
                stubs[place] = stubs[end]
            state[vertex, 0] = wanted
        edge_bounds[run + 1] = made
