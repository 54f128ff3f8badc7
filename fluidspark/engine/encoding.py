"""Messages as bytes: a checksum, a JSON header, and the arrays' own memory, which is read back with no copy."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.jit import kernel
from fluidspark.errors import FluidsparkError

DAMAGED = "a scratch file is damaged or missing"
_WORD = 8
_ARRAY = "$array"


class DamagedScratchError(FluidsparkError):
    def __init__(self, detail: object) -> None:
        super().__init__(f"{DAMAGED} ({detail})")


def encode(value: Any) -> list[np.ndarray]:
    """Pieces of bytes, to be written end to end. Each is a whole number of words."""
    pieces: list[np.ndarray] = []
    end = 0

    def describe(item: Any) -> Any:
        nonlocal end
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, np.ndarray):
            kind, data = [item.dtype.str, item.shape], np.ascontiguousarray(item).reshape(-1).view(np.uint8)
        else:
            kind, data = ["table" if isinstance(item, pa.Table) else "column", None], _arrow_bytes(item)
        start = end
        pieces.extend(_whole_words(data))
        end += -(-len(data) // _WORD) * _WORD
        return {_ARRAY: [*kind, start, len(data)]}

    text = json.dumps(value, default=describe).encode()
    pieces = [
        np.array([len(text)], np.uint64).view(np.uint8),
        *_whole_words(np.frombuffer(text, np.uint8)),
        *pieces,
    ]
    total = place = 0
    for piece in pieces:
        total += _sum_words(piece.view(np.uint64), place)
        place += len(piece) // _WORD
    return [np.array([total % 2**64], np.uint64).view(np.uint8), *pieces]


def to_bytes(value: Any) -> bytes:
    return b"".join(piece.data for piece in encode(value))


def checksum_of(data: Any) -> int:
    """The checksum that is stored in an encoded value. Its first piece is enough to read it."""
    return int.from_bytes(data[:_WORD], "little")


def decode(data: Any, source: object, verified: bool = False) -> Any:
    """`data` is best writable: kernels are compiled once more for read-only arrays."""
    data = np.frombuffer(bytearray(data) if isinstance(data, bytes) else data, np.uint8)
    if len(data) < 3 * _WORD or len(data) % _WORD:
        raise DamagedScratchError(source)
    words = data.view(np.uint64)
    if not verified and _sum_words(words[1:], 0) != int(words[0]):
        raise DamagedScratchError(source)
    length = int(words[1])
    body = data[2 * _WORD + -(-length // _WORD) * _WORD :]

    def restore(item: dict[str, Any]) -> Any:
        if _ARRAY not in item:
            return item
        kind, shape, start, size = item[_ARRAY]
        if shape is not None:
            return body[start : start + size].view(kind).reshape(shape)
        table = pa.ipc.open_stream(pa.py_buffer(body[start : start + size])).read_all()
        return table if kind == "table" else table.column(0).chunk(0)

    return json.loads(data[2 * _WORD : 2 * _WORD + length].tobytes(), object_hook=restore)


def _arrow_bytes(item: pa.Table | pa.Array) -> np.ndarray:
    rows = item if isinstance(item, pa.Table) else pa.RecordBatch.from_arrays([item], names=["values"])
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, rows.schema) as writer:
        writer.write(rows)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _whole_words(data: np.ndarray) -> list[np.ndarray]:
    whole = len(data) - len(data) % _WORD
    padding = [np.concatenate([data[whole:], np.zeros(whole + _WORD - len(data), np.uint8)])]
    return [data[:whole], *(padding if whole < len(data) else [])]


@kernel
def _sum_words(words: np.ndarray, first: int) -> np.uint64:
    """Each word goes through a one-to-one map that depends on its place, so no single change can hide."""
    total = np.uint64(0)
    for index in range(len(words)):
        word = words[index] + np.uint64(first + index + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
        total += word ^ (word >> np.uint64(29))
    return total
