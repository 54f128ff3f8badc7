"""Steps: all that the engine asks of the backend that runs it.

A step calls one *program* once in each task. Tasks share nothing. They send each other messages, which a later
step receives, and each returns a small report to the driver.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Concatenate, Generic, NotRequired, ParamSpec, TypedDict, TypeVar, cast

import numpy as np
import pyarrow as pa

from fluidspark.core.threads import in_threads
from fluidspark.engine.messages import (
    EVERY_TASK,
    Key,
    Message,
    TablePart,
    Task,
    Topic,
    joined,
)

Arguments = ParamSpec("Arguments")
Report = TypeVar("Report", covariant=True)
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable)
Program = Callable[Concatenate[Task, Arguments], Report]

CHUNK_ROWS = 4_000_000
_CHUNK_BYTES_PER_ROW = 64


class Loaded(TypedDict):
    """The report on a chunk of input."""

    rows: int
    stamp: int  # see `loading`
    sample: NotRequired[pa.Array]  # of the ids
    columns: NotRequired[dict[str, str]]  # with their types
    weights: NotRequired[Sequence]  # a `WeightSurvey`


Loader = Callable[[Task, pa.Table], Loaded]
Source = tuple[Any, Loader]  # a backend's table, and what takes each chunk of it


@dataclass(frozen=True)
class Handle:
    """What the driver holds in place of one step's messages on a topic. They are freed when it is dropped.

    It has the type of what it stands for, but can only be given to a later step, alone or in a list or a dict.
    """

    content: Any  # the exchange's own business; None if nothing was sent
    kept: bool = False


class Step(Generic[Report]):
    def __init__(self, exchange: "Exchange", reports: Sequence[Report], contents: dict[str, Any]) -> None:
        self._exchange, self._reports, self.contents = exchange, reports, contents

    @property
    def reports(self) -> Sequence[Report]:
        """In the tasks' order. A backend may put a step off until they are asked for, and run it with the next."""
        return self._reports

    def _take(self, name: str) -> Any:
        return self.contents.pop(name, None)

    def received(self, topic: Topic[Message]) -> list[Message]:
        """A `Handle` on each task's messages, in the senders' order. A topic can be taken once."""
        return cast(list[Message], Handle(self._take(topic.name)))

    def kept(self, topic: Topic[Message]) -> Message:
        """A `Handle` on the one message that each task kept."""
        return cast(Message, Handle(self._take(topic.name), kept=True))

    def each(self: "Step[Mapping[Key, Value]]", name: Key) -> list[Value]:
        return [report[name] for report in self.reports]

    def total(self: "Step[Mapping[Key, Value]]", name: Key) -> Value:
        return cast(Value, sum(cast(list, self.each(name))))

    def joined(self: "Step[Mapping[Key, np.ndarray]]", name: Key) -> np.ndarray:
        return joined(self.reports, name)


class Exchange(ABC):
    blocks = 1  # the number of tasks in a step, unless it asks for another
    shares_memory = False  # whether a message to EVERY_TASK costs no more than one
    steps = 0  # loads aside; those with no barrier between them count as one, as they share a job

    @abstractmethod
    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        """Read each table once, in chunks."""

    @abstractmethod
    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        """`run_task` in each of so many tasks."""

    @abstractmethod
    def table(self, parts: list[TablePart], schema: pa.Schema) -> Any:
        """Join the parts that the tasks made into one table of this backend."""

    def run(
        self, program: Program[Arguments, Report], /, *args: Arguments.args, **keywords: Arguments.kwargs
    ) -> Step[Report]:
        return self.run_in(self.blocks, bound(program, *args, **keywords))

    def finish_forest(self, forest: list[Any], edges: int) -> list[Any] | None:
        """Answers as from `components.answer_roots`, where the forest should not go to one task."""
        return None


def bound(
    program: Program[Arguments, Report], /, *args: Arguments.args, **keywords: Arguments.kwargs
) -> partial[Report]:
    """A call for `run_in`. Each task goes in as the first argument."""
    return partial(cast(Callable[..., Report], program), *args, **keywords)


def on_executors(program: Function) -> Function:
    """Marks a program that never runs on the driver, however small its input, and whose kept messages stay put."""
    program.on_executors = True  # type: ignore[attr-defined]
    return program


