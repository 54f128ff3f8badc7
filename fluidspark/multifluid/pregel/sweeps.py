"""A sweep in blocks: nodes look at their neighbours' communities, all at once, and each picks the best.

No block holds a table of communities. With its label, each node tells its neighbours its community's *offer*. That is
its *price*, the scale times its volume, so a node of strength k with a weight of w into it scores it w - price · k.
With virtual edges, an offer is a row of `Strengths` that has the price as its strength, and w includes those edges.
"""

from typing import NamedTuple

import numpy as np

from fluidspark.core.jit import inline, kernel, prefetch
from fluidspark.metrics.virtual import FACTORS, scalar, virtual_inside, virtual_weight
from fluidspark.multifluid.moves import ROUNDING
from fluidspark.multifluid.pregel.levels import LevelBlock

_PRICE = 0  # the column of an offer
_AHEAD = 3  # rows whose neighbours' labels are fetched early


class _Choices(NamedTuple):
    """For each row that looks. The kernel fills in the last three."""

    rows: np.ndarray
    loyalties: np.ndarray  # what it adds to its own community's score
    most_prices: np.ndarray
    slots: np.ndarray  # a slot in the best community; its own, if it would stay
    scores: np.ndarray  # of that community
    inside: np.ndarray  # its weight into its own


def offers_of(volumes: np.ndarray, scales: np.ndarray) -> np.ndarray:
    factors = [] if volumes.ndim == 1 else [volumes[:, FACTORS]]
    return np.column_stack([scales * scalar(volumes), *factors]).astype(np.float32)


def choose_communities(
    block: LevelBlock,
    labels: np.ndarray,
    offers: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    most_volumes: np.ndarray,
    herding: float,
    stiffness: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's best label, and its weight into its own. `labels` and `offers` are the slots'.

    It joins no community that would pass its most volume, unless most of its weight leads there: a hub's leaves have
    nowhere else to go. With `herding`, a community counts up to that share more for being the larger.
    """
    strengths = scalar(block.strengths)
    factors = None if block.strengths.ndim == 1 else block.strengths
    prices = scales * strengths[rows]  # its own community's offer counts the row itself
    loyalties = (prices + stiffness) * strengths[rows]
    if factors is not None:
        loyalties -= virtual_inside(factors[rows])
    results = (np.empty(len(rows), kind) for kind in (np.int64, np.float64, np.float64))
    choices = _Choices(rows, loyalties, scales * most_volumes - prices, *results)
    _choose(*block.graph, labels, offers, strengths, factors, block.first, herding, choices)
    alone = choices.scores < 0  # by itself a node scores 0
    return np.where(alone, block.leaders[rows], labels[choices.slots]), choices.inside


@inline
def _score(
    offers: np.ndarray, slot: int, weight: float, strength: float, factors: np.ndarray | None, row: int
) -> float:
    if factors is not None:
        weight += virtual_weight(factors, row, offers, slot)
    return float(weight - offers[slot, _PRICE] * strength)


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
    herding: float,
    choices: _Choices,
) -> None:
    """A row's labels are tallied in a hash table that is as small as the row allows, and so stays in the cache."""
    rows, loyalties, most_prices = choices.rows, choices.loyalties, choices.most_prices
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
        own_price = offers[chosen, _PRICE]
        best += ROUNDING * (strength + (factors is not None))
        for met in range(count):
            cells[met_cells[met]] = 0
            if factors is None and tally[met] * (1 + herding) <= best:  # the weight bounds the score
                continue
            slot = met_slots[met]
            score = _score(offers, slot, tally[met], strength, factors, row)
            price = offers[slot, _PRICE]
            if herding:
                score += herding * tally[met] * (price - own_price) / (price + own_price)
            if score > best and (price <= most_prices[place] or 2 * tally[met] > strength):
                chosen = slot
                best = score
        choices.slots[place] = chosen
        choices.scores[place] = best
        choices.inside[place] = inside
