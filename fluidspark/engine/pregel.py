"""The Pregel loop, for components too large for one task.

At each barrier the per-label totals are exact, and each block finds its unsettled vertices: those that the
rule would move. While a component has many, each moves with probability DAMPING, all at once. Once it has
few, they go to one task with their neighbours' labels and move one at a time: the asynchronous refinement.
Every choice is a hash of the seed, the superstep and the vertex, so the number of blocks changes nothing.
"""

import time
from dataclasses import dataclass

import numpy as np

from fluidspark.algorithms.base import Rule, State
from fluidspark.arrays import least_by, rank_pairs, rank_together, running_starts, split_by, sum_by
from fluidspark.chance import draw, draws
from fluidspark.engine.blocks import Block, Blocks, owners, slot_values
from fluidspark.engine.exchange import Mail, Parcel, Task, joined
from fluidspark.engine.job import Tally
from fluidspark.graph import Graph
from fluidspark.progress import Progress
from fluidspark.subgraphs import take_rows

DAMPING = 0.8  # without it, half the vertices of a heavy-tailed graph flip for ever
REFINE_BELOW = 0.1
REFINEMENT_ENTRIES = 20_000_000  # the most neighbours that one component sends to be refined
_HANDFUL = 8  # so few unsettled vertices are refined whatever their share
_PATIENCE = 30  # supersteps after which damping is taken to be getting nowhere
_LANES = 64  # components share a refinement by their place modulo this, not modulo the number of blocks


@dataclass(frozen=True)
class Scope:
    """The vertices that a loop works on, in parts (components, as a rule) that converge each on its own."""

    places: Mail  # kept `labels`: each vertex's part, or -1
    sizes: np.ndarray


@dataclass
class Settled:
    labels: Mail  # kept
    tally: Tally
    unsettled: np.ndarray  # for each part
    unlabelled: int
    totals: np.ndarray


def iterate(
    blocks: Blocks,
    scope: Scope,
    rule: Rule,
    state: Mail,
    key: int,
    cap: int,
    tolerance: float,
    progress: Progress,
) -> Settled:
    """From a kept `state`, until every part has converged or `cap` supersteps have passed."""
    exchange, parts = blocks.exchange, len(scope.sizes)
    allowed = np.floor(scope.sizes * (0 if rule.synchronous else tolerance))
    common: Parcel = {"adjacency": blocks.adjacency, "places": scope.places, "rule": rule}
    step = exchange.run(_announce, **common, state=state, key=draw(key, 0))
    totals, patches = step.total("totals"), None
    refined = np.zeros(parts)  # the share of each part's unsettled vertices that goes to the refinement
    tally = Tally()
    while True:
        start, number = time.perf_counter(), tally.supersteps
        step = exchange.run(
            _superstep,
            **common,
            shared=step.mail("shared"),
            patches=patches,
            totals=totals,
            anchors=np.minimum.reduce(step.each("anchors")),
            refined=refined,
            keys=(draw(key, number), draw(key, number + 1)),
        )
        unsettled, unlabelled = step.total("unsettled"), step.total("unlabelled")
        done = (unsettled <= allowed) & (unlabelled == 0)
        if done.all() or number == cap:
            # The counts describe the labels as they were before this step's moves.
            tally.converged, tally.unsettled = bool(done.all()), int(unsettled.sum())
            return Settled(step.kept("before"), tally, unsettled, int(unlabelled.sum()), totals)
        totals, moved, patches = step.total("totals"), step.total("moved"), None
        if refined[~done].any():
            refinement = exchange.run(
                _refine,
                tasks=min(exchange.blocks, parts, _LANES),
                cases=step.mail("cases"),
                rule=rule,
                totals=totals,
                done=done,
                starts=blocks.starts,
                key=draw(key, number),
            )
            totals, moved = totals + refinement.total("change"), moved + refinement.total("moved")
            patches = refinement.mail("patches")
        if not rule.synchronous:
            room = REFINEMENT_ENTRIES / np.maximum(step.total("entries"), 1)
            few = unsettled + unlabelled <= np.maximum(REFINE_BELOW * scope.sizes, _HANDFUL)
            # There is no way back to damping, whose anchors a refinement may have moved.
            refining = (refined > 0) | ((room >= 1) & (few | (number >= _PATIENCE)))
            refined = np.where(refining, np.minimum(room, 1), 0)
        tally.supersteps += 1
        tally.history.append((moved, time.perf_counter() - start))
        progress.advance(f"superstep {tally.supersteps}, {moved:,} moved")


def _announce(task: Task, adjacency: Parcel, places: Parcel, rule: Rule, state: State, key: int) -> Parcel:
    return _pass_barrier(task, Block(adjacency), rule, state, key)


def _pass_barrier(task: Task, block: Block, rule: Rule, state: State, key: int) -> Parcel:
    """Tell the neighbours. A label's member with the lowest draw is its anchor, and stays put next time."""
    block.share(task, "shared", **state)
    anchors = np.zeros(0, np.int64)
    if rule.keeps_every_label:
        anchors = least_by(state["labels"], draws(key, block.vertices), rule.labels + 1)
        anchors[rule.labels] = -1
    return {"totals": rule.totals(block.graph, state["labels"]), "anchors": anchors}


