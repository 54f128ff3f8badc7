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
from typing import Literal, NamedTuple

import numpy as np

from fluidspark.algorithms.base import IndependentRule, Rule, State
from fluidspark.core.arrays import least_by, rank, sum_by
from fluidspark.core.progress import Progress
from fluidspark.core.random import draw, draws
from fluidspark.core.subgraphs import only_rows
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.exchange import Step, bound
from fluidspark.engine.job import Convergence
from fluidspark.engine.messages import Arrays, Labels, Places, Task, Topic, joined
from fluidspark.engine.pregel.refinement import (
    CASES,
    LANES,
    PATCHES,
    STIRRED,
    TOTALS,
    Vertices,
    patched_state,
    refine,
    send_cases,
)
from fluidspark.engine.reductions import Reduction, Share, is_direct

Barrier = Arrays[Literal["unsettled", "unlabelled", "entries", "moved"]]
_STATES, _BEFORE, _RESTLESS = Topic[State]("shared"), Topic[Labels]("before"), Topic[Vertices]("restless")
_ANCHORS = Reduction("anchors", np.minimum)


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

    places: Places
    sizes: np.ndarray


class Superstep(NamedTuple):
    """What the driver tells every task of a superstep."""

    refined: np.ndarray
    key: int
    next_key: int
    calm: bool
    stopped: np.ndarray


@dataclass
class Settled:
    labels: Labels  # kept
    tally: Convergence
    unsettled: np.ndarray  # for each part
    unlabelled: int


def iterate(
    blocks: Blocks,
    scope: Scope,
    rule: Rule,
    state: Labels,
    key: int,
    cap: int,
    tolerance: float,
    progress: Progress,
) -> Settled:
    """From the labels `state`, for `cap` supersteps, or until all parts converge or no arc leads to the unlabelled."""
    exchange, parts, vertices = blocks.exchange, len(scope.sizes), int(scope.sizes.sum())
    allowed = np.floor(scope.sizes * (0 if rule.synchronous else tolerance))
    step: Step = exchange.run(_announce, blocks.adjacency, rule, state, draw(key, 0))
    (rows,) = set(step.reports)  # of the totals
    totals, patches, calm = [TOTALS.reduced(exchange, step, rows)], None, False
    watched: list[list[Vertices]] | None = None
    refined = np.zeros(parts)  # the share of each part's unsettled vertices that goes to the refinement
    tally, dry = Convergence(), 0
    # The parts that have stopped, with their unsettled vertices, and the labels to put back in some of them.
    stopped, left, restored = np.zeros(parts, bool), np.zeros(parts, np.int64), None
    while True:
        start, number = time.perf_counter(), tally.supersteps
        anchored = rule.keeps_every_label and not refined.all()
        anchors = _ANCHORS.reduced(exchange, step, rule.labels + 1) if anchored else []
        inputs = (blocks.adjacency, scope.places, rule, step.received(_STATES), patches, totals, anchors)
        plan = Superstep(refined, draw(key, number), draw(key, number + 1), calm, stopped)
        # Changed totals may unsettle any vertex, so only a look at all of them can end the loop.
        for chosen in (None,) if watched is None or number == cap else (watched, None):
            step = exchange.run(_superstep, *inputs, plan, restored, chosen)
            unsettled, unlabelled = left + step.total("unsettled"), step.total("unlabelled")
            if not (done := (unsettled <= allowed) & (unlabelled == 0)).all():
                break
        del inputs, chosen, anchors  # frees the last superstep's messages
        stranded, dry = blocks.objective.directed and 0 < unlabelled.sum() == dry, unlabelled.sum()
        if done.all() or number == cap or stranded:
            # The counts describe the labels as they were before this step's moves.
            tally.converged, tally.unsettled = bool(done.all()), int(unsettled.sum())
            return Settled(step.kept(_BEFORE), tally, unsettled, int(unlabelled.sum()))
        if isinstance(rule, IndependentRule):
            # The step that found a part done has also moved it.
            restored = step.kept(_BEFORE) if (done & ~stopped).any() else None
            stopped, left = done, unsettled * done
        totals, patches, watched = [TOTALS.reduced(exchange, step, rows)], None, None
        moved = int(step.total("moved")[~stopped].sum())
        if refined[~done].any():
            call = bound(refine, step.received(CASES), rule, totals[0], done, blocks.starts, plan.key, calm)
            # With fewer tasks than blocks, each would get several blocks' copies of the totals.
            tasks = (
                min(exchange.blocks, parts, LANES) if is_direct(exchange.blocks, rows) else exchange.blocks
            )
            refinement = exchange.run_in(tasks, call)
            moved += sum(refinement.reports)
            totals.append(TOTALS.reduced(exchange, refinement, rows))
            patches = refinement.received(PATCHES)
            if calm:
                watched = [step.received(_RESTLESS), refinement.received(STIRRED)]
        if not rule.synchronous:
            refined = _shares_to_refine(refined, step, scope.sizes, number >= _PATIENCE)
        calm = bool(vertices >= SKIP_FROM_VERTICES and refined.all() and moved <= SKIP_BELOW * vertices)
        tally.supersteps += 1
        tally.history.append((moved, time.perf_counter() - start))
        progress.advance(f"superstep {tally.supersteps}, {moved:,} moved")


