"""Operations on arrays of ids, which are integers or text."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.arrays import rank_together
from fluidspark.chance import draw
from fluidspark.io.arrays import from_numpy, to_numpy
from fluidspark.jit import kernel

_DENSE_RANGE = 32  # integers spread over more than this many times their number are hashed instead


def widened(ids: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Ids as the engine holds them: int64, or text with no limit on its total length."""
    return ids.cast(pa.int64() if pa.types.is_integer(ids.type) else pa.large_string())


def encode(parts: list[pa.Array]) -> tuple[pa.Array, list[np.ndarray]]:
    """The distinct ids in any order, and each part as positions (uint32) among them."""
    if pa.types.is_integer(parts[0].type):
        values = [to_numpy(part) for part in parts]
        filled = [array for array in values if len(array)]
        spread = max((int(a.max()) for a in filled), default=0) - min(
            (int(a.min()) for a in filled), default=0
        )
        if spread <= _DENSE_RANGE * sum(map(len, values)):
            distinct, codes = rank_together(values)
            return from_numpy(distinct), codes
    encoded = pa.chunked_array(parts).dictionary_encode()
    positions = np.concatenate(
        [np.empty(0, np.int32), *(to_numpy(chunk.indices) for chunk in encoded.chunks)]
    )
    ends = np.cumsum([len(part) for part in parts])[:-1]
    return encoded.chunks[0].dictionary if encoded.chunks else parts[0], np.split(
        positions.view(np.uint32), ends
    )


def sort_order(ids: pa.Array) -> np.ndarray:
    """Integers by value; text by its UTF-8 bytes, as Spark sorts it."""
    if pa.types.is_integer(ids.type):
        return np.argsort(to_numpy(ids), kind="stable")
    return to_numpy(pc.sort_indices(ids)).astype(np.int64)


def take(ids: pa.Array, rows: np.ndarray | slice) -> pa.Array:
    return ids if isinstance(rows, slice) else ids.take(from_numpy(rows))


def owners_of(ids: pa.Array, splitters: pa.Array) -> np.ndarray:
    """For each id, the number of the ascending splitters that are not above it."""
    if pa.types.is_integer(ids.type):
        return np.searchsorted(to_numpy(splitters), to_numpy(ids), side="right")
    passed = np.zeros(len(ids), np.int64)
    for bit in reversed(range(len(splitters).bit_length())):
        tried = passed + (1 << bit)
        reached = pc.less_equal(take(splitters, np.minimum(tried, len(splitters)) - 1), ids)
        passed = np.where((tried <= len(splitters)) & (to_numpy(reached.cast(pa.int8())) > 0), tried, passed)
    return passed


def find(ids: pa.Array, among: pa.Array) -> np.ndarray:
    """The position of each id among the others, or -1."""
    places = pc.index_in(ids, value_set=among)
    return np.where(to_numpy(places.is_valid().cast(pa.int8())), to_numpy(places), -1)


def hashes(values: pa.Array) -> np.ndarray:
    """63 bits for each value, whatever its type."""
    if pa.types.is_integer(values.type):
        return mix(to_numpy(values).astype(np.int64), np.zeros(len(values), np.int64))
    text = values.cast(pa.large_string())
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int64, len(text) + 1, text.offset * 8).copy()
    return _hash_text(ends, np.frombuffer(bytes(data or b""), np.uint8))


@kernel
def mix(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """63 bits for each pair of integers."""
    mixed = np.empty(len(first), np.int64)
    for index in range(len(first)):
        mixed[index] = draw(draw(0, first[index]) ^ (first[index] >> 63), second[index])
    return mixed


@kernel
def _hash_text(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    hashed = np.empty(len(offsets) - 1, np.int64)
    for index in range(len(hashed)):
        value, word = offsets[index + 1] - offsets[index], 0
        for place in range(offsets[index], offsets[index + 1]):
            word = word << 8 | data[place]
            if (place - offsets[index]) % 7 == 6:
                value, word = draw(value, word), 0
        hashed[index] = draw(value, word)
    return hashed
