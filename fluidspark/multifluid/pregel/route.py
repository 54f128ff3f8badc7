"""The search's operations on partitions that stay in blocks. No task gathers more than a fixed budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.messages import LABELS, Task
from fluidspark.metrics.description import Moments, Summary
from fluidspark.metrics.virtual import Strengths, at_resolution
from fluidspark.multifluid.decisions import Decide
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.pregel import grouping
from fluidspark.multifluid.pregel.contraction import contracted
from fluidspark.multifluid.pregel.deciding import decide_in_tasks
from fluidspark.multifluid.pregel.fluids import mend, settle
from fluidspark.multifluid.pregel.levels import NODES, Level, Nodes
from fluidspark.multifluid.pregel.multilevel import Ancestry, Pyramid
from fluidspark.multifluid.pregel.partitions import Partition, choose, connected, either
from fluidspark.multifluid.pregel.splitting import split_down
from fluidspark.multifluid.route import Grouping, Route
from fluidspark.multifluid.splitting import Splitting
from fluidspark.options import Options


class PregelRoute(Route[Partition]):
    misplaces_pieces = True

    def __init__(self, level: Level, options: Options, watch: Callable[[int], None]) -> None:
        """The `level` is that of the vertices."""
        self._level = level
        self._options = options
        self._ancestry: Ancestry | None = None
        self.vertices = level.parts.vertices
        self.moments = Moments(*level.parts.moments.T)
        self.totals = level.parts.totals
        self.history = MoveLog(len(level.parts), watch)

    def at_resolution(self, times: float) -> "PregelRoute":
        level = self._level
        if level.blocks.masses is not None:
            level = replace(level, nodes=level.run(_rescale, times).kept(NODES))
        return PregelRoute(level, self._options, ignore_superstep)

    def whole(self) -> Partition:
        return Partition(self._level, self._level.run(_by_part, self._level.blocks.vertices).kept(LABELS))

    def by_surplus(self) -> Partition:
        return Partition(self._level, self._level.run(_by_surplus).kept(LABELS)).connected()

    def choose(self, partitions: list[Partition], choice: np.ndarray) -> Partition:
        return choose(partitions, choice)

    def summary(self, labels: Partition) -> Summary:
        return labels.measures.summary

    def divide(self, scales: np.ndarray, decide: Decide | None, history: MoveLog | None) -> Partition:
        pyramid = Pyramid(self._level, scales, history)
        pyramid.coarsen()
        labels, self._ancestry = pyramid.divide()
        if not scales.all():
            labels = either(scales > 0, labels, self.whole())
        # Moves leave splinters, which only a merger can place.
        nodes = contracted(labels.connected())
        return nodes.down(decide_in_tasks(nodes.coarse, scales, decide)[0])

    def split(
        self, labels: Partition, depths: np.ndarray, splitting: Splitting
    ) -> tuple[list[Partition], np.ndarray]:
        return split_down(labels, depths, splitting, self._ancestry)

    def group(self, labels: Partition, resolutions: np.ndarray, margin: float | None) -> Grouping[Partition]:
        return grouping.group(labels, resolutions, margin)

    def regroup(self, pieces: Partition, parents: Partition, scales: np.ndarray) -> Partition:
        return mend(grouping.regroup(pieces, parents, scales), scales, self._level.parts.seed)

    def settle(self, labels: Partition, scales: np.ndarray) -> tuple[Partition, np.ndarray]:
        options = self._options
        labels, unsettled = settle(labels, scales, options.tolerance * self.vertices, self.history)
        return connected([labels], positive=options.signed and options.resolution is None)[0], unsettled


def _rescale(task: Task, adjacency: Adjacency, nodes: Nodes, times: float) -> None:
    NODES.keep(task, nodes | {"strengths": at_resolution(nodes["strengths"], times)})


def _by_part(task: Task, adjacency: Adjacency, nodes: Nodes, vertices: int) -> None:
    LABELS.keep(task, {"labels": nodes["parts"].astype(np.int64) + vertices})  # no vertex has such a name


def _by_surplus(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    LABELS.keep(task, {"labels": (Strengths.of(nodes["strengths"]).surplus_share > 0).astype(np.int64)})
