"""What the last moves, splits and merges raise: a likelihood, or modularity at a resolution.

Modularity is the likelihood of a model in which all communities are equally dense (Newman 2016), so it merges small
communities or cuts large ones. The model here gives each community its own density, and charges for naming it.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio, rounded
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, kernel
from fluidspark.metrics.description import Fit, Summary
from fluidspark.metrics.virtual import virtual_weight
from fluidspark.multifluid.moves import COST, GAIN, JOIN, STAY

NOTHING = 1e-6  # a gain that is only rounding
_INERTIA = 0.25  # edges: where evidence is weak, the communities' volumes alone do not move a vertex
_FREE_ROUNDS = 8
_STIFFENING = 0.25  # nats for each further round
_EDGES_FOR_A_NAT = 0.1


class Criterion(NamedTuple):
    """For each part, a planted partition in which each community has a density of its own; in nats.

    One resolution cannot suit both the largest and the smallest communities of a graph; this can. Where
    `naming` is 0 it is modularity instead, in edges, and `background` is the resolution over the total strength.
    """

    background: np.ndarray  # the weight between two communities, for each product of their volumes
    naming: np.ndarray  # what one more community costs
    inertia: float = 0.0  # what a vertex must gain in modularity to move
    stiffness: np.ndarray | None = None  # what it must gain on top, in nats

    @classmethod
    def modularity(cls, scales: np.ndarray) -> "Criterion":
        return cls(scales, np.zeros(len(scales)))

    @classmethod
    def fitted(cls, summary: Summary, edges: np.ndarray) -> "Criterion":
        """The likelihood where the evidence carries it. Elsewhere it would run away, and modularity stands in."""
        (inside, expected), strong = summary.shares(), summary.saving(edges) > 0
        between = ratio(np.maximum(1 - inside, 0.5 / np.maximum(edges, 1)), 1 - expected)
        naming = np.log(ratio(summary.vertices, summary.communities) + 1) + np.log(np.maximum(edges, 1)) / 2
        return cls(
            rounded(ratio(np.where(strong, between, 1), summary.total)), rounded(naming * strong), _INERTIA
        )

    def after(self, rounds: np.ndarray | int) -> "Criterion":
        """A vertex may prefer whichever community was fitted without it. Late rounds ask more and more of a move."""
        return self._replace(
            stiffness=_STIFFENING * np.maximum(rounds - _FREE_ROUNDS, 0) + np.zeros(len(self.background))
        )

    def model(self, fit: Fit) -> np.ndarray:
        """For moving single vertices: see `Mover`."""
        fit = fit.plain()
        background, likely = self.background[fit.parts], self.naming[fit.parts] > 0
        contrasts = np.maximum(ratio(np.minimum(fit.internal, fit.volumes), background * fit.volumes**2), 1)
        model = np.empty((len(background), 4))
        model[:, GAIN] = np.where(likely, np.log(contrasts), 1)
        model[:, COST] = np.where(likely, contrasts - 1, 1) * background
        model[:, JOIN] = likely * np.log(fit.sizes + 1)
        model[:, STAY] = likely * np.log(fit.sizes) + self.inertias()[fit.parts]
        return rounded(model)

    def inertias(self) -> np.ndarray:
        """For each part, what a vertex must gain to move."""
        stiffness = 0.0 if self.stiffness is None else self.stiffness
        return np.where(self.naming > 0, stiffness, self.inertia + _EDGES_FOR_A_NAT * stiffness)

    def scores(self, summary: Summary, edges: np.ndarray) -> np.ndarray:
        """For each part: its modularity, or the likelihood with one density for all communities."""
        modularity = ratio(summary.internal - self.background * summary.squares, summary.total)
        return np.where(self.naming > 0, summary.edge_saving(edges), modularity)

    def values(self, fit: Fit) -> np.ndarray:
        return _values(*fit.plain(), *self[:2])

    def best_partners(self, links: Graph, rows: np.ndarray, fit: Fit, margin: float) -> np.ndarray:
        """For each of the communities `rows`, the larger one that it gains most by joining, or -1.

        Row r of `links` has the weights between community `rows[r]` and others. It must gain `margin` for each of
        its vertices. Of two that are equally large, and of two that gain alike, the first counts as the better.
        """
        factors = None if fit.volumes.ndim == 1 else fit.volumes
        return _best_partners(*links, rows, *fit.plain(), factors, *self[:2], margin)


@inline
def _edge_value(volume: float, internal: float, background: float, naming: float) -> float:
    expected = background * volume * volume
    if naming == 0:
        return (internal - expected) / 2
    internal = min(internal, volume)  # virtual edges can put more inside than there is
    return (internal * (math.log(internal / expected) - 1) + expected) / 2 if internal > expected else 0.0


@inline
def _label_value(size: float, naming: float) -> float:
    return math.lgamma(size + 1) - naming if naming else 0.0


@kernel
def _values(
    sizes: np.ndarray,
    volumes: np.ndarray,
    internal: np.ndarray,
    parts: np.ndarray,
    background: np.ndarray,
    naming: np.ndarray,
) -> np.ndarray:
    values = np.empty(len(sizes))
    for place, part in enumerate(parts):
        values[place] = _edge_value(volumes[place], internal[place], background[part], naming[part])
        values[place] += _label_value(sizes[place], naming[part])
    return values


@kernel
def _best_partners(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    sizes: np.ndarray,
    volumes: np.ndarray,
    internal: np.ndarray,
    parts: np.ndarray,
    factors: np.ndarray | None,
    backgrounds: np.ndarray,
    namings: np.ndarray,
    margin: float,
) -> np.ndarray:
    partners = np.full(len(rows), -1)
    for row, a in enumerate(rows):
        background, naming, best = backgrounds[parts[a]], namings[parts[a]], margin * sizes[a] + NOTHING
        own = _edge_value(volumes[a], internal[a], background, naming)
        for entry in range(offsets[row], offsets[row + 1]):
            b = neighbours[entry]
            if sizes[b] < sizes[a] or (sizes[b] == sizes[a] and b >= a):
                continue
            link = np.float64(weights[entry])
            if factors is not None:
                link += virtual_weight(factors, a, factors, b)
            if margin >= 0 and link <= background * volumes[a] * volumes[b]:
                continue
            joint = _edge_value(
                volumes[a] + volumes[b], internal[a] + internal[b] + 2 * link, background, naming
            )
            gain = joint - own - _edge_value(volumes[b], internal[b], background, naming)
            if gain <= 0 <= margin:  # fewer communities are always cheaper to list, so the edges must speak
                continue
            gain += _label_value(sizes[a] + sizes[b], naming) - _label_value(sizes[a], naming)
            gain -= _label_value(sizes[b], naming)
            if gain > best or (gain == best and b < partners[row]):
                partners[row], best = b, gain
    return partners
