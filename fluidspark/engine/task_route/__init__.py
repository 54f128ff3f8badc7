"""The route of components that fit a task: their rows are gathered, many components to a task, and run whole."""

from collections import Counter
from collections.abc import Callable
from typing import TypedDict

import numpy as np

from fluidspark.algorithms import find_algorithm
from fluidspark.algorithms.base import Trials
from fluidspark.core.arrays import gather, rank, split_by
from fluidspark.core.subgraphs import take_rows
from fluidspark.core.threads import in_threads
from fluidspark.engine.blocks import Adjacency, Block, owners
from fluidspark.engine.exchange import MemoryExchange, Value, bound, on_executors
from fluidspark.engine.job import MEMBERSHIPS, Convergence, Job, RouteResult, Shares
from fluidspark.engine.messages import Arrays, Labels, MethodColumns, Task, Topic, VertexInputs, joined
from fluidspark.engine.scores.trials import TRIALS, send_trials
from fluidspark.engine.task_route.batches import Batch, Packed, run_batch, select_inputs
from fluidspark.options import Options


class Solved(TypedDict):
    convergence: tuple[int, bool, int, list[tuple[int, float]], dict[str, int]]
    dtypes: dict[str, str]  # of each column of the answers
    memberships: int
    searched: bool  # then there is a table `search`, even if no component could be divided


_PACKED, _ANSWERS = Topic[Packed]("rows"), Topic[Arrays[str]]("answers")
_VALUES = Topic[MethodColumns]("values")


_ELEMENTS_PER_TASK = 12_000_000  # edges and vertices


