"""Sweeps that apply the `rules` of FluidC and LPA, on both routes and both engines.

A weight is that with which a row hears its neighbour. Under --directed and --fixed it may be 0, and differ by end.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.base import Detection, IndependentRule, Rule, State
from fluidspark.algorithms.rules import break_tie, fluidc_rule, lpa_rule
from fluidspark.core.arrays import rank
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, kernel, prefetch
from fluidspark.core.random import draw, shuffle

WEIGHTED_TIE = 1e-12  # weighted scores this close, relatively, are equal but for rounding
RUN = 256  # consecutive vertices visited together: their rows stream from memory
_AHEAD = 32
_SKIP_BELOW = 0.1  # once a smaller share of the vertices moves, those with a safe lead are skipped
_SIZE_DRIFT = 1.25  # the change in the ratio of two fluids' sizes that a safe lead allows for
_REFINEMENT_SWEEPS = 8
_NO_LEADS, _NO_RANKS = np.empty(0, np.float32), np.empty(0, np.int64)


def label_type(labels: int) -> type:
    """Narrow labels fit the processor's cache."""
    return np.uint16 if labels < 2**16 else np.uint32


def without_equal_weights(graph: Graph) -> Graph:
    """Equal weights must give exactly the unweighted result, rounding and all."""
    weights = graph.weights
    equal = weights is not None and len(weights) and weights[0] > 0 and (weights == weights[0]).all()
    return graph._replace(weights=None) if equal else graph


class Work(NamedTuple):
    tally: np.ndarray  # for each label; all 0 between rows
    seen: np.ndarray  # the labels of one row
    values: np.ndarray  # and their scores
    attenuation: float


class Sweeper:
    """Sweeps over the rows of a graph. Row r's label is `labels[first + r]`; later entries do not move.

    `sizes` makes the rule FluidC's; its last entry stands for the label "no fluid yet". `scores` makes it
    that of Leung et al. 2009, in which a label counts for less with each hop that it has come.
    """

    def __init__(
        self,
        graph: Graph,
        labels: np.ndarray,
        *,
        sizes: np.ndarray | None = None,
        scores: np.ndarray | None = None,
        attenuation: float = 0.0,
        first: int = 0,
    ) -> None:
        self.graph, self.labels, self.sizes, self.scores = graph, labels, sizes, scores
        self.first, self.leads = first, _NO_LEADS
        counted = graph.weights is None and scores is None
        tally = np.zeros(len(labels if sizes is None else sizes), np.int32 if counted else np.float64)
        longest = int(graph.degrees().max(initial=0)) + 1
        self.work = Work(tally, np.empty(longest, labels.dtype), np.empty(longest), float(attenuation))

    def move(self, key: int) -> int:
        """Update the vertices one at a time, and return how many moved."""
        return self.move_rows(0, self.graph.vertices, key)

    def move_rows(self, start: int, end: int, key: int) -> int:
        """Likewise, as if these were all the rows."""
        graph, first = self.graph._replace(offsets=self.graph.offsets[start : end + 1]), self.first + start
        new = self.labels[first:], None if self.scores is None else self.scores[first:]
        state = (self.labels, self.sizes, self.scores, first, self.leads)
        return int(_sweep(*graph, *state, self.work, *new, True, key, 0, _NO_RANKS))

    def propose(
        self, key: int, base: int = 0, ranks: np.ndarray = _NO_RANKS
    ) -> tuple[np.ndarray, np.ndarray | None, int]:
        """The labels and scores that each would take if it alone moved, and how many would."""
        own = slice(self.first, self.first + self.graph.vertices)
        new = self.labels[own].copy(), None if self.scores is None else self.scores[own].copy()
        state = (self.labels, self.sizes, self.scores, self.first, self.leads)
        return *new, int(_sweep(*self.graph, *state, self.work, *new, False, key, base, ranks))


def propagate(
    sweeper: Sweeper, key: int, cap: int, tolerance: float, watch: Callable[[int], None], warm: bool = False
) -> Detection:
    """The asynchronous algorithm, until at most the tolerated share of vertices would still move."""
    vertices, result = sweeper.graph.vertices, Detection(sweeper.labels)
    spare = None if sweeper.scores is None else np.empty_like(sweeper.scores)
    state = (sweeper.labels, sweeper.sizes, sweeper.scores, spare, sweeper.work)
    allowed, moved = int(tolerance * vertices), 0 if warm else vertices
    while True:
        start = time.perf_counter()
        # Its sweeps are compiled; compiling the few lines around them too would only delay a first run.
        moved, unsettled, sweeper.leads = superstep.py_func(
            *sweeper.graph, *state, sweeper.leads, key, result.supersteps, cap, allowed, moved
        )
        if unsettled >= 0:
            result.unsettled, result.converged = unsettled, unsettled <= allowed
            return result
        result.supersteps += 1
        result.history.append((moved, time.perf_counter() - start))
        watch(moved)


