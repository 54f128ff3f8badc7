"""Raising modularity over many tasks, from the bottom up, as in Hamann et al. 2018 and Sanders and Seemaier 2023.

1. Each node starts as a fluid of its own, and a few supersteps let small fluids form.
2. The fluids become the nodes of the next level. This repeats until one task can take each part.
3. That task groups the nodes of the top level.
4. On the way back down, a few supersteps at each level mend the borders.

A fluid's volume is capped, and the cap rises from level to level. Otherwise a fluid's border would run through real
communities before the task could weigh them, and moves of single nodes cannot mend that.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.core.random import draw
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Array, Labels, Task, Topic
from fluidspark.multifluid import decisions
from fluidspark.multifluid.decisions import Decide, Report
from fluidspark.multifluid.moves import MoveLog
from fluidspark.multifluid.pregel.contraction import Contraction, contracted
from fluidspark.multifluid.pregel.deciding import NODE_SHARE, can_gather, decide_in_tasks
from fluidspark.multifluid.pregel.fluids import Fluids, Manner, Moves, Patience, mend, start_alone
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes
from fluidspark.multifluid.pregel.partitions import Partition, either, narrowed

# The least and the most that the cap rises by; in between, as much as the level must shrink.
_GROWTH = (3, 12)
_GROWING = Manner(looking=0.6)
_GROWING_SUPERSTEPS = 5
_THOROUGH = Patience(supersteps=8, moving=0.1)  # clear communities take two, and faint ones all
_BRIEF = Patience(supersteps=2)
_STALLED = 0.8  # a level that keeps this share of the last one's nodes has found its communities
_THINNING = 3  # where a decision hangs on the top level, its load is at most so many times the budget

_POOLING = Manner(looking=0.8, herding=0.2)
_POOLING_SUPERSTEPS = 10
_LOOSE = 1 / 8  # small fluids with less of the weight leave the next level as large as the last
_POOLED = 0.12  # the share of moving vertices at which pooling ends


class _Ancestors(Labels):
    fluids: Array  # for each row, a column for each level above: the name of its node there


_LINEAGE = Topic[_Ancestors]("lineage")


class Ancestry(NamedTuple):
    """The fluids that each vertex was in."""

    lineage: _Ancestors | None  # kept
    loads: np.ndarray  # by level and component


@dataclass
class Pyramid:
    """A level, and the contractions above it. `scales` are each part's resolution over its total strength.

    A part with a scale of 0 is left alone, as is one that needs no more levels: the next ones only copy it.
    """

    top: Level
    scales: np.ndarray
    most_supersteps: int  # in a row
    history: MoveLog | None = None
    _contractions: list[Contraction] = field(default_factory=list)
    _coarsened: list[np.ndarray] = field(default_factory=list)  # the parts that each of them changed

    def reuse(self, ancestry: Ancestry) -> None:
        """Contract each part by earlier fluids: the finest that should fit a task, if they leave it enough nodes."""
        level, parts = self.top, self.top.parts
        loads = ancestry.loads[:, parts.components]
        too_large = level.loads * loads / loads[0] > parts.budget / 2
        heights = np.minimum(too_large.sum(axis=0), (np.diff(loads, axis=0) < 0).sum(axis=0))
        heights *= (self.scales > 0) & ~level.fits
        while ancestry.lineage is not None and heights.any():
            labels = level.run(_label_by_fluids, ancestry.lineage, heights).kept(LABELS)
            contraction = contracted(Partition(level, labels))
            too_few = (heights > 0) & (contraction.coarse.node_counts < np.sqrt(parts.budget) / 4)
            if not too_few.any():
                self._add(contraction, heights > 0)
                return
            heights -= too_few

    def coarsen(self, for_decision: bool = False) -> None:
        """Until each part can go to a task, or its fluids stop merging.

        Each level leaves a part fewer nodes by a fixed share, or raises a cap that ends at its total strength. So
        the number of levels is logarithmic.
        """
        parts = self.top.parts
        wanted = self.scales > 0
        most_volumes = ratio(parts.totals, self.top.node_counts)
        start = None
        while True:
            level = self.top
            excess = NODE_SHARE * level.node_counts / parts.budget
            too_dense = for_decision & (level.loads > _THINNING * parts.budget)
            wanted = wanted & ~level.fits & ((excess > 1) | too_dense)
            if not wanted.any():
                return
            most_volumes = most_volumes * np.where(too_dense, max(_GROWTH), np.clip(excess, *_GROWTH))
            fluids = self._grow(start or start_alone(level, self.scales), wanted, most_volumes)
            contraction = contracted(fluids, prepare=partial(start_alone, scales=self.scales))
            self._add(contraction, wanted)
            start = contraction.prepared
            shrank = self.top.node_counts < _STALLED * level.node_counts
            capped = most_volumes * self.scales < 1  # past that, modularity itself stops a fluid
            wanted = wanted & (shrank | (capped & ~can_gather(self.top)))

    def divide(self) -> tuple[Partition, Ancestry]:
        """Communities of the lowest level's nodes, which need not be connected; and the fluids on the way."""
        level = self.top
        wanted = self.scales > 0
        labels = self._decide(wanted & can_gather(level), decisions.keep_apart)[0].labels
        labels = self._mend(level, labels, wanted & ~level.fits, _THOROUGH, self._key(-1, 0))
        loads, lineage = [level.loads], None
        while self._contractions:  # each level is freed on the way
            contraction = self._contractions.pop()
            lineage = contraction.expand(level.run(_extend_lineage, labels, lineage).kept(_LINEAGE))
            self.top = level = contraction.fine
            key = self._key(-2, len(self._contractions))
            labels = self._mend(level, lineage, self._coarsened.pop(), _THOROUGH, key)
            loads.insert(0, level.loads)
        return Partition(level, labels), Ancestry(lineage, np.array(loads))

    def decide(self, wanted: np.ndarray, decide: Decide) -> tuple[Callable[[], Partition], Report]:
        """As `divide`, with the top level's communities grouped as `decide` says. Only the lowest nodes then move.

        The report is all that some callers need, so the way down waits for a call.
        """
        groups, report = self._decide(wanted, decide)

        def descend() -> Partition:
            level, labels = self.top, groups.labels
            for contraction in reversed(self._contractions):
                level, labels = contraction.fine, contraction.expand(labels)
            changed = np.any(self._coarsened, axis=0)
            return Partition(level, self._mend(level, labels, changed, _BRIEF, self._key(-3, 0)))

        return descend, report

    def _grow(self, start: Step, wanted: np.ndarray, most_volumes: np.ndarray) -> Partition:
        level = self.top
        fluids = Fluids(level, self.scales, start, self._key(0, len(self._contractions)))
        for _ in range(min(_GROWING_SUPERSTEPS, self.most_supersteps)):
            step = self._flow(fluids, wanted, most_volumes, _GROWING)
        inside = ratio(step.total("inside"), step.total("strength"))
        trees = inside * level.edge_counts < level.node_counts
        loose = wanted & trees & (inside < _LOOSE) & (not self._contractions)
        return self._pool(fluids, step, loose) if loose.any() else fluids.partition()

    def _pool(self, fluids: Fluids, step: Step[Moves], wanted: np.ndarray) -> Partition:
        """Let the fluids grow large, and keep them in the parts where they come to hold most of the weight.

        In a graph with few triangles, such as a planted one, small fluids are mere trees. Large ones take whole
        communities there, and spare two levels with nearly all the edges.
        """
        parts = self.top.parts
        small = Partition(self.top, fluids.labels)
        pooled = np.zeros(len(wanted), bool)
        for _ in range(min(_POOLING_SUPERSTEPS, self.most_supersteps)):
            wanted = wanted & (step.total("moved") > _POOLED * step.total("looked"))
            if not wanted.any():
                break
            step = self._flow(fluids, wanted, parts.totals / np.sqrt(parts.budget), _POOLING)
            pooled = np.where(wanted, 2 * step.total("inside") > step.total("strength"), pooled)
        return either(pooled, fluids.partition(), small)

    def _flow(
        self, fluids: Fluids, wanted: np.ndarray, most_volumes: np.ndarray, manner: Manner
    ) -> Step[Moves]:
        start = time.perf_counter()
        step = fluids.flow(wanted, most_volumes, manner)
        if self.history is not None:
            self.history.add_superstep(step.total("moved"), start)
        return step

    def _add(self, contraction: Contraction, changed: np.ndarray) -> None:
        self._contractions.append(contraction)
        self._coarsened.append(changed)
        self.top = contraction.coarse

    def _decide(self, wanted: np.ndarray, decide: Decide) -> tuple[Partition, Report]:
        return decide_in_tasks(self.top, wanted, decide, self.scales * self.top.parts.totals, self.history)

    def _mend(self, level: Level, labels: Labels, wanted: np.ndarray, patience: Patience, key: int) -> Labels:
        return mend(level, self.scales, labels, wanted, patience.within(self.most_supersteps), key)

    def _key(self, purpose: int, height: int) -> int:
        return cast(int, draw(draw(self.top.parts.seed, purpose), height))


def _extend_lineage(
    task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels, above: _Ancestors | None
) -> None:
    names = narrowed(LevelBlock(adjacency, nodes).names)
    fluids = np.column_stack([names] if above is None else [names, above["fluids"]])
    _LINEAGE.keep(task, _Ancestors(labels=labels["labels"], fluids=fluids))


def _label_by_fluids(
    task: Task, adjacency: Adjacency, nodes: Nodes, lineage: _Ancestors, heights: np.ndarray
) -> None:
    """A fluid that lies in two parts becomes a node in each."""
    block = LevelBlock(adjacency, nodes)
    fluids = np.column_stack([block.names, lineage["fluids"]])[
        np.arange(len(block.parts)), heights[block.parts]
    ]
    LABELS.keep(task, {"labels": fluids * len(heights) + block.parts})
