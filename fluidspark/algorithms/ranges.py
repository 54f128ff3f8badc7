"""A task's components, cut into ranges that threads share: a large component alone, small ones together."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from fluidspark.algorithms.base import UNLABELLED, Components, Detection, Trials, ignore_superstep
from fluidspark.algorithms.propagation import without_equal_weights
from fluidspark.core.arrays import least_by, rank_pairs
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.threads import THREADED_EDGES, in_threads
from fluidspark.options import Options

_RANGE_ENTRIES = 2**18  # enough to outweigh a range's calls from Python, and few enough to stay in the cache


@dataclass(frozen=True)
class Range:
    """Consecutive components of like size. A component's weights, if all equal, are 1 or None."""

    graph: Graph  # neighbours are numbered within their component
    bounds: np.ndarray
    numbers: np.ndarray
    fluids: np.ndarray | None
    initial: np.ndarray | None  # in each component 0, 1, 2... by falling size, or UNLABELLED
    watch: Callable[[int], None]

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.bounds)

    @property
    def edges(self) -> np.ndarray:
        return np.diff(self.graph.offsets[self.bounds]) // 2


def detect_in_ranges(
    detect: Callable[[Range, Options], Detection], components: Components, options: Options
) -> Detection:
    """`detect` gives labels, supersteps and `Trials`, which must not depend on where the ranges are cut."""
    labels = np.empty(components.graph.vertices, np.uint32)

    def run(span: tuple[int, int]) -> Detection:
        found = detect(_range_of(components, *span), options)
        own = labels[components.bounds[span[0]] : components.bounds[span[1]]]
        own[:], found.labels = found.labels, own
        return found

    parts = in_threads(run, pairwise(_cuts(components).tolist()))
    supersteps = zip_longest(*(part.history for part in parts), fillvalue=(0, 0.0))
    history = [(sum(moved for moved, _ in step), sum(time for _, time in step)) for step in supersteps]
    converged, unsettled = all(part.converged for part in parts), sum(part.unsettled for part in parts)
    found = Detection(labels, len(history), converged, unsettled, history)
    if trials := [part.trials for part in parts if isinstance(part.trials, Trials)]:
        columns = (None if each[0] is None else np.concatenate(each) for each in zip(*trials, strict=True))
        found.trials = Trials(*columns)  # type: ignore[arg-type]
    return found


def _cuts(components: Components) -> np.ndarray:
    entries = components.graph.offsets[components.bounds]
    # The graph's largest component stands alone whatever its size, to show its progress.
    alone = (np.diff(entries) >= 2 * THREADED_EDGES) | (components.numbers == 0)
    # Work arrays fit a range's largest component, which must not dwarf the others.
    scales = np.frexp(np.diff(components.bounds))[1] // 3
    apart = alone[:-1] | alone[1:] | (np.diff(entries[:-1] // _RANGE_ENTRIES) != 0) | (np.diff(scales) != 0)
    return np.flatnonzero(np.concatenate([[True], apart, [True]]))


def _range_of(components: Components, start: int, end: int) -> Range:
    first, last = components.bounds[start], components.bounds[end]
    bounds = components.bounds[start : end + 1] - first
    if end - start == 1:
        graph = without_equal_weights(components.graph_of(start))
    else:
        offsets, neighbours, weights = components.graph
        entries = slice(offsets[first], offsets[last])
        weights = None if weights is None else weights[entries].copy()
        graph = Graph(offsets[first : last + 1] - offsets[first], neighbours[entries].copy(), weights)
        _localise(*graph, bounds, first)
    return Range(
        graph,
        bounds,
        components.numbers[start:end],
        None if components.fluids is None else components.fluids[start:end],
        None if components.initial is None else _number_each_by_size(components.initial[first:last], bounds),
        ignore_superstep if start else components.watch,
    )


def _number_each_by_size(labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(labels >= 0)
    homes, _, codes = rank_pairs(np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))[known], labels[known])
    sizes = np.bincount(codes, minlength=len(homes))
    order = np.lexsort((least_by(codes, known, len(homes)), -sizes, homes))
    numbers = np.full(len(labels), UNLABELLED)
    numbers[known] = (np.argsort(order) - np.searchsorted(homes, homes))[codes]
    return numbers


@kernel
def _localise(
    offsets: np.ndarray, neighbours: np.ndarray, weights: np.ndarray | None, bounds: np.ndarray, first: int
) -> None:
    """Sums of 1 are exact, and a small component's scores lie too far apart to pass for a weighted tie."""
    for component in range(len(bounds) - 1):
        start, end, base = (
            offsets[bounds[component]],
            offsets[bounds[component + 1]],
            first + bounds[component],
        )
        equal = True
        for entry in range(np.uint64(start), np.uint64(end)):
            neighbours[entry] -= base
            if weights is not None:
                equal &= weights[entry] == weights[start] and weights[entry] > 0
        if weights is not None and equal:
            for entry in range(start, end):
                weights[entry] = 1.0
