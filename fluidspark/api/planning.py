"""`--dry-run`: the graph's size, its route, and the memory to ask for. The figures are from docs/sizing.md."""

import math
from typing import Any

from fluidspark.api.detection import detect_source, start_engine
from fluidspark.options import Options
from fluidspark.progress import Progress

_IDLE_BYTES = 400 * 2**20
_TASK_BYTES_PER_ROW = 60
_BLOCK_BYTES_PER_ROW = 130
_SCRATCH_BYTES_PER_ROW = 50
_KEPT = "engine route vertices edges components largest_component largest_component_edges blocks"
_KEPT += " self_loops duplicate_edges skipped_rows"


def plan(source: Any, options: Options, progress: Progress) -> dict[str, Any]:
    """Reads the input and finds its components; writes nothing that lasts."""
    session = start_engine(source, options, progress)
    facts = detect_source(source, options, session, progress, dry=True).summary
    rows = facts["edges"] + facts["self_loops"] + facts["duplicate_edges"]
    if facts["blocks"] == 1 or session is None:
        need = _TASK_BYTES_PER_ROW * rows
    else:
        whole = (
            min(facts["largest_component_edges"], options.max_task_edges) if facts["route"] != "pregel" else 0
        )
        need = max(_BLOCK_BYTES_PER_ROW * rows // facts["blocks"], _TASK_BYTES_PER_ROW * whole)
    memory = _IDLE_BYTES + need * (2 if options.weight is not None else 1)
    conf = {
        "spark.executor.cores": "4",
        "spark.executor.memory": "2g",
        "spark.executor.memoryOverhead": f"{math.ceil(4 * memory / 2**30) + 1}g",
    }
    sizes = {"memory_bytes": memory, "scratch_bytes": _SCRATCH_BYTES_PER_ROW * rows if session else 0}
    return {name: facts[name] for name in _KEPT.split()} | sizes | {"conf": conf if session else {}}
