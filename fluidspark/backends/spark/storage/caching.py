"""Rows that are held in the executors' memory and on their disks, where the session allows it."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from weakref import WeakKeyDictionary

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from fluidspark.backends.spark.session import is_connect, setting

CACHE = "spark.fluidspark.cache"

_refusals: "WeakKeyDictionary[SparkSession, bool]" = WeakKeyDictionary()


def cut_lineage(frame: DataFrame, eager: bool = True) -> tuple[DataFrame, Callable[[], None]]:
    """The rows, and a function that frees them. Spark also frees them once no DataFrame refers to them."""
    held = frame.localCheckpoint(eager)

    def release() -> None:
        with suppress(Exception):  # Connect has no such call, and frees it when the client drops it
            held._jdf.logicalPlan().rdd().unpersist(eager)

    return held, release


def persisted(frame: DataFrame, level: StorageLevel) -> tuple[DataFrame, Callable[[], object]]:
    """Likewise, with the lineage kept. Where the session refuses, each use computes the rows again."""
    if refuses_to_cache(frame.sparkSession):
        return frame, lambda: None
    return frame.persist(level), partial(frame.unpersist, blocking=True)


def refuses_to_cache(session: SparkSession) -> bool:
    """Whether the session forbids caching, as Spark Connect 3.5 and serverless platforms do."""
    if setting(session, CACHE) == "false":
        return True
    if session not in _refusals:
        try:
            if is_connect(session):
                session.range(0, 1, 1, 1).persist().unpersist()
                cut_lineage(session.range(0, 1, 1, 1))
            _refusals[session] = False
        except Exception:
            _refusals[session] = True
    return _refusals[session]
