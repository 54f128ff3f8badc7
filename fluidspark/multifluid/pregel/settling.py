"""Settling a partition in blocks: rounds of a few supersteps, each round under a new fit of the model.

All vertices look at once, and one that would move does so with a probability. They do not see how they change the
volumes, so in a dense graph they can all overshoot. Such a round is taken back, and the probability is lowered.
"""

import time
from collections.abc import Callable
from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.random import draw, draws
from fluidspark.engine.blocks import SHARED, Adjacency
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Array, Arrays, Labels, Task, Topic
from fluidspark.engine.pregel.loop import DAMPING
from fluidspark.metrics.description import Summary
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.criterion import Criterion
from fluidspark.multifluid.moves import COST, GAIN, JOIN, STAY, MoveLog
from fluidspark.multifluid.pregel.levels import LevelBlock, Nodes
from fluidspark.multifluid.pregel.partitions import Partition, Shared, either, membership, share_labels
from fluidspark.multifluid.pregel.sweeps import (
    OFFERS,
    Offers,
    choose_communities,
    hear,
    offers_of,
    self_weights,
    share_offers,
)

_SUPERSTEPS = 4  # in a round
_SETBACK = 0.05  # a round that loses this share of the score is taken back
_CAUTION = 0.25  # and the probability of a move is cut to this share
_STALLED = 0.7  # where a round leaves this share of the unsettled vertices, the probability is halved
_LEAST_RATE = 0.1
_ROUND_WORTH = 4  # a round costs seven steps, so it stiffens the model as much as so many in one task
_ENDING = 3  # times the allowed number of unsettled vertices


class _Loyalties(TypedDict):
    loyalties: Array


_Moves = Arrays[Literal["sample", "unsettled", "moved"]]


class _SweepPlan(NamedTuple):
    """By part."""

    rates: np.ndarray  # the probability of a move
    keys: np.ndarray
    inertias: np.ndarray


_LOYALTIES = Topic[_Loyalties]("loyalties")


class Settling:
    """Each part goes on until at most `allowed` of its vertices would move, or for `cap` rounds."""

    def __init__(
        self,
        fit: Callable[[Summary], Criterion],
        allowed: np.ndarray,
        cap: int,
        history: MoveLog,
        rough: bool,
    ) -> None:
        self._fit = fit
        self._allowed = allowed
        self._cap = cap
        self._history = history
        self._rough = rough
        self._rounds = np.zeros(len(allowed), np.int64)
        self._rates = np.full(len(allowed), DAMPING)
        self._connected = np.zeros(len(allowed), bool)  # the parts whose communities are known to be

    def run(self, labels: Partition, wanted: np.ndarray) -> tuple[Partition, np.ndarray]:
        """See `Route.settle`."""
        unsettled = np.zeros(len(wanted), np.int64)
        self._connected = ~wanted
        while wanted.any():
            labels, counts, moved = self._round(labels, wanted)
            stalled = moved & (unsettled > 0) & (counts > _STALLED * unsettled) & (self._rates > _LEAST_RATE)
            self._rates[stalled] /= 2
            unsettled = np.where(wanted, counts, unsettled)
            self._rounds += moved
            wanted = moved & ~(self._rough & (self._rounds >= self._cap))
            if not (self._rough or wanted.any() or self._connected.all()):
                pieces = labels.connected()
                parted = pieces.measures.summary.communities > labels.measures.summary.communities
                wanted = parted & ~self._connected
                labels = either(wanted, pieces, labels)
                self._connected[:] = True
        return labels, unsettled

    def _round(self, labels: Partition, wanted: np.ndarray) -> tuple[Partition, np.ndarray, np.ndarray]:
        """Also gives the unsettled vertices that its first superstep saw, and the parts that it worked on."""
        level = labels.level
        start = time.perf_counter()
        criterion = self._fit(labels.measures.summary).after(_ROUND_WORTH * (self._rounds + 1))

        def sweep(last: Step, shared: list[Labels], going: np.ndarray, number: int) -> Step[_Moves]:
            keys = draws(draw(level.parts.seed, 3), self._rounds * _SUPERSTEPS + number)
            plan = _SweepPlan(self._rates * going, keys, criterion.inertias())
            return level.run(_sweep, shared, last.received(OFFERS), last.kept(_LOYALTIES), plan)

        offering = level.run(_offer, labels.labels, labels.measures.answers, criterion)
        step = sweep(offering, labels.shared.labels, wanted, 0)
        unsettled = step.total("unsettled")
        going = moving = wanted & (unsettled > self._allowed) & (self._rounds < self._cap)
        if not moving.any():
            return labels, unsettled, moving
        self._history.add_superstep(step.total("moved") * moving, start)
        for number in range(1, _SUPERSTEPS):
            if not (going := going & (step.total("unsettled") > self._allowed / 2)).any():
                break
            start = time.perf_counter()
            step = sweep(step, step.received(SHARED), going, number)
            self._history.add_superstep(step.total("moved"), start)
        moved = Partition(level, step.kept(LABELS), Shared(step))
        # A round that leaves few unsettled is likely the last, so its result is made connected before it is measured.
        ending = (
            moving
            & (not self._rough)
            & (step.total("unsettled") <= _ENDING * self._allowed)
            & (self._rounds > 0)
        )
        if ending.any():
            moved = either(ending, moved.connected(), moved)
        before, after = (
            criterion.scores(each.measures.summary, level.parts.ties) for each in (labels, moved)
        )
        worse = moving & (after < before - _SETBACK * abs(before))
        self._rates[worse] *= _CAUTION
        self._connected = np.where(moving & ~worse, ending, self._connected)
        kept = ~(worse | (wanted & ~moving & (unsettled > 0)))
        return either(kept, moved, labels), unsettled, moving


