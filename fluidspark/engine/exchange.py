"""Steps and messages: all that the engine asks of the thing that runs it.

A step calls one function once in each task. Tasks share nothing; they send each other messages of packed
arrays, which a later step receives, and each returns a small report to the driver. A message is never changed
once sent, and is freed when the driver drops its `Messages`.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrays import split_by
from fluidspark.core.threads import in_threads

Message = dict[str, Any]  # NumPy arrays, Arrow arrays and tables, and plain JSON values
Program = Callable[..., Message | None]
Source = tuple[Any, Program]  # a table, and the function of (task, rows) that takes each chunk of it

CHUNK_ROWS = 4_000_000
_CHUNK_BYTES = 256 * 2**20


class Task:
    def __init__(self, index: int, blocks: int) -> None:
        self.index, self.blocks = index, blocks
        self.outbox: list[tuple[str, int, Message]] = []

    def send(self, topic: str, receiver: int, /, **message: Any) -> None:
        """The step that reads `topic` gives this to its task number `receiver`, modulo its number of tasks."""
        self.outbox.append((topic, receiver, message))

    def send_split(self, topic: str, receivers: np.ndarray, /, **columns: np.ndarray) -> None:
        """Send each row of the columns to its own block."""
        for receiver, pick in split_by(receivers, self.blocks):
            self.send(topic, receiver, **{name: values[pick] for name, values in columns.items()})

    def keep(self, topic: str, /, **message: Any) -> None:
        self.send(topic, self.index, **message)


@dataclass(frozen=True)
class Messages:
    """One topic of one step. As a step's argument it arrives as a list of messages, in the senders' order.

    Messages that each task `kept` arrives as that one message.
    """

    content: Any  # the exchange's own business; None if nothing was sent
    kept: bool = False


class Step:
    def __init__(self, reports: list[Message], contents: dict[str, Any]) -> None:
        self.reports = reports
        self._contents = contents

    def received(self, topic: str) -> Messages:
        """Each topic can be taken once, so that it lives no longer than its taker needs it."""
        return Messages(self._contents.pop(topic, None))

    def kept(self, topic: str) -> Messages:
        return Messages(self._contents.pop(topic, None), kept=True)

    def variant(self, name: str) -> "Step":
        """See `Exchange.run_each`."""
        topics = [topic for topic in self._contents if topic.startswith(f"{name}_")]
        return Step(self.each(name), {topic.partition("_")[2]: self._contents.pop(topic) for topic in topics})

    def each(self, name: str) -> list[Any]:
        return [report[name] for report in self.reports]

    def total(self, name: str) -> Any:
        return sum(self.each(name))

    def joined(self, name: str) -> np.ndarray:
        return joined(self.reports, name)


class Exchange(ABC):
    blocks = 1  # the number of tasks in a step, unless it asks for another
    steps = 0  # that have been run, loads aside

    @abstractmethod
    def load(self, sources: Mapping[str, Source]) -> dict[str, Step]:
        """Read each table once, in chunks."""

    @abstractmethod
    def run(self, program: Program, /, tasks: int | None = None, **arguments: Any) -> Step:
        """`program(task, **arguments)` in each task. Messages, alone or as a dict's values, is delivered."""

    def run_each(self, program: Program, variants: list[Message], /, **arguments: Any) -> list[Step]:
        """As a step for each of the `variants`, which are further arguments; but all in one."""
        step = self.run(_run_each, each=program, variants=dict(enumerate(variants)), arguments=arguments)
        return [step.variant(str(place)) for place in range(len(variants))]

    @abstractmethod
    def table(self, messages: Messages, schema: pa.Schema) -> Any:
        """The Arrow tables sent as `rows`, as one table of this engine."""

    def finish_forest(self, forest: Messages, edges: int) -> Messages | None:
        """Answers as from `forests.answer_roots`, where the forest should not go to one task."""
        return None


def _run_each(task: Task, each: Program, variants: dict[int, Message], arguments: Message) -> Message:
    reports = {}
    for place, variant in variants.items():
        inner = Task(task.index, task.blocks)
        reports[str(place)] = each(inner, **arguments, **variant) or {}
        task.outbox += [(f"{place}_{topic}", receiver, message) for topic, receiver, message in inner.outbox]
    return reports


def joined(messages: list[Message], name: str, dtype: type = np.int64) -> np.ndarray:
    if len(messages) == 1:
        return messages[0][name]
    return np.concatenate([message[name] for message in messages]) if messages else np.empty(0, dtype)


def deliver(argument: Any, messages_of: Callable[[Any], list[Message]]) -> Any:
    """An argument as its task sees it."""
    if isinstance(argument, dict):
        return {key: deliver(value, messages_of) for key, value in argument.items()}
    if not isinstance(argument, Messages):
        return argument
    messages = [] if argument.content is None else messages_of(argument.content)
    return (messages[0] if messages else {}) if argument.kept else messages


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

    def load(self, sources: Mapping[str, Source]) -> dict[str, Step]:
        return {name: self._load(*source) for name, source in sources.items()}

    def _load(self, table: pa.Table, program: Program) -> Step:
        chunks = list(chunks_of(table.to_batches()))
        return self._step(lambda task: program(task, chunks[task.index]), len(chunks))

    def run(self, program: Program, /, tasks: int | None = None, **arguments: Any) -> Step:
        count, self.steps = tasks or self.blocks, self.steps + 1

        def call(task: Task) -> Message | None:
            def messages_of(content: list[tuple[int, Message]]) -> list[Message]:
                return [message for receiver, message in content if receiver % count == task.index]

            return program(task, **deliver(arguments, messages_of))

        return self._step(call, count)

    def _step(self, call: Callable[[Task], Message | None], count: int) -> Step:
        tasks = [Task(index, self.blocks) for index in range(count)]
        reports = in_threads(call, tasks)
        contents = defaultdict(list)
        for task in tasks:
            for topic, receiver, message in task.outbox:
                contents[topic].append((receiver, message))
        return Step([report or {} for report in reports], dict(contents))

    def table(self, messages: Messages, schema: pa.Schema) -> pa.Table:
        parts = [message["rows"] for _, message in messages.content or []]
        return pa.concat_tables(parts) if parts else pa.Table.from_batches([], schema)
