"""What multifluid's moves, splits and merges raise: modularity at a resolution, or a likelihood."""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.judging import Fit, log_factorials
from fluidspark.arrays import rounded


class Objective(NamedTuple):
    """A vertex of strength k scores community c by gain·(its weight into c) − cost·k·volume + prior·ln(size).

    `gain` and `cost` are numbers, or have an entry for each community. Modularity has a cost of γ over the
    graph's total strength.
    """

    cost: float | np.ndarray
    gain: float | np.ndarray = 1.0
    prior: float = 0.0


class Modularity(NamedTuple):
    """A judge of single moves and of groups, by modularity. Its values are in edges of mean weight."""

    scale: float  # the resolution over the total strength
    mean_weight: float

    @property
    def chance(self) -> float:
        """The weight between two groups that is no reason to merge them, for each product of their volumes."""
        return self.scale

    def objective(self, fit: Fit) -> Objective:
        return Objective(self.scale)

    def values(self, fit: Fit) -> np.ndarray:
        return (fit.internal - self.scale * fit.volumes * fit.volumes) / (2 * self.mean_weight)

    def edge_values(self, fit: Fit) -> np.ndarray:
        return self.values(fit)


class Likelihood(NamedTuple):
    """A judge by a planted partition in which each community has a density of its own. Its values are in nats.

    One resolution cannot suit both the largest and the smallest communities of a graph; this can.
    """

    between: float  # the density between communities, as a multiple of chance
    total: float
    mean_weight: float
    naming: float  # what one more community costs

    @classmethod
    def of(cls, fit: Fit) -> "Likelihood | None":
        """None unless the partition has communities at all."""
        inside, expected = fit.shares
        if not 0 < expected < inside - 1e-9:
            return None
        within, between = inside / expected, max(1 - inside, 0.5 / fit.edges) / (1 - expected)
        if within <= between:
            return None
        naming = math.log(fit.sizes.mean() + 1) + math.log(fit.edges) / 2
        return cls(*rounded(np.array([between, fit.total, fit.total / (2 * fit.edges), naming])).tolist())

    @property
    def chance(self) -> float:
        return self.between / self.total

    def _contrasts(self, fit: Fit) -> np.ndarray:
        """Each community's density inside, over that between communities."""
        by_chance = self.between * fit.volumes * (fit.volumes / self.total)
        return np.maximum(
            np.divide(fit.internal, by_chance, out=np.ones(len(by_chance)), where=by_chance > 0), 1
        )

    def objective(self, fit: Fit) -> Objective:
        contrasts = self._contrasts(fit)
        return Objective(
            rounded((contrasts - 1) * self.between / self.total), rounded(np.log(contrasts)), self.mean_weight
        )

    def values(self, fit: Fit) -> np.ndarray:
        return self.edge_values(fit) + log_factorials(fit.sizes) - self.naming

    def edge_values(self, fit: Fit) -> np.ndarray:
        """What each community saves in describing the edges."""
        contrasts = self._contrasts(fit)
        return fit.internal * (np.log(contrasts) - 1 + 1 / contrasts) / (2 * self.mean_weight)


Judge = Modularity | Likelihood
