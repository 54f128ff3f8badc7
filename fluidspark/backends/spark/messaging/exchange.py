"""The engine's steps as Spark jobs, as few as can be.

A step is put off until the driver needs its reports, or another step its messages. The steps that have gathered
by then, which read only what each task kept, run as one job. A step whose messages the driver has all carried
runs on the driver. No job has a lineage beyond the one before, so the hundredth superstep costs what the fifth does.
"""

import hashlib
import re
import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from fluidspark.backends.spark.messaging.cells import arrived
from fluidspark.backends.spark.messaging.checkpoints import Journal
from fluidspark.backends.spark.messaging.mounted import MountedTransport
from fluidspark.backends.spark.messaging.shuffle import ShuffleTransport
from fluidspark.backends.spark.messaging.tasks import Call, PartitionWork, Receipt
from fluidspark.backends.spark.messaging.transport import Encoded, Placement, Saved, Transport
from fluidspark.backends.spark.session import setting
from fluidspark.engine.blocks.loading import rows_of
from fluidspark.engine.components import Answers, Forest
from fluidspark.engine.encoding import DamagedScratchError, decode, to_bytes
from fluidspark.engine.exchange import Exchange, Loaded, Report, Source, Step, content_of, handles_in
from fluidspark.engine.messages import TablePart, Task
from fluidspark.storage.store import Store, join

CARRIED_BYTES = "spark.fluidspark.carriedBytes"


@dataclass(frozen=True)
class Setup:
    settings: str  # must differ between runs whose results could
    choose_blocks: Callable[[int], Placement]  # from the input's rows
    finish_forest: Callable[["SparkExchange", list[Forest], int], list[Answers] | None]
    chunk_rows: int


class _SparkStep(Step[Report]):
    def __init__(self, exchange: "SparkExchange", number: int) -> None:
        super().__init__(exchange, [], {})
        self.number, self.pending, self._flush = number, True, exchange.flush
        self._topics = exchange.topics

    @property
    def reports(self) -> Sequence[Report]:
        if self.pending:
            self._flush()
        return self._reports

    def finish(self, reports: list[Report], topics: list[Saved]) -> None:
        self._reports, self.pending = reports, False
        self.contents = {saved.name.partition("-")[2]: saved for saved in topics}

    def _take(self, name: str) -> Saved | None:
        if not self.pending:
            return self.contents.pop(name, None)
        return self._topics.setdefault(full := f"{self.number}-{name}", Saved(full, pending=True))


@dataclass
class _Planned:
    name: str
    call: Call
    step: "weakref.ref[_SparkStep]"
    inputs: list[Saved] = field(default_factory=list)


