"""Edges with ticks, on Spark. The workers read times with the local engine's code, so the two agree."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import functions as F
from pyspark.sql.types import DoubleType, LongType, StructField, StructType

from fluidspark.backends.spark.session.workers import prepare_worker
from fluidspark.backends.spark.storage.caching import persisted
from fluidspark.backends.ticks import is_plain
from fluidspark.backends.timeline import Timeline, tally, with_ticks
from fluidspark.options.tracking import WindowOptions

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def tally_frame(frame: "DataFrame", borders: np.ndarray) -> np.ndarray:
    def per_task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        prepare_worker()
        totals = np.zeros((2, len(borders) + 1), np.uint64)
        for batch in batches:
            totals += tally(batch, borders)
        yield pa.RecordBatch.from_pydict({"totals": [totals.tobytes()]})

    totals = np.zeros((2, len(borders) + 1), np.uint64)
    for row in frame.mapInArrow(per_task, "totals binary").collect():
        totals += np.frombuffer(row["totals"], np.uint64).reshape(2, -1)
    return totals


class SparkTimeline(Timeline):
    """The input, read once and kept on the executors' disks until `close`."""

    def __init__(self, edges: "DataFrame", options: WindowOptions) -> None:
        ticks = StructField("time", DoubleType() if is_plain(options) else LongType())
        schema = StructType([ticks if field.name == "time" else field for field in edges.schema])
        converted = edges.mapInArrow(
            lambda batches: (with_ticks(batch, options) for batch in batches), schema
        )
        self._frame, self._release = persisted(converted, StorageLevel.DISK_ONLY)

    def extent(self) -> tuple[Any, Any] | None:
        earliest, latest = self._frame.agg(F.min("time"), F.max("time")).collect()[0]
        return None if earliest is None else (earliest, latest)

    def tally(self, borders: np.ndarray) -> np.ndarray:
        return tally_frame(self._frame, borders)

    def between(self, start: Any, end: Any) -> "DataFrame":
        return self._frame.where((F.col("time") >= start) & (F.col("time") < end)).drop("time")

    def close(self) -> None:
        self._release()
