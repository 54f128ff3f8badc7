"""The planted graph as DataFrames. Each task makes its own rows, so nothing is shuffled."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.generators.planted import PlantedModel

ROWS_PER_BATCH = 2**19
BATCHES_PER_TASK = 8
_MAX_TASKS = 100_000


def planted_tables(model: PlantedModel, session: SparkSession) -> tuple[dict[str, DataFrame], int]:
    counts = _rows(session, model.edges, lambda start, stop: ([model.crossing(start, stop)],), "edges")
    tables = {
        "edges": _rows(session, model.edges, model.edge_rows, "src", "dst"),
        "truth": _rows(session, model.vertices, model.truth_rows, "id", "community"),
    }
    return tables, counts.agg(F.sum("edges")).collect()[0][0]


def _rows(session: SparkSession, total: int, make: Callable[[int, int], Any], *names: str) -> DataFrame:
    step = ROWS_PER_BATCH

    def fill(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        for batch in batches:
            for start in batch["id"].to_pylist():
                yield pa.record_batch(list(make(start, min(start + step, total))), names=names)

    tasks = min(-(-total // (step * BATCHES_PER_TASK)), _MAX_TASKS)
    return session.range(0, total, step, tasks).mapInArrow(fill, ", ".join(f"{name} long" for name in names))
