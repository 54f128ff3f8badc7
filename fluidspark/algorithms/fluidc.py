"""Fluid Communities (Parés et al. 2017) on each component, and the search for k by modularity."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count

import numpy as np

from fluidspark.algorithms.base import BETTER, Algorithm, Detection, Trials
from fluidspark.algorithms.propagation import label_type
from fluidspark.algorithms.ranges import Range, detect_in_ranges
from fluidspark.algorithms.scores import modularities
from fluidspark.algorithms.small_components import Runs, detection_of, propagate_each
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw
from fluidspark.errors import InputError
from fluidspark.options import Options

_TINY_EDGES = 2_000  # here one unlucky seed can spoil the result, and a run takes no time
_TINY_RESTARTS = 4
_ROUND = 8  # values of k in each of the short search's three rounds
_SHORT_SEARCH_FROM = (3 * _ROUND + 1) ** 2  # with fewer vertices it would be no shorter than the full one


@kernel
def attempt_key(seed: int, fluids: int, attempt: int) -> int:
    return draw(draw(seed, fluids), attempt)


def candidates(vertices: int, full: bool, scores: dict[int, float]) -> Iterator[int]:
    """The values of k to try. The caller enters each one's modularity in `scores` before it asks for the next."""
    limit = math.isqrt(vertices)
    if full or vertices < _SHORT_SEARCH_FROM:
        yield from range(1, limit + 1)
        return
    low, high = 2, limit
    for _ in range(3):
        untried = [k for k in range(low, high + 1) if k not in scores]
        if len(untried) > _ROUND:
            grid = np.geomspace(low, high, _ROUND + 2)[1:-1] if scores else np.geomspace(low, high, _ROUND)
            untried = sorted({min(untried, key=lambda k, aim=aim: abs(k - aim)) for aim in grid})  # type: ignore[misc]
        yield from untried
        # Modularity is noisy in k, so the next round spans two tried values each way, not one.
        tried = sorted(scores)
        best = tried.index(max(tried, key=lambda k: round(scores[k] / BETTER)))
        reach = 1 if len(tried) <= _ROUND else 2
        low, high = tried[best - reach] if best >= reach else 2, tried[min(best + reach, len(tried) - 1)]


def _detect(components: Range, options: Options) -> Detection:
    """All the components try their first k together, then their second, and so on."""
    fixed, searching, restarts = _plan(components, options)
    sizes, full = components.sizes, options.k_search == "full"
    limits = np.sqrt(sizes).astype(np.int64) * searching
    short = np.flatnonzero(searching & (sizes >= _SHORT_SEARCH_FROM) & (not full)).tolist()
    seen: dict[int, dict[int, float]] = {index: {} for index in short}
    searches = {index: candidates(int(sizes[index]), full, seen[index]) for index in short}
    best, tried = _Best(components), []
    for turn in count(1):
        fluids = np.where(turn <= limits, turn, fixed * (turn == 1))  # 0 where there is none left to try
        fluids[short] = [next(search, 0) for search in searches.values()]
        if not fluids.any():
            break
        scores = np.where(fluids == 1, 0.0, -np.inf)
        best.offer(fluids, scores)
        for attempt in range(restarts[fluids > 1].max(initial=0)):
            active = (fluids > 1) & (attempt < restarts)
            labels, runs = _attempt(components, fluids * active, attempt, options)
            scored = active & (searching | (restarts > 1))
            values = np.where(active, 0.0, -np.inf)
            if scored.any():
                values += modularities(
                    *components.graph, labels, components.bounds, fluids * scored, options.directed
                )
            best.offer(fluids, values, labels, runs)
            scores = np.maximum(scores, values)
        for index in short:
            if fluids[index]:
                seen[index][int(fluids[index])] = float(scores[index])
        rows = np.flatnonzero(searching & (fluids > 0))
        tried.append((rows, fluids[rows], scores[rows]))
    found = detection_of(components, best.labels, best.runs, options.tolerance)
    if searching.any():
        rows, fluids, scores = map(np.concatenate, zip(*tried, strict=True))
        order = np.lexsort((fluids, rows))
        rows, fluids, scores = rows[order], fluids[order], scores[order]
        found.trials = Trials(
            components.numbers[rows], fluids, fluids, scores, None, fluids == best.fluids[rows]
        )
    return found


