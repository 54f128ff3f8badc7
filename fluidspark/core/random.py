"""Random choices as hashes of what they are about, so that no order of work can change them."""

import numpy as np

from fluidspark.core.jit import kernel


@kernel
def draw(key: int, value: int) -> int:
    """63 well-mixed bits from two integers (the SplitMix64 finaliser). Chain it for more: draw(draw(a, b), c)."""
    bits = np.uint64(key) * np.uint64(0xD1342543DE82EF95) + np.uint64(value) * np.uint64(0x9E3779B97F4A7C15)
    bits += np.uint64(0x632BE59BD9B4E019)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@kernel
def uniform(key: int, value: int) -> float:
    """A number in [0, 1)."""
    return (draw(key, value) >> 10) / 2.0**53


@kernel
def shuffle(items: np.ndarray, key: int) -> None:
    for position in range(len(items) - 1, 0, -1):
        other = draw(key, position) % (position + 1)
        items[position], items[other] = items[other], items[position]


@kernel
def draws(key: int, values: np.ndarray) -> np.ndarray:
    drawn = np.empty(len(values), np.int64)
    for index in range(len(values)):
        drawn[index] = draw(key, values[index])
    return drawn


def sample(population: int, count: int, key: int) -> np.ndarray:
    """`count` distinct numbers below `population`, ascending (Floyd's method, which lists no more than those)."""
    limits = np.arange(population - count, population)
    chosen: set[int] = set()
    for limit, pick in zip(limits.tolist(), (draws(key, limits) % (limits + 1)).tolist(), strict=True):
        chosen.add(limit if pick in chosen else pick)
    return np.array(sorted(chosen), np.int64)
