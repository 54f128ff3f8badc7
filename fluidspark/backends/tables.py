"""What can be done alike to an Arrow table and a Spark DataFrame. A run under Spark has both kinds."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, from_strings, positions, to_numpy
from fluidspark.core.graph import CANCELLED, cancelling_rows
from fluidspark.readers.edges import MAX_WEIGHT, check_rows

Table: TypeAlias = Any  # pyarrow has no types, so a union with its Table would come to this

INTEGER_BITS = {"tinyint": 8, "smallint": 16, "int": 32, "bigint": 64}


def is_arrow(table: Table) -> bool:
    return isinstance(table, pa.Table)


def as_arrow(table: Table) -> pa.Table:
    if is_arrow(table):
        return table
    from fluidspark.backends.spark.compat import to_arrow  # pyspark is loaded, as it made the table

    return to_arrow(table)


def id_bits(table: Table) -> int | None:
    """The width of the integers in the first column, or None for text."""
    field = table.schema[0]
    if is_arrow(table):
        return field.type.bit_width if pa.types.is_integer(field.type) else None
    return INTEGER_BITS.get(field.dataType.simpleString())


def cast(table: Table, columns: tuple[str, ...], integers: bool) -> Table:
    """With these columns as int64, or as text."""
    for name in columns:
        if is_arrow(table):
            values = table[name].cast("int64" if integers else "string")
            table = table.set_column(table.column_names.index(name), name, values)
        else:
            table = table.withColumn(name, table[name].cast("bigint" if integers else "string"))
    return table


def renamed(table: Table, *names: str) -> Table:
    return table.rename_columns(names) if is_arrow(table) else table.toDF(*names)


def greatest(table: Table, column: str) -> Any:
    return pc.max(table[column]).as_py() if is_arrow(table) else table.agg({column: "max"}).collect()[0][0]


def distinct_values(table: Table, column: str, below: int, most: int) -> list[Any]:
    """Up to so many of an integer column's values that lie `below` a bound."""
    if is_arrow(table):
        values = to_numpy(table[column])
        return np.unique(values[values < below])[:most].tolist()
    return [
        row[0] for row in table.select(column).where(table[column] < below).distinct().limit(most).collect()
    ]


def sorted_values(table: Table, column: str) -> pa.Array:
    """The distinct ones, with text in the order of its bytes."""
    values = table[column] if is_arrow(table) else as_arrow(table.select(column).distinct())[column]
    return (distinct := values.unique()).take(pc.sort_indices(distinct))


def unequal(table: Table, column: str, value: object) -> Table:
    """Without the rows that have this value, of the column's own type."""
    return table.filter(pc.not_equal(table[column], value) if is_arrow(table) else table[column] != value)


def first_rows(table: Table, count: int) -> pa.Table:
    return table.slice(0, count) if is_arrow(table) else as_arrow(table.limit(count))


def falling(table: Table, column: str) -> Table:
    return (
        table.sort_by([(column, "descending")]) if is_arrow(table) else table.orderBy(column, ascending=False)
    )


def count_among(table: Table, column: str, texts: list[str]) -> int:
    """How many of the texts are values of the column, when those are written as text."""
    if is_arrow(table):
        return int((positions(from_strings(texts), table[column].cast(pa.string())) >= 0).sum())
    values = table[column].cast("string")
    return int(table.where(values.isin(texts)).select(values).distinct().count())


def without_weightless(edges: Table) -> tuple[Table, list[Table]]:
    """The loops and the rows whose weight is not 0, and the ends of the others as tables of `id`."""
    if "weight" not in edges.schema.names:
        return edges, []
    if is_arrow(edges):
        if not (weightless := to_numpy(edges["weight"]) == 0).any():
            return edges, []
        weightless &= to_numpy(pc.not_equal(edges["src"], edges["dst"]).cast(pa.int8())) > 0
        kept, others = (edges.filter(from_numpy(mask)) for mask in (~weightless, weightless))
    else:
        kept, others = (edges.where(f"{word} (weight <=> 0 AND NOT src <=> dst)") for word in ("NOT", ""))
    return kept, [renamed(others.select([end]), "id") for end in ("src", "dst")]


def with_cancelled_as_zero(edges: Table, directed: bool) -> Table:
    """Signed rows that cancel with their repeats get the weight 0. No weight that must be refused is lost."""
    if is_arrow(edges):
        check_rows(edges, signed=True)
        ids = pc.unique(pa.chunked_array([*edges["src"].chunks, *edges["dst"].chunks], edges["src"].type))
        src, dst = (positions(edges[end], ids) for end in ("src", "dst"))
        weights = to_numpy(edges["weight"])
        weights = np.where(cancelling_rows(src, dst, weights, directed), 0.0, weights)
        return edges.set_column(edges.schema.names.index("weight"), "weight", from_numpy(weights))
    pair = f"OVER (PARTITION BY {'src, dst' if directed else 'least(src, dst), greatest(src, dst)'})"
    cancels = f"abs(sum(weight) {pair}) < {CANCELLED} * sum(abs(weight)) {pair}"
    weight = f"if({cancels} AND src != dst AND abs(weight) <= {MAX_WEIGHT}, 0D, weight) AS weight"
    return edges.selectExpr(*(weight if name == "weight" else name for name in edges.columns))


def with_snapshot(table: Table, snapshot: int) -> Table:
    if is_arrow(table):
        return table.add_column(0, "snapshot", pa.repeat(snapshot, table.num_rows))
    return table.selectExpr(f"cast({snapshot} as long) as snapshot", "*")


def before_snapshot(table: Table, snapshot: int) -> Table:
    return table.filter(
        pc.less(table["snapshot"], snapshot) if is_arrow(table) else table["snapshot"] < snapshot
    )


def last_snapshot(table: Table) -> Table:
    if "snapshot" not in table.schema.names:
        return table
    if is_arrow(table):
        return table.filter(pc.equal(table["snapshot"], pc.max(table["snapshot"]))).drop_columns("snapshot")
    return table.where(table["snapshot"] == greatest(table, "snapshot")).drop("snapshot")
