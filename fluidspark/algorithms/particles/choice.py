"""Runs at one β, their scores, and the search for the β whose partition has the shortest description."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluidspark.algorithms.particles.dynamics import Rest
from fluidspark.algorithms.scores import summary_of
from fluidspark.core.arrays import rank_pairs
from fluidspark.core.graph import Graph

_FACTOR = 1.5
_UPHEAVAL = 0.05  # of the vertices
_SPLINTERING = 1.1  # times the earlier number of communities
_CLEAR_LEAD = 0.25  # nats for each vertex
_MOST_RUNGS = 12  # in each direction
_SEARCHED_VERTICES = 16  # a smaller component takes the first guess
_PATIENT_VERTICES = 5000  # up to here the search goes on past one β that is worse


@dataclass
class Simulation:
    graph: Graph
    beta: float
    rest: Rest
    labels: np.ndarray  # 0, 1, 2...

    @cached_property
    def communities(self) -> int:
        return int(self.labels.max()) + 1

    @cached_property
    def scores(self) -> tuple[float, float]:
        """Modularity and description length."""
        if self.communities == 1:
            return 0.0, 0.0
        summary = summary_of(self.graph, self.labels)
        return summary.modularity().item(), summary.length(self.graph.edges).item()

    @property
    def is_trivial(self) -> bool:
        """Whether it is no better than one community."""
        return self.scores[0] <= 1e-9

    @property
    def cost(self) -> tuple[bool, float]:
        """Any real split comes before none. Rounding must not break a tie.

        A description longer than one community's is shortest for the split that does least, so there the
        excess is set against the modularity that it buys.
        """
        modularity, length = self.scores
        return self.is_trivial, round(length if length <= 0 or self.is_trivial else length / modularity, 6)


def first_guess(vertices: int, alpha: float) -> float:
    return alpha * (0.2 if vertices < _SEARCHED_VERTICES or vertices > 500 else 0.3)


def has_splintered(earlier: np.ndarray, later: np.ndarray) -> bool:
    return bool(later.max() + 1 > _SPLINTERING * (earlier.max() + 1))


def is_upheaval(earlier: np.ndarray, later: np.ndarray) -> bool:
    """Whether so many vertices have left their companions, or met new ones, that the earlier β is in doubt."""
    before, after, pairs = rank_pairs(earlier, later)
    overlaps = np.bincount(pairs)
    for side in (before, after):
        largest = np.zeros(side.max() + 1, np.int64)
        np.maximum.at(largest, side, overlaps)
        if largest.sum() < (1 - _UPHEAVAL) * len(later):
            return True
    return False


def search(first: Simulation, run_from: Callable[[float, Simulation], Simulation]) -> list[Simulation]:
    """Climb a ladder of β up and down from the first run while that helps. Each run goes on from the last."""
    runs, vertices = [first], len(first.labels)
    if vertices < _SEARCHED_VERTICES:
        return runs
    patience = 2 if vertices <= _PATIENT_VERTICES else 1
    for factor in (_FACTOR, 1 / _FACTOR):
        last, failures = first, 0.0
        while failures < patience and len(runs) <= 2 * _MOST_RUNGS and (factor > 1 or last.communities > 1):
            before, last = last, run_from(float(f"{last.beta * factor:.3g}"), last)
            runs.append(last)
            # A plateau is no sign of decline, but it has to end somewhere.
            failures = 0 if last.cost < before.cost else failures + (1 if last.cost > before.cost else 0.5)
    return runs


def best_of(runs: list[Simulation], upheaval: bool = False) -> Simulation:
    """The shortest description. Of equals, the highest β, which will be the quickest to see a split.

    After an `upheaval` the first run stands unless it is clearly beaten: the description length is slow to
    believe in a split and quick to believe in a merger, and that run's β has served so far.
    """
    if len(runs) == 1:
        return runs[0]
    best = min(runs, key=lambda run: (run.cost, -run.beta))
    lead = runs[0].scores[1] - best.scores[1]
    stands = upheaval and not runs[0].is_trivial and 0 < lead < _CLEAR_LEAD * len(best.labels)
    return runs[0] if stands else best
