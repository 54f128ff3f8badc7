"""The Pregel loop, for components too large for one task.

At each barrier the per-label totals are exact, and each block finds its unsettled vertices: those that the
rule would move. While a component has many, each moves with probability DAMPING, all at once. Once it has
few, they go to one task with their neighbours' labels and move one at a time: the asynchronous refinement.
Once very few move, a superstep looks only at their neighbours and at the vertices that are near a tie.
Every choice is a hash of the seed, the superstep and the vertex, so the number of blocks changes nothing.
Under an `IndependentRule` the hash is of the vertex's rank in its component, and a part that is done stays so.
"""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from fluidspark.algorithms.base import IndependentRule, Rule, State
from fluidspark.core.arrays import least_by, rank, sum_by
from fluidspark.core.progress import Progress
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import only_rows
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.exchange import Message, Messages, Step, Task, joined
from fluidspark.engine.job import Convergence
from fluidspark.engine.pregel.refinement import LANES, patched_state, refine, send_cases

DAMPING = 0.8  # without it, half the vertices of a heavy-tailed graph flip for ever
REFINE_BELOW = 0.1
SKIP_BELOW = 0.02
SKIP_FROM_VERTICES = 200_000  # in a smaller scope a look at every vertex costs less than a job
REFINEMENT_ENTRIES = 20_000_000  # the most neighbours that one component sends to be refined
_HANDFUL = 8  # so few unsettled vertices are refined whatever their share
_PATIENCE = 30  # supersteps after which damping is taken to be getting nowhere


@dataclass(frozen=True)
class Scope:
    """The vertices that a loop works on, in parts (components, as a rule) that converge each on its own."""

    places: Messages  # kept `labels`: each vertex's part, and `ranks`: its rank by id in its component; or -1
    sizes: np.ndarray


@dataclass
class Settled:
    labels: Messages  # kept
    tally: Convergence
    unsettled: np.ndarray  # for each part
    unlabelled: int
    totals: np.ndarray


def iterate(
    blocks: Blocks,
    scope: Scope,
    rule: Rule,
    state: Messages,
    key: int,
    cap: int,
    tolerance: float,
    progress: Progress,
) -> Settled:
    """From a kept `state`, until every part has converged or `cap` supersteps have passed."""
    exchange, parts, vertices = blocks.exchange, len(scope.sizes), int(scope.sizes.sum())
    allowed = np.floor(scope.sizes * (0 if rule.synchronous else tolerance))
    common: Message = {"adjacency": blocks.adjacency, "rule": rule}
    step = exchange.run(_announce, **common, state=state, key=draw(key, 0))
    totals, patches, calm = step.total("totals"), None, False
    watched: dict[str, Messages] | None = None
    refined = np.zeros(parts)  # the share of each part's unsettled vertices that goes to the refinement
    tally = Convergence()
    # The parts that have stopped, with their unsettled vertices, and the labels to put back in some of them.
    stopped, left, restored = np.zeros(parts, bool), np.zeros(parts, np.int64), None
    while True:
        start, number = time.perf_counter(), tally.supersteps
        superstep = partial(
            exchange.run,
            _superstep,
            **common,
            places=scope.places,
            shared=step.received("shared"),
            patches=patches,
            totals=totals,
            anchors=np.minimum.reduce(step.each("anchors")),
            refined=refined,
            keys=(draw(key, number), draw(key, number + 1)),
            calm=calm,
            stopped=stopped,
            restored=restored,
        )
        # Changed totals may unsettle any vertex, so only a look at all of them can end the loop.
        for chosen in (None,) if watched is None or number == cap else (watched, None):
            step = superstep(watched=chosen)
            unsettled, unlabelled = left + step.total("unsettled"), step.total("unlabelled")
            if not (done := (unsettled <= allowed) & (unlabelled == 0)).all():
                break
        del superstep, chosen  # frees the last superstep's messages
        if done.all() or number == cap:
            # The counts describe the labels as they were before this step's moves.
            tally.converged, tally.unsettled = bool(done.all()), int(unsettled.sum())
            return Settled(step.kept("before"), tally, unsettled, int(unlabelled.sum()), totals)
        if isinstance(rule, IndependentRule):
            # The step that found a part done has also moved it.
            restored = step.kept("before") if (done & ~stopped).any() else None
            stopped, left = done, unsettled * done
        totals, patches, watched = step.total("totals"), None, None
        moved = int(step.total("moved")[~stopped].sum())
        if refined[~done].any():
            refinement = exchange.run(
                refine,
                tasks=min(exchange.blocks, parts, LANES),
                cases=step.received("cases"),
                rule=rule,
                totals=totals,
                done=done,
                starts=blocks.starts,
                key=draw(key, number),
                stirring=calm,
            )
            totals, moved = totals + refinement.total("change"), moved + refinement.total("moved")
            patches = refinement.received("patches")
            if calm:
                watched = {"restless": step.received("restless"), "stirred": refinement.received("stirred")}
        if not rule.synchronous:
            refined = _shares_to_refine(refined, step, scope.sizes, number >= _PATIENCE)
        calm = bool(vertices >= SKIP_FROM_VERTICES and refined.all() and moved <= SKIP_BELOW * vertices)
        tally.supersteps += 1
        tally.history.append((moved, time.perf_counter() - start))
        progress.advance(f"superstep {tally.supersteps}, {moved:,} moved")


