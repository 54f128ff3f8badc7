"""Splitting communities: each is taken as a graph of its own, and divided by modularity.

Modularity cannot see a group that is small beside the whole graph, but inside one community the same group is
large. It would also cut a community that has no groups, so `decisions` says which splits stand.
"""

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.core.jit import kernel
from fluidspark.multifluid.decisions import Decide, Report, split_if_it_saves
from fluidspark.multifluid.leiden import raise_modularity
from fluidspark.multifluid.network import Network, renumbered
from fluidspark.multifluid.quotient import Quotient, either

INDIVISIBLE = 3  # no split of so few vertices has any evidence
PEELED = 0.75  # a piece with this share of its parent is the same community, with a few vertices peeled off


def split_parts(
    network: Network, volumes: np.ndarray, components: np.ndarray, scales: np.ndarray | None, decide: Decide
) -> tuple[np.ndarray, Report]:
    """By modularity, and then as `decide` says. With no `scales`, each part counts as a graph of its own."""
    if volumes.ndim > 1:
        network = network.like(volumes) if scales is None else network._replace(strengths=volumes)
    own = ratio(np.ones(network.parts), network.totals()) if scales is None else scales[components]
    labels = network.connected(raise_modularity(network, own, refining=False))[0]
    groups, report = decide(Quotient.of(network, labels, volumes, components))
    return groups[labels], report


def split_down(network: Network, volumes: np.ndarray, depths: np.ndarray, largest: float) -> list[np.ndarray]:
    """The levels below the parts: for each, up to its depth, and on while a community is larger than `largest`."""
    levels, above, nodes = [], network.whole(), np.arange(len(volumes), dtype=np.uint32)
    stuck = np.zeros(network.parts, bool)
    while network.parts:
        labels = split_parts(
            network,
            volumes,
            np.zeros(network.parts, np.uint32),
            None,
            lambda nodes: split_if_it_saves(nodes, largest),
        )[0]
        counts = np.diff(network.label_bounds(labels))
        if (solid := ((counts == 1) | stuck) & (network.sizes() > largest)).any():
            labels = either(
                network, solid, renumbered(_carve(*network.graph[:2], network.bounds, solid, largest)), labels
            )
            counts = np.diff(network.label_bounds(labels))
        if (counts == 1).all():
            break
        above = above.copy()
        above[nodes] = labels + np.uint32(len(above))
        levels.append(above := renumbered(above))
        depths = np.repeat(depths - 1, counts)
        sizes = np.bincount(labels)
        chosen = np.repeat(counts > 1, counts) & worth_splitting(sizes, depths, largest)
        stuck = is_stuck(sizes, np.repeat(network.sizes(), counts), depths)[chosen]
        network, members = network.inside(labels, chosen)
        volumes, nodes, depths = volumes[members], nodes[members], depths[chosen]
    return levels


def is_stuck(sizes: np.ndarray, parents: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Past its depth, a piece that kept most of its parent's vertices is cut without a look for a seam.

    Otherwise splits that each peel off a few vertices would add levels without end.
    """
    return (depths <= 0) & (sizes > PEELED * parents)


def worth_splitting(sizes: np.ndarray, depths: np.ndarray, largest: float) -> np.ndarray:
    return (sizes > largest) | ((sizes > INDIVISIBLE) & (depths > 0))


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
