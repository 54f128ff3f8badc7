"""Sending whole communities to tasks, many to a task, where the code of the task route splits them."""

from typing import Literal, NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import gather, least_by, rank, rank_together, running_starts, split_by
from fluidspark.core.graph import Graph
from fluidspark.core.random import draws
from fluidspark.core.subgraphs import inside_groups, take_rows
from fluidspark.engine.blocks import Adjacency, owners
from fluidspark.engine.blocks.ownership import stacked
from fluidspark.engine.exchange import bound
from fluidspark.engine.messages import (
    LABELS,
    Array,
    Arrays,
    Labels,
    Task,
    Topic,
    concatenated,
    joined_weights,
)
from fluidspark.metrics.virtual import scalar
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.pregel.levels import LevelBlock, Nodes, Parts
from fluidspark.multifluid.pregel.partitions import Partition, membership, narrowed
from fluidspark.multifluid.splitting import Splitting, split_down


class RowShare(TypedDict):
    """Some of a block's rows, on their way to a task."""

    sender: int
    columns: Arrays[str]  # with the nodes' `names` and their `rows` in the block
    degrees: Array
    neighbours: Array  # by name
    weights: Array | None


class _DispatchPlan(NamedTuple):
    depths: np.ndarray  # by part
    splitting: Splitting
    parts: Parts
    ranges: np.ndarray  # the owners'
    line: np.ndarray  # see `Measures`
    stretch: int


class _SplitReport(TypedDict):
    levels: int
    indivisible: Array  # the vertices, by part


ROWS = Topic[RowShare]("rows")
_Levels = Arrays[Literal["rows", "levels"]]
_LEVELS = Topic[_Levels]("levels")


def send_rows(
    task: Task, block: LevelBlock, graph: Graph, rows: np.ndarray, receivers: np.ndarray, columns: Arrays[str]
) -> None:
    """These rows of a graph on the block's slots. The `receivers` and the columns have a value for each."""
    names = narrowed(block.slots)
    columns = columns | {"names": names[block.own][rows], "rows": rows.astype(np.uint32)}
    for receiver, pick in split_by(receivers, int(receivers.max(initial=0)) + 1):
        share = take_rows(graph, rows[pick])
        message = RowShare(
            sender=task.index,
            columns={name: values[pick] for name, values in columns.items()},
            degrees=narrowed(share.degrees()),
            neighbours=gather(names, share.neighbours),
            weights=share.weights,
        )
        ROWS.send(task, receiver, message)


class Gathered:
    """The rows that a task received, by their column `groups`, and within each in a random order or by volume."""

    def __init__(self, messages: list[RowShare], seed: int, by_volume: bool = False) -> None:
        self._messages = messages
        columns = stacked([message["columns"] for message in messages])
        order = np.lexsort(
            (draws(seed, columns["ranks"]), scalar(columns["volumes"]) * by_volume, columns["groups"])
        )
        self._places = np.empty(len(order), np.uint32)
        self._places[order] = np.arange(len(order))
        # The senders come in the order of their names, so a neighbour's rank among those is its row.
        targets = concatenated(message["neighbours"] for message in messages)
        received = Graph(
            running_starts(concatenated(message["degrees"] for message in messages)),
            self._places[rank_together([columns["names"], targets])[1][1]],
            joined_weights(message["weights"] for message in messages),
        )
        self.graph = take_rows(received, order)
        self.columns = {name: values[order] for name, values in columns.items()}
        self.bounds = running_starts(np.bincount(rank(self.columns["groups"])[1]))

    def reply(self, task: Task, topic: Topic, columns: Arrays[str]) -> None:
        """Send each block the values of its `rows`."""
        start = 0
        for message in self._messages:
            rows = message["columns"]["rows"]
            places = self._places[start : start + len(rows)]
            values = {name: column[places] for name, column in columns.items()}
            topic.send(task, message["sender"], values | {"rows": rows})
            start += len(rows)


