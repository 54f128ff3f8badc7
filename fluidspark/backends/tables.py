"""What can be done alike to an Arrow table and a Spark DataFrame. A run under Spark has both kinds."""

from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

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
