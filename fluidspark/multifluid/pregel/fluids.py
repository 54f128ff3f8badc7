"""Fluids: supersteps in which a level's nodes move to raise modularity.

In each superstep a hashed share of the nodes looks and moves, as neighbours that all moved at once would only
swap labels. The fluids' volumes are exact at each barrier. With late ones, nodes would pour into a fluid that has
grown but still looks small, until it held most of a dense graph.

On a small level each block sends its share of the volumes to all others, and a superstep is one step. On a large
one the shares go to the owners, the sums to the members, and the offers to their neighbours: three steps, of which
two pass over no edge. The result is the same.
"""

import time
from typing import Literal, NamedTuple

import numpy as np

from fluidspark.core.arrays import gather, rank, rank_together, ratio, sum_by
from fluidspark.core.random import draw, draws
from fluidspark.engine.blocks import SHARED, Adjacency, ownership
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import LABELS, Arrays, Labels, Task, Topic
from fluidspark.multifluid.history import MoveLog
from fluidspark.multifluid.pregel.levels import Level, LevelBlock, Nodes
from fluidspark.multifluid.pregel.partitions import Partition, Shared, narrowed, share_labels
from fluidspark.multifluid.pregel.sweeps import choose_communities, offers_of
from fluidspark.multifluid.tuning import TUNING

_SMALL_LEVEL = 2**22  # nodes
_FEW_BLOCKS = 32

# A superstep's report. All but the sample are by part, and count only the nodes that looked. `strength` is the weight
# of their edges, and `inside` that of the edges into their own fluids before they moved.
_Moves = Arrays[Literal["sample", "looked", "unsettled", "moved", "strength", "inside"]]


class _FlowPlan(NamedTuple):
    """What the driver tells every task of a superstep. The first three are by part."""

    wanted: np.ndarray
    scales: np.ndarray
    most_volumes: np.ndarray  # no node joins a fluid that would then pass it
    herding: float  # see `choose_communities`
    stiffness: float | None  # if given, all nodes look, and a move must gain this share of a node's strength
    key: int
    ranges: np.ndarray | None  # the owners'; None on a small level


_SHARES = Topic[ownership.Question]("shares")
_VOLUMES = Topic[Arrays[str]]("volumes")
_OFFERS = Topic[Arrays[str]]("offers")


def start_alone(level: Level, scales: np.ndarray) -> Step:
    """The step from which `Fluids` goes on with each node as a fluid of its own."""
    return level.run(_start_alone, scales)


class Fluids:
    def __init__(
        self, level: Level, scales: np.ndarray, start: Step | Labels, key: int, history: MoveLog | None = None
    ) -> None:
        """It starts from `start_alone`, or from kept labels."""
        self._level = level
        self._scales = scales
        self._key = key
        self._history = history
        self._small = level.node_counts.sum() <= _SMALL_LEVEL and level.blocks.exchange.blocks <= _FEW_BLOCKS
        self._offered = isinstance(start, Step)  # whether the last step sent offers, and not shares
        if not isinstance(start, Step):
            ranges = None if self._small else ownership.cut_ranges(level.run(_sample, start).reports)
            start = level.run(_start_from, start, ranges)
        self._step = start
        self.labels = start.kept(LABELS)

    def flow(
        self,
        wanted: np.ndarray,
        most_volumes: np.ndarray,
        herding: float = 0.0,
        stiffness: float | None = None,
    ) -> Step[_Moves]:
        """One superstep of the `wanted` parts."""
        start = time.perf_counter()
        level, last = self._level, self._step
        shares, offers = last.received(_SHARES), last.received(_OFFERS)
        if not (self._small or self._offered):
            volumes = level.blocks.exchange.run(_sum_shares, shares).received(_VOLUMES)
            shares, offers = [], level.run(_offer, self.labels, volumes, self._scales).received(_OFFERS)
        self._key = draw(self._key, 0)
        ranges = None if self._small else ownership.cut_ranges(last.each("sample"))
        plan = _FlowPlan(wanted, self._scales, most_volumes, herding, stiffness, self._key, ranges)
        self._step = level.run(_flow, last.received(SHARED), offers, shares, plan)
        self._offered = False
        self.labels = self._step.kept(LABELS)
        if self._history is not None:
            self._history.add_superstep(self._step.total("moved"), start)
        return self._step

    def flow_until_calm(
        self, supersteps: int, wanted: np.ndarray, most_volumes: np.ndarray, herding: float = 0.0
    ) -> np.ndarray:
        """Gives the share of each part's weight that lay inside fluids before its last superstep."""
        inside = np.zeros(len(wanted))
        for _ in range(min(supersteps, self._level.parts.most_supersteps)):
            step = self.flow(wanted, most_volumes, herding)
            inside = np.where(wanted, ratio(step.total("inside"), step.total("strength")), inside)
            wanted = wanted & (step.total("moved") > TUNING.calm * step.total("looked"))
            if not wanted.any():
                break
        return inside

    def partition(self) -> Partition:
        """As the last superstep left it. No superstep can follow."""
        return Partition(self._level, self.labels, Shared(self._step))


