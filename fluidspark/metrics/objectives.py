"""The objectives: the weight inside communities, less what a null model expects there.

Modularity is Newman and Girvan's (2004); directed, Leicht and Newman's (2008); bipartite, Barber's (2007), which is
the directed one with every edge from the first kind to the second; and signed, that of Gómez, Jensen and Arenas
(2009). CPM is the constant Potts model of Traag, Van Dooren and Nesterov (2011), in units of weight.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.metrics.virtual import Masses, Strengths, at_resolution, modularity_strengths

_KINDS: dict[str, type["Objective"]] = {}  # by key


class ObjectiveSums(NamedTuple):
    """Sums over the communities of a partition. Those of separate communities add up."""

    inside: float  # the net weight, with each edge twice
    positive: float  # the strengths, as are the next
    negative: float
    positive_expected: float  # (strength² - surplus²) / total, which is 4 · out · in / total
    negative_expected: float
    ordered_pairs: float
    crossing_pairs: float  # of two kinds

    @classmethod
    def of(
        cls, inside: float, sizes: np.ndarray, masses: Masses, linked: np.ndarray, totals: tuple[float, float]
    ) -> "ObjectiveSums":
        """`linked` counts the members that have a side. `totals` are the whole graph's two strengths."""
        terms = (
            masses.positive,
            masses.negative,
            squares_over(masses.positive, totals[0]) - squares_over(masses.positive_surplus, totals[0]),
            squares_over(masses.negative, totals[1]) - squares_over(masses.negative_surplus, totals[1]),
            sizes * (sizes - 1.0),
            (linked**2.0 - masses.side**2) / 4,
        )
        return cls(float(inside), *(float(each.sum()) for each in terms))


def squares_over(strengths: np.ndarray, total: float) -> np.ndarray:
    """Dividing first, as the squares of tiny weights are 0."""
    return strengths / (total or 1) * strengths


@dataclass(frozen=True)
class Objective(ABC):
    """What `--resolution` raises, and what a run and `evaluate` score. The fields say which kind of graph it is for.

    The search knows one form: the weight inside communities, less resolution · volume² / total for each. An
    objective takes that form by saying what the vertices' strengths are, and what the total is.
    """

    bipartite: bool = False
    directed: bool = False
    signed: bool = False

    key: ClassVar[str]  # its name in --objective
    resolution_is: ClassVar[str] = "a resolution"  # what that means for it; only modularity has a default

    def __init_subclass__(cls) -> None:
        _KINDS[cls.key] = cls

    @staticmethod
    def of(options: Any) -> "Objective":
        return _KINDS[options.objective](bool(options.bipartite), options.directed, options.signed)

    @property
    def name(self) -> str:
        kinds = [name for name in ("signed", "directed", "bipartite") if getattr(self, name)]
        return " ".join([*kinds, self.key])

    @property
    def oriented(self) -> bool:
        return self.bipartite or self.directed

    @property
    def modularity(self) -> "Modularity":
        """For the same kind of graph."""
        return Modularity(self.bipartite, self.directed, self.signed)

    @property
    def is_modularity(self) -> bool:
        return self == self.modularity

    @property
    def is_plain(self) -> bool:
        """Plain modularity needs neither masses nor virtual edges."""
        return self == Modularity()

    @abstractmethod
    def value(self, sums: ObjectiveSums, resolution: float = 1.0) -> float: ...

    @abstractmethod
    def strengths(
        self, masses: np.ndarray, means: np.ndarray, resolution: float, graph: tuple[float, float]
    ) -> np.ndarray:
        """Of each vertex, as in `virtual`. `graph` has the whole graph's positive and negative strength.

        The `masses` are in units of the mean weight of each vertex's component, which `means` gives.
        """

    @abstractmethod
    def totals(self, means: np.ndarray, graph_weight: float) -> np.ndarray:
        """For each component, what the resolution is divided by, in units of its mean weight."""


class Modularity(Objective):
    key = "modularity"

    def value(self, sums: ObjectiveSums, resolution: float = 1.0) -> float:
        expected = sums.positive_expected - sums.negative_expected
        return (sums.inside - resolution * expected) / (sums.positive + sums.negative or 1)

    def strengths(
        self, masses: np.ndarray, means: np.ndarray, resolution: float, graph: tuple[float, float]
    ) -> np.ndarray:
        positive, negative = graph
        totals = Masses.zeros(len(masses))
        Masses.of(totals).positive[:] = self.totals(means, positive)
        Masses.of(totals).negative[:] = self.totals(means, negative)
        return modularity_strengths(masses, totals, resolution)

    def totals(self, means: np.ndarray, graph_weight: float) -> np.ndarray:
        with np.errstate(
            over="ignore"
        ):  # inf is the right limit: nothing is expected in so light a component
            return ratio(np.full(len(means), graph_weight), means)


class ConstantPotts(Objective):
    key = "cpm"
    resolution_is = "the density that a community must pass"

    @property
    def _pair_share(self) -> float:
        """The edges that two vertices can have between them, on average."""
        return 2.0 if self.directed else 0.5 if self.bipartite else 1.0

    def value(self, sums: ObjectiveSums, resolution: float = 1.0) -> float:
        pairs = sums.crossing_pairs if self.bipartite else sums.ordered_pairs * self._pair_share / 2
        return sums.inside / 2 - resolution * pairs

    def strengths(
        self, masses: np.ndarray, means: np.ndarray, resolution: float, graph: tuple[float, float]
    ) -> np.ndarray:
        table = Strengths.zeros(len(masses))
        strengths = Strengths.of(table)
        strengths.strength[:] = 1
        if self.bipartite:  # a virtual edge gives back what a pair of one kind was charged
            sides = np.sign(Masses.of(masses).side)
            strengths.surplus_factor[:] = ratio(sides, np.sqrt(means / self._pair_share))
        return at_resolution(table, resolution)

    def totals(self, means: np.ndarray, graph_weight: float) -> np.ndarray:
        return means / self._pair_share
