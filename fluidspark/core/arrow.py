"""Between Arrow and NumPy or lists, by way of buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas, which takes longer than a small run.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_DTYPES = {
    pa.from_numpy_dtype(dtype): dtype
    for dtype in (
        np.dtype(f"{kind}{size}") for kind in "iuf" for size in (1, 2, 4, 8) if (kind, size) != ("f", 1)
    )
}


def is_string_view(kind: pa.DataType) -> bool:
    """Old pyarrow has no such type."""
    return str(kind) == "string_view"


def to_numpy(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """A read-only view of a numeric column, or a copy if it has several chunks. Nulls give any value."""
    dtype = _DTYPES[column.type]
    if isinstance(column, pa.ChunkedArray):
        parts = [to_numpy(chunk) for chunk in column.chunks]
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])
    if not len(column):
        return np.empty(0, dtype)
    values = np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)
    values.flags.writeable = False
    return values


def from_numpy(values: np.ndarray, present: np.ndarray | None = None) -> pa.Array:
    """Numbers or booleans as an Arrow array, sharing memory where it can. It is null where not `present`."""
    kind = pa.from_numpy_dtype(values.dtype.newbyteorder("="))
    if values.dtype == bool:
        data = np.packbits(values, bitorder="little")
    else:
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    mask = None if present is None else from_numpy(present).buffers()[1]
    return pa.Array.from_buffers(kind, len(values), [mask, pa.py_buffer(data)])


def from_strings(values: Sequence[str | None]) -> pa.Array:
    encoded = [value.encode() if value else b"" for value in values]
    offsets = np.cumsum([0, *map(len, encoded)])
    present = np.packbits(np.array([value is not None for value in values], bool), bitorder="little")
    buffers = [pa.py_buffer(part) for part in (present, offsets.astype(np.int64), b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers).cast(pa.string())


def buffer_reader(data: bytes) -> pa.BufferReader:
    """Over a copy: an Arrow thread that lets go of Python's bytes while Python exits aborts the process."""
    buffer = pa.allocate_buffer(len(data))
    memoryview(buffer).cast("B")[:] = data
    return pa.BufferReader(buffer)


def string_buffers(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of text. Both are read-only, so that each kernel is compiled once."""
    (_, offsets, data), kind = (
        strings.buffers(),
        np.dtype("i4" if strings.type == pa.string() else "i8"),
    )
    views = (
        np.frombuffer(offsets, kind, len(strings) + 1, strings.offset * kind.itemsize),
        np.frombuffer(data or b"", "u1"),
    )
    for view in views:
        view.flags.writeable = False
    return views


def positions(ids: pa.Array | pa.ChunkedArray, among: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Where each id stands in `among`, or -1. Ids of two types meet as numbers if they can, else as text."""
    if ids.type != among.type:
        kinds = ids.type, among.type
        try:
            if not all(pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in kinds):
                raise pa.ArrowInvalid("not numbers")
            common = pa.int64() if all(map(pa.types.is_integer, kinds)) else pa.float64()
            ids, among = ids.cast(common), among.cast(common)
        except pa.ArrowInvalid:
            ids, among = ids.cast(pa.large_string()), among.cast(pa.large_string())
    places = pc.index_in(ids, value_set=among)
    return np.where(to_numpy(places.is_valid().cast(pa.int8())), to_numpy(places), -1)


def with_column(table: pa.Table, name: str, values: pa.Array | pa.ChunkedArray) -> pa.Table:
    """In place of the one of that name."""
    return table.set_column(table.column_names.index(name), name, values)


def narrowed(ids: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """A cast that goes in slices, as a chunk of plain Arrow text holds at most 2 GiB."""
    slices = []
    for chunk in getattr(ids, "chunks", [ids]):
        step = max(1, len(chunk) * 2**28 // max(chunk.nbytes, 2**28))
        slices += [pa.concat_arrays([chunk[start : start + step]]) for start in range(0, len(chunk), step)]
    return pa.chunked_array([part.cast(kind) for part in slices], kind)


def from_rows(rows: Sequence[Sequence[Any]], schema: pa.Schema) -> pa.Table:
    """None is null. A timestamp is given as a count of its unit."""
    columns = [_column([row[place] for row in rows], field.type) for place, field in enumerate(schema)]
    return pa.Table.from_arrays(columns, schema=schema)


def _column(values: list[Any], kind: pa.DataType) -> pa.Array:
    if pa.types.is_string(kind):
        return from_strings(values)
    dtype = bool if pa.types.is_boolean(kind) else np.float64 if pa.types.is_floating(kind) else np.int64
    present = np.array([value is not None for value in values], bool)
    return from_numpy(np.array([0 if value is None else value for value in values], dtype), present).view(
        kind
    )
