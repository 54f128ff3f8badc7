"""Community detection by label propagation as LDBC Graphalytics defines it, and GraphFrames follows.

All vertices move at once, for a fixed number of rounds, to the most frequent (or heaviest) label among their
neighbours; ties go to the smallest. Labels start as the ids.
"""

import time
from dataclasses import dataclass

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection, Rule, State
from fluidspark.algorithms.propagation import WEIGHTED_TIE, tally_row
from fluidspark.core.arrays import rank
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.options import Options


@dataclass(frozen=True)
class SmallestRule(Rule):
    synchronous = True

    def propose(
        self, graph: Graph, state: State, totals: np.ndarray, first: int, base: int, key: int
    ) -> State:
        names, codes = rank(state["labels"])
        seen = np.empty(int(graph.degrees().max(initial=0)) + 1, np.uint32)
        return {"labels": names[_next_labels(*graph, codes, first, np.zeros(len(names)), seen)]}


def detect(component: Component, options: Options) -> Detection:
    assert component.initial is not None
    result = Detection(component.initial, supersteps=options.max_supersteps)
    while True:
        start = time.perf_counter()
        state = SmallestRule().propose(component.graph, {"labels": result.labels}, np.zeros(0), 0, 0, 0)
        labels = state["labels"]
        result.unsettled = int(np.count_nonzero(labels != result.labels))
        result.converged = not result.unsettled
        # Once nothing moves, later rounds would change nothing.
        if result.converged or len(result.history) == options.max_supersteps:
            return result
        result.labels = labels
        result.history.append((result.unsettled, time.perf_counter() - start))
        component.watch(result.unsettled)


@kernel
def _next_labels(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    first: int,
    tally: np.ndarray,
    seen: np.ndarray,
) -> np.ndarray:
    chosen = labels[first : first + len(offsets) - 1].copy()
    for row in range(len(chosen)):
        start, end = np.uint64(offsets[row]), np.uint64(offsets[row + 1])
        count = tally_row(neighbours, weights, None, labels, start, end, tally, seen)
        best, smallest = 0.0, len(tally)
        for place in range(count):
            best = max(best, tally[seen[place]])
        for place in range(count):
            if tally[seen[place]] * (1 + WEIGHTED_TIE) >= best:
                smallest = min(smallest, seen[place] + 0)
            tally[seen[place]] = 0
        if count:
            chosen[row] = smallest
    return chosen


CDLP = Algorithm(
    detect,
    options=("directed", "weight"),
    writes_ids=True,
    pregel="fluidspark.engine.pregel.cdlp",
    plain_modularity=True,
)