@kernel
def superstep(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    sizes: np.ndarray | None,
    scores: np.ndarray | None,
    spare_scores: np.ndarray | None,
    work: Work,
    leads: np.ndarray,
    key: int,
    number: int,
    cap: int,
    allowed: int,
    moved: int,
) -> tuple[int, int, np.ndarray]:
    """After `number` supersteps, the last of which `moved` so many, end the run or make one more.

    Returns its moves, the number of unsettled vertices if the run has ended and else -1, and the leads.
    """
    vertices, capped, flooding = len(offsets) - 1, number == cap, False
    if sizes is not None:
        if capped:
            flood(offsets, neighbours, labels, sizes)
        flooding = sizes[-1] > 0
    if vertices > RUN and moved <= _SKIP_BELOW * vertices and not flooding and not len(leads):
        leads = np.zeros(vertices, np.float32)
    # Typed values, as numba would compile the sweep again for each literal.
    zero, no, yes, ranks = np.int64(0), np.bool_(False), np.bool_(True), np.empty(0, np.int64)
    state = (offsets, neighbours, weights, labels, sizes, scores, zero, leads, work)
    if capped or (moved <= allowed and not flooding):
        # This looks at every vertex and renews the leads, so skipping cannot hide an unsettled one.
        unsettled = _sweep(*state, np.empty_like(labels), spare_scores, no, zero, zero, ranks)
        if unsettled <= allowed or capped:
            return 0, unsettled, leads
    dry = 0 if sizes is None else sizes[-1]
    moved = _sweep(*state, labels, scores, yes, draw(key, number), zero, ranks)
    if sizes is not None and sizes[-1] == dry:  # if any are left, no arc leads there
        flood(offsets, neighbours, labels, sizes)
    return moved, -1, leads


@dataclass(frozen=True)
class FluidRule(Rule):
    """FluidC for the Pregel loop."""

    labels: int
    keeps_every_label = True

    def totals(self, graph: Graph, labels: np.ndarray) -> np.ndarray:
        return np.bincount(labels, minlength=self.labels + 1)

    def propose(
        self, graph: Graph, state: State, totals: np.ndarray, first: int, base: int, key: int
    ) -> State:
        return {"labels": Sweeper(graph, state["labels"], sizes=totals, first=first).propose(key, base)[0]}

    def wavering(self, graph: Graph, state: State, totals: np.ndarray, first: int) -> np.ndarray:
        rows, labels = np.flatnonzero(graph.degrees()), state["labels"]
        # The rows' own labels go after the slots, so that the empty rows can be left out.
        packed = graph._replace(offsets=np.append(graph.offsets[rows], graph.offsets[-1]))
        sweeper = Sweeper(packed, np.append(labels, labels[first + rows]), sizes=totals, first=len(labels))
        sweeper.leads = np.zeros(len(rows), np.float32)
        sweeper.propose(0)
        return rows[sweeper.leads <= 0]

    def settle(self, graph: Graph, state: State, totals: np.ndarray, key: int) -> None:
        sweep_until_still(Sweeper(graph, state["labels"], sizes=totals).move, key)


@dataclass(frozen=True)
class MajorityRule(IndependentRule):
    """LPA for the Pregel loop. There may be as many labels as vertices, so a block numbers those it sees."""

    attenuation: float = 0.0

    def begin(self, labels: np.ndarray) -> State:
        return {"labels": labels} | ({"scores": np.ones(len(labels))} if self.attenuation else {})

    def propose_by_rank(self, graph: Graph, state: State, first: int, ranks: np.ndarray, key: int) -> State:
        names, sweeper = self._sweeper(graph, state, first)
        labels, scores, _ = sweeper.propose(key, ranks=ranks)
        return {"labels": names[labels]} | ({} if scores is None else {"scores": scores})

    def settle_each(self, graph: Graph, state: State, bounds: np.ndarray, key: int) -> None:
        names, sweeper = self._sweeper(graph, state, 0)
        for start, end in pairwise(bounds.tolist()):
            sweep_until_still(partial(sweeper.move_rows, start, end), key)
        state["labels"][:] = names[sweeper.labels]

    def _sweeper(self, graph: Graph, state: State, first: int) -> tuple[np.ndarray, Sweeper]:
        names, codes = rank(state["labels"])
        sweeper = Sweeper(graph, codes, scores=state.get("scores"), attenuation=self.attenuation, first=first)
        return names.astype(state["labels"].dtype), sweeper


def sweep_until_still(sweep: Callable[[int], int], key: int) -> None:
    """A refinement. `sweep` takes a key, and returns how many vertices moved."""
    for number in range(_REFINEMENT_SWEEPS):
        if not sweep(draw(key, number)):
            break


