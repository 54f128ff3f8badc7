"""Where the particles start, and how a component is recognised as one that is already at rest."""

import numpy as np

from fluidspark.algorithms.base import UNLABELLED, Component
from fluidspark.algorithms.particles.dynamics import attraction
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.random import draw, uniform
from fluidspark.errors import InputError
from fluidspark.options import Options

_REACH = 0.1  # particles start within this of the origin, along each axis
_FARTHEST = 1e12  # squares of coordinates must fit single precision


def starting_positions(component: Component, options: Options) -> np.ndarray:
    positions = _scatter(component.graph.vertices, options.dimensions, options.seed)
    earlier, labels = component.positions, component.initial
    if earlier is None:
        if labels is not None:  # labels alone: a community's members start together
            known = labels != UNLABELLED
            homes = _scatter(int(labels.max()) + 1, options.dimensions, draw(options.seed, 0))
            positions[known] = positions[known] / 10 + 10 * homes[labels[known]]
        return positions
    if earlier.shape[1] != options.dimensions:
        raise InputError(
            f"the positions of --init have {earlier.shape[1]} dimensions: pass --dimensions {earlier.shape[1]}"
        )
    placed = (np.abs(earlier) < _FARTHEST).all(axis=1)
    positions[placed] = earlier[placed]
    _join_neighbours(component.graph.offsets, component.graph.neighbours, placed, positions)
    return positions


def starting_labels(component: Component) -> np.ndarray:
    """The clusters whose means are the first seeds. New vertices form one, which soon dissolves or splits."""
    if component.initial is None:
        return np.zeros(component.graph.vertices, np.int64)
    return np.unique(component.initial, return_inverse=True)[1]


def earlier_beta(component: Component) -> float | None:
    """The β that most of the component's vertices came to rest under, if most are known."""
    betas = component.earlier.get("beta")
    if betas is None:
        return None
    known = np.sort(betas[betas >= 0])
    return float(known[len(known) // 2]) if 2 * len(known) > len(betas) else None


def fingerprint(graph: Graph, positions: np.ndarray, beta: float, options: Options) -> np.ndarray:
    """A number for each particle that changes with its edges, the positions or any option of the method.

    The particles jitter, so they never stop exactly. Only this lets an unchanged component keep its result.
    """
    settings = (beta, options.alpha, options.gamma, options.stop_threshold)
    thresholds = (options.split_threshold, options.merge_distance, options.settle_threshold)
    return _mix(
        attraction(graph, positions),
        graph.offsets,
        np.array(settings + thresholds, np.float64).view(np.int64),
    )


@kernel
def _mix(forces: np.ndarray, offsets: np.ndarray, settings: np.ndarray) -> np.ndarray:
    key, mixed = 0, np.zeros(len(forces))
    for setting in settings:
        key = draw(key, setting)
    for vertex in range(len(forces)):
        mixed[vertex] = uniform(key, offsets[vertex + 1] - offsets[vertex])
        for axis in range(forces.shape[1]):
            mixed[vertex] += uniform(key, -1 - axis) * forces[vertex, axis]
    return mixed


@kernel
def _scatter(count: int, dimensions: int, key: int) -> np.ndarray:
    positions = np.empty((count, dimensions))
    for point in range(count):
        for axis in range(dimensions):
            positions[point, axis] = _REACH * (2 * uniform(key, point * dimensions + axis) - 1)
    return positions


@kernel
def _join_neighbours(
    offsets: np.ndarray, neighbours: np.ndarray, placed: np.ndarray, positions: np.ndarray
) -> None:
    """Shift each new particle from the origin to the mean of its placed neighbours."""
    for vertex in range(len(placed)):
        if placed[vertex]:
            continue
        row, known = neighbours[offsets[vertex] : offsets[vertex + 1]], 0
        for other in row:
            known += placed[other]
        for other in row:
            if placed[other]:
                for axis in range(positions.shape[1]):
                    positions[vertex, axis] += positions[other, axis] / known
