"""A small Arrow table from rows of Python values, without the import of pandas that `pa.array` makes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, from_strings


def from_rows(rows: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.Table:
    """None is null. A timestamp is given as a count of its unit."""
    columns = [_column([row[place] for row in rows], field.type) for place, field in enumerate(schema)]
    return pa.Table.from_arrays(columns, schema=schema)


def _column(values: list[Any], kind: pa.DataType) -> pa.Array:
    if pa.types.is_string(kind):
        return from_strings(values)
    dtype = bool if pa.types.is_boolean(kind) else np.float64 if pa.types.is_floating(kind) else np.int64
    data = from_numpy(np.array([0 if value is None else value for value in values], dtype))
    present = from_numpy(np.array([value is not None for value in values], bool))
    return pa.Array.from_buffers(kind, len(values), [present.buffers()[1], data.buffers()[1]])