def _shares_to_refine(before: np.ndarray, step: Step, sizes: np.ndarray, impatient: bool) -> np.ndarray:
    room = REFINEMENT_ENTRIES / np.maximum(step.total("entries"), 1)
    few = step.total("unsettled") + step.total("unlabelled") <= np.maximum(REFINE_BELOW * sizes, _HANDFUL)
    # There is no way back to damping, whose anchors a refinement may have moved.
    return np.where((before > 0) | ((room >= 1) & (few | impatient)), np.minimum(room, 1), 0)


def _announce(task: Task, adjacency: Message, rule: Rule, state: State, key: int) -> Message:
    return _pass_barrier(task, Block(adjacency), rule, state, key)


def _pass_barrier(task: Task, block: Block, rule: Rule, state: State, key: int | None) -> Message:
    """Tell the neighbours. A label's member with the lowest draw of `key` is its anchor, and stays put next time."""
    block.share(task, "shared", **state)
    anchors = np.zeros(0, np.int64)
    if rule.keeps_every_label and key is not None:
        anchors = least_by(state["labels"], draws(key, block.vertices), rule.labels + 1)
        anchors[rule.labels] = -1
    return {"totals": rule.totals(block.graph, state["labels"]), "anchors": anchors}


def _superstep(
    task: Task,
    adjacency: Message,
    places: Message,
    rule: Rule,
    shared: list[Message],
    patches: list[Message] | None,
    totals: np.ndarray,
    anchors: np.ndarray,
    refined: np.ndarray,
    keys: tuple[int, int],
    calm: bool,
    stopped: np.ndarray,
    restored: Message | None,
    watched: dict[str, list[Message]] | None,
) -> Message:
    """Given `watched` vertices, it looks at no others. If `calm`, it lists those to watch next time."""
    block, parts, key, damping = Block(adjacency), places["labels"], keys[0], not refined.all()
    state, graph = patched_state(block, shared, patches), block.graph
    if watched is not None:
        listed = joined([message for messages in watched.values() for message in messages], "vertices")
        graph = only_rows(graph, rank(listed)[0] - block.base)
    own = {name: values[block.own].copy() for name, values in state.items()}
    before = state["labels"][block.own]
    if restored is not None:
        before = np.where(stopped[parts], restored["labels"], before)
        own["labels"][:] = before
    task.keep("before", labels=before)
    if isinstance(rule, IndependentRule):
        ranks = places["ranks"]
        proposed = rule.propose_by_rank(graph, state, block.first, ranks, draw(key, 1))
    else:
        ranks = block.vertices
        proposed = rule.propose(graph, state, totals, block.first, block.base, draw(key, 1))
    rows = np.flatnonzero(proposed["labels"] != own["labels"])
    rows = rows[(parts[rows] >= 0) & ~stopped[parts[rows]]]
    waiting = own["labels"] == rule.labels if rule.labels else np.zeros(len(parts), bool)
    report = {
        "unsettled": np.bincount(parts[rows], minlength=len(refined)),
        "unlabelled": np.bincount(parts[waiting] + 1, minlength=len(refined) + 1)[1:],
        "entries": sum_by(parts[rows], graph.offsets[rows + 1] - graph.offsets[rows], len(refined)),
    }
    vertices, share = rows + block.base, refined[parts[rows]]
    lots = draws(draw(key, 2), ranks[rows]) / 2.0**63
    moving = (share == 0) & (rule.synchronous | waiting[rows] | (lots < DAMPING))
    if calm:
        restless = np.append(rows, rule.wavering(graph, state, totals, block.first))
        task.keep("restless", vertices=restless[parts[restless] >= 0] + block.base)
    if damping and rule.keeps_every_label:
        moving &= draws(key, vertices) != anchors[own["labels"][rows]]
    send_cases(task, block, state, rows[lots < share], parts, ranks)
    for name, values in own.items():
        values[rows[moving]] = proposed[name][rows[moving]]
    barrier = _pass_barrier(task, block, rule, own, keys[1] if damping else None)
    return report | barrier | {"moved": np.bincount(parts[rows[moving]], minlength=len(refined))}
