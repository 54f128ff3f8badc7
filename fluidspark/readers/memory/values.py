"""Python values as Arrow columns."""

import math
import numbers
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, from_strings
from fluidspark.errors import InputError
from fluidspark.readers.columns import Columns, made_up_names
from fluidspark.readers.typed import Column, Frame
from fluidspark.readers.values import EXACT_FLOATS


def comes_from(source: Any, package: str) -> bool:
    """Tells without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)


def frame_of_columns(columns: Sequence[Any], source: str, names: Sequence[str] | None = None) -> Frame:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns of {source} differ in length")
    offered = Columns(names or made_up_names(len(columns)), source, names is not None)
    return Frame(offered, lambda place: as_column(columns[place]))


def as_column(values: Any) -> Column:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufb" and values.dtype.itemsize <= 8:
        return from_numpy(values)
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        if not isinstance(next(iter(values), None), tuple | frozenset):
            return pa.array(values, from_pandas=True)
    try:
        return from_strings([as_text(value) for value in values])
    except UnicodeError:
        raise InputError("an id holds half of a surrogate pair") from None


def as_text(value: Any) -> str | None:
    """For a column of mixed types, in which 7, 7.0 and "7" are one id."""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        return str(int(value)) if value.is_integer() and abs(float(value)) < EXACT_FLOATS else str(value)
    if isinstance(value, frozenset):  # whose own order differs from process to process
        return f"{{{', '.join(sorted(map(repr, value)))}}}"
    if isinstance(value, tuple):
        value = tuple(item.item() if isinstance(item, np.generic) else item for item in value)
    return None if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def as_ids(nodes: list[Any]) -> Column:
    """Any object may be a node, even a fraction."""
    if all(
        isinstance(node, numbers.Real) and not isinstance(node, bool) and not float(node % 1) > 0
        for node in nodes
    ):
        return as_column(nodes)
    return as_column([as_text(node) for node in nodes])
