"""The route of components that fit a task: their rows are gathered, many components to a task, and run whole."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from fluidspark.algorithms import find_algorithm
from fluidspark.core.arrays import rank, split_by
from fluidspark.core.subgraphs import take_rows
from fluidspark.engine.blocks import Block, owners
from fluidspark.engine.exchange import MemoryExchange, Message, Messages, Task, joined
from fluidspark.engine.job import Convergence, Job, RouteResult, Shares
from fluidspark.engine.scores.trials import send_trials
from fluidspark.engine.task_route.batches import Batch, run_batch
from fluidspark.options import Options

_ELEMENTS_PER_TASK = 12_000_000  # edges and vertices


def pack_components(job: Job) -> tuple[Messages, int]:
    """The rows of the small components, and the number of tasks that they are addressed to."""
    blocks, large = job.blocks, job.components.listed
    elements = blocks.edges + blocks.vertices - int(large["amounts"].sum() // 2 + large["sizes"].sum())
    tasks = max(-(-elements // _ELEMENTS_PER_TASK), blocks.exchange.blocks)
    tasks = max(1, min(tasks, job.components.count - len(large["numbers"])))
    step = blocks.exchange.run(
        _pack,
        adjacency=blocks.adjacency,
        components=job.components.numbers,
        known=job.known,
        large=large["numbers"],
        receivers=tasks,
    )
    return step.received("rows"), tasks


def run_in_tasks(
    job: Job, packed: Messages, tasks: int, shares: Shares | None, others: RouteResult | None
) -> RouteResult:
    """Run the packed components. The result takes in `others`, which is what the Pregel route found."""
    blocks, exchange = job.blocks, job.blocks.exchange
    solved = exchange.run(
        _solve,
        tasks=tasks,
        parts=packed,
        options=job.options.for_workers(),
        shares=shares,
        graph_weight=job.graph_weight,
        starts=blocks.starts,
        components=job.components.count,
        watch=job.watcher() if isinstance(exchange, MemoryExchange) else None,
        unchanged=job.unchanged,
    )
    given = {} if others is None else {"labels": others.labels}
    given |= (
        {} if others is None else {f"levels:{value}": messages for value, messages in others.levels.items()}
    )
    given |= {
        f"hierarchy:{level}": messages for level, messages in enumerate(others.hierarchy if others else [])
    }
    names = list(
        dict.fromkeys(["labels", *given, *(name for names in solved.each("names") for name in names)])
    )
    collected = exchange.run(
        _collect,
        answers=solved.received("answers"),
        names=names,
        others=given,
        dtypes={name: dtype for report in solved.reports for name, dtype in report["dtypes"].items()},
        starts=blocks.starts,
        keeps_labels=job.algorithm.writes_ids,
    )
    found = RouteResult(
        collected.kept("column0"), Convergence(), trials=[] if others is None else others.trials
    )
    for tally in solved.each("tally"):
        found.tally.add(Convergence(**{**tally, "notes": Counter(tally["notes"])}))
    if others is not None:
        found.tally.add(others.tally)
    for place, (kind, _, name) in enumerate(name.partition(":") for name in names):
        if kind == "levels":
            found.levels[float(name)] = collected.kept(f"column{place}")
        elif kind == "hierarchy":
            found.hierarchy.append(collected.kept(f"column{place}"))
        elif kind == "groupings":
            found.groupings[name] = collected.kept(f"column{place}")
    found.values = collected.kept("values") if job.algorithm.table else None
    found.memberships = solved.received("memberships") if solved.total("memberships") else None
    found.task_trials = solved.received("trials") if solved.total("trials") else None
    return found


def _pack(
    task: Task,
    adjacency: Message,
    components: Message,
    known: dict[str, Message],
    large: np.ndarray,
    receivers: int,
) -> None:
    block, numbers = Block(adjacency), components["labels"]
    columns = {name: values for message in known.values() for name, values in message.items()}
    # Large components go to one more receiver, which gets nothing.
    homes = numbers % receivers if receivers > 1 else np.zeros(len(numbers), np.uint8)
    if len(large):
        homes[np.isin(numbers, large)] = receivers
    for receiver, rows in split_by(homes, receivers + bool(len(large))):
        if receiver == receivers:
            break
        graph, slots, vertices = block.graph, block.slots, block.vertices[rows]
        if len(vertices) < len(numbers):
            graph = take_rows(graph, rows)
            used, neighbours = rank(graph.neighbours)
            graph, slots = graph._replace(neighbours=neighbours), slots[used]
        about = {name: values[rows] for name, values in columns.items()}
        about |= {"vertices": vertices, "components": numbers[rows], "known": list(columns)}
        task.send("rows", receiver, **graph._asdict(), **about, slots=slots, owner=task.index)


def _solve(
    task: Task,
    parts: list[Message],
    options: Options,
    shares: Shares | None,
    graph_weight: float,
    starts: np.ndarray,
    components: int,
    watch: Callable[[int], None] | None,
    unchanged: bool,
) -> Message:
    if not parts:
        return {"tally": _plain(Convergence()), "names": [], "dtypes": {}, "memberships": 0, "trials": 0}
    algorithm, batch = find_algorithm(options.algorithm), Batch(parts, options.seed)
    fluids = None if shares is None else shares.of(batch.numbers)
    outcome = run_batch(batch, algorithm, options, fluids, graph_weight, watch, unchanged)
    del batch.graph
    columns = {"labels": outcome.labels} | {
        f"{kind}:{name}": each for (kind, name), each in outcome.columns.items()
    }
    for name, values in columns.items():
        plain = name.startswith("values:") or (name == "labels" and algorithm.writes_ids)
        columns[name] = (values if plain else batch.leaders(values))[batch.positions]
    start = 0
    for part in parts:
        answer = {name: values[start : start + len(part["vertices"])] for name, values in columns.items()}
        task.send("answers", part["owner"], vertices=part["vertices"], **answer)
        start += len(part["vertices"])
    if outcome.memberships:
        rows = {name: joined(outcome.memberships, name) for name in outcome.memberships[0]}
        task.send_split("memberships", owners(starts, rows["leaders"]), **rows)
    return {
        "tally": _plain(outcome.tally),
        "names": list(columns),
        "dtypes": {name: values.dtype.str for name, values in columns.items() if name.startswith("values:")},
        "memberships": len(outcome.memberships),
        "trials": send_trials(task, outcome.trials, algorithm.parameter, components),
    }


def _plain(tally: Convergence) -> Message:
    return {name: getattr(tally, name) for name in asdict(Convergence())} | {"notes": dict(tally.notes)}


def _column(columns: Message, name: str) -> Any:
    """A shallower hierarchy repeats its finest level, and a task of uncut components has no levels of its own."""
    kind, _, level = name.partition(":")
    while name not in columns and kind == "hierarchy" and int(level):
        name = f"{kind}:{(level := str(int(level) - 1))}"
    return columns.get(name, columns["labels"])


def _collect(
    task: Task,
    answers: list[Message],
    names: list[str],
    others: dict[str, Message],
    dtypes: dict[str, str],
    starts: np.ndarray,
    keeps_labels: bool,
) -> None:
    base, count = starts[task.index], starts[task.index + 1] - starts[task.index]
    values = {}
    for place, name in enumerate(names):
        column = np.zeros(count, dtypes.get(name, np.int64))
        if others:  # the task route's labels are vertices, so the other's go above those
            column += _column(others, name)["labels"] + (0 if keeps_labels else starts[-1])
        for answer in answers:
            rows = slice(None) if len(answer["vertices"]) == count else answer["vertices"] - base
            column[rows] = _column(answer, name)
        if name in dtypes:
            values[name.partition(":")[2]] = column
        else:
            task.keep(f"column{place}", labels=column)
    task.keep("values", **values)
