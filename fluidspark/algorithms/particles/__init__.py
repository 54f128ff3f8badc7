"""Particle dynamics: neighbours attract, all others repel, and the clusters that form are the communities.

From Quiles, Macau and Rubido 2016, "Dynamical detection of network communities".
"""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection, Trial
from fluidspark.algorithms.particles.choice import (
    Simulation,
    best_of,
    first_guess,
    has_splintered,
    is_upheaval,
    search,
)
from fluidspark.algorithms.particles.clustering import cluster
from fluidspark.algorithms.particles.dynamics import Rest, come_to_rest, with_unit_weights
from fluidspark.algorithms.particles.start import (
    earlier_beta,
    fingerprint,
    starting_labels,
    starting_positions,
)
from fluidspark.errors import InputError
from fluidspark.options import Options

MAX_VERTICES = 1_000_000
MAX_EXACT_VERTICES = 100_000
_TREE_DIMENSIONS = 5  # in more, a tree saves too little


def check(vertices: int, edges: int, options: Options) -> None:
    if vertices > MAX_VERTICES:
        raise InputError(
            f"particles takes components of up to {MAX_VERTICES:,} vertices, and one has {vertices:,}: "
            "use -a multifluid"
        )
    if vertices > MAX_EXACT_VERTICES and (
        options.repulsion == "exact" or options.dimensions > _TREE_DIMENSIONS
    ):
        raise InputError(
            f"with exact repulsion or over {_TREE_DIMENSIONS} dimensions, particles takes components of up to "
            f"{MAX_EXACT_VERTICES:,} vertices, and one has {vertices:,}: drop that option, or use -a multifluid"
        )


def detect(component: Component, options: Options) -> Detection:
    graph = with_unit_weights(component.graph)
    thresholds = (options.split_threshold, options.merge_distance, options.settle_threshold)
    positions, labels = starting_positions(component, options), starting_labels(component)
    carried = earlier_beta(component)

    def run(beta: float, positions: np.ndarray, labels: np.ndarray) -> Simulation:
        rest = come_to_rest(graph, positions, beta, options, component.watch)
        return Simulation(graph, beta, rest, cluster(rest.centres, labels, *thresholds, options.seed))

    kept = None
    if carried is not None and carried in (options.beta or (carried,)) and component.initial is not None:
        now = fingerprint(graph, positions, carried, options)
        if (np.abs(component.earlier.get("fingerprint", np.nan) - now) < 1e-9).all():
            kept = Simulation(graph, carried, Rest(positions, converged=True), labels)
    if options.beta:
        runs = [kept if kept and beta == carried else run(beta, positions, labels) for beta in options.beta]
        return _detection(kept or best_of(runs), runs, options)
    if kept:
        return _detection(kept, [kept], options)

    guess = first_guess(graph.vertices, options.alpha) if carried is None else carried
    first = run(guess, positions, labels)
    runs, upheaval = [first], carried is not None and is_upheaval(labels, first.labels)
    if carried is None or upheaval or has_splintered(labels, first.labels):
        runs = search(first, lambda beta, last: run(beta, last.rest.centres, last.labels))
    best = best_of(runs, upheaval)
    found = _detection(best, runs, options)
    if best.is_trivial:
        found.labels = np.zeros_like(labels)
    return found


def _detection(best: Simulation, runs: list[Simulation], options: Options) -> Detection:
    graph, rest = best.graph, best.rest
    values = {f"x{axis}": rest.centres[:, axis] for axis in range(options.dimensions)}
    values["beta"] = np.full(graph.vertices, best.beta, np.float64)
    values["fingerprint"] = (
        fingerprint(graph, rest.centres, best.beta, options) if rest.converged else values["beta"] * np.nan
    )
    history = [superstep for run in runs for superstep in run.rest.history]
    unsettled = 0 if rest.converged else rest.history[-1][0]
    found = Detection(best.labels, len(history), rest.converged, unsettled, history, values=values)
    if len(runs) > 1:
        found.levels = {run.beta: run.labels for run in runs} if options.beta else {}
        found.trials = [Trial("beta", run.beta, run.communities, *run.scores, run is best) for run in runs]
    return found


PARTICLES = Algorithm(
    detect,
    options=(
        *("alpha", "beta", "gamma", "dimensions", "repulsion", "init", "weight"),
        *("stop_threshold", "split_threshold", "merge_distance", "settle_threshold"),
    ),
    check=check,
    table="positions",
    parameter="beta",
)
