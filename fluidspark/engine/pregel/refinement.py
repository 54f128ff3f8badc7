"""The asynchronous refinement of the Pregel loop.

Blocks send their unsettled vertices, with the neighbours' labels, as *cases*. One task moves a component's
cases one at a time against exact totals, and the moves return as *patches*.
"""

from typing import Literal, TypedDict

import numpy as np

from fluidspark.algorithms.base import IndependentRule, Rule, State
from fluidspark.core.arrays import rank_pairs, rank_together, running_starts, split_by
from fluidspark.core.graph import Graph
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import take_rows
from fluidspark.engine.blocks import Block, owners
from fluidspark.engine.messages import Array, Arrays, Task, Topic, joined, joined_weights
from fluidspark.engine.reductions import Reduction, Share


class Case(TypedDict):
    lane: int
    rows: Arrays[Literal["vertices", "parts", "ranks", "degrees", "others"]]
    weights: Array | None
    own: State
    other: State  # for each entry


Vertices = Arrays[Literal["vertices"]]
CASES, PATCHES, STIRRED = Topic[Case]("cases"), Topic[State]("patches"), Topic[Vertices]("stirred")
TOTALS = Reduction("totals")


LANES = 64  # components share a refinement by their place modulo this, not modulo the number of blocks


def patched_state(block: Block, shared: list[State], patches: list[State] | None) -> State:
    """What is in each slot once the refinement's moves are applied."""
    state = {name: block.in_slots(shared, name) for name in shared[0]}
    if patches:
        slots = block.slots_of(joined(patches, "vertices"))
        if len(shared) == 1:  # else they were joined into new arrays
            state = {name: values.copy() for name, values in state.items()}
        for name, values in state.items():
            values[slots] = joined(patches, name)
    return state


def send_cases(
    task: Task, block: Block, state: State, rows: np.ndarray, parts: np.ndarray, ranks: np.ndarray
) -> None:
    """`ranks` are what the rows draw by."""
    for lane, pick in split_by(parts[rows] % LANES, LANES):
        graph = take_rows(block.graph, rows[pick])
        chosen, others = rows[pick], block.vertices_in(graph.neighbours)
        case = Case(
            lane=lane,
            rows={
                "vertices": chosen + block.base,
                "parts": parts[chosen],
                "ranks": ranks[chosen],
                "degrees": graph.degrees(),
                "others": others,
            },
            weights=graph.weights,
            own={name: values[block.own][chosen] for name, values in state.items()},
            other={name: values[graph.neighbours] for name, values in state.items()},
        )
        CASES.send(task, lane, case)


def refine(
    task: Task,
    cases: list[Case],
    rule: Rule,
    shares: list[Share],
    done: np.ndarray,
    starts: np.ndarray,
    key: int,
    stirring: bool,
) -> int:
    """Send each move to the blocks that have a slot for the mover and, if `stirring`, list its neighbours.

    It contributes the change in the totals, and reports the number of moves.
    """
    totals = TOTALS.read(shares)
    current, moved = totals.copy(), 0
    for lane in sorted({case["lane"] for case in cases}):
        own = [case for case in cases if case["lane"] == lane]
        parts, ranks = (joined([case["rows"] for case in own], name) for name in ("parts", "ranks"))
        rows = np.flatnonzero(~done[parts])
        rows = rows[np.argsort(draws(draw(key, 4), ranks[rows]), kind="stable")]
        if isinstance(rule, IndependentRule):
            rows = rows[np.argsort(parts[rows], kind="stable")]
        vertices, others, graph, state = _assemble(own, rows)
        before = state["labels"][: len(vertices)].copy()
        if isinstance(rule, IndependentRule):
            bounds = np.flatnonzero(np.diff(parts[rows], prepend=-1, append=-1))
            rule.settle_each(graph, state, bounds, draw(key, 3))
        else:
            rule.settle(graph, state, current, draw(key, 3))
        movers = np.flatnonzero(state["labels"][: len(vertices)] != before)
        if "scores" in state:  # a vertex that went and came back has a new score
            movers = np.arange(len(vertices))
        moved += int(np.count_nonzero(state["labels"][: len(vertices)] != before))
        told = take_rows(Graph(graph.offsets, others, None), movers)
        hearers = np.concatenate([vertices[movers], told.neighbours])
        homes = owners(starts, hearers)
        receivers, rows, _ = rank_pairs(homes, np.concatenate([movers, movers[told.rows()]]))
        patch = {name: values[rows] for name, values in state.items()}
        PATCHES.split(task, receivers, {"vertices": (vertices[rows]), **patch})
        if stirring:
            STIRRED.split(task, homes, {"vertices": (hearers)})
    if cases or task.index == 0:
        TOTALS.contribute(task, current - totals)
    return moved


def _assemble(cases: list[Case], rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Graph, State]:
    """These rows of the cases, as one graph. A neighbour that is not among them gets a slot for each edge."""
    columns = [case["rows"] for case in cases]
    vertices, others = joined(columns, "vertices"), joined(columns, "others")
    weights = joined_weights(case["weights"] for case in cases)
    offsets = running_starts(joined(columns, "degrees"))
    picked = take_rows(Graph(offsets, np.arange(len(others), dtype=np.uint32), weights), rows)
    entries, others = picked.neighbours, others[picked.neighbours]
    names, (mine, theirs) = rank_together([vertices[rows], others])
    slot_of = np.full(len(names), -1)
    slot_of[mine] = np.arange(len(rows))
    slots = np.where(slot_of[theirs] >= 0, slot_of[theirs], len(rows) + np.arange(len(others)))
    own, other = [case["own"] for case in cases], [case["other"] for case in cases]
    state = {name: np.concatenate([joined(own, name)[rows], joined(other, name)[entries]]) for name in own[0]}
    return vertices[rows], others, picked._replace(neighbours=slots.astype(np.uint32)), state