def mend(labels: Partition, scales: np.ndarray, key: int) -> Partition:
    """Once most nodes of the parts that have a scale have moved to better communities."""
    if not scales.any():
        return labels
    fluids = Fluids(labels.level, scales, labels.labels, key)
    fluids.flow(scales > 0, labels.level.parts.totals)  # one leaves out too many, however few move
    fluids.flow_until_calm(TUNING.patience - 1, scales > 0, labels.level.parts.totals)
    return fluids.partition()


def settle(
    labels: Partition, scales: np.ndarray, allowed: np.ndarray, history: MoveLog
) -> tuple[Partition, np.ndarray]:
    """Until at most the `allowed` number of each part's nodes would move. Also gives that number."""
    parts = labels.level.parts
    fluids = Fluids(labels.level, scales, labels.labels, draw(parts.seed, 3), history)
    wanted = scales > 0
    unsettled = np.zeros(len(parts), np.int64)
    for superstep in range(parts.most_supersteps):
        step = fluids.flow(wanted, parts.totals, stiffness=TUNING.indifference * superstep)
        unsettled = np.where(wanted, step.total("unsettled"), unsettled)
        wanted = wanted & (unsettled > allowed)
        if not wanted.any():
            break
    return fluids.partition(), unsettled


def _sample(task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels) -> np.ndarray:
    return ownership.sample_labels(labels["labels"][nodes["parts"] >= 0])


def _publish(task: Task, block: LevelBlock, labels: np.ndarray, ranges: np.ndarray | None) -> np.ndarray:
    """Keep and share the labels, send the block's shares of the fluids, and give a sample."""
    LABELS.keep(task, {"labels": narrowed(labels)})
    rows = np.flatnonzero(block.parts >= 0)
    names, codes = rank(labels[rows])
    columns = {"volumes": sum_by(codes, block.strengths[rows], len(names))}
    if ranges is None:
        columns["parts"] = np.zeros(len(names), np.int32)
        columns["parts"][codes] = block.parts[rows]
        shares = ownership.Question(sender=task.index, labels=narrowed(names), columns=columns)
        for receiver in range(task.blocks):
            _SHARES.send(task, receiver, shares)
    else:
        ownership.ask(task, _SHARES, ranges, narrowed(names), columns)
    return share_labels(task, block, labels)


def _start_alone(task: Task, adjacency: Adjacency, nodes: Nodes, scales: np.ndarray) -> Arrays[str]:
    block = LevelBlock(adjacency, nodes)
    LABELS.keep(task, {"labels": narrowed(block.leaders)})
    block.share(task, _OFFERS, {"offers": offers_of(block.strengths, scales[block.parts])})
    return {"sample": share_labels(task, block, block.leaders)}


def _start_from(
    task: Task, adjacency: Adjacency, nodes: Nodes, labels: Labels, ranges: np.ndarray | None
) -> Arrays[str]:
    return {"sample": _publish(task, LevelBlock(adjacency, nodes), labels["labels"], ranges)}


def _sum_shares(task: Task, shares: list[ownership.Question]) -> None:
    names, askers, columns = ownership.collate(shares)
    ownership.answer(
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
    volumes[rows] = ownership.stacked(answers)["volumes"][rank(labels["labels"][rows])[1]]
    block.share(task, _OFFERS, {"offers": offers_of(volumes, scales[block.parts])})


def _offers_from_shares(
    labels: np.ndarray, shares: list[ownership.Question], scales: np.ndarray
) -> np.ndarray:
    names, (slots, *places) = rank_together([labels, *(share["labels"] for share in shares)])
    columns = ownership.stacked([share["columns"] for share in shares])
    codes = np.concatenate(places)
    parts = np.zeros(len(names), np.int32)
    parts[codes] = columns["parts"]
    return gather(offers_of(sum_by(codes, columns["volumes"], len(names)), scales[parts]), slots)


def _flow(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    shared: list[Labels],
    offered: list[Arrays[str]],
    shares: list[ownership.Question],
    plan: _FlowPlan,
) -> _Moves:
    block = LevelBlock(adjacency, nodes)
    labels = block.in_slots(shared)
    offers = _offers_from_shares(labels, shares, plan.scales) if shares else block.in_slots(offered, "offers")
    rows = block.rows_in(plan.wanted)
    may_move = draws(plan.key, block.ranks) < TUNING.turnout * 2.0**63
    rows = rows if plan.stiffness is not None else rows[may_move[rows]]
    parts = block.parts[rows]
    given = (plan.scales[parts], plan.most_volumes[parts], plan.herding, plan.stiffness or 0.0)
    chosen, inside = choose_communities(block, labels, offers, rows, *given)
    del offers

    labels = labels[block.own].astype(np.int64)
    unsettled = chosen != labels[rows]
    moved = unsettled & may_move[rows]
    labels[rows[moved]] = chosen[moved]
    count = len(plan.wanted)
    return {
        "sample": _publish(task, block, labels, plan.ranges),
        "looked": np.bincount(parts, minlength=count),
        "unsettled": np.bincount(parts[unsettled], minlength=count),
        "moved": np.bincount(parts[moved], minlength=count),
        "strength": np.bincount(parts, block.graph.strengths()[rows], count),
        "inside": np.bincount(parts, inside, count),
    }
