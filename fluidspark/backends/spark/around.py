"""The edges near given vertices, fetched from a DataFrame that stays on the executors."""

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fluidspark.algorithms.growth.units import weight_unit
from fluidspark.backends.spark.compat import from_arrow, to_arrow
from fluidspark.backends.spark.storage.caching import persisted
from fluidspark.core.arrow import positions
from fluidspark.core.progress import Progress
from fluidspark.engine.around import Around, around_by_fetching, refuse_unknown
from fluidspark.engine.ids import widened
from fluidspark.options.growth import FitnessOptions
from fluidspark.readers.edges import EdgeList, check_rows
from fluidspark.readers.weights import MAX_WEIGHT


def around(edges: EdgeList, seeds: pa.Array, options: FitnessOptions, progress: Progress) -> Around:
    # Renamed, so that this is never the plan of a cache of the caller's.
    renamed = edges.table.toDF(*(f"around_{name}" for name in edges.table.columns))
    held, release = persisted(renamed, StorageLevel.MEMORY_AND_DISK_DESER)
    try:
        table = held.toDF(*edges.table.columns)
        remote = _SparkGraph(table)
        ids = table.select("src").union(table.select("dst"))
        if edges.vertices is not None:
            check_rows(to_arrow(edges.vertices.where(F.col("id").isNull()).limit(1)))
            ids = ids.union(edges.vertices.select("id"))
        present = to_arrow(_at(ids, seeds).distinct())["src"].combine_chunks()
        refuse_unknown(seeds, positions(seeds, widened(present)) >= 0)
        found = around_by_fetching(remote, seeds, options, progress)
        return found._replace(members=found.members.cast(present.type))
    finally:
        release()


def _at(rows: DataFrame, ids: pa.Array) -> DataFrame:
    """The rows whose `src` is one of `ids`."""
    wanted = from_arrow(pa.table({"src": ids}), rows.sparkSession)
    return rows.join(F.broadcast(wanted), "src", "left_semi")


class _SparkGraph:
    def __init__(self, table: DataFrame) -> None:
        self.weighted = "weight" in table.columns
        if not self.weighted:
            table = table.withColumn("weight", F.lit(1.0))
        sound = F.col("src").isNotNull() & F.col("dst").isNotNull() & F.col("weight").between(0, MAX_WEIGHT)
        check_rows(to_arrow(table.where(~F.coalesce(sound, F.lit(False))).limit(1)))
        count, lightest, heaviest = table.agg(F.count("*"), F.min("weight"), F.max("weight")).collect()[0]
        unit = weight_unit(lightest or 0.0, heaviest or 0.0, count)
        units = F.greatest(F.floor(F.col("weight") / unit + 0.5), F.lit(1)).alias("weight")
        proper = table.where(F.col("src") != F.col("dst")).select("src", "dst", units)
        self.ends = 2 * count
        self._entries = proper.union(proper.select("dst", "src", "weight"))

    def _merged(self, ids: pa.Array | None) -> DataFrame:
        entries = self._entries if ids is None else _at(self._entries, ids)
        weight: Column = F.sum("weight") if self.weighted else F.max("weight")
        return entries.groupBy("src", "dst").agg(weight.alias("weight"))

    def rows(self, ids: pa.Array | None, most: int) -> pa.Table:
        rows = to_arrow(self._merged(ids).limit(most))
        return pa.table({"src": widened(rows["src"]), "dst": widened(rows["dst"]), "weight": rows["weight"]})

    def strengths(self, ids: pa.Array) -> pa.Table:
        return to_arrow(self._merged(ids).groupBy("src").agg(F.sum("weight").alias("weight")))

    def volume(self) -> float:
        return float(self._merged(None).agg(F.sum("weight")).collect()[0][0] or 0)