class SparkExchange(Exchange):
    def __init__(
        self, session: SparkSession, store: Store, scratch: str, setup: Setup, losses: int = 0
    ) -> None:
        """With an empty `scratch`, messages are only ever cached."""
        self.session, self.journal, self._setup = session, Journal(store, scratch), setup
        self.bytes_sent: Counter[str] = Counter()
        self.topics: weakref.WeakValueDictionary[str, Saved] = weakref.WeakValueDictionary()
        self._layout, self._calls = Placement(1, 1), 0
        self._planned: list[_Planned] = []
        self._folders: set[str] = set()
        self.transport: Transport
        if not scratch or store.local_path(scratch) is None:
            self.transport = ShuffleTransport(session, store, lambda: self._layout, losses, bool(scratch))
        else:
            self.transport = MountedTransport(session, store.local_path, lambda: self._layout)
            store.make_folder(self.journal.folder)
            # The workers of one machine map the same pages of a file.
            self.shares_memory = bool(re.fullmatch(r"local(\[.*)?", setting(session, "spark.master") or ""))
        self.transport.folder = self.journal.folder
        self._carried_bytes = int(setting(session, CARRIED_BYTES) or self.transport.carried_bytes)

    def load(self, sources: Mapping[str, Source]) -> dict[str, Step[Loaded]]:
        steps = {
            name: self.load_frame(name, partial(frame.select, "*"), program)
            for name, (frame, program) in sources.items()
        }
        stamps = [
            (name, rows_of(step), sum(each["stamp"] for each in step.reports) % 2**64)
            for name, step in steps.items()
        ]
        key = hashlib.sha256(repr((self._setup.settings, stamps)).encode()).hexdigest()
        self._layout = self.journal.resume(key, self._setup.choose_blocks(sum(rows for _, rows, _ in stamps)))
        self.blocks, self.transport.folder = self._layout.tasks, self.journal.folder
        if not self.journal.saved_steps:
            return steps
        # The earlier attempt's later steps fit its own chunks, which may be cut differently.
        self._calls = 0
        self.topics.clear()
        self._folders = set(self.journal.store.list(self.journal.folder)) - {"state", "journal"}
        return {name: self._replayed(name) for name in sources}

    def load_frame(
        self, name: str, frame: Callable[[], DataFrame], program: Callable[[Task, pa.Table], Report]
    ) -> Step[Report]:
        if self._calls < self.journal.saved_steps:
            return self._replayed(name)
        rows = frame()
        self.flush()
        step = self._new_step()
        partition = PartitionWork(self._layout, self._layout, self.transport.outbox(), 0)
        data, note = self.transport.run(
            rows, partial(partition.load, step.number, program, self._setup.chunk_rows), True
        )
        planned = _Planned(name, Call(step.number, b"", True), weakref.ref(step))
        self._finish([planned], [(decode(each, "a report"), note) for each in data])
        return step

    def run_in(self, tasks: int, call: partial[Report]) -> Step[Report]:
        name, handles = call.func.__name__, [each for each in handles_in(call) if each.content is not None]
        if any(each.content.pending and not (each.kept and tasks == self.blocks) for each in handles):
            self.flush()
        if self._calls < self.journal.saved_steps:
            return self._replayed(name)
        stays, inputs = hasattr(call.func, "on_executors"), [each.content for each in handles]
        here = not stays and all(saved.at_hand for saved in inputs)
        if not here and tasks != self.blocks:
            self.flush()
        step = self._new_step()
        # Pickled now, as the caller may go on to change its arrays.
        planned = _Planned(name, Call(step.number, cloudpickle.dumps(call), stays), weakref.ref(step), inputs)
        if here:
            carried = {saved.name: saved.carried for saved in inputs}
            receipt = PartitionWork(Placement(tasks, 1), self._layout, None, 0, carried).work_here(
                planned.call
            )
            self._finish([planned], [(decode(to_bytes(receipt), "a report"), None)])
        else:
            self._planned.append(planned)
            if tasks != self.blocks:
                self._run_planned(
                    Placement(tasks, min(tasks, self._layout.partitions) if self._is_grouped else tasks)
                )
        return step

    @property
    def _is_grouped(self) -> bool:
        return self._layout.partitions < self._layout.tasks

    def _new_step(self) -> _SparkStep:
        self._calls += 1
        return _SparkStep(self, self._calls - 1)

    def _replayed(self, name: str) -> Step:
        step, saved = self._new_step(), self.journal.saved_topics
        topics = [saved.pop(each) for each in list(saved) if each.startswith(f"{step.number}-")]
        self.topics.update({each.name: each for each in topics})
        step.finish(self.journal.replay(step.number, name), topics)
        return step

    def flush(self) -> None:
        if self._planned:
            self._run_planned(self._layout)

    def _run_planned(self, layout: Placement) -> None:
        self._run_job(layout)  # whose inputs are dropped when it returns
        if self.transport.checkpoint_is_due():
            self.checkpoint()
        self.transport.release(list(self.topics.values()))

    def _run_job(self, layout: Placement) -> None:
        planned, self._planned = self._planned, []
        inputs = list(
            {saved.name: saved for each in planned for saved in each.inputs if not saved.pending}.values()
        )
        for each in planned:
            each.inputs = []
        calls = [
            each.call._replace(wanted=None if each.step() else self._taken(each.call)) for each in planned
        ]
        carried = {saved.name: saved.carried for saved in inputs}
        done: list[tuple[Receipt, Any]] = []
        again: list[int] | None = None
        while again != []:
            frame, mailbox = self.transport.inboxes(layout, inputs, again)
            partition = PartitionWork(
                layout, self._layout, mailbox, self._carried_bytes // layout.partitions, carried
            )
            data, note = self.transport.run(frame, partial(partition.work, calls), False)
            receipts: list[Receipt] = [decode(each, "a report") for each in data]
            done += [(receipt, note) for receipt in receipts if not receipt["missed"]]
            again = [receipt["partition"] for receipt in receipts if receipt["missed"]]
            self.steps += 1
        for saved in inputs:
            if (
                len(done) != layout.partitions
                or sum(each["read"][saved.name] for each, _ in done) != saved.checksum
            ):
                raise DamagedScratchError(saved.name)
        self._finish(planned, done)

    def _taken(self, call: Call) -> frozenset[str]:
        return frozenset(name.partition("-")[2] for name in self.topics if name.startswith(f"{call.number}-"))

    def _finish(
        self, planned: list[_Planned], done: list[tuple[Receipt, Callable[[Saved], None] | None]]
    ) -> None:
        reports, topics, noted = defaultdict(list), dict[str, Saved](), set()
        for receipt, note in sorted(done, key=lambda each: each[0]["partition"]):
            for number, sender, report in receipt["reports"]:
                reports[number].append((sender, report))
            for posted in receipt["posted"]:
                name = posted["name"]
                saved = topics[name] = self.topics.setdefault(name, Saved(name))
                saved.size, saved.checksum = saved.size + posted["size"], saved.checksum + posted["checksum"]
                saved.carried += [Encoded(*each) for each in posted["carried"]]
                self.bytes_sent[name.partition("-")[2]] += posted["size"]
                if posted["file"]:
                    (saved.own_files if posted["own"] else saved.other_files).append(
                        (receipt["partition"], posted["file"])
                    )
                    noted.add((saved, note))
        for saved, note in noted:
            note(saved)  # type: ignore[misc]
        self._folders.update(filter(None, map(self.transport.folder_of, topics.values())))
        for each in planned:
            number = each.call.number
            ordered = [report for _, report in sorted(reports[number], key=lambda pair: pair[0])]
            self.journal.record(number, each.name, ordered)
            taken = [saved for saved in self.topics.values() if saved.name.startswith(f"{number}-")]
            if (step := each.step()) is not None:
                step.finish(ordered, [saved for saved in taken if not saved.pending])
            for saved in taken:
                saved.pending = False

    def checkpoint(self) -> None:
        """Put all that a rerun needs in storage. Only then can what the driver has dropped be deleted."""
        self.flush()
        live = list(self.topics.values())
        self.transport.store(live)
        self.journal.checkpoint(self._calls, live)
        needed = set(filter(None, map(self.transport.folder_of, live)))
        for folder in self._folders - needed:
            with suppress(OSError):  # a worker still has a file open; the end of the run removes it
                self.journal.store.delete(join(self.journal.folder, folder))
        self._folders = needed

    def is_at_hand(self, handle: object) -> bool:
        return (saved := content_of(handle)) is None or bool(saved.at_hand)

    def table(self, parts: list[TablePart], schema: pa.Schema) -> Any:
        """An Arrow table where the driver has carried it all, or else a DataFrame that reads the messages."""
        self.flush()
        return self.mapped(parts, schema) if self.is_at_hand(parts) else self.frame(parts, schema)

    def mapped(self, parts: list[TablePart], schema: pa.Schema) -> pa.Table:
        """The parts that the driver has carried, and those that it can map from a mounted scratch folder."""
        if (saved := content_of(parts)) is None:
            return pa.Table.from_batches([], schema)
        messages = [arrived(saved.name, each) for each in saved.carried]
        if isinstance(self.transport, MountedTransport):
            messages += self.transport.mapped(saved)
        messages.sort(key=lambda each: each[:3])
        tables = [each.message["rows"] for each in messages]
        return pa.concat_tables(tables) if tables else pa.Table.from_batches([], schema)

    def frame(self, parts: list[TablePart], schema: pa.Schema) -> DataFrame:
        self.flush()
        saved = content_of(parts)
        frame, mailbox = self.transport.lasting_inboxes(saved)
        partition = PartitionWork(self._layout, self._layout, mailbox, 0, {saved.name: saved.carried})
        return frame.mapInArrow(partial(partition.rows, saved.name), from_arrow_schema(schema))

    def close(self) -> None:
        self.transport.close()

    def finish_forest(self, forest: list[Forest], edges: int) -> list[Answers] | None:
        return self._setup.finish_forest(self, forest, edges)
