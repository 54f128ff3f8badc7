"""What a method is given for each vertex beside its edges: earlier labels and columns, masses, and --start."""

import numpy as np
import pyarrow as pa

from fluidspark.algorithms import find_algorithm
from fluidspark.core.arrow import from_numpy, from_strings, positions, to_numpy
from fluidspark.core.progress import Progress
from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.building import attach, attach_labels
from fluidspark.engine.blocks.loading import rows_of
from fluidspark.engine.exchange import Loaded, Step
from fluidspark.engine.messages import (
    GIVEN_LABELS,
    Ids,
    StartMark,
    Task,
    Topic,
    VertexInputs,
)
from fluidspark.errors import InputError
from fluidspark.options import Options

_START = Topic[StartMark]("start")


def attach_initial(
    blocks: Blocks, loaded: dict[str, Step[Loaded]], inputs: VertexInputs, progress: Progress
) -> int:
    """Add the labels of --init to the inputs, and count the vertices that have one."""
    if "initial" not in loaded or not rows_of(loaded["initial"]):
        return 0
    inputs["initial"], labelled = attach_labels(blocks, loaded["initial"], "--init")
    progress.note(describe_start(labelled, blocks.vertices))
    return labelled


def vertex_inputs(blocks: Blocks, loaded: dict[str, Step[Loaded]], options: Options) -> VertexInputs:
    inputs = VertexInputs()
    if "earlier" in loaded and rows_of(loaded["earlier"]):
        inputs["earlier"] = attach(blocks, loaded["earlier"], "--init")[0]
    if find_algorithm(options.algorithm).writes_ids:
        step = blocks.exchange.run(_ids_as_labels, ids=blocks.ids, starts=blocks.starts)
        inputs["initial"] = step.kept(GIVEN_LABELS)
    if blocks.masses is not None and "signed" in find_algorithm(options.algorithm).options:
        inputs["masses"] = blocks.masses
    if options.start is not None:
        start = (
            from_strings([options.start])
            if isinstance(options.start, str)
            else from_numpy(np.array([options.start]))
        )
        marking = blocks.exchange.run(_mark, own=blocks.ids, start=ids.widened(start))
        if not any(marking.reports):
            raise InputError(f"--start: the graph has no vertex {options.start!r}")
        inputs["start"] = marking.kept(_START)
    return inputs


def describe_start(labelled: int, vertices: int) -> str:
    return f"starting from the earlier labels of {labelled:,} of {vertices:,} vertices"


def _ids_as_labels(task: Task, ids: Ids, starts: np.ndarray) -> None:
    """Text cannot be a label, so its rank among the ids stands in."""
    ranks = np.arange(starts[task.index], starts[task.index + 1])
    GIVEN_LABELS.keep(
        task, {"label": (np.array(to_numpy(ids["ids"])) if pa.types.is_integer(ids["ids"].type) else ranks)}
    )


def _mark(task: Task, own: Ids, start: pa.Array) -> bool:
    marks = positions(own["ids"], start) >= 0
    _START.keep(task, {"start": marks})
    return bool(marks.any())
