"""What can be done alike to an Arrow table and a Spark DataFrame. A run under Spark has both kinds."""

from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_numpy, from_strings, positions, to_numpy, with_column
from fluidspark.readers.ids import IdType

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


def id_type_of(table: Table, column: str) -> IdType | None:
    return IdType.of(first_rows(table.select([column]), 0)[column].type)


def cast(table: Table, columns: tuple[str, ...], integers: bool) -> Table:
    """With these columns as int64, or as text."""
    for name in columns:
        if is_arrow(table):
            table = with_column(table, name, table[name].cast("int64" if integers else "string"))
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


def equal(table: Table, column: str, value: object) -> Table:
    if not is_arrow(table):
        return table.filter(table[column] == value)
    values = _plain(table[column])
    return table.filter(pc.equal(values, pa.scalar(value, values.type)))


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Arrow cannot compare, join or sort a UUID but as its bytes."""
    return values.cast(getattr(values.type, "storage_type", values.type))


def inner_join(table: Table, other: Table, keys: list[str]) -> Table:
    """`other` has each key once at most. The rows come in any order."""
    if not is_arrow(table):
        return table.join(other, keys)
    sides = [
        pa.table([*(_plain(side[key]) for key in keys), np.arange(len(side))], [*keys, name])
        for side, name in ((table, "_row"), (other, "_other"))
    ]
    pairs = sides[0].join(sides[1], keys, join_type="inner")
    table, other = table.take(pairs["_row"]), other.drop_columns(keys).take(pairs["_other"])
    return pa.table([*table.columns, *other.columns], table.column_names + other.column_names)


def extremes(table: Table, keys: list[str], columns: list[str]) -> Table:
    """For each key, `least_` and `greatest_` of the columns."""
    words = {"min": "least", "max": "greatest"}
    wanted = [(column, function) for column in columns for function in words]
    if is_arrow(table):
        groups = (
            pa.table({name: _plain(table[name]) for name in keys + columns}).group_by(keys).aggregate(wanted)
        )
        found = groups.select([*keys, *(f"{column}_{function}" for column, function in wanted)])
    else:
        # A column of its own for each function, as `agg` takes a dict.
        copies = table.selectExpr(*keys, *(f"{column} AS {column}_{function}" for column, function in wanted))
        groups = copies.groupBy(*keys).agg({f"{column}_{function}": function for column, function in wanted})
        found = groups.select([*keys, *(f"{function}({column}_{function})" for column, function in wanted)])
    return renamed(found, *keys, *(f"{words[function]}_{column}" for column, function in wanted))


def rising(table: Table, column: str) -> Table:
    """Spark's rows have no order to rely on, and stay as they are."""
    return table.take(pc.sort_indices(_plain(table[column]))) if is_arrow(table) else table


def first_rows(table: Table, count: int) -> pa.Table:
    return table.slice(0, count) if is_arrow(table) else as_arrow(table.limit(count))


def falling(table: Table, column: str, then_rising: tuple[str, ...] = ()) -> Table:
    if is_arrow(table):
        return table.sort_by([(column, "descending"), *((name, "ascending") for name in then_rising)])
    return table.orderBy(table[column].desc(), *then_rising)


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


def with_lone_ends_as_loops(edges: Table) -> Table:
    """A row that lacks one end names the other twice, which keeps it as a vertex. One that lacks both is left out."""
    if not is_arrow(edges):
        ends = {"src": "coalesce(src, dst) AS src", "dst": "coalesce(dst, src) AS dst"}
        return edges.selectExpr(*(ends.get(name, name) for name in edges.columns)).where("src IS NOT NULL")
    for end, other in (("src", "dst"), ("dst", "src")):
        edges = with_column(edges, end, pc.coalesce(edges[end], edges[other]))
    return edges.filter(edges["src"].is_valid())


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
    last = equal(table, "snapshot", greatest(table, "snapshot"))
    return last.drop_columns("snapshot") if is_arrow(table) else last.drop("snapshot")
