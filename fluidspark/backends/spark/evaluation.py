"""Tallies from DataFrames. Only counts by size and by volume reach the driver, never vertices or links."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fluidspark.backends.spark.compat import to_arrow
from fluidspark.metrics import findings
from fluidspark.metrics.agreement import Overlap, Sizes
from fluidspark.metrics.findings import Comparison, GraphFindings
from fluidspark.metrics.objectives import ObjectiveSums
from fluidspark.metrics.quality import ROUNDING, CommunitySums, Links
from fluidspark.readers.edges import MAX_WEIGHT, EdgeList, check_rows, least_weight

_FLOATS = (T.FloatType, T.DoubleType)
_FAULTS = ("a_null", "a_clash", "b_null")


def count_labels(partition: DataFrame) -> tuple[int, int]:
    return _checked_counts(_labelled(partition))


def compare_labels(partition: DataFrame, truth: DataFrame) -> Comparison:
    with _cached(_cells(_labelled(partition), _rows(truth, "truth"))) as cells:
        rows = _count_by_size(cells)
        for row in (row for row in rows if row["set"] == 3):
            _refuse("partition", row["a_null"], row["a_clash"])
            _refuse("truth", row["b_null"], None)
        first = [row for row in rows if row["set"] == 1 and row["in_a"]]
        second = [row for row in rows if row["set"] == 2 and row["in_b"]]
        pieces = [row for row in rows if row["set"] == 0 and row["size"]]
        f1 = _mean_f1(cells) if pieces else None
    overlapping = sum(row["overlapping"] for row in second)
    return Comparison(
        overlap=Overlap(*map(_sizes, (first, second, pieces))) if pieces and not overlapping else None,
        f1=f1,
        compared_vertices=sum(row["vertices"] for row in pieces),
        overlapping_vertices=overlapping,
        vertices=sum(row["vertices"] for row in first),
        communities=sum(row["groups"] for row in first),
        truth_vertices=sum(row["vertices"] for row in second),
        truth_communities=sum(row["groups"] for row in second),
    )


def _cells(ours: DataFrame, truth: DataFrame) -> DataFrame:
    """A row for each found label `a` and known label `b` that share `members`. Null is the side that lacks them.

    `vertices` counts a member only under its first known label, and `overlapping` only under its second, so
    that their sums over any cells count no vertex twice.
    """
    kind = _common_type(ours.schema["id"].dataType, truth.schema["id"].dataType)
    vertex, label = F.col("id"), F.col("label")
    memberships = (
        truth.where(label.isNotNull() | vertex.isNull())
        .select(vertex.cast(kind).alias("id"), label.alias("b"))
        .repartition("id")  # one shuffle then serves the repeats, the window and the join
        .distinct()
        .select(
            "id",
            "b",
            F.row_number().over(Window.partitionBy("id").orderBy("b")).alias("nth"),
            F.when(vertex.isNull(), True).alias("b_null"),
        )
    )
    return (
        ours.withColumn("id", vertex.cast(kind))
        .toDF("id", "a", "a_null", "a_clash")
        .join(memberships, "id", "full")
        .groupBy("a", "b")
        .agg(
            F.count("*").alias("members"),
            F.count_if(F.coalesce("nth", F.lit(1)) == 1).alias("vertices"),
            F.count_if(F.col("nth") == 2).alias("overlapping"),
            *(F.min(fault).alias(fault) for fault in _FAULTS),
        )
    )


def _count_by_size(cells: DataFrame) -> list[Any]:
    """A cube over the two labels holds the pieces (set 0), each side's communities (1, 2) and the whole (3)."""
    in_a, in_b = F.col("a").isNotNull(), F.col("b").isNotNull()
    kept = [F.sum(count).alias(count) for count in ("vertices", "overlapping")]
    kept += [F.min(fault).alias(fault) for fault in _FAULTS]
    return (
        cells.withColumn("shared", F.when(in_a & in_b, F.col("members")).otherwise(0))
        .cube("a", "b")
        .agg(F.grouping_id().alias("set"), F.sum("shared").alias("size"), *kept)
        .groupBy("set", in_a.alias("in_a"), in_b.alias("in_b"), "size")
        .agg(F.count("*").alias("groups"), *kept)
        .collect()
    )


