"""Raising modularity over many tasks, from the bottom up, as in Hamann et al. 2018 and Sanders and Seemaier 2023.

1. Each node starts as a fluid of its own, and a few supersteps let small fluids form.
2. The fluids become the nodes of the next level. This repeats until one task can take each part.
3. That task groups the nodes of the top level.
4. On the way back down, a few supersteps at each level mend the borders.

A fluid's volume is capped, and the cap rises from level to level. Otherwise a fluid's border would run through real
communities before the task could weigh them, and moves of single nodes cannot mend that.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.core.random import draw
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Array, Labels, Task, Topic
from fluidspark.multifluid.decisions import Decide
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.pregel.contraction import Contraction, contracted
from fluidspark.multifluid.pregel.deciding import can_gather, decide_in_tasks
from fluidspark.multifluid.pregel.fluids import Fluids, mend, start_alone
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes
from fluidspark.multifluid.pregel.partitions import Partition, either, narrowed
from fluidspark.multifluid.tuning import TUNING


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
            too_few = (heights > 0) & (contraction.coarse.node_counts**2 < parts.budget / TUNING.growth)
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
            excess = TUNING.room_per_node * level.node_counts / parts.budget
            too_dense = for_decision & (2 * level.loads > TUNING.room_per_node * parts.budget)
            wanted = wanted & ~level.fits & ((excess > 1) | too_dense)
            if not wanted.any():
                return
            most_volumes = most_volumes * np.where(
                too_dense, TUNING.growth, np.clip(excess, 2, TUNING.growth)
            )
            fluids = self._grow(start or start_alone(level, self.scales), wanted, most_volumes)
            contraction = contracted(fluids, prepare=partial(start_alone, scales=self.scales))
            self._add(contraction, wanted)
            start = contraction.prepared
            shrank = self.top.node_counts < TUNING.stalled * level.node_counts
            capped = most_volumes * self.scales < 1  # past that, modularity itself stops a fluid
            wanted = wanted & (shrank | (capped & ~can_gather(self.top)))

    def divide(self) -> tuple[Partition, Ancestry]:
        """Communities of the lowest level's nodes, which need not be connected; and the fluids on the way."""
        level = self.top
        labels = mend(self.decide(None)[0], self.scales * ~level.fits, self._key(-1, 0))
        loads, lineage = [level.loads], None
        while self._contractions:  # each level is freed on the way
            contraction = self._contractions.pop()
            lineage = contraction.expand(level.run(_extend_lineage, labels.labels, lineage).kept(_LINEAGE))
            self.top = level = contraction.fine
            key = self._key(-2, len(self._contractions))
            labels = mend(Partition(level, lineage), self.scales * self._coarsened.pop(), key)
            loads.insert(0, level.loads)
        return labels, Ancestry(lineage, np.array(loads))

    def decide(self, decide: Decide | None) -> tuple[Partition, np.ndarray]:
        """See `decide_in_tasks`, for the top level."""
        return decide_in_tasks(self.top, self.scales, decide, self.history)

    def expand(self, groups: Partition) -> Partition:
        """A quicker way down than that of `divide`: only the lowest nodes move."""
        for contraction in reversed(self._contractions):
            groups = contraction.down(groups)
        return mend(groups, self.scales * np.any(self._coarsened, axis=0), self._key(-3, 0))

    def _grow(self, start: Step, wanted: np.ndarray, most_volumes: np.ndarray) -> Partition:
        level = self.top
        fluids = Fluids(level, self.scales, start, self._key(0, len(self._contractions)), self.history)
        inside = fluids.flow_until_calm(TUNING.growing_supersteps, wanted, most_volumes)
        trees = inside * level.edge_counts < level.node_counts
        loose = wanted & trees & (inside < TUNING.loose) & (not self._contractions)
        if not loose.any():
            return fluids.partition()
        # In a graph with few triangles, such as a planted one, small fluids are mere trees. Large ones take whole
        # communities there, and spare two levels with nearly all the edges.
        small = Partition(level, fluids.labels)
        most_volumes = level.parts.totals / np.sqrt(level.parts.budget)
        inside = fluids.flow_until_calm(TUNING.patience, loose, most_volumes, TUNING.herding)
        return either(loose & (2 * inside > 1), fluids.partition(), small)

    def _add(self, contraction: Contraction, changed: np.ndarray) -> None:
        self._contractions.append(contraction)
        self._coarsened.append(changed)
        self.top = contraction.coarse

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
