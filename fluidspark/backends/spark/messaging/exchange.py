"""The engine's steps as Spark jobs.

A step reads only from scratch and writes only to it, so no job has a lineage: a lost executor costs its
running tasks, and the hundredth superstep costs what the fifth does.
"""

import hashlib
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fluidspark.backends.spark.messaging.journal import Journal
from fluidspark.backends.spark.messaging.transport import (
    Batches,
    MountedTransport,
    Posted,
    Receipt,
    Saved,
    ShuffleTransport,
    Transport,
)
from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.engine.blocks.loading import rows_of
from fluidspark.engine.components import Answers, Forest
from fluidspark.engine.exchange import (
    Exchange,
    Loaded,
    Report,
    Source,
    Step,
    chunks_of,
    content_of,
    delivered,
    run_task,
)
from fluidspark.engine.messages import TablePart, Task
from fluidspark.storage.store import Store, join

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

SMALL_TABLE_BYTES = 2**19  # a table up to this size comes to the driver, which spares it a Spark job
_CHUNKS_PER_PARTITION = 2**20  # only to number the senders
_BATCH_ROWS = 2**16


class SparkExchange(Exchange):
    """`settings` must differ between runs whose results could; `choose_blocks` is given the input's rows."""

    def __init__(
        self,
        session: "SparkSession",
        store: Store,
        scratch: str,
        settings: str,
        choose_blocks: Callable[[int], int],
        finish_forest: Callable[["SparkExchange", list[Forest], int], list[Answers] | None],
    ) -> None:
        self.session, self.journal = session, Journal(store, scratch)
        self.bytes_sent: Counter[str] = Counter()
        self._settings, self._choose_blocks, self._finish_forest = settings, choose_blocks, finish_forest
        self._steps = 0
        self._unwanted: list[str] = []

    @property
    def _transport(self) -> Transport:
        store, folder = self.journal.store, self.journal.folder
        mounted = store.local_path(folder)
        return ShuffleTransport(store.qualify(folder)) if mounted is None else MountedTransport(mounted)

    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        steps = {
            name: self.load_frame(name, partial(frame.select, "*"), program)
            for name, (frame, program) in sources.items()
        }
        stamps = [
            (name, rows_of(step), sum(each["stamp"] for each in step.reports) % 2**64)
            for name, step in steps.items()
        ]
        key = hashlib.sha256(repr((self._settings, stamps)).encode()).hexdigest()
        self.blocks = self.journal.resume(key, self._choose_blocks(sum(rows for _, rows, _ in stamps)))
        if not self.journal.saved_steps:
            return steps
        # The earlier attempt's later steps fit its own chunks, which may be cut differently.
        del steps
        self._unwanted.clear()
        self._steps = 0
        return {name: self._step(name, list) for name in sources}

    def load_frame(
        self, name: str, frame: Callable[[], "DataFrame"], program: Callable[[Task, pa.Table], Report]
    ) -> Step[Report]:
        blocks = self.blocks

        def worker(batches: Batches) -> Iterator[Posted]:
            from pyspark import TaskContext

            partition = TaskContext.get().partitionId()  # type: ignore[union-attr]
            for place, chunk in enumerate(chunks_of(batches)):
                task = Task(partition + place, blocks)
                report = program(task, chunk)
                yield partition * _CHUNKS_PER_PARTITION + place, task.outbox, report

        return self._step(name, lambda: self._transport.save(frame(), worker, self._steps))

    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        transport, blocks = self._transport, self.blocks
        self.steps += 1

        def worker(batches: Batches) -> Iterator[Posted]:
            for index, inbox in transport.open(batches, tasks):
                report = run_task(task := Task(index, blocks), call, inbox)
                yield index, task.outbox, report

        def perform() -> list[Receipt]:
            wanted: list[Saved] = []
            delivered(call, lambda saved: wanted.append(saved) or [])  # type: ignore[func-returns-value]
            return transport.save(
                transport.inboxes(self.session, tasks, list(dict.fromkeys(wanted))), worker, self._steps
            )

        return self._step(call.func.__name__, perform)

    def _step(self, name: str, perform: Callable[[], list[Receipt]]) -> Step:
        number, journal = self._steps, self.journal
        if number < journal.saved_steps:
            outcome = journal.replay(number, name)
        else:
            outcome = _summarise(sorted(perform(), key=lambda receipt: receipt["sender"]))
            journal.record(number, name, outcome)
            # Only now: until this step is on record, a rerun may need what the driver has dropped.
            while self._unwanted:
                journal.store.delete(join(journal.folder, self._unwanted.pop()))
        self._steps += 1
        contents = {}
        for topic, about in outcome["topics"].items():
            saved = contents[topic] = Saved(number, topic, **{**about, "counts": dict(about["counts"])})
            weakref.finalize(saved, self._unwanted.append, saved.path)
            self.bytes_sent[topic] += saved.size
        return Step(outcome["reports"], contents)

    def table(self, parts: list[TablePart], schema: pa.Schema) -> Any:
        """A DataFrame that reads from scratch, or an Arrow table where it is small."""
        saved, transport = content_of(parts), self._transport
        if saved is None:
            return pa.Table.from_batches([], schema)
        if saved.size > SMALL_TABLE_BYTES:
            return self.frame(parts, schema)
        if isinstance(transport, MountedTransport):
            return pa.concat_tables(message["rows"] for message in transport.read(saved, 0, 1))
        return self.frame(parts, schema).toArrow().cast(schema)

    def frame(self, parts: list[TablePart], schema: pa.Schema) -> "DataFrame":
        from pyspark.sql.pandas.types import from_arrow_schema

        saved, transport = content_of(parts), self._transport
        tasks = max(saved.counts) + 1

        def rows(batches: Batches) -> Batches:
            prepare_worker()
            for _, inbox in transport.open(batches, tasks):
                for message in inbox(saved):
                    yield from message["rows"].to_batches(_BATCH_ROWS)

        return transport.inboxes(self.session, tasks, [saved]).mapInArrow(rows, from_arrow_schema(schema))

    def finish_forest(self, forest: list[Forest], edges: int) -> list[Answers] | None:
        return self._finish_forest(self, forest, edges)


def _summarise(receipts: list[Receipt]) -> dict[str, Any]:
    sent = defaultdict(list)
    for receipt in receipts:
        for topic in receipt["sent"]:
            sent[topic].append(receipt)
    topics = {
        topic: {
            "senders": [receipt["sender"] for receipt in listed],
            "counts": list(
                Counter(to for receipt in listed for to in receipt["sent"][topic].tolist()).items()
            ),
            "size": sum(receipt["sizes"][topic] for receipt in listed),
            "private": all(bool((receipt["sent"][topic] == receipt["sender"]).all()) for receipt in listed),
        }
        for topic, listed in sent.items()
    }
    return {"reports": [receipt["report"] for receipt in receipts], "topics": topics}
