"""One objective for all kinds of graph: modularity, with a *virtual edge* between every two vertices.

Directed modularity expects (strength² - surplus²) / total in a community, and signed modularity expects less by
negative strength² / negative total. So each is plain modularity once the two vertices of every pair get a further
weight: the product of their *factors*, which are those masses over the root of the total. The virtual weight into a
community is then a product with its summed factors. CPM has a strength of 1 for each vertex.

Strengths and volumes are a plain array where the graph is undirected, unsigned and scored by modularity. Otherwise
they have the five columns below, and the graph's weights may be negative.
"""

import numpy as np

from fluidspark.core.arrays import ratio
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline

# The columns of a vertex's or a community's *masses*. A surplus is the weight out less the weight in, and the side
# is 1 for each vertex with an edge out, and -1 for each with only edges in.
POSITIVE, POSITIVE_SURPLUS, NEGATIVE, NEGATIVE_SURPLUS, SIDE = range(5)
MASSES = 5

STRENGTH, FACTORS, TILT = 0, slice(1, 4), 4  # the tilt is a vertex's surplus over its strength
_FACTOR_GRID, _WEIGHT_GRID = 2.0**-30, 2.0**-16  # on these, sums are exact whatever their order


def on_grid(values: np.ndarray, grid: np.ndarray | float) -> np.ndarray:
    return np.round(values / grid) * grid


def scalar(strengths: np.ndarray) -> np.ndarray:
    """Without the factors."""
    return strengths if strengths.ndim == 1 else np.ascontiguousarray(strengths[:, STRENGTH])


def virtual_inside(volumes: np.ndarray) -> np.ndarray:
    """The virtual weight inside each community, with each edge twice."""
    first, second, third = volumes[:, FACTORS].T
    return on_grid(first * first + second * second - third * third, _WEIGHT_GRID)


@inline
def virtual_weight(ones: np.ndarray, one: int, others: np.ndarray, other: int) -> float:
    return ones[one, 1] * others[other, 1] + ones[one, 2] * others[other, 2] - ones[one, 3] * others[other, 3]


def modularity_strengths(masses: np.ndarray, totals: np.ndarray, resolution: float = 1.0) -> np.ndarray:
    """`totals` has the masses of each vertex's graph. The surplus of a whole graph is taken off."""
    strengths = np.empty((len(masses), 5))
    (positive, negative), (total, negative_total) = (
        masses[:, [POSITIVE, NEGATIVE]].T,
        totals[:, [POSITIVE, NEGATIVE]].T,
    )
    strengths[:, STRENGTH], strengths[:, TILT] = positive, ratio(masses[:, POSITIVE_SURPLUS], positive)
    factors = (
        ratio(
            masses[:, POSITIVE_SURPLUS] - positive * ratio(totals[:, POSITIVE_SURPLUS], total), np.sqrt(total)
        ),
        ratio(negative, np.sqrt(negative_total)),
        ratio(
            masses[:, NEGATIVE_SURPLUS] - negative * ratio(totals[:, NEGATIVE_SURPLUS], negative_total),
            np.sqrt(negative_total),
        ),
    )
    strengths[:, FACTORS] = np.column_stack(factors)
    return at_resolution(strengths, resolution)


def at_resolution(strengths: np.ndarray, times: float) -> np.ndarray:
    """For a resolution so many times as high."""
    scaled = strengths.copy()
    scaled[:, FACTORS] = on_grid(strengths[:, FACTORS] * np.sqrt(times), _FACTOR_GRID)
    return scaled


def inner_masses(graph: Graph, outer: np.ndarray) -> np.ndarray:
    """Of a part of a larger graph. Edges do not keep their direction, so each vertex keeps its tilt."""
    masses = np.zeros((graph.vertices, MASSES))
    masses[:, [POSITIVE, NEGATIVE]] = graph.strengths_by_sign()
    masses[:, POSITIVE_SURPLUS] = on_grid(masses[:, POSITIVE] * outer[:, TILT], _WEIGHT_GRID)
    masses[:, NEGATIVE_SURPLUS] = on_grid(masses[:, NEGATIVE] * ratio(outer[:, 3], outer[:, 2]), _WEIGHT_GRID)
    return masses