class SmallCommunities:
    """The communities that fit half the budget, on their way to tasks.

    Sending them waits for no report, so it shares a job with the caller's next step.
    """

    def __init__(self, partition: Partition, depths: np.ndarray, splitting: Splitting) -> None:
        self._partition = partition
        level, measures, shared = partition.level, partition.measures, partition.shared
        load = max(int(measures.line[-1]), 1)
        # A task takes the communities that begin in its stretch of the line, so it holds less than the budget.
        stretch = min(level.parts.budget // 2, -(-load // level.blocks.exchange.blocks))
        self._tasks = -(-load // stretch)
        self._plan = _DispatchPlan(depths, splitting, level.parts, shared.ranges, measures.line, stretch)
        self._sent = level.run(
            _send_communities, partition.labels, shared.labels, measures.answers, self._plan
        )

    def split(self) -> tuple[list[Partition], np.ndarray]:
        """The levels below, in which all other communities stay as they are; and the parts that are all indivisible."""
        level = self._partition.level
        if not any(self._sent.reports):
            return [], np.zeros(len(level.parts), bool)
        step = level.blocks.exchange.run_in(self._tasks, bound(_split, self._sent.received(ROWS), self._plan))
        replies = step.received(_LEVELS)
        levels = [
            self._collected(replies, depth)
            for depth in range(max(report["levels"] for report in step.reports))
        ]
        return levels, step.total("indivisible") == level.parts.vertices

    def unsplit(self) -> Partition:
        return self._collected([], 0)

    def _collected(self, replies: list[_Levels], depth: int) -> Partition:
        partition, level = self._partition, self._partition.level
        return Partition(
            level,
            level.run(_collect, partition.labels, partition.measures.answers, replies, depth).kept(LABELS),
        )


def _send_communities(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    shared: list[Labels],
    answers: list[Arrays[str]],
    plan: _DispatchPlan,
) -> int:
    block = LevelBlock(adjacency, nodes)
    rows, codes, communities, places = membership(block, labels, answers)
    chosen = ((places >= 0) & plan.splitting.chooses(communities.sizes, plan.depths[communities.parts]))[
        codes
    ]
    rows, codes = rows[chosen], codes[chosen]
    if len(rows):
        groups = labels["labels"][rows]
        receivers = (plan.line[owners(plan.ranges, groups)] + places[codes]) // plan.stretch
        columns = {"parts": block.parts[rows], "ranks": block.ranks[rows], "volumes": block.volumes[rows]}
        inner = inside_groups(block.graph, block.in_slots(shared), block.first)
        send_rows(task, block, inner, rows, receivers, columns | {"groups": narrowed(groups)})
    return len(rows)


def _split(task: Task, messages: list[RowShare], plan: _DispatchPlan) -> _SplitReport:
    if not messages:
        return _SplitReport(levels=0, indivisible=np.zeros(len(plan.parts), np.int64))
    gathered = Gathered(messages, plan.parts.seed, by_volume=plan.splitting.decide is not None)
    columns = gathered.columns
    parts = columns["parts"][gathered.bounds[:-1]]
    network = Network.of(gathered.graph, gathered.bounds)
    levels, indivisible = split_down(
        network, columns["volumes"], plan.parts.components[parts], plan.depths[parts], plan.splitting
    )
    if levels:
        named = [least_by(labels, columns["names"], len(labels))[labels] for labels in levels]
        gathered.reply(task, _LEVELS, {"levels": narrowed(np.column_stack(named))})
    return _SplitReport(
        levels=len(levels), indivisible=np.bincount(columns["parts"][indivisible], minlength=len(plan.parts))
    )


def _collect(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    answers: list[Arrays[str]],
    replies: list[_Levels],
    depth: int,
) -> None:
    """Every community is named by a member, as an old label may be a vertex that now names a piece."""
    collected = named_by_leaders(LevelBlock(adjacency, nodes), labels, answers)
    for reply in replies:
        collected[reply["rows"]] = reply["levels"][:, min(depth, reply["levels"].shape[1] - 1)]
    LABELS.keep(task, {"labels": collected})


def named_by_leaders(block: LevelBlock, labels: Labels, answers: list[Arrays[str]]) -> np.ndarray:
    rows, codes, communities, _ = membership(block, labels, answers)
    leaders = np.zeros(len(block.parts), np.int64)
    leaders[rows] = communities.leaders[codes]
    return leaders
