"""The LFR benchmark (Lancichinetti, Fortunato and Radicchi 2008): power-law degrees and community sizes.

It departs from the original program in two ways, so that it always ends and meets its parameters. Degrees
are drawn one from each quantile, since the mean of a free sample of so heavy a tail strays far. And a vertex
whose community cannot hold its internal edges loses external ones in proportion, which keeps the mixing.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from fluidspark.core.arrays import running_starts
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw
from fluidspark.generators.base import GeneratedGraph, random_source, require
from fluidspark.generators.wiring import wire

MIXING_TOLERANCE = 0.02
DEGREE_TOLERANCE = 0.1
_ATTEMPTS = 5
_GOOD_ENOUGH = 0.7  # of the tolerances


def lfr(
    *,
    vertices: int = 1000,
    mixing: float = 0.3,
    seed: int = 0,
    mean_degree: float = 20,
    max_degree: int | None = None,
    degree_exponent: float = 2,
    size_exponent: float = 1,
    min_community: int | None = None,
    max_community: int | None = None,
) -> GeneratedGraph:
    """A simple graph within the tolerances above, or InputError. See `lfr_limits` for the defaults."""
    max_degree, smallest, largest = lfr_limits(
        vertices, mean_degree, max_degree, min_community, max_community
    )
    _check(vertices, mixing, mean_degree, max_degree, smallest, largest)
    rng = random_source(seed)
    degrees = _degrees(vertices, mean_degree, max_degree, degree_exponent, rng)
    least_miss = math.inf
    for _ in range(_ATTEMPTS):  # an unlucky draw of sizes crowds the hubs
        graph = _connect(degrees, mixing, smallest, largest, size_exponent, rng)
        realised = graph.mixing(), 2 * len(graph.src) / vertices
        miss = max(
            abs(realised[0] - mixing) / MIXING_TOLERANCE,
            abs(realised[1] / mean_degree - 1) / DEGREE_TOLERANCE,
        )
        if miss < least_miss:
            least_miss, best = miss, graph
        if miss <= _GOOD_ENOUGH:
            break
    _check_outcome(best.mixing(), 2 * len(best.src) / vertices, mixing, mean_degree)
    return best


def _connect(
    degrees: np.ndarray,
    mixing: float,
    smallest: int,
    largest: int,
    size_exponent: float,
    rng: np.random.Generator,
) -> GeneratedGraph:
    vertices = len(degrees)
    internal = _round_evenly((1 - mixing) * degrees, rng)
    neediest = np.argsort(-internal, kind="stable")
    sizes = _sizes(internal[neediest], smallest, largest, size_exponent, rng)
    bounds = running_starts(sizes)
    # From here on a vertex is known by its seat, and a community is a run of seats.
    seats = np.arange(vertices)
    _choose_seats(seats, bounds[np.searchsorted(-sizes, -internal[neediest])], int(rng.integers(2**62)))
    ids = np.empty(vertices, np.int64)
    ids[seats] = neediest
    degrees, internal = degrees[ids], internal[ids]
    truth = np.repeat(np.arange(len(sizes)), sizes)

    inside = wire(np.minimum(internal, sizes[truth] - 1), bounds, np.arange(vertices), rng)
    lost = internal - sum(np.bincount(ends, minlength=vertices) for ends in inside)
    lost[lost == 1] = 0  # mostly the odd stub of a community, whose small vertex needs its other edges
    external = degrees - internal - _round_evenly(lost * (mixing / (1 - mixing) if mixing < 1 else 0), rng)
    outside = wire(np.maximum(external, 0), np.array([0, vertices]), truth, rng)
    src, dst = (np.concatenate(ends) for ends in zip(inside, outside, strict=True))
    return GeneratedGraph(src, dst, truth).renamed(ids)


def lfr_limits(
    vertices: int,
    mean_degree: float,
    max_degree: int | None,
    min_community: int | None,
    max_community: int | None,
) -> tuple[int, int, int]:
    """The three limits. Both maxima default to a tenth of the vertices, or what a small graph needs."""
    if max_degree is None:
        max_degree = min(max(vertices // 10, math.ceil(1.15 * mean_degree)), vertices - 1)
        if max_community is not None:
            max_degree = min(max_degree, max(max_community, math.ceil(1.15 * mean_degree)))
    if max_community is None:
        max_community = max(vertices // 10, max_degree, min_community or 1)
    return max_degree, min(20, max_community) if min_community is None else min_community, max_community


def two_truths(*, vertices: int = 22_186, seed: int = 0, mean_degree: float = 20) -> GeneratedGraph:
    """The union of two LFR graphs, each of four separate communities and that mean degree (Parés et al.)."""
    require(vertices >= 20, "two-truths needs 20 vertices or more")
    first, second = (
        lfr(
            vertices=vertices,
            mixing=0,
            seed=draw(seed, half),
            mean_degree=mean_degree,
            min_community=vertices // 5 + 1,
            max_community=3 * vertices // 10,
        )
        for half in range(2)
    )
    pairs = np.sort(np.concatenate([first.pairs(), second.pairs()]), axis=1)
    src, dst = np.divmod(np.unique(pairs[:, 0] * vertices + pairs[:, 1]), vertices)
    return GeneratedGraph(src, dst, first.truth, {"second": second.truth})


def _check(vertices: int, mixing: float, degree: float, max_degree: int, smallest: int, largest: int) -> None:
    require(0 <= mixing <= 1, "--mixing is a share of the edges, from 0 to 1")
    require(vertices < 2**31, "lfr makes fewer than 2^31 vertices; planted has no such limit")
    require(degree >= 1, "lfr needs a --mean-degree of 1 or more")
    require(
        max(degree, max_degree) <= vertices - 1,
        f"{vertices} vertices allow no degree of {max(degree, max_degree):g}: "
        "raise --vertices, or lower --mean-degree and --max-degree",
    )
    require(degree <= max_degree, f"--mean-degree {degree:g} is above --max-degree {max_degree}")
    require(1 <= smallest <= largest, f"--min-community {smallest} is above --max-community {largest}")
    require(
        math.ceil(vertices / largest) <= vertices // smallest,
        f"no communities of {smallest} to {largest} add up to {vertices} vertices: "
        "lower --min-community or raise --max-community",
    )
    require(
        (1 - mixing) * degree <= largest - 1,
        f"a community of {largest} cannot give a vertex {(1 - mixing) * degree:g} neighbours inside it: "
        "raise --max-community or --mixing, or lower --mean-degree",
    )


def _check_outcome(realised_mixing: float, realised_degree: float, mixing: float, degree: float) -> None:
    require(
        abs(realised_mixing - mixing) <= MIXING_TOLERANCE,
        f"these parameters allow a mixing of {realised_mixing:.2f}, not {mixing:g}: "
        "give more vertices, or more communities with a lower --max-community",
    )
    require(
        abs(realised_degree - degree) <= DEGREE_TOLERANCE * degree,
        f"these parameters allow a mean degree of {realised_degree:.1f}, not {degree:g}: "
        "lower --max-degree, or raise --min-community and --max-community",
    )


def _power_law(low: float, high: int, exponent: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole values and their probabilities. A fraction in `low` thins out the lowest value."""
    values = np.arange(int(low), high + 1)
    weights = (values / values[0]) ** -float(exponent)
    weights[0] *= 1 - low % 1
    return values, weights / weights.sum()


