"""The memory that a run in this process needs. The figures are from docs/sizing.md."""

import os
from collections.abc import Sequence
from typing import Any

from fluidspark.core.machine import memory_bytes
from fluidspark.errors import InputError
from fluidspark.options import IDLE_BYTES, Options
from fluidspark.options.running import RunOptions
from fluidspark.readers.files import list_files, local_path, matches
from fluidspark.readers.sizes import BYTES_PER_EDGE, BYTES_PER_WEIGHT, Size, size_in_memory, size_of_files

USABLE_MEMORY = 0.8


def plan(facts: dict[str, Any], options: Options) -> dict[str, Any]:
    memory = IDLE_BYTES + task_bytes(input_rows(facts), options) + gathered_bytes(facts, options)
    return {"memory_bytes": memory, "peak_scratch_bytes": 0, "conf": {}}


def input_rows(facts: dict[str, Any]) -> int:
    return int(facts["edges"] + facts["self_loops"] + facts["duplicate_edges"] + facts["weightless_rows"])


def task_bytes(rows: int, options: Options) -> int:
    return rows * (BYTES_PER_EDGE + (options.weight is not None) * BYTES_PER_WEIGHT)


def gathered_bytes(facts: dict[str, Any], options: Options) -> int:
    """What one task of multifluid's Pregel route may gather."""
    gathers = options.algorithm == "multifluid" and facts["route"] != "task"
    return gathers * BYTES_PER_EDGE * min(input_rows(facts), options.task_budget)


def fits_in_memory(sources: Sequence[object], options: RunOptions) -> bool:
    """False where Spark should take over. Refuses what neither engine can hold."""
    # A pipe can be read only once.
    local = [local_path(source) or "" for source in sources if isinstance(source, str)]
    names = [name for path in local for name in matches(path) if os.path.isfile(name) or os.path.isdir(name)]
    stored = size_of_files([file for name in names for file in list_files(_data_of(name))])
    held = [size_in_memory(source) for source in sources if not isinstance(source, str)]
    total = Size(*map(sum, zip(stored, *held, strict=True)))
    needed = total.bytes + total.edges * BYTES_PER_WEIGHT * (getattr(options, "weight", None) is not None)
    if needed <= USABLE_MEMORY * memory_bytes():
        return True
    if options.engine == "auto" and stored.bytes * 2 > total.bytes:
        return False
    fix = "use --engine spark" if stored.bytes * 2 > total.bytes else "save it as Parquet, and give the path"
    raise InputError(
        f"about {total.edges:,.0f} edges need {needed / USABLE_MEMORY / 1e9:.3g} GB of memory "
        f"on the local engine, and there are {memory_bytes() / 1e9:.3g} GB: {fix}"
    )


def _data_of(path: str) -> str:
    """Of an earlier result, only the partition is read."""
    partitions = os.path.join(path, "partitions")
    return partitions if os.path.isdir(partitions) else path
