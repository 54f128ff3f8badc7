"""The Spark side of --match. The driver sees a few rows for each community, and none for a vertex."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from pyspark.sql import Window
from pyspark.sql import functions as F

from fluidspark.backends.overlaps import CommunitySizes, Descents, Overlaps, linked
from fluidspark.backends.spark.compat import to_arrow, try_cast

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def overlaps(partitions: "DataFrame", labels: "DataFrame", every: bool) -> Overlaps | None:
    same_type = partitions.schema["id"].dataType == labels.schema["id"].dataType
    key = F.col("id") if same_type else F.col("id").cast("string").alias("id")
    label = F.col("label")
    number = try_cast("label", "long")
    inexact = number.isNull() | (number.cast("double") != try_cast("label", "double"))
    old = labels.where(label.isNotNull()).select(key, number.alias("previous"), inexact.alias("inexact"))
    pairs = (
        partitions.select(key, "community")
        .join(old, "id", "full")
        .groupBy("previous", "community")
        .agg(F.count("*").alias("overlap"), F.max("inexact").alias("inexact"))
    )
    in_both = F.col("previous").isNotNull() & F.col("community").isNotNull()
    for side, other, name in (("previous", "community", "old"), ("community", "previous", "new")):
        group = Window.partitionBy(side)
        pairs = pairs.withColumns(
            {
                f"{name}_size": F.sum("overlap").over(group),
                f"{name}_shared": F.sum(F.when(in_both, F.col("overlap")).otherwise(0)).over(group),
                f"{name}_first": F.col(side).isNotNull() & (F.row_number().over(group.orderBy(other)) == 1),
            }
        )
    measures = map(F.col, ("overlap", "old_size", "old_shared", "new_size", "new_shared"))
    rows = to_arrow(
        pairs.withColumn("linked", in_both if every else in_both & linked(*measures)).where(
            F.col("linked") | F.col("old_first") | F.col("new_first") | F.col("inexact")
        )
    )
    if rows.filter(rows["inexact"]).num_rows:
        return None
    return Overlaps(
        CommunitySizes(*_columns(rows, "old_first", "previous", "old_size")),
        CommunitySizes(*_columns(rows, "new_first", "community", "new_size")),
        Descents(*_columns(rows, "linked", "previous", "community", "overlap")),
        int(_columns(rows, "old_first", "old_shared")[0].sum()),
    )


def _columns(rows: pa.Table, mask: str, *names: str) -> list[np.ndarray]:
    chosen = rows.filter(rows[mask]).sort_by(names[0])
    return [chosen[name].to_numpy() for name in names]


def renumber(frame: "DataFrame", columns: tuple[str, ...], numbers: "DataFrame") -> "DataFrame":
    order = frame.columns
    for column in columns:
        mapping = numbers.select(F.col("_from").alias(column), "_to")
        frame = frame.join(mapping, column, "left").withColumn(column, F.col("_to")).drop("_to")
    if len(columns) == 2:
        frame = frame.withColumns({columns[0]: F.least(*columns), columns[1]: F.greatest(*columns)})
    return frame.select(*order)
