"""`--dry-run`: the graph's size, its route, and the memory to ask for. The figures are from docs/sizing.md."""

import math
from typing import Any

from fluidspark.runs.detection import detect_source, start_engine
from fluidspark.engine.pregel.multifluid.route import task_budget
from fluidspark.readers.sizes import BYTES_PER_EDGE, BYTES_PER_WEIGHT
from fluidspark.options import Options
from fluidspark.core.progress import Progress

_IDLE_BYTES = 400 * 2**20
_BLOCK_BYTES_PER_ROW = 130
_SCRATCH_BYTES_PER_ROW = 60
_KEPT = "engine route vertices edges components largest_component_size largest_component_edges blocks"
_KEPT += " self_loops duplicate_edges skipped_rows"


def plan(source: Any, options: Options, progress: Progress) -> dict[str, Any]:
    """Reads the input and finds its components; writes nothing that lasts."""
    session = start_engine(source, options, progress)
    facts = detect_source(source, options, session, progress, dry=True).summary
    rows = facts["edges"] + facts["self_loops"] + facts["duplicate_edges"]
    weighted, whole, blocked = options.weight is not None, rows, 0
    if facts["blocks"] > 1 and session is not None:
        whole = (
            0 if facts["route"] == "pregel" else min(facts["largest_component_edges"], options.max_task_edges)
        )
        blocked = rows // facts["blocks"]
    task_bytes = whole * (BYTES_PER_EDGE + weighted * BYTES_PER_WEIGHT)
    memory = _IDLE_BYTES + max(task_bytes, blocked * _BLOCK_BYTES_PER_ROW * (1 + weighted))
    contracted = 0
    if options.algorithm == "multifluid" and facts["route"] != "task":
        contracted = BYTES_PER_EDGE * min(rows, task_budget(options))
    if session is None:
        memory += contracted
    conf = {
        "spark.executor.cores": "4",
        "spark.executor.memory": "2g",
        "spark.executor.memoryOverhead": f"{math.ceil((4 * memory + contracted) / 2**30) + 1}g",
    }
    sizes = {"memory_bytes": memory, "peak_scratch_bytes": _SCRATCH_BYTES_PER_ROW * rows if session else 0}
    return {name: facts[name] for name in _KEPT.split()} | sizes | {"conf": conf if session else {}}
