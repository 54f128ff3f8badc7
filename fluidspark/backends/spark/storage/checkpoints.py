"""Tables that outlive the scratch they were read from."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from fluidspark.backends.spark.errors import translated

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def hold(frame: "DataFrame") -> tuple["DataFrame", Callable[[], None]]:
    """The rows in the executors' storage, and a function that frees them.

    Unlike a cache, a local checkpoint is freed by Spark once no DataFrame refers to it.
    """
    with translated():
        held = frame.localCheckpoint()

    def release() -> None:
        with suppress(Exception):  # Connect has no such call, and frees it when the client drops it
            held._jdf.logicalPlan().rdd().unpersist(True)

    return held, release
