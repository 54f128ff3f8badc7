"""Keeps the JVM's start-up chatter, which no log setting reaches, off standard error."""

import os
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fluidspark.secrets import redact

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
