"""Messages on Spark's own means: a job's output is cached on the executors, and later jobs shuffle from it.

Storage gets a checkpoint now and then. Where the session refuses to cache, it gets each job's output.
"""

import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.messaging.cells import (
    CELLS,
    RECEIPTS,
    Assembly,
    CellMailbox,
    keys_by_partition,
)
from fluidspark.backends.spark.messaging.checkpoints import Schedule
from fluidspark.backends.spark.messaging.transport import (
    Batches,
    Mailbox,
    Placement,
    Saved,
    Transport,
    Worker,
)
from fluidspark.backends.spark.session import setting
from fluidspark.backends.spark.storage.caching import cut_lineage, refuses_to_cache
from fluidspark.backends.spark.storage.paths import literal_path
from fluidspark.engine.encoding import DamagedScratchError
from fluidspark.storage.store import Store, join

# Copies are given up once so many recent jobs' worth of tasks have run away from theirs.
_MOST_MISSES, _FORGETTING = 5, 0.9


class ShuffleTransport(Transport):
    carried_bytes = 2**22

    def __init__(
        self, session: SparkSession, store: Store, blocks: Callable[[], Placement], losses: int, stores: bool
    ) -> None:
        """Each of the earlier `losses` of cached messages makes it more careful, if it `stores` any."""
        self._session, self._store, self._blocks = session, store, blocks
        self._schedule = Schedule(session, losses)
        self._stores = stores
        self._caches = not stores or (losses < 3 and not refuses_to_cache(session))
        # Two attempts at a load can differ. Both would be cached, and only one is committed to storage.
        self._caches_loads = not stores or (not losses and setting(session, "spark.speculation") != "true")
        self._copies = self._caches and setting(session, "spark.io.encryption.enabled") != "true"
        self._run = uuid.uuid4().hex
        self._misses = 0.0
        self._anchor: DataFrame | None = None
        self._cached: list[tuple[DataFrame, Callable[[], None]]] = []
        self._copied: set[str] = set()
        self._dropped: list[str] = []

    def inboxes(
        self, layout: Placement, inputs: list[Saved], again: list[int] | None = None
    ) -> tuple[DataFrame, Mailbox]:
        self._misses = self._misses + len(again) / layout.partitions if again else self._misses * _FORGETTING
        self._copies &= self._misses < _MOST_MISSES
        mailbox, pinned = self.outbox(), self._copies and layout == self._blocks()
        if pinned:
            mailbox.copies = {saved.name: dict(saved.own_files) for saved in inputs if saved.own_files}
            mailbox.expected = not again and self._copied.issuperset(mailbox.copies)
            self._copied.update(mailbox.copies)
        tasks = self._anchored() if pinned else self._tasks(layout.partitions)
        cells = self._cells([each for each in inputs if each.other_files or not mailbox.expected])
        if again:
            tasks = tasks.where(F.col("task").isin(again))
        if cells is not None and (mailbox.expected or again):
            cells = cells.where(
                layout.partition_of(F.col("receiver")).isin(again) if again else ~F.col("own")
            )
        return _side_by_side(tasks, cells, layout, pinned), mailbox

    def lasting_inboxes(self, saved: Saved) -> tuple[DataFrame, Mailbox]:
        if saved.stored:
            saved.frames = []
        layout = self._blocks()
        return _side_by_side(
            self._tasks(layout.partitions), self._cells([saved]), layout, False
        ), CellMailbox(None)

    def _tasks(self, partitions: int) -> DataFrame:
        """A row for each partition, with a key that leads there."""
        task = F.col("id").cast("int")
        return self._session.range(0, partitions, 1, 1).select(
            task.alias("task"), _key(task, partitions, 0).alias("home")
        )

    def _anchored(self) -> DataFrame:
        """Spark sends a task to where its partition is cached, and so to the worker's copies."""
        if self._anchor is None:
            tasks = self._tasks(partitions := self._blocks().partitions).withColumn("run", F.lit(self._run))
            self._anchor = tasks.repartition(partitions, "home").persist()
            self._anchor.select("run").collect()
        return self._anchor

    def _cells(self, topics: list[Saved]) -> DataFrame | None:
        sources: dict[int, tuple[DataFrame, list[str]]] = {}
        for saved in topics:
            if saved.stored and not saved.frames:
                saved.frames = [self._read(*saved.stored)]
            for frame in saved.frames:
                sources.setdefault(id(frame), (frame, []))[1].append(saved.name)
        parts = [frame.where(F.col("topic").isin(names)) for frame, names in sources.values()]
        return reduce(lambda one, other: one.unionByName(other), parts) if parts else None

    def outbox(self) -> CellMailbox:
        # An executor that has had no task for many jobs keeps their copies until the run ends.
        return CellMailbox(self._run if self._copies else None, dropped=frozenset(self._dropped))

    def run(
        self, frame: DataFrame, worker: Worker, load: bool
    ) -> tuple[list[bytes], Callable[[Saved], None]]:
        output, stored = frame.mapInArrow(worker, CELLS), None
        if self._caches and (self._caches_loads or not load):
            self._cached.append(cut_lineage(output, eager=False))
            output = self._cached[-1][0]
        else:
            output = self._read(*(stored := self._write(output)))
        assembly = Assembly()
        for row in output.where(F.col("topic") == RECEIPTS).drop("own").collect():
            assembly.add(*row)

        def note(saved: Saved) -> None:
            saved.frames.append(output)
            saved.stored = stored
            if saved.own_files:
                self._copied.add(saved.name)

        receipts = {each.sender: each.pieces[0].tobytes() for each in assembly.by_topic()[RECEIPTS]}
        return list(receipts.values()), note

    def _write(self, cells: DataFrame) -> tuple[str, int]:
        name = f"cells-{uuid.uuid4().hex[:12]}"
        settings = {
            "compression": "none",
            "parquet.enable.dictionary": "false",
            "parquet.block.size": str(2**25),
        }
        cells.write.options(**settings).parquet(self._store.qualify(join(self.folder, name)))
        return name, self._count_files(name)

    def _count_files(self, name: str) -> int:
        return sum(file[0] not in "._" for file in self._store.list(join(self.folder, name)))

    def _read(self, name: str, files: int) -> DataFrame:
        if not files or self._count_files(name) != files:
            raise DamagedScratchError(join(self.folder, name))
        reader = self._session.read.options(ignoreCorruptFiles="false", ignoreMissingFiles="false")
        return reader.schema(CELLS).parquet(literal_path(self._store.qualify(join(self.folder, name))))

    def checkpoint_is_due(self) -> bool:
        return self._stores and (not self._caches or self._schedule.is_due)

    def store(self, topics: list[Saved]) -> None:
        new = [each for each in topics if not (each.stored or each.at_hand)]
        with self._schedule.storing():
            if (cells := self._cells(new)) is not None:
                stored = self._write(cells.coalesce(self._blocks().partitions))
                for saved in new:
                    saved.stored = stored

    def folder_of(self, saved: Saved) -> str | None:
        return saved.stored[0] if saved.stored else None

    def release(self, live: list[Saved]) -> None:
        needed = {id(frame) for saved in live for frame in saved.frames}
        for frame, free in self._cached:
            if id(frame) not in needed:
                free()
        self._cached = [each for each in self._cached if id(each[0]) in needed]
        gone = self._copied - {saved.name for saved in live}
        self._copied, self._dropped = self._copied - gone, self._dropped[-200:] + sorted(gone)

    def close(self) -> None:
        self.release([])
        if (anchor := self._anchor) is not None:
            self._anchor = None
            with suppress(Exception):  # tidying up must not hide how the run ended
                try:
                    anchor.mapInArrow(partial(_remove_copies, self._run), "task int").collect()
                finally:
                    anchor.unpersist()


