"""*Strays* have no community of the right scale around them, and merge into a neighbouring one of the cut.

They are former components, groups of new vertices, splinters that moves or lost edges have cut off, and small
communities that a new edge has drawn to a large one. Each block sends what it has of a stray to the stray's owner,
who decides and answers.
"""

from collections.abc import Sequence

import numpy as np

from fluidspark.core.arrays import (
    gather,
    one_of_each,
    rank,
    rank_pairs,
    rank_together,
    ratio,
    rounded,
    sum_labels,
)
from fluidspark.core.subgraphs import take_rows
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.blocks.ownership import stacked
from fluidspark.engine.blocks.sums import Sums, add_up, ask_for_sums, sums_of
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import Arrays, Labels, Task, Topic
from fluidspark.engine.warm.changes import Changes
from fluidspark.engine.warm.paths import (
    CUT,
    LEAF,
    NONE,
    SEATS,
    SHARED_SEATS,
    neighbourhood,
    publish,
    rejoined,
)

_MEMBERS, _LINKS, _VERDICTS = (Topic[Arrays[str]](name) for name in ("members", "links", "verdicts"))


def merge_strays(blocks: Blocks, seats: Arrays[str], pieces: list[Labels], changes: Changes) -> Step[int]:
    """A step that keeps the seats, and reports the vertices that merged. `pieces` are the levels' connected ones."""
    exchange, adjacency = blocks.exchange, blocks.adjacency
    measuring = exchange.run(_measure, seats, pieces, changes)
    sums = add_up(exchange, measuring, "groups", "leaves")
    marking = exchange.run(_mark, adjacency, measuring.kept(SEATS), sums, changes)
    asking = exchange.run(_ask, adjacency, marking.kept(SEATS), marking.received(SHARED_SEATS), changes)
    deciding = exchange.run(_decide, asking.received(_MEMBERS), asking.received(_LINKS))
    return exchange.run(_merge, asking.kept(SEATS), deciding.received(_VERDICTS))


def _measure(task: Task, own: Arrays[str], pieces: list[Labels], changes: Changes) -> None:
    """A *group* is a former component, or else a community of the cut. Their labels differ in sign."""
    leaves, codes = rank(pieces[-1]["labels"])
    members, levels = one_of_each(codes, len(leaves)), len(pieces)
    labels = np.column_stack([piece["labels"][members] for piece in pieces])
    cut_levels = np.maximum(own["paths"][members, CUT], 0) % levels
    cut = labels[np.arange(len(labels)), cut_levels] * levels + cut_levels
    paths = gather(np.column_stack([cut, labels]).astype(own["paths"].dtype), codes)
    groups = np.where(own["placed"] & (own["strays"] != NONE), NONE - 1 - own["strays"], paths[:, CUT])
    SEATS.keep(task, own | {"paths": paths, "strays": groups})
    ask_for_sums(task, "groups", groups, changes["strengths"], None, own["drawn"])
    ask_for_sums(task, "leaves", pieces[-1]["labels"], None)


def _mark(
    task: Task, adjacency: Adjacency, own: Arrays[str], sums: dict[str, Sums], changes: Changes
) -> None:
    """Neither a stray nor an orphan, which has just lost the rest of its leaf, is `placed`."""
    (volumes, sizes, drawn), (leaf_sizes,) = sums_of(sums["groups"]), sums_of(sums["leaves"])
    groups, shares = own["strays"], ratio(volumes, changes["totals"]).astype(np.float32)
    splinter = 2 * shares < own["shares"]
    stray = (~own["placed"] | splinter | (drawn > 0) | (groups < NONE)) & ~changes["worn"]
    orphan = (leaf_sizes == 1) & ~changes["alone"]
    seats = {
        "paths": own["paths"],
        "placed": own["placed"] & ~stray & ~orphan,
        "unseated": ~own["placed"],
        "degrees": own["degrees"],
        "shares": shares,
        "divided": leaf_sizes < sizes,
        "strays": np.where(stray, groups, NONE),
    }
    publish(task, Block(adjacency), seats)


