"""Parts of a graph: chosen rows, the edges inside groups, connected pieces, and the graph of the groups.

Where a graph is one block of a larger one, its neighbours are slots, and row r is slot `first + r`.
"""

import numpy as np

from fluidspark.core.arrays import running_starts
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, kernel, prefetch, prefetch_ahead

_CACHED_LABELS = 2**21  # more do not stay in the processor's cache


def take_rows(graph: Graph, rows: np.ndarray | slice) -> Graph:
    """The given rows, in that order. Their neighbours keep their numbers."""
    if isinstance(rows, slice):
        return graph
    offsets = running_starts(graph.offsets[rows + 1] - graph.offsets[rows])
    weights = None if graph.weights is None else _copy_rows(graph.offsets, graph.weights, rows, offsets)
    return Graph(offsets, _copy_rows(graph.offsets, graph.neighbours, rows, offsets), weights)


def only_rows(graph: Graph, rows: np.ndarray) -> Graph:
    """The graph with all but these ascending rows emptied."""
    taken = take_rows(graph, rows)
    return taken._replace(offsets=np.repeat(taken.offsets, np.diff(rows, prepend=-1, append=graph.vertices)))


def inside_groups(graph: Graph, labels: np.ndarray, first: int = 0) -> Graph:
    """The graph without the edges between groups."""
    offsets, neighbours = np.zeros_like(graph.offsets), np.empty_like(graph.neighbours)
    weights = None if graph.weights is None else np.empty_like(graph.weights)
    _keep_inside(*graph, labels, first, offsets, neighbours, weights)
    return Graph(offsets, neighbours[: offsets[-1]], None if weights is None else weights[: offsets[-1]])


def positive_edges(graph: Graph) -> Graph:
    assert graph.weights is not None
    kept = graph.weights > 0
    return Graph(running_starts(kept)[graph.offsets], graph.neighbours[kept], graph.weights[kept])


def symmetric(graph: Graph) -> Graph:
    """From a weighted graph that has each edge in one of its rows."""
    offsets = running_starts(graph.degrees() + np.bincount(graph.neighbours, minlength=graph.vertices))
    result = Graph(offsets, np.empty(offsets[-1], np.uint32), np.empty(offsets[-1], np.float32))
    _fill_both_ways(*graph, offsets[:-1].copy(), result.neighbours, result.weights)
    return result


def internal_sums(graph: Graph, labels: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the number and the weight of its edges to its own group."""
    counts, sums = np.empty(graph.vertices, np.int64), np.empty(graph.vertices)
    _sum_inside(*graph, labels, first, counts, sums)
    return counts, sums


def piece_roots(graph: Graph, slots: int, first: int = 0) -> np.ndarray:
    """For each slot, the smallest slot of its connected piece."""
    parents = np.arange(slots, dtype=np.uint32)
    _join_rows(graph.offsets, graph.neighbours, first, parents)
    return parents


def forest_roots(nodes: int, src: np.ndarray, dst: np.ndarray) -> np.ndarray:
    """For each of the nodes, the smallest that the pairs connect it to."""
    parents = np.arange(nodes, dtype=np.uint32)
    join_pairs(src, dst, parents)
    return parents


def contract(graph: Graph, labels: np.ndarray, groups: int, first: int = 0) -> tuple[Graph, np.ndarray]:
    """The weighted graph of the groups 0..groups-1, and each group's internal weight (each edge twice)."""
    members, starts, _ = list_members(graph.offsets, labels[first : first + graph.vertices], groups)
    room = min(len(graph.neighbours), groups * groups) + 1
    neighbours = np.empty(room, np.uint32)
    weights = np.empty(room)
    internal = np.empty(groups)
    ends = contract_span(*graph, labels, members, starts, internal, 0, groups, neighbours, weights)
    offsets = np.append(0, ends)
    return Graph(offsets, neighbours[: offsets[-1]], weights[: offsets[-1]]), internal


@kernel
def _copy_rows(offsets: np.ndarray, values: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    copied = np.empty(targets[-1], values.dtype)
    for place in range(len(rows)):
        source, target = offsets[rows[place]], targets[place]
        for step in range(targets[place + 1] - target):
            copied[np.uint64(target + step)] = values[np.uint64(source + step)]
    return copied


@kernel
def _fill_both_ways(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    cursors: np.ndarray,
    both_neighbours: np.ndarray,
    both_weights: np.ndarray,
) -> None:
    for row in range(len(offsets) - 1):
        for entry in range(offsets[row], offsets[row + 1]):
            other = np.int64(neighbours[entry])
            for near, far in ((row, other), (other, row)):
                both_neighbours[cursors[near]] = far
                both_weights[cursors[near]] = weights[entry]
                cursors[near] += 1


@kernel
def _keep_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    first: int,
    kept_offsets: np.ndarray,
    kept_neighbours: np.ndarray,
    kept_weights: np.ndarray | None,
) -> None:
    kept = np.uint64(0)
    for row in range(len(offsets) - 1):
        own = labels[first + row]
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(labels, neighbours, entry)
            kept_neighbours[kept] = neighbours[entry]
            if weights is not None and kept_weights is not None:
                kept_weights[kept] = weights[entry]
            kept += np.uint64(labels[neighbours[entry]] == own)
        kept_offsets[row + 1] = kept


@kernel
def _sum_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    first: int,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(offsets) - 1):
        own, count, total = labels[first + row], 0, 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_ahead(labels, neighbours, entry)
            same = labels[neighbours[entry]] == own
            count += same
            if weights is not None:
                total += same * weights[entry]
        counts[row], sums[row] = count, count if weights is None else total


