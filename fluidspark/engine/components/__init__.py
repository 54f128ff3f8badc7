"""Merging labels: connected pieces by contraction, and folding groups into their neighbours.

Both come down to a *forest*: pairs of labels that belong together, far fewer than the edges. A block sends
pairs and gets back the smallest label of the tree of each `src` that it sent.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypedDict, cast

import numpy as np

from fluidspark.core.arrays import rank, rank_pairs, rank_together, rounded, running_starts, split_by, sum_by
from fluidspark.core.hashing import mix
from fluidspark.core.jit import kernel
from fluidspark.core.subgraphs import forest_roots, inside_groups, piece_roots, positive_edges
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.components.groups import SizeTable
from fluidspark.engine.exchange import Step, bound
from fluidspark.engine.messages import LABELS, Array, Arrays, Labels, Task, Topic, concatenated, joined


class Roots(Labels):
    open: Array  # those whose piece goes on in another block
    homes: Array  # the task that merges each of those


Claim = TypedDict("Claim", {"roots": Array, "codes": Array, "rows": Array, "by": int})
Forest = TypedDict("Forest", {"src": Array, "dst": Array, "by": int})
_FOREST = Topic[Forest]("forest")
Answers = Arrays[Literal["nodes", "roots"]]
ANSWERS = Topic[Answers]("answers")
Joins = Arrays[Literal["groups", "targets", "positive", "negative"]]  # the weights between the two
_LINKS, _REQUESTS, _LEAVING = (Topic[Joins](name) for name in ("links", "requests", "leaving"))
Enmities = Arrays[Literal["groups", "enemies"]]
_ENEMIES = Topic[Enmities]("enemies")
Paired = dict[Literal["chosen", "pairs"], int]  # `pairs` is the most that a block sends to one merging task


class Folded(NamedTuple):
    labels: Labels
    merged: bool  # whether any group was
    friendless: int = 0  # the small groups with neighbours, but a positive net weight to none of them


def connected_pieces(blocks: Blocks, within: Labels | None = None, positive: bool = False) -> Labels:
    """Kept `labels`: the smallest vertex that each can reach, if need be `within` labels, by `positive` edges.

    A small group hardly contracts when it lies in many blocks. But no tree joins two labels, so many tasks merge them.
    """
    return connected_each(blocks, [None if within is None else blocks.share(within)], positive)[0]


def connected_each(
    blocks: Blocks, shared: Sequence[list[Labels] | None], positive: bool = False
) -> list[Labels]:
    """`connected_pieces` within each of several shared labellings, side by side, so that their steps can share jobs."""
    steps = [blocks.exchange.run(_contract_block, blocks.adjacency, labels, positive) for labels in shared]
    return join_across_blocks(blocks, [(step, 0) for step in steps], apart=shared[0] is not None)


def join_across_blocks(blocks: Blocks, claimed: list[tuple[Step[int], int]], apart: bool) -> list[Labels]:
    """The pieces of each (step, labelling) that has called `claim_roots`. With labels, trees are merged `apart`."""
    run = blocks.exchange.run
    roots: list[Labels] = [step.kept(_topics(labelling)[0]) for step, labelling in claimed]
    if not any(any(step.reports) for step, _ in claimed):
        return roots
    pairings = [
        run(_pair_roots, blocks.adjacency, cast(Roots, own), step.received(_topics(labelling)[1]), apart)
        for own, (step, labelling) in zip(roots, claimed, strict=True)
    ]
    answers = [_answer_forest(blocks, step, blocks.exchange.blocks if apart else 1) for step in pairings]
    return [run(_relabel, *given).kept(LABELS) for given in zip(roots, answers, strict=True)]


def _topics(labelling: int) -> tuple[Topic[Roots], Topic[Claim]]:
    return Topic(f"roots{labelling}"), Topic(f"claims{labelling}")


def fold(
    blocks: Blocks,
    labels: Labels,
    lasting: int,
    cap: tuple[SizeTable, int] | None = None,
    by_weight_only: bool = False,
    signed: bool = False,
) -> Folded:
    """Merge each group labelled `lasting` or more with its best-linked neighbour.

    `cap` is the groups' sizes and a size that no merger may pass. If `signed`, a group joins only one to which its
    net weight is positive, and never along with an enemy. With either, some groups must wait for another call.
    Otherwise edges of weight 0 are a link too, unless `by_weight_only`.
    """
    exchange = blocks.exchange
    links = exchange.run(
        _sum_links, adjacency=blocks.adjacency, shared=blocks.share(labels), lasting=lasting
    ).received(_LINKS)
    friendless = 0
    if cap is None and not signed:
        choosing = exchange.run(
            _choose_links, links=links, labels=labels, lasting=lasting, by_weight_only=by_weight_only
        )
    else:
        asking = exchange.run(_ask_to_join, links=links, lasting=lasting, cap=cap)
        choosing = exchange.run(
            _admit,
            requests=asking.received(_REQUESTS),
            enmities=asking.received(_ENEMIES),
            leaving=asking.kept(_LEAVING),
            labels=labels,
            lasting=lasting,
            cap=cap,
        )
        friendless = sum(asking.reports)
    if not choosing.total("chosen"):
        return Folded(labels, False, friendless)
    return Folded(merge_forest(blocks, labels, choosing), True, friendless)


def join_groups(blocks: Blocks, labels: Labels, names: Labels, count: int) -> Labels:
    """Each group takes the name below `count` that some members have (-1 is none), or else goes up by `count`."""
    step = blocks.exchange.run(_pair_with_names, labels, names, count)
    return merge_forest(blocks, step.kept(LABELS), step)


def _pair_with_names(task: Task, labels: Labels, names: Labels, count: int) -> Paired:
    raised, named = Labels(labels=labels["labels"].astype(np.int64) + count), names["labels"] >= 0
    LABELS.keep(task, raised)
    return keep_forest(task, *rank_pairs(raised["labels"][named], names["labels"][named])[:2], raised, count)


def merge_forest(blocks: Blocks, labels: Labels, step: Step[Paired]) -> Labels:
    return blocks.exchange.run(_relabel, labels, _answer_forest(blocks, step, 1)).kept(LABELS)


def _answer_forest(blocks: Blocks, step: Step[Paired], tasks: int) -> list[Answers]:
    exchange, forest = blocks.exchange, step.received(_FOREST)
    answers = exchange.finish_forest(forest, step.total("pairs"))
    return (
        exchange.run_in(tasks, bound(answer_roots, forest)).received(ANSWERS) if answers is None else answers
    )


def _contract_block(task: Task, adjacency: Adjacency, shared: list[Labels] | None, positive: bool) -> int:
    block = Block(adjacency)
    labels = None if shared is None else block.in_slots(shared)
    graph = block.graph if labels is None else inside_groups(block.graph, labels, block.first)
    roots = piece_roots(positive_edges(graph) if positive else graph, block.bounds[-1], block.first)
    del graph
    return claim_roots(task, block, roots, labels)


def claim_roots(
    task: Task, block: Block, roots: np.ndarray, labels: np.ndarray | None, labelling: int = 0
) -> int:
    """Keep the rows' pieces, given each slot's root, and tell other blocks of theirs. Counts the pieces that go on."""
    kept, claims = _topics(labelling)
    if len(roots) == block.graph.vertices:  # no edge leaves the block
        none = np.zeros(0, np.int64)
        kept.keep(task, Roots(labels=np.add(roots, block.base, dtype=np.int64), open=none, homes=none))
        return 0
    reached, opened = _find_open(roots, block.first, block.own.stop)
    homes = opened[:0] if labels is None else mix(*[labels[opened].astype(np.int64)] * 2) % task.blocks
    kept.keep(task, Roots(labels=block.slots[roots[block.own]], open=block.slots[opened], homes=homes))
    # An edge between blocks need only be told once, so later blocks alone hear of it.
    for owner in range(task.index + 1, task.blocks):
        span = slice(*block.bounds[owner : owner + 2])
        if reached[span].any():
            claimed, codes = rank(roots[span][reached[span]])
            codes, rows = codes.astype(np.min_scalar_type(len(claimed))), block.packed(owner, reached[span])
            claim = Claim(roots=block.narrow(block.slots[claimed]), codes=codes, rows=rows, by=task.index)
            claims.send(task, owner, claim)
    return len(opened)


@kernel
def _find_open(roots: np.ndarray, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the slots that have an edge; and the roots of the pieces that reach beyond the slots first..end."""
    reached, is_open = np.zeros(len(roots), np.bool_), np.zeros(len(roots), np.bool_)
    for slot, root in enumerate(roots):
        linked = root != slot
        reached[slot] |= linked
        reached[root] |= linked
        is_open[root] |= linked & ((root < first) | (slot >= end))
    return reached, np.flatnonzero(is_open)