def _quantiles(law: tuple[np.ndarray, np.ndarray], shares: np.ndarray) -> np.ndarray:
    values, probabilities = law
    return values[np.searchsorted(np.cumsum(probabilities)[:-1], shares, side="right")]


def _solve(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    """The highest argument at which a rising function is not above `target`."""
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) <= target else (low, middle)
    return low


def _degrees(
    vertices: int, mean: float, highest: int, exponent: float, rng: np.random.Generator
) -> np.ndarray:
    def mean_from(low: float) -> float:
        values, probabilities = _power_law(low, highest, exponent)
        return float((values * probabilities).sum())

    require(
        mean_from(1) <= mean * (1 + DEGREE_TOLERANCE / 2),
        f"degrees up to {highest} with exponent {exponent:g} have a mean of {mean_from(1):.1f} at least: "
        "raise --mean-degree or --degree-exponent, or lower --max-degree",
    )
    law = _power_law(_solve(mean_from, mean, 1, mean), highest, exponent)
    return rng.permutation(_quantiles(law, (np.arange(vertices) + rng.random(vertices)) / vertices))


def _round_evenly(amounts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round each amount up or down, carrying the error on so that the total is kept."""
    whole = np.floor(amounts)
    carried = np.floor(np.cumsum(amounts - whole) + rng.random())
    return (whole + np.diff(carried, prepend=0)).astype(np.int64)


def _sizes(needs: np.ndarray, low: int, high: int, exponent: float, rng: np.random.Generator) -> np.ndarray:
    """Falling community sizes that add up to the vertices, whose internal degrees `needs` also fall."""
    vertices = len(needs)
    high = min(high, vertices)
    drawn = _quantiles(_power_law(low, high, exponent), rng.random(vertices // low))

    def first(count: int) -> np.ndarray:
        sizes = -np.sort(-drawn[:count])
        _make_room(sizes, needs, high)
        return sizes

    fewest, most = math.ceil(vertices / high), len(drawn)
    count = bisect_left(range(most), vertices, lo=fewest, key=lambda count: first(count).sum())
    sizes = min(first(count), first(max(count - 1, fewest)), key=lambda sizes: abs(sizes.sum() - vertices))

    def scaled(factor: float) -> np.ndarray:
        return np.clip(sizes * factor, low, high).astype(np.int64)

    sizes = scaled(_solve(lambda factor: scaled(factor).sum(), vertices, 0, high / low + 1))
    while short := vertices - sizes.sum():
        sizes[np.flatnonzero(sizes < high)[:short]] += 1
    return -np.sort(-sizes)


@kernel
def _make_room(sizes: np.ndarray, needs: np.ndarray, high: int) -> None:
    """Enlarge a community where the larger ones are full and a vertex left over would not fit it."""
    seated = 0
    for community in range(len(sizes)):
        if seated < len(needs):
            sizes[community] = max(sizes[community], min(needs[seated] + 1, high))
        seated += sizes[community]


@kernel
def _choose_seats(seats: np.ndarray, suitable: np.ndarray, key: int) -> None:
    """Give each vertex in turn a free seat among the first `suitable` ones, or else the next free seat."""
    for vertex in range(len(seats)):
        other = vertex + draw(key, vertex) % max(suitable[vertex] - vertex, 1)
        seats[vertex], seats[other] = seats[other], seats[vertex]
