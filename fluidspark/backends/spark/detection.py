"""A run on Spark: load the input once, then run the engine's steps across blocks, or all in one task."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import to_arrow_type

from fluidspark import __version__
from fluidspark.backends.base import Run
from fluidspark.backends.spark.components import finish_with_graphframes
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.messaging.encoding import DAMAGED
from fluidspark.backends.spark.messaging.exchange import SparkExchange
from fluidspark.backends.spark.storage import session_store
from fluidspark.backends.spark.storage.checkpoints import hold
from fluidspark.backends.spark.storage.scratch import is_damage, temporary_scratch
from fluidspark.backends.tables import is_arrow
from fluidspark.core.progress import Progress
from fluidspark.core.threads import cores, using_threads
from fluidspark.engine.blocks.loading import TOPICS, rows_of, sources_of
from fluidspark.engine.exchange import Loaded, MemoryExchange, Step
from fluidspark.engine.messages import Task
from fluidspark.engine.pipeline import Outcome, RunRequest, run_pipeline
from fluidspark.engine.scores.tables import Schemas, send_table, sent_tables
from fluidspark.errors import FluidsparkError
from fluidspark.readers.edges import EdgeList

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

BLOCK_ROWS = 12_500_000
_LEAST_BLOCK_ROWS = 100_000  # a smaller block spends its time on Spark's scheduling


def detect(
    edges: EdgeList, known: dict[str, Any], request: RunRequest, scratch: str | None, session: "SparkSession"
) -> Run:
    if scratch is not None:
        return _detect_in(scratch, edges, known, request, session)
    with temporary_scratch(request.options.scratch, session) as folder:
        run = _detect_in(folder, edges, known, request, session)
        for name in [name for name, table in run.tables.items() if not is_arrow(table)]:
            run.tables[name], release = hold(run.tables[name])
            run.releases.append(release)
    return run


def _detect_in(
    scratch: str, edges: EdgeList, known: dict[str, Any], request: RunRequest, session: "SparkSession"
) -> Run:
    """Its large tables read from `scratch`. Damaged scratch is computed again, once."""
    options, progress, store = request.options, request.progress, session_store(scratch, session)
    id_type = to_arrow_type(edges.table.schema["src"].dataType)
    shaping = replace(options.for_workers(), engine="spark", master=None, quiet=False)
    settings = repr((__version__, shaping, id_type, request.dry, request.earlier))
    finish_forest = partial(finish_with_graphframes, options.max_forest_edges)

    def choose_blocks(rows: int) -> int:
        return options.blocks or (1 if rows <= options.max_task_edges else block_count(rows, session))

    @translated()
    def attempt() -> Run:
        exchange = SparkExchange(session, store, scratch, settings, choose_blocks, finish_forest)
        with progress.phase("read"):
            sources = sources_of(edges, known, stamped=True)
            if edges.files is not None:
                sources["edges"] = edges.files.source(session, sources["edges"][1])
            loaded = exchange.load(sources)
        if exchange.journal.saved_steps:
            progress.note(f"resuming an earlier run after its {exchange.journal.saved_steps} saved steps")
        rows = sum(map(rows_of, loaded.values()))
        if 0 < rows <= options.max_task_edges and exchange.blocks == 1:
            outcome = _in_one_task(exchange, loaded, id_type, request)
        else:
            outcome = run_pipeline(exchange, loaded, id_type, request)
        tables = {name: exchange.table(*sent) for name, sent in outcome.tables.items()}
        return Run(
            tables, {"scratch_bytes": sum(exchange.bytes_sent.values()), **outcome.facts}, outcome.history
        )

    try:
        return attempt()
    except FluidsparkError as error:
        if not is_damage(error, scratch):
            raise
        progress.warn(f"{DAMAGED}; starting again")
        store.delete(scratch)
    return attempt()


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
    exchange: SparkExchange, loaded: dict[str, Step[Loaded]], id_type: pa.DataType, request: RunRequest
) -> Outcome:
    """The whole graph fits a task, so one Spark job runs all the steps."""
    has_all_cores = str(exchange.session.conf.get("spark.master", "")) in ("local[*]", f"local[{cores()}]")
    start, progress = time.perf_counter(), request.progress
    with progress.waiting("detect", "the whole graph in one task"):
        chunks = {
            name: {topic.name: step.received(topic) for topic in TOPICS} for name, step in loaded.items()
        }
        reports = {name: step.reports for name, step in loaded.items()}
        request = replace(request, options=request.options.for_workers(), progress=Progress(quiet=True))
        step = exchange.run(_run_whole, chunks, reports, id_type, request, cores() if has_all_cores else None)
    ((facts, history, schemas, seconds, notes),) = step.reports
    seconds["prepare"] += max(time.perf_counter() - start - sum(seconds.values()), 0)
    for name, elapsed in seconds.items():
        progress.record(name, elapsed)
    for note in notes:
        progress.note(note)
    return Outcome(
        facts, [(moved, elapsed) for moved, elapsed in history], sent_tables(Step([schemas], step.contents))
    )


def _run_whole(
    task: Task,
    chunks: dict[str, dict[str, list]],
    reports: dict[str, Sequence[Loaded]],
    id_type: pa.DataType,
    request: RunRequest,
    threads: int | None,
) -> tuple[dict[str, Any], list[tuple[int, float]], Schemas, dict[str, float], list[str]]:
    """Reports the facts, the history, the tables' schemas, the phases' seconds, and the notes."""
    exchange, progress, schemas = MemoryExchange(), Progress(quiet=True), Schemas()
    steps = {
        name: Step(
            reports[name], {topic: [(0, each) for each in topics.pop(topic)] for topic in list(topics)}
        )
        for name, topics in chunks.items()
    }
    with using_threads(threads):
        outcome = run_pipeline(exchange, steps, id_type, replace(request, progress=progress))
    for name, sent in outcome.tables.items():
        schemas |= send_table(task, name, exchange.table(*sent))
    return outcome.facts, outcome.history, schemas, progress.seconds, progress.notes