def _pair_roots(task: Task, adjacency: Adjacency, roots: Roots, claims: list[Claim], apart: bool) -> Paired:
    block = Block(adjacency)
    nodes, (opened, *claimed) = rank_together([roots["open"], *(claim["roots"] for claim in claims)])
    names, codes = rank(roots["labels"])
    own = np.searchsorted(nodes, names).astype(np.uint32)[codes]  # a claimed row's root is open
    mine = concatenated((own[block.unpacked(claim["by"], claim["rows"])] for claim in claims), np.uint32)
    theirs = (places[claim["codes"]] for places, claim in zip(claimed, claims, strict=True))
    trees = forest_roots(len(nodes), mine, concatenated(theirs, np.uint32))
    nodes, homes = block.narrow(nodes), np.full(len(nodes), task.index)
    if apart:
        homes[trees[opened]] = roots["homes"]
        homes = homes[trees]
    for home, pick in split_by(homes, task.blocks):
        _FOREST.send(task, home, Forest(src=nodes[pick], dst=nodes[trees[pick]], by=task.index))
    return {"pairs": int(np.bincount(homes).max(initial=0))}


def answer_roots(task: Task, forest: list[Forest]) -> None:
    nodes, (src, dst) = rank_together([concatenated(tree[end] for tree in forest) for end in ("src", "dst")])
    roots, start = nodes[forest_roots(len(nodes), src, dst)[src]], 0
    for tree in forest:
        asked = tree["src"]
        answers: Answers = {"nodes": asked, "roots": roots[start : start + len(asked)].astype(asked.dtype)}
        ANSWERS.send(task, tree["by"], answers)
        start += len(asked)