def _mean_f1(cells: DataFrame) -> float:
    """As `metrics.agreement.mean_f1`. The sum is of decimals, so its order does not matter."""
    total, communities = (
        cells.where(F.col("a").isNotNull() & F.col("b").isNotNull())
        .withColumn("found", F.sum("vertices").over(Window.partitionBy("a")))
        .withColumn("known", F.sum("members").over(Window.partitionBy("b")))
        .groupBy("b")
        .agg(F.max(2 * F.col("members") / (F.col("known") + F.col("found"))).alias("best"))
        .agg(F.sum(F.col("best").cast("decimal(28, 20)")), F.count("*"))
        .collect()[0]
    )
    return float(total / communities)


def fit_labels(partition: DataFrame, edges: EdgeList, largest: int, signed: bool) -> GraphFindings:
    with ExitStack() as held:
        found = held.enter_context(_cached(_labelled(partition)))
        labelled, communities = _checked_counts(found)
        labels, kind = _labels_for(found, edges.table)
        pairs = held.enter_context(_cached(_pairs(edges.table, kind, signed)))
        loops, repeats, distinct = _checked_pairs(pairs, signed)
        unassigned, assigned = _count_vertices(pairs, edges.vertices, labels)
        ends = held.enter_context(_cached(_ends(_links(pairs, labels))))
        tally, top = _tally(ends, communities), _largest(ends, largest)
    return GraphFindings(
        tally, labelled, loops, repeats, distinct - tally.edges, unassigned, labelled - assigned, top
    )


def objective_sums(partition: DataFrame, edges: DataFrame, directed: bool) -> ObjectiveSums:
    labels, kind = _labels_for(_labelled(partition), edges)
    src, dst, weight = F.col("src").cast(kind), F.col("dst").cast(kind), F.col("weight")
    tail, head = (src, dst) if directed else (F.least(src, dst), F.greatest(src, dst))
    arcs = (
        edges.where(src != dst)
        .groupBy(tail.alias("tail"), head.alias("head"))
        .agg((F.sum(weight) if "weight" in edges.columns else F.max(F.lit(1.0))).alias("weight"))
        .join(labels.toDF("tail", "one"), "tail", "inner")
        .join(labels.toDF("head", "other"), "head", "inner")
    )
    ends = arcs.selectExpr(
        "inline(array(struct(tail as id, one as label, 1 as side), struct(head as id, other as label, -1 as side)))",
        "if(one = other, weight, 0) as inside",
        "greatest(weight, 0) as positive",
        "greatest(-weight, 0) as negative",
    )
    sums = ends.groupBy("label").agg(
        *(F.sum(name).alias(name) for name in ("inside", "positive", "negative")),
        *(
            F.sum(F.col(name) * F.col("side") * int(directed)).alias(f"{name}_surplus")
            for name in ("positive", "negative")
        ),
        *(
            F.count_distinct(F.when(F.col("side") == side, F.col("id"))).alias(name)
            for side, name in ((1, "firsts"), (-1, "seconds"))
        ),
    )
    products = [f"{name} * {name} - {name}_surplus * {name}_surplus" for name in ("positive", "negative")]
    terms = [
        "inside",
        "positive",
        "negative",
        *products,
        "double(count) * (count - 1)",
        "double(firsts) * seconds",
    ]
    found = (
        labels.groupBy("label")
        .count()
        .join(sums, "label", "left")
        .selectExpr(*(f"sum({term})" for term in terms))
    )
    return ObjectiveSums(*(float(each or 0) for each in found.collect()[0]))


