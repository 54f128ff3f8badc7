"""The few things that multifluid does to a graph's vertices. Each route has its own way to do them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fluidspark.algorithms.fluidc import run_fluids
from fluidspark.algorithms.judging import Fit
from fluidspark.algorithms.multifluid.moves import History, Level, compact, count_unsettled, move_nodes
from fluidspark.algorithms.multifluid.objective import Objective
from fluidspark.algorithms.multifluid.regrouping import parents_of
from fluidspark.arrays import running_starts
from fluidspark.chance import draws
from fluidspark.graph import Graph
from fluidspark.options import Options
from fluidspark.subgraphs import inside_groups, piece_roots
from fluidspark.threads import THREADED_EDGES

FLUID_TOLERANCE = 0.01  # pieces need to be pure, not settled
_FLUID_SUPERSTEPS = 10
_MOVE_SWEEPS = 30
_THOROUGH_EDGES = 3_000_000


@dataclass
class Partition:
    """Communities 0, 1, 2..., none empty, and the supersteps that led to them."""

    ground: "Ground"
    labels: Any  # as its ground holds them
    history: History = field(default_factory=list)

    @cached_property
    def fit(self) -> Fit:
        return self.ground.measure(self.labels)

    def matches(self, other: "Partition") -> bool:
        return all(
            np.array_equal(mine, theirs) for mine, theirs in zip(self.fit[:3], other.fit[:3], strict=True)
        )


class Ground(ABC):
    thorough = False  # whether each resolution can afford to be cut into fluids again
    parallel = False  # whether several may be tried at once

    @abstractmethod
    def whole(self) -> Partition:
        """Each component as one community."""

    @abstractmethod
    def measure(self, labels: Any) -> Fit: ...

    @abstractmethod
    def move(self, start: Partition, objective: Objective, key: int, tolerance: float) -> Partition:
        """Move single vertices, until at most that share is unsettled."""

    @abstractmethod
    def unsettled(self, partition: Partition, objective: Objective) -> int: ...

    @abstractmethod
    def connected(self, partition: Partition) -> Partition:
        """Each connected piece of a community as a community, in a numbering that the grouping alone fixes."""

    @abstractmethod
    def cut(self, partition: Partition, counts: np.ndarray, key: int) -> tuple[Partition, np.ndarray]:
        """FluidC inside each connected community, with up to `counts` fluids; and each piece's community."""

    @abstractmethod
    def regroup(self, pieces: Partition, decide: Callable[[Level], np.ndarray]) -> Partition:
        """Contract the pieces, and group them as `decide` says."""


class WholeGround(Ground):
    """A component that one task holds."""

    def __init__(self, graph: Graph, options: Options, watch: Callable[[int], None]) -> None:
        self.level, self._options, self._watch = Level.of(graph), options, watch
        self.thorough, self.parallel = graph.edges <= _THOROUGH_EDGES, graph.edges >= THREADED_EDGES

    def whole(self) -> Partition:
        return Partition(self, np.zeros(self.level.graph.vertices, np.uint16))

    def measure(self, labels: np.ndarray) -> Fit:
        return self.level.fit(labels)

    def move(self, start: Partition, objective: Objective, key: int, tolerance: float) -> Partition:
        cap, history = min(_MOVE_SWEEPS, self._options.max_supersteps), list(start.history)
        labels = move_nodes(self.level, start.labels, objective, key, cap, history, tolerance)
        for moved, _ in history[len(start.history) :]:
            self._watch(moved)
        return Partition(self, labels, history)

    def unsettled(self, partition: Partition, objective: Objective) -> int:
        return count_unsettled(self.level, partition.labels, objective)

    def connected(self, partition: Partition) -> Partition:
        graph = self.level.graph
        roots = piece_roots(inside_groups(graph, partition.labels), graph.vertices)
        return Partition(self, compact(roots), partition.history)

    def cut(self, partition: Partition, counts: np.ndarray, key: int) -> tuple[Partition, np.ndarray]:
        labels, graph, total = partition.labels, self.level.graph, int(counts.sum())
        lots = (labels.astype(np.int64) << 31) | (draws(key, np.arange(len(labels))) >> 32)
        skips = running_starts(np.bincount(labels) - counts)[:-1]
        seeds = np.full(len(labels), total)
        seeds[np.argsort(lots, kind="stable")[np.repeat(skips, counts) + np.arange(total)]] = np.arange(total)
        inner = inside_groups(graph, labels) if len(counts) > 1 else graph
        cap = min(_FLUID_SUPERSTEPS, self._options.max_supersteps)
        found = run_fluids(inner, seeds, total, key, cap, FLUID_TOLERANCE)
        pieces = Partition(self, found.labels, partition.history or found.history)
        return pieces, parents_of(found.labels, labels)

    def regroup(self, pieces: Partition, decide: Callable[[Level], np.ndarray]) -> Partition:
        return Partition(self, decide(self.level.contracted(pieces.labels))[pieces.labels], pieces.history)
