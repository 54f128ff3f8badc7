"""--output-table: the partition as a table of Spark's catalog."""

from typing import TYPE_CHECKING

from fluidspark.backends.tables import Table, on_engine
from fluidspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def check_output_table(name: str, session: "SparkSession | None") -> None:
    """The early refusal for `publish_table`."""
    from fluidspark.backends.spark.errors import translated
    from fluidspark.backends.spark.writing import check_table

    with translated():
        check_table(name, _needed(session))


def publish_table(table: Table, name: str, session: "SparkSession | None") -> None:
    """Make `table` the rows of the catalog table [FORMAT:]NAME."""
    from fluidspark.backends.spark.errors import translated
    from fluidspark.backends.spark.writing import write_catalog_table

    spark = _needed(session)
    with translated():
        write_catalog_table(on_engine(table, spark), name, spark)


def _needed(session: "SparkSession | None") -> "SparkSession":
    if session is None:
        raise InputError("--output-table needs Spark's catalog: use --engine spark")
    return session
