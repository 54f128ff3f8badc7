"""Arrow tables that the blocks make and keep."""

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy
from fluidspark.engine.exchange import Step
from fluidspark.engine.messages import TablePart, Task, Topic

Sent = tuple[list[TablePart], pa.Schema]  # a table that the blocks hold
Schemas = dict[str, pa.Table]  # a report of tables with no rows
COLUMNS = Topic[TablePart]("columns")  # kept, for a later step to add to its table


def arrow_table(**columns: np.ndarray | pa.Array) -> pa.Table:
    arrays = [from_numpy(values) if isinstance(values, np.ndarray) else values for values in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))


def send_table(task: Task, name: str, table: pa.Table) -> Schemas:
    """Keep a share of a table. The report, a table of no rows, tells the driver its schema."""
    if table.num_rows:
        Topic[TablePart](name).send(task, task.index, {"rows": table})
    return {name: table.slice(0, 0)}


def sent_tables(*steps: Step[Schemas]) -> dict[str, Sent]:
    """By name, the result's tables that these steps made with `send_table`."""
    return {
        name: (step.received(Topic(name)), empty.schema)
        for step in steps
        for name, empty in step.reports[0].items()
        if isinstance(empty, pa.Table)
    }