def _shares_to_refine(
    before: np.ndarray, step: Step[Barrier], sizes: np.ndarray, impatient: bool
) -> np.ndarray:
    room = REFINEMENT_ENTRIES / np.maximum(step.total("entries"), 1)
    few = step.total("unsettled") + step.total("unlabelled") <= np.maximum(REFINE_BELOW * sizes, _HANDFUL)
    # There is no way back to damping, whose anchors a refinement may have moved.
    return np.where((before > 0) | ((room >= 1) & (few | impatient)), np.minimum(room, 1), 0)


def _announce(task: Task, adjacency: Adjacency, rule: Rule, state: Labels, key: int) -> int:
    return _pass_barrier(task, Block(adjacency), rule, rule.begin(state["labels"]), key)


def _pass_barrier(task: Task, block: Block, rule: Rule, state: State, key: int | None) -> int:
    """Tell the neighbours, and give the length of the totals.

    A label's member with the lowest draw of `key` is its anchor, and stays put next time.
    """
    block.share(task, _STATES, state)
    TOTALS.contribute(task, totals := rule.totals(block.graph, state["labels"]))
    if rule.keeps_every_label and key is not None:
        anchors = least_by(state["labels"], draws(key, block.vertices), rule.labels + 1)
        anchors[rule.labels] = -1
        _ANCHORS.contribute(task, anchors)
    return len(totals)


def _superstep(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    rule: Rule,
    shared: list[State],
    patches: list[State] | None,
    shared_totals: list[list[Share]],
    anchors: list[Share],
    plan: Superstep,
    restored: Labels | None,
    watched: list[list[Vertices]] | None,
) -> Barrier:
    """Given `watched` vertices, it looks at no others. If `calm`, it lists those to watch next time."""
    refined, key, next_key, calm, stopped = plan
    totals = np.sum([TOTALS.read(shares) for shares in shared_totals], axis=0)
    block, parts, damping = Block(adjacency), places["labels"], not refined.all()
    state, graph = patched_state(block, shared, patches), block.graph
    if watched is not None:
        listed = joined([message for messages in watched for message in messages], "vertices")
        graph = only_rows(graph, rank(listed)[0] - block.base)
    own = {name: values[block.own].copy() for name, values in state.items()}
    before = state["labels"][block.own]
    if restored is not None:
        before = np.where(stopped[parts], restored["labels"], before)
        own["labels"][:] = before
    _BEFORE.keep(task, {"labels": (before)})
    if isinstance(rule, IndependentRule):
        ranks = places["ranks"]
        proposed = rule.propose_by_rank(graph, state, block.first, ranks, draw(key, 1))
    else:
        ranks = block.vertices
        proposed = rule.propose(graph, state, totals, block.first, block.base, draw(key, 1))
    rows = np.flatnonzero(proposed["labels"] != own["labels"])
    rows = rows[(parts[rows] >= 0) & ~stopped[parts[rows]]]
    waiting = own["labels"] == rule.labels if rule.labels else np.zeros(len(parts), bool)
    report: Barrier = {
        "unsettled": np.bincount(parts[rows], minlength=len(refined)),
        "unlabelled": np.bincount(parts[waiting] + 1, minlength=len(refined) + 1)[1:],
        "entries": sum_by(parts[rows], graph.offsets[rows + 1] - graph.offsets[rows], len(refined)),
    }
    vertices, share = rows + block.base, refined[parts[rows]]
    lots = draws(draw(key, 2), ranks[rows]) / 2.0**63
    moving = (share == 0) & (rule.synchronous | waiting[rows] | (lots < DAMPING))
    if calm:
        restless = np.append(rows, rule.wavering(graph, state, totals, block.first))
        _RESTLESS.keep(task, {"vertices": (restless[parts[restless] >= 0] + block.base)})
    if damping and rule.keeps_every_label:
        moving &= draws(key, vertices) != _ANCHORS.read(anchors)[own["labels"][rows]]
    send_cases(task, block, state, rows[lots < share], parts, ranks)
    for name, values in own.items():
        values[rows[moving]] = proposed[name][rows[moving]]
    _pass_barrier(task, block, rule, own, next_key if damping else None)
    return report | {"moved": np.bincount(parts[rows[moving]], minlength=len(refined))}
