"""Finding communities: from any input to a result in memory, or in a folder."""

import dataclasses
import json
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fluidspark.algorithms import BASELINES, find_algorithm
from fluidspark.runs import record
from fluidspark.backends.choice import choose_session, paths_in, spark_frame, stored_paths
from fluidspark.runs.inputs import cast_id, load_edges, load_labels
from fluidspark.runs.outputs import open_store, table_of
from fluidspark.runs.result import Result
from fluidspark.backends.spark.scratch import passing_scratch
from fluidspark.runs.settings import make_options
from fluidspark.backends.tables import Table, is_arrow, on_engine
from fluidspark.engine.exchange import MemoryExchange
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.pipeline import Outcome, run_pipeline
from fluidspark.engine.unchanged import EarlierRun
from fluidspark.readers.edges import EdgeList
from fluidspark.core.machine import release_memory
from fluidspark.options import Options
from fluidspark.core.progress import Progress
from fluidspark.core.threads import thread_count

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_THREADED_ROWS = 1_000_000
_MOST_LOCAL_BLOCKS = 8


def detect(edges: Any, algorithm: str | None = None, **options: Any) -> Result:
    """Find the communities of a graph.

    `edges` is a Spark DataFrame or a GraphFrame, which give Spark DataFrames; or a pandas DataFrame, a NumPy
    array of pairs, a networkx graph or a path, which give pandas DataFrames. The keywords are the options of
    `fluidspark detect`, with `_` for `-`, but for those on output: see `Result.write`. `quiet=False` shows progress.

    >>> triangles = [("a", "b"), ("b", "c"), ("c", "a"), ("x", "y"), ("y", "z"), ("z", "x"), ("c", "x")]
    >>> detect(triangles).partitions["community"].tolist()
    [0, 0, 0, 1, 1, 1]
    """
    settings = make_options({"quiet": True, "algorithm": algorithm, **options})
    progress = Progress(settings.quiet)
    session = start_engine(edges, settings, progress)
    result = detect_source(edges, settings, session, progress)
    result._as_pandas = spark_frame(edges) is None
    return result


def start_engine(
    source: Any, options: Options, progress: Progress, needs_spark: bool = False
) -> "SparkSession | None":
    with progress.phase("startup"):
        chosen = (
            dataclasses.replace(options, engine="spark")
            if needs_spark and options.engine == "auto"
            else options
        )
        others = [options.vertices, options.init, options.match, options.truth]
        session = choose_session([*(paths_in(source) or [source]), *others], chosen)
        if session is not None:
            from fluidspark.backends.spark.session.executors import check_executors
            from fluidspark.backends.spark.session import is_local

            if not is_local(session):
                check_executors(session, ["igraph"] if options.algorithm in BASELINES else [])
    return session


def detect_source(
    source: Any,
    options: Options,
    session: "SparkSession | None",
    progress: Progress,
    scratch: str | None = None,
    dry: bool = False,
) -> Result:
    """Read the input and all that the options name, and detect. See `detect_edges` for `scratch`."""
    with progress.phase("read", announce=False):
        edges = load_edges(source, options, session)
        initial, old, truth = (
            None if given is None else load_labels(given, session, like=edges.table, uncut=uncut)
            for given, uncut in (
                (options.init, options.recuts),
                (options.match, False),
                (options.truth, False),
            )
        )
        own_table = find_algorithm(options.algorithm).table
        earlier = table_of(options.init, own_table, session) if own_table else None
        earlier_run = table_of(options.init, "run", session) if options.algorithm == "multifluid" else None
        if edges.description:
            progress.note(edges.description)
    result = detect_edges(
        edges,
        options,
        session,
        progress,
        initial=initial,
        earlier=earlier,
        earlier_run=earlier_run,
        scratch=scratch,
        dry=dry,
        owned=True,
    )
    result.summary["inputs"] = json.dumps(stored_paths(source))
    if dry:
        return result
    if old is not None or truth is not None:
        with progress.phase("score"):
            result = _compare(result, options, old, truth, session)
        if truth is not None and result.summary["nmi"] is None:
            from fluidspark.api.evaluate import NO_NMI

            progress.note(NO_NMI)
        if old is not None and not any(result._stored["events"]["overlap"].to_pylist()):
            progress.warn("no community of --match survives, so all numbers are new: is it the right file?")
    result._stored["run"] = record.run_table(record.finish(result.summary, progress))
    return result


