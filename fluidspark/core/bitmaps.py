"""A set of integers from `low` on, as a bit for each. `before` counts the members before each word, and then all."""

from collections.abc import Iterable

import numpy as np

from fluidspark.core.jit import count_bits, inline, kernel, prefetch


def bitmap_of(arrays: Iterable[np.ndarray], low: int, high: int) -> np.ndarray:
    """With room for `high`."""
    bitmap = np.zeros((high - low) // 64 + 1, np.uint64)
    for array in arrays:
        _mark(array, low, bitmap)
    return bitmap


@inline
def _lowest(bits: np.uint64) -> int:
    return count_bits(~bits & (bits - np.uint64(1)))


@kernel
def count_before(bitmap: np.ndarray) -> np.ndarray:
    before, total = np.zeros(len(bitmap) + 1, np.uint32), 0
    for word in range(len(bitmap)):
        total += count_bits(bitmap[word])
        before[word + 1] = total
    return before


@kernel
def _mark(values: np.ndarray, low: int, bitmap: np.ndarray) -> None:
    for value in values:
        bit = np.uint64(value - low)
        bitmap[bit >> np.uint64(6)] |= np.uint64(1) << (bit & np.uint64(63))


@kernel
def list_marked(bitmap: np.ndarray, low: int) -> tuple[np.ndarray, np.ndarray]:
    """`before`, and the members."""
    before = count_before(bitmap)
    distinct = np.empty(before[-1], np.int64)
    for word in range(len(bitmap)):
        bits = bitmap[word]
        for found in range(count_bits(bits)):
            distinct[before[word] + found] = low + word * 64 + _lowest(bits)
            bits &= bits - np.uint64(1)
    return before, distinct


@kernel
def places_of(values: np.ndarray, low: int, bitmap: np.ndarray, before: np.ndarray) -> np.ndarray:
    """For each value, the number of members below it."""
    codes = np.empty(len(values), np.uint32)
    for index in range(len(values)):
        bit = np.uint64(values[index] - low)
        word = bit >> np.uint64(6)
        ahead = np.uint64(values[min(index + 32, len(values) - 1)] - low) >> np.uint64(6)
        prefetch(bitmap, ahead)
        prefetch(before, ahead)
        lower = (np.uint64(1) << (bit & np.uint64(63))) - np.uint64(1)
        codes[index] = before[word] + count_bits(bitmap[word] & lower)
    return codes


@kernel
def members_at(places: np.ndarray, bitmap: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The reverse of `places_of`, from 0."""
    members = np.empty(len(places), np.int64)
    for index, place in enumerate(places):
        word = np.searchsorted(before, place, side="right") - 1
        bits = bitmap[word]
        for _ in range(np.int64(place) - np.int64(before[word])):
            bits &= bits - np.uint64(1)
        members[index] = word * 64 + _lowest(bits)
    return members


@kernel
def pick_marked(values: np.ndarray, start: int, bitmap: np.ndarray, picked: np.ndarray) -> None:
    """The rows of `values` stand for the integers from `start` on. `picked` has just the room for those of members."""
    word, count, room = np.uint64(start // 64), np.uint64(0), np.uint64(len(picked))
    bits = bitmap[word] >> np.uint64(start % 64) << np.uint64(start % 64)
    while count < room:
        first = np.int64(word) * 64 - start
        for _ in range(min(np.uint64(count_bits(bits)), room - count)):
            row = np.uint64(first + _lowest(bits))
            if values.ndim == 1:
                picked[count] = values[row]
            else:
                for column in range(values.shape[1]):
                    picked[count, column] = values[row, column]
            bits &= bits - np.uint64(1)
            count += np.uint64(1)
        word += np.uint64(1)
        bits = bitmap[min(word, np.uint64(len(bitmap) - 1))]
