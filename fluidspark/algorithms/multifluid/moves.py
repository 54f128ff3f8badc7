"""Moving single vertices, or whole groups in a contracted graph, to raise an objective."""

import math
import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.base import Rule, State
from fluidspark.algorithms.judging import Fit
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.propagation import label_type, shuffled_runs, sweep_until_still, tally_row
from fluidspark.arrays import rank, sum_by
from fluidspark.chance import draw
from fluidspark.graph import Graph
from fluidspark.jit import kernel
from fluidspark.subgraphs import contract, internal_sums

ROUNDING = 1e-9  # a gain under this share of a vertex's strength is no gain

History = list[tuple[int, float]]


class Level(NamedTuple):
    """A graph whose nodes may each stand for a group of vertices."""

    graph: Graph
    sizes: np.ndarray
    strengths: np.ndarray  # with the edges inside the node
    inside: np.ndarray  # the strength of those edges
    edges: int  # of the graph of vertices

    @classmethod
    def of(cls, graph: Graph) -> "Level":
        return cls(graph, np.ones(graph.vertices), graph.strengths(), np.zeros(graph.vertices), graph.edges)

    def contracted(self, labels: np.ndarray) -> "Level":
        groups = int(labels.max()) + 1
        graph, internal = contract(self.graph, labels, groups)
        sizes, strengths, inside = (sum_by(labels, values, groups) for values in self[1:4])
        return Level(graph, sizes, strengths, inside + internal, self.edges)

    def fit(self, labels: np.ndarray) -> Fit:
        amounts = (self.sizes, self.strengths, self.inside + internal_sums(self.graph, labels)[1])
        sizes, volumes, internal = (sum_by(labels, values, int(labels.max()) + 1) for values in amounts)
        return Fit(sizes, volumes, internal, self.edges)


def compact(labels: np.ndarray) -> np.ndarray:
    """The same groups, labelled 0, 1, 2..."""
    distinct, codes = rank(labels)
    return codes.astype(label_type(len(distinct)), copy=False)


def move_nodes(
    level: Level,
    labels: np.ndarray,
    objective: Objective,
    key: int,
    cap: int,
    history: History | None = None,
    tolerance: float = 0.0,
) -> np.ndarray:
    """Sweep until at most the tolerated share of the nodes moves, or `cap` times. The labels are compact."""
    labels, groups = labels.copy(), int(labels.max()) + 1
    totals = np.array([sum_by(labels, values, groups) for values in (level.strengths, level.sizes)])
    mover = _Mover(level.graph, level.strengths, level.sizes, labels, totals, objective)
    stirred, everyone = np.ones(len(labels), bool), True
    for sweep in range(cap):
        start = time.perf_counter()
        moved = mover.sweep(labels, stirred, True, draw(key, sweep))
        if moved and history is not None:
            history.append((moved, time.perf_counter() - start))
        calm = moved <= tolerance * len(labels)
        if calm and everyone:
            break
        # Only a mover's neighbours are looked at again; but volumes changed too, so all get a last look.
        everyone = calm or not stirred.any()
        stirred |= everyone
    return compact(labels)


def count_unsettled(level: Level, labels: np.ndarray, objective: Objective) -> int:
    totals = np.array(
        [sum_by(labels, values, int(labels.max()) + 1) for values in (level.strengths, level.sizes)]
    )
    mover = _Mover(level.graph, level.strengths, level.sizes, labels, totals, objective)
    return mover.sweep(labels.copy(), np.zeros(0, bool), False, 0)


