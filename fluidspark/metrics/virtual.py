"""One objective for all kinds of graph: modularity, with a *virtual edge* between every two vertices.

Leiden moves a vertex to the community where `weight to it - resolution · strength · volume / total` is greatest.
That is cheap because the second term, the null model, is a product: a community need only keep one sum, its volume.

The null models of other kinds of graph are sums of a few such products. Count each edge twice, and call the weight
out less the weight in the *surplus*. As 4 · out · in = strength² - surplus², a community then expects

    directed or bipartite:  (strength² - surplus²) / total
    signed:                 that of the positive edges, less that of the negative ones

The first product is plain modularity's. The others can be moved from the null model to the graph: give each vertex
three *factors*, which are its surplus, its negative strength and its negative surplus, each over the root of the
total of its sign. Then join every two vertices by a virtual edge, whose weight is the product of their first
factors, plus that of their second, less that of their third. Plain modularity on this graph ranks partitions as the
other objective does on the real one. No virtual edge is ever stored: the virtual weight from a vertex to a community
is the same product with the community's summed factors. CPM is the case of a strength of 1 for each vertex.

`Masses` are what a vertex's edges add up to, and `Strengths` are what an objective makes of those for the search.
Each travels as one *table*, a 2-D array with a row for each vertex, whose rows add up to those of communities.
Where the graph is undirected, unsigned and scored by modularity, there are no masses, and strengths are a 1-D array.
"""

from typing import NamedTuple

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline

_FACTOR_GRID, _WEIGHT_GRID = 2.0**-30, 2.0**-16  # on these, sums are exact whatever their order


class Masses(NamedTuple):
    """Of vertices, or of groups of them. A surplus is the weight out less the weight in."""

    positive: np.ndarray
    positive_surplus: np.ndarray
    negative: np.ndarray  # the size of the negative weights
    negative_surplus: np.ndarray
    side: np.ndarray  # 1 for each vertex with an edge out, and -1 for each with only edges in

    @classmethod
    def of(cls, table: np.ndarray) -> "Masses":
        """Views of the columns: writing to one changes the table."""
        return cls(*table.T)

    @classmethod
    def zeros(cls, rows: int) -> np.ndarray:
        """A table to fill through `of`, which takes half the memory of `stacked`."""
        return np.zeros((rows, len(cls._fields)))

    def stacked(self) -> np.ndarray:
        return np.column_stack(self)


class Strengths(NamedTuple):
    """Of vertices, or of groups of them, where there are virtual edges."""

    strength: np.ndarray  # as in plain modularity; a community's is its volume
    surplus_factor: np.ndarray
    negative_factor: np.ndarray
    negative_surplus_factor: np.ndarray
    surplus_share: np.ndarray  # a vertex's positive surplus over its strength, from -1 to 1

    @classmethod
    def of(cls, table: np.ndarray) -> "Strengths":
        """Views of the columns: writing to one changes the table."""
        return cls(*table.T)

    @classmethod
    def zeros(cls, rows: int) -> np.ndarray:
        return np.zeros((rows, len(cls._fields)))

    def stacked(self) -> np.ndarray:
        return np.column_stack(self)


# Kernels take a table, and so need the places of the factors in it.
_SURPLUS = Strengths._fields.index("surplus_factor")
_NEGATIVE = Strengths._fields.index("negative_factor")
_NEGATIVE_SURPLUS = Strengths._fields.index("negative_surplus_factor")
FACTORS = slice(_SURPLUS, _NEGATIVE_SURPLUS + 1)


def on_grid(values: np.ndarray, grid: np.ndarray | float) -> np.ndarray:
    return np.round(values / grid) * grid


def scalar(strengths: np.ndarray) -> np.ndarray:
    """Without the factors."""
    return strengths if strengths.ndim == 1 else np.ascontiguousarray(Strengths.of(strengths).strength)


def virtual_inside(volumes: np.ndarray) -> np.ndarray:
    """The virtual weight inside each community, with each edge twice."""
    sums = Strengths.of(volumes)
    inside = sums.surplus_factor**2 + sums.negative_factor**2 - sums.negative_surplus_factor**2
    return on_grid(inside, _WEIGHT_GRID)


@inline
def virtual_weight(ones: np.ndarray, one: int, others: np.ndarray, other: int) -> float:
    """Between a row of one table of strengths and a row of another."""
    return (
        ones[one, _SURPLUS] * others[other, _SURPLUS]
        + ones[one, _NEGATIVE] * others[other, _NEGATIVE]
        - ones[one, _NEGATIVE_SURPLUS] * others[other, _NEGATIVE_SURPLUS]
    )


def modularity_strengths(masses: np.ndarray, totals: np.ndarray, resolution: float = 1.0) -> np.ndarray:
    """`totals` has the masses of each vertex's graph. The surplus of a whole graph is taken off."""
    own = Masses.of(masses)
    whole = Masses.of(totals)
    surplus = own.positive_surplus - own.positive * ratio(whole.positive_surplus, whole.positive)
    negative_surplus = own.negative_surplus - own.negative * ratio(whole.negative_surplus, whole.negative)
    table = Strengths(
        strength=own.positive,
        surplus_factor=ratio(surplus, np.sqrt(whole.positive)),
        negative_factor=ratio(own.negative, np.sqrt(whole.negative)),
        negative_surplus_factor=ratio(negative_surplus, np.sqrt(whole.negative)),
        surplus_share=ratio(own.positive_surplus, own.positive),
    ).stacked()
    return at_resolution(table, resolution)


def at_resolution(strengths: np.ndarray, times: float) -> np.ndarray:
    """For a resolution so many times as high."""
    scaled = strengths.copy()
    scaled[:, FACTORS] = on_grid(strengths[:, FACTORS] * np.sqrt(times), _FACTOR_GRID)
    return scaled


def undirected_masses(graph: Graph) -> np.ndarray:
    table = Masses.zeros(graph.vertices)
    masses = Masses.of(table)
    masses.positive[:], masses.negative[:] = graph.strengths_by_sign().T
    return table


def inner_masses(graph: Graph, outer: np.ndarray) -> np.ndarray:
    """Of a part of a larger graph, in which the vertices have the `outer` strengths.

    Edges do not keep their direction, so each vertex keeps the share of its strength that is surplus.
    """
    table = undirected_masses(graph)
    masses = Masses.of(table)
    strengths = Strengths.of(outer)
    negative_share = ratio(strengths.negative_surplus_factor, strengths.negative_factor)
    masses.positive_surplus[:] = on_grid(masses.positive * strengths.surplus_share, _WEIGHT_GRID)
    masses.negative_surplus[:] = on_grid(masses.negative * negative_share, _WEIGHT_GRID)
    return table
