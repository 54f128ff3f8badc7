"""Ids that are bytes, such as UUIDs. A run holds them as hexadecimal text, which sorts as they do."""

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import string_buffers

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_DASHES = (8, 12, 16, 20)


def is_binary(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    return pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)


def as_hexadecimal(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Sixteen bytes are written as a UUID is, so that they meet the same ids in a text file."""
    return pa.chunked_array(
        [_hexadecimal(getattr(chunk, "storage", chunk)) for chunk in column.chunks], pa.string()
    )


def _hexadecimal(values: pa.Array) -> pa.Array:
    values = pa.concat_arrays([values.cast(pa.large_binary())])
    offsets, data = string_buffers(values)
    digits = _DIGITS[np.stack([data[: offsets[-1]] >> 4, data[: offsets[-1]] & 15], axis=1).ravel()]
    is_uuid = np.diff(offsets) == 16
    digits = np.insert(digits, (2 * offsets[:-1][is_uuid, None] + _DASHES).ravel(), ord("-"))
    offsets = 2 * offsets + 4 * np.append(0, np.cumsum(is_uuid))
    buffers = [values.buffers()[0], pa.py_buffer(offsets), pa.py_buffer(digits)]
    return pa.Array.from_buffers(pa.large_string(), len(values), buffers).cast(pa.string())


def from_hexadecimal(column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    storage = getattr(kind, "storage_type", kind)
    chunks = [_bytes(chunk).cast(storage) for chunk in column.chunks]
    return pa.chunked_array([chunk if kind == storage else kind.wrap_array(chunk) for chunk in chunks], kind)


def _bytes(texts: pa.Array) -> pa.Array:
    offsets, data = string_buffers(pa.concat_arrays([texts]))
    digits = np.searchsorted(_DIGITS, data[: offsets[-1]][data[: offsets[-1]] != ord("-")]).astype(np.uint8)
    lengths = np.diff(offsets)
    is_uuid = lengths == 36
    is_uuid[is_uuid] = data[offsets[:-1][is_uuid] + 8] == ord("-")
    ends = np.append(0, np.cumsum((lengths - 4 * is_uuid) // 2)).astype(np.int64)
    values = digits[::2] << 4 | digits[1::2]
    return pa.Array.from_buffers(
        pa.large_binary(), len(texts), [None, pa.py_buffer(ends), pa.py_buffer(values)]
    )
