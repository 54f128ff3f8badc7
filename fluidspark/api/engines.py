"""Which engine runs a command."""

from typing import TYPE_CHECKING, Any

from fluidspark.machine import under_spark_submit
from fluidspark.options.running import RunOptions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def choose_session(sources: list[Any], options: RunOptions) -> "SparkSession | None":
    """The session to run on, or None for the local engine."""
    for source in sources:
        frame = source.edges if type(source).__name__.startswith("GraphFrame") else source
        if type(frame).__module__.startswith("pyspark"):
            return frame.sparkSession
    asked = options.master or options.remote or options.conf or under_spark_submit()
    if options.engine == "spark" or (options.engine == "auto" and asked):
        from fluidspark.spark.session import get_session

        return get_session(options)
    return None
