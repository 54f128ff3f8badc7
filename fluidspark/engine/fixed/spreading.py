"""How fixed labels reach the other vertices of the communities that a method found without them.

LPA cannot do it alone: a few fixed vertices are outvoted, or the first label to grow floods the graph.
"""

from dataclasses import replace

import numpy as np

from fluidspark.algorithms.propagation import tally_row
from fluidspark.core.arrays import rank, rank_pairs, rounded, sum_by
from fluidspark.core.jit import kernel
from fluidspark.engine.blocks import BLOCK, Adjacency, Block, Blocks
from fluidspark.engine.components import Paired, fold, keep_forest, merge_forest
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task, Topic, joined

Scores = Arrays[str]  # `labels` and their `scores`
Links = Arrays[str]  # `components`, `labels`, `weights`, and but for the totals `groups`
_SCORES, _LINKS, _TOTALS = Topic[Scores]("scores"), Topic[Links]("links"), Topic[Links]("totals")
_BIDS = Topic[Links]("bids")  # the weights are shares of the outer weight

_ROUNDS = 12
_LEAST_PULL = 0.1  # the share of a community's weight that a label must have to take it over
_LEAST_EXCESS = 0.25  # and how far its share of the outer weight must be from chance towards all


def share_out(blocks: Blocks, communities: Labels, codes: Labels, count: int) -> Labels:
    """Coded labels, in which each community with fixed vertices is parted among their labels."""
    step = blocks.exchange.run(_weigh_inner, blocks.adjacency, blocks.share(communities))
    inner = replace(blocks, adjacency=step.kept(BLOCK), weighted=True)
    step = blocks.exchange.run(_or_community, _diffused(inner, codes, count), communities, count)
    return fold(inner, step.kept(LABELS), count, by_weight_only=True).labels  # what lay too far to be reached


def take_over(blocks: Blocks, coded: Labels, components: Labels, count: int) -> Labels:
    """A community with no fixed vertex takes the label that its outer edges speak for, if there is one."""
    exchange, reached = blocks.exchange, blocks.share(_diffused(blocks, coded, count))
    step = exchange.run(_sum_links, blocks.adjacency, blocks.share(coded), reached, components)
    step = exchange.run(_bid, step.received(_LINKS), count)
    return merge_forest(
        blocks, coded, exchange.run(_accept, step.received(_BIDS), step.received(_TOTALS), coded, count)
    )


def _diffused(blocks: Blocks, codes: Labels, count: int) -> Labels:
    """Label spreading (Zhou et al. 2004) from the codes below `count`. A vertex passes on its best label alone."""
    step = blocks.exchange.run(_diffuse, blocks.adjacency, codes, None, count)
    for _ in range(_ROUNDS):
        step = blocks.exchange.run(_diffuse, blocks.adjacency, codes, step.received(_SCORES), count)
    return step.kept(LABELS)


def _diffuse(task: Task, adjacency: Adjacency, codes: Labels, heard: list[Scores] | None, count: int) -> None:
    """The label `count` is none."""
    block, fixed = Block(adjacency), (codes["labels"] >= 0) & (codes["labels"] < count)
    labels, scores = np.full(len(fixed), count, np.uint32), np.zeros(len(fixed))
    if heard is not None:
        _best_labels(
            *block.graph, block.in_slots(heard), block.in_slots(heard, "scores"), count, labels, scores
        )
    roots = np.sqrt(strengths := block.graph.strengths()) + (strengths == 0)
    labels[fixed] = codes["labels"][fixed]
    LABELS.keep(task, {"labels": np.where(labels < count, labels.astype(np.int64), -1)})
    block.share(task, _SCORES, Scores(labels=labels, scores=np.where(fixed, 1, scores / roots) / roots))


