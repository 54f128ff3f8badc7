"""A run on Spark: load the input once, then run the engine's steps across blocks, or all in one task."""

import dataclasses
import time
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import to_arrow_type

from fluidspark import __version__
from fluidspark.engine.exchange import MemoryExchange, Parcel, Step, Task
from fluidspark.engine.blocks.loading import TOPICS, sources_of
from fluidspark.engine.pipeline import Outcome, run_pipeline
from fluidspark.engine.scores.tables import send_table
from fluidspark.engine.unchanged import EarlierRun
from fluidspark.errors import FluidsparkError
from fluidspark.readers.edges import EdgeList
from fluidspark.storage.store import Store
from fluidspark.options import Options
from fluidspark.core.progress import Progress
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.messaging.exchange import SparkExchange
from fluidspark.backends.spark.components import finish_with_graphframes
from fluidspark.backends.spark.messaging.encoding import DAMAGED
from fluidspark.core.threads import cores, using_threads

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

BLOCK_ROWS = 12_500_000
_LEAST_BLOCK_ROWS = 100_000  # a smaller block spends its time on Spark's scheduling
_READ_FAILURES = (DAMAGED, "FAILED_READ_FILE", "PATH_NOT_FOUND", "ChecksumException")


def detect_on_spark(
    edges: EdgeList,
    attributes: dict[str, Any],
    options: Options,
    session: "SparkSession",
    store: Store,
    scratch: str,
    progress: Progress,
    dry: bool,
    earlier: EarlierRun | None,
) -> tuple[Outcome, dict[str, Any]]:
    """The outcome and its tables, which read from `scratch`. Damaged scratch is computed again, once."""
    id_type = to_arrow_type(edges.table.schema["src"].dataType)
    shaping = dataclasses.replace(options.for_workers(), engine="spark", master=None, quiet=False)
    settings = repr((__version__, shaping, id_type, dry, earlier))
    finish_forest = partial(finish_with_graphframes, options.max_forest_edges)

    def choose_blocks(rows: int) -> int:
        return options.blocks or (1 if rows <= options.max_task_edges else block_count(rows, session))

    @translated()
    def attempt() -> tuple[Outcome, dict[str, Any]]:
        exchange = SparkExchange(session, store, scratch, settings, choose_blocks, finish_forest)
        with progress.phase("read"):
            sources = sources_of(edges, attributes, stamped=True)
            if edges.files is not None:
                sources["edges"] = edges.files.source(session, sources["edges"][1])
            loaded = exchange.load(sources)
        if exchange.journal.saved_steps:
            progress.note(f"resuming an earlier run after its {exchange.journal.saved_steps} saved steps")
        rows = sum(step.total("rows") for step in loaded.values())
        if 0 < rows <= options.max_task_edges and exchange.blocks == 1:
            outcome = _in_one_task(exchange, loaded, options, id_type, progress, dry, earlier)
        else:
            outcome = run_pipeline(exchange, loaded, options, id_type, progress, dry, earlier)
        outcome.facts["scratch_bytes"] = sum(exchange.bytes_sent.values())
        return outcome, {name: exchange.table(*sent) for name, sent in outcome.tables.items()}

    try:
        return attempt()
    except FluidsparkError as error:
        if not is_damage(error, scratch):
            raise
        progress.warn(f"{DAMAGED}; starting again")
        store.delete(scratch)
    return attempt()


def is_damage(error: BaseException, scratch: str) -> bool:
    text = f"{error} {error.__cause__}"
    mentioned = scratch.rstrip("/").rpartition("/")[2] in text
    return DAMAGED in text or (mentioned and any(sign in text for sign in _READ_FAILURES))


def block_count(rows: int, session: "SparkSession") -> int:
    """Blocks of bounded size, in whole waves of the cluster's cores."""
    needed, useful = -(-rows // BLOCK_ROWS), max(2, rows // _LEAST_BLOCK_ROWS)
    if useful == 2:
        return 2
    # A range has a partition for each core, and asking this way also works through Connect.
    partitions = session.range(2**16).select(sql.spark_partition_id().alias("partition"))
    slots = partitions.agg(sql.max("partition")).collect()[0][0] + 1
    return min(-(-needed // slots) * slots, useful)


def _in_one_task(
    exchange: SparkExchange,
    loaded: dict[str, Step],
    options: Options,
    id_type: pa.DataType,
    progress: Progress,
    dry: bool,
    earlier: EarlierRun | None,
) -> Outcome:
    """The whole graph fits a task, so one Spark job runs all the steps."""
    has_all_cores = str(exchange.session.conf.get("spark.master", "")) in ("local[*]", f"local[{cores()}]")
    start = time.perf_counter()
    with progress.waiting("detect", "the whole graph in one task"):
        step = exchange.run(
            _run_whole,
            loaded={name: {topic: step.mail(topic) for topic in TOPICS} for name, step in loaded.items()},
            reports={name: step.reports for name, step in loaded.items()},
            options=options.for_workers(),
            id_type=id_type,
            dry=dry,
            earlier=earlier,
            threads=cores() if has_all_cores else None,  # the task has the machine to itself
        )
    (report,) = step.reports
    seconds = report["seconds"]
    seconds["prepare"] += max(time.perf_counter() - start - sum(seconds.values()), 0)
    for name, elapsed in seconds.items():
        progress.record(name, elapsed)
    for note in report["notes"]:
        progress.note(note)
    tables = {name: (step.mail(name), empty.schema) for name, empty in report["tables"].items()}
    return Outcome(report["facts"], [(moved, elapsed) for moved, elapsed in report["history"]], tables)


def _run_whole(
    task: Task,
    loaded: dict[str, dict[str, list[Parcel]]],
    reports: dict[str, list[Parcel]],
    options: Options,
    id_type: pa.DataType,
    dry: bool,
    earlier: EarlierRun | None,
    threads: int | None,
) -> Parcel:
    exchange, progress = MemoryExchange(), Progress(quiet=True)
    steps = {
        name: Step(reports[name], {topic: [(0, parcel) for parcel in topics.pop(topic)] for topic in TOPICS})
        for name, topics in loaded.items()
    }
    with using_threads(threads):
        outcome = run_pipeline(exchange, steps, options, id_type, progress, dry, earlier)
    tables: Parcel = {}
    for name, sent in outcome.tables.items():
        tables |= send_table(task, name, exchange.table(*sent))
    told = {"seconds": progress.seconds, "notes": progress.notes}
    return {"facts": outcome.facts, "history": outcome.history, "tables": tables, **told}
