"""The planted graph as DataFrames. Each task makes its own rows, so nothing is shuffled."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.generators.planted import PlantedModel

ROWS_PER_BATCH = 2**19
BATCHES_PER_TASK = 8
_MAX_TASKS = 100_000
_COUNTS = pa.schema({"edges": pa.int64()})


def planted_tables(model: PlantedModel, session: SparkSession) -> tuple[dict[str, DataFrame], int]:
    counts = _rows(session, model.edges, lambda start, stop: ([model.crossing(start, stop)],), _COUNTS)
    tables = {
        "edges": _rows(session, model.edges, model.edge_rows, model.edge_schema),
        "truth": _rows(session, model.vertices, model.truth_rows, model.truth_schema),
    }
    return tables, counts.agg(F.sum("edges")).collect()[0][0]


def _rows(session: SparkSession, total: int, make: Callable[[int, int], Any], schema: pa.Schema) -> DataFrame:
    step = ROWS_PER_BATCH

    def fill(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        for batch in batches:
            for start in batch["id"].to_pylist():
                yield pa.record_batch(list(make(start, min(start + step, total))), schema=schema)

    tasks = min(-(-total // (step * BATCHES_PER_TASK)), _MAX_TASKS)
    return session.range(0, total, step, tasks).mapInArrow(fill, from_arrow_schema(schema))
