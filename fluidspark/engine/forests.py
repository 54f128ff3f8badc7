"""Merging labels: connected pieces by contraction, and folding groups into their neighbours.

Both come down to a *forest*: pairs of labels that belong together, far fewer than the edges. A block sends
pairs and gets back the smallest label of the tree of each `src` that it sent.
"""

import numpy as np

from fluidspark.arrays import rank, rank_pairs, rank_together, rounded, sum_by
from fluidspark.engine.blocks import Block, Blocks, slot_values
from fluidspark.engine.exchange import Mail, Parcel, Step, Task, joined
from fluidspark.subgraphs import forest_roots, inside_groups, piece_roots


def connected_pieces(blocks: Blocks, within: Mail | None = None) -> Mail:
    """Kept `labels`: the smallest vertex that each can reach, if need be by edges `within` kept labels."""
    exchange = blocks.exchange
    shared = None if within is None else blocks.share(within)
    local = exchange.run(_contract_block, adjacency=blocks.adjacency, shared=shared)
    roots = local.kept("roots")
    if not local.total("crossing"):
        return roots
    pairing = exchange.run(_pair_roots, adjacency=blocks.adjacency, roots=roots, claims=local.mail("claims"))
    return _merge(blocks, roots, pairing)


def fold(blocks: Blocks, labels: Mail, lasting: int) -> tuple[Mail, bool]:
    """Merge each group labelled `lasting` or more with its best-linked neighbour, and say if there was any."""
    exchange = blocks.exchange
    links = exchange.run(
        _sum_links, adjacency=blocks.adjacency, shared=blocks.share(labels), lasting=lasting
    ).mail("links")
    choosing = exchange.run(_choose_links, links=links, labels=labels, lasting=lasting)
    return (_merge(blocks, labels, choosing), True) if choosing.total("chosen") else (labels, False)


def _merge(blocks: Blocks, labels: Mail, step: Step) -> Mail:
    exchange, forest = blocks.exchange, step.mail("forest")
    answers = exchange.finish_forest(forest, step.total("pairs"))
    if answers is None:
        answers = exchange.run(answer_roots, tasks=1, forest=forest).mail("answers")
    return exchange.run(_relabel, labels=labels, answers=answers).kept("labels")


def _contract_block(task: Task, adjacency: Parcel, shared: list[Parcel] | None) -> Parcel:
    block = Block(adjacency)
    graph = (
        block.graph if shared is None else inside_groups(block.graph, joined(shared, "labels"), block.first)
    )
    roots = piece_roots(graph, len(block.slots), block.first)
    reached = roots != np.arange(len(roots))
    reached[roots[reached]] = True
    open_roots = np.zeros(len(roots), bool)  # those whose piece goes on in another block
    for ghosts in (slice(0, block.first), slice(block.own.stop, None)):
        open_roots[roots[ghosts][reached[ghosts]]] = True
    task.keep("roots", labels=block.slots[roots[block.own]], open=block.slots[open_roots])
    # An edge between blocks need only be told once, so later blocks alone hear of it.
    bounds = np.searchsorted(block.slots, block.starts)
    for owner in range(task.index + 1, task.blocks):
        span = slice(bounds[owner], bounds[owner + 1])
        if reached[span].any():
            claimed, codes = rank(roots[span])
            codes = codes.astype(np.min_scalar_type(len(claimed)))
            task.send(
                "claims", owner, roots=block.slots[claimed], codes=codes, reached=reached[span], by=task.index
            )
    return {"crossing": int(open_roots.sum())}


def _pair_roots(task: Task, adjacency: Parcel, roots: Parcel, claims: list[Parcel]) -> Parcel:
    block = Block(adjacency)
    mine, theirs = [roots["open"]], [roots["open"]]
    for claim in claims:
        rows, codes = block.exports(claim["by"])[claim["reached"]], claim["codes"][claim["reached"]]
        own, other, _ = rank_pairs(roots["labels"][rows], codes.astype(np.uint32))
        mine.append(own)
        theirs.append(claim["roots"][other])
    nodes, (src, dst) = rank_together([np.concatenate(mine), np.concatenate(theirs)])
    task.keep("forest", src=nodes, dst=nodes[forest_roots(len(nodes), src, dst)], by=task.index)
    return {"pairs": len(nodes)}


def answer_roots(task: Task, forest: list[Parcel]) -> None:
    nodes, (src, dst) = rank_together([joined(forest, "src"), joined(forest, "dst")])
    roots, start = nodes[forest_roots(len(nodes), src, dst)[src]], 0
    for parcel in forest:
        task.send(
            "answers", parcel["by"], nodes=parcel["src"], roots=roots[start : start + len(parcel["src"])]
        )
        start += len(parcel["src"])


def _relabel(task: Task, labels: Parcel, answers: list[Parcel]) -> None:
    names, (codes, answered) = rank_together([labels["labels"], joined(answers, "nodes")])
    names[answered] = joined(answers, "roots")
    task.keep("labels", labels=names[codes])


def _sum_links(task: Task, adjacency: Parcel, shared: list[Parcel], lasting: int) -> None:
    block, labels = Block(adjacency), slot_values(shared)["labels"]
    graph = block.graph
    entries = np.flatnonzero(np.repeat(labels[block.own] >= lasting, graph.degrees()))
    own, other = labels[block.own][graph.rows()[entries]], labels[graph.neighbours[entries]]
    weights = np.ones(len(entries)) if graph.weights is None else graph.weights[entries]
    groups, targets, codes = rank_pairs(own[own != other], other[own != other])
    sums = sum_by(codes, weights[own != other], len(groups))
    task.send_split("links", groups % task.blocks, groups=groups, targets=targets, weights=sums)


def _choose_links(task: Task, links: list[Parcel], labels: Parcel, lasting: int) -> Parcel:
    groups, targets, codes = rank_pairs(joined(links, "groups"), joined(links, "targets"))
    weights = rounded(sum_by(codes, joined(links, "weights", np.float64), len(groups)))
    order = np.lexsort((targets, -weights, groups))
    best = order[np.diff(groups[order], prepend=-1) != 0]
    asked = rank(labels["labels"][labels["labels"] >= lasting])[0]
    src, dst = np.concatenate([groups[best], asked]), np.concatenate([targets[best], asked])
    task.keep("forest", src=src, dst=dst, by=task.index)
    return {"chosen": len(best), "pairs": len(src)}
