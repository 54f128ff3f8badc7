"""Sending whole communities to tasks, many to a task, where the code of the task route splits them."""

from collections.abc import Callable
from typing import Literal, TypedDict

import numpy as np

from fluidspark.algorithms.multifluid.decisions import Report, by_component
from fluidspark.algorithms.multifluid.network import Network
from fluidspark.core.arrays import least_by, rank, rank_together, running_starts, split_by
from fluidspark.core.graph import Graph
from fluidspark.core.random import draws
from fluidspark.core.subgraphs import inside_groups, take_rows
from fluidspark.engine.blocks import Adjacency, Block, gather
from fluidspark.engine.exchange import bound
from fluidspark.engine.messages import (
    LABELS,
    Array,
    Arrays,
    Labels,
    Places,
    Task,
    Topic,
    concatenated,
    joined,
    joined_weights,
)
from fluidspark.engine.pregel.multifluid.partitions import Partition, Sums, Told, hear, read_sums

Inside = TypedDict(
    "Inside", {"graph": tuple[Array, Array, Array | None], "columns": Arrays[str], "sender": int, "base": int}
)
_INSIDE = Topic[Inside]("inside")
Levels = Arrays[Literal["rows", "levels"]]
_LEVELS = Topic[Levels]("levels")


# From the communities' sizes and components, a mask.
Select = Callable[[np.ndarray, np.ndarray], np.ndarray]
# From a network with a part for each community, its vertices' columns and its parts' components: levels and a report.
Work = Callable[[Network, Arrays[str], np.ndarray], tuple[list[np.ndarray], Report]]


def in_tasks(
    partition: Partition, select: Select, work: Work, other: Partition | None = None
) -> tuple[list[Partition], Report]:
    """`work` on each selected community that fits half the budget. The others stay as they are in each level.

    The columns are `volumes`, and the labels of `other`. The report is added up by component.
    """
    parts, measures, exchange = partition.parts, partition.measures, partition.parts.blocks.exchange
    # A task takes the communities that begin in its stretch of the line, so it holds less than the budget.
    stretch = max(min(parts.budget // 2, -(-int(measures.loads[-1]) // exchange.blocks)), 1)
    beside = other.labels if other else None
    sent = parts.run(_send_inside, partition.told, measures.sums, beside, select, measures.loads, stretch)
    if not any(sent.reports):
        return [], {}
    tasks = -(-int(measures.loads[-1]) // stretch)
    step = exchange.run_in(tasks, bound(_work, sent.received(_INSIDE), work, parts.seed, len(parts.names)))
    reports = [report for _, report in step.reports if report]
    report = {
        name: np.sum([each[name] for each in reports], axis=0) for name in (reports[0] if reports else ())
    }
    if not (depth := max(depth for depth, _ in step.reports)):
        return [], report
    levels = step.received(_LEVELS)
    steps = [exchange.run(_collect, partition.labels, levels, level) for level in range(depth)]
    return [Partition(parts, each.kept(LABELS)) for each in steps], report


def _send_inside(
    task: Task,
    adjacency: Adjacency,
    places: Places,
    told: list[Told],
    sums: list[Sums],
    other: Labels | None,
    select: Select,
    firsts: np.ndarray,
    stretch: int,
) -> int:
    block, about = Block(adjacency), read_sums(sums)
    names, codes, _ = hear(block, told)
    chosen = (about["loads"] >= 0) & select(about["sizes"], about["parts"])
    receivers, own = (firsts[about["owners"]] + about["loads"]) // stretch, codes[block.own]
    rows = np.flatnonzero(chosen[own])
    if len(rows):
        inner = inside_groups(block.graph, codes, block.first)
        inner = inner._replace(neighbours=gather(block.narrow(block.slots), inner.neighbours))
        columns = {"names": names[own], "vertices": block.narrow(block.vertices), "parts": places["labels"]}
        columns |= {"ranks": places["ranks"], "volumes": places["volumes"]} | (
            {"other": other["labels"]} if other else {}
        )
        for receiver, pick in split_by(receivers[own[rows]], int(receivers[chosen].max()) + 1):
            graph, picked = (
                take_rows(inner, rows[pick]),
                {name: values[rows[pick]] for name, values in columns.items()},
            )
            links = (graph.degrees(), graph.neighbours, graph.weights)
            _INSIDE.send(
                task, receiver, Inside(graph=links, columns=picked, sender=task.index, base=block.base)
            )
    return len(rows)


def _work(task: Task, rows: list[Inside], work: Work, seed: int, components: int) -> tuple[int, Report]:
    if not rows:
        return 0, {}
    columns = {name: joined([message["columns"] for message in rows], name) for name in rows[0]["columns"]}
    order = np.lexsort((draws(seed, columns["ranks"]), columns["names"]))
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order))
    # The senders come in the order of their vertices, so a neighbour's rank among those is its row.
    degrees, targets, given = zip(*(message["graph"] for message in rows), strict=True)
    neighbours = places[rank_together([columns["vertices"], concatenated(targets)])[1][1]]
    graph = take_rows(Graph(running_starts(concatenated(degrees)), neighbours, joined_weights(given)), order)
    del neighbours
    columns = {name: values[order] for name, values in columns.items()}
    network = Network.of(graph, running_starts(np.bincount(rank(columns["names"])[1])))
    homes = columns["parts"][network.bounds[:-1]].astype(np.uint32)
    levels, report = work(network, columns, homes)
    named = np.array([least_by(level, columns["vertices"], len(order))[level][places] for level in levels])
    start = 0
    for message in rows if levels else []:
        vertices = message["columns"]["vertices"]
        _LEVELS.send(
            task,
            message["sender"],
            {"rows": (vertices - message["base"]), "levels": (named[:, start : start + len(vertices)])},
        )
        start += len(vertices)
    return len(levels), by_component(report, homes, components)


def _collect(task: Task, labels: Labels, answers: list[Levels], level: int) -> None:
    collected = labels["labels"].astype(np.int64)
    for answer in answers:
        collected[answer["rows"]] = answer["levels"][min(level, len(answer["levels"]) - 1)]
    LABELS.keep(task, {"labels": (collected)})