def pack_components(job: Job) -> tuple[list[Packed], int]:
    """The rows of the small components, and the number of tasks that they are addressed to."""
    blocks, large = job.blocks, job.components.listed
    vertices = int(job.components.sizes @ job.components.counts)
    elements = blocks.edges + vertices - int(large["amounts"].sum() // 2 + large["sizes"].sum())
    tasks = max(-(-elements // min(_ELEMENTS_PER_TASK, job.options.task_rows)), blocks.exchange.blocks)
    tasks = max(1, min(tasks, job.components.count - len(large["numbers"])))
    step = blocks.exchange.run(
        _pack, blocks.adjacency, job.components.numbers, job.inputs, large["numbers"], tasks
    )
    return step.received(_PACKED), tasks


def run_in_tasks(
    job: Job, packed: list[Packed], tasks: int, shares: Shares | None, others: RouteResult | None
) -> RouteResult:
    """Run the packed components. The result takes in `others`, which is what the Pregel route found."""
    blocks, exchange = job.blocks, job.blocks.exchange
    watch = job.watcher() if isinstance(exchange, MemoryExchange) else None
    about = (
        job.options.for_workers(),
        shares,
        (job.graph_weight, blocks.totals[1]),
        blocks.starts,
        job.components.count,
    )
    solved = exchange.run_in(tasks, bound(_solve, packed, *about, watch, job.unchanged))
    given = {} if others is None else {"labels": others.labels}
    given |= {} if others is None else {f"levels:{value}": each for value, each in others.levels.items()}
    given |= {f"hierarchy:{level}": each for level, each in enumerate(others.hierarchy if others else [])}
    dtypes = dict.fromkeys(["labels", *given], "i8")
    dtypes |= {name: dtype for report in solved.reports for name, dtype in report["dtypes"].items()}
    collected = exchange.run(
        _collect, solved.received(_ANSWERS), given, dtypes, blocks.starts, job.algorithm.writes_ids
    )
    found = RouteResult(
        collected.kept(_column_topic(0)), Convergence(), trials=others.trials if others else []
    )
    for supersteps, converged, unsettled, history, notes in (
        report["convergence"] for report in solved.reports
    ):
        found.tally.add(Convergence(supersteps, converged, unsettled, history, Counter(notes)))
    if others is not None:
        found.tally.add(others.tally)
    for place, (kind, _, name) in enumerate(name.partition(":") for name in dtypes):
        if kind == "levels":
            found.levels[float(name)] = collected.kept(_column_topic(place))
        elif kind == "hierarchy":
            found.hierarchy.append(collected.kept(_column_topic(place)))
        elif kind == "groupings":
            found.groupings[name] = collected.kept(_column_topic(place))
    found.values = collected.kept(_VALUES) if job.algorithm.table else None
    found.memberships = (
        solved.received(MEMBERSHIPS) if any(each["memberships"] for each in solved.reports) else None
    )
    found.task_trials = solved.received(TRIALS) if any(each["searched"] for each in solved.reports) else None
    return found


def _column_topic(place: int) -> Topic[Labels]:
    return Topic(f"column{place}")


def _pack(
    task: Task,
    adjacency: Adjacency,
    components: Labels,
    inputs: VertexInputs,
    large: np.ndarray,
    receivers: int,
) -> None:
    block, numbers = Block(adjacency), components["labels"]
    # Large components, and the vertices in none, go to one more receiver, which gets nothing.
    homes = numbers % receivers if receivers > 1 else np.zeros(len(numbers), np.uint8)
    left_out = (numbers < 0) | np.isin(numbers, large)
    homes[left_out] = receivers
    for receiver, rows in split_by(homes, receivers + bool(left_out.any())):
        if receiver == receivers:
            break
        graph, slots, vertices = block.graph, block.slots, block.vertices[rows]
        if len(vertices) < len(numbers):
            graph = take_rows(graph, rows)
            used, neighbours = rank(graph.neighbours)
            graph, slots = graph._replace(neighbours=neighbours), slots[used]
        _PACKED.send(
            task,
            receiver,
            Packed(
                graph=graph,
                slots=slots,
                vertices=vertices,
                components=numbers[rows],
                inputs=select_inputs([inputs], rows),
                owner=task.index,
            ),
        )


@on_executors
def _solve(
    task: Task,
    parts: list[Packed],
    options: Options,
    shares: Shares | None,
    weights: tuple[float, float],
    starts: np.ndarray,
    components: int,
    watch: Callable[[int], None] | None,
    unchanged: bool,
) -> Solved:
    if not parts:
        return Solved(convergence=(0, True, 0, [], {}), dtypes={}, memberships=0, searched=False)
    algorithm = find_algorithm(options.algorithm)
    batch = Batch(parts, options.seed, algorithm.by_degree is not None and algorithm.by_degree(options))
    fluids = None if shares is None else shares.of(batch.numbers)
    outcome = run_batch(batch, algorithm, options, fluids, weights[0], watch, unchanged, weights[1])
    del batch.graph
    columns = {"labels": outcome.labels} | {
        f"{kind}:{name}": each for (kind, name), each in outcome.columns.items()
    }

    def by_row(name: str) -> np.ndarray:
        plain = name.startswith("values:") or (name == "labels" and algorithm.writes_ids)
        return (
            columns[name][batch.positions] if plain else gather(batch.leaders(columns[name]), batch.positions)
        )

    columns = dict(zip(columns, in_threads(by_row, columns), strict=True))
    start = 0
    for part in parts:
        answer = {name: values[start : start + len(part["vertices"])] for name, values in columns.items()}
        _ANSWERS.send(task, part["owner"], {"vertices": (part["vertices"]), **answer})
        start += len(part["vertices"])
    if outcome.memberships:
        rows = {name: joined(outcome.memberships, name) for name in outcome.memberships[0]}
        MEMBERSHIPS.split(task, owners(starts, rows["leaders"]), rows)
    send_trials(task, outcome.trials, algorithm.parameter, components)
    tally = outcome.tally
    return Solved(
        convergence=(tally.supersteps, tally.converged, tally.unsettled, tally.history, dict(tally.notes)),
        dtypes={
            name: values.dtype.str if name.startswith("values:") else "i8" for name, values in columns.items()
        },
        memberships=len(outcome.memberships),
        searched=isinstance(outcome.trials, Trials) or bool(outcome.trials),
    )


def _column(columns: dict[str, Value], name: str) -> Value:
    """A shallower hierarchy repeats its finest level, and a task of uncut components has no levels of its own."""
    kind, _, level = name.partition(":")
    while name not in columns and kind == "hierarchy" and int(level):
        name = f"{kind}:{(level := str(int(level) - 1))}"
    return columns.get(name, columns["labels"])


def _collect(
    task: Task,
    answers: list[Arrays[str]],
    others: dict[str, Labels],
    dtypes: dict[str, str],
    starts: np.ndarray,
    keeps_labels: bool,
) -> None:
    base, count = starts[task.index], starts[task.index + 1] - starts[task.index]
    values = {}
    for place, name in enumerate(dtypes):
        if (
            name.startswith("hierarchy:")
            and not others
            and [len(each["vertices"]) for each in answers] == [count]
        ):
            _column_topic(place).keep(
                task, {"labels": _column(answers[0], name)}
            )  # as it is, in half the memory
            continue
        column = np.zeros(count, dtypes[name])
        if others:  # the task route's labels are vertices, so the other's go above those
            column += _column(others, name)["labels"] + (0 if keeps_labels else starts[-1])
        for answer in answers:
            rows = slice(None) if len(answer["vertices"]) == count else answer["vertices"] - base
            column[rows] = _column(answer, name)
        if name.startswith("values:"):
            values[name.partition(":")[2]] = column
        else:
            _column_topic(place).keep(task, {"labels": column})
    _VALUES.keep(task, values)
