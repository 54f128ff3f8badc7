"""The local engine's functions of Arrow tables, applied to the chunks of a DataFrame."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.engine.exchange import chunks_of

Finding = TypeVar("Finding")

_CHUNK_ROWS = 2**19


def without_rows(frame: DataFrame) -> pa.Table:
    return to_arrow_schema(frame.schema).empty_table()


def surveyed(frame: DataFrame, function: Callable[[pa.Table], Finding]) -> list[Finding]:
    def survey(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        for chunk in chunks_of(batches, _CHUNK_ROWS):
            yield pa.RecordBatch.from_pydict({"finding": [pickle.dumps(function(chunk))]})

    return [pickle.loads(row[0]) for row in frame.mapInArrow(survey, "finding binary").collect()]


def rewritten(frame: DataFrame, function: Callable[[pa.Table], pa.Table]) -> DataFrame:
    """The function must give the same types whatever the rows."""
    schema = function(without_rows(frame)).schema

    def rewrite(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        for chunk in chunks_of(batches, _CHUNK_ROWS):
            yield from function(chunk).to_batches()

    return frame.mapInArrow(rewrite, from_arrow_schema(schema, prefer_timestamp_ntz=True))