def _labels_for(labelled: DataFrame, edges: DataFrame) -> tuple[DataFrame, T.DataType]:
    """(id, label), and the type in which its ids meet those of the edges."""
    kind = _common_type(labelled.schema["id"].dataType, edges.schema["src"].dataType)
    return labelled.where(F.col("label").isNotNull()).select(
        F.col("id").cast(kind).alias("id"), "label"
    ), kind


@contextmanager
def _cached(frame: DataFrame) -> Iterator[DataFrame]:
    try:
        yield frame.persist()
    finally:
        frame.unpersist()


def _rows(table: DataFrame, side: str) -> DataFrame:
    """The first two columns as (id, label), with null for NaN."""
    table = table.select(table.columns[:2]).toDF("id", "label")
    if any(isinstance(field.dataType, T.ArrayType | T.MapType | T.StructType) for field in table.schema):
        raise findings.nested_labels(side)
    label = F.col("label")
    if isinstance(table.schema["label"].dataType, _FLOATS):
        label = F.when(~F.isnan(label), label + 0.0)
    return table.select("id", label.alias("label"))


def _labelled(partition: DataFrame) -> DataFrame:
    """(id, label, null, clash) for each id. The last two are null unless the id is, or it has two labels."""
    return (
        _rows(partition, "partition")
        .groupBy("id")
        .agg(F.min("label").alias("label"), F.max("label").alias("last"))
        .select(
            "id",
            "label",
            F.when(F.col("id").isNull(), True).alias("null"),
            F.when(F.col("label") != F.col("last"), F.col("id")).alias("clash"),
        )
    )


def _refuse(side: str, null: bool | None, clash: Any) -> None:
    if null:
        raise findings.null_id(side)
    if clash is not None:
        raise findings.two_labels(clash)


def _checked_counts(labelled: DataFrame) -> tuple[int, int]:
    counts = F.count("label"), F.count_distinct("label"), F.min("null"), F.min("clash")
    vertices, communities, null, clash = labelled.agg(*counts).collect()[0]
    _refuse("partition", null, clash)
    return vertices, communities


def _common_type(one: T.DataType, other: T.DataType) -> T.DataType:
    """Ids of two types meet as numbers if they can, else as text."""
    if one == other:
        return one
    if all(isinstance(kind, T.IntegralType) for kind in (one, other)):
        return T.LongType()
    numbers = all(isinstance(kind, (T.IntegralType, *_FLOATS)) for kind in (one, other))
    return T.DoubleType() if numbers else T.StringType()


def _sizes(rows: list[Any]) -> Sizes:
    return Sizes(*np.array(sorted((row["size"], row["groups"]) for row in rows if row["size"])).T.copy())


def _pairs(edges: DataFrame, kind: T.DataType, signed: bool) -> DataFrame:
    """(low, high, rows, weight, bad_weight) for each pair of ends. `low` is null where an id was."""
    src, dst = F.col("src").cast(kind), F.col("dst").cast(kind)
    weighted = "weight" in edges.columns
    weight = F.coalesce("weight", F.lit(float("nan"))) if weighted else F.lit(1.0)
    low = F.when(src.isNotNull() & dst.isNotNull(), F.least(src, dst))
    return edges.groupBy(low.alias("low"), F.greatest(src, dst).alias("high")).agg(
        F.count("*").alias("rows"),
        (F.greatest(F.sum(weight), F.lit(0.0)) if weighted else F.max(weight)).alias("weight"),
        F.min(F.when(~weight.between(least_weight(signed), MAX_WEIGHT), weight)).alias("bad_weight"),
    )


def _total(amount: Column, condition: Column) -> Column:
    return F.coalesce(F.sum(F.when(condition, amount)), F.lit(0))


