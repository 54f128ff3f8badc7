"""Single vertices: new ones join their neighbours, and those whose own edges changed may move."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from fluidspark.core.subgraphs import internal_sums, take_rows
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import Array, Arrays, Task, Topic
from fluidspark.engine.warm.changes import Changes
from fluidspark.engine.warm.paths import (
    LEAF,
    SEATS,
    SHARED_SEATS,
    Incumbency,
    choose_anchors,
    neighbourhood,
    seated,
    weight_towards,
)

# A level has three to ten times the communities of the last, so one this much smaller is at the scale of a part.
DWARFING = 4

Wishes = TypedDict("Wishes", {"rows": Array, "seats": Arrays[str]})
_WISHES = Topic[Wishes]("wishes")


def move_vertices(blocks: Blocks, start: Step, changes: Changes) -> Step[int]:
    """From a step that published the seats to another, which reports the moves of vertices that had a place."""
    run, adjacency = blocks.exchange.run, blocks.adjacency
    wishing = run(_wish, adjacency, start.kept(SEATS), start.received(SHARED_SEATS), changes)
    given = (wishing.kept(SEATS), wishing.received(SHARED_SEATS), wishing.kept(_WISHES))
    return run(_grant, adjacency, *given, changes)


def _wish(
    task: Task, adjacency: Adjacency, own: Arrays[str], shared: Sequence[Arrays[str]], changes: Changes
) -> None:
    block = Block(adjacency)
    near = neighbourhood(block, shared)
    leaves = near["paths"][:, LEAF].astype(np.int64)
    friends, inside = internal_sums(block.graph, leaves, block.first)
    rows = np.flatnonzero(own["reached"] & own["placed"] & (2 * inside <= changes["strengths"]))
    full = near.get("full", np.zeros(len(leaves), bool))
    rows, anchors = choose_anchors(block, near, rows, Incumbency(near["shares"], full, changes["totals"]))
    free = weight_towards(block, rows, leaves, leaves[anchors]) > inside[rows]
    # A gain at the cut alone will do, if its leaf can fall into no more than two pieces and has no size to keep.
    free |= (friends[rows] <= 2) & ("full" not in near)
    rows, anchors = rows[free], anchors[free]
    _WISHES.keep(task, Wishes(rows=rows, seats={name: values[anchors] for name, values in near.items()}))
    wishing = np.zeros(block.graph.vertices, bool)
    wishing[rows] = True
    SEATS.keep(task, seats := _joined(block, own, near, changes))
    block.share(task, SHARED_SEATS, seats | {"wishing": wishing, "clinging": friends == 1})


def _grant(
    task: Task,
    adjacency: Adjacency,
    own: Arrays[str],
    shared: Sequence[Arrays[str]],
    wishes: Wishes,
    changes: Changes,
) -> int:
    """Of two neighbours that wish to move, only that of lower degree does. Else they might swap places.

    Nor does a vertex move that is all that holds another in its leaf.
    """
    block = Block(adjacency)
    near, rows = neighbourhood(block, shared), wishes["rows"]
    edges = take_rows(block.graph, rows)
    mine, theirs = rows[edges.rows()] + block.first, edges.neighbours
    lower = near["degrees"][theirs].astype(np.int64) - near["degrees"][mine]
    yields = near["wishing"][theirs] & ((lower < 0) | ((lower == 0) & (theirs < mine)))
    yields |= near["clinging"][theirs] & (near["paths"][theirs, LEAF] == near["paths"][mine, LEAF])
    granted = np.setdiff1d(np.arange(len(rows)), edges.rows()[yields])
    seats = seated(_joined(block, own, near, changes), rows[granted], wishes["seats"], granted)
    SEATS.keep(task, seats | {"drawn": _drawn(block, near, changes) & ~near["wishing"][block.own]})
    block.share(task, SHARED_SEATS, {"paths": seats["paths"]})
    return len(granted)


def _joined(block: Block, own: Arrays[str], near: Arrays[str], changes: Changes) -> Arrays[str]:
    """A new vertex waits while most of its weight goes to other new ones: they may be a community."""
    rows = np.flatnonzero(~own["placed"] & ~changes["worn"])
    to_placed = weight_towards(block, rows, near["placed"], np.ones(len(rows)))
    rows = rows[2 * to_placed >= changes["strengths"][rows]]
    rows, anchors = choose_anchors(block, near, rows)
    return seated(own, rows, near, anchors)


def _drawn(block: Block, near: Arrays[str], changes: Changes) -> np.ndarray:
    """The rows with an edge, new as far as one can tell, to a community with parts that dwarfs their own.

    That edge alone must weigh more than chance expects between the two.
    """
    active, shares = near["reached"] & near["placed"], near["shares"]
    drawn, largest = np.zeros(block.graph.vertices, bool), shares[active & near["divided"]].max(initial=0)
    rows = np.flatnonzero(active[block.own] & (DWARFING * shares[block.own] < largest))
    edges = take_rows(block.graph, rows)
    mine, theirs = rows[edges.rows()], edges.neighbours
    own_shares, weights = shares[block.own][mine], 1 if edges.weights is None else edges.weights
    pulls = active[theirs] & near["divided"][theirs] & (DWARFING * own_shares < shares[theirs])
    drawn[mine[pulls & (weights > own_shares * changes["totals"][mine] * shares[theirs])]] = True
    return drawn
