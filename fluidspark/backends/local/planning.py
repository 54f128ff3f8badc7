"""The memory that a run in this process needs. The figures are from docs/sizing.md."""

import os
import re
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from fluidspark.core.machine import memory_bytes
from fluidspark.errors import InputError, OutOfMemory
from fluidspark.options import IDLE_BYTES, Options
from fluidspark.options.running import RunOptions
from fluidspark.readers.files import local_path, matches
from fluidspark.readers.listing import list_files
from fluidspark.readers.sizes import BYTES_PER_EDGE, BYTES_PER_WEIGHT, Size, size_in_memory, size_of_files
from fluidspark.readers.sources import paths_in

USABLE_MEMORY = 0.8

# A thread's stack or a library needs memory too, and the failure is then no MemoryError.
_NO_MEMORY = re.compile(
    "can't start new thread|Failed to launch worker thread|failed to map segment|Cannot allocate memory|bad_alloc"
)


def plan(facts: dict[str, Any], options: Options) -> dict[str, Any]:
    memory = IDLE_BYTES + task_bytes(input_rows(facts), options) + gathered_bytes(facts, options)
    return {"memory_bytes": memory, "peak_scratch_bytes": 0, "conf": {}}


def input_rows(facts: dict[str, Any]) -> int:
    return sum(
        facts[name] for name in ("edges", "self_loops", "duplicate_edges", "weightless_rows", "hub_rows")
    )


def task_bytes(rows: int, options: Options) -> int:
    return rows * (BYTES_PER_EDGE + options.weighted * BYTES_PER_WEIGHT)


def gathered_bytes(facts: dict[str, Any], options: Options) -> int:
    """What one task of multifluid's Pregel route may gather."""
    gathers = options.algorithm == "multifluid" and facts["route"] != "task"
    return gathers * BYTES_PER_EDGE * min(input_rows(facts), options.task_budget)


def fits_in_memory(sources: Sequence[object], options: RunOptions) -> bool:
    """False where Spark should take over. Refuses what neither engine can hold."""
    stored, total = _sizes(sources, options)
    needed = total.bytes
    if needed <= USABLE_MEMORY * memory_bytes():
        return True
    if options.engine == "auto" and stored.bytes * 2 > total.bytes:
        return False
    fix = "use --engine spark" if stored.bytes * 2 > total.bytes else "save it as Parquet, and give the path"
    raise InputError(
        f"about {total.edges:,.0f} edges need {needed / USABLE_MEMORY / 1e9:.3g} GB of memory "
        f"on the local engine, and there are {memory_bytes() / 1e9:.3g} GB: {fix}"
    )


@contextmanager
def explaining_memory(source: object, options: RunOptions) -> Iterator[None]:
    """Within this, running out of memory says how much the graph needs."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, MemoryError) or _NO_MEMORY.search(str(error))) or isinstance(
            error, OutOfMemory
        ):
            raise
        traceback.clear_frames(error.__traceback__)  # they hold the graph
        need = "the graph needs more"
        with suppress(Exception):
            total = _sizes(paths_in(source) or [source], options)[1]
            if total.edges:
                need = f"about {total.edges:,.0f} edges need {(IDLE_BYTES + total.bytes) / USABLE_MEMORY / 1e9:.2g} GB"
        raise OutOfMemory(
            f"out of memory: {need} in one process\n"
            "free that much, or spread the work with Spark: --engine spark --task-memory 1g"
        ) from error


def _sizes(sources: Sequence[object], options: RunOptions) -> tuple[Size, Size]:
    """Of the files, and of all the sources with their weights."""
    # A pipe can be read only once.
    local = [local_path(source) or "" for source in sources if isinstance(source, str)]
    names = [name for path in local for name in matches(path) if os.path.isfile(name) or os.path.isdir(name)]
    stored = size_of_files([file for name in names for file in list_files(_data_of(name))])
    held = [size_in_memory(source) for source in sources if not isinstance(source, str)]
    total = Size(*map(sum, zip(stored, *held, strict=True)))
    return stored, total._replace(
        bytes=total.bytes + total.edges * BYTES_PER_WEIGHT * getattr(options, "weighted", False)
    )


def _data_of(path: str) -> str:
    """The data that a path stands for. Of an earlier result, only the partition is read."""
    partitions = os.path.join(path, "partitions")
    return partitions if os.path.isdir(partitions) else path
