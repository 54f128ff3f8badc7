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
from fluidspark.engine.messages import Key, Message, TablePart, Task, Topic, joined

Arguments = ParamSpec("Arguments")
Report = TypeVar("Report", covariant=True)
Value = TypeVar("Value")
Program = Callable[Concatenate[Task, Arguments], Report]

CHUNK_ROWS = 4_000_000
_CHUNK_BYTES = 256 * 2**20


class Loaded(TypedDict):
    """The report on a chunk of input."""

    rows: int
    stamp: int  # see `loading`
    sample: NotRequired[pa.Array]  # of the ids
    columns: NotRequired[list[str]]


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
    def __init__(self, reports: Sequence[Report], contents: dict[str, Any]) -> None:
        self.reports, self.contents = reports, contents

    def received(self, topic: Topic[Message]) -> list[Message]:
        """A `Handle` on each task's messages, in the senders' order. A topic can be taken once."""
        return cast(list[Message], Handle(self.contents.pop(topic.name, None)))

    def kept(self, topic: Topic[Message]) -> Message:
        """A `Handle` on the one message that each task kept."""
        return cast(Message, Handle(self.contents.pop(topic.name, None), kept=True))

    def each(self: "Step[Mapping[Key, Value]]", name: Key) -> list[Value]:
        return [report[name] for report in self.reports]

    def total(self: "Step[Mapping[Key, Value]]", name: Key) -> Value:
        return cast(Value, sum(cast(list, self.each(name))))

    def joined(self: "Step[Mapping[Key, np.ndarray]]", name: Key) -> np.ndarray:
        return joined(self.reports, name)


class Exchange(ABC):
    blocks = 1  # the number of tasks in a step, unless it asks for another
    steps = 0  # that have been run, loads aside

    @abstractmethod
    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        """Read each table once, in chunks."""

    @abstractmethod
    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        """`run_task` in each of so many tasks."""

    @abstractmethod
    def table(self, parts: list[TablePart], schema: pa.Schema) -> Any:
        """As one table of this backend."""

    def run(
        self, program: Program[Arguments, Report], /, *args: Arguments.args, **keywords: Arguments.kwargs
    ) -> Step[Report]:
        return self.run_in(self.blocks, bound(program, *args, **keywords))

    def run_each(self, calls: Iterable[partial[Report]]) -> list[Step[Report]]:
        """As a step for each of the `calls`, but all in one."""
        step, steps = self.run(_run_each, listed := list(calls)), []
        for place in range(len(listed)):
            own = {
                topic.partition("_")[2]: sent
                for topic, sent in step.contents.items()
                if topic.startswith(f"{place}_")
            }
            steps.append(Step([reports[place] for reports in step.reports], own))
        return steps

    def finish_forest(self, forest: list[Any], edges: int) -> list[Any] | None:
        """Answers as from `components.answer_roots`, where the forest should not go to one task."""
        return None


def bound(
    program: Program[Arguments, Report], /, *args: Arguments.args, **keywords: Arguments.kwargs
) -> partial[Report]:
    """A call for `run_in` or `run_each`. Each task goes in as the first argument."""
    return partial(cast(Callable[..., Report], program), *args, **keywords)


def _run_each(task: Task, calls: list[partial[Report]]) -> list[Report]:
    reports = []
    for place, call in enumerate(calls):
        reports.append(call.func(inner := Task(task.index, task.blocks), *call.args, **call.keywords))
        task.outbox += [(f"{place}_{topic}", receiver, message) for topic, receiver, message in inner.outbox]
    return reports


def content_of(handle: object) -> Any:
    return cast(Handle, handle).content


def delivered(value: Any, messages_of: Callable[[Any], list]) -> Any:
    """A call or an argument as its task sees it."""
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


def run_task(task: Task, call: partial[Report], messages_of: Callable[[Any], list]) -> Report:
    call = delivered(call, messages_of)
    return call.func(task, *call.args, **call.keywords)


def chunks_of(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The batches, regrouped into tables of bounded rows and bytes."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        for start in range(0, len(batch), CHUNK_ROWS // 4):
            held.append(batch.slice(start, CHUNK_ROWS // 4))
            rows, size = rows + len(held[-1]), size + held[-1].nbytes
            if rows >= CHUNK_ROWS or size >= _CHUNK_BYTES:
                yield pa.Table.from_batches(held)
                held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


class MemoryExchange(Exchange):
    """Tasks as threads of this process."""

    def __init__(self, blocks: int = 1) -> None:
        self.blocks = blocks

    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        return {name: self._load(*source) for name, source in sources.items()}

    def _load(self, table: pa.Table, loader: Loader) -> Step[Loaded]:
        chunks = list(chunks_of(table.to_batches()))
        return self._step(lambda task: loader(task, chunks[task.index]), len(chunks))

    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        def run(task: Task) -> Report:
            return run_task(
                task, call, lambda sent: [message for to, message in sent if to % tasks == task.index]
            )

        self.steps += 1
        return self._step(run, tasks)

    def _step(self, run: Callable[[Task], Report], count: int) -> Step[Report]:
        tasks, contents = [Task(index, self.blocks) for index in range(count)], defaultdict(list)
        reports = in_threads(run, tasks)
        for task in tasks:
            for topic, receiver, message in task.outbox:
                contents[topic].append((receiver, message))
        return Step(reports, dict(contents))

    def table(self, parts: list[TablePart], schema: pa.Schema) -> pa.Table:
        tables = [part["rows"] for _, part in content_of(parts) or []]
        return pa.concat_tables(tables) if tables else pa.Table.from_batches([], schema)
