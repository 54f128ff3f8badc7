"""A job's work in one partition: open its messages, run the calls, and post what they send."""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from fluidspark.backends.spark.messaging.cells import arrived
from fluidspark.backends.spark.messaging.transport import (
    Arrived,
    Batches,
    Encoded,
    Mailbox,
    MissingCopyError,
    Placement,
)
from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.engine.encoding import checksum_of, encode, to_bytes
from fluidspark.engine.exchange import chunks_of, run_task
from fluidspark.engine.messages import EVERY_TASK, Task

_CHUNKS_PER_PARTITION = 2**20  # only to number the senders
_KEPT_SHARE = 16  # kept messages cost little where they are, so fewer are carried
_BATCH_ROWS = 2**16


class Call(NamedTuple):
    number: int
    pickled: bytes
    stays: bool  # see `on_executors`
    wanted: frozenset[str] | None = None  # the topics that the driver may still ask for; None for all


class Posted(TypedDict):
    """Some of a topic's messages from one partition: carried, or else saved under the name `file`."""

    name: str
    size: int
    checksum: int
    own: bool
    file: str
    carried: list[Encoded]


class Receipt(TypedDict):
    """What a partition tells the driver after a job. Its size does not grow with the number of blocks."""

    partition: int
    missed: bool
    reports: list[tuple[int, int, Any]]  # (call, sender, report)
    posted: list[Posted]
    read: dict[str, int]  # the sum of the checksums of each topic's messages


@dataclass
class PartitionWork:
    """With no `mailbox` it runs on the driver, which carries everything."""

    layout: Placement
    blocks: Placement
    mailbox: Mailbox | None
    carried_bytes: int  # of each topic, from this partition
    carried: dict[str, list[Encoded]] = field(default_factory=dict)  # the inputs that came with the job

    def work(self, calls: list[Call], batches: Batches) -> Batches:
        assert self.mailbox is not None
        prepare_worker()
        receipt = _receipt(_partition_id())
        try:
            if (opened := self.mailbox.open(batches, self.layout)) is None:
                return
            receipt["partition"] = opened[0]
            yield from self._run(calls, opened[1], receipt)
        except MissingCopyError as miss:
            receipt["partition"], receipt["missed"] = miss.args[0], True
        yield from self.mailbox.receipt(receipt["partition"], to_bytes(receipt))

    def work_here(self, call: Call) -> Receipt:
        receipt = _receipt(0)
        list(self._run([call], {}, receipt))
        return receipt

    def load(
        self, number: int, program: Callable[[Task, pa.Table], Any], rows: int, batches: Batches
    ) -> Batches:
        assert self.mailbox is not None
        prepare_worker()
        receipt = _receipt(partition := _partition_id())
        for place, chunk in enumerate(chunks_of(batches, rows)):
            task, sender = (
                Task(partition + place, self.blocks.tasks),
                partition * _CHUNKS_PER_PARTITION + place,
            )
            receipt["reports"].append((number, sender, program(task, chunk)))
            for name, messages in _encoded(Call(number, b"", True), {sender: task}).items():
                yield from self._post(name, messages, False, 0, receipt)
        yield from self.mailbox.receipt(partition, to_bytes(receipt))

    def rows(self, name: str, batches: Batches) -> Batches:
        """The rows of a result's table, from the messages that hold its parts."""
        assert self.mailbox is not None
        prepare_worker()
        if (opened := self.mailbox.open(batches, self.layout)) is not None:
            inboxes = self._inboxes(opened[1], _receipt(opened[0]))[name]
            for message in (message for index in sorted(inboxes) for message in inboxes[index]):
                yield from message["rows"].to_batches(_BATCH_ROWS)

    def _inboxes(
        self, found: dict[str, list[Arrived]], receipt: Receipt
    ) -> dict[str, dict[int, list[Mapping]]]:
        """The messages that this partition must read, by topic and then by receiving task."""
        inboxes: dict[str, dict[int, list[Mapping]]] = defaultdict(lambda: defaultdict(list))
        layout, partition = self.layout, receipt["partition"]
        for name, carried in self.carried.items():
            mine = [each for each in carried if layout.reads(partition, each.receiver)]
            messages = found.pop(name, []) + [arrived(name, each) for each in mine]
            # A message to every task is counted in one partition.
            receipt["read"][name] = sum(
                each.checksum for each in messages if layout.partition_of(each.receiver) == partition
            )
            for each in sorted(messages, key=lambda each: (each.sender, each.item)):
                every = each.receiver == EVERY_TASK
                for index in range(partition, *layout) if every else [each.receiver % layout.tasks]:
                    inboxes[name][index].append(each.message)
        return inboxes

    def _run(self, calls: list[Call], found: dict[str, list[Arrived]], receipt: Receipt) -> Batches:
        inboxes, partition = self._inboxes(found, receipt), receipt["partition"]
        for call in calls:
            tasks = {index: Task(index, self.blocks.tasks) for index in range(partition, *self.layout)}
            program = pickle.loads(call.pickled)
            for index, task in tasks.items():
                report = run_task(task, program, lambda name, index=index: inboxes[name][index])  # type: ignore[misc]
                receipt["reports"].append((call.number, index, report))
            if call is calls[-1]:
                inboxes.clear()
            else:  # a later call of this job can read only what was kept
                for index, task in tasks.items():
                    for topic, receiver, message in task.outbox:
                        if receiver == index:
                            inboxes[f"{call.number}-{topic}"][index].append(message)
            for name, messages in _encoded(call, tasks).items():
                own, others = list[Encoded](), list[Encoded]()
                for each in messages:
                    is_own = (
                        self.layout == self.blocks and self.layout.partition_of(each.receiver) == partition
                    )
                    (own if is_own and each.receiver != EVERY_TASK else others).append(each)
                room = self.carried_bytes if _size(messages) <= self.carried_bytes else 0
                if not others and any(name.partition("-")[2] in task.kept for task in tasks.values()):
                    room = 0 if call.stays else self.carried_bytes // _KEPT_SHARE
                yield from self._post(name, own, True, room, receipt)
                yield from self._post(name, others, False, self.carried_bytes, receipt)

    def _post(
        self, name: str, messages: list[Encoded], own: bool, room: int, receipt: Receipt
    ) -> Iterator[pa.RecordBatch]:
        if not messages:
            return
        size, checksum = _size(messages), sum(checksum_of(each.pieces[0].data) for each in messages)
        posted = Posted(name=name, size=size, checksum=checksum, own=own, file="", carried=[])
        if self.mailbox is None or size <= room:
            posted["carried"] = [each._replace(pieces=[np.concatenate(each.pieces)]) for each in messages]
        else:
            posted["file"] = f"{messages[0].sender}-{checksum % 2**64:016x}{'-own' * own}"
            yield from self.mailbox.put(name, posted["file"], messages, own)
        receipt["posted"].append(posted)


def _encoded(call: Call, tasks: dict[int, Task]) -> dict[str, list[Encoded]]:
    topics = defaultdict(list)
    for sender, task in tasks.items():
        for item, (topic, receiver, message) in enumerate(task.outbox):
            if call.wanted is None or topic in call.wanted:
                topics[f"{call.number}-{topic}"].append(Encoded(int(receiver), sender, item, encode(message)))
    return topics


def _size(messages: list[Encoded]) -> int:
    return sum(each.size for each in messages)


def _receipt(partition: int) -> Receipt:
    return Receipt(partition=partition, missed=False, reports=[], posted=[], read={})


def _partition_id() -> int:
    return TaskContext.get().partitionId()  # type: ignore[union-attr]
