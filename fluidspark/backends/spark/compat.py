"""All that differs between Spark 3.5, 4.0 and later."""

import math
from collections.abc import Iterable, Iterator
from importlib import metadata

import pyarrow as pa
import pyspark
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from fluidspark.backends.spark import release_of

LOST_CACHE = ("CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND", "Checkpoint block rdd_")  # in Spark 4's words, and in 3's

_SHIPPED_ROWS = 2**17


_IS_3 = release_of(pyspark.__version__) < (4, 0)
OLDEST_JAVA = 8 if _IS_3 else 17
NEWEST_JAVA = 17 if _IS_3 else 21 if release_of(pyspark.__version__) < (4, 2) else 25  # that Spark supports
# The first that is known to fail: 21 took away a call that Spark 3's Arrow needs, and 24 one that Hadoop 3.4 does.
FAILING_JAVA = {17: 21, 21: 24}.get(NEWEST_JAVA, math.inf)


def graphframes_package(variant: str = "") -> str:
    """The Maven coordinates of the jar that goes with this Spark and the installed graphframes-py."""
    built_for = "spark3_2.12" if _IS_3 else "spark4_2.13"
    return f"io.graphframes:graphframes{variant}-{built_for}:{metadata.version('graphframes-py')}"


def two_phase_components() -> str:
    return "two_phase" if release_of(metadata.version("graphframes-py")) >= (0, 12) else "graphframes"


def to_arrow(frame: DataFrame) -> pa.Table:
    if not _IS_3:
        return frame.toArrow()

    # These functions are nested so that they travel by value.
    def packed(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), batch.schema) as writer:
                writer.write(batch)
            yield pa.record_batch([pa.array([sink.getvalue().to_pybytes()])], ["rows"])

    schema, plain = to_arrow_schema(frame.schema), frame.toDF(*(f"c{n}" for n in range(len(frame.columns))))
    parts = [
        pa.ipc.open_stream(row[0]).read_all() for row in plain.mapInArrow(packed, "rows binary").collect()
    ]
    tables = [pa.Table.from_arrays(part.columns, schema=schema) for part in parts]
    return pa.concat_tables(tables) if tables else schema.empty_table()


def from_arrow(table: pa.Table, session: SparkSession) -> DataFrame:
    """A timestamp with no zone stays without one."""
    schema = from_arrow_schema(table.schema, prefer_timestamp_ntz=True)
    # Spark drops all batches after an empty one.
    batches = [batch for batch in table.combine_chunks().to_batches(_SHIPPED_ROWS) if batch.num_rows]
    if not batches:
        return session.createDataFrame([], schema)
    if not _IS_3:
        return session.createDataFrame(pa.Table.from_batches(batches), schema)
    expected = to_arrow_schema(schema)

    def unpacked(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for data in (data for batch in rows for data in batch.column(0)):
            batch = pa.ipc.read_record_batch(data.as_buffer(), table_schema)
            yield pa.RecordBatch.from_arrays(batch.columns, schema=expected)

    table_schema = batches[0].schema
    rows = [(bytearray(batch.serialize()),) for batch in batches]
    return session.createDataFrame(rows, "rows binary").mapInArrow(unpacked, schema)


def try_cast(name: str, kind: str) -> Column:
    return F.expr(f"try_cast(`{name}` as {kind})")
