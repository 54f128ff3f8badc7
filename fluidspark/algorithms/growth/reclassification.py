"""Stage 3: vertices move to the community they have most weight to, until none can.

Every move adds to the weight inside communities, so this ends without a cap. But the rule is label
propagation's, and has its fault: one community can flood a dense core. The paper leaves the order of moves
open, so after a flood we try orders in which small communities recruit first.
"""

import numpy as np

from fluidspark.algorithms.fluidc import modularity
from fluidspark.chance import shuffle
from fluidspark.graph import Graph
from fluidspark.jit import kernel

# A flood is a community with this share of the volume, and this many times the largest of stage 2.
_FLOOD_SHARE, _FLOOD_GROWTH = 0.25, 25
_CAUTIOUS_TRIES = 8


def reclassify(graph: Graph, strengths: np.ndarray, joined: np.ndarray) -> np.ndarray:
    order = np.arange(graph.vertices)
    labels, largest_before, largest = _settle(*graph, strengths, joined, order, np.inf, np.inf)
    if largest <= _FLOOD_GROWTH * largest_before:
        return labels
    flood = max(_FLOOD_SHARE * strengths.sum(), _FLOOD_GROWTH * largest_before)
    for attempt in range(_CAUTIOUS_TRIES if largest > flood else 0):
        shuffle(order, attempt)
        cautious, _, largest = _settle(*graph, strengths, joined, order, float(strengths.mean()), flood)
        if largest <= flood:
            # Some graphs do have a giant community.
            return max(labels, cautious, key=lambda candidate: modularity(graph, candidate))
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
    labels, queue = joined.copy(), np.empty(count, np.int64)
    queued, deferred = np.full(count, False), np.full(count, True)
    links, volumes = np.zeros(count), np.zeros(count)
    for vertex in range(count):
        volumes[labels[vertex]] += strengths[vertex]
    largest_before = volumes.max()
    while True:
        head = tail = 0
        for vertex in order:
            if deferred[vertex]:
                queue[tail], queued[vertex], deferred[vertex] = vertex, True, False
                tail += 1
        if tail == 0:
            return labels, largest_before, volumes.max()
        while head < tail:
            vertex = queue[head % count]
            head, queued[vertex] = head + 1, False
            row = neighbours[offsets[vertex] : offsets[vertex + 1]]
            for i in range(len(row)):
                links[labels[row[i]]] += 1.0 if weights is None else weights[offsets[vertex] + i]
            own = best = labels[vertex]
            most = links[own]
            for neighbour in row:
                label = labels[neighbour]
                if links[label] > most or (
                    links[label] == most and best != own and volumes[label] < volumes[best]
                ):
                    best, most = label, links[label]
                links[label] = 0.0
            deferred[vertex] = best != own and volumes[best] > allowed
            if best == own or deferred[vertex]:
                continue
            labels[vertex] = best
            volumes[own] -= strengths[vertex]
            volumes[best] += strengths[vertex]
            if volumes[best] > flood:
                return labels, largest_before, volumes[best]
            for neighbour in row:
                if not queued[neighbour] and labels[neighbour] != best:
                    queue[tail % count], queued[neighbour] = neighbour, True
                    tail += 1
        allowed *= 2
