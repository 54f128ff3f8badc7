"""Splitting communities, again and again: each is taken as a graph of its own, and divided by modularity.

Modularity cannot see a group that is small beside the whole graph, but inside one community the same group is
large. It would also cut a community that has no groups, so `decisions` says which splits stand.
"""

import math
from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio, renumbered
from fluidspark.core.jit import kernel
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
        return (sizes > self.largest) | ((sizes > 1 + (self.scales is None)) & (depths > 0))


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
        labels, indivisible = _split_once(network, volumes[nodes], components, splitting)
        splits.indivisible[nodes] = network.spread(indivisible)
        undivided = np.diff(network.label_bounds(labels)) == 1
        if (seamless := (undivided | stuck) & (network.sizes() > splitting.largest)).any():
            carved = _carve(*network.graph[:2], network.bounds, seamless, splitting.largest)
            labels = network.either(seamless, renumbered(carved), labels)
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
    """Also gives the parts that are indivisible."""
    if splitting.scales is None:
        searched = (network.discounted() if splitting.for_levels else network).like(volumes)
        scales = ratio(np.ones(network.parts), searched.totals())
    else:
        searched = network._replace(strengths=volumes)
        scales = splitting.scales[components]
    labels = network.connected(raise_modularity(searched, scales, splitting.most_sweeps, refining=False))[0]
    if splitting.decide is None:
        return labels, np.zeros(network.parts, bool)
    pieces = Quotient.of(network.like(volumes), volumes, components, splitting.most_sweeps).merged(labels)
    groups = splitting.decide(pieces)
    whole = np.diff(pieces.network.label_bounds(groups)) == 1
    return groups[labels], whole & ~has_evidence(pieces)


@kernel
def _carve(
    offsets: np.ndarray, neighbours: np.ndarray, bounds: np.ndarray, wanted: np.ndarray, largest: float
) -> np.ndarray:
    """Connected pieces of at most `largest` vertices, grown breadth first: a clique or a star has no seam."""
    labels, queue = np.arange(bounds[-1], dtype=np.uint32), np.empty(bounds[-1], np.uint32)
    taken = np.zeros(bounds[-1], np.bool_)
    for part in range(len(wanted)):
        size = bounds[part + 1] - bounds[part]
        room = np.ceil(size / np.ceil(size / largest))
        for seed in range(bounds[part], bounds[part + 1] if wanted[part] else 0):
            if taken[seed]:
                continue
            queue[0], taken[seed], done, end = seed, True, 0, 1
            while done < end < room:
                for other in neighbours[offsets[queue[done]] : offsets[queue[done] + 1]]:
                    if not taken[other] and end < room:
                        queue[end], taken[other], labels[other] = other, True, seed
                        end += 1
                done += 1
    return labels