@dataclass(frozen=True, kw_only=True)
class ModularityRule(Rule):
    """Vertex moves for the Pregel loop. Its totals are each community's volume and size."""

    labels: int
    objective: Objective

    def totals(self, graph: Graph, labels: np.ndarray) -> np.ndarray:
        return np.array(
            [sum_by(labels, values, self.labels + 1) for values in (graph.strengths(), np.ones(len(labels)))]
        )

    def propose(
        self, graph: Graph, state: State, totals: np.ndarray, first: int, base: int, key: int
    ) -> State:
        proposed = state["labels"][first : first + graph.vertices].copy()
        self._mover(graph, state, totals, first).sweep(proposed, np.zeros(0, bool), False, key)
        return {"labels": proposed}

    def settle(self, graph: Graph, state: State, totals: np.ndarray, key: int) -> None:
        mover = self._mover(graph, state, totals, 0)
        sweep_until_still(partial(mover.sweep, state["labels"], np.zeros(0, bool), True), key)

    def _mover(self, graph: Graph, state: State, totals: np.ndarray, first: int) -> "_Mover":
        ones = np.ones(graph.vertices)
        return _Mover(
            graph, graph.strengths(), ones, state["labels"], totals, self.objective, first, self.labels
        )


class _Mover:
    def __init__(
        self,
        graph: Graph,
        strengths: np.ndarray,
        sizes: np.ndarray,
        labels: np.ndarray,
        totals: np.ndarray,
        objective: Objective,
        first: int = 0,
        unlabelled: int = -1,
    ) -> None:
        seen = np.empty(int(graph.degrees().max(initial=0)) + 1, labels.dtype)
        tally = np.zeros(totals.shape[1], np.int32 if graph.weights is None else np.float64)
        costs, gains = (np.resize(values, len(tally)).astype(np.float64) for values in objective[:2])
        nodes, communities = (strengths, sizes, labels), (totals[0], totals[1], costs, gains, objective.prior)
        self._arguments = (*graph, *nodes, *communities, first, unlabelled, tally, seen)

    def sweep(self, new_labels: np.ndarray, stirred: np.ndarray, live: bool, key: int) -> int:
        return int(_sweep(*self._arguments, new_labels, stirred, live, key))


@kernel
def _sweep(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    strengths: np.ndarray,
    node_sizes: np.ndarray,
    labels: np.ndarray,
    volumes: np.ndarray,
    sizes: np.ndarray,
    costs: np.ndarray,
    gains: np.ndarray,
    prior: float,
    first: int,
    unlabelled: int,
    tally: np.ndarray,
    seen: np.ndarray,
    new_labels: np.ndarray,
    stirred: np.ndarray,
    live: bool,
    key: int,
) -> int:
    """Give each row its best community. If `stirred` is not empty, only the rows that it marks are looked at."""
    rows, moved, selective = len(offsets) - 1, 0, len(stirred) > 0
    bonus = np.zeros(len(sizes))
    for label in range(len(sizes) if prior else 0):
        bonus[label] = prior * math.log(sizes[label] + 1)
    runs, length = shuffled_runs(rows, key, live)
    for run in runs:
        for row in range(np.uint64(run), np.uint64(min(run + length, rows))):
            if selective:
                if not stirred[row]:
                    continue
                stirred[row] = False
            start, end = np.uint64(offsets[row]), np.uint64(offsets[row + np.uint64(1)])
            own, strength = labels[np.uint64(first) + row], strengths[row]
            count = tally_row(neighbours, weights, None, labels, start, end, tally, seen)
            chosen, best = own, -np.inf
            if own != unlabelled:
                best = (
                    gains[own] * tally[own]
                    - costs[own] * strength * (volumes[own] - strength)
                    + ROUNDING * strength
                )
                if prior:
                    best += prior * math.log(sizes[own])
            for place in range(count):
                label = seen[place]
                score = gains[label] * tally[label] - costs[label] * strength * volumes[label] + bonus[label]
                tally[label] = 0
                if score > best and label != own and label != unlabelled:
                    chosen, best = label, score
            if chosen == own:
                continue
            moved += 1
            new_labels[row] = chosen
            if live:
                for label, sign in ((own, -1.0), (chosen, 1.0)):
                    volumes[label] += sign * strength
                    sizes[label] += sign * node_sizes[row]
                    if prior:
                        bonus[label] = prior * math.log(sizes[label] + 1)
            if selective:
                for entry in range(start, end):
                    stirred[neighbours[entry]] |= labels[neighbours[entry]] != chosen
    return moved
