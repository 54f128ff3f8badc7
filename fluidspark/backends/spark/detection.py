"""A run on Spark: load the input once, then run the engine's steps across blocks, or all in one task."""

import atexit
import io
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, redirect_stderr
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as sql
from pyspark.sql.pandas.types import to_arrow_type

from fluidspark import __version__
from fluidspark.backends.base import Finding, Run
from fluidspark.backends.spark.compat import LOST_CACHE
from fluidspark.backends.spark.components import finish_with_graphframes
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.messaging.exchange import Setup, SparkExchange
from fluidspark.backends.spark.messaging.transport import Placement
from fluidspark.backends.spark.session import is_connect, is_local, setting
from fluidspark.backends.spark.storage import session_store
from fluidspark.backends.spark.storage.caching import cut_lineage, refuses_to_cache
from fluidspark.backends.spark.storage.scratch import is_damage, temporary_scratch
from fluidspark.backends.tables import is_arrow
from fluidspark.core.progress import Progress
from fluidspark.core.threads import cores, using_threads
from fluidspark.engine.blocks.loading import TOPICS, rows_of, sources_of
from fluidspark.engine.encoding import DAMAGED
from fluidspark.engine.exchange import (
    CHUNK_ROWS,
    Exchange,
    Loaded,
    MemoryExchange,
    Source,
    Step,
    on_executors,
)
from fluidspark.engine.messages import Task
from fluidspark.engine.pipeline import Outcome, RunRequest, run_pipeline
from fluidspark.engine.scores.sending import Schemas, send_table, sent_tables
from fluidspark.errors import FluidsparkError
from fluidspark.options import Options
from fluidspark.readers.edges import EdgeList
from fluidspark.storage.store import LocalStore

BLOCK_ROWS = 12_500_000
_LEAST_BLOCK_ROWS = 100_000  # a smaller partition spends its time on Spark's scheduling
_FEW = 8  # so many blocks that the user asks for get a partition each, however small
_MOST_LOSSES = 4


def detect(
    edges: EdgeList, known: dict[str, Any], request: RunRequest, scratch: str | None, session: SparkSession
) -> Run:
    if scratch is not None:
        return _detect_in(scratch, edges, known, request, session, holding=False)
    folder, remove = temporary_scratch(request.options.scratch, session)
    with ExitStack() as stack:
        stack.callback(remove)
        run = _detect_in(folder, edges, known, request, session, holding := not refuses_to_cache(session))
        if not holding and not all(map(is_arrow, run.tables.values())):
            stack.pop_all()
            run.releases.append(atexit.register(remove))
    return run


def _detect_in(
    scratch: str,
    edges: EdgeList,
    known: dict[str, Any],
    request: RunRequest,
    session: SparkSession,
    holding: bool,
) -> Run:
    """Large tables read from `scratch`, unless the executors are `holding` them."""
    options, progress = request.options, request.progress
    id_type = to_arrow_type(edges.table.schema["src"].dataType)
    shaping = replace(options.for_workers(), engine="spark", master=None, quiet=False)
    setup = Setup(
        repr(
            (
                __version__,
                shaping,
                id_type,
                request.dry,
                request.earlier,
                request.kinds,
                request.tree,
                bool(request.program),
            )
        ),
        partial(_choose_blocks, options, session),
        partial(finish_with_graphframes, options.max_forest_edges),
        min(CHUNK_ROWS, options.task_rows),
    )

    def attempt(exchange: SparkExchange) -> Run:
        with progress.phase("read"):
            sources = sources_of(edges, known, options, stamped=True)
            if edges.files is not None:
                sources["edges"] = edges.files.source(session, sources["edges"][1], setup.chunk_rows)
            loaded = exchange.load(sources)
        if exchange.journal.saved_steps:
            progress.note(f"resuming an earlier run after its {exchange.journal.saved_steps} saved steps")
        rows = sum(map(rows_of, loaded.values()))
        if in_one_task := 0 < rows <= options.max_task_edges and exchange.blocks == 1:
            outcome = _in_one_task(exchange, loaded, id_type, request)
        else:
            outcome = run_pipeline(exchange, loaded, id_type, request)
        with progress.phase("write", announce=False):
            # So that the loss of an executor while the result is written costs only its tasks.
            exchange.flush()
            if not holding and not all(exchange.is_at_hand(parts) for parts, _ in outcome.tables.values()):
                exchange.checkpoint()
            run = Run(
                {}, {"scratch_bytes": sum(exchange.bytes_sent.values()), **outcome.facts}, outcome.history
            )
            # On one machine the driver writes one task's tables sooner than a job starts.
            is_mapped = in_one_task and exchange.shares_memory and request.only_written
            for name, sent in outcome.tables.items():
                run.tables[name] = exchange.mapped(*sent) if is_mapped else exchange.table(*sent)
                if holding and not is_arrow(run.tables[name]):
                    run.tables[name], release = cut_lineage(run.tables[name])
                    run.releases.append(release)
                elif exchange.journal.saved_steps and not is_arrow(run.tables[name]):
                    # Damage since the earlier attempt must show now, and not in the write.
                    run.tables[name].count()
        return run

    return _until_done(attempt, scratch, setup, progress, session)


