"""A sweep in blocks: nodes look at their neighbours' communities, all at once, and each picks the best.

No block holds a table of communities. With its label, each node tells its neighbours its community's *offer*: a
row of a few numbers. A node of strength k, with a weight of w into a community, scores it as

    GAIN * w - PRICE * k + BONUS

Under modularity an offer is just the price: the resolution times the community's share of all strength. With
virtual edges, its last three columns are the community's factors, and w includes those edges.
"""

from typing import NamedTuple, TypedDict

import numpy as np

from fluidspark.core.jit import inline, kernel, prefetch
from fluidspark.engine.messages import Array, Labels, Task, Topic
from fluidspark.metrics.virtual import FACTORS, scalar
from fluidspark.multifluid.moves import ROUNDING
from fluidspark.multifluid.pregel.levels import LevelBlock

PRICE, GAIN, BONUS = range(3)

_AHEAD = 3  # rows whose neighbours' labels are fetched early


class Offers(TypedDict):
    offers: Array


OFFERS = Topic[Offers]("offers")


class Heard(NamedTuple):
    """For each slot."""

    labels: np.ndarray
    offers: np.ndarray


class Choices(NamedTuple):
    """For each row that looked."""

    slots: np.ndarray  # a slot in the best community; its own, if it would stay
    scores: np.ndarray  # of that community
    inside: np.ndarray  # its weight into its own


def offers_of(columns: list[np.ndarray], volumes: np.ndarray) -> np.ndarray:
    """The price, and any gain and bonus; with the factors of the `volumes`, if they have any."""
    factors = [] if volumes.ndim == 1 else [volumes[:, FACTORS]]
    return np.column_stack([*columns, *factors]).astype(np.float32)


def share_offers(task: Task, block: LevelBlock, offers: np.ndarray) -> None:
    block.share(task, OFFERS, Offers(offers=offers))


def hear(block: LevelBlock, labels: list[Labels], offers: list[Offers]) -> Heard:
    return Heard(block.in_slots(labels), block.in_slots(offers, "offers"))


def self_weights(strengths: np.ndarray) -> np.ndarray:
    """Each node's virtual weight with itself, which its community's factors include."""
    if strengths.ndim == 1:
        return np.zeros(len(strengths))
    first, second, third = strengths[:, FACTORS].T
    return first * first + second * second - third * third


def choose_communities(
    block: LevelBlock,
    heard: Heard,
    rows: np.ndarray,
    loyalties: np.ndarray,
    most_prices: np.ndarray,
    herding: float = 0.0,
) -> Choices:
    """Each of the `rows` adds its loyalty to its own community's score.

    It joins no community above its most price, unless most of its weight leads there: a hub's leaves have nowhere
    else to go. With `herding`, a larger community than its own counts up to that share more, and a smaller one less.
    """
    strengths = block.strengths
    factors = None if strengths.ndim == 1 else np.ascontiguousarray(strengths[:, FACTORS])
    choices = Choices(np.empty(len(rows), np.int64), np.empty(len(rows)), np.empty(len(rows)))
    _choose(
        *block.graph,
        *heard,
        scalar(strengths),
        factors,
        block.first,
        rows,
        loyalties,
        most_prices,
        herding,
        choices,
    )
    return choices


@inline
def _score(
    offers: np.ndarray, slot: int, weight: float, strength: float, factors: np.ndarray | None, row: int
) -> float:
    width = offers.shape[1]
    if factors is not None:
        width -= 3
        weight += factors[row, 0] * offers[slot, width] + factors[row, 1] * offers[slot, width + 1]
        weight -= factors[row, 2] * offers[slot, width + 2]
    if width > GAIN:
        weight = offers[slot, GAIN] * weight + offers[slot, BONUS]
    return float(weight - offers[slot, PRICE] * strength)


@kernel
def _choose(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    offers: np.ndarray,
    strengths: np.ndarray,
    factors: np.ndarray | None,
    first: int,
    rows: np.ndarray,
    loyalties: np.ndarray,
    most_prices: np.ndarray,
    herding: float,
    choices: Choices,
) -> None:
    """A row's labels are tallied in a hash table that is as small as the row allows, and so stays in the cache."""
    longest = 1
    for row in rows:
        longest = max(longest, offsets[row + 1] - offsets[row] + 1)
    cells = np.zeros(max(4 * longest, 1024), np.uint32)  # a place in the lists below, plus one
    met_labels = np.empty(longest, labels.dtype)
    met_slots = np.empty(longest, np.uint32)
    met_cells = np.empty(longest, np.uint32)
    tally = np.empty(longest)
    flat_offers = offers.reshape(-1)
    width = offers.shape[1]
    bounded = width == 1  # then the weight bounds a score
    last = len(rows) - 1

    for place, row in enumerate(rows):
        prefetch(neighbours, offsets[rows[min(place + 2 * _AHEAD, last)]])
        ahead = rows[min(place + _AHEAD, last)]
        for entry in range(np.uint64(offsets[ahead]), np.uint64(offsets[ahead + 1])):
            prefetch(labels, neighbours[entry])

        start, end = np.uint64(offsets[row]), np.uint64(offsets[row + 1])
        size = np.uint64(max(4 * (offsets[row + 1] - offsets[row]), 1024))
        own = labels[first + row]
        inside = 0.0
        count = np.uint64(0)
        for entry in range(start, end):
            slot = neighbours[entry]
            label = labels[slot]
            weight = 1.0 if weights is None else np.float64(weights[entry])
            if label == own:
                inside += weight
                continue
            cell = (np.uint64(label) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)) * size >> np.uint64(32)
            while cells[cell] and met_labels[cells[cell] - np.uint64(1)] != label:
                cell = (cell + np.uint64(1)) % size
            if cells[cell]:
                tally[cells[cell] - np.uint64(1)] += weight
                continue
            prefetch(flat_offers, slot * width)
            met_labels[count] = label
            met_slots[count] = slot
            met_cells[count] = cell
            tally[count] = weight
            count += np.uint64(1)
            cells[cell] = count

        strength = strengths[row]
        chosen = first + row
        best = _score(offers, chosen, inside, strength, factors, row) + loyalties[place]
        own_price = offers[chosen, PRICE]
        best += ROUNDING * (strength + (factors is not None))
        for met in range(count):
            cells[met_cells[met]] = 0
            if bounded and tally[met] * (1 + herding) <= best:
                continue
            slot = met_slots[met]
            score = _score(offers, slot, tally[met], strength, factors, row)
            price = offers[slot, PRICE]
            if herding:
                score += herding * tally[met] * (price - own_price) / (price + own_price)
            if score > best and (price <= most_prices[place] or 2 * tally[met] > strength):
                chosen = slot
                best = score
        choices.slots[place] = chosen
        choices.scores[place] = best
        choices.inside[place] = inside
