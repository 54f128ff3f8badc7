"""Decisions on the graph of the communities: merging them, a level above them, and moving pieces between them.

Where that graph fits the budget, one task decides with the code of the task route. Otherwise it stays in blocks.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fluidspark.core.arrays import ratio, rounded
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.messages import LABELS, Arrays, Task, Topic
from fluidspark.metrics.description import Fit
from fluidspark.metrics.virtual import Masses, modularity_strengths, undirected_masses
from fluidspark.multifluid import decisions
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.decisions import Report
from fluidspark.multifluid.pregel.contraction import Contraction, contracted
from fluidspark.multifluid.pregel.deciding import can_gather, decide_in_tasks
from fluidspark.multifluid.pregel.fluids import Patience, mend
from fluidspark.multifluid.pregel.levels import NODES, Level, LevelBlock, Nodes, sum_parts
from fluidspark.multifluid.pregel.multilevel import Pyramid
from fluidspark.multifluid.pregel.partitions import Partition, either
from fluidspark.multifluid.quotient import Quotient

_SUMS = Topic[Arrays[str]]("sums")


def merge(
    labels: Partition, nodes: Contraction, wanted: np.ndarray, criterion: Criterion, margin: float
) -> tuple[Partition, np.ndarray]:
    """See `Route.merge`. In blocks there is one round, in which each community takes its best partner's name."""
    level, merged = nodes.coarse, np.zeros(len(wanted), bool)
    if (fitting := wanted & level.fits).any():
        decide = partial(decisions.merge_if_it_gains, criterion=criterion, margin=margin)
        groups, report = decide_in_tasks(level, fitting, decide)
        merged = report["merged"] > 0
        if merged.any():
            labels = either(merged, nodes.down(groups), labels)
    if (others := wanted & ~level.fits).any():
        step = level.run(_choose_partners, level.run(_share_sums).received(_SUMS), criterion, margin)
        joined = others & (np.sum(step.reports, axis=0) > 0)
        if joined.any():
            labels = either(joined, Partition(labels.level, nodes.expand(step.kept(LABELS))), labels)
        merged |= joined
    return labels, merged


def group(
    labels: Partition, nodes: Contraction, wanted: np.ndarray, most_supersteps: int
) -> tuple[Partition, np.ndarray]:
    """See `Route.group`."""
    level, grouped = nodes.coarse, np.zeros(len(wanted), bool)
    if (fitting := wanted & level.fits).any():
        groups, report = decide_in_tasks(level, fitting, decisions.group_if_supported)
        grouped = report["grouped"] > 0
        if grouped.any():
            labels = either(grouped, nodes.down(groups), labels)
    if (others := wanted & ~level.fits).any():
        between = _between(level)
        pyramid = Pyramid(between, ratio(1.0 * others, between.parts.totals), most_supersteps)
        pyramid.coarsen()
        found = pyramid.divide()[0]
        supported = others & decisions.is_a_level_above(found.measures.summary)
        if supported.any():
            labels = either(supported, nodes.down(found.connected()), labels)
        grouped |= supported
    return labels, grouped


def regroup(
    pieces: Partition,
    parents: Partition,
    wanted: np.ndarray,
    resolutions: np.ndarray,
    fixed: bool,
    patience: Patience,
) -> Partition:
    """See `Route.regroup`."""
    nodes = contracted(pieces, parents)
    level, labels = nodes.coarse, parents
    if (fitting := wanted & level.fits).any():
        decide = partial(decisions.regroup, resolutions=resolutions, fixed=fixed)
        groups = decide_in_tasks(level, fitting, decide)[0]
        labels = either(fitting, nodes.down(groups), labels)
    if not (others := wanted & ~fitting).any():
        return labels
    start = level.run(_label_by_parents).kept(LABELS)
    if fixed:
        scales = rounded(ratio(resolutions, level.parts.totals))
        moved = mend(level, scales, start, others, patience, level.parts.seed)
        return either(others, nodes.down(Partition(level, moved)), labels)
    regrouped = nodes.down(_regroup_by_links(Partition(_between(level), start), others, patience))
    others &= decisions.is_as_good(parents.measures.summary, regrouped.measures.summary, resolutions)
    return either(others, regrouped, labels)


def _regroup_by_links(parents: Partition, wanted: np.ndarray, patience: Patience) -> Partition:
    """The parents merge at the resolution that fits them, and then their pieces move, briefly, as settling follows."""
    level, nodes = parents.level, contracted(parents)
    if not (wanted := wanted & can_gather(nodes.coarse)).any():
        return parents
    groups, report = decide_in_tasks(nodes.coarse, wanted, _merge_at_their_resolution)
    scales = rounded(ratio(report["resolution"], level.parts.totals))
    start = nodes.down(groups).labels
    return Partition(level, mend(level, scales, start, wanted, patience.within(2), level.parts.seed))


def _merge_at_their_resolution(groups: Quotient) -> tuple[np.ndarray, Report]:
    resolutions = rounded(groups.summary().resolution())
    return groups.grouped(resolutions), {"resolution": resolutions}


def _label_by_parents(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    LABELS.keep(task, {"labels": nodes["parents"]})


def _between(level: Level) -> Level:
    """Each node as one vertex, with only the edges between nodes."""
    masses = np.sum(level.run(_sum_masses, len(level.parts)).reports, axis=0)
    parts = replace(level.parts, vertices=level.node_counts, totals=Masses.of(masses).positive)
    return replace(level, nodes=level.run(_as_vertices, masses).kept(NODES), parts=parts)


def _masses(block: LevelBlock) -> np.ndarray:
    return undirected_masses(block.graph)


def _sum_masses(task: Task, adjacency: Adjacency, nodes: Nodes, count: int) -> np.ndarray:
    block = LevelBlock(adjacency, nodes)
    return sum_parts(block.parts, _masses(block), count)


def _as_vertices(task: Task, adjacency: Adjacency, nodes: Nodes, totals: np.ndarray) -> None:
    block = LevelBlock(adjacency, nodes)
    if block.strengths.ndim == 1:
        strengths = block.graph.strengths()
    else:
        strengths = modularity_strengths(_masses(block), totals[block.parts])
    NODES.keep(task, Nodes(parts=block.parts, ranks=block.ranks, strengths=strengths, leaders=block.leaders))


def _share_sums(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    block = LevelBlock(adjacency, nodes)
    block.share(task, _SUMS, Fit(block.sizes, block.strengths, block.internal, block.parts)._asdict())


def _choose_partners(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    sums: list[Arrays[str]],
    criterion: Criterion,
    margin: float,
) -> np.ndarray:
    block = LevelBlock(adjacency, nodes)
    fit = Fit(*(block.in_slots(sums, name) for name in Fit._fields))
    own = np.arange(block.own.start, block.own.stop, dtype=np.uint32)
    partners = criterion.best_partners(
        block.graph, own, fit._replace(parts=fit.parts.astype(np.uint32)), margin
    )
    LABELS.keep(task, {"labels": block.slots[np.where(partners >= 0, partners, own)]})
    return sum_parts(block.parts, partners >= 0, len(criterion.background))
