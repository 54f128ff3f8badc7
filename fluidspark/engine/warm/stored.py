"""The tables of an earlier result, as columns for the vertices of today's graph."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from fluidspark.engine import ids
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.blocks.building import route_attributes
from fluidspark.engine.blocks.loading import ATTRIBUTES, Attributes
from fluidspark.engine.exchange import Loaded, Step
from fluidspark.engine.messages import Arrays, Ids, Task, Topic

STORED = "stored-"  # before the name of such a table among those that a run loads
StoredColumns = dict[str, Arrays[str]]  # by table; -1 for a vertex that it lacks

_COLUMNS = Topic[Arrays[str]]("columns")


def attach_stored(blocks: Blocks, loaded: Mapping[str, Step[Loaded]], levels: int) -> StoredColumns:
    """Kept. A table with a `level` has a row for each vertex, and a column for each of so many levels."""
    run = blocks.exchange.run
    tables = {name.removeprefix(STORED): step for name, step in loaded.items() if name.startswith(STORED)}
    sent = {
        name: run(route_attributes, step.received(ATTRIBUTES), blocks.splitters)
        for name, step in tables.items()
    }
    return {
        name: run(
            _place, sent[name].received(ATTRIBUTES), blocks.ids, step.reports[0]["columns"], levels
        ).kept(_COLUMNS)
        for name, step in tables.items()
    }


def _place(task: Task, parts: list[Attributes], own: Ids, kinds: dict[str, str], levels: int) -> None:
    shape = (len(own["ids"]), levels) if "level" in kinds else (len(own["ids"]),)
    columns = {name: np.full(shape, -1, kind) for name, kind in kinds.items() if name != "level"}
    rows = ids.find_among(pa.chunked_array([part["id"] for part in parts], own["ids"].type), own["ids"])
    for part, cells in zip(
        parts, np.split(rows, np.cumsum([len(part["id"]) for part in parts])), strict=False
    ):
        found = slice(None) if cells.min(initial=0) >= 0 else np.flatnonzero(cells >= 0)
        if "level" in kinds:
            cells = cells * levels + part["columns"]["level"]
        for name, column in columns.items():
            column.reshape(-1)[cells[found]] = part["columns"][name][found]
    _COLUMNS.keep(task, columns)
