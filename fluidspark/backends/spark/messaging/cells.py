"""Messages as rows for Spark to cache, shuffle and store, and the copies that workers keep of their own.

A block's own messages are most of what it reads in a step, and would cost more to pass from the JVM than to work
on. So its worker also leaves them on the executor's disk, and asks for the rows only if it misses them there.
"""

import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import count, islice
from pathlib import Path

import numpy as np
import pyarrow as pa

from fluidspark.backends.spark.messaging.files import read_messages, write_messages
from fluidspark.backends.spark.messaging.transport import (
    Arrived,
    Batches,
    Encoded,
    Mailbox,
    MissingCopyError,
    Placement,
)
from fluidspark.engine.encoding import DamagedScratchError, checksum_of, decode

CELLS = "topic string, own boolean, receiver int, sender long, item int, start long, size long, data binary"
RECEIPTS = "receipts"

_TYPES = (pa.string(), pa.bool_(), pa.int32(), pa.int64(), pa.int32(), pa.int64(), pa.int64(), pa.binary())
_NAMES = [column.split()[0] for column in CELLS.split(", ")]
_CELL_BYTES = 2**14  # so that Spark's default batch of 10,000 rows is small beside a task's memory
_CELLS_PER_BATCH = 512


def as_cells(topic: str, messages: list[Encoded], own: bool) -> Iterator[pa.RecordBatch]:
    def rows() -> Iterator[tuple]:
        for message in messages:
            data = memoryview(b"".join(piece.data for piece in message.pieces))
            for start in range(0, len(data), _CELL_BYTES):
                yield topic, own, *message[:3], start, len(data), data[start : start + _CELL_BYTES]

    remaining = rows()
    while batch := list(islice(remaining, _CELLS_PER_BATCH)):
        yield pa.record_batch(list(map(pa.array, zip(*batch, strict=True), _TYPES)), _NAMES)


class Assembly:
    """Puts cells together, in whatever order they come. A message with a cell missing fails its checksum."""

    def __init__(self) -> None:
        self._messages: dict[tuple[str, int, int, int], np.ndarray] = {}

    def add(
        self, topic: str, receiver: int, sender: int, item: int, start: int, size: int, data: bytes
    ) -> None:
        if (message := self._messages.get(key := (topic, receiver, sender, item))) is None:
            message = self._messages[key] = np.zeros(size, np.uint8)
        if start + len(data) > len(message):
            raise DamagedScratchError(topic)
        message[start : start + len(data)] = np.frombuffer(data, np.uint8)

    def by_topic(self) -> dict[str, list[Encoded]]:
        topics = defaultdict(list)
        for (topic, *address), data in self._messages.items():
            topics[topic].append(Encoded(*address, [data]))  # type: ignore[call-arg, arg-type]
        return topics


def arrived(name: str, message: Encoded) -> Arrived:
    data = message.pieces[0] if len(message.pieces) == 1 else np.concatenate(message.pieces)
    return Arrived(*message[:3], checksum_of(data.data), decode(data, name))


@dataclass
class CellMailbox(Mailbox):
    run: str | None  # names the folder of copies; None where none are kept
    copies: dict[str, dict[int, str]] = field(default_factory=dict)  # each partition's file, by topic
    expected: bool = False  # whether they should be there, as their cells were not sent
    dropped: frozenset[str] = frozenset()  # topics whose copies can go

    def open(self, batches: Batches, layout: Placement) -> tuple[int, dict[str, list[Arrived]]] | None:
        """A row with no topic gives the partition's number, as its `receiver`."""
        partition, assembly = None, Assembly()
        for batch in batches:
            names = [name for name in _NAMES if name != "own" and name in batch.schema.names]
            for row in zip(*(batch.column(name).to_pylist() for name in names), strict=True):
                if len(row) == 1 or row[0] is None:
                    partition = row[0] if len(row) == 1 else row[1]
                else:
                    assembly.add(*row)
        if partition is None:
            return None
        self.remove_copies()
        shuffled = assembly.by_topic()
        found = {name: [arrived(name, each) for each in messages] for name, messages in shuffled.items()}
        for name, files in self.copies.items():
            if partition in files and self.expected:
                found.setdefault(name, []).extend(self._read_copy(name, files[partition], partition))
            elif partition in files:
                own = [each for each in shuffled[name] if layout.partition_of(each.sender) == partition]
                self._keep_copy(name, files[partition], own)
        return partition, found

    def _read_copy(self, name: str, file: str, partition: int) -> list[Arrived]:
        try:
            return read_messages(self._folder() / name / file, lambda receivers: receivers >= 0)
        except (OSError, DamagedScratchError):
            raise MissingCopyError(partition) from None

    def _keep_copy(self, name: str, file: str, messages: list[Encoded]) -> None:
        if self.run is not None and messages:
            with suppress(OSError):  # a full or closed disk only makes the next step miss it
                self._folder().mkdir(mode=0o700, exist_ok=True)
                (self._folder() / name).mkdir(exist_ok=True)
                write_messages(self._folder() / name / file, messages)

    def _folder(self) -> Path:
        """Under the executor's own folder, which Spark removes when the executor ends."""
        parent = os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0] or tempfile.gettempdir()
        return Path(parent, f"fluidspark-{self.run}")

    def remove_copies(self, every: bool = False) -> None:
        with suppress(OSError):
            for name in [""] if every else self.dropped.intersection(os.listdir(self._folder())):
                shutil.rmtree(self._folder() / name, ignore_errors=True)

    def put(self, name: str, file: str, messages: list[Encoded], own: bool) -> Iterator[pa.RecordBatch]:
        if own:
            self._keep_copy(name, file, messages)
        return as_cells(name, messages, own)

    def receipt(self, partition: int, data: bytes) -> Iterator[pa.RecordBatch]:
        whole = np.frombuffer(data, np.uint8)
        # The checksum tells the cells of two attempts apart, should a store hold both.
        return as_cells(RECEIPTS, [Encoded(0, partition, checksum_of(data) % 2**31, [whole])], False)


@cache
def keys_by_partition(partitions: int) -> list[tuple[int, int]]:
    """Two integers for each partition that Spark's hash partitioning puts there."""
    for tries in (partitions * 2**power for power in count(4)):
        homes = _murmur3(np.arange(tries, dtype=np.uint32)).view(np.int32) % partitions
        if (counts := np.bincount(homes, minlength=partitions)).min() >= 2:
            break
    keys, firsts = np.argsort(homes, kind="stable"), np.cumsum(counts) - counts
    return list(zip(keys[firsts].tolist(), keys[firsts + 1].tolist(), strict=True))


def _murmur3(keys: np.ndarray) -> np.ndarray:
    """Spark's `hash` of 32-bit integers. It decides where bucketed tables lie, so no version changes it."""
    word = np.uint32

    def turned(values: np.ndarray, bits: int) -> np.ndarray:
        return (values << word(bits)) | (values >> word(32 - bits))

    mixed = turned(keys * word(0xCC9E2D51), 15) * word(0x1B873593)
    hashed = (turned(mixed ^ word(42), 13) * word(5) + word(0xE6546B64)) ^ word(4)
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35), (16, 1)):
        hashed = (hashed ^ (hashed >> word(shift))) * word(factor)
    return hashed