@kernel
def shuffled_runs(rows: int, key: int, live: bool) -> tuple[np.ndarray, int]:
    """The first row of each run, in the order of a sweep, and their length, which is less in a small graph."""
    length = min(RUN, 1 + rows // RUN)
    starts = np.arange(0, rows, length)
    if live:
        shuffle(starts, key)
    return starts, length


@inline
def tally_row(
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    scores: np.ndarray | None,
    labels: np.ndarray,
    start: np.uint64,
    end: np.uint64,
    tally: np.ndarray,
    seen: np.ndarray,
) -> np.uint64:
    """Add a row's labels to `tally` and list them in `seen`, with no branch. Returns the list's length."""
    count, last = np.uint64(0), np.uint64(len(neighbours) - 1)
    for entry in range(start, end):
        prefetch(labels, neighbours[min(entry + np.uint64(_AHEAD), last)])
        other = neighbours[entry]
        label = labels[other]
        seen[count] = label
        count += np.uint64(tally[label] == 0)
        amount = 1 if weights is None else weights[entry]
        tally[label] += amount if scores is None else amount * scores[other]
    return count


@inline
def _clearly_stays(
    neighbours: np.ndarray,
    labels: np.ndarray,
    densities: np.ndarray,
    start: np.uint64,
    end: np.uint64,
    own: int,
) -> bool:
    """Whether a vertex's fluid outweighs all its other neighbours together, which needs no tally."""
    mine, total, last = 0, 0.0, np.uint64(len(neighbours) - 1)
    for entry in range(start, end):
        prefetch(labels, neighbours[min(entry + np.uint64(2 * _AHEAD), last)])
        label = labels[neighbours[entry]]
        mine += label == own
        total += densities[label]
    return (2 * mine + 1) * densities[own] > total * (1 + 1e-6)


@kernel
def _sweep(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    sizes: np.ndarray | None,
    scores: np.ndarray | None,
    first: int,
    leads: np.ndarray,
    work: Work,
    new_labels: np.ndarray,
    new_scores: np.ndarray | None,
    live: bool,
    key: int,
    base: int,
    ranks: np.ndarray,
) -> int:
    """Apply the rule to each row, writing to `new_labels`, which is a view of `labels` in a `live` sweep.

    `leads[row]` is the weight of neighbours that must change before the row needs another look.
    Ties fall by a draw for `ranks[row]`, or for `base + row` if there are no ranks.
    """
    tally, seen, values, attenuation = work
    rows, moved, skipping = len(offsets) - 1, 0, len(leads) > 0
    slack = 1.0 if weights is None and scores is None else 1.0 + WEIGHTED_TIE
    unlabelled = len(tally) if sizes is None else len(sizes) - 1
    densities = np.zeros(0, np.float32)
    if sizes is not None and weights is None and not live and not skipping:
        densities = (1 / np.maximum(sizes, 1)).astype(np.float32)
    runs, length = shuffled_runs(rows, key, live)
    for run in runs:
        for row in range(np.uint64(run), np.uint64(min(run + length, rows))):
            if skipping and live and leads[row] > 0:
                continue
            start, end = np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])
            own = labels[np.uint64(first) + row]
            if (
                len(densities)
                and own != unlabelled
                and _clearly_stays(neighbours, labels, densities, start, end, own)
            ):
                continue
            count = tally_row(neighbours, weights, scores, labels, start, end, tally, seen)
            if sizes is None:
                mine, best = lpa_rule(tally, seen, count, values, own)
            else:
                itself = 1.0
                if weights is not None and end > start:
                    itself = weights[start:end].sum() / max(np.count_nonzero(weights[start:end]), 1)
                mine, best = fluidc_rule(tally, seen, count, values, own, itself, sizes)
            if best <= mine * slack:
                if skipping:
                    leads[row] = (
                        (mine - best) / 2 if sizes is None else (mine - _SIZE_DRIFT * best) * sizes[own] / 2
                    )
                continue
            ties = np.uint64(0)
            for place in range(count):
                label = seen[place]
                seen[ties] = label
                ties += np.uint64((values[place] * slack >= best) & (values[place] > 0))
            if skipping:
                leads[row] = 0
            if ties == 0:
                continue
            vertex = ranks[row] if len(ranks) else base + np.int64(row)
            chosen = break_tie(seen, ties, key, vertex)
            moved += 1
            if scores is not None and new_scores is not None:
                inherited = 0.0
                for entry in range(start, end):
                    if labels[neighbours[entry]] == chosen:
                        inherited = max(inherited, scores[neighbours[entry]])
                new_scores[row] = max(inherited - attenuation, 0.0)
            new_labels[row] = chosen
            if live and sizes is not None:
                sizes[own] -= 1
                sizes[chosen] += 1
            if live and skipping:
                for entry in range(start, end):
                    # A neighbour that this row does not hear may yet hear it, with any weight.
                    leads[neighbours[entry]] -= 1 if weights is None else weights[entry] or np.inf
    return moved


@kernel
def flood(offsets: np.ndarray, neighbours: np.ndarray, labels: np.ndarray, sizes: np.ndarray) -> None:
    """Give each vertex that no fluid has reached to the nearest one."""
    unlabelled = len(sizes) - 1
    if sizes[unlabelled] == 0:
        return
    queue, end = np.empty(len(labels), np.uint32), 0
    for vertex in range(len(labels)):
        queue[end] = vertex
        end += labels[vertex] != unlabelled
    done = 0
    while done < end:
        vertex = queue[done]
        done += 1
        for other in neighbours[offsets[vertex] : offsets[vertex + 1]]:
            if labels[other] == unlabelled:
                labels[other], queue[end] = labels[vertex], other
                sizes[labels[vertex]] += 1
                sizes[unlabelled] -= 1
                end += 1
