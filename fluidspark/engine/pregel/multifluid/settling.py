"""Settling a partition in blocks: rounds of a few supersteps, each round under a new fit of the model."""

import time
from collections.abc import Callable

import numpy as np

from fluidspark.algorithms.multifluid.evidence import Summary
from fluidspark.algorithms.multifluid.moves import MoveLog
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.engine.pregel.loop import DAMPING
from fluidspark.engine.pregel.multifluid.partitions import Partition
from fluidspark.engine.pregel.multifluid.sweeps import record, sweep

_SWEEPS = 4  # in a round
_SETBACK = 0.05  # a round that loses this share of the score is taken back
_CAUTION = 0.25  # and the probability of a move is cut to this share
_STALLED = 0.7  # where a round leaves this share of the unsettled vertices, the probability is halved
_LEAST_RATE = 0.1


class Settling:
    """Each part goes on until at most `allowed` of its vertices would move, or for `cap` rounds.

    Vertices that move at once do not see how they change the volumes. In a dense graph they can all overshoot.
    """

    def __init__(
        self, fit: Callable[[Summary], Objective], allowed: np.ndarray, cap: int, history: MoveLog
    ) -> None:
        self._fit, self._allowed, self._cap, self._history = fit, allowed, cap, history
        self._rounds, self._rates = np.zeros(len(allowed), np.int64), np.full(len(allowed), DAMPING)

    def run(self, labels: Partition, wanted: np.ndarray, rough: bool) -> tuple[Partition, np.ndarray]:
        """See `Route.settle`."""
        unsettled, unchecked = (
            np.zeros(len(wanted), np.int64),
            wanted,
        )  # unchecked communities may be in pieces
        while wanted.any():
            labels, counts, moved = self._round(labels, wanted)
            stalled = moved & (unsettled > 0) & (counts > _STALLED * unsettled) & (self._rates > _LEAST_RATE)
            self._rates[stalled] /= 2
            unsettled, unchecked = np.where(wanted, counts, unsettled), unchecked | moved
            self._rounds += moved
            wanted = moved & ~(rough & (self._rounds >= self._cap))
            if not rough and not wanted.any() and unchecked.any():
                pieces = labels.connected()
                wanted = unchecked & (
                    pieces.measures.summary.communities > labels.measures.summary.communities
                )
                labels, unchecked = _either(unchecked, pieces, labels), np.zeros(len(wanted), bool)
        return labels, unsettled

    def _round(self, labels: Partition, wanted: np.ndarray) -> tuple[Partition, np.ndarray, np.ndarray]:
        """Also gives the unsettled vertices that its first superstep saw, and the parts that it worked on."""
        parts, start, clocks = labels.parts, time.perf_counter(), self._rounds * _SWEEPS
        objective = self._fit(labels.measures.summary).after(self._rounds)
        step = sweep(labels, self._rates * wanted, objective, clocks)
        unsettled = step.total("unsettled")
        going = moving = wanted & (unsettled > self._allowed) & (self._rounds < self._cap)
        if not moving.any():
            return labels, unsettled, moving
        record(self._history, step, start, moving)
        for number in range(1, _SWEEPS):
            if not (going := going & (step.total("unsettled") > self._allowed / 2)).any():
                break
            start = time.perf_counter()
            step = sweep(parts.published(step), self._rates * going, None, clocks + number)
            record(self._history, step, start)
        moved = parts.published(step)
        before, after = (objective.scores(each.measures.summary, parts.ties) for each in (labels, moved))
        worse = moving & (after < before - _SETBACK * abs(before))
        self._rates[worse] *= _CAUTION
        kept = ~(worse | (wanted & ~moving & (unsettled > 0)))
        return _either(kept, moved, labels), unsettled, moving


def _either(mask: np.ndarray, chosen: Partition, other: Partition) -> Partition:
    if mask.all() or not mask.any():
        return chosen if mask.all() else other
    return chosen.parts.choose([other, chosen], [mask.astype(np.int64)])[0]
