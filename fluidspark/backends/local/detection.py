"""A run in this process."""

from collections.abc import Callable

import pyarrow as pa

from fluidspark.backends.base import Finding, Run
from fluidspark.core.jit.interpreting import interpreting
from fluidspark.core.machine import release_memory
from fluidspark.core.threads import thread_count
from fluidspark.engine.blocks.loading import sources_of
from fluidspark.engine.exchange import Exchange, Loaded, MemoryExchange, Source, Step
from fluidspark.engine.pipeline import RunRequest, run_pipeline
from fluidspark.readers.edges import EdgeList

_THREADED_ROWS = 1_000_000
_MOST_BLOCKS = 8
_INTERPRETED_ROWS = 1000  # Python takes about a second for so many, and compiling a quarter of a minute


def detect(edges: EdgeList, known: dict[str, pa.Table], request: RunRequest, scratch: str | None) -> Run:
    rows = sum(
        table.num_rows for table in (edges.table, edges.vertices, *known.values()) if table is not None
    )
    with interpreting(rows <= _INTERPRETED_ROWS and request.options.algorithm == "multifluid"):
        return _detect(edges, known, request)


def _detect(edges: EdgeList, known: dict[str, pa.Table], request: RunRequest) -> Run:
    # One block is quickest to build, but Pregel supersteps use a core for each.
    large = edges.table.num_rows > max(request.options.max_task_edges, _THREADED_ROWS)
    exchange = MemoryExchange(request.options.blocks or (min(thread_count(), _MOST_BLOCKS) if large else 1))
    id_type = edges.table.schema.field("src").type
    with request.progress.phase("read"):
        loaded = exchange.load(sources_of(edges, known, request.options, stamped=False))
        if request.owned:
            edges.table = edges.vertices = None
            pa.default_memory_pool().release_unused()
    outcome = run_pipeline(exchange, loaded, id_type, request)
    release_memory()
    tables = {name: exchange.table(*sent) for name, sent in outcome.tables.items()}
    return Run(tables, {"scratch_bytes": 0, **outcome.facts}, outcome.history)


def run_steps(
    sources: dict[str, Source],
    program: Callable[[Exchange, dict[str, Step[Loaded]]], Finding],
    scratch: str | None,
) -> Finding:
    large = sum(table.num_rows for table, _ in sources.values()) > _THREADED_ROWS
    exchange = MemoryExchange(min(thread_count(), _MOST_BLOCKS) if large else 1)
    return program(exchange, exchange.load(sources))