def _side_by_side(tasks: DataFrame, cells: DataFrame | None, layout: Placement, pinned: bool) -> DataFrame:
    """Each partition's row of `tasks`, and the cells that are addressed to it. `pinned` tasks are in place."""
    count, rows = layout.partitions, tasks.select(F.col("task").alias("receiver"), F.col("home").alias("key"))
    if cells is None:
        return (rows if pinned else rows.repartition(count, "key")).select("receiver")
    cells = cells.withColumn("key", _key(layout.partition_of(F.col("receiver")), count, 1))
    if pinned:
        # No key matches, so the join only lays the two end to end, and it runs where the first is cached.
        cells = tasks.hint("merge").join(
            cells.repartition(count, "key"), F.col("home") == F.col("key"), "full"
        )
        cells = cells.withColumn("receiver", F.coalesce("receiver", "task"))
    else:
        cells = cells.unionByName(rows, allowMissingColumns=True).repartition(count, "key")
    return cells.select("topic", "receiver", "sender", "item", "start", "size", "data")


def _remove_copies(run: str, batches: Batches) -> Batches:
    for _ in batches:
        CellMailbox(run).remove_copies(every=True)
    yield from ()


def _key(partition: Column, partitions: int, which: int) -> Column:
    keys = ",".join(str(pair[which]) for pair in keys_by_partition(partitions))
    return F.expr(f"array({keys})")[partition]
