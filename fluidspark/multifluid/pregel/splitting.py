"""Splitting communities. Those that fit a task go to tasks; the others become the parts of a level of their own.

Such a large community is not coarsened afresh. The first division has left fluids of several sizes in it, and
contracting those gives a graph that one task can split.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fluidspark.core.arrays import ratio, rounded
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import inside_groups, only_rows
from fluidspark.engine.blocks import BLOCK, Adjacency
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task
from fluidspark.metrics.virtual import Masses, inner_masses, modularity_strengths, scalar
from fluidspark.multifluid import decisions, splitting
from fluidspark.multifluid.decisions import Decide, Report, by_component
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.pregel.gathering import Dispatch, named_by_leaders
from fluidspark.multifluid.pregel.levels import NODES, Level, LevelBlock, Nodes, count_ties, sum_parts
from fluidspark.multifluid.pregel.multilevel import Ancestry, Pyramid
from fluidspark.multifluid.pregel.partitions import (
    CommunityRows,
    Deferred,
    Partition,
    choose,
    connected,
    whole,
)
from fluidspark.multifluid.search import MOST_LEVELS
from fluidspark.multifluid.splitting import PEELED, is_stuck, split_parts, worth_splitting

_SCATTERING = 4  # groups at most: with more, all but a clique would fall into single vertices


@dataclass
class CommunitySplitter:
    most_supersteps: int
    ancestry: Ancestry | None = None

    def split(
        self, labels: Partition, wanted: np.ndarray, scales: np.ndarray | None, decide: Decide
    ) -> tuple[Partition, Report]:
        """See `Route.split`."""
        small = Dispatch(labels, partial(in_parts, wanted=wanted))
        work = partial(_split, scales=scales, decide=decide)
        large = labels.measures.large
        pieces: Partition
        if (chosen := wanted[large.parts]).any():
            inner = _inner_level(labels, large.take(chosen), own=scales is None)
            components = inner.parts.components
            descend, more = self._divide(
                inner, np.ones(len(components), bool), decide, None if scales is None else scales[components]
            )
            below, report = small.run(work)
            pieces = Deferred(labels.level, lambda: _laid_over(labels, below, [descend().connected()])[0])
            more = by_component(more, components, len(wanted))
            report = {name: report.get(name, 0) + values for name, values in more.items()}
        else:
            below, report = small.run(work)
            pieces = below[0] if below else labels
        for name in {"squares", "orders"} & set(report):
            report[name] = rounded(report[name])
        return pieces, report

    def split_down(
        self, labels: Partition, depths: np.ndarray, largest: float, height: int = 0
    ) -> list[Partition]:
        """See `Route.split_down`. Small communities get all their levels at once, and large ones one in each round.

        After the first round, whose `height` is 0, the parts are the communities that the last round split.
        """
        small = Dispatch(labels, partial(_worth_splitting, depths=depths, largest=largest))
        work = partial(_split_down, depths=depths, largest=largest)
        large = labels.measures.large
        parents = labels.level.parts.vertices[large.parts] if height else np.full(len(large.parts), np.inf)
        depths = np.where(large.sizes == parents, 0, depths[large.parts])
        divided = None
        if (chosen := worth_splitting(large.sizes, depths, largest)).any():
            large, parents, depths = large.take(chosen), parents[chosen], depths[chosen]
            inner = _inner_level(labels, large, own=True)
            divided = self._divide_or_scatter(
                inner, large, is_stuck(large.sizes, parents, depths), largest, height
            )
        below = small.run(work)[0]
        if divided is None:
            return below
        levels = [divided, *self.split_down(divided, depths - 1, largest, height + 1)]
        # Moves may have left a piece in bits. All levels are checked at once, when the first round returns.
        return _laid_over(labels, below, levels if height else connected(levels))

    def _divide_or_scatter(
        self, inner: Level, large: CommunityRows, stuck: np.ndarray, largest: float, height: int
    ) -> Partition | None:
        """None if nothing changes. A part that is over the largest size and has no seam is scattered."""
        descend, report = self._divide(inner, ~stuck, partial(decisions.split_if_it_saves, largest=largest))
        split = report.get("split", np.zeros(len(stuck))) > 0
        solid = ~split & (large.sizes > largest)
        if not (split | solid).any():
            return None
        undivided = Deferred(inner, partial(whole, inner, large.leaders))
        scattered = Deferred(inner, partial(_scattered, inner, largest, height))
        return choose([undivided, Deferred(inner, descend), scattered], split + 2 * solid)

    def _divide(
        self, inner: Level, wanted: np.ndarray, decide: Decide, scales: np.ndarray | None = None
    ) -> tuple[Callable[[], Partition], Report]:
        """With no `scales`, each part counts as a graph of its own."""
        if scales is None:
            scales = ratio(np.ones(len(inner.parts)), inner.parts.totals)
        pyramid = Pyramid(inner, scales * wanted, self.most_supersteps)
        if self.ancestry is not None:
            pyramid.reuse(self.ancestry)
        pyramid.coarsen(for_decision=decide is not decisions.keep_apart)
        return pyramid.decide(wanted, decide)


def in_parts(sizes: np.ndarray, parts: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return wanted[parts]


def _worth_splitting(sizes: np.ndarray, parts: np.ndarray, depths: np.ndarray, largest: float) -> np.ndarray:
    return worth_splitting(sizes, depths[parts], largest)


def _split(
    network: Network, columns: Arrays[str], components: np.ndarray, scales: np.ndarray | None, decide: Decide
) -> tuple[list[np.ndarray], Report]:
    labels, report = split_parts(network, columns["volumes"], components, scales, decide)
    return [labels], report


def _split_down(
    network: Network, columns: Arrays[str], parts: np.ndarray, depths: np.ndarray, largest: float
) -> tuple[list[np.ndarray], Report]:
    return splitting.split_down(network, columns["volumes"], depths[parts], largest), {}


def _scattered(inner: Level, largest: float, height: int) -> Partition:
    """Each part at random into a few groups, and those into their connected pieces.

    Of two rounds in a row, one shrinks a part by a fixed share. Should chance keep one together for longer than that
    allows, runs of consecutive ranks end it.
    """
    groups = np.clip(np.ceil(inner.parts.vertices / largest), 1, _SCATTERING).astype(np.int64)
    overdue = height > MOST_LEVELS + 2 * np.log(inner.blocks.vertices) / -np.log(PEELED)
    key = draw(draw(inner.parts.seed, 6), height)
    return Partition(inner, inner.run(_scatter, groups, key, int(largest) * overdue).kept(LABELS)).connected()


def _inner_level(labels: Partition, large: CommunityRows, own: bool) -> Level:
    """Each of these communities as a part. Virtual edges are those of a graph of its `own`, or stay as they are."""
    outer = labels.level
    step = outer.run(
        _keep_inside, labels.labels, labels.shared.labels, labels.measures.answers, large.leaders
    )
    virtual = large.strengths.ndim > 1
    parts = replace(
        outer.parts,
        components=outer.parts.components[large.parts],
        vertices=large.sizes,
        ties=large.edges,
        totals=scalar(large.strengths) if virtual else large.internal,
    )
    blocks = replace(outer.blocks, adjacency=step.kept(BLOCK))
    inner = Level(blocks, step.kept(NODES), parts, large.sizes, large.edges)
    if not (virtual and own):
        return inner
    summed = inner.run(_sum_masses, len(parts))
    masses = summed.total("masses")
    parts = replace(parts, ties=summed.total("ties"), totals=Masses.of(masses).positive)
    return replace(inner, nodes=inner.run(_own_strengths, masses).kept(NODES), parts=parts)


def _laid_over(labels: Partition, below: list[Partition], inner: list[Partition]) -> list[Partition]:
    """The levels of the large communities, with those of the others. The shorter list repeats its last."""
    level, levels = labels.level, []
    # An old label may be a vertex that has moved, and now names a piece.
    below = below or [
        Partition(level, level.run(_rename, labels.labels, labels.measures.answers).kept(LABELS))
    ]
    for depth in range(max(len(below), len(inner))):
        under, over = below[min(depth, len(below) - 1)], inner[min(depth, len(inner) - 1)]
        levels.append(Partition(level, over.level.run(_lay_over, under.labels, over.labels).kept(LABELS)))
    return levels


def _keep_inside(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    shared: list[Labels],
    answers: list[Arrays[str]],
    leaders: np.ndarray,
) -> None:
    block = LevelBlock(adjacency, nodes)
    named = named_by_leaders(block, labels, answers)
    places = np.searchsorted(leaders, named)
    parts = np.where((leaders.take(places, mode="clip") == named) & (block.parts >= 0), places, -1)
    graph = inside_groups(
        only_rows(block.graph, np.flatnonzero(parts >= 0)), block.in_slots(shared), block.first
    )
    BLOCK.keep(task, block.with_graph(graph))
    strengths = graph.strengths() if block.volumes.ndim == 1 else block.volumes
    NODES.keep(
        task,
        Nodes(parts=parts.astype(np.int32), ranks=block.ranks, strengths=strengths, volumes=block.volumes),
    )


def _sum_masses(task: Task, adjacency: Adjacency, nodes: Nodes, count: int) -> Arrays[str]:
    block = LevelBlock(adjacency, nodes)
    masses = sum_parts(block.parts, inner_masses(block.graph, block.volumes), count)
    return {"masses": masses, "ties": count_ties(block.graph, block.parts, count)}


def _own_strengths(task: Task, adjacency: Adjacency, nodes: Nodes, totals: np.ndarray) -> None:
    block = LevelBlock(adjacency, nodes)
    strengths = modularity_strengths(inner_masses(block.graph, block.volumes), totals[block.parts])
    NODES.keep(task, nodes | {"strengths": strengths})


def _scatter(task: Task, adjacency: Adjacency, nodes: Nodes, groups: np.ndarray, key: int, run: int) -> None:
    """At random into each part's number of groups; or, given a `run`, into so many consecutive ranks each."""
    ranks = nodes["ranks"]
    LABELS.keep(task, {"labels": ranks // run if run else draws(key, ranks) % groups[nodes["parts"]]})


def _rename(
    task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels, answers: list[Arrays[str]]
) -> None:
    LABELS.keep(task, {"labels": named_by_leaders(LevelBlock(adjacency, nodes), labels, answers)})


def _lay_over(task: Task, adjacency: Adjacency, nodes: Nodes, under: Labels, over: Labels) -> None:
    LABELS.keep(task, {"labels": np.where(nodes["parts"] >= 0, over["labels"], under["labels"])})
