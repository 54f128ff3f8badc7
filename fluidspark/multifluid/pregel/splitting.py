"""Splitting communities. Those that fit a task go to tasks; the others become the parts of a level of their own.

Such a large community is not coarsened afresh. The first division has left fluids of several sizes in it, and
contracting those gives a graph that one task can split.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from fluidspark.core.arrays import ratio, rounded
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import inside_groups, only_rows
from fluidspark.engine.blocks import BLOCK, Adjacency
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task
from fluidspark.metrics.virtual import Masses, inner_masses, modularity_strengths, scalar
from fluidspark.multifluid.pregel.gathering import SmallCommunities, named_by_leaders
from fluidspark.multifluid.pregel.levels import NODES, Level, LevelBlock, Nodes, sum_moments, sum_parts
from fluidspark.multifluid.pregel.multilevel import Ancestry, Pyramid
from fluidspark.multifluid.pregel.partitions import CommunityRows, Partition, connected, either
from fluidspark.multifluid.splitting import Splitting, is_stuck
from fluidspark.multifluid.tuning import TUNING

_InnerSums = Arrays[Literal["moments", "masses"]]


def split_down(
    labels: Partition, depths: np.ndarray, splitting: Splitting, ancestry: Ancestry | None, height: int = 0
) -> tuple[list[Partition], np.ndarray]:
    """The levels below, and the parts in which all is then indivisible.

    Small communities get all their levels at once, and large ones one in each round. After the first round, whose
    `height` is 0, the parts are the communities that the last round split.
    """
    small = SmallCommunities(labels, depths, splitting)
    large = labels.measures.large
    parents = labels.level.parts.vertices[large.parts] if height else np.full(len(large.parts), np.inf)
    depths = np.where(large.sizes == parents, 0, depths[large.parts])
    if not splitting.for_levels:  # a round costs twelve steps, and a third seldom moves the cut
        depths = depths * (height < 2)
    divided = None
    if (chosen := splitting.chooses(large.sizes, depths)).any():
        inner = _inner_level(labels, large.take(chosen), own=splitting.scales is None)
        divided = _divide(inner, is_stuck(large.sizes, parents, depths)[chosen], splitting, ancestry, height)
    below, indivisible = small.split()
    if divided is None:
        return below, indivisible
    levels = [divided, *split_down(divided, depths[chosen] - 1, splitting, ancestry, height + 1)[0]]
    # Moves may have left a piece in bits. All levels are checked at once, when the first round returns.
    levels = connected(levels) if splitting.for_levels and not height else levels
    return _laid_over(below or [small.unsplit()], levels), indivisible


def _divide(
    inner: Level, stuck: np.ndarray, splitting: Splitting, ancestry: Ancestry | None, height: int
) -> Partition | None:
    """None if nothing changes. A part that is over the largest size and has no seam is scattered."""
    parts = inner.parts
    scales = (
        ratio(np.ones(len(parts)), parts.totals)
        if splitting.scales is None
        else splitting.scales[parts.components]
    )
    pyramid = Pyramid(inner, scales * ~stuck)
    if ancestry is not None:
        pyramid.reuse(ancestry)
    pyramid.coarsen(for_decision=splitting.decide is not None)
    groups, counts = pyramid.decide(splitting.decide)
    seamless = (stuck | (counts == 1)) & (parts.vertices > splitting.largest)
    if not (seamless | (counts > 1)).any():
        return None
    divided = pyramid.expand(groups)
    return (
        either(seamless, _scattered(inner, splitting.largest, height), divided) if seamless.any() else divided
    )


def _scattered(inner: Level, largest: float, height: int) -> Partition:
    """Each part at random into a few groups, and those into their connected pieces.

    Of two rounds in a row, one shrinks a part by a fixed share. Should chance keep one together for longer than that
    allows, runs of consecutive ranks end it.
    """
    groups = np.clip(np.ceil(inner.parts.vertices / largest), 1, TUNING.scattered_groups).astype(np.int64)
    overdue = height > TUNING.depth + 2 * np.log(inner.blocks.vertices) / -np.log(TUNING.stalled)
    key = draw(draw(inner.parts.seed, 6), height)
    return Partition(inner, inner.run(_scatter, groups, key, int(largest) * overdue).kept(LABELS)).connected()


def _inner_level(labels: Partition, large: CommunityRows, own: bool) -> Level:
    """Each of these communities as a part. Virtual edges are those of a graph of its `own`, or stay as they are."""
    outer = labels.level
    step = outer.run(
        _keep_inside, labels.labels, labels.shared.labels, labels.measures.answers, large.leaders
    )
    nodes = step.kept(NODES)
    inner = replace(outer, blocks=replace(outer.blocks, adjacency=step.kept(BLOCK)), nodes=nodes)
    totals = large.internal if large.strengths.ndim == 1 else scalar(large.strengths)
    if own and large.strengths.ndim > 1:
        nodes = inner.run(_own_strengths, step.total("masses")).kept(NODES)
        totals = Masses.of(step.total("masses")).positive
    parts = replace(
        outer.parts,
        components=outer.parts.components[large.parts],
        vertices=large.sizes,
        moments=rounded(step.total("moments")),
        totals=totals,
    )
    return Level(inner.blocks, nodes, parts, large.sizes, large.edges)


def _laid_over(small: list[Partition], large: list[Partition]) -> list[Partition]:
    """The levels of the large communities, with those of the others. The shorter list repeats its last."""
    levels = []
    for depth in range(max(len(small), len(large))):
        under, over = (each[min(depth, len(each) - 1)] for each in (small, large))
        levels.append(
            Partition(under.level, over.level.run(_lay_over, under.labels, over.labels).kept(LABELS))
        )
    return levels


def _keep_inside(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    shared: list[Labels],
    answers: list[Arrays[str]],
    leaders: np.ndarray,
) -> _InnerSums:
    block = LevelBlock(adjacency, nodes)
    named = named_by_leaders(block, labels, answers)
    places = np.searchsorted(leaders, named)
    parts = np.where((leaders.take(places, mode="clip") == named) & (block.parts >= 0), places, -1).astype(
        np.int32
    )
    graph = inside_groups(
        only_rows(block.graph, np.flatnonzero(parts >= 0)), block.in_slots(shared), block.first
    )
    BLOCK.keep(task, block.with_graph(graph))
    plain = block.volumes.ndim == 1
    strengths = graph.strengths() if plain else block.volumes
    NODES.keep(task, Nodes(parts=parts, ranks=block.ranks, strengths=strengths, volumes=block.volumes))
    masses = np.zeros(0) if plain else sum_parts(parts, inner_masses(graph, block.volumes), len(leaders))
    return {"moments": sum_moments(graph, parts, len(leaders)), "masses": masses}


def _own_strengths(task: Task, adjacency: Adjacency, nodes: Nodes, totals: np.ndarray) -> None:
    block = LevelBlock(adjacency, nodes)
    strengths = modularity_strengths(inner_masses(block.graph, block.volumes), totals[block.parts])
    NODES.keep(task, nodes | {"strengths": strengths})


def _scatter(task: Task, adjacency: Adjacency, nodes: Nodes, groups: np.ndarray, key: int, run: int) -> None:
    """At random into each part's number of groups; or, given a `run`, into so many consecutive ranks each."""
    ranks = nodes["ranks"]
    LABELS.keep(task, {"labels": ranks // run if run else draws(key, ranks) % groups[nodes["parts"]]})


def _lay_over(task: Task, adjacency: Adjacency, nodes: Nodes, under: Labels, over: Labels) -> None:
    LABELS.keep(task, {"labels": np.where(nodes["parts"] >= 0, over["labels"], under["labels"])})
