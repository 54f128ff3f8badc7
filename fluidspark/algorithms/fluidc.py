"""Fluid Communities (Parés et al. 2017) on one component, and the search for k by modularity."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection, Trial, ignore_superstep
from fluidspark.algorithms.judging import fit_of
from fluidspark.algorithms.propagation import Sweeper, label_type, propagate, without_equal_weights
from fluidspark.chance import draw, sample
from fluidspark.errors import InputError
from fluidspark.graph import Graph
from fluidspark.options import Options

BETTER = 1e-9  # a smaller gain in modularity may be rounding, which must not choose the result
_TINY_EDGES = 2_000  # here one unlucky seed can spoil the result, and a run takes no time
_TINY_RESTARTS = 4
_ROUND = 8  # values of k in each of the short search's three rounds


def run_fluids(
    graph: Graph,
    labels: np.ndarray,
    fluids: int,
    key: int,
    cap: int,
    tolerance: float,
    watch: Callable[[int], None] = ignore_superstep,
) -> Detection:
    """From labels in 0..fluids-1, or `fluids` for none yet."""
    labels = labels.astype(label_type(fluids + 1))
    sizes = np.bincount(labels, minlength=fluids + 1)
    return propagate(Sweeper(graph, labels, sizes=sizes), key, cap, tolerance, watch, warm=not sizes[-1])


def seed_fluids(vertices: int, fluids: int, key: int, initial: np.ndarray | None = None) -> np.ndarray:
    """The largest `fluids` groups of `initial` stay; the other fluids start on a random vertex each."""
    if initial is None:
        labels = np.full(vertices, fluids)
        labels[sample(vertices, fluids, key)] = np.arange(fluids)
        return labels
    labels = np.where((initial >= 0) & (initial < fluids), initial, fluids)
    present, firsts = np.unique(labels, return_index=True)
    spare = np.delete(np.arange(vertices), firsts[present < fluids])
    inherited = vertices - len(spare)
    labels[spare[sample(len(spare), fluids - inherited, key)]] = np.arange(inherited, fluids)
    return labels


def attempt_key(seed: int, fluids: int, attempt: int) -> int:
    return int(draw(draw(seed, fluids), attempt))


def candidates(vertices: int, full: bool, scores: dict[int, float]) -> Iterator[int]:
    """The values of k to try. The caller enters each one's modularity in `scores` before it asks for the next."""
    limit = math.isqrt(vertices)
    if full or limit <= 3 * _ROUND:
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


def detect(component: Component, options: Options) -> Detection:
    graph, initial = without_equal_weights(component.graph), component.initial
    inherited = 0 if initial is None else int(initial.max()) + 1
    searching = options.k == "auto" and not inherited
    tiny = graph.edges <= _TINY_EDGES and not searching and not inherited
    restarts = options.restarts or (_TINY_RESTARTS if tiny else 1)
    scores: dict[int, float] = {}
    choices = [component.fluids or max(inherited, 1)]
    best, best_score, best_fluids = None, -math.inf, 0
    for fluids in candidates(graph.vertices, options.k_search == "full", scores) if searching else choices:
        for attempt in range(restarts if fluids > 1 else 1):
            found = Detection(np.zeros(graph.vertices, np.uint16))
            if fluids > 1:
                key = attempt_key(options.seed, fluids, attempt)
                seeds = seed_fluids(graph.vertices, fluids, key, initial)
                found = run_fluids(
                    graph, seeds, fluids, key, options.max_supersteps, options.tolerance, component.watch
                )
            score = fit_of(graph, found.labels).modularity() if searching or restarts > 1 else 0.0
            scores[fluids] = max(score, scores.get(fluids, score))
            if score > best_score + BETTER:
                best, best_score, best_fluids = found, score, fluids
    assert best is not None
    if searching:
        best.trials = [
            Trial("k", k, k, score, chosen=k == best_fluids) for k, score in sorted(scores.items())
        ]
    return best


def _whole(vertices: np.ndarray, edges: np.ndarray, options: Options) -> np.ndarray:
    return vertices < (4 if options.k == "auto" else 2)


def _check(vertices: int, edges: int, options: Options) -> None:
    if options.k is None and options.init is None:
        raise InputError("fluidc needs the number of communities: give -k N or -k auto, or use multifluid")
    if options.k_search != "short" and options.k != "auto":
        raise InputError("--k-search goes with -k auto")


FLUIDC = Algorithm(
    detect,
    options=("k", "k_search", "restarts", "weight", "init"),
    whole=_whole,
    check=_check,
    parameter="k",
)
