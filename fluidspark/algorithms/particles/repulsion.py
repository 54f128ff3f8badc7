"""The field of all particles on each: the sum of e^(-γr) along the unit vectors that point away from them.

`exact_field` takes every pair. `tree_field` sorts the particles into a k-d tree, and lets a cell stand for its
particles wherever the estimated error is a small share of the typical field. A sample of exact sums gives
that field, and checks the result.
"""

import math
from functools import partial

import numpy as np

from fluidspark.algorithms.particles.lanes import BLOCK, Axes, add_cell, add_particle, load_block
from fluidspark.core.jit import inline, kernel
from fluidspark.core.random import draw
from fluidspark.core.threads import in_threads, thread_count

_LEAF = 4
_CELL_ERROR = 0.035  # of one cell, as a share of the typical field; the estimate is high, and errors cancel
_SAMPLE_ERROR, _TRIES = 0.015, 4  # the sum is taken again, more finely, while the sample is off by more
THREADED_VERTICES = 1500


def exact_field(positions: np.ndarray, gamma: float) -> np.ndarray:
    points = positions.astype(np.float32, order="C")
    field, axes = np.empty_like(points), (0,) * points.shape[1]
    in_threads(lambda share: sum_pairs(axes, points, gamma, field, *share), shares(len(points)))
    return field


