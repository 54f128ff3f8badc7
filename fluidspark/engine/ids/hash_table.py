"""Numbering texts, or any bytes, by first appearance, in a hash table whose look-ups can be prefetched.

The *store* holds each distinct text as 64-bit words: its number and length, then its bytes. A slot of the
table holds the top half of a text's hash and its place in the store, or 0. Equal hashes decide nothing: the
bytes are always compared.
"""

import numpy as np

from fluidspark.core.hashing import hash_text, text_word
from fluidspark.core.jit import inline, kernel, prefetch

_AHEAD = 12
_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)
_ONE = np.uint64(1)


class TextNumbers:
    def __init__(self) -> None:
        self._table, self._store = np.zeros(2, np.uint64), np.empty(1, np.uint64)
        self._count, self._used = 0, 1

    def number(self, offsets: np.ndarray, data: np.ndarray) -> np.ndarray:
        """The number of each text. Room is first made for all to be new, so give a few thousand at a time."""
        texts = len(offsets) - 1
        words = self._used + 2 * texts + int(offsets[-1] - offsets[0]) // 8
        if words >= 2**32:
            raise MemoryError("a block has over 32 GB of distinct ids: raise --blocks")
        if words > len(self._store):
            self._store, old = np.empty(2 * words, np.uint64), self._store
            self._store[: self._used] = old[: self._used]
        if 2 * (self._count + texts) > len(self._table):
            self._table, old = np.zeros(2 << (self._count + texts).bit_length(), np.uint64), self._table
            _move_slots(old, self._table)
        codes, state = np.empty(texts, np.uint32), (self._table, self._store, self._count, self._used)
        self._count, self._used = _look_up(offsets, data, hash_text(offsets, data), codes, *state)
        return codes

    def texts(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and bytes of the distinct texts, in the order of their numbers."""
        offsets, data = np.zeros(self._count + 1, np.int64), np.empty(8 * self._used, np.uint8)
        _list_texts(self._store, self._store.view(np.uint8), offsets, data)
        return offsets, data[: offsets[-1]]


@inline
def _candidate(table: np.ndarray, tag: np.uint64, slot: np.uint64) -> np.uint64:
    """The first slot from this one on that is empty or has the tag."""
    mask = np.uint64(len(table) - 1)
    while table[slot & mask] and table[slot & mask] >> _HALF != tag:
        slot += _ONE
    return slot & mask


@inline
def _tag(hashed: int) -> np.uint64:
    return np.uint64(hashed) >> np.uint64(31)


@kernel
def _move_slots(old: np.ndarray, table: np.ndarray) -> None:
    mask = np.uint64(len(table) - 1)
    for entry in old:
        if entry:
            slot = entry >> _HALF
            while table[slot & mask]:
                slot += _ONE
            table[slot & mask] = entry


@kernel
def _look_up(
    offsets: np.ndarray,
    data: np.ndarray,
    hashes: np.ndarray,
    codes: np.ndarray,
    table: np.ndarray,
    store: np.ndarray,
    count: int,
    used: int,
) -> tuple[int, int]:
    last, mask = len(codes) - 1, np.uint64(len(table) - 1)
    for index in range(len(codes)):
        prefetch(table, _tag(hashes[min(index + 2 * _AHEAD, last)]) & mask)
        coming = _tag(hashes[min(index + _AHEAD, last)])
        coming = table[_candidate(table, coming, coming)] & _LOW
        prefetch(store, coming)
        prefetch(store, coming + np.uint64(2))
        start, end, tag = offsets[index], offsets[index + 1], _tag(hashes[index])
        slot, words = tag, (end - start + 7) // 8
        while True:
            slot = _candidate(table, tag, slot)
            if not table[slot]:
                table[slot] = tag << _HALF | np.uint64(used)
                store[used] = np.uint64(count) << _HALF | np.uint64(end - start)
                for word in range(words):
                    store[used + 1 + word] = text_word(data, start + 8 * word, end)
                count, used = count + 1, used + 1 + words
            place = np.int64(table[slot] & _LOW)
            same = np.int64(store[place] & _LOW) == end - start
            for word in range(words if same else 0):
                same &= store[place + 1 + word] == text_word(data, start + 8 * word, end)
            if same:
                codes[index] = store[place] >> _HALF
                break
            slot += _ONE
    return count, used


@kernel
def _list_texts(store: np.ndarray, stored_bytes: np.ndarray, offsets: np.ndarray, data: np.ndarray) -> None:
    place = 1
    for number in range(len(offsets) - 1):
        length = int(np.int64(store[place] & _LOW))
        for byte in range(length):
            data[offsets[number] + byte] = stored_bytes[8 * (place + 1) + byte]
        offsets[number + 1] = offsets[number] + length
        place += 1 + (length + 7) // 8
