"""-k for a hierarchy: exactly k communities.

They are the coarsest level with at least k, after merging siblings: first those whose merger lengthens the
description of the edges least. So a stray group joins a neighbour before two large ones join each other.
Below the last level come the single vertices.
"""

from typing import Literal

import numpy as np

from fluidspark.core.arrays import rank, rank_pairs, ratio, rounded, sum_by
from fluidspark.core.jit import kernel
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.job import Job
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task, Topic, joined
from fluidspark.errors import InputError
from fluidspark.metrics.description import edge_saving

SiblingLinks = Arrays[Literal["firsts", "seconds", "weights", "numbers", "volumes", "internal"]]
_LINKS = Topic[SiblingLinks]("links")

_SHARE_A_ROUND = 0.25  # of the mergers still to make; the links are then weighed again


def merged_to(job: Job, levels: list[Groups], default: Groups, k: int) -> Labels:
    blocks, exchange = job.blocks, job.blocks.exchange
    if exact := [level for level in (default, *levels) if level.count == k]:
        return exact[0].numbers
    parents = [job.components, *(level for level in levels if level.count < k)][-1]
    if finer := [level for level in levels if level.count > k]:
        pieces: Labels = finer[0].numbers
    elif blocks.edges <= max(job.options.max_task_edges, job.options.task_budget):
        pieces = exchange.run(_each_alone, blocks.starts).kept(LABELS)
    else:
        raise InputError(
            f"the finest level has {parents.count:,} communities, and -k {k} would need the whole graph in one task: "
            "lower -k, or raise --max-task-edges"
        )
    linking = exchange.run(
        _link_siblings, blocks.adjacency, blocks.share(pieces), blocks.share(parents.numbers)
    )
    merging = exchange.run(_merge, linking.received(_LINKS), k)
    if (count := merging.reports[0]) > k:
        raise InputError(
            f"the positive edges leave {count:,} separate groups, which -k {k} cannot join: raise it"
        )
    return exchange.run(_relabel, pieces, merging.received(LABELS)).kept(LABELS)


def _each_alone(task: Task, starts: np.ndarray) -> None:
    LABELS.keep(task, {"labels": np.arange(*starts[task.index : task.index + 2])})


def _link_siblings(task: Task, adjacency: Adjacency, pieces: list[Labels], parents: list[Labels]) -> None:
    block = Block(adjacency)
    graph, labels, above = block.graph, block.in_slots(pieces), block.in_slots(parents)
    rows = graph.rows().astype(np.int64) + block.first
    weights = np.ones(len(rows)) if graph.weights is None else graph.weights
    wanted = (
        (labels[rows] < labels[graph.neighbours]) & (above[rows] == above[graph.neighbours]) & (weights > 0)
    )
    firsts, seconds, codes = rank_pairs(labels[rows[wanted]], labels[graph.neighbours[wanted]])
    numbers, members = rank(labels[block.own])
    inside = weights.clip(0) * (labels[rows] == labels[graph.neighbours])
    links: SiblingLinks = {
        "firsts": firsts,
        "seconds": seconds,
        "weights": sum_by(codes, weights[wanted], len(firsts)),
        "numbers": numbers,
        "volumes": sum_by(members, graph.strengths_by_sign()[:, 0], len(numbers)),
        "internal": sum_by(members[rows - block.first], inside, len(numbers)),
    }
    _LINKS.send(task, 0, links)


def _merge(task: Task, links: list[SiblingLinks], k: int) -> int:
    """Task 0 tells every block the group of each piece, and reports how many groups there are."""
    if task.index:
        return 0
    volumes = rounded(np.bincount(joined(links, "numbers"), joined(links, "volumes")))
    internal = rounded(np.bincount(joined(links, "numbers"), joined(links, "internal")))
    total = volumes.sum()
    firsts, seconds, weights = joined(links, "firsts"), joined(links, "seconds"), joined(links, "weights")
    labels = np.arange(len(volumes))
    while len(volumes) > k and len(firsts):
        firsts, seconds, codes = rank_pairs(np.minimum(firsts, seconds), np.maximum(firsts, seconds))
        weights = rounded(sum_by(codes, weights, len(firsts)))
        alone = _savings(internal, volumes, total)
        merged = _savings(
            internal[firsts] + internal[seconds] + 2 * weights, volumes[firsts] + volumes[seconds], total
        )
        order = np.argsort(alone[firsts] + alone[seconds] - merged, kind="stable")
        mergers = max(1, int(_SHARE_A_ROUND * (len(volumes) - k)))
        groups = rank(_join_best(firsts[order], seconds[order], len(volumes), mergers))[1].astype(np.int64)
        labels, volumes = groups[labels], np.bincount(groups, volumes)
        apart = groups[firsts] != groups[seconds]
        internal = np.bincount(groups, internal) + sum_by(groups[firsts], 2 * weights * ~apart, len(volumes))
        firsts, seconds, weights = groups[firsts[apart]], groups[seconds[apart]], weights[apart]
    for block in range(task.blocks):
        LABELS.send(task, block, {"labels": labels})
    return len(volumes)


def _savings(internal: np.ndarray, volumes: np.ndarray, total: float) -> np.ndarray:
    return rounded(edge_saving(volumes / total, np.minimum(ratio(internal, volumes), 1), volumes / total))


@kernel
def _join_best(firsts: np.ndarray, seconds: np.ndarray, count: int, mergers: int) -> np.ndarray:
    """Each piece's group, after so many mergers along links in falling order. Only an unmerged piece joins another."""
    groups, merged = np.arange(count), np.zeros(count, np.bool_)
    for link in range(len(firsts)):
        one, other = firsts[link], seconds[link]
        if merged[one]:
            one, other = other, one
        if mergers and not merged[one]:
            groups[one] = groups[other]
            merged[one] = merged[other] = True
            mergers -= 1
    return groups


def _relabel(task: Task, pieces: Labels, groups: list[Labels]) -> None:
    LABELS.keep(task, {"labels": groups[0]["labels"][pieces["labels"]]})
