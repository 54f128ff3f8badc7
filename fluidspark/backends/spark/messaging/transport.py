"""How messages get from the tasks of one Spark job to those of the next. Either way they rest in scratch.

On a mounted path the Python workers write and map the files themselves, so a block that does not change is
never copied. On any other file system messages are cut into cells, which Spark writes, reads and shuffles.
"""

import mmap
import os
import uuid
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pyarrow as pa

from fluidspark.backends.spark.messaging.encoding import DamagedScratchError, decode, encode, to_bytes
from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.backends.spark.storage.paths import literal_path
from fluidspark.engine.messages import Array
from fluidspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Batches = Iterable[pa.RecordBatch]
Inbox = Callable[["Saved"], list[Mapping]]
Posted = tuple[int, list[tuple[str, int, Mapping]], object]  # a sender, its outbox and its report
Receipt = TypedDict(
    "Receipt", {"sender": int, "report": object, "sent": dict[str, Array], "sizes": dict[str, int]}
)
Worker = Callable[[Batches], Iterator[Posted]]

_CELL_BYTES = 2**17  # Spark's default batch of 10,000 such cells stays under Arrow's 2 GiB
_CELLS_PER_BATCH = 64
_CELLS = "receiver long, sender long, item int, piece int, data binary"
_REPORTS = "reports"
_MOST_VERIFIED = 20_000

_verified: set[tuple[object, ...]] = set()


@dataclass(eq=False)
class Saved:
    """One topic of one step, in scratch."""

    step: int
    topic: str
    senders: list[int]
    counts: dict[int, int]  # messages for each receiver
    size: int
    private: bool  # each sender sent only to itself

    @property
    def path(self) -> str:
        return f"{self.step}/topic={self.topic}"

    def check(self, found: int, index: int, tasks: int) -> None:
        if found != sum(count for receiver, count in self.counts.items() if receiver % tasks == index):
            raise DamagedScratchError(self.path)


class Transport(ABC):
    """Travels to the workers, so it holds only where scratch is."""

    @abstractmethod
    def inboxes(self, session: "SparkSession", tasks: int, wanted: list[Saved]) -> "DataFrame":
        """A DataFrame with a partition for each task, from which `open` gets the task's messages."""

    @abstractmethod
    def open(self, batches: Batches, tasks: int) -> Iterator[tuple[int, Inbox]]:
        """In a worker: the index and the inbox of each task of this partition."""

    @abstractmethod
    def save(self, frame: "DataFrame", worker: Worker, step: int) -> list[Receipt]:
        """Run `worker` on each partition, save what it posts, and return a receipt for each sender."""


def _receipt(posted: Posted, sizes: Counter[str]) -> bytes:
    sender, outbox, report = posted
    receivers = defaultdict(list)
    for topic, receiver, _ in outbox:
        receivers[topic].append(receiver)
    sent = {topic: np.array(listed) for topic, listed in receivers.items()}
    return to_bytes({"sender": sender, "report": report, "sent": sent, "sizes": dict(sizes)})


@dataclass(frozen=True)
class MountedTransport(Transport):
    """A file for each topic and sender: its messages, a list of (receiver, start, end), and that list's length."""

    folder: Path

    def inboxes(self, session: "SparkSession", tasks: int, wanted: list[Saved]) -> "DataFrame":
        return session.range(0, tasks, 1, tasks)

    def open(self, batches: Batches, tasks: int) -> Iterator[tuple[int, Inbox]]:
        for index in [index for batch in batches for index in batch.column(0).to_pylist()]:
            yield index, lambda saved, index=index: self.read(saved, index, tasks)  # type: ignore[misc]

    def read(self, saved: Saved, index: int, tasks: int) -> list[Mapping]:
        messages = []
        for sender in saved.senders:
            if not saved.private or sender % tasks == index:
                messages += _read_file(self.folder / saved.path / str(sender), index, tasks)
        saved.check(len(messages), index, tasks)
        return messages

    def save(self, frame: "DataFrame", worker: Worker, step: int) -> list[Receipt]:
        def run(batches: Batches) -> Batches:
            prepare_worker()
            if not self.folder.is_dir():
                raise InputError(
                    f"the executors cannot see {self.folder}: give a --scratch that all machines share"
                )
            for posted in worker(batches):
                topics = dict.fromkeys(topic for topic, _, _ in posted[1])
                sizes = Counter({topic: self._write(step, topic, posted) for topic in topics})
                yield pa.record_batch({"data": pa.array([_receipt(posted, sizes)], pa.binary())})

        return [decode(bytes(row[0]), "a report") for row in frame.mapInArrow(run, "data binary").collect()]

    def _write(self, step: int, wanted: str, posted: Posted) -> int:
        folder = self.folder / str(step) / f"topic={wanted}"
        for made in (folder.parent, folder):  # never the run's own folder: a late task must not bring it back
            made.mkdir(exist_ok=True)
        partial, listing = folder / f".{uuid.uuid4().hex}", []
        with open(partial, "wb") as file:
            for topic, receiver, message in posted[1]:
                if topic == wanted:
                    start = file.tell()
                    file.writelines(piece.data for piece in encode(message))
                    listing.append((receiver, start, file.tell()))
            footer = to_bytes(np.array(listing))
            file.write(footer + len(footer).to_bytes(8, "little"))
        os.replace(partial, folder / str(posted[0]))
        return listing[-1][2]


