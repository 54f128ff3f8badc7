"""Sending whole communities to tasks, many to a task, where the code of the task route splits them."""

from collections.abc import Callable

import numpy as np

from fluidspark.algorithms.multifluid.decisions import Report, by_component
from fluidspark.algorithms.multifluid.network import Network
from fluidspark.core.arrays import least_by, rank, rank_together, running_starts, split_by
from fluidspark.core.graph import Graph
from fluidspark.core.random import draws
from fluidspark.core.subgraphs import inside_groups, take_rows
from fluidspark.engine.blocks import Block
from fluidspark.engine.exchange import Message, Task, joined
from fluidspark.engine.pregel.multifluid.partitions import Partition, hear, read_sums

# From the communities' sizes and components, a mask.
Select = Callable[[np.ndarray, np.ndarray], np.ndarray]
# From a network with a part for each community, its vertices' columns and its parts' components: levels and a report.
Work = Callable[[Network, Message, np.ndarray], tuple[list[np.ndarray], Report]]


def in_tasks(
    partition: Partition, select: Select, work: Work, other: Partition | None = None
) -> tuple[list[Partition], Report]:
    """`work` on each selected community that fits half the budget. The others stay as they are in each level.

    The columns are `volumes`, and the labels of `other`. The report is added up by component.
    """
    parts, measures, exchange = partition.parts, partition.measures, partition.parts.blocks.exchange
    # A task takes the communities that begin in its stretch of the line, so it holds less than the budget.
    stretch = max(min(parts.budget // 2, -(-int(measures.loads[-1]) // exchange.blocks)), 1)
    given = {"told": partition.told, "sums": measures.sums, "other": other and other.labels}
    sent = parts.run(_send_inside, **given, select=select, firsts=measures.loads, stretch=stretch)
    if not sent.total("sent"):
        return [], {}
    tasks = -(-int(measures.loads[-1]) // stretch)
    step = exchange.run(
        _work,
        tasks=tasks,
        rows=sent.received("rows"),
        work=work,
        seed=parts.seed,
        components=len(parts.names),
    )
    reports = [report for report in step.each("report") if report]
    report = {
        name: np.sum([each[name] for each in reports], axis=0) for name in (reports[0] if reports else ())
    }
    if not (depth := max(step.each("depth"))):
        return [], report
    variants = [{"level": level} for level in range(depth)]
    steps = exchange.run_each(_collect, variants, labels=partition.labels, answers=step.received("answers"))
    return [Partition(parts, each.kept("labels")) for each in steps], report


def _send_inside(
    task: Task,
    adjacency: Message,
    places: Message,
    told: list[Message],
    sums: list[Message],
    other: Message | None,
    select: Select,
    firsts: np.ndarray,
    stretch: int,
) -> Message:
    block, (names, codes, _), about = Block(adjacency), hear(told), read_sums(sums)
    chosen = (about["loads"] >= 0) & select(about["sizes"], about["parts"])
    receivers, own = (firsts[about["owners"]] + about["loads"]) // stretch, codes[block.own]
    rows = np.flatnonzero(chosen[own])
    if len(rows):
        inner, slots = (
            inside_groups(block.graph, codes, block.first),
            block.slots.astype(np.min_scalar_type(max(block.starts[-1], 2**16))),
        )
        columns = {"names": names[own], "vertices": block.vertices, "parts": places["labels"]}
        columns |= {name: places[name] for name in ("ranks", "volumes")} | (
            {} if other is None else {"other": other["labels"]}
        )
        for receiver, pick in split_by(receivers[own[rows]], int(receivers[chosen].max()) + 1):
            graph, picked = (
                take_rows(inner, rows[pick]),
                {name: values[rows[pick]] for name, values in columns.items()},
            )
            links = {
                "degrees": graph.degrees(),
                "neighbours": slots[graph.neighbours],
                "weights": graph.weights,
            }
            task.send("rows", receiver, **links, columns=picked, sender=task.index, base=block.base)
    return {"sent": len(rows)}


def _work(task: Task, rows: list[Message], work: Work, seed: int, components: int) -> Message:
    if not rows:
        return {"depth": 0, "report": {}}
    columns = {name: joined([message["columns"] for message in rows], name) for name in rows[0]["columns"]}
    order = np.lexsort((draws(seed, columns["ranks"]), columns["names"]))
    places = np.empty(len(order), np.uint32)
    places[order] = np.arange(len(order))
    # The senders come in the order of their vertices, so a neighbour's rank among those is its row.
    neighbours = places[rank_together([columns["vertices"], joined(rows, "neighbours")])[1][1]]
    weights = None if rows[0]["weights"] is None else joined(rows, "weights")
    graph = take_rows(Graph(running_starts(joined(rows, "degrees")), neighbours, weights), order)
    del neighbours, weights
    columns = {name: values[order] for name, values in columns.items()}
    network = Network.of(graph, running_starts(np.bincount(rank(columns["names"])[1])))
    homes = columns["parts"][network.bounds[:-1]].astype(np.uint32)
    levels, report = work(network, columns, homes)
    named = np.array([least_by(level, columns["vertices"], len(order))[level][places] for level in levels])
    start = 0
    for message in rows if levels else []:
        vertices = message["columns"]["vertices"]
        task.send(
            "answers",
            message["sender"],
            rows=vertices - message["base"],
            levels=named[:, start : start + len(vertices)],
        )
        start += len(vertices)
    return {"depth": len(levels), "report": by_component(report, homes, components)}


def _collect(task: Task, labels: Message, answers: list[Message], level: int) -> None:
    collected = labels["labels"].astype(np.int64)
    for answer in answers:
        collected[answer["rows"]] = answer["levels"][min(level, len(answer["levels"]) - 1)]
    task.keep("labels", labels=collected)
