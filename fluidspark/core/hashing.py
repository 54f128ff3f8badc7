"""Kernels that hash, number and order ids. Text is given as Arrow holds it: int64 offsets into bytes."""

import numpy as np

from fluidspark.core.jit import inline, kernel, load_word, prefetch
from fluidspark.core.random import draw

_AHEAD = 16


@kernel
def mix(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """63 bits for each pair of integers."""
    mixed = np.empty(len(first), np.int64)
    for index in range(len(first)):
        mixed[index] = draw(draw(0, first[index]) ^ (first[index] >> 63), second[index])
    return mixed


@inline
def text_word(data: np.ndarray, start: int, end: int) -> np.uint64:
    """Up to eight bytes from `start`, the first lowest, with zeros from `end` on."""
    count = min(end - start, 8)
    if count > 0 and start + 8 <= len(data):
        return load_word(data, start) & (np.uint64(2**64 - 1) >> np.uint64(64 - 8 * count))
    word = np.uint64(0)
    for place in range(count):
        word |= np.uint64(data[start + place]) << np.uint64(8 * place)
    return word


@kernel
def hash_text(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    hashed = np.empty(len(offsets) - 1, np.int64)
    for index in range(len(hashed)):
        start, end = offsets[index], offsets[index + 1]
        value = end - start
        for place in range(start, end, 8):
            value = draw(value, np.int64(text_word(data, place, end)))
        hashed[index] = value
    return hashed


def number_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers for int64 values by first appearance, and where each first appears."""
    codes, firsts = np.empty(len(values), np.uint32), np.empty(len(values), np.int64)
    done = count = 0
    bits = min(len(values).bit_length() + 1, 16)
    while done < len(values):
        done, count = _number(values, codes, firsts, done, count, np.zeros((2**bits, 2), np.int64), bits)
        bits += 2
    return codes, firsts[:count].copy()


@inline
def _home(value: int, bits: int) -> np.uint64:
    return np.uint64(draw(0, value)) >> np.uint64(63 - bits)


@kernel
def _number(
    values: np.ndarray,
    codes: np.ndarray,
    firsts: np.ndarray,
    done: int,
    count: int,
    table: np.ndarray,
    bits: int,
) -> tuple[int, int]:
    """Go on from `done` until the empty table of (value, number + 1) is half full."""
    mask, cells = np.uint64(len(table) - 1), table.reshape(-1)
    for number in range(count):
        slot = _home(values[firsts[number]], bits)
        while table[slot, 1]:
            slot = (slot + np.uint64(1)) & mask
        table[slot, 0], table[slot, 1] = values[firsts[number]], number + 1
    for index in range(done, len(values)):
        if 2 * count >= len(table):
            return index, count
        prefetch(cells, np.uint64(2) * _home(values[min(index + _AHEAD, len(values) - 1)], bits))
        slot = _home(values[index], bits)
        while table[slot, 1] and table[slot, 0] != values[index]:
            slot = (slot + np.uint64(1)) & mask
        if not table[slot, 1]:
            firsts[count] = index
            count += 1
            table[slot, 0], table[slot, 1] = values[index], count
        codes[index] = table[slot, 1] - 1
    return len(values), count


@kernel
def leading_words(offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
    """For each text, the eight bytes after the start that all share. Byte-swapped, they sort as the texts do."""
    words = np.empty(len(offsets) - 1, np.uint64)
    shared = offsets[min(1, len(words))] - offsets[0]
    for index in range(len(words)):
        shared = min(shared, offsets[index + 1] - offsets[index])
        for place in range(shared):
            if data[offsets[index] + place] != data[offsets[0] + place]:
                shared = place
                break
    for index in range(len(words)):
        words[index] = text_word(data, offsets[index] + shared, offsets[index + 1])
    return words