def _read_file(path: Path, index: int, tasks: int) -> list[Mapping]:
    """A worker verifies a file once, so that it need not read all of a block in each superstep."""
    try:
        with open(path, "rb") as file:
            data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
            status = os.fstat(file.fileno())
    except (FileNotFoundError, ValueError):
        raise DamagedScratchError(path) from None
    version = (path, status.st_ino, status.st_size, status.st_ctime_ns, index, tasks)
    listing = decode(data[-8 - int.from_bytes(data[-8:], "little") : -8], path).tolist()
    messages = [
        decode(data[start:end], path, version in _verified)
        for to, start, end in listing
        if to % tasks == index
    ]
    if len(_verified) >= _MOST_VERIFIED:
        _verified.clear()
    _verified.add(version)
    return messages


@dataclass(frozen=True)
class ShuffleTransport(Transport):
    folder: str

    def _cells(self, session: "SparkSession", path: str) -> "DataFrame":
        return session.read.schema(_CELLS).parquet(literal_path(f"{self.folder}/{path}"))

    def inboxes(self, session: "SparkSession", tasks: int, wanted: list[Saved]) -> "DataFrame":
        from pyspark.sql import functions as sql

        # A row for each task, so that none is left out.
        frame = session.range(0, tasks, 1, 1).select(sql.col("id").alias("receiver"))
        for path in dict.fromkeys(saved.path for saved in wanted):
            cells = self._cells(session, path).select("*", sql.lit(path).alias("path"))
            frame = frame.unionByName(cells, allowMissingColumns=True)
        return frame.repartitionById(tasks, (sql.col("receiver") % tasks).cast("int"))

    def open(self, batches: Batches, tasks: int) -> Iterator[tuple[int, Inbox]]:
        cells: dict[int, dict[str, dict[tuple[int, int], dict[int, Any]]]] = {}
        for batch in batches:
            for row in batch.to_pylist():
                mine = cells.setdefault(row["receiver"] % tasks, {})
                if row.get("path"):
                    message = mine.setdefault(row["path"], {}).setdefault((row["sender"], row["item"]), {})
                    message[row["piece"]] = row["data"]
        for index, mine in cells.items():
            for path, messages in mine.items():
                for key, pieces in messages.items():
                    messages[key] = decode(bytearray().join(pieces[piece] for piece in sorted(pieces)), path)

            def inbox(saved: Saved, index: int = index) -> list[Mapping]:
                messages: dict[Any, Any] = cells[index].get(saved.path, {})
                saved.check(len(messages), index, tasks)
                return [messages[key] for key in sorted(messages)]

            yield index, inbox

    def save(self, frame: "DataFrame", worker: Worker, step: int) -> list[Receipt]:
        def run(batches: Batches) -> Batches:
            prepare_worker()
            for posted in worker(batches):
                sizes: Counter[str] = Counter()
                for item, (topic, receiver, message) in enumerate(posted[1]):
                    data = to_bytes(message)
                    sizes[topic] += len(data)
                    yield from _cut(topic, receiver, posted[0], item, data)
                yield from _cut(_REPORTS, 0, posted[0], 0, _receipt(posted, sizes))

        writer = frame.mapInArrow(run, f"topic string, {_CELLS}").write.mode("overwrite").partitionBy("topic")
        writer.options(compression="none", **{"parquet.enable.dictionary": "false"}).parquet(
            f"{self.folder}/{step}"
        )
        pieces = defaultdict(list)
        written = frame.sparkSession.read.schema(f"{_CELLS}, topic string").parquet(
            literal_path(f"{self.folder}/{step}")
        )
        for row in sorted(written.where(f"topic = '{_REPORTS}'").collect(), key=lambda row: row["piece"]):
            pieces[row["sender"]].append(row["data"])
        return [decode(b"".join(data), "a report") for data in pieces.values()]


def _cut(topic: str, receiver: int, sender: int, item: int, data: bytes) -> Batches:
    count = -(-len(data) // _CELL_BYTES)
    for first in range(0, count, _CELLS_PER_BATCH):
        pieces = range(first, min(first + _CELLS_PER_BATCH, count))
        columns = {
            "topic": pa.array([topic] * len(pieces)),
            "receiver": pa.array([receiver] * len(pieces), pa.int64()),
            "sender": pa.array([sender] * len(pieces), pa.int64()),
            "item": pa.array([item] * len(pieces), pa.int32()),
            "piece": pa.array(pieces, pa.int32()),
            "data": pa.array(
                [data[piece * _CELL_BYTES : (piece + 1) * _CELL_BYTES] for piece in pieces], pa.binary()
            ),
        }
        yield pa.record_batch(columns)