def detect_edges(
    edges: EdgeList,
    options: Options,
    session: "SparkSession | None",
    progress: Progress,
    *,
    initial: Table | None = None,
    earlier: Table | None = None,
    earlier_run: Table | None = None,
    scratch: str | None = None,
    dry: bool = False,
    owned: bool = False,
) -> Result:
    """Detect on a graph that has been read. `options` come from `make_options`.

    `initial` is (id, label), and `earlier` and `earlier_run` the algorithm's own table and `run` of an earlier
    run. Under Spark, large tables read from `scratch` until the caller removes it; with no `scratch`, Spark
    holds them. Edges that are `owned` are emptied, to free their memory.
    """
    weighted = "weight" in edges.table.schema.names
    start = None if options.start is None else cast_id(options.start, edges.table)
    running = dataclasses.replace(options, weight="weight" if weighted else None, start=start)
    attributes, repeated = {}, None if earlier_run is None else record.repeated_run(earlier_run, options)
    if "init" in find_algorithm(options.algorithm).options:
        if earlier is not None:
            earlier = earlier.select([name for name in earlier.schema.names if name != "component"])
        given = {"initial": initial, "earlier": earlier}
        attributes = {name: on_engine(table, session) for name, table in given.items() if table is not None}
    with ExitStack() as stack:
        if session is None:
            outcome, tables = _detect_here(edges, attributes, running, progress, dry, owned, repeated)
        else:
            from fluidspark.backends.spark.detection import detect_on_spark

            folder = scratch or stack.enter_context(passing_scratch(options.scratch, session))
            store = open_store(folder, session)
            outcome, tables = detect_on_spark(
                edges, attributes, running, session, store, folder, progress, dry, repeated
            )
        facts = {
            "scratch_bytes": 0,
            **outcome.facts,
            "skipped_rows": edges.skipped_rows,
            "read_as": edges.description,
        }
        if not facts.get("converged", True):
            progress.warn(_not_converged(facts, options))
        result = Result(
            tables,
            record.summarise(facts, options, None if session is None else session.version, progress),
            session,
        )
        if session is not None and scratch is None:
            from fluidspark.backends.spark.checkpoints import hold

            for name in [name for name, table in tables.items() if not is_arrow(table)]:
                tables[name], release = hold(tables[name])
                result._releases.append(release)
    tables["timings"] = record.timings_table(progress, outcome.history)
    tables["run"] = record.run_table(record.finish(result.summary, progress))
    result._history = outcome.history
    return result


def _detect_here(
    edges: EdgeList,
    attributes: dict[str, Table],
    options: Options,
    progress: Progress,
    dry: bool,
    owned: bool,
    earlier: EarlierRun | None,
) -> tuple[Outcome, dict[str, Table]]:
    # One block is quickest to build, but Pregel supersteps use a core for each.
    large = edges.table.num_rows > max(options.max_task_edges, _THREADED_ROWS)
    blocks = options.blocks or (min(thread_count(), _MOST_LOCAL_BLOCKS) if large else 1)
    exchange, id_type = MemoryExchange(blocks), edges.table.schema.field("src").type
    with progress.phase("read"):
        loaded = exchange.load(sources_of(edges, attributes, stamped=False))
        if owned:
            edges.table = edges.vertices = None
            pa.default_memory_pool().release_unused()
    outcome = run_pipeline(exchange, loaded, options, id_type, progress, dry, earlier)
    release_memory()
    return outcome, {name: exchange.table(*sent) for name, sent in outcome.tables.items()}


def _not_converged(facts: dict[str, Any], options: Options) -> str:
    state = f"not converged after {facts['supersteps']} supersteps"
    if facts["unsettled"]:
        state += f": {facts['unsettled']:,} of {facts['vertices']:,} vertices would still move"
    return state if options.algorithm == "cdlp" else f"{state}; raise --max-supersteps or --tolerance"


def _compare(
    result: Result, options: Options, old: Table | None, truth: Table | None, session: "SparkSession | None"
) -> Result:
    if truth is not None:
        from fluidspark.api.evaluate import compare

        result.summary["nmi"] = compare(result.tables["partitions"], truth, session)["nmi"]
    if old is not None:
        from fluidspark.tracking.matching import first_unused, match_labels

        own = {name: result._stored[name] for name in ("timings", "run")}
        found = {name: table for name, table in result.tables.items() if name not in own}
        unused = first_unused(table_of(options.match, "events", session))
        result._stored = match_labels(found, old, unused, session) | own
    vars(result).pop("tables")
    return result
