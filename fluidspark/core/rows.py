"""Kernels that write one graph's rows from another's: picked, reweighted, thinned or added up."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fluidspark.core.arrays import running_starts
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel, prefetch, prefetch_ahead
from fluidspark.core.subgraphs import contract_span, list_members
from fluidspark.core.threads import in_spans, in_threads


def build_rows(loads: np.ndarray, weighted: bool, fill: Callable[..., np.ndarray]) -> Graph:
    """`fill(low, high, neighbours, weights)` writes the rows of a span of groups, and returns their ends."""

    def build(low: int, high: int) -> list:
        room = int(loads[high] - loads[low]) + 1  # pages that are never written take no memory
        rows = [np.empty(room, np.uint32), np.empty(room, np.float32) if weighted else None]
        return [fill(low, high, *rows), *rows]

    spans = in_spans(build, loads)
    if len(spans) == 1:
        ends, *rows = spans[0]
        return Graph(np.append(0, ends), *(None if each is None else each[: ends[-1]] for each in rows))  # type: ignore[arg-type]
    starts = running_starts(np.array([ends[-1] for ends, _, _ in spans], np.int64))
    offsets = np.concatenate(
        [starts[:1], *(span[0] + start for span, start in zip(spans, starts, strict=False))]
    )
    columns = [np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.float32) if weighted else None]

    def copy(place: int) -> None:
        span = spans[place]
        for column, values in zip(columns, span[1:], strict=True):
            if column is not None:
                column[starts[place] : starts[place + 1]] = values[: span[0][-1]]
        span.clear()

    in_threads(copy, range(len(spans)))
    return Graph(offsets, *columns)  # type: ignore[arg-type]


def contracted_rows(graph: Graph, labels: np.ndarray, groups: int) -> Graph:
    """As `contract`, in threads and with float32 weights."""
    members, starts, loads = list_members(graph.offsets, labels, groups)
    return build_rows(loads, True, partial(contract_span, *graph, labels, members, starts, np.empty(groups)))


@kernel
def weigh_by_ends(
    offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each weight over the root of its ends' strengths, which ignore signs; and each row's sum of the results."""
    factors, sums = np.empty(len(offsets) - 1), np.empty(len(offsets) - 1)
    for row in range(len(factors)):
        strength = np.float64(offsets[row + 1] - offsets[row]) if weights is None else 0.0
        if weights is not None:
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                strength += abs(weights[entry])
        factors[row] = np.sqrt(1 / strength) if strength > 0 else 0.0
    weighed = np.empty(len(neighbours), np.float32)
    for row in range(len(factors)):
        factor, total = factors[row], 0.0
        for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            weight = np.float32(
                factor * factors[neighbours[entry]] * (1.0 if weights is None else weights[entry])
            )
            weighed[entry] = weight
            total += np.float64(weight)
        sums[row] = total
    return weighed, sums


@kernel
def group_rows(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    places: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
    base: int,
    kept_neighbours: np.ndarray,
    kept_weights: np.ndarray | None,
) -> np.ndarray:
    """Write the `members`' edges inside their groups, and give the rows' ends. A neighbour is its place less `base`."""
    ends, last, end = np.empty(starts[-1] - starts[0], np.int64), len(members) - 1, np.uint64(0)
    for group in range(len(starts) - 1):
        low, high = starts[group], starts[group + 1]
        for place in range(low, high):
            prefetch(offsets, members[min(place + 12, last)])
            prefetch(neighbours, offsets[members[min(place + 6, last)]])
            prefetch(neighbours, offsets[members[min(place + 6, last)]] + 16)
            row = members[place]
            for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
                other = places[neighbours[entry]]
                kept_neighbours[end] = other - base
                if weights is not None and kept_weights is not None:
                    kept_weights[end] = weights[entry]
                end += np.uint64((other >= low) & (other < high))
            ends[place - starts[0]] = end
    return ends


@kernel
def strongest_edges(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    first: int,
    strengths: np.ndarray,
    limits: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges that are left to each row, up to its limit. `strengths` are the slots'."""
    kept_offsets = np.zeros(len(offsets), np.int64)
    kept_neighbours = np.empty(len(neighbours), np.uint32)
    kept_weights = np.empty(len(neighbours), np.float32)
    end = 0
    for row, limit in enumerate(limits):
        start = end
        own = (strengths[first + row], first + row)
        for entry in range(offsets[row], offsets[row + 1] if limit else 0):
            slot = np.int64(neighbours[entry])
            if own < (strengths[slot], slot):
                kept_neighbours[end] = slot
                kept_weights[end] = 1.0 if weights is None else weights[entry]
                end += 1
        if end - start > limit:
            densities = np.empty(end - start)
            for entry in range(start, end):
                densities[entry - start] = abs(kept_weights[entry]) / (
                    strengths[kept_neighbours[entry]] + 1e-300
                )
            least = np.sort(densities)[-limit]
            ties = limit - (densities > least).sum()
            end = start
            for place, density in enumerate(densities):
                ties -= density == least
                if density > least or (density == least and ties >= 0):
                    kept_neighbours[end] = kept_neighbours[start + place]
                    kept_weights[end] = kept_weights[start + place]
                    end += 1
        kept_offsets[row + 1] = end
    return kept_offsets, kept_neighbours[:end], kept_weights[:end]


@kernel
def sum_rows(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    rows: int,
    slots: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add each given row to the row that `targets` names. Passing the entries by slot leaves each row ascending."""
    ends = np.zeros(slots + 1, np.int64)
    for slot in neighbours:
        ends[slot + 1] += 1
    ends = np.cumsum(ends)
    sources = np.empty(len(neighbours), np.uint32)
    amounts = np.empty(len(neighbours))
    for given in range(len(targets)):
        for entry in range(offsets[given], offsets[given + 1]):
            prefetch_ahead(ends, neighbours, entry)
            place = ends[neighbours[entry]]
            ends[neighbours[entry]] = place + 1
            sources[place] = targets[given]
            amounts[place] = weights[entry]

    tally = np.zeros(rows)
    last_slots = np.full(rows, -1)
    starts = np.zeros(rows + 1, np.int64)
    start = kept = 0
    for slot in range(slots):  # merge the repeats in place
        first = kept
        for place in range(start, ends[slot]):
            row = sources[place]
            tally[row] += amounts[place]
            sources[kept] = row
            kept += last_slots[row] != slot
            last_slots[row] = slot
        for place in range(first, kept):
            row = sources[place]
            amounts[place] = tally[row]
            tally[row] = 0
            starts[row + 1] += 1
        start = ends[slot]
        ends[slot] = kept

    starts = np.cumsum(starts)
    cursors = starts.copy()
    summed_neighbours = np.empty(kept, np.uint32)
    summed_weights = np.empty(kept, np.float32)
    for slot in range(slots):
        for place in range(ends[slot - 1] if slot else 0, ends[slot]):
            entry = cursors[sources[place]]
            cursors[sources[place]] = entry + 1
            summed_neighbours[entry] = slot
            summed_weights[entry] = amounts[place]
    return starts, summed_neighbours, summed_weights
