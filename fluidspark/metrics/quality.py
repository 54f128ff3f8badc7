"""How well a partition fits its graph: modularity, coverage, conductance, mixing and the correlation ρ.

A community's volume is the sum of its members' weighted degrees, and its cut the weight that leaves it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

# ρ counts as positive only beyond rounding, or the order in which weights were added would decide a tie.
_ROUNDING = 1 + 1e-12


class Links(NamedTuple):
    """The graph of communities: a row for each linked pair, and for each community with itself."""

    low: np.ndarray
    high: np.ndarray
    edges: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, src: np.ndarray, dst: np.ndarray, weights: np.ndarray | None, labels: np.ndarray) -> "Links":
        """From the edges of a simple graph, each given once, and labels from 0 to below 2^31."""
        one, other = labels[src].astype(np.int64), labels[dst].astype(np.int64)
        span = int(labels.max()) + 1
        keys, edges, weight = merge_repeats(np.minimum(one, other) * span + np.maximum(one, other), weights)
        return cls(keys // span, keys % span, edges, edges.astype(np.float64) if weight is None else weight)

    def volumes(self, communities: int) -> np.ndarray:
        return np.bincount(self.low, self.weight, communities) + np.bincount(
            self.high, self.weight, communities
        )

    def tally(self, communities: int) -> "CommunitySums":
        volumes, crossing = self.volumes(communities), self.low != self.high
        cuts = Links(*(column[crossing] for column in self)).volumes(communities)
        positive = attract(self.weight, volumes[self.low], volumes[self.high], volumes.sum())
        counts = self.edges.sum(), self.edges[crossing].sum(), (positive & crossing).sum(), communities
        return CommunitySums(volumes, cuts, np.ones(communities, np.int64), *map(int, counts))


class CommunitySums(NamedTuple):
    """There are `counts[i]` communities with `volumes[i]` and `cuts[i]`. Edgeless ones may be absent."""

    volumes: np.ndarray
    cuts: np.ndarray
    counts: np.ndarray
    edges: int
    crossing_edges: int
    positive_pairs: int
    communities: int

    def total_volume(self) -> float:
        return math.fsum(self.volumes * self.counts)


def attract(weights: np.ndarray, volumes: np.ndarray, others: np.ndarray, total: float) -> np.ndarray:
    """Whether ρ is positive, for pairs of communities with these volumes and this weight between them."""
    return weights > volumes / (total or 1) * others * _ROUNDING


def merge_repeats(
    keys: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The distinct keys, how often each occurs, and the sum of its weights."""
    if weights is None:
        return *np.unique(keys, return_counts=True), None
    distinct, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return distinct, counts, np.bincount(inverse, weights, len(distinct))


def quality_scores(tally: CommunitySums, resolution: float = 1.0) -> dict[str, Any]:
    """A score that the graph leaves undefined, such as modularity without edges, is None."""
    total = tally.total_volume()
    live = tally.volumes > 0
    shares, cuts, counts = tally.volumes[live] / total, tally.cuts[live] / total, tally.counts[live]
    coverage = 1 - math.fsum(cuts * counts)
    # Where one community holds every edge there is no other side: its conductance is 0, and it has no ρ.
    divided = counts.sum() > 1
    rest = _complements(shares, counts)
    conductances = cuts / np.minimum(shares, rest) if divided else cuts
    pairs = math.comb(tally.communities, 2)
    return {
        "modularity": coverage - resolution * math.fsum(shares**2 * counts) if total else None,
        "coverage": coverage if total else None,
        "mixing": tally.crossing_edges / tally.edges if tally.edges else None,
        "conductance": float(np.average(conductances, weights=counts)) if total else None,
        "max_conductance": float(conductances.max()) if total else None,
        "rho_within": float(np.average(1 - cuts / shares / rest, weights=counts)) if divided else None,
        "rho_positive_pairs": tally.positive_pairs,
        "rho_positive_share": tally.positive_pairs / pairs if pairs else None,
    }


def _complements(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """1 - shares. For a community that has nearly all, the others are added up: subtracting leaves noise."""
    rest = 1 - shares
    large = (shares > 0.5) & (counts == 1)
    if large.sum() == 1:
        rest[large] = math.fsum((shares * counts)[~large])
    return rest


def rho_matrix(links: Links, volumes: np.ndarray, total_volume: float) -> np.ndarray:
    """ρ of Beiró et al.: over the edges, the correlation of "starts in i" with "ends in j". NaN if undefined.

    `links` and `volumes` may cover only some of the communities, numbered from 0.
    """
    joint = np.zeros((len(volumes), len(volumes)))
    joint[links.low, links.high] = links.weight
    with np.errstate(all="ignore"):
        shares = volumes / total_volume
        spread = np.sqrt(shares * (1 - shares))
        rho = ((joint + joint.T) / total_volume - np.outer(shares, shares)) / np.outer(spread, spread)
    return np.where(np.isfinite(rho), rho, np.nan)