def _superstep(
    task: Task,
    adjacency: Parcel,
    places: Parcel,
    rule: Rule,
    shared: list[Parcel],
    patches: list[Parcel] | None,
    totals: np.ndarray,
    anchors: np.ndarray,
    refined: np.ndarray,
    keys: tuple[int, int],
) -> Parcel:
    block, parts, key = Block(adjacency), places["labels"], keys[0]
    state = slot_values(shared)
    if patches:
        slots = np.searchsorted(block.slots, joined(patches, "vertices"))
        state = {name: values.copy() for name, values in state.items()}
        for name, values in state.items():
            values[slots] = joined(patches, name)
    own = {name: values[block.own].copy() for name, values in state.items()}
    task.keep("before", labels=state["labels"][block.own])
    proposed = rule.propose(block.graph, state, totals, block.first, block.base, draw(key, 1))
    rows = np.flatnonzero((proposed["labels"] != own["labels"]) & (parts >= 0))
    waiting = (own["labels"] == rule.labels) & (parts >= 0) if rule.labels else np.zeros(len(parts), bool)
    report = {
        "unsettled": np.bincount(parts[rows], minlength=len(refined)),
        "unlabelled": np.bincount(parts[waiting], minlength=len(refined)),
        "entries": sum_by(parts[rows], block.graph.degrees()[rows], len(refined)),
    }
    vertices, share = rows + block.base, refined[parts[rows]]
    luck = draws(draw(key, 2), vertices) / 2.0**63
    moving = (share == 0) & (rule.synchronous | waiting[rows] | (luck < DAMPING))
    if rule.keeps_every_label:
        moving &= draws(key, vertices) != anchors[own["labels"][rows]]
    _send_cases(task, block, state, rows[luck < share], parts)
    for name, values in own.items():
        values[rows[moving]] = proposed[name][rows[moving]]
    return report | _pass_barrier(task, block, rule, own, keys[1]) | {"moved": int(moving.sum())}


def _send_cases(task: Task, block: Block, state: State, rows: np.ndarray, parts: np.ndarray) -> None:
    for lane, pick in split_by(parts[rows] % _LANES, _LANES):
        graph = take_rows(block.graph, rows[pick])
        case = {"lane": lane, "vertices": rows[pick] + block.base, "parts": parts[rows[pick]]}
        case |= {
            "degrees": graph.degrees(),
            "others": block.slots[graph.neighbours],
            "weights": graph.weights,
        }
        for name, values in state.items():
            case |= {f"own:{name}": values[block.own][rows[pick]], f"other:{name}": values[graph.neighbours]}
        task.send("cases", lane, **case)


def _refine(
    task: Task,
    cases: list[Parcel],
    rule: Rule,
    totals: np.ndarray,
    done: np.ndarray,
    starts: np.ndarray,
    key: int,
) -> Parcel:
    current, moved = totals.copy(), 0
    for lane in sorted({case["lane"] for case in cases}):
        vertices, others, graph, state = _assemble(
            [case for case in cases if case["lane"] == lane], done, key
        )
        before = state["labels"][: len(vertices)].copy()
        rule.settle(graph, state, current, draw(key, 3))
        movers = np.flatnonzero(state["labels"][: len(vertices)] != before)
        if "scores" in state:  # a vertex that went and came back has a new score
            movers = np.arange(len(vertices))
        moved += int(np.count_nonzero(state["labels"][: len(vertices)] != before))
        told = take_rows(Graph(graph.offsets, others, None), movers)
        hearers = np.concatenate([vertices[movers], told.neighbours])
        receivers, rows, _ = rank_pairs(
            owners(starts, hearers), np.concatenate([movers, movers[told.rows()]])
        )
        patch = {name: values[rows] for name, values in state.items()}
        task.send_split("patches", receivers, vertices=vertices[rows], **patch)
    return {"change": current - totals, "moved": moved}


def _assemble(cases: list[Parcel], done: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray, Graph, State]:
    """The cases as one graph, in a random order. A neighbour that is not among them gets a slot for each edge."""
    vertices, others = joined(cases, "vertices"), joined(cases, "others")
    weights = None if cases[0]["weights"] is None else joined(cases, "weights")
    rows = np.flatnonzero(~done[joined(cases, "parts")])
    rows = rows[np.argsort(draws(draw(key, 4), vertices[rows]), kind="stable")]
    offsets = running_starts(joined(cases, "degrees"))
    picked = take_rows(Graph(offsets, np.arange(len(others), dtype=np.uint32), weights), rows)
    entries, others = picked.neighbours, others[picked.neighbours]
    names, (mine, theirs) = rank_together([vertices[rows], others])
    slot_of = np.full(len(names), -1)
    slot_of[mine] = np.arange(len(rows))
    slots = np.where(slot_of[theirs] >= 0, slot_of[theirs], len(rows) + np.arange(len(others)))
    state = {
        name: np.concatenate([joined(cases, f"own:{name}")[rows], joined(cases, f"other:{name}")[entries]])
        for name in (column.removeprefix("own:") for column in cases[0] if column.startswith("own:"))
    }
    return vertices[rows], others, picked._replace(neighbours=slots.astype(np.uint32)), state