def run_steps(
    sources: dict[str, Source],
    program: Callable[[Exchange, dict[str, Step[Loaded]]], Finding],
    scratch: str | None,
    session: SparkSession,
) -> Finding:
    setup = Setup("", partial(_choose_blocks, Options(), session), lambda *_: None, CHUNK_ROWS)
    with ExitStack() as stack:
        folder = ""  # a cluster may have no storage that it can write
        if scratch or refuses_to_cache(session) or (is_local(session) and not is_connect(session)):
            folder, remove = temporary_scratch(scratch, session)
            stack.callback(remove)
        return _until_done(
            lambda exchange: program(exchange, exchange.load(sources)),
            folder,
            setup,
            Progress(quiet=True),
            session,
        )


def _until_done(
    attempt: Callable[[SparkExchange], Finding],
    scratch: str,
    setup: Setup,
    progress: Progress,
    session: SparkSession,
) -> Finding:
    """If cached messages are lost it goes on from the last checkpoint. Damaged scratch is computed again, once."""
    store = session_store(scratch, session) if scratch else None
    losses, damaged, notes = 0, False, len(progress.notes)
    while True:
        with closing(SparkExchange(session, store or LocalStore(), scratch, setup, losses)) as exchange:
            try:
                return translated()(attempt)(exchange)
            except FluidsparkError as error:
                del progress.notes[notes:]
                if any(sign in str(error.__cause__) for sign in LOST_CACHE) and losses < _MOST_LOSSES:
                    progress.warn("an executor was lost with its blocks; going on from the last checkpoint")
                elif store is not None and is_damage(error, scratch) and not damaged:
                    progress.warn(f"{DAMAGED}; starting again")
                    store.delete(scratch)
                    damaged = True
                else:
                    raise
        losses, notes = losses + 1, len(progress.notes)


def _choose_blocks(options: Options, session: SparkSession, rows: int) -> Placement:
    """Blocks of bounded size, in whole waves of the cluster's cores."""
    if options.blocks is None and rows <= options.max_task_edges:
        return Placement(1, 1)
    needed = -(-rows // min(BLOCK_ROWS, options.task_rows))
    useful = max(_FEW if options.blocks else 2, needed, rows // _LEAST_BLOCK_ROWS)
    if options.blocks or useful == 2:
        return Placement(options.blocks or 2, min(options.blocks or 2, useful))
    slots = _count_cores(session)
    return Placement(*[min(-(-needed // slots) * slots, useful)] * 2)


def _count_cores(session: SparkSession) -> int:
    if not is_connect(session):
        return session.sparkContext.defaultParallelism
    # A range has a partition for each core.
    return (
        session.range(2**16).select(sql.spark_partition_id().alias("n")).agg(sql.max("n")).collect()[0][0] + 1
    )


def _in_one_task(
    exchange: SparkExchange, loaded: dict[str, Step[Loaded]], id_type: pa.DataType, request: RunRequest
) -> Outcome:
    """The whole graph fits a task, so one Spark job runs all the steps."""
    has_all_cores = setting(exchange.session, "spark.master") in ("local[*]", f"local[{cores()}]")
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
    for note, is_warning in notes:
        (progress.warn if is_warning else progress.note)(note)
    return Outcome(
        facts,
        [(moved, elapsed) for moved, elapsed in history],
        sent_tables(Step(exchange, [schemas], step.contents)),
    )


@on_executors
def _run_whole(
    task: Task,
    chunks: dict[str, dict[str, list]],
    reports: dict[str, Sequence[Loaded]],
    id_type: pa.DataType,
    request: RunRequest,
    threads: int | None,
) -> tuple[dict[str, Any], list[tuple[int, float]], Schemas, dict[str, float], list[tuple[str, bool]]]:
    """Reports the facts, the history, the tables' schemas, the phases' seconds, and the notes."""
    exchange, progress, schemas = MemoryExchange(), Progress(quiet=True), Schemas()
    steps = {
        name: Step(
            exchange,
            reports[name],
            {topic: [(0, each) for each in topics.pop(topic)] for topic in list(topics)},
        )
        for name, topics in chunks.items()
    }
    with using_threads(threads), redirect_stderr(io.StringIO()):  # the driver gives the warnings
        outcome = run_pipeline(exchange, steps, id_type, replace(request, progress=progress))
    for name, sent in outcome.tables.items():
        schemas |= send_table(task, name, exchange.table(*sent))
    notes = [(note, note in progress.warnings) for note in progress.notes]
    return outcome.facts, outcome.history, schemas, progress.seconds, notes