def _relabel(task: Task, labels: Labels, answers: list[Answers]) -> None:
    names, (codes, answered) = rank_together([labels["labels"], joined(answers, "nodes")])
    names[answered] = joined(answers, "roots")
    LABELS.keep(task, {"labels": (names[codes])})


def _sum_links(task: Task, adjacency: Adjacency, shared: list[Labels], lasting: int) -> None:
    block = Block(adjacency)
    graph, labels = block.graph, block.in_slots(shared)
    entries = np.flatnonzero(np.repeat(labels[block.own] >= lasting, graph.degrees()))
    own, other = labels[block.own][graph.rows()[entries]], labels[graph.neighbours[entries]]
    weights = np.ones(len(entries)) if graph.weights is None else graph.weights[entries]
    groups, targets, codes = rank_pairs(own, other)
    links: Joins = {
        "groups": groups,
        "targets": targets,
        "positive": sum_by(codes, weights.clip(0), len(groups)),
        "negative": sum_by(codes, -weights.clip(max=0), len(groups)),
    }
    _LINKS.split(task, groups % task.blocks, links)


def _net_links(links: list[Joins]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each group, each other one that it touches, and the net weight between them."""
    groups, targets, codes = rank_pairs(joined(links, "groups"), joined(links, "targets"))
    # Rounded apart, so that weights which cancel leave exactly 0.
    positive = rounded(sum_by(codes, joined(links, "positive", np.float64), len(groups)))
    negative = rounded(sum_by(codes, joined(links, "negative", np.float64), len(groups)))
    between = groups != targets
    return groups[between], targets[between], (positive - negative)[between]


def _best_links(
    groups: np.ndarray, targets: np.ndarray, weights: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort((targets, -weights, groups))
    order = order[allowed[order]]
    best = order[np.diff(groups[order], prepend=-1) != 0]
    return groups[best], targets[best]


def _choose_links(
    task: Task, links: list[Joins], labels: Labels, lasting: int, by_weight_only: bool
) -> Paired:
    groups, targets, weights = _net_links(links)
    allowed = (weights > 0) | (not by_weight_only)
    return keep_forest(task, *_best_links(groups, targets, weights, allowed), labels, lasting)


def _ask_to_join(task: Task, links: list[Joins], lasting: int, cap: tuple[SizeTable, int] | None) -> int:
    """Reports the groups that have no friend to ask."""
    groups, neighbours, weights = _net_links(links)
    allowed = weights > 0
    friendless = len(np.setdiff1d(groups, groups[allowed]))
    if cap is not None:  # only larger groups are asked, so no two wait for each other
        allowed &= (neighbours < groups) & (cap[0].of(groups) + cap[0].of(neighbours) <= cap[1])
    askers, targets = _best_links(groups, neighbours, weights, allowed)
    if cap is None:  # a random order does the same, and cuts a long chain of small groups in many places
        goes = (targets < lasting) | (mix(targets, targets) < mix(askers, askers))
        askers, targets = askers[goes], targets[goes]
    _LEAVING.keep(task, {"groups": askers})
    _REQUESTS.split(task, targets % task.blocks, {"groups": askers, "targets": targets})
    hostile = (weights < 0) & (lasting <= neighbours) & (neighbours < groups) & np.isin(groups, askers)
    homes = targets[np.searchsorted(askers, groups[hostile])] % task.blocks
    _ENEMIES.split(task, homes, {"groups": groups[hostile], "enemies": neighbours[hostile]})
    return friendless


def _admit(
    task: Task,
    requests: list[Joins],
    enmities: list[Enmities],
    leaving: Joins,
    labels: Labels,
    lasting: int,
    cap: tuple[SizeTable, int] | None,
) -> Paired:
    """A group that stays takes in those that ask, the largest first, while it has room."""
    targets, groups, _ = rank_pairs(joined(requests, "targets"), joined(requests, "groups"))
    admitted = ~np.isin(targets, leaving["groups"]) & ~_behind_an_enemy(groups, targets, enmities)
    targets, groups = targets[admitted], groups[admitted]
    if cap is not None:
        running = running_starts(cap[0].of(groups))
        filled = cap[0].of(targets) + running[1:] - running[np.searchsorted(targets, targets)]
        targets, groups = targets[filled <= cap[1]], groups[filled <= cap[1]]
    return keep_forest(task, groups, targets, labels, lasting)


def _behind_an_enemy(groups: np.ndarray, targets: np.ndarray, enmities: list[Enmities]) -> np.ndarray:
    """A mask of the groups with an earlier enemy that asks for the same target."""
    named = [groups, joined(enmities, "groups"), joined(enmities, "enemies")]
    names, (askers, hostile, enemies) = rank_together(named)
    wishes = np.full(len(names), -1)
    wishes[askers] = targets
    return np.isin(askers, hostile[wishes[hostile] == wishes[enemies]])


def keep_forest(task: Task, groups: np.ndarray, targets: np.ndarray, labels: Labels, lasting: int) -> Paired:
    asked = rank(labels["labels"][labels["labels"] >= lasting])[0]
    _FOREST.send(
        task,
        task.index,
        {
            "src": (np.concatenate([groups, asked])),
            "dst": (np.concatenate([targets, asked])),
            "by": (task.index),
        },
    )
    return {"chosen": len(groups), "pairs": len(groups) + len(asked)}