def content_of(handle: object) -> Any:
    return cast(Handle, handle).content


def delivered(value: Any, messages_of: Callable[[Any], list]) -> Any:
    """A call or an argument, with each handle replaced by the messages that it stands for."""
    if isinstance(value, partial):
        return partial(
            value.func, *delivered(list(value.args), messages_of), **delivered(value.keywords, messages_of)
        )
    if isinstance(value, dict):
        return {key: delivered(item, messages_of) for key, item in value.items()}
    if isinstance(value, list):
        return [delivered(item, messages_of) for item in value]
    if not isinstance(value, Handle):
        return value
    messages = [] if value.content is None else messages_of(value.content)
    return (messages[0] if messages else {}) if value.kept else messages


def handles_in(value: Any) -> Iterator[Handle]:
    if isinstance(value, Handle):
        yield value
    elif isinstance(value, partial):
        yield from handles_in([*value.args, value.keywords])
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from handles_in(item)


def run_task(task: Task, call: partial[Report], messages_of: Callable[[Any], list]) -> Report:
    call = delivered(call, messages_of)
    return call.func(task, *call.args, **call.keywords)


def chunks_of(batches: Iterable[pa.RecordBatch], most_rows: int = CHUNK_ROWS) -> Iterator[pa.Table]:
    """The batches, regrouped into tables of bounded rows and bytes."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        for start in range(0, len(batch), most_rows // 4):
            held.append(batch.slice(start, most_rows // 4))
            rows, size = rows + len(held[-1]), size + held[-1].nbytes
            if rows >= most_rows or size >= most_rows * _CHUNK_BYTES_PER_ROW:
                yield pa.Table.from_batches(held)
                held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


class _Messages(list):
    """(receiver, message) pairs, and the count of steps at which they were sent."""

    step = -1


def _inboxes(sent: list[tuple[int, Mapping]], tasks: int) -> list[list[Mapping]]:
    inboxes: list[list[Mapping]] = [[] for _ in range(tasks)]
    for receiver, message in sent:
        for inbox in inboxes if receiver == EVERY_TASK else [inboxes[receiver % tasks]]:
            inbox.append(message)
    return inboxes


class _MemoryStep(Step[Report]):
    step = -1

    @property
    def reports(self) -> Sequence[Report]:
        cast(MemoryExchange, self._exchange).barriers.add(self.step)
        return self._reports


class MemoryExchange(Exchange):
    """Tasks as threads of this process."""

    shares_memory = True

    def __init__(self, blocks: int = 1) -> None:
        self.blocks = blocks
        self.barriers = {0}  # the counts at which the driver has waited for reports

    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        return {name: self._load(*source) for name, source in sources.items()}

    def _load(self, table: pa.Table, loader: Loader) -> Step[Loaded]:
        chunks = list(chunks_of(table.to_batches()))
        return self._step(lambda task: loader(task, chunks[task.index]), len(chunks))

    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        contents = (each.content for each in handles_in(call) if each.content is not None)
        inboxes = {id(content): _inboxes(content, tasks) for content in contents}

        def run(task: Task) -> Report:
            return run_task(task, call, lambda content: inboxes[id(content)][task.index])

        sent = (getattr(each.content, "step", -1) for each in handles_in(call) if not each.kept)
        self.steps += self.steps in self.barriers or self.steps in sent or tasks != self.blocks
        if tasks != self.blocks:
            self.barriers.add(self.steps)
        return self._step(run, tasks)

    def _step(self, run: Callable[[Task], Report], count: int) -> Step[Report]:
        tasks, contents = (
            [Task(index, self.blocks) for index in range(count)],
            defaultdict[str, _Messages](_Messages),
        )
        reports = in_threads(run, tasks)
        for task in tasks:
            for topic, receiver, message in task.outbox:
                contents[topic].append((receiver, message))
                contents[topic].step = self.steps
        step = _MemoryStep(self, reports, dict(contents))
        step.step = self.steps
        return step

    def table(self, parts: list[TablePart], schema: pa.Schema) -> pa.Table:
        tables = [part["rows"] for _, part in content_of(parts) or []]
        return pa.concat_tables(tables) if tables else pa.Table.from_batches([], schema)
