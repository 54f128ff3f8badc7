"""Tables of either engine."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Table = Any  # an Arrow table on the local engine, a DataFrame on Spark


def is_arrow(table: Table) -> bool:
    return type(table).__module__.startswith("pyarrow")


def as_frame(table: Table, session: "SparkSession") -> Table:
    """Spark drops the rows after an empty chunk of an Arrow table, without a word."""
    batches = [batch for batch in table.to_batches() if batch.num_rows]
    return session.createDataFrame(table.from_batches(batches, table.schema) if batches else table)


def on_engine(table: Table, session: "SparkSession | None") -> Table:
    """The table as a DataFrame of this session, or with no session as an Arrow table."""
    if is_arrow(table):
        return table if session is None else as_frame(table, session)
    return table.toArrow() if session is None else table


def last_snapshot(table: Table) -> Table:
    if "snapshot" not in table.schema.names:
        return table
    if is_arrow(table):
        import pyarrow.compute as pc

        return table.filter(pc.equal(table["snapshot"], pc.max(table["snapshot"]))).drop_columns("snapshot")
    last = table.agg({"snapshot": "max"}).collect()[0][0]
    return table.where(table["snapshot"] == last).drop("snapshot")