def _offer(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    answers: list[Arrays[str]],
    criterion: Criterion,
) -> None:
    block = LevelBlock(adjacency, nodes)
    rows, codes, communities, _ = membership(block, labels, answers)
    model = criterion.model(communities.fit())
    prices = model[:, COST] * scalar(communities.strengths)
    table = offers_of([prices, model[:, GAIN], model[:, JOIN]], communities.strengths)
    offers = np.zeros((len(block.parts), table.shape[1]), np.float32)
    offers[rows] = table[codes]
    share_offers(task, block, offers)
    # A community's offer counts each of its members, which a member's own score must leave out.
    own, strengths = model[codes], block.strengths[rows]
    loyalties = np.zeros(len(block.parts))
    loyalties[rows] = own[:, COST] * scalar(strengths) ** 2 - own[:, GAIN] * self_weights(strengths)
    loyalties[rows] += own[:, STAY] - own[:, JOIN]
    _LOYALTIES.keep(task, {"loyalties": loyalties})


def _sweep(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    shared_labels: list[Labels],
    shared_offers: list[Offers],
    kept: _Loyalties,
    plan: _SweepPlan,
) -> _Moves:
    block = LevelBlock(adjacency, nodes)
    heard = hear(block, shared_labels, shared_offers)
    rows = block.rows_in(plan.rates > 0)
    slots = choose_communities(block, heard, rows, kept["loyalties"][rows], np.full(len(rows), np.inf)).slots
    unsettled = slots != block.first + rows
    rows, slots = rows[unsettled], slots[unsettled]
    parts = block.parts[rows]
    moving = draws(0, plan.keys[parts] ^ block.ranks[rows]) < plan.rates[parts] * 2.0**63

    sources = np.arange(block.own.start, block.own.stop)
    sources[rows[moving]] = slots[moving]
    loyalties = kept["loyalties"].copy()
    loyalties[rows[moving]] = plan.inertias[parts[moving]]
    labels = heard.labels[sources]
    LABELS.keep(task, {"labels": labels})
    _LOYALTIES.keep(task, {"loyalties": loyalties})
    share_offers(task, block, heard.offers[sources])
    return {
        "sample": share_labels(task, block, labels),
        "unsettled": np.bincount(parts, minlength=len(plan.rates)),
        "moved": np.bincount(parts[moving], minlength=len(plan.rates)),
    }
