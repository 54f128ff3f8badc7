"""Messages through a mounted path. The workers write and map the files themselves, so a step has no shuffle.

A file is named by its content, and a reader opens only the names in the driver's receipts. So whatever a second
attempt of a task writes is never read in place of the first's.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from fluidspark.backends.spark.messaging.files import read_messages, write_messages
from fluidspark.backends.spark.messaging.transport import (
    Arrived,
    Batches,
    Encoded,
    Mailbox,
    Placement,
    Saved,
    Transport,
    Worker,
)
from fluidspark.errors import InputError


@dataclass
class _MountedMailbox(Mailbox):
    folder: Path
    # For each topic: the files that any partition may need, and those that only one does.
    files: dict[str, tuple[list[str], dict[int, str]]] = field(default_factory=dict)

    def open(self, batches: Batches, layout: Placement) -> tuple[int, dict[str, list[Arrived]]] | None:
        (partition,) = [number for batch in batches for number in batch.column(0).to_pylist()]
        self._check_seen()
        return partition, {
            name: [
                message
                for file in [*shared, *([own[partition]] if partition in own else [])]
                for message in read_messages(self.folder / name / file, partial(layout.reads, partition))
            ]
            for name, (shared, own) in self.files.items()
        }

    def _check_seen(self) -> None:
        if not self.folder.is_dir():
            raise InputError(
                f"the executors cannot see {self.folder}: give a --scratch that all machines share"
            )

    def put(self, name: str, file: str, messages: list[Encoded], own: bool) -> Iterator[pa.RecordBatch]:
        self._check_seen()
        (self.folder / name).mkdir(
            exist_ok=True
        )  # never the run's folder: a late task must not bring it back
        write_messages(self.folder / name / file, messages)
        return iter(())

    def receipt(self, partition: int, data: bytes) -> Iterator[pa.RecordBatch]:
        self._check_seen()
        yield pa.record_batch([pa.array([data], pa.binary())], ["data"])


class MountedTransport(Transport):
    carried_bytes = 2**19

    def __init__(
        self, session: SparkSession, locate: Callable[[str], Path | None], blocks: Callable[[], Placement]
    ) -> None:
        self._session, self._locate, self._blocks = session, locate, blocks

    def inboxes(
        self, layout: Placement, inputs: list[Saved], again: list[int] | None = None
    ) -> tuple[DataFrame, Mailbox]:
        mailbox = self.outbox()
        for saved in inputs:
            in_place = layout == self._blocks()
            shared = [file for _, file in saved.other_files + ([] if in_place else saved.own_files)]
            mailbox.files[saved.name] = (shared, dict(saved.own_files if in_place else []))
        return self._session.range(0, layout.partitions, 1, layout.partitions), mailbox

    def lasting_inboxes(self, saved: Saved) -> tuple[DataFrame, Mailbox]:
        return self.inboxes(self._blocks(), [saved])

    def mapped(self, saved: Saved) -> list[Arrived]:
        """All of a topic's messages that are in files, for the driver."""
        folder = self.outbox().folder / saved.name
        return [
            message
            for _, file in saved.own_files + saved.other_files
            for message in read_messages(folder / file, lambda receivers: np.ones(len(receivers), bool))
        ]

    def outbox(self) -> _MountedMailbox:
        return _MountedMailbox(Path(str(self._locate(self.folder))))

    def run(
        self, frame: DataFrame, worker: Worker, load: bool
    ) -> tuple[list[bytes], Callable[[Saved], None]]:
        return [
            bytes(row[0]) for row in frame.mapInArrow(worker, "data binary").collect()
        ], lambda saved: None

    def folder_of(self, saved: Saved) -> str | None:
        return None if saved.at_hand else saved.name
