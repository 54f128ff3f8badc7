"""What the driver knows of a step's messages, and what a way of moving them must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from fluidspark.engine.messages import EVERY_TASK

Batches = Iterable[pa.RecordBatch]


class Encoded(NamedTuple):
    """A message on its way. It is the `item`-th that its sender sent."""

    receiver: int
    sender: int
    item: int
    pieces: list[np.ndarray]

    @property
    def size(self) -> int:
        return sum(map(len, self.pieces))


class Arrived(NamedTuple):
    receiver: int
    sender: int
    item: int
    checksum: int
    message: Mapping


@dataclass(eq=False)
class Saved:
    """One topic of one step. Its own messages are those that a block addressed to its own partition."""

    name: str  # STEP-TOPIC
    pending: bool = False  # the step has not run yet
    size: int = 0
    checksum: int = 0  # the sum of the messages' own, which shows that a reader got just these
    carried: list[Encoded] = field(default_factory=list)  # by the driver
    own_files: list[tuple[int, str]] = field(
        default_factory=list
    )  # (partition, a name that its content gives)
    other_files: list[tuple[int, str]] = field(default_factory=list)
    stored: tuple[str, int] | None = None  # a folder of cells in scratch, and its number of files
    frames: list[DataFrame] = field(default_factory=list)  # that hold its cells

    @property
    def at_hand(self) -> bool:
        return not (self.pending or self.own_files or self.other_files)

    def plain(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "frames"}

    @classmethod
    def of(cls, plain: dict[str, Any]) -> "Saved":
        saved = cls(**plain)
        saved.carried = [Encoded(*each) for each in saved.carried]
        return saved

    def __reduce__(self) -> tuple:
        """A call that is sent to the workers holds only the name."""
        return str, (self.name,)


class Placement(NamedTuple):
    """Task i runs in partition i modulo `partitions`. Only tiny blocks share one."""

    tasks: int
    partitions: int

    def partition_of(self, receiver: Any) -> Any:
        return receiver % self.tasks % self.partitions

    def reads(self, partition: int, receiver: Any) -> Any:
        return (self.partition_of(receiver) == partition) | (receiver == EVERY_TASK)


class MissingCopyError(Exception):
    """A task does not find the messages that it left on its executor's disk, as it now runs elsewhere."""


class Mailbox(ABC):
    """How a worker receives and sends messages. The driver's `Transport` makes one for each job."""

    @abstractmethod
    def open(self, batches: Batches, layout: Placement) -> tuple[int, dict[str, list[Arrived]]] | None:
        """This partition's number, and its messages by topic. None if it has no work."""

    @abstractmethod
    def put(self, name: str, file: str, messages: list[Encoded], own: bool) -> Iterator[pa.RecordBatch]:
        """Save the messages, or give them as rows of the job's output."""

    @abstractmethod
    def receipt(self, partition: int, data: bytes) -> Iterator[pa.RecordBatch]: ...


Worker = Callable[[Batches], Batches]


class Transport(ABC):
    """How the driver moves messages from one job to the next. `folder` is the run's own in scratch."""

    folder: str
    carried_bytes: int  # the most of a topic that goes by way of the driver

    @abstractmethod
    def inboxes(
        self, layout: Placement, inputs: list[Saved], again: list[int] | None = None
    ) -> tuple[DataFrame, Mailbox]:
        """The frame that a job maps over. `again` are the partitions to run anew, with all their messages."""

    @abstractmethod
    def lasting_inboxes(self, saved: Saved) -> tuple[DataFrame, Mailbox]:
        """For a table, which is read later and cannot ask again. It reads from storage if the topic is there."""

    @abstractmethod
    def outbox(self) -> Mailbox:
        """A mailbox that only sends, for a job that loads the input."""

    @abstractmethod
    def run(
        self, frame: DataFrame, worker: Worker, load: bool
    ) -> tuple[list[bytes], Callable[[Saved], None]]:
        """The receipts, and a function that notes in a topic where this job has left it."""

    def checkpoint_is_due(self) -> bool:
        return True

    def store(self, topics: list[Saved]) -> None:
        """Write these topics' messages to storage, so that they outlive the executors."""

    @abstractmethod
    def folder_of(self, saved: Saved) -> str | None:
        """The subfolder of the run's scratch that holds this topic, if any does."""

    def release(self, live: list[Saved]) -> None:
        """Free the executors' cached messages of every topic that is not `live`."""

    def close(self) -> None: ...