def _plan(components: Range, options: Options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each component: its k or 0, whether it searches for one, and its runs for each k."""
    inherited = np.zeros_like(components.sizes)
    if components.initial is not None:
        inherited = np.maximum.reduceat(components.initial, components.bounds[:-1]) + 1
    divisible = components.sizes >= (4 if options.k == "auto" else 2)
    searching = divisible & (inherited == 0) & (options.k == "auto")
    tiny = (components.edges <= _TINY_EDGES) & ~searching & (inherited == 0)
    restarts = np.where(tiny, options.restarts or _TINY_RESTARTS, options.restarts or 1)
    fluids = inherited if components.fluids is None else components.fluids
    if options.fixed and components.initial is not None:  # every label stays, and no seed displaces one
        spare = np.add.reduceat(components.initial < 0, components.bounds[:-1], dtype=np.int64)
        fluids, divisible = np.clip(fluids, inherited, inherited + spare), divisible | (inherited > 1)
    return fluids * divisible, searching, restarts


def _attempt(
    components: Range, fluids: np.ndarray, attempt: int, options: Options
) -> tuple[np.ndarray, Runs]:
    none = int(fluids.max())
    labels: np.ndarray = np.full(components.graph.vertices, none, label_type(none + 1))
    if components.initial is not None:
        kept = (components.initial >= 0) & (components.initial < np.repeat(fluids, components.sizes))
        labels[kept] = components.initial[kept]
    keys = _seed_fluids(labels, components.bounds, fluids, none, options.seed, attempt, bool(options.fixed))
    return labels, propagate_each(components, labels, fluids > 0, keys, options, none)


class _Best:
    """Each component's best run so far. It starts as one community, which a search tries first or not at all."""

    def __init__(self, components: Range) -> None:
        self._sizes, self._scores = components.sizes, np.full(len(components.numbers), -np.inf)
        self.labels = np.zeros(components.graph.vertices, np.uint16)
        self.fluids = np.ones_like(self._sizes)
        self.runs: list[Runs] = []

    def offer(
        self,
        fluids: np.ndarray,
        scores: np.ndarray,
        labels: np.ndarray | None = None,
        runs: Runs | None = None,
    ) -> None:
        better = scores > self._scores + BETTER
        self._scores[better], self.fluids[better] = scores[better], fluids[better]
        if labels is not None and runs is not None and better.any():
            self.labels = np.where(np.repeat(better, self._sizes), labels, self.labels)
            self.runs = [*(earlier.only(~better) for earlier in self.runs), runs.only(better)]


@kernel
def _seed_fluids(
    labels: np.ndarray,
    bounds: np.ndarray,
    fluids: np.ndarray,
    none: int,
    seed: int,
    attempt: int,
    fixed: bool,
) -> np.ndarray:
    """Start each fluid that was not inherited on a random vertex, and return each component's key."""
    keys, spare = np.zeros(len(fluids), np.int64), np.empty(len(labels), np.uint32)
    alive, picked = np.full(none + 1, -1), np.zeros(len(labels), np.bool_)
    for component in range(len(fluids)):
        if not fluids[component]:
            continue
        key = keys[component] = attempt_key(seed, fluids[component], attempt)
        start, spares, fluid = bounds[component], 0, 0
        for vertex in range(start, bounds[component + 1]):
            if labels[vertex] != none and alive[labels[vertex]] != component:  # it keeps its fluid alive
                alive[labels[vertex]] = component
                fluid += 1
            elif not fixed or labels[vertex] == none:
                spare[spares] = vertex
                spares += 1
        for limit in range(spares - (fluids[component] - fluid), spares):  # Floyd's sampling
            pick = draw(key, limit) % (limit + 1)
            picked[start + (limit if picked[start + pick] else pick)] = True
        for place in range(spares):
            if picked[start + place]:
                labels[spare[place]] = fluid
                fluid += 1
    return keys


def _check(vertices: int, edges: int, options: Options) -> None:
    if options.k is None and options.init is None and options.fixed is None:
        raise InputError("fluidc needs the number of communities: give -k N or -k auto, or use multifluid")
    if options.k_search != "short" and options.k != "auto":
        raise InputError("--k-search goes with -k auto")


FLUIDC = Algorithm(
    detect_all=partial(detect_in_ranges, _detect),
    options=("k", "k_search", "restarts", "weight", "init", "directed", "fixed"),
    check=_check,
    parameter="k",
    pregel="fluidspark.engine.pregel.fluidc",
    propagates=True,
    fixing="seeds",
)
