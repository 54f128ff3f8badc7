"""The centroid-seed clustering: k-means whose seeds split and merge, so that it finds its own k."""

import numpy as np

from fluidspark.core.jit import inline, kernel
from fluidspark.core.random import draw, uniform

_MOST_ROUNDS = 60  # a cluster can be both too wide to keep and too narrow to split, and then never settles


@inline
def _square_distance(points: np.ndarray, point: int, others: np.ndarray, other: int) -> float:
    total = 0.0
    for axis in range(points.shape[1]):
        total += (points[point, axis] - others[other, axis]) ** 2
    return total


@kernel
def _along_first_axis(seeds: np.ndarray) -> np.ndarray:
    """The seeds' indices by first coordinate. Shell sort, which compiles in a fraction of argsort's time."""
    order, gap = np.arange(len(seeds)), len(seeds)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for end in range(gap, len(seeds)):
            seed, place = order[end], end
            while place >= gap and seeds[order[place - gap], 0] > seeds[seed, 0]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = seed
    return order


@kernel
def _assign(points: np.ndarray, seeds: np.ndarray, labels: np.ndarray) -> None:
    """Give each point to its nearest seed, searching outwards from its present one along the first axis."""
    order = _along_first_axis(seeds)
    lined_up, places = np.empty_like(seeds), np.empty_like(order)
    for place, seed in enumerate(order):
        places[seed] = place
        for axis in range(seeds.shape[1]):
            lined_up[place, axis] = seeds[seed, axis]
    for point in range(len(points)):
        home = best = places[labels[point]]
        least = _square_distance(points, point, lined_up, home)
        for way in (-1, 1):
            place = home + way
            while 0 <= place < len(seeds):
                gap = way * (lined_up[place, 0] - points[point, 0])
                if gap > 0 and gap * gap > least:
                    break
                square = _square_distance(points, point, lined_up, place)
                if square < least:
                    best, least = place, square
                place += way
        labels[point] = order[best]


@kernel
def _centre(points: np.ndarray, labels: np.ndarray, spare: int) -> tuple[np.ndarray, np.ndarray]:
    """Drop the empty clusters, renumbering `labels`. The others' means and mean squared radii."""
    numbers, count = np.full(spare, -1), 0
    for point in range(len(points)):
        if numbers[labels[point]] < 0:
            numbers[labels[point]] = count
            count += 1
        labels[point] = numbers[labels[point]]
    seeds, sizes, errors = np.zeros((count, points.shape[1])), np.zeros(count), np.zeros(count)
    for label in labels:
        sizes[label] += 1
    for point, label in enumerate(labels):
        for axis in range(points.shape[1]):
            seeds[label, axis] += points[point, axis] / sizes[label]
    for point, label in enumerate(labels):
        errors[label] += _square_distance(points, point, seeds, label) / sizes[label]
    return seeds, errors


@kernel
def _merge(seeds: np.ndarray, labels: np.ndarray, distance: float) -> bool:
    """Join each pair of seeds that are within `distance` and nearest to each other."""
    order = _along_first_axis(seeds)
    partners, least = np.arange(len(seeds)), np.full(len(seeds), distance * distance)
    for place, seed in enumerate(order):
        for other in order[place + 1 :]:
            if seeds[other, 0] - seeds[seed, 0] >= distance:
                break
            square = _square_distance(seeds, seed, seeds, other)
            if square < least[seed]:
                partners[seed], least[seed] = other, square
            if square < least[other]:
                partners[other], least[other] = seed, square
    merged = False
    for point, label in enumerate(labels):
        if partners[label] < label and partners[partners[label]] == label:
            labels[point], merged = partners[label], True
    return merged


@kernel
def _split(
    points: np.ndarray, labels: np.ndarray, seeds: np.ndarray, errors: np.ndarray, widest: float, key: int
) -> np.ndarray:
    """The seeds, and one more in each cluster wider than `widest`: a member drawn by squared distance."""
    totals, picks = np.zeros(len(seeds)), np.full(len(seeds), -1)
    for point, label in enumerate(labels):
        if errors[label] > widest:
            square = _square_distance(points, point, seeds, label)
            totals[label] += square
            if uniform(key, point) * totals[label] < square:
                picks[label] = point
    grown, count = np.empty((2 * len(seeds), seeds.shape[1])), len(seeds)
    for seed, pick in enumerate(picks):
        for axis in range(seeds.shape[1]):
            grown[seed, axis], grown[count, axis] = seeds[seed, axis], points[pick, axis]
        count += pick >= 0
    return grown[:count]


@kernel
def cluster(
    points: np.ndarray, initial: np.ndarray, widest: float, distance: float, tolerance: float, key: int
) -> np.ndarray:
    """Labels from 0 up. The first seeds are the means of the `initial` labels, which are below len(points)."""
    labels = initial.copy()
    seeds, errors = _centre(points, labels, len(points))
    for turn in range(_MOST_ROUNDS):
        count, before = len(seeds), errors.sum()
        seeds = _split(points, labels, seeds, errors, widest, draw(key, turn))
        for _ in range(3):  # new seeds find their place before they are scored too close
            _assign(points, seeds, labels)
            seeds, errors = _centre(points, labels, len(seeds))
        while _merge(seeds, labels, distance):
            seeds, errors = _centre(points, labels, len(seeds))
        # Among thousands of clusters a few are always astir, so the test grows with their number.
        steady = abs(len(seeds) - count) <= count // 500
        if steady and abs(errors.sum() - before) <= tolerance * max(1, count / 50):
            break
    return labels
