"""Keeps standard error for fluidspark's own words, and standard output for its summary, beside a JVM."""

import io
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fluidspark.core.secrets import redact

# What the JVM says as it starts, which no log setting reaches.
_CHATTER = re.compile(
    r"WARNING: (Using incubator|A terminally deprecated|sun\.misc\.Unsafe|Please consider reporting)"
    r"|Setting default log level|To adjust logging level"
    # Ivy's account of fetching jars; its errors still pass.
    r"|:: (loading settings|resolving dependencies|resolution report|retrieving)|Ivy Default Cache|The jars for"
    r"|\S+ added as a dependency|\t(confs:|found |:: (modules in use|evicted)|\S+ (from|by) |[-|]|\d+ artifacts|\[SUCC)"
    r"|\s*$"
)


@contextmanager
def filtered_child_errors() -> Iterator[None]:
    """A process started within this writes its errors through the filter, for as long as it lives."""
    if os.environ.get("FLUIDSPARK_SPARK_LOG"):
        yield
        return
    sys.stderr.flush()
    original, (reading, writing) = os.dup(2), os.pipe()
    threading.Thread(target=_pass_on, args=(reading, os.dup(2)), daemon=True).start()
    os.dup2(writing, 2)
    os.close(writing)
    try:
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)


def _pass_on(reading: int, target: int) -> None:
    with open(reading, errors="replace") as lines, open(target, "w", buffering=1) as shown:
        for line in lines:
            if not _CHATTER.match(line):
                shown.write(redact(line))


class SubmitErrors(io.TextIOBase):
    """spark-submit's standard error. It sends both of Python's own streams to its standard output."""

    def __init__(self) -> None:
        from pyspark import SparkContext

        SparkContext._ensure_initialized()
        self._stream = SparkContext._jvm.System.err  # type: ignore[union-attr]

    def write(self, text: str) -> int:
        data = text.encode(errors="replace")
        try:
            self._stream.write(data, 0, len(data))
        except Exception:  # the JVM is gone
            os.write(2, data)
        return len(text)