@inline
def join_pieces(parents: np.ndarray, a: np.uint32, b: np.uint32) -> None:
    """Rem's union with splicing. A parent is never larger than its child."""
    while parents[a] != parents[b]:
        if parents[a] < parents[b]:
            a, b = b, a
        above = parents[a]
        parents[a] = parents[b]
        if above == a:
            break
        a = above


@inline
def _flatten(parents: np.ndarray) -> None:
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


@kernel
def _join_rows(offsets: np.ndarray, neighbours: np.ndarray, first: int, parents: np.ndarray) -> None:
    # Two edges of each row join most of a piece; the full pass then seldom finds two different parents.
    for reach in (2, len(neighbours)):
        for row in range(len(offsets) - 1):
            for entry in range(
                np.uint64(offsets[row]), np.uint64(min(offsets[row + 1], offsets[row] + reach))
            ):
                prefetch_ahead(parents, neighbours, entry)
                join_pieces(parents, np.uint32(first + row), neighbours[entry])
        _flatten(parents)


@kernel
def join_pairs(src: np.ndarray, dst: np.ndarray, parents: np.ndarray) -> None:
    for pair in range(len(src)):
        join_pieces(parents, src[pair], dst[pair])
    _flatten(parents)


@kernel
def list_members(
    offsets: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes by label, where each label's begin, and the running sum of the labels' entries."""
    starts, loads = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    for node in range(len(labels)):
        starts[labels[node] + 1] += 1
        loads[labels[node] + 1] += offsets[node + 1] - offsets[node]
    for label in range(count):
        starts[label + 1] += starts[label]
        loads[label + 1] += loads[label]
    members, cursors = np.empty(len(labels), np.uint32), starts.copy()
    for node in range(len(labels)):
        members[cursors[labels[node]]] = node
        cursors[labels[node]] += 1
    return members, starts, loads


@kernel
def contract_span(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    internal: np.ndarray,
    low: int,
    high: int,
    group_neighbours: np.ndarray,
    group_weights: np.ndarray,
) -> np.ndarray:
    """Write the rows and the `internal` weights of the groups from `low` up to `high`, and give the rows' ends."""
    ends = np.empty(high - low, np.int64)
    tally = np.full(len(internal), np.nan)  # not 0, as weights may add up to that
    last = len(members) - 1
    end = np.uint64(0)
    for group in range(low, high):
        begin = end
        tally[group] = 0.0  # so that it is never listed
        for place in range(starts[group], starts[group + 1]):
            prefetch(offsets, members[min(place + 12, last)])
            soon = offsets[members[min(place + 6, last)]]
            prefetch(neighbours, soon)
            prefetch(neighbours, soon + 16)
            if weights is not None:
                prefetch(weights, soon)
            if len(labels) > _CACHED_LABELS:
                ahead = members[min(place + 2, last)]
                for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
                    prefetch(labels, neighbours[entry])
            row = members[place]
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                other = labels[neighbours[entry]]
                so_far = tally[other]
                group_neighbours[end] = other
                end += np.uint64(so_far != so_far)
                weight = 1.0 if weights is None else np.float64(weights[entry])
                tally[other] = weight + (so_far if so_far == so_far else 0.0)
        internal[group] = tally[group]
        tally[group] = np.nan
        for entry in range(begin, end):
            group_weights[entry] = tally[group_neighbours[entry]]
            tally[group_neighbours[entry]] = np.nan
        ends[group - low] = end
    return ends


@inline
def in_lane(label: np.uint32, lane: int, lanes: int) -> bool:
    """Near labels mostly share a lane, so that threads seldom write to the same line of memory."""
    return bool(
        (np.uint64(label >> 2) * np.uint64(0x9E3779B9) & np.uint64(2**32 - 1)) * np.uint64(lanes)
        >> np.uint64(32)
        == lane
    )


@kernel
def join_inside(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    roots: np.ndarray,
    inner: np.ndarray,
    lane: int,
    lanes: int,
) -> None:
    """Join the `roots` along the edges inside this lane's labels, and note each row's `inner` weight.

    Hubs come last, and most rows only hang on to what the hubs have joined. So rows are taken, and the `roots`
    numbered, from the last row to the first.
    """
    last = np.uint64(len(labels) - 1)
    for node in range(np.uint64(len(labels))):
        row = last - node
        own, total = labels[row], 0.0
        if not in_lane(own, lane, lanes):
            continue
        entries = range(np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)]))
        least, greatest = np.uint32(node), np.uint32(0)
        for entry in entries:
            prefetch(labels, neighbours[np.maximum(entry, np.uint64(32)) - np.uint64(32)])
            other = neighbours[entry]
            same = labels[other] == own
            total += same * (1.0 if weights is None else weights[entry])
            parent, counts = roots[last - other], np.uint32(same & (other > row))
            least = min(least, np.uint32(parent * counts + np.uint32(node) * (np.uint32(1) - counts)))
            greatest = max(greatest, np.uint32(parent * counts))
        inner[row], roots[node] = total, roots[least]
        if greatest > least:
            for entry in entries:
                other = neighbours[entry]
                if (labels[other] == own) & (other > row) & (roots[last - other] != roots[node]):
                    join_pieces(roots, np.uint32(node), np.uint32(last - other))


@kernel
def number_roots(roots: np.ndarray) -> np.ndarray:
    """As `renumbered`, in place, for a forest in which each parent comes before its children."""
    count = 0
    for node in range(len(roots)):
        if roots[node] == node:
            roots[node] = count
            count += 1
        else:
            roots[node] = roots[roots[node]]
    return roots