@kernel
def _best_labels(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    scores: np.ndarray,
    count: int,
    best_labels: np.ndarray,
    best_scores: np.ndarray,
) -> None:
    tally, seen = np.zeros(count + 1), np.empty(len(labels) + 1, np.uint32)
    for row in range(len(best_labels)):
        start, end = np.uint64(offsets[row]), np.uint64(offsets[row + 1])
        for label in seen[: tally_row(neighbours, weights, scores, labels, start, end, tally, seen)]:
            if tally[label] > best_scores[row]:
                best_labels[row], best_scores[row] = label, tally[label]
            tally[label] = 0


def _weigh_inner(task: Task, adjacency: Adjacency, shared: list[Labels]) -> None:
    """All but the positive edges inside the groups get a weight of 0."""
    block = Block(adjacency)
    graph, labels = block.graph, block.in_slots(shared)
    inside = np.repeat(labels[block.own], graph.degrees()) == labels[graph.neighbours]
    weights = inside * (1.0 if graph.weights is None else graph.weights.clip(0))
    BLOCK.keep(task, block.with_graph(graph._replace(weights=weights)))


def _or_community(task: Task, codes: Labels, communities: Labels, count: int) -> None:
    others = communities["labels"].astype(np.int64) + count
    LABELS.keep(task, {"labels": np.where(codes["labels"] >= 0, codes["labels"], others)})


def _sum_links(
    task: Task, adjacency: Adjacency, coded: list[Labels], reached: list[Labels], components: Labels
) -> None:
    """Each community's weight towards each label. The label -1 has the rest, such as its inner edges."""
    block = Block(adjacency)
    groups = block.in_slots(coded)
    graph, rows = block.graph, block.graph.rows()
    outer = groups[block.own][rows] != groups[graph.neighbours]
    homes, names, places = rank_pairs(components["labels"], groups[block.own])
    places, labels, codes = rank_pairs(
        places[rows], np.where(outer, block.in_slots(reached)[graph.neighbours], -1)
    )
    weights = sum_by(codes, np.ones(len(codes)) if graph.weights is None else graph.weights, len(places))
    links = Links(components=homes[places], groups=names[places], labels=labels, weights=weights)
    _LINKS.split(task, links["groups"] % task.blocks, links)


def _bid(task: Task, links: list[Links], count: int) -> None:
    """Only a component's owner learns each label's share by chance, so the last word is its."""
    homes, labels, codes = rank_pairs(joined(links, "components"), joined(links, "labels"))
    weights = joined(links, "weights", np.float64)
    totals = Links(components=homes, labels=labels, weights=sum_by(codes, weights, len(homes)))
    _TOTALS.split(task, homes % task.blocks, totals)
    groups, pairs, codes = rank_pairs(joined(links, "groups"), codes)
    homes, labels, weights = homes[pairs], labels[pairs], rounded(sum_by(codes, weights, len(groups)))
    outer = weights * (labels >= 0)
    order = np.lexsort((labels, -outer, groups))
    best = order[np.diff(groups[order], prepend=-1) != 0]
    best = best[(groups[best] >= count) & (outer[best] > _LEAST_PULL * _sums_over(groups, weights)[best])]
    shares = outer[best] / _sums_over(groups, outer)[best]
    bids = Links(components=homes[best], groups=groups[best], labels=labels[best], weights=shares)
    _BIDS.split(task, homes[best] % task.blocks, bids)


def _accept(task: Task, bids: list[Links], totals: list[Links], coded: Labels, count: int) -> Paired:
    homes, labels, codes = rank_pairs(*(joined([*totals, *bids], name) for name in ("components", "labels")))
    weights = joined(totals, "weights", np.float64)
    outer, asked = rounded(sum_by(codes[: len(weights)], weights, len(homes))), codes[len(weights) :]
    chance = outer[asked] / _sums_over(homes, outer * (labels >= 0))[asked]
    taken = joined(bids, "weights", np.float64) - chance > _LEAST_EXCESS * (1 - chance)
    return keep_forest(task, joined(bids, "groups")[taken], labels[asked][taken], coded, count)


def _sums_over(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the sum in its group."""
    names, codes = rank(groups)
    return rounded(sum_by(codes, values, len(names)))[codes]