def _checked_pairs(pairs: DataFrame, signed: bool) -> tuple[int, int, int]:
    """The numbers of loops, repeats and distinct edges."""
    loop, rows = F.col("low") == F.col("high"), F.col("rows")
    loops, repeats, distinct, nulls, bad_weight = pairs.agg(
        _total(rows, loop),
        _total(rows - 1, ~loop),
        F.count_if(~loop),
        F.count_if(F.col("low").isNull()),
        F.min("bad_weight"),
    ).collect()[0]
    check_rows(pa.table({"id": [None if nulls else 0], "weight": [bad_weight or 0.0]}), signed)
    return loops, repeats, distinct


def _count_vertices(pairs: DataFrame, vertices: DataFrame | None, labels: DataFrame) -> tuple[int, int]:
    """How many of the graph's vertices lack a label, and how many have one."""
    ids = pairs.select(F.explode(F.array("low", "high")).alias("id"))
    if vertices is not None:
        ids = ids.union(vertices.select(F.col("id").cast(labels.schema["id"].dataType)))
    counts = F.count("id"), F.count("label"), F.count_if(F.col("id").isNull())
    total, assigned, nulls = ids.distinct().join(labels, "id", "left").agg(*counts).collect()[0]
    check_rows(pa.table({"id": [None if nulls else 0]}))
    return total - assigned, assigned


def _links(pairs: DataFrame, labels: DataFrame) -> DataFrame:
    """(a, b, edges, weight) with a <= b."""
    return (
        pairs.where(F.col("low") != F.col("high"))
        .join(labels.toDF("low", "one"), "low", "inner")
        .join(labels.toDF("high", "other"), "high", "inner")
        .groupBy(F.least("one", "other").alias("a"), F.greatest("one", "other").alias("b"))
        .agg(F.count("*").alias("edges"), F.sum("weight").alias("weight"))
    )


def _ends(links: DataFrame) -> DataFrame:
    """Each link twice, with the `label`, `volume` and `cut` of the community at either end.

    A window does what two more joins would, whose plans Spark is slow to build over cached tables.
    """
    community = Window.partitionBy("label")
    cut = F.when(F.col("a") != F.col("b"), F.col("weight")).otherwise(0.0)
    return links.withColumn("label", F.explode(F.array("a", "b"))).withColumns(
        {"volume": F.sum("weight").over(community), "cut": F.sum(cut).over(community)}
    )


def _tally(ends: DataFrame, communities: int) -> CommunitySums:
    kinds = to_arrow(ends.groupBy("volume", "cut").agg(F.count_distinct("label")))
    volume, cut, count = (column.to_numpy() for column in kinds.columns)
    crossing, edges = F.col("a") != F.col("b"), F.col("edges")
    positive = F.col("weight") * float((volume * count).sum()) > F.col("product") * ROUNDING
    total, crossing_edges, positive_pairs = (
        ends.groupBy("a", "b", "edges", "weight")
        .agg((F.min("volume") * F.max("volume")).alias("product"))
        .agg(_total(edges, F.lit(True)), _total(edges, crossing), F.count_if(crossing & positive))
        .collect()[0]
    )
    return CommunitySums(volume, cut, count, total, crossing_edges, positive_pairs, communities)


def _largest(ends: DataFrame, count: int) -> tuple[list[Any], np.ndarray, Links]:
    live = ends.where(F.col("volume") > 0).select("label", "volume").distinct()
    chosen = live.orderBy(F.desc("volume"), "label").limit(count).collect() if count else []
    ranks = {row["label"]: rank for rank, row in enumerate(chosen)}
    among = F.col("a").isin(*ranks) & F.col("b").isin(*ranks)
    rows = ends.where(among).collect() if ranks else []  # each link twice, which the matrix does not mind
    low, high = (np.array([ranks[row[end]] for row in rows], np.int64) for end in "ab")
    edges, weight = (np.array([row[column] for row in rows]) for column in ("edges", "weight"))
    return list(ranks), np.array([row["volume"] for row in chosen]), Links(low, high, edges, weight)
