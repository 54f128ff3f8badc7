"""Grouping and numbering of integer arrays."""

from collections.abc import Iterator, Sequence

import numpy as np

from fluidspark.core.bitmaps import bitmap_of, list_marked, places_of
from fluidspark.core.jit import kernel, prefetch_ahead

_BITS_PER_VALUE = 128  # a bitmap of the values' range is used while it has at most this many bits for each


def rank_together(arrays: Sequence[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The distinct values in ascending order (int64), and each array as positions among them (uint32)."""
    filled = [array for array in arrays if len(array)]
    if not filled:
        return np.empty(0, np.int64), [np.empty(0, np.uint32) for _ in arrays]
    low, high = min(int(a.min()) for a in filled), max(int(a.max()) for a in filled)
    if high - low > _BITS_PER_VALUE * sum(map(len, filled)):
        distinct, codes = np.unique(np.concatenate(arrays), return_inverse=True)
        ends = np.cumsum([len(array) for array in arrays])
        return distinct.astype(np.int64), np.split(codes.astype(np.uint32), ends[:-1])
    bitmap = bitmap_of(filled, low, high)
    before, distinct = list_marked(bitmap, low)
    return distinct, [places_of(array, low, bitmap, before) for array in arrays]


def rank(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, (codes,) = rank_together([values])
    return distinct, codes


def rank_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct (first, second) pairs in ascending order, and each given pair's position among them."""
    (firsts, first_codes), (seconds, second_codes) = rank(first), rank(second)
    width = max(len(seconds), 1)
    keys, codes = rank(first_codes.astype(np.int64) * width + second_codes)
    return firsts[keys // width], seconds[keys % width], codes


def sum_by(codes: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """Sums by group, in the order given: int64 for whole numbers and truth values, else float64."""
    if values.ndim == 2:
        return np.column_stack([sum_by(codes, column, groups) for column in values.T])
    sums = np.zeros(groups, np.float64 if values.dtype.kind == "f" else np.int64)
    np.add.at(sums, codes, _typed_like(sums, values))
    return sums


@kernel
def sum_labels(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """`sum_by` for floats, compiled, as small graphs call it very often."""
    sums = np.zeros((count, *values.shape[1:]))
    for node in range(len(labels)):
        if values.ndim == 1:
            sums[labels[node]] += values[node]
        else:
            for column in range(values.shape[1]):
                sums[labels[node], column] += values[node, column]
    return sums


@kernel
def gather(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """NumPy's `take` would first widen all the rows to 64 bits."""
    gathered = np.empty((len(rows), *values.shape[1:]), values.dtype)
    for place in range(len(rows)):
        if values.ndim == 1:
            prefetch_ahead(values, rows, place)
            gathered[place] = values[rows[place]]
        else:
            for column in range(values.shape[1]):
                gathered[place, column] = values[rows[place], column]
    return gathered


def least_by(codes: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """The smallest value of each group; the largest int64 for an empty one."""
    least = np.full(groups, np.iinfo(np.int64).max)
    np.minimum.at(least, codes, _typed_like(least, values))
    return least


def one_of_each(codes: np.ndarray, groups: int) -> np.ndarray:
    """The place of some member of each group, for what its members have in common."""
    members = np.empty(groups, np.int64)
    members[codes] = np.arange(len(codes))
    return members


def _typed_like(target: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`ufunc.at` is fast only with one and the same dtype object, and a cached kernel's arrays have a copy."""
    return np.ascontiguousarray(values, target.dtype).view(target.dtype)


def split_by(codes: np.ndarray, groups: int) -> Iterator[tuple[int, np.ndarray | slice]]:
    """Each group that occurs, with an index that picks its members in their order."""
    if groups == 1:
        yield from [(0, slice(None))] if len(codes) else []
        return
    narrow = codes.astype(np.min_scalar_type(groups), copy=False)  # NumPy radix-sorts up to 16 bits
    order = np.argsort(narrow, kind="stable")
    counts = np.bincount(narrow, minlength=groups)
    ends = np.cumsum(counts)
    for group in np.flatnonzero(counts).tolist():
        yield group, order[ends[group] - counts[group] : ends[group]]


def running_starts(counts: np.ndarray) -> np.ndarray:
    """0, then the running sums of `counts`."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def place_in_group(codes: np.ndarray) -> np.ndarray:
    """For each item, how many earlier items have its code."""
    order = np.argsort(codes, kind="stable")
    places = np.empty(len(codes), np.int64)
    places[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return places


def number_by_size(labels: np.ndarray) -> np.ndarray:
    """Labels as 0, 1, 2... by falling size, ties by first member. Negative labels become -1."""
    known = np.flatnonzero(labels >= 0)
    distinct, codes = rank(labels[known])
    order = np.lexsort((least_by(codes, known, len(distinct)), -np.bincount(codes, minlength=len(distinct))))
    numbers = np.full(len(labels), -1)
    numbers[known] = np.argsort(order)[codes]
    return numbers


@kernel
def renumbered(labels: np.ndarray) -> np.ndarray:
    """The same groups, as 0, 1, 2... in the order of their first members. Labels are not negative."""
    numbers, count = np.zeros(np.int64(labels.max()) + 1 if len(labels) else 0, np.uint32), np.uint32(0)
    result = np.empty(len(labels), np.uint32)
    for node in range(len(labels)):
        label = np.uint64(labels[node])
        number = numbers[label]
        count += np.uint32(number == 0)
        numbers[label] = number = np.uint32(
            number + count * np.uint32(number == 0)
        )  # no branch to mispredict
        result[node] = number - np.uint32(1)
    return result


@kernel
def by_first_member(labels: np.ndarray) -> np.ndarray:
    """Each group labelled by its first member."""
    firsts, result = np.zeros(np.int64(labels.max()) + 1, np.uint32), np.empty(len(labels), np.uint32)
    for node in range(len(labels) - 1, -1, -1):
        firsts[labels[node]] = node
    for node in range(len(labels)):
        result[node] = firsts[labels[node]]
    return result


@kernel
def sum_spans(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """In plain order, so that a sum does not depend on where its span lies."""
    sums = np.zeros((len(bounds) - 1, *values.shape[1:]))
    for span in range(len(sums)):
        if values.ndim == 1:
            total = 0.0
            for place in range(np.uint64(bounds[span]), np.uint64(bounds[span + 1])):
                total += values[place]
            sums[span] = total
        else:
            for place in range(bounds[span], bounds[span + 1]):
                for column in range(values.shape[1]):
                    sums[span, column] += values[place, column]
    return sums


@kernel
def least_of_spans(labels: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The least label of each span, and then one more than the greatest of the last. No span is empty."""
    found = np.empty(len(bounds), np.int64)
    for span in range(len(bounds) - 1):
        least = greatest = labels[bounds[span]]
        for place in range(np.uint64(bounds[span]), np.uint64(bounds[span + 1])):
            least = min(least, labels[place])
            greatest = max(greatest, labels[place])
        found[span] = least
        found[span + 1] = np.int64(greatest) + 1
    return found


@kernel
def group_values(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The value that the members of each group have in common."""
    common = np.empty(count, values.dtype)
    for node in range(len(labels)):
        common[labels[node]] = values[node]
    return common


def sort_spans(keys: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The stable order that sorts each span by its keys, which are not negative, to within 1% of a key."""
    coarse = (keys.astype(np.float32).view(np.uint32) >> 16).astype(np.uint16)  # NumPy radix-sorts 16 bits
    return _regroup(np.argsort(coarse, kind="stable"), bounds)


@kernel
def _regroup(order: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    spans = np.empty(len(order), np.uint32)
    for span in range(len(bounds) - 1):
        for item in range(bounds[span], bounds[span + 1]):
            spans[item] = span
    cursors = bounds.copy()
    regrouped = np.empty(len(order), np.uint32)
    for item in order:
        regrouped[cursors[spans[item]]] = item
        cursors[spans[item]] += 1
    return regrouped


def typical_size(sizes: np.ndarray, counts: np.ndarray) -> int:
    """Of so many groups of each falling size: half the members are in groups that are at least this large."""
    members = np.cumsum(sizes * counts)
    return int(sizes[np.searchsorted(members, members[-1] / 2)])


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


def rounded(values: np.ndarray) -> np.ndarray:
    """Without the last bits, which may depend on the order of a sum across blocks, or on a machine's logarithm."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(np.round(fractions * 2.0**26), exponents - 26)
