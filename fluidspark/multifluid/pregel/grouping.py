"""Operations on the graph of the communities: finding groups of them, and moving pieces between them.

That graph is a level like any other, so it need not fit a task.
"""

from dataclasses import replace

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.engine.blocks import Adjacency
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task
from fluidspark.multifluid.decisions import is_group
from fluidspark.multifluid.pregel.contraction import contracted
from fluidspark.multifluid.pregel.deciding import decide_in_tasks
from fluidspark.multifluid.pregel.fluids import mend
from fluidspark.multifluid.pregel.levels import NODES, LevelBlock, Nodes, sum_parts
from fluidspark.multifluid.pregel.multilevel import Pyramid
from fluidspark.multifluid.pregel.partitions import Partition, either, membership
from fluidspark.multifluid.route import Grouping


def group(labels: Partition, resolutions: np.ndarray, margin: float | None) -> Grouping[Partition]:
    """See `Route.group`."""
    nodes = contracted(labels)
    level = nodes.coarse
    pyramid = Pyramid(level, ratio(resolutions, level.parts.totals))
    pyramid.coarsen()
    groups = pyramid.divide()[0]
    if not level.fits.all():
        groups = groups.connected()
    between = replace(level, nodes=level.run(_count_only_links).kept(NODES))
    measures = Partition(between, groups.labels).measures
    step = between.run(_keep_groups, groups.labels, measures.answers, measures.summary.total, margin)
    accepted = np.sum(step.reports, axis=0) > 0
    if accepted.any():
        labels = nodes.down(Partition(level, step.kept(LABELS)))
    return Grouping(labels, measures.summary.communities < level.node_counts, accepted)


def regroup(pieces: Partition, parents: Partition, scales: np.ndarray) -> Partition:
    """The pieces change sides: in one task if they fit, and else in blocks."""
    nodes = contracted(pieces, parents)
    level = nodes.coarse
    start = Partition(level, level.run(_label_by_parents).kept(LABELS))
    fitting = level.fits & (scales > 0)
    decided = decide_in_tasks(level, scales * fitting)[0]
    return nodes.down(either(fitting, decided, mend(start, scales * ~fitting, level.parts.seed)))


def _count_only_links(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    """Each node as one vertex, with nothing inside it."""
    block = LevelBlock(adjacency, nodes)
    strengths = block.graph.strengths()
    NODES.keep(task, Nodes(parts=block.parts, ranks=block.ranks, strengths=strengths, leaders=block.leaders))


def _keep_groups(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    answers: list[Arrays[str]],
    totals: np.ndarray,
    margin: float | None,
) -> np.ndarray:
    block = LevelBlock(adjacency, nodes)
    _, codes, groups, _ = membership(block, labels, answers)
    shares = ratio(groups.strengths, totals[groups.parts])
    accepted = is_group(groups.sizes, groups.internal, groups.strengths, shares, margin)[codes]
    LABELS.keep(task, {"labels": np.where(accepted, groups.leaders[codes], block.leaders)})
    return sum_parts(block.parts, accepted, len(totals))


def _label_by_parents(task: Task, adjacency: Adjacency, nodes: Nodes) -> None:
    LABELS.keep(task, {"labels": nodes["parents"]})
