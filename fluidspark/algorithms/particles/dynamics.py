"""The motion of the particles, and the test that stops it.

All particles step at once. A superstep is ten steps. Steps of length 1 make the particles jitter for ever, so
both the stop test and the result are moving averages.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.particles.lanes import NEAREST, Axes, decay
from fluidspark.algorithms.particles.repulsion import (
    THREADED_VERTICES,
    exact_field,
    shares,
    sum_pairs,
    tree_field,
)
from fluidspark.core.graph import Graph
from fluidspark.core.jit import kernel
from fluidspark.core.threads import in_threads
from fluidspark.options import Options

STEPS = 10
EXACT_VERTICES = 2000  # `--repulsion auto` takes all pairs up to here
_AVERAGING = 0.1  # the weight of the newest step in a moving average
_LONGEST_STEP = 2.0  # times α. Uncapped, the first step would throw a large graph thousands of units apart
_THRESHOLD_VERTICES = 100  # the stop threshold is for a sum over this many particles, and grows with more
_LAGS = (1, 10)  # supersteps over which a change is measured; the longer sees through a dense cloud's noise
_MOVED = 0.1  # a particle counts as moved if its average position shifts this far in a superstep
_LIGHTEST = 1e-6  # of the mean weight: an edge of no weight still holds its ends together


class Law(NamedTuple):
    alpha: float
    beta: float
    gamma: float


class Swarm(NamedTuple):
    """Each has a row for each particle."""

    positions: np.ndarray  # float32
    forces: np.ndarray
    repulsion: np.ndarray  # its size, over the particle's strength
    centres: np.ndarray  # the moving average of the positions

    @classmethod
    def at(cls, positions: np.ndarray) -> "Swarm":
        centres, count = np.array(positions, np.float64, order="C"), len(positions)
        return cls(centres.astype(np.float32), np.empty_like(centres), np.empty(count), centres)


@dataclass
class Rest:
    """Where the particles came to rest, or were when the cap stopped them."""

    centres: np.ndarray
    converged: bool = False
    history: list[tuple[int, float]] = field(default_factory=list)


def with_unit_weights(graph: Graph) -> Graph:
    """Weights with a mean of 1, so that β means the same whatever their unit."""
    weights = graph.weights
    if weights is None or weights.min(initial=np.inf) >= weights.max(initial=0):
        return graph._replace(weights=None)
    return graph._replace(weights=np.maximum(weights / weights.mean(), _LIGHTEST))


def uses_tree(vertices: int, options: Options) -> bool:
    return options.repulsion == "tree" or (options.repulsion == "auto" and vertices > EXACT_VERTICES)


def find_forces(graph: Graph, swarm: Swarm, law: Law, tree: bool) -> None:
    pushes = (tree_field if tree else exact_field)(swarm.positions, law.gamma)
    axes = (0,) * pushes.shape[1]
    in_threads(lambda share: _add_edges(axes, *graph, swarm, pushes, law, *share), shares(graph.vertices))


def attraction(graph: Graph, positions: np.ndarray) -> np.ndarray:
    swarm, axes = Swarm.at(positions), (0,) * positions.shape[1]
    _add_edges(axes, *graph, swarm, swarm.positions, Law(1.0, 0.0, 1.0), 0, graph.vertices)
    return swarm.forces


def come_to_rest(
    graph: Graph, positions: np.ndarray, beta: float, options: Options, watch: Callable[[int], None]
) -> Rest:
    law, swarm = Law(float(options.alpha), float(beta), float(options.gamma)), Swarm.at(positions)
    tree, axes = uses_tree(graph.vertices, options), (0,) * positions.shape[1]
    threshold = STEPS * options.stop_threshold * max(1, graph.vertices / _THRESHOLD_VERTICES)
    rest, average, marks = Rest(swarm.centres), 0.0, swarm.centres.copy()
    averages: list[float] = []
    for first in range(0, STEPS * options.max_supersteps, STEPS):
        start = time.perf_counter()
        if tree or graph.vertices >= THREADED_VERTICES:
            for step in range(first, first + STEPS):
                find_forces(graph, swarm, law, tree)
                average = take_step(swarm, law, step, average)
        else:
            average = _small_superstep(axes, *graph, swarm, law, first, average)
        moved = _count_moved(swarm.centres, marks)
        rest.history.append((moved, time.perf_counter() - start))
        watch(moved)
        rest.converged = any(
            abs(average - averages[-lag]) < lag * threshold for lag in _LAGS if lag <= len(averages)
        )
        averages.append(average)
        if rest.converged:
            break
    return rest


@kernel
def _small_superstep(
    axes: Axes,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    swarm: Swarm,
    law: Law,
    first: int,
    average: float,
) -> float:
    """The same steps without Python between them, which on a small component would take most of the time."""
    pushes, count = np.empty_like(swarm.positions), len(swarm.positions)
    for step in range(first, first + STEPS):
        sum_pairs(axes, swarm.positions, law.gamma, pushes, np.int64(0), count)
        _add_edges(axes, offsets, neighbours, weights, swarm, pushes, law, np.int64(0), count)
        average = take_step(swarm, law, step, average)
    return average


@kernel
def _add_edges(
    axes: Axes,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    swarm: Swarm,
    pushes: np.ndarray,
    law: Law,
    first: int,
    last: int,
) -> None:
    """The net forces: neighbours attract, and their share of the all-pairs field `pushes` is taken back."""
    positions, pull, push = swarm.positions, np.empty(len(axes)), np.empty(len(axes))
    base, entries = np.uint64(offsets[first]), offsets[last] - offsets[first]
    # In three passes, so that the one with the roots and divisions can be vectorised.
    nearness, fading = np.empty(entries, np.float32), np.empty(entries, np.float32)
    for vertex in range(np.uint64(first), np.uint64(last)):
        for entry in range(np.uint64(offsets[vertex]), np.uint64(offsets[vertex + np.uint64(1)])):
            square = 0.0
            for axis in range(len(axes)):
                gap = positions[neighbours[entry], axis] - positions[vertex, axis]
                square += gap * gap
            nearness[entry - base] = square
    for entry in range(entries):
        distance = max(np.sqrt(nearness[entry]), np.float32(NEAREST))
        nearness[entry], fading[entry] = np.float32(1) / distance, decay(law.gamma * distance)
    for vertex in range(np.uint64(first), np.uint64(last)):
        start, end = np.uint64(offsets[vertex]), np.uint64(offsets[vertex + np.uint64(1)])
        strength = float(end - start) if weights is None else weights[start:end].sum()
        for axis in range(len(axes)):
            pulled, pushed, here = 0.0, np.float64(pushes[vertex, axis]), positions[vertex, axis]
            for entry in range(start, end):
                towards = (positions[neighbours[entry], axis] - here) * nearness[entry - base]
                pulled += towards if weights is None else weights[entry] * towards
                pushed += fading[entry - base] * towards
            pull[axis], push[axis] = pulled, pushed
        square, strength = 0.0, strength or 1.0
        for axis in range(len(axes)):
            swarm.forces[vertex, axis] = (law.alpha * pull[axis] + law.beta * push[axis]) / strength
            square += push[axis] * push[axis]
        # Or the faintly held, which jump about, would drown all the others in the stop test.
        swarm.repulsion[vertex] = np.sqrt(square) / max(strength, 1.0)


@kernel
def take_step(swarm: Swarm, law: Law, step: int, average: float) -> float:
    """Move by the forces, and return the new moving average of the summed repulsion."""
    positions, forces, repulsion, centres = swarm
    weight, total = max(_AVERAGING, 1 / (step + 1)), 0.0
    for vertex in range(len(positions)):
        square = 0.0
        for axis in range(positions.shape[1]):
            square += forces[vertex, axis] * forces[vertex, axis]
        share = min(1.0, _LONGEST_STEP * law.alpha / np.sqrt(square))
        for axis in range(positions.shape[1]):
            positions[vertex, axis] += share * forces[vertex, axis]
            centres[vertex, axis] += weight * (positions[vertex, axis] - centres[vertex, axis])
        total += repulsion[vertex]
    return average + weight * (total - average)


@kernel
def _count_moved(centres: np.ndarray, marks: np.ndarray) -> int:
    """How many centres are far from their marks, which then catch up."""
    moved = 0
    for vertex in range(len(centres)):
        square = 0.0
        for axis in range(centres.shape[1]):
            square += (centres[vertex, axis] - marks[vertex, axis]) ** 2
            marks[vertex, axis] = centres[vertex, axis]
        moved += square > _MOVED * _MOVED
    return moved
