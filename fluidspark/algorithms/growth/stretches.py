"""Stages 1 and 2, which cut the growth sequence into stretches.

`sequence` lists the vertices in order of last insertion, and `positions` is its inverse. A community's
label is the position at which its stretch of the sequence began.
"""

import heapq

import numpy as np

from fluidspark.core.jit import kernel, prefetch

_AHEAD = 16


@kernel
def cut_at_valleys(sequence: np.ndarray, balances: np.ndarray) -> np.ndarray:
    """Stage 1: a community starts where R falls, to no more than its last minimum."""
    labels = np.zeros(len(sequence), np.int64)
    label, last_minimum = 0, np.inf
    for position in range(1, len(sequence)):
        balance = balances[sequence[position]]
        if balance < balances[sequence[position - 1]]:
            if balance <= last_minimum:
                label, last_minimum = position, balance
            elif position + 1 < len(sequence) and balance < balances[sequence[position + 1]]:
                last_minimum = balance
        labels[sequence[position]] = label
    return labels


@kernel
def _weight_between(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    sequence: np.ndarray,
    positions: np.ndarray,
    entries_before: np.ndarray,
    one: tuple[int, int],
    other: tuple[int, int],
) -> float:
    """The weight between two stretches, counted from the one with fewer edges."""
    if entries_before[one[1]] - entries_before[one[0]] > entries_before[other[1]] - entries_before[other[0]]:
        one, other = other, one
    total = 0.0
    for vertex in sequence[one[0] : one[1]]:
        for entry in range(np.uint64(offsets[vertex]), np.uint64(offsets[vertex + 1])):
            position = positions[neighbours[entry]]
            total += ((other[0] <= position) & (position < other[1])) * (
                1.0 if weights is None else weights[entry]
            )
    return total


@kernel
def join_stretches(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    sequence: np.ndarray,
    positions: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray:
    """Stage 2: join consecutive stretches whose cut exceeds the internal degree of either.

    The largest excess goes first, then the earliest pair. Only cuts between consecutive stretches are kept.
    """
    count = len(sequence)
    entries_before = np.zeros(count + 1, np.int64)
    # By a stretch's first position. `ends` is 0 where none starts, and `cuts` is to the stretch before.
    ends, previous = np.zeros(count, np.int64), np.zeros(count, np.int64)
    internal, cuts = np.zeros(count), np.zeros(count)
    for position in range(count):
        vertex = sequence[position]
        entries_before[position + 1] = entries_before[position] + offsets[vertex + 1] - offsets[vertex]
        ends[labels[vertex]] = position + 1
    arrays = (sequence, positions, entries_before)
    heap = [(0.0, 0)]
    for first in range(count):
        coming = offsets[sequence[min(first + _AHEAD, count - 1)]]
        prefetch(neighbours, coming)
        prefetch(neighbours, coming + 16)
        if ends[first]:
            stretch = (first, ends[first])
            internal[first] = _weight_between(offsets, neighbours, weights, *arrays, stretch, stretch)
            if first:
                left = previous[first] = labels[sequence[first - 1]]
                cuts[first] = _weight_between(offsets, neighbours, weights, *arrays, (left, first), stretch)
                heapq.heappush(heap, (min(internal[left], internal[first]) - cuts[first], first))
    while heap[0][0] < 0:
        shortfall, right = heapq.heappop(heap)
        left, after = previous[right], ends[right]
        if not after or shortfall != min(internal[left], internal[right]) - cuts[right]:
            continue  # an earlier join has outdated this entry
        internal[left] += internal[right] + 2 * cuts[right]
        ends[left], ends[right] = after, 0
        if left:
            before = (previous[left], left)
            cuts[left] += _weight_between(offsets, neighbours, weights, *arrays, before, (right, after))
            heapq.heappush(heap, (min(internal[previous[left]], internal[left]) - cuts[left], left))
        if after < count:
            previous[after], beyond = left, (after, ends[after])
            cuts[after] += _weight_between(offsets, neighbours, weights, *arrays, (left, right), beyond)
            heapq.heappush(heap, (min(internal[left], internal[after]) - cuts[after], after))
    joined, label = np.empty(count, np.int64), 0
    for position in range(count):
        label = position if ends[position] else label
        joined[sequence[position]] = label
    return joined
