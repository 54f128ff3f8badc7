"""Fluids: supersteps in which a level's nodes move to raise modularity.

In each superstep a hashed share of the nodes looks and moves, as neighbours that all moved at once would only
swap labels. The fluids' volumes are exact at each barrier. With late ones, nodes would pour into a fluid that has
grown but still looks small, until it held most of a dense graph.

On a small level each block sends its share of the volumes to all others, and a superstep is one step. On a large
one the shares go to the owners, the sums to the members, and the offers to their neighbours: three steps, of which
two pass over no edge. The result is the same.
"""

from typing import Literal, NamedTuple

import numpy as np

from fluidspark.core.arrays import rank, rank_together, sum_by
from fluidspark.core.random import draw, draws
from fluidspark.engine.blocks import SHARED, Adjacency, gather
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task, Topic
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.pregel import owners
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes
from fluidspark.multifluid.pregel.partitions import Partition, Shared, narrowed, share_labels
from fluidspark.multifluid.pregel.sweeps import (
    OFFERS,
    Heard,
    Offers,
    choose_communities,
    hear,
    offers_of,
    self_weights,
    share_offers,
)

_SMALL_LEVEL = 2**22  # nodes
_FEW_BLOCKS = 32


class Manner(NamedTuple):
    """How the nodes move in a superstep."""

    looking: float  # the share of them that may
    herding: float = 0.0  # see `choose_communities`


_MENDING = Manner(looking=0.9)  # few nodes want to move, so few neighbours swap
_MENDING_LATE = Manner(looking=0.7)  # by then many of those that do are swapping


class Patience(NamedTuple):
    """When mending ends."""

    supersteps: int  # after so many,
    moving: float = 0.0  # or once no more than this share of the nodes move

    def within(self, most_supersteps: int) -> "Patience":
        return self._replace(supersteps=min(self.supersteps, most_supersteps))


# A superstep's report. All but the sample are by part, and count only the nodes that looked. `strength` is the weight
# of their edges, and `inside` that of the edges into their own fluids before they moved.
Moves = Arrays[Literal["sample", "looked", "moved", "strength", "inside"]]


class _FlowPlan(NamedTuple):
    """What the driver tells every task of a superstep. The first three are by part."""

    wanted: np.ndarray
    scales: np.ndarray
    most_volumes: np.ndarray
    manner: Manner
    key: int
    ranges: np.ndarray | None  # the owners'; None on a small level


_SHARES = Topic[owners.Question]("shares")
_VOLUMES = Topic[Arrays[str]]("volumes")


def start_alone(level: Level, scales: np.ndarray) -> Step:
    """The step from which `Fluids` goes on with each node as a fluid of its own."""
    return level.run(_start_alone, scales)


class Fluids:
    """`scales` are each part's resolution over its total strength."""

    def __init__(self, level: Level, scales: np.ndarray, start: Step | Labels, key: int) -> None:
        """It starts from `start_alone`, or from kept labels."""
        self._level = level
        self._scales = scales
        self._key = key
        self._small = level.node_counts.sum() <= _SMALL_LEVEL and level.blocks.exchange.blocks <= _FEW_BLOCKS
        self._offered = isinstance(start, Step)  # whether the last step sent offers, and not shares
        if not isinstance(start, Step):
            ranges = None if self._small else Partition(level, start).sampled_ranges()
            start = level.run(_start_from, start, ranges)
        self._step = start
        self.labels = start.kept(LABELS)

    def flow(self, wanted: np.ndarray, most_volumes: np.ndarray, manner: Manner) -> Step[Moves]:
        """One superstep of the `wanted` parts. No node joins a fluid that would then pass the most volume."""
        level, last = self._level, self._step
        shares, offers = last.received(_SHARES), last.received(OFFERS)
        if not (self._small or self._offered):
            volumes = level.blocks.exchange.run(_sum_shares, shares).received(_VOLUMES)
            shares, offers = [], level.run(_offer, self.labels, volumes, self._scales).received(OFFERS)
        self._key = draw(self._key, 0)
        plan = _FlowPlan(
            wanted, self._scales, most_volumes, manner, self._key, None if self._small else self._ranges()
        )
        self._step = level.run(_flow, last.received(SHARED), offers, shares, plan)
        self._offered = False
        self.labels = self._step.kept(LABELS)
        return self._step

    def partition(self) -> Partition:
        """As the last superstep left it. No superstep can follow."""
        return Partition(self._level, self.labels, Shared(self._step))

    def _ranges(self) -> np.ndarray:
        return owners.cut_ranges(self._step.each("sample"))


