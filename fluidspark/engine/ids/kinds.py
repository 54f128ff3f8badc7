"""Ids of the form KIND:KEY. The first colon parts the two, so one in a kind is escaped."""

import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.core.arrow import from_strings
from fluidspark.errors import InputError
from fluidspark.readers.values import plain_integers

ESCAPES = (("%", "%25"), (":", "%3A"))
BETWEEN_PARTS = ("/", "%2F")  # of a kind that is made of several columns


def prefix_of(kind: str) -> str:
    for character, escape in ESCAPES:
        kind = kind.replace(character, escape)
    return f"{kind}:"


def joined_ids(leading: list[pa.ChunkedArray], keys: pa.ChunkedArray) -> pa.ChunkedArray:
    """From the columns that give each row's kind, and its key."""
    parts = [column.cast(pa.string()) for column in leading]
    for character, escape in (*ESCAPES, *[BETWEEN_PARTS] * (len(parts) > 1)):
        parts = [pc.replace_substring(part, character, escape) for part in parts]
    slash, colon = from_strings([BETWEEN_PARTS[0], ":"])
    return pc.binary_join_element_wise(
        pc.binary_join_element_wise(*parts, slash), keys.cast(pa.string()), colon
    )


def kinds_of(ids: pa.Array) -> pa.Array:
    kinds = pc.list_element(pc.split_pattern(ids, ":", max_splits=1), 0).dictionary_encode()
    names = kinds.dictionary
    for character, escape in reversed(ESCAPES):
        names = pc.replace_substring(names, escape, character)
    return pa.DictionaryArray.from_arrays(kinds.indices, names.cast(pa.string()))


def keys_of(ids: pa.Array, integers: bool) -> pa.Array:
    keys = pc.replace_substring_regex(ids, "^[^:]*:", "", max_replacements=1)
    if not integers:
        return keys
    if (numbers := plain_integers(keys.cast(pa.string())) if len(keys) else keys.cast(pa.int64())) is None:
        raise InputError("--vertices has a key that is no integer, and those of the edges are: correct it")
    return numbers
