"""Operations on arrays of ids, which are integers or text."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrays import rank_together
from fluidspark.core.arrow import from_numpy, positions, string_buffers, to_numpy
from fluidspark.core.hashing import hash_text, leading_words, mix
from fluidspark.core.jit import kernel
from fluidspark.engine.ids.hash_table import TextNumbers

_BATCH = 2**14
_DENSE_RANGE = 32  # integers spread over more than this many times their number are hashed instead


def widened(ids: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Ids as the engine holds them: int64, or text with no limit on its total length."""
    return ids.cast(pa.int64() if pa.types.is_integer(ids.type) else pa.large_string())


def encode(parts: list[pa.Array]) -> tuple[pa.Array, list[np.ndarray]]:
    """The distinct ids, widened and in any order, and each part as positions (uint32) among them."""
    if not pa.types.is_integer(parts[0].type):
        (offsets, data), codes = _number(map(widened, parts))
        return pa.LargeStringArray.from_buffers(
            len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(data)
        ), codes
    values = [to_numpy(widened(part)) for part in parts]
    ends = [int(end) for array in values if len(array) for end in (array.min(), array.max())]
    if max(ends, default=0) - min(ends, default=0) <= _DENSE_RANGE * sum(map(len, values)):
        numbers, codes = rank_together(values)
        return from_numpy(numbers), codes
    # An integer is numbered as the text of its eight bytes.
    words = (
        pa.LargeBinaryArray.from_buffers(
            pa.large_binary(),
            len(each),
            [None, pa.py_buffer(np.arange(len(each) + 1) * 8), pa.py_buffer(each)],
        )
        for each in values
    )
    (_, data), codes = _number(words)
    return from_numpy(data.view(np.int64)), codes


def _number(parts: Iterable[pa.Array]) -> tuple[tuple[np.ndarray, np.ndarray], list[np.ndarray]]:
    """The offsets and bytes of the distinct values, and each part's positions."""
    table, codes = TextNumbers(), []
    for offsets, data in map(string_buffers, parts):
        codes.append(np.empty(len(offsets) - 1, np.uint32))
        for start in range(0, len(offsets) - 1, _BATCH):
            codes[-1][start : start + _BATCH] = table.number(offsets[start : start + _BATCH + 1], data)
    return table.texts(), codes


def sort_order(ids: pa.Array) -> np.ndarray:
    """Integers by value; text by its UTF-8 bytes, as Spark sorts it."""
    if pa.types.is_integer(ids.type) or not len(ids):
        return np.argsort(to_numpy(ids)) if len(ids) else np.empty(0, np.int64)
    keys = leading_words(*string_buffers(ids)).byteswap()
    order = np.argsort(keys)
    equal = np.diff(keys[order]) == 0
    tied = np.flatnonzero(np.append(equal, False) | np.append(False, equal))
    order[tied] = order[tied][to_numpy(pc.sort_indices(take(ids, order[tied])))]
    return order


def take(ids: pa.Array, rows: np.ndarray | slice) -> pa.Array:
    return ids if isinstance(rows, slice) else ids.take(from_numpy(rows))


def find_among(ids: pa.Array | pa.ChunkedArray, ascending: pa.Array) -> np.ndarray:
    """Where each id stands among distinct ones in their order, or -1."""
    if not pa.types.is_integer(ascending.type) or not len(ascending):
        return positions(ids, ascending)
    return _search_runs(to_numpy(ids), to_numpy(ascending))


@kernel
def _search_runs(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A result's ids come in ascending runs, so the next place is tried first."""
    places, place = np.empty(len(values), np.int64), 0
    for index, value in enumerate(values):
        if among[place] != value:
            place = min(np.searchsorted(among, value), len(among) - 1)
        places[index] = place if among[place] == value else -1
        place = min(place + (among[place] == value), len(among) - 1)
    return places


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


def hashes(values: pa.Array) -> np.ndarray:
    """A 63-bit hash of each value, whatever its type."""
    if pa.types.is_integer(values.type):
        return mix(to_numpy(values).astype(np.int64), np.zeros(len(values), np.int64))
    return hash_text(*string_buffers(values.cast(pa.large_string())))
