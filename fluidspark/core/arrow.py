"""Between Arrow and NumPy or lists, by way of buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas, which takes longer than a small run.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

_DTYPES = {
    pa.from_numpy_dtype(dtype): dtype
    for dtype in (
        np.dtype(f"{kind}{size}") for kind in "iuf" for size in (1, 2, 4, 8) if (kind, size) != ("f", 1)
    )
}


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


def from_numpy(values: np.ndarray) -> pa.Array:
    """Numbers or booleans as an Arrow array, sharing memory where it can."""
    kind = pa.from_numpy_dtype(values.dtype.newbyteorder("="))
    if values.dtype == bool:
        data = np.packbits(values, bitorder="little")
    else:
        data = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(data)])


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
    """The offsets and the bytes of an array of type string."""
    _, offsets, data = strings.buffers()
    return (
        np.frombuffer(offsets, np.int32, len(strings) + 1, strings.offset * 4),
        np.frombuffer(data or b"", np.uint8),
    )