def mend(
    level: Level, scales: np.ndarray, labels: Labels, wanted: np.ndarray, patience: Patience, key: int
) -> Labels:
    """Kept labels, once the nodes of the `wanted` parts have moved to better communities."""
    if not wanted.any():
        return labels
    fluids = Fluids(level, scales, labels, key)
    last = None
    for superstep in range(patience.supersteps):
        step = fluids.flow(wanted, level.parts.totals, _MENDING if superstep < 2 else _MENDING_LATE)
        # It goes by the superstep before, as waiting for this one's reports would cost a job.
        if last is not None:
            wanted = wanted & (last.total("moved") > patience.moving * last.total("looked"))
        if not wanted.any():
            break
        last = step
    return fluids.labels


def _offers(volumes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    return offers_of([scales * scalar(volumes)], volumes)


def _publish(task: Task, block: LevelBlock, labels: np.ndarray, ranges: np.ndarray | None) -> np.ndarray:
    """Keep and share the labels, send the block's shares of the fluids, and give a sample."""
    LABELS.keep(task, {"labels": narrowed(labels)})
    rows = np.flatnonzero(block.parts >= 0)
    names, codes = rank(labels[rows])
    columns = {"volumes": sum_by(codes, block.strengths[rows], len(names))}
    if ranges is None:
        columns["parts"] = np.zeros(len(names), np.int32)
        columns["parts"][codes] = block.parts[rows]
        shares = owners.Question(sender=task.index, labels=narrowed(names), columns=columns)
        for receiver in range(task.blocks):
            _SHARES.send(task, receiver, shares)
    else:
        owners.ask(task, _SHARES, ranges, narrowed(names), columns)
    return share_labels(task, block, labels)


def _start_alone(task: Task, adjacency: Adjacency, nodes: Nodes, scales: np.ndarray) -> Arrays[str]:
    block = LevelBlock(adjacency, nodes)
    LABELS.keep(task, {"labels": narrowed(block.leaders)})
    share_offers(task, block, _offers(block.strengths, scales[block.parts]))
    return {"sample": share_labels(task, block, block.leaders)}


def _start_from(
    task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels, ranges: np.ndarray | None
) -> Arrays[str]:
    return {"sample": _publish(task, LevelBlock(adjacency, nodes), labels["labels"], ranges)}


def _sum_shares(task: Task, shares: list[owners.Question]) -> None:
    names, askers, columns = owners.collate(shares)
    owners.answer(
        task, _VOLUMES, askers, {"volumes": sum_by(askers["groups"], columns["volumes"], len(names))}
    )


def _offer(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    answers: list[Arrays[str]],
    scales: np.ndarray,
) -> None:
    block = LevelBlock(adjacency, nodes)
    rows = np.flatnonzero(block.parts >= 0)
    volumes = np.zeros_like(block.strengths)
    volumes[rows] = owners.stacked(answers)["volumes"][rank(labels["labels"][rows])[1]]
    share_offers(task, block, _offers(volumes, scales[block.parts]))


def _hear_shares(
    block: LevelBlock, shared: list[Labels], shares: list[owners.Question], scales: np.ndarray
) -> Heard:
    labels = block.in_slots(shared)
    names, (slots, *places) = rank_together([labels, *(share["labels"] for share in shares)])
    columns, codes = owners.stacked([share["columns"] for share in shares]), np.concatenate(places)
    parts = np.zeros(len(names), np.int32)
    parts[codes] = columns["parts"]
    return Heard(labels, gather(_offers(sum_by(codes, columns["volumes"], len(names)), scales[parts]), slots))


def _flow(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    shared: list[Labels],
    offers: list[Offers],
    shares: list[owners.Question],
    plan: _FlowPlan,
) -> Moves:
    block = LevelBlock(adjacency, nodes)
    heard = _hear_shares(block, shared, shares, plan.scales) if shares else hear(block, shared, offers)
    lots = draws(plan.key, block.ranks)
    rows = np.flatnonzero((lots < plan.manner.looking * 2.0**63) & np.append(plan.wanted, False)[block.parts])
    parts = block.parts[rows]
    strengths = block.strengths[rows]
    prices = plan.scales[parts] * scalar(strengths)  # what each adds to its fluid's
    loyalties = prices * scalar(strengths) - self_weights(strengths)
    most_prices = (plan.scales * plan.most_volumes)[parts] - prices
    choices = choose_communities(block, heard, rows, loyalties, most_prices, plan.manner.herding)

    labels = heard.labels[block.own].astype(np.int64)
    alone = choices.scores < 0  # by itself a node scores 0
    chosen = np.where(alone, block.leaders[rows], heard.labels[choices.slots])
    del heard
    moved = chosen != labels[rows]
    labels[rows] = chosen
    count = len(plan.wanted)
    return {
        "sample": _publish(task, block, labels, plan.ranges),
        "looked": np.bincount(parts, minlength=count),
        "moved": np.bincount(parts[moved], minlength=count),
        "strength": np.bincount(parts, block.graph.strengths()[rows], count),
        "inside": np.bincount(parts, choices.inside, count),
    }
