"""Stage 3: vertices move to the community they have most weight to, until none can.

Every move adds to the weight inside communities, so this ends without a cap. But the rule is label
propagation's, and has its fault: one community can flood a dense core. The paper leaves the order of moves
open, so after a flood we try orders in which small communities recruit first.
"""

import numpy as np

from fluidspark.algorithms.scores import summary_of
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel, prefetch
from fluidspark.core.random import shuffle

# A flood is a community with this share of the volume, and this many times the largest of stage 2.
_FLOOD_SHARE, _FLOOD_GROWTH = 0.25, 25
_CAUTIOUS_TRIES = 8
_AHEAD = np.uint64(4)


def reclassify(graph: Graph, strengths: np.ndarray, sequence: np.ndarray, joined: np.ndarray) -> np.ndarray:
    order = sequence.copy()
    labels, largest_before, largest = _settle(*graph, strengths, joined, order, np.inf, np.inf)
    if largest <= _FLOOD_GROWTH * largest_before:
        return labels
    flood = max(_FLOOD_SHARE * strengths.sum(), _FLOOD_GROWTH * largest_before)
    for attempt in range(_CAUTIOUS_TRIES if largest > flood else 0):
        shuffle(order, attempt)
        cautious, _, largest = _settle(*graph, strengths, joined, order, float(strengths.mean()), flood)
        if largest <= flood:
            # Some graphs do have a giant community. Modularity would rather cut it up, even at random.
            return min(labels, cautious, key=lambda each: summary_of(graph, each).length(graph.edges).item())
    return labels


@kernel
def _settle(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    joined: np.ndarray,
    order: np.ndarray,
    allowed: float,
    flood: float,
) -> tuple[np.ndarray, float, float]:
    """The labels, and the largest volume before and after. Gives up as soon as a volume passes `flood`.

    A community above the volume `allowed` recruits only when no smaller one can; `allowed` then doubles.
    """
    count = len(joined)
    ring = 1
    while ring <= count:
        ring *= 2
    labels, queue, last = joined.astype(np.uint32), np.empty(ring, np.uint32), np.uint64(ring - 1)
    queued, links, volumes = np.zeros(count, np.bool_), np.zeros(count), np.zeros(count)
    wanted = np.zeros(count)  # the volume that must be allowed before a vertex gets another look
    for vertex in range(count):
        volumes[labels[vertex]] += strengths[vertex]
    largest_before = volumes.max()
    while wanted.min() < np.inf:
        head = tail = np.uint64(0)
        for vertex in order:
            queue[tail], queued[vertex] = vertex, wanted[vertex] <= allowed
            tail += np.uint64(queued[vertex])
        while head < tail:
            mover = queue[head & last]
            head, queued[mover], wanted[mover] = head + np.uint64(1), False, np.inf
            start, end = np.uint64(offsets[mover]), np.uint64(offsets[mover + 1])
            prefetch(offsets, queue[(head + _AHEAD + _AHEAD) & last])
            coming = queue[(head + _AHEAD) & last] if head + _AHEAD < tail else mover
            prefetch(neighbours, offsets[coming])
            prefetch(neighbours, offsets[coming] + 16)
            own, most = labels[mover], 0.0
            for entry in range(start, end):
                label = labels[neighbours[entry]]
                links[label] += 1.0 if weights is None else weights[entry]
                most = max(most, links[label])
            best, smallest = own, 0.0 if links[own] == most else np.inf
            for entry in range(start, end):
                label = labels[neighbours[entry]]
                if smallest and links[label] == most and volumes[label] < smallest:
                    best, smallest = label, volumes[label]
                links[label] = 0.0
            if best == own:
                continue
            if smallest > allowed:
                wanted[mover] = smallest
                continue
            labels[mover] = best
            volumes[own] -= strengths[mover]
            volumes[best] += strengths[mover]
            if volumes[best] > flood:
                return labels.astype(np.int64), largest_before, volumes[best]
            for entry in range(start, end):
                neighbour = neighbours[entry]
                woken = (not queued[neighbour]) & (labels[neighbour] != best)
                queue[tail & last] = neighbour
                queued[neighbour] |= woken
                tail += np.uint64(woken)
        allowed *= 2
    return labels.astype(np.int64), largest_before, volumes.max()
