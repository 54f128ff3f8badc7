"""The record of a search's supersteps, for the table `timings` and the progress line."""

import time
from collections.abc import Callable

import numpy as np

from fluidspark.algorithms.base import ignore_superstep


class MoveLog:
    """The moves of each superstep, added up over the parts. Each part counts its own supersteps."""

    def __init__(self, parts: int, watch: Callable[[int], None] = ignore_superstep) -> None:
        self.supersteps, self._watch = np.zeros(parts, np.int64), watch
        self.rows: list[tuple[int, float]] = []  # (moved, seconds)

    def add(self, moved: np.ndarray, seconds: float) -> None:
        """The seconds are shared out by moves."""
        for superstep in np.flatnonzero(moved).tolist():
            self.rows += [(0, 0.0)] * (superstep + 1 - len(self.rows))
            (before, spent), count = self.rows[superstep], int(moved[superstep])
            self.rows[superstep] = (before + count, spent + seconds * count / int(moved.sum()))
            self._watch(count)

    def add_superstep(self, moved: np.ndarray, start: float) -> None:
        """One superstep of all parts at once, which began at that time. `moved` is by part."""
        self.add(np.bincount(self.supersteps, moved).astype(np.int64), time.perf_counter() - start)
        self.supersteps += moved > 0

    def extend(self, parts: np.ndarray, rows: list[tuple[int, float]]) -> None:
        """With the `rows` of another log, in which these parts went on."""
        first = int(self.supersteps[parts].max())
        for superstep, (moved, seconds) in enumerate(rows, first):
            self.add(np.append(np.zeros(superstep, np.int64), moved), seconds)
        self.supersteps[parts] = first + len(rows)