def _ask(
    task: Task, adjacency: Adjacency, own: Arrays[str], shared: Sequence[Arrays[str]], changes: Changes
) -> None:
    block = Block(adjacency)
    near, stray = neighbourhood(block, shared), own["strays"] != NONE
    SEATS.keep(task, rejoined(block, own, near, np.flatnonzero(~own["placed"] & ~own["unseated"] & ~stray)))
    rows = np.flatnonzero(stray)
    groups, firsts = np.unique(own["strays"][rows], return_index=True)
    members = {"shares": own["shares"][rows[firsts]], "totals": changes["totals"][rows[firsts]]}
    _MEMBERS.split(
        task, groups % task.blocks, members | {"groups": groups, "senders": np.full(len(groups), task.index)}
    )
    edges = take_rows(block.graph, rows)
    sources, targets = rows[edges.rows()], edges.neighbours
    leaving = np.flatnonzero(own["strays"][sources] != near["strays"][targets])
    sources, targets = sources[leaving], targets[leaving]
    links = {name: near[name][targets] for name in ("paths", "shares", "divided", "placed")}
    links["groups"] = own["strays"][sources]
    links["weights"] = np.ones(len(leaving)) if edges.weights is None else edges.weights[leaving]
    links["depths"] = (own["paths"][sources] == links["paths"])[:, CUT + 1 :].sum(axis=1)
    _LINKS.split(task, links["groups"] % task.blocks, links)


def _decide(task: Task, member_parts: list[Arrays[str]], link_parts: list[Arrays[str]]) -> None:
    if not link_parts:
        return
    members, links = stacked(member_parts), stacked(link_parts)
    groups, (member_codes, link_codes) = rank_together([members["groups"], links["groups"]])
    some = one_of_each(member_codes, len(groups))
    # An offer for each stray and community that it touches, with a neighbour in the first leaf there as its anchor.
    strays, targets, pairs = rank_pairs(link_codes, links["paths"][:, CUT])
    order = np.lexsort((links["paths"][:, LEAF], ~links["placed"], pairs))
    anchors = order[np.diff(pairs[order].astype(np.int64), prepend=-1) != 0]
    offers = {name: values[anchors] for name, values in links.items()}
    weights = rounded(sum_labels(pairs, links["weights"], len(strays)))
    shares = members["shares"][some[strays]]
    volumes = shares * members["totals"][some[strays]]
    gains = weights - volumes * offers["shares"]
    dissolves = 3 * weights >= volumes * (1 - 1e-6)  # it has as much weight there as inside
    allowed = offers["placed"] & (weights > 0) & _may_leave(strays, offers["depths"])
    allowed &= dissolves | ((gains > 0) & offers["divided"] & (shares < offers["shares"]))
    order = np.flatnonzero(allowed)[np.lexsort((-targets[allowed], gains[allowed]))]
    verdicts = np.full(len(groups), -1)
    np.maximum.at(verdicts, strays[order], np.arange(len(order)))
    told = np.flatnonzero(verdicts[member_codes] >= 0)
    chosen = order[verdicts[member_codes[told]]]
    answers = {
        "groups": members["groups"][told],
        "paths": offers["paths"][chosen],
        "dissolves": dissolves[chosen],
    }
    _VERDICTS.split(task, members["senders"][told], answers)


def _may_leave(strays: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """A stray that joins two others in a community above the cut must stay in it, or it could fall apart."""
    deepest = np.zeros(int(strays.max()) + 1, np.int64)
    np.maximum.at(deepest, strays, depths)
    return (np.bincount(strays, depths > 0)[strays] <= 1) | (depths == deepest[strays])


def _merge(task: Task, own: Arrays[str], parts: list[Arrays[str]]) -> int:
    """A stray of one leaf becomes a sibling of its anchor's leaf, and a larger one a child of the community."""
    if not parts:
        SEATS.keep(task, own)
        return 0
    verdicts, paths, placed = stacked(parts), own["paths"].copy(), own["placed"].copy()
    rows, order = np.flatnonzero(np.isin(own["strays"], verdicts["groups"])), np.argsort(verdicts["groups"])
    chosen = order[np.searchsorted(verdicts["groups"], own["strays"][rows], sorter=order)]
    anchors, levels = verdicts["paths"][chosen], paths.shape[1] - 1
    taken = np.where(own["divided"][rows], anchors[:, CUT] % levels + 1, levels - 1)
    taken[verdicts["dissolves"][chosen]] = levels
    paths[rows] = np.where(np.arange(levels + 1) <= taken[:, None], anchors, paths[rows])
    placed[rows] = True
    SEATS.keep(task, own | {"paths": paths, "placed": placed})
    return len(rows)
