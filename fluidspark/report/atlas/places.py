"""The communities that the page has room for, in the order in which it stores them."""

import numpy as np

from fluidspark.core.arrays import running_starts
from fluidspark.core.arrow import to_numpy
from fluidspark.report.atlas import Tree


class PlacedNodes:
    """The largest nodes in *places*: depth first, the larger sibling first, from the whole graph at 0.

    A community that only repeats its parent has the parent's place. So has, for its members, one that is not listed.
    """

    def __init__(self, tree: Tree, count: int, sought: np.ndarray) -> None:
        """The communities of the `sought` members are listed whatever their size."""
        sizes = to_numpy(tree.rows["size"])
        levels = [slice(*tree.starts[n : n + 2]) for n in range(len(tree.starts) - 1)]
        own = (tree.parents < 0) | (sizes < sizes[tree.parents])
        order = np.flatnonzero(own)[np.argsort(-sizes[own], kind="stable")]
        listed = np.zeros(len(sizes), bool)
        listed[order[:count]] = True
        wanted = tree.leaves[sought]
        for _ in levels:
            listed[wanted] = own[wanted]
            wanted = tree.parents[wanted]
        self.nodes, left = order[listed[order]], order[~listed[order]]

        # Each node's nearest listed one, or the root, which is -1 and the last item.
        owners = np.append(np.where(listed, np.arange(len(sizes)), -1), -1)
        for level in levels:
            owners[level] = np.where(listed[level], owners[level], owners[tree.parents[level]])
        above, spans = owners[tree.parents], np.append(listed, True).astype(np.int64)
        for level in reversed(levels):
            np.add.at(spans, above[level], spans[level].copy())
        places, depths = np.zeros((2, len(spans)), np.int64)
        siblings = self.nodes[np.argsort(above[self.nodes], kind="stable")]
        running = running_starts(spans[siblings])[:-1]
        places[siblings] = 1 + running - running[np.searchsorted(above[siblings], above[siblings])]
        last_levels = np.full(len(spans), -1)
        for number, level in enumerate(levels):
            places[level] += places[above[level]] * listed[level]
            depths[level] = depths[above[level]] + 1
            same = (owners[level] >= 0) & (sizes[level] == sizes[owners[level]])
            last_levels[owners[level][same]] = number

        self.nodes = self.nodes[np.argsort(places[self.nodes])]
        self.parents, self.depths = np.append(0, places[above[self.nodes]]), np.append(0, depths[self.nodes])
        self.last_levels = np.append(-1, last_levels[self.nodes])  # below which each is split
        self.homes = places[owners[tree.leaves]]
        parents = tree.parents[left]
        left = left[(parents < 0) | (sizes[owners[parents]] == sizes[parents]) & (above[left] >= 0)]
        self.unlisted = np.bincount(places[above[left]], minlength=len(self.parents))

    def at_each_depth(self) -> list[np.ndarray]:
        """From depth 1 on, the members' places. Where the tree ends sooner, their last."""
        found = [self.homes]
        for depth in range(int(self.depths.max()), 1, -1):
            found.insert(0, np.where(self.depths[found[0]] == depth, self.parents[found[0]], found[0]))
        return found
