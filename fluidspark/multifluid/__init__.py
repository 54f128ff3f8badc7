"""multifluid: a nested hierarchy of communities, with nothing to choose.

Start with `search`, which is the method. It is written against the operations in `route`, which `task_route`
carries out on a graph that one task holds, and `pregel` on one that stays in blocks. Both call the same `decisions`,
and the same Leiden (`leiden`, `moves`) on whatever a task can hold. This file starts the search in a task.
"""

from itertools import zip_longest

import numpy as np

from fluidspark.algorithms.base import Algorithm, Components, Detection, Trials
from fluidspark.algorithms.propagation import flood
from fluidspark.core.arrays import rank_pairs, ratio
from fluidspark.core.jit import kernel
from fluidspark.core.threads import in_batches
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Objective
from fluidspark.metrics.virtual import modularity_strengths
from fluidspark.multifluid.network import Network, renumbered, sum_spans
from fluidspark.multifluid.search import WARM_SHARE, WEAK, Search
from fluidspark.multifluid.task_route import TaskRoute
from fluidspark.options import Options


def detect_all(components: Components, options: Options) -> Detection:
    """In batches of components, which bounds the memory that the search takes."""
    loads = components.graph.offsets[components.bounds] + components.bounds
    return _joined(in_batches(lambda low, high: _detect(components.span(low, high), options), loads))


def _joined(batches: list[Detection]) -> Detection:
    def deepened(found: Detection, level: int) -> np.ndarray:
        return found.hierarchy[min(level, len(found.hierarchy) - 1)]

    if len(batches) == 1:
        return batches[0]
    depth, histories = max(len(found.hierarchy) for found in batches), [found.history for found in batches]
    history = [
        tuple(map(sum, zip(*rows, strict=True))) for rows in zip_longest(*histories, fillvalue=(0, 0.0))
    ]
    return Detection(
        np.concatenate([found.labels for found in batches]),
        supersteps=len(history),
        converged=all(found.converged for found in batches),
        unsettled=sum(found.unsettled for found in batches),
        history=history,  # type: ignore[arg-type]
        levels={
            value: np.concatenate([found.levels[value] for found in batches]) for value in batches[0].levels
        },
        hierarchy=[np.concatenate([deepened(found, level) for found in batches]) for level in range(depth)],
        trials=Trials(*map(np.concatenate, zip(*(found.trials for found in batches), strict=True))),
        notes=[note for found in batches for note in found.notes],
    )


def _detect(components: Components, options: Options) -> Detection:
    graph, bounds = components.graph, components.bounds
    means = np.ones(len(bounds) - 1)
    if graph.weights is not None:
        spans = graph.offsets[bounds]
        means = ratio(
            sum_spans(abs(graph.weights) if options.signed else graph.weights, spans), np.diff(spans)
        )
        graph = graph._replace(weights=_over_means(graph.weights, spans, means))
    network = Network.of(graph, bounds)
    if components.masses is not None:
        network = network._replace(strengths=_strengths(components, network, network.spread(means), options))
    route = TaskRoute(network, options, components.watch)
    initial, warm = None, np.zeros(network.parts, bool)
    if components.initial is not None:
        initial, warm = _inherit(network, components.initial)
    weights = Objective.of(options).totals(means, components.graph_weight)
    answer = Search(route, options, weights).run(initial, warm, components.unchanged)
    return Detection(
        answer.labels,
        supersteps=len(route.history.rows),
        converged=bool((answer.unsettled <= options.tolerance * route.vertices).all()),
        unsettled=int(answer.unsettled.sum()),
        history=route.history.rows,
        levels=answer.levels,
        hierarchy=answer.hierarchy,
        trials=answer.trials._replace(component=components.numbers[answer.trials.component]),
        notes=[WEAK] * answer.weak,
    )


def _strengths(components: Components, network: Network, means: np.ndarray, options: Options) -> np.ndarray:
    masses = np.asarray(components.masses) / np.where(means > 0, means, np.inf)[:, None]
    if options.resolution is None:
        return modularity_strengths(masses, network.spread(sum_spans(masses, network.bounds)))
    totals = components.graph_weight, components.negative_weight
    return Objective.of(options).strengths(masses, means, options.resolution, totals)


def _inherit(network: Network, initial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The earlier communities, which each new vertex joins the nearest of; and the components that have enough."""
    known = initial >= 0
    warm = sum_spans(known.astype(np.float64), network.bounds) >= WARM_SHARE * network.sizes()
    groups, _, labels = rank_pairs(network.whole(), initial)
    labels[~known & network.spread(warm)] = len(groups)
    flood(*network.graph[:2], labels, np.bincount(labels, minlength=len(groups) + 1))
    return renumbered(labels), warm


@kernel
def _over_means(weights: np.ndarray, spans: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Equal weights come out as exactly 1, and so give the unweighted result."""
    scaled = np.zeros(len(weights), np.float32)
    for part in range(len(means)):
        for entry in range(spans[part], spans[part + 1] if means[part] > 0 else 0):
            scaled[entry] = weights[entry] / means[part]
    return scaled


def _check(vertices: int, edges: int, options: Options) -> None:
    for flag, value in (("--cut", options.cut), ("--max-size", options.max_size)):
        if value is not None and options.resolution is not None:
            raise InputError(
                f"with --resolution there is no hierarchy for {flag} to choose from: drop one of them"
            )
    objective = Objective.of(options)
    if objective.resolution_is and options.resolution is None:
        raise InputError(
            f"{objective.key.upper()} needs {objective.resolution_is}: give --resolution, or drop --objective"
        )
    if options.levels and not objective.is_modularity:
        raise InputError(f"--levels are resolutions of modularity: drop it, or --objective {objective.key}")
    if options.max_size is not None and options.max_size < options.min_size:
        raise InputError(f"--max-size {options.max_size} is below --min-size {options.min_size}")


MULTIFLUID = Algorithm(
    detect_all=detect_all,
    options=(
        "resolution",
        "levels",
        "cut",
        "max_size",
        "weight",
        "init",
        "directed",
        "signed",
        "objective",
        "fixed",
    ),
    check=_check,
    parameter="resolution",
    pregel="fluidspark.multifluid.pregel",
)
