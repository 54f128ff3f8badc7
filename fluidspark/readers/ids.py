"""The caller's type of id, where a run holds another.

A run knows signed integers and text. Unsigned and decimal ids are integers if all fit in 64 signed bits, and else
their digits. Bytes are the text that they spell, or else hexadecimal text, which sorts as they do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import string_buffers, with_column

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_DASHES = (8, 12, 16, 20)
_INTEGER_TEXT = r"^(0|-?[1-9][0-9]*)$"
_HEXADECIMAL_TEXT = r"^(([0-9a-f]{2})*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})$"
_INT64_DIGITS = 19


class IdType(NamedTuple):
    arrow: pa.DataType
    hexadecimal: bool = False

    @classmethod
    def of(cls, kind: pa.DataType, hexadecimal: bool = False) -> "IdType | None":
        """None for the types that a run holds as they are, and for floats, whose whole numbers become integers."""
        if is_binary(kind):
            return cls(kind, hexadecimal)
        return cls(kind) if pa.types.is_unsigned_integer(kind) or pa.types.is_decimal(kind) else None

    @classmethod
    def merged(cls, types: "Sequence[IdType | None]") -> "IdType | None":
        """The one for the ids of several columns. `fits` then tells whether it holds those that came in another."""
        own = [each for each in types if each is not None]
        binary = [each for each in own if is_binary(each.arrow)]
        if not own or 0 < len(binary) < len(own):
            return None
        if binary:
            hexadecimal = any(each.hexadecimal for each in own)
            kind = own[0].arrow if all(each.arrow == own[0].arrow for each in own) else pa.binary()
            return cls(kind, hexadecimal) if hexadecimal or len(own) == len(types) else None
        widest = max(own, key=lambda each: _digits(each.arrow))
        return widest if len(own) == len(types) or _digits(widest.arrow) >= _INT64_DIGITS else None

    @property
    def spells_text(self) -> bool:
        return is_binary(self.arrow) and not self.hexadecimal

    def fits(self, ids: pa.ChunkedArray) -> bool:
        """Whether a run's ids are all values of this type."""
        if not self.spells_text:
            pattern = _HEXADECIMAL_TEXT if self.hexadecimal else _INTEGER_TEXT
            if pc.all(pc.match_substring_regex(ids.cast(pa.string()), pattern)).as_py() is False:
                return False
        try:
            self.restored(ids)
        except pa.ArrowInvalid:
            return False
        return True

    def restored(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        """A run's ids in this type."""
        if self.hexadecimal:
            return from_hexadecimal(ids.cast(pa.string()), self.arrow)
        return (ids if pa.types.is_integer(self.arrow) else ids.cast(pa.string())).cast(self.arrow)


def _digits(kind: pa.DataType) -> int:
    return kind.precision - kind.scale if pa.types.is_decimal(kind) else len(str(2**kind.bit_width))


def as_text_ids(ids: pa.ChunkedArray, hexadecimal: bool) -> pa.ChunkedArray:
    """Restored ids as the text that a run knows them by."""
    if is_binary(ids.type) and (hexadecimal or not is_text(ids)):
        return as_hexadecimal(ids)
    texts = ids.cast(pa.string())
    return (
        pc.replace_substring_regex(texts, r"\.0+$|E-[0-9]+$", "") if pa.types.is_decimal(ids.type) else texts
    )


def is_text(ids: pa.ChunkedArray) -> bool:
    """Whether bytes spell text, as those of writers that mark no column as a string do."""
    try:
        return ids.type in (pa.binary(), pa.large_binary()) and ids.cast(pa.large_string()) is not None
    except pa.ArrowInvalid:
        return False


def in_hexadecimal(table: pa.Table) -> pa.Table:
    """With the ids that were read as the text of their bytes in the other form."""
    for role in {"src", "dst", "id"}.intersection(table.column_names):
        table = with_column(table, role, as_hexadecimal(table[role].cast(pa.binary())))
    return table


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
