"""Sending whole communities to tasks, many to a task, where the code of the task route works on their vertices."""

from collections.abc import Callable
from typing import Literal, TypedDict

import numpy as np

from fluidspark.core.arrays import least_by, rank, rank_together, running_starts, split_by
from fluidspark.core.graph import Graph
from fluidspark.core.random import draws
from fluidspark.core.subgraphs import inside_groups, take_rows
from fluidspark.engine.blocks import Adjacency, gather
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
from fluidspark.multifluid.decisions import Report, by_component
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.pregel.levels import LevelBlock, Nodes
from fluidspark.multifluid.pregel.owners import stacked
from fluidspark.multifluid.pregel.partitions import Partition, membership, narrowed


class RowShare(TypedDict):
    """Some of a block's rows, on their way to a task."""

    sender: int
    columns: Arrays[str]  # with the nodes' `names` and their `rows` in the block
    degrees: Array
    neighbours: Array  # by name
    weights: Array | None


ROWS = Topic[RowShare]("rows")
_Levels = Arrays[Literal["rows", "levels"]]
_LEVELS = Topic[_Levels]("levels")

# From the communities' sizes and components, a mask.
Select = Callable[[np.ndarray, np.ndarray], np.ndarray]
# From a network with a part for each community, its vertices' columns and its parts' components: levels and a report.
Work = Callable[[Network, Arrays[str], np.ndarray], tuple[list[np.ndarray], Report]]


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
    """The rows that a task received, by their column `groups`, and in a random order within each group."""

    def __init__(self, messages: list[RowShare], seed: int) -> None:
        self._messages = messages
        columns = stacked([message["columns"] for message in messages])
        order = np.lexsort((draws(seed, columns["ranks"]), columns["groups"]))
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


class Dispatch:
    """The selected communities that fit half the budget, on their way to tasks.

    Sending them waits for no report, so it shares a job with the caller's next step.
    """

    def __init__(self, partition: Partition, select: Select, other: Partition | None = None) -> None:
        self._partition = partition
        level, measures = partition.level, partition.measures
        load = max(int(measures.line[-1]), 1)
        # A task takes the communities that begin in its stretch of the line, so it holds less than the budget.
        stretch = min(level.parts.budget // 2, -(-load // level.blocks.exchange.blocks))
        self._tasks = -(-load // stretch)
        self._sent = level.run(
            _send_communities,
            partition.labels,
            partition.shared.labels,
            partition.shared.ranges,
            measures.answers,
            other.labels if other else None,
            select,
            measures.line,
            stretch,
        )

    def run(self, work: Work) -> tuple[list[Partition], Report]:
        """The levels that `work` gives, in which all other communities stay as they are; and its report by part.

        Its columns are `volumes`, and the labels of `other`.
        """
        partition, level = self._partition, self._partition.level
        if not any(self._sent.reports):
            return [], {}
        call = bound(_work, self._sent.received(ROWS), work, level.parts.seed, len(level.parts))
        step = level.blocks.exchange.run_in(self._tasks, call)
        reports = [report for _, report in step.reports if report]
        report = {name: np.sum([each[name] for each in reports], axis=0) for name in (reports or [{}])[0]}
        replies = step.received(_LEVELS)
        steps = [
            level.run(_collect, partition.labels, partition.measures.answers, replies, depth)
            for depth in range(max(depth for depth, _ in step.reports))
        ]
        return [Partition(level, each.kept(LABELS)) for each in steps], report


def _send_communities(
    task: Task,
    adjacency: Adjacency,
    nodes: Nodes,
    labels: Labels,
    shared: list[Labels],
    ranges: np.ndarray,
    answers: list[Arrays[str]],
    other: Labels | None,
    select: Select,
    line: np.ndarray,
    stretch: int,
) -> int:
    block = LevelBlock(adjacency, nodes)
    rows, codes, communities, places = membership(block, labels, answers)
    chosen = ((places >= 0) & select(communities.sizes, communities.parts))[codes]
    rows, codes = rows[chosen], codes[chosen]
    if len(rows):
        groups = labels["labels"][rows]
        receivers = (line[np.searchsorted(ranges, groups, side="right") - 1] + places[codes]) // stretch
        columns = {"parts": block.parts, "ranks": block.ranks, "volumes": block.volumes}
        if other is not None:
            columns["other"] = other["labels"]
        columns = {name: values[rows] for name, values in columns.items()} | {"groups": narrowed(groups)}
        inner = inside_groups(block.graph, block.in_slots(shared), block.first)
        send_rows(task, block, inner, rows, receivers, columns)
    return len(rows)


def _work(task: Task, messages: list[RowShare], work: Work, seed: int, components: int) -> tuple[int, Report]:
    if not messages:
        return 0, {}
    gathered = Gathered(messages, seed)
    columns = gathered.columns
    homes = columns["parts"][gathered.bounds[:-1]].astype(np.uint32)
    levels, report = work(Network.of(gathered.graph, gathered.bounds), columns, homes)
    if levels:
        named = [least_by(labels, columns["names"], len(labels))[labels] for labels in levels]
        gathered.reply(task, _LEVELS, {"levels": narrowed(np.column_stack(named))})
    return len(levels), by_component(report, homes, components)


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
