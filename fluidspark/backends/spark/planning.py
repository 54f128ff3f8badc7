"""The memory and scratch to ask a cluster for. The figures are from docs/sizing.md."""

import math
from typing import Any

from fluidspark.backends.local.planning import gathered_bytes, input_rows, task_bytes
from fluidspark.options import IDLE_BYTES, Options

_BLOCK_BYTES_PER_ROW = 130
_SCRATCH_BYTES_PER_ROW = 60


def plan(facts: dict[str, Any], options: Options) -> dict[str, Any]:
    rows = whole = input_rows(facts)
    block = 0
    if facts["blocks"] > 1:
        whole = (
            0 if facts["route"] == "pregel" else min(facts["largest_component_edges"], options.max_task_edges)
        )
        block = rows // facts["blocks"] * _BLOCK_BYTES_PER_ROW * (1 + options.weighted)
    memory = IDLE_BYTES + max(task_bytes(whole, options), block)
    conf = {
        "spark.executor.cores": "4",
        "spark.executor.memory": "2g",
        "spark.executor.memoryOverhead": f"{math.ceil((4 * memory + gathered_bytes(facts, options)) / 2**30) + 1}g",
    }
    return {"memory_bytes": memory, "peak_scratch_bytes": _SCRATCH_BYTES_PER_ROW * rows, "conf": conf}
