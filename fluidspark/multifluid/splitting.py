"""Splitting communities, again and again: each is taken as a graph of its own, and divided by modularity.

Modularity cannot see a group that is small beside the whole graph, but inside one community the same group is
large. It would also cut a community that has no groups, so `decisions` says which splits stand.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import gather, ratio, renumbered, sum_spans
from fluidspark.core.packing import carve, packed
from fluidspark.multifluid.decisions import Decide, has_evidence
from fluidspark.multifluid.leiden import raise_modularity
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.quotient import Quotient
from fluidspark.multifluid.tuning import TUNING


class Splitting(NamedTuple):
    """How communities are split."""

    most_sweeps: int
    decide: Decide | None = None  # with none, all pieces stand
    largest: float = math.inf  # a larger community is split whatever its depth, and even with no seam
    for_levels: bool = False  # of the hierarchy: hubs are discounted, and all pieces must be connected
    scales: np.ndarray | None = None  # by component: its modularity then splits, not the community's own

    def chooses(self, sizes: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The communities that are worth a look, where `depths` are the splits that each has left."""
        spared = self.for_levels & (sizes <= TUNING.small_leaf)
        return (sizes > self.largest) | ((sizes > 1 + (self.scales is None)) & (depths > spared))


class Splits(NamedTuple):
    levels: list[np.ndarray]
    indivisible: np.ndarray  # by vertex: its last community has no pieces with evidence


def split_down(
    network: Network, volumes: np.ndarray, components: np.ndarray, depths: np.ndarray, splitting: Splitting
) -> Splits:
    """The levels below the parts. `volumes` are the vertices' strengths in the whole graph."""
    splits = Splits([], np.zeros(len(volumes), bool))
    above = network.whole()
    nodes = np.arange(len(volumes), dtype=np.uint32)
    stuck = np.zeros(network.parts, bool)
    while True:
        labels, evident = _split_once(network, gather(volumes, nodes), components, splitting)
        undivided = np.diff(network.label_bounds(labels)) == 1
        splits.indivisible[nodes[network.spread(undivided & ~evident)]] = True
        if (forced := (network.sizes() > splitting.largest) & (~evident | (depths <= 0))).any():
            labels = _fewest(network, labels, forced, evident, undivided | stuck, splitting.largest)
        counts = np.diff(network.label_bounds(labels))
        if (counts == 1).all():
            return splits
        above = above.copy()
        above[nodes] = labels + np.uint32(len(above))
        splits.levels.append(above := renumbered(above))

        sizes = np.bincount(labels)
        depths = np.repeat(np.where(counts > 1, depths - 1, 0), counts)
        chosen = splitting.chooses(sizes, depths)
        if not chosen.any():
            return splits
        stuck = is_stuck(sizes, np.repeat(network.sizes(), counts), depths)[chosen]
        components = np.repeat(components, counts)[chosen]
        depths = depths[chosen]
        network, members = network.inside(labels, chosen)
        nodes = nodes[members]


def is_stuck(sizes: np.ndarray, parents: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Past its depth, a piece that kept most of its parent's vertices is cut without a look for a seam.

    Otherwise splits that each peel off a few vertices would add levels without end.
    """
    return (depths <= 0) & (sizes > TUNING.stalled * parents)


def _split_once(
    network: Network, volumes: np.ndarray, components: np.ndarray, splitting: Splitting
) -> tuple[np.ndarray, np.ndarray]:
    """Also gives the parts whose pieces have evidence. With no decision to make, all pass."""
    if splitting.scales is None:
        searched = (network.discounted() if splitting.for_levels else network).like(volumes)
        scales = ratio(np.ones(network.parts), searched.totals())
    else:
        searched = network._replace(strengths=volumes)
        scales = splitting.scales[components]
    labels, inner = network.connected(
        raise_modularity(searched, scales, splitting.most_sweeps, refining=False)
    )
    del searched
    if splitting.decide is None:
        return labels, np.ones(network.parts, bool)
    vertices = Quotient.of(network.like(volumes), volumes, components, splitting.most_sweeps)
    pieces = vertices.merged(labels, inner if splitting.for_levels else None)
    return gather(splitting.decide(pieces), labels), has_evidence(pieces)


def _fewest(
    network: Network,
    labels: np.ndarray,
    forced: np.ndarray,
    evident: np.ndarray,
    seamless: np.ndarray,
    largest: float,
) -> np.ndarray:
    """A split that only the size has `forced` needs no more pieces than the size does.

    Modularity's are merged. The part is carved instead if it is `seamless`; or if they have no evidence and would
    end as more, unless that doubles the part's children.
    """
    carved = carve(*network.graph[:2], network.bounds, forced, largest)
    carved, labels = (
        packed(network.graph, each, network.spread(forced), largest) for each in (carved, labels)
    )
    count, bounds = np.diff(network.label_bounds(carved)), network.label_bounds(labels)
    fewer = (count < sum_spans(np.ceil(np.bincount(labels) / largest), bounds)) & (
        count < 2 * np.diff(bounds)
    )
    return network.either(forced & (seamless | (fewer & ~evident)), carved, labels)