def tree_field(positions: np.ndarray, gamma: float) -> np.ndarray:
    points = positions.astype(np.float32, order="C")
    field, axes = np.empty_like(points), (0,) * points.shape[1]
    # The vertices come in random order, so the first few are a fair sample.
    sample = np.empty_like(points[: 2 * BLOCK])
    sum_pairs(axes, points, gamma, sample, 0, len(sample))
    typical = _root_mean_square(sample)
    # In a compact cloud a few like-shaped cells would pass, and their errors would not cancel.
    tolerance = _CELL_ERROR * min(typical, math.sqrt(len(points)) / 2)
    width = max(_LEAF, 1 << (len(points) - 1).bit_length())
    order, part = np.arange(len(points)), max(width // 4, _LEAF)
    _sort_into_cells(axes, points, order, width, part)
    parts = [slice(first, first + part) for first in range(0, len(points), part)]
    in_threads(lambda rows: _sort_into_cells(axes, points[rows], order[rows], part, _LEAF), parts)
    tree = (axes, points, order, _summarise_cells(axes, points, width // _LEAF))
    for _ in range(_TRIES):
        in_threads(partial(_sum_cells, *tree, gamma, tolerance, field), shares(len(points)))
        if _root_mean_square(field[: len(sample)] - sample) <= _SAMPLE_ERROR * typical:
            break
        tolerance /= 8
    return field


def _root_mean_square(vectors: np.ndarray) -> float:
    return math.sqrt(math.fsum(np.square(vectors, dtype=np.float64).flat) / len(vectors))


def shares(count: int) -> list[tuple[int, int]]:
    """Ranges of whole blocks, a few for each thread."""
    threads = thread_count() if count >= THREADED_VERTICES else 1
    size = BLOCK * (count // (BLOCK * (4 * threads if threads > 1 else 1)) + 1)
    return [(first, min(first + size, count)) for first in range(0, count, size)]


@kernel
def sum_pairs(axes: Axes, points: np.ndarray, gamma: float, field: np.ndarray, first: int, last: int) -> None:
    """Fill rows `first` to `last` of `field`."""
    block = np.empty((2 * len(axes), BLOCK), np.float32)
    for start in range(first, last, BLOCK):
        load_block(block, points, start)
        for source in range(len(points)):
            add_particle(axes, block, points, source, gamma)
        for lane in range(min(BLOCK, last - start)):
            for axis in range(len(axes)):
                field[start + lane, axis] = block[len(axes) + axis, lane]


@kernel
def _sort_into_cells(axes: Axes, points: np.ndarray, order: np.ndarray, run: int, least: int) -> None:
    """Reorder `points` and `order` alike, halving each aligned `run` into cells until they are `least` long."""
    keys = np.empty(len(points), np.int64)
    spare_points, spare_order = np.empty_like(points), np.empty_like(order)
    while run > least:
        for first in range(0, len(points) - run // 2, run):
            count = min(run, len(points) - first)
            _key_by_widest_axis(axes, points, first, count, keys)
            _bring_smallest_forward(keys, count, run // 2)
            for place in range(np.uint64(count)):
                origin = np.uint64(first + keys[place] % 2**32)
                spare_order[place] = order[origin]
                for axis in range(len(axes)):
                    spare_points[place, axis] = points[origin, axis]
            for place in range(np.uint64(count)):
                order[np.uint64(first) + place] = spare_order[place]
                for axis in range(len(axes)):
                    points[np.uint64(first) + place, axis] = spare_points[place, axis]
        run //= 2


@inline
def _key_by_widest_axis(axes: Axes, points: np.ndarray, first: int, count: int, keys: np.ndarray) -> None:
    """A key is a coordinate above a place in the cell, so that no two are equal."""
    widest, start, extent = 0, 0.0, 1e-12
    for axis in range(len(axes)):
        low = high = points[first, axis]
        for point in range(first, first + count, 1 + count // BLOCK):
            low, high = min(low, points[point, axis]), max(high, points[point, axis])
        if high - low > extent:
            widest, start, extent = axis, low, high - low
    steps = 2**20 / extent
    for point in range(count):
        keys[point] = (
            int(max(-1e9, min((points[first + point, widest] - start) * steps, 1e9))) * 2**32 + point
        )


@inline
def _bring_smallest_forward(keys: np.ndarray, count: int, wanted: int) -> None:
    """Quickselect, with no branch in its inner loop."""
    low, high = 0, count - 1
    while low < wanted <= high:
        middle = low + draw(low, high) % (high - low + 1)
        pivot, keys[middle], below = keys[middle], keys[high], np.uint64(low)
        for place in range(np.uint64(low), np.uint64(high)):
            key = keys[place]
            keys[place], keys[below] = keys[below], key
            below += np.uint64(key < pivot)
        keys[high], keys[below] = keys[below], pivot
        if np.int64(below) < wanted:
            low = int(np.int64(below)) + 1
        else:
            high = int(np.int64(below)) - 1


@kernel
def _summarise_cells(axes: Axes, points: np.ndarray, leaves: int) -> np.ndarray:
    """Rows of centre, count and half the variance per axis. Cell c has the children 2c and 2c + 1."""
    dimensions = len(axes)
    sums = np.zeros((2 * leaves, dimensions + 2))
    for point in range(len(points)):
        leaf = leaves + point // _LEAF
        sums[leaf, dimensions] += 1
        for axis in range(dimensions):
            sums[leaf, axis] += points[point, axis]
            sums[leaf, dimensions + 1] += np.float64(points[point, axis]) ** 2
    cells = np.zeros(sums.shape, np.float32)
    for cell in range(2 * leaves - 1, 0, -1):
        count = sums[cell, dimensions]
        if count:
            variance = sums[cell, dimensions + 1] / count
            for axis in range(dimensions):
                cells[cell, axis] = sums[cell, axis] / count
                variance -= (sums[cell, axis] / count) ** 2
            cells[cell, dimensions] = count
            cells[cell, dimensions + 1] = max(variance, 0.0) / (2 * dimensions)
            for column in range(dimensions + 2):
                sums[cell // 2, column] += sums[cell, column]
    return cells


@kernel
def _sum_cells(
    axes: Axes,
    points: np.ndarray,
    order: np.ndarray,
    cells: np.ndarray,
    gamma: float,
    tolerance: float,
    field: np.ndarray,
    share: tuple[int, int],
) -> None:
    first, last = share
    dimensions, leaves = len(axes), len(cells) // 2
    block, box = np.empty((2 * dimensions, BLOCK), np.float32), np.empty((dimensions, 2))
    # The tree is walked breadth first and without branches, which would be mispredicted half the time.
    queue, far, near = (
        np.empty(2 * leaves + 2, np.uint32),
        np.empty(leaves + 1, np.uint32),
        np.empty(leaves + 1, np.uint32),
    )
    for start in range(first, last, BLOCK):
        load_block(block, points, start)
        for axis in range(dimensions):
            low, high = block[axis].min(), block[axis].max()
            box[axis, 0], box[axis, 1] = (low + high) / 2, (high - low) / 2
        queue[0], head, tail, fars, nears = 1, 0, 1, 0, 0
        while head < tail:
            cell, square = queue[head], 0.0
            for axis in range(dimensions):
                gap = abs(cells[cell, axis] - box[axis, 0]) - box[axis, 1]
                square += (gap + abs(gap)) ** 2 / 4
            variance, x = 2 * dimensions * cells[cell, dimensions + 1], gamma * np.sqrt(square)
            # The error is about count * variance * (γ + 1/r)² * e^(-γr).
            growth = (1 + x / 4 + x * x / 32) ** 4
            error = cells[cell, dimensions] * variance * (x + 1) ** 2
            whole = (error <= tolerance * square * growth) & (3 * variance <= square)
            far[fars], near[nears], queue[tail], queue[tail + 1] = cell, cell, 2 * cell, 2 * cell + 1
            fars += whole & (cells[cell, dimensions] > 0)
            nears += (not whole) & (cell >= leaves)
            tail += 2 * ((not whole) & (cell < leaves))
            head += 1
        for i in range(fars):
            add_cell(axes, block, cells, far[i], gamma)
        for i in range(nears):
            source = (near[i] - leaves) * _LEAF
            for row in range(source, min(source + _LEAF, len(points))):
                add_particle(axes, block, points, row, gamma)
        for lane in range(min(BLOCK, last - start)):
            for axis in range(dimensions):
                field[order[start + lane], axis] = block[dimensions + axis, lane]
