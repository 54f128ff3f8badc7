"""Edges with ticks, in memory; and the tally by which a window is recognised in a later run."""

from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.backends.ticks import to_ticks
from fluidspark.core.arrow import narrowed, with_column
from fluidspark.engine import ids
from fluidspark.engine.messages import concatenated
from fluidspark.options.tracking import WindowOptions

_ODD = np.uint64(0x9E3779B97F4A7C15)


def with_ticks(rows: Any, options: WindowOptions) -> Any:
    """An Arrow table or batch with ticks in its time column."""
    ticks, names = pa.array(to_ticks(rows["time"], options)), rows.schema.names
    return type(rows).from_arrays([ticks if name == "time" else rows[name] for name in names], names)


def tally(rows: Any, borders: np.ndarray) -> np.ndarray:
    """The count and the summed hashes of the rows before the first border, between each two, and after.

    Sums wrap at 64 bits, so those of batches add up to the same in any order.
    """
    hashes = np.zeros(len(rows), np.uint64)
    for name in rows.schema.names:
        if name != "time":
            hashes = (hashes + _hashes(rows[name])) * _ODD
            hashes ^= hashes >> np.uint64(29)
    if len(borders):
        places = np.searchsorted(borders, rows["time"].to_numpy(), "right")
    else:
        places = np.zeros(len(rows), np.int64)
    totals = np.zeros((2, len(borders) + 1), np.uint64)
    totals[0] = np.bincount(places, minlength=len(borders) + 1)
    np.add.at(totals[1], places, hashes)
    return totals


def _hashes(column: Any) -> np.ndarray:
    """Stored histories hold sums of these, so they must never change."""
    if isinstance(column, pa.ChunkedArray):
        return concatenated(map(_hashes, column.chunks), np.uint64)
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64()).view(pa.int64())
    return ids.hashes(column).view(np.uint64)


class Timeline:
    """Edges in order of time, so that a window is a slice. An engine with other tables overrides all of it."""

    def __init__(self, edges: pa.Table, options: WindowOptions) -> None:
        self._text = [
            field.name for field in edges.schema if field.name != "time" and field.type == pa.string()
        ]
        for name in self._text:  # sorting joins the chunks, and one of plain text holds at most 2 GiB
            edges = with_column(edges, name, ids.widened(edges[name]))
        self._table = with_ticks(edges, options).sort_by("time")
        self._ticks = self._table["time"].to_numpy()

    def extent(self) -> tuple[Any, Any] | None:
        return (self._ticks[0].item(), self._ticks[-1].item()) if len(self._ticks) else None

    def tally(self, borders: np.ndarray) -> np.ndarray:
        return tally(self._table, borders)

    def between(self, start: Any, end: Any) -> pa.Table:
        first, last = np.searchsorted(self._ticks, [start, end])
        rows = self._table.slice(first, last - first).drop_columns("time")
        for name in self._text:
            rows = with_column(rows, name, narrowed(rows[name], pa.string()))
        return rows

    def close(self) -> None:
        """Free the edges."""
