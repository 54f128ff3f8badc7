"""What the routes are given, and what they give back."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count, zip_longest
from typing import Literal

import numpy as np

from fluidspark.algorithms.base import Algorithm
from fluidspark.core.arrays import rounded, running_starts
from fluidspark.core.progress import Progress
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.messages import Arrays, Drift, Labels, MethodColumns, TablePart, Topic, VertexInputs
from fluidspark.options import Options

Memberships = Arrays[Literal["vertices", "leaders", "communities", "strengths"]]
MEMBERSHIPS = Topic[Memberships]("memberships")


@dataclass(frozen=True)
class Job:
    blocks: Blocks
    components: Groups  # the listed ones take the Pregel route; amounts are twice the edges; -1 is left out
    algorithm: Algorithm
    options: Options
    progress: Progress
    inputs: VertexInputs  # kept
    unchanged: bool = False  # as in `Components`

    @property
    def graph_weight(self) -> float:
        """The sum of all strengths, without the bits that depend on the blocks."""
        if "masses" in self.inputs:
            return self.blocks.totals[0]
        return float(rounded(np.array(self.blocks.weight))) if self.blocks.weighted else self.blocks.weight

    def watcher(self) -> Callable[[int], None]:
        """Shows progress, when called with each superstep's moves."""
        supersteps = count(1)
        return lambda moved: self.progress.advance(f"superstep {next(supersteps)}, {moved:,} moved")


@dataclass
class Convergence:
    """How a run went, added up over components."""

    supersteps: int = 0
    converged: bool = True
    unsettled: int = 0
    history: list[tuple[int, float]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)

    def add(self, other: "Convergence") -> None:
        """Count in a run that went on beside this one."""
        self.supersteps = max(self.supersteps, other.supersteps)
        self.converged &= bool(other.converged)
        self.unsettled += other.unsettled
        if other.history:
            pairs = zip_longest(self.history, other.history, fillvalue=(0, 0.0))
            self.history = [(mine[0] + theirs[0], mine[1] + theirs[1]) for mine, theirs in pairs]
        if other.notes:
            self.notes.update(other.notes)


@dataclass
class RouteResult:
    """Kept `labels` (-1 for a vertex that another route has), and what came with them."""

    labels: Labels
    tally: Convergence
    levels: dict[float, Labels] = field(default_factory=dict)
    hierarchy: list[Labels] = field(default_factory=list)  # the coarsest first; a level may repeat the last
    groupings: dict[str, Labels] = field(default_factory=dict)
    values: MethodColumns | None = None
    memberships: list[Memberships] | None = None
    trials: list[tuple] = field(default_factory=list)  # (component, *Trial), where the driver made them
    task_trials: list[TablePart] | None = None
    drift: Drift | None = None  # kept, where an earlier hierarchy was


class Shares:
    """k shared among the components in proportion to their vertices, by largest remainder."""

    def __init__(self, k: int, sizes: np.ndarray, counts: np.ndarray) -> None:
        vertices = int((sizes * counts).sum())
        quotas = [divmod(k * size, vertices) for size in sizes.tolist()]  # in Python: it can pass 64 bits
        self._starts = running_starts(counts)
        self._floors = np.array([floor for floor, _ in quotas])
        self._rounded_up = np.zeros_like(counts)
        left = k - int((self._floors * counts).sum())
        for kind in sorted(range(len(quotas)), key=lambda kind: -quotas[kind][1]):
            self._rounded_up[kind] = min(left, counts[kind])
            left -= self._rounded_up[kind]
        self.without = int((counts - self._rounded_up)[self._floors == 0].sum())

    def of(self, components: np.ndarray) -> np.ndarray:
        kinds = np.searchsorted(self._starts, components, side="right") - 1
        return self._floors[kinds] + (components - self._starts[kinds] < self._rounded_up[kinds])
