"""The objectives: the weight inside communities, less what a null model expects there.

Modularity is Newman and Girvan's (2004); directed, Leicht and Newman's (2008); bipartite, Barber's (2007), which is
the directed one with every edge from the first kind to the second; and signed, that of Gómez, Jensen and Arenas
(2009). CPM is the constant Potts model of Traag, Van Dooren and Nesterov (2011), in units of weight.
"""

from typing import Any, NamedTuple

import numpy as np

# The columns of a vertex's or a community's *masses*. A surplus is the weight out less the weight in, and the side
# is 1 for each vertex with an edge out, and -1 for each with only edges in.
POSITIVE, POSITIVE_SURPLUS, NEGATIVE, NEGATIVE_SURPLUS, SIDE = range(5)
MASSES = 5


class Target(NamedTuple):
    """Which objective a run raises."""

    bipartite: bool = False
    directed: bool = False
    signed: bool = False
    cpm: bool = False

    @classmethod
    def of(cls, options: Any) -> "Target":
        return cls(bool(options.bipartite), options.directed, options.signed, options.objective == "cpm")

    @property
    def name(self) -> str:
        kinds = [name for name in ("signed", "directed", "bipartite") if getattr(self, name)]
        return " ".join([*kinds, "cpm" if self.cpm else "modularity"])

    @property
    def oriented(self) -> bool:
        return self.bipartite or self.directed

    @property
    def pair_share(self) -> float:
        """The edges that two vertices can have between them, on average."""
        return 2.0 if self.directed else 0.5 if self.bipartite else 1.0


class ObjectiveSums(NamedTuple):
    """Sums over the communities of a partition. Those of separate communities add up."""

    inside: float  # the net weight, with each edge twice
    positive: float  # the strengths, as are the next
    negative: float
    positive_products: float  # strength² - surplus², which is 4 · out · in
    negative_products: float
    ordered_pairs: float
    crossing_pairs: float  # of two kinds

    @classmethod
    def of(cls, inside: float, sizes: np.ndarray, masses: np.ndarray, linked: np.ndarray) -> "ObjectiveSums":
        """`linked` counts the members that have a side."""
        squares = masses**2
        terms = (
            masses[:, POSITIVE],
            masses[:, NEGATIVE],
            squares[:, POSITIVE] - squares[:, POSITIVE_SURPLUS],
            squares[:, NEGATIVE] - squares[:, NEGATIVE_SURPLUS],
            sizes * (sizes - 1.0),
            (linked**2.0 - squares[:, SIDE]) / 4,
        )
        return cls(float(inside), *(float(each.sum()) for each in terms))

    def value(self, target: Target, resolution: float = 1.0) -> float:
        if target.cpm:
            pairs = self.crossing_pairs if target.bipartite else self.ordered_pairs * target.pair_share / 2
            return self.inside / 2 - resolution * pairs
        expected = self.positive_products / (self.positive or 1) - self.negative_products / (
            self.negative or 1
        )
        return (self.inside - resolution * expected) / (self.positive + self.negative or 1)
