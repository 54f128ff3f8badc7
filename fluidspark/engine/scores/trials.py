"""The table `search`. Trials travel as columns, and each block sorts those of a range of components."""

import numpy as np
import pyarrow as pa

from fluidspark.algorithms.base import Trials
from fluidspark.core.arrays import split_by
from fluidspark.core.arrow import from_numpy, from_rows, from_strings, to_numpy
from fluidspark.engine import ids as id_arrays
from fluidspark.engine.messages import TablePart, Task, Topic
from fluidspark.engine.scores.sending import Schemas, send_table

TRIALS = Topic[TablePart]("trials")


_SEARCH = pa.schema(
    {
        "component": pa.int64(),  # null where the value was tried on the whole graph
        "parameter": pa.string(),
        "value": pa.float64(),
        "communities": pa.int64(),
        "modularity": pa.float64(),
        "description_length": pa.float64(),
        "chosen": pa.bool_(),
    }
)


def send_trials(task: Task, trials: list[tuple] | Trials, parameter: str, components: int) -> None:
    """Send each trial to the block of its component."""
    table = _from_columns(trials, parameter) if isinstance(trials, Trials) else from_rows(trials, _SEARCH)
    if len(table):
        for block, pick in split_by(_components(table) * task.blocks // components, task.blocks):
            TRIALS.send(task, block, {"rows": (table if isinstance(pick, slice) else _take(table, pick))})


def search_table(task: Task, parts: list[TablePart] | None, trials: list[tuple], components: int) -> Schemas:
    """`trials` are the driver's, as (component or None, *Trial)."""
    mine = [row for row in trials if (row[0] or 0) * task.blocks // components == task.index]
    table = pa.concat_tables([from_rows(mine, _SEARCH), *(part["rows"] for part in parts or [])])
    numbers = _components(table)
    numbers[: len(mine)] -= np.array([row[0] is None for row in mine], bool)
    values = to_numpy(table["value"])
    steps = np.diff(numbers)
    if ((steps < 0) | ((steps == 0) & (np.diff(values) < 0))).any():
        table = _take(table, np.lexsort((values, numbers)))
    return send_table(task, "search", table)


def _components(table: pa.Table) -> np.ndarray:
    return np.array(to_numpy(table["component"]))


def _take(table: pa.Table, rows: np.ndarray) -> pa.Table:
    return table.take(from_numpy(rows))


def _from_columns(trials: Trials, parameter: str) -> pa.Table:
    count = len(trials.component)
    lengths = np.full(count, np.nan) if trials.description_length is None else trials.description_length
    columns = [
        from_numpy(np.asarray(trials.component, np.int64)),
        id_arrays.take(from_strings([parameter]), np.zeros(count, np.int64)),
        from_numpy(np.asarray(trials.value, np.float64)),
        from_numpy(np.asarray(trials.communities, np.int64)),
        from_numpy(np.asarray(trials.modularity, np.float64)),
        from_numpy(np.asarray(lengths, np.float64), ~np.isnan(lengths)),
        from_numpy(np.asarray(trials.chosen, bool)),
    ]
    return pa.Table.from_arrays(columns, schema=_SEARCH)
