"""Kernels that hash and order ids. Text is given as Arrow holds it: int64 offsets into bytes."""

import numpy as np

from fluidspark.core.jit import inline, kernel, load_word
from fluidspark.core.random import draw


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
