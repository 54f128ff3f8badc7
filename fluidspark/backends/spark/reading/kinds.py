"""Ids of the form KIND:KEY in DataFrames, as `engine.ids.kinds` makes them."""

from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fluidspark.engine.ids.kinds import BETWEEN_PARTS, ESCAPES, prefix_of
from fluidspark.readers.columns import leading_roles


def with_kinds(table: DataFrame, kinds: dict[str, str]) -> DataFrame:
    for end, kind in kinds.items():
        leading = leading_roles(table.columns, end)
        parts: list[Column] = [F.col(role).cast("string") for role in leading]
        for character, escape in (*ESCAPES, *[BETWEEN_PARTS] * (len(parts) > 1)):
            parts = [F.replace(part, F.lit(character), F.lit(escape)) for part in parts]
        marks = [F.lit(BETWEEN_PARTS[0] if role != leading[-1] else ":") for role in leading]
        prefix = [each for pair in zip(parts, marks, strict=True) for each in pair] or [
            F.lit(prefix_of(kind))
        ]
        table = table.withColumn(end, F.concat(*prefix, F.col(end).cast("string"))).drop(*leading)
    return table


def by_keys(labels: DataFrame, ids: list[DataFrame]) -> tuple[DataFrame, str | None]:
    vertices = reduce(lambda one, other: one.union(other), ids).distinct()
    keyed = vertices.select("id", F.expr("substring(id, instr(id, ':') + 1)").alias("key"))
    found = labels.select(F.col("id").cast("string").alias("key"), "label").join(keyed, "key", "inner")
    shared = found.groupBy("key").agg(F.count_distinct("id").alias("ids")).where("ids > 1").agg(F.min("key"))
    return found.select("id", "label"), shared.collect()[0][0]
