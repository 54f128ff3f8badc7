"""The search's operations on partitions that stay in blocks. No task gathers more than a fixed budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fluidspark.algorithms.base import ignore_superstep
from fluidspark.core.arrays import rank
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.messages import LABELS, Arrays, Task
from fluidspark.metrics.description import Summary
from fluidspark.metrics.virtual import Strengths, at_resolution
from fluidspark.multifluid import decisions
from fluidspark.multifluid.clouds import are_clouds
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.decisions import Decide, Report
from fluidspark.multifluid.moves import MoveLog
from fluidspark.multifluid.network import Network, renumbered
from fluidspark.multifluid.pregel import grouping
from fluidspark.multifluid.pregel.contraction import Contraction, contracted
from fluidspark.multifluid.pregel.deciding import can_gather, decide_in_tasks
from fluidspark.multifluid.pregel.fluids import Patience, mend
from fluidspark.multifluid.pregel.gathering import Dispatch
from fluidspark.multifluid.pregel.levels import NODES, Level, Nodes
from fluidspark.multifluid.pregel.multilevel import Pyramid
from fluidspark.multifluid.pregel.partitions import Partition, choose, either, whole
from fluidspark.multifluid.pregel.settling import Settling
from fluidspark.multifluid.pregel.splitting import CommunitySplitter, in_parts
from fluidspark.multifluid.route import ROUGH_TOLERANCE, Route
from fluidspark.options import Options

_ROUGH_ROUNDS = 2
_REGROUPING = Patience(supersteps=8, moving=0.05)


class PregelRoute(Route[Partition]):
    rough = True
    rounds = 2
    regroupings = 6  # each gains less than in one task

    def __init__(
        self, level: Level, names: np.ndarray, options: Options, watch: Callable[[int], None]
    ) -> None:
        """The `level` is that of the vertices. `names` has the least vertex of each component."""
        self._level = level
        self._names = names
        self._options = options
        self._splitter = CommunitySplitter(options.max_supersteps)
        self._patience = _REGROUPING.within(options.max_supersteps)
        self._contraction: tuple[Partition, Contraction] | None = None
        self.vertices = level.parts.vertices
        self.edges = level.edge_counts
        self.ties = level.parts.ties
        self.totals = level.parts.totals
        self.history = MoveLog(len(names), watch)

    def at_resolution(self, times: float) -> "PregelRoute":
        level = self._level
        if level.blocks.masses is not None:
            level = replace(level, nodes=level.run(_rescale, times).kept(NODES))
        return PregelRoute(level, self._names, self._options, ignore_superstep)

    def whole(self) -> Partition:
        return whole(self._level, self._names)

    def by_surplus(self) -> Partition:
        return Partition(self._level, self._level.run(_by_surplus).kept(LABELS)).connected()

    def choose(self, partitions: list[Partition], choices: list[np.ndarray]) -> list[Partition]:
        return [choose(partitions, choice) for choice in choices]

    def summary(self, labels: Partition) -> Summary:
        return labels.measures.summary

    def divide(self, scales: np.ndarray, decide: Decide | None, counted: bool) -> tuple[Partition, Report]:
        pyramid = Pyramid(
            self._level, scales, self._options.max_supersteps, self.history if counted else None
        )
        pyramid.coarsen()
        labels, self._splitter.ancestry = pyramid.divide()
        labels = either(scales > 0, labels, self.whole())
        # Moves leave splinters, which only a merger can place.
        nodes = contracted(labels.connected())
        wanted = np.ones(len(scales), bool) if decide else can_gather(nodes.coarse)
        groups, report = decide_in_tasks(
            nodes.coarse, wanted, decide or decisions.keep_apart, scales * self.totals
        )
        return nodes.down(groups), report

    def clouds(self, labels: Partition, wanted: np.ndarray) -> np.ndarray:
        report = Dispatch(self.whole(), partial(in_parts, wanted=wanted), labels).run(_find_clouds)[1]
        return report.get("cloud", np.zeros(len(wanted))) > 0

    def split(
        self, labels: Partition, wanted: np.ndarray, scales: np.ndarray | None, decide: Decide
    ) -> tuple[Partition, Report]:
        return self._splitter.split(labels, wanted, scales, decide)

    def split_down(self, labels: Partition, depths: np.ndarray, largest: float) -> list[Partition]:
        self._contraction = None
        return self._splitter.split_down(labels, depths, largest)

    def regroup(
        self, pieces: Partition, parents: Partition, wanted: np.ndarray, resolutions: np.ndarray, fixed: bool
    ) -> Partition:
        return grouping.regroup(pieces, parents, wanted, resolutions, fixed, self._patience)

    def group(self, labels: Partition, wanted: np.ndarray) -> tuple[Partition, np.ndarray]:
        return grouping.group(labels, self._contracted(labels), wanted, self._options.max_supersteps)

    def merge(
        self, labels: Partition, wanted: np.ndarray, criterion: Criterion, margin: float
    ) -> tuple[Partition, np.ndarray]:
        return grouping.merge(labels, self._contracted(labels), wanted, criterion, margin)

    def settle(
        self, labels: Partition, wanted: np.ndarray, fit: Callable[[Summary], Criterion], rough: bool = False
    ) -> tuple[Partition, np.ndarray]:
        if rough and self._options.resolution is not None:  # with no model to fit, it needs no rounds
            scales = fit(labels.measures.summary).background
            mended = mend(self._level, scales, labels.labels, wanted, self._patience, self._options.seed)
            return Partition(self._level, mended), np.zeros(len(wanted), np.int64)
        allowed = self.vertices * max(self._options.tolerance, ROUGH_TOLERANCE * rough)
        cap = _ROUGH_ROUNDS if rough else self._options.max_supersteps
        return Settling(fit, allowed, cap, self.history, rough).run(labels, wanted)

    def _contracted(self, labels: Partition) -> Contraction:
        if self._contraction is None or self._contraction[0] is not labels:
            self._contraction = None  # frees the last one first
            self._contraction = labels, contracted(labels)
        return self._contraction[1]


def _find_clouds(
    network: Network, columns: Arrays[str], components: np.ndarray
) -> tuple[list[np.ndarray], Report]:
    return [], {"cloud": are_clouds(network, renumbered(rank(columns["other"])[1]))}


def _rescale(task: Task, adjacency: Adjacency, nodes: Nodes, times: float) -> None:
    NODES.keep(task, nodes | {"strengths": at_resolution(nodes["strengths"], times)})


def _by_surplus(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    LABELS.keep(task, {"labels": (Strengths.of(nodes["strengths"]).surplus_share > 0).astype(np.int64)})
