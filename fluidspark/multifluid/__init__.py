"""multifluid: a nested hierarchy of communities, with nothing to choose.

Start with `search`, which is the method. It is written against the operations in `route`, which `task_route`
carries out on a graph that one task holds, and `pregel` on one that stays in blocks. Both call the same `decisions`,
and the same Leiden (`leiden`, `moves`) on whatever a task can hold. `tuning` has every constant.
This file starts the search in a task.
"""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Components, Detection, join_spans
from fluidspark.algorithms.propagation import flood
from fluidspark.core.arrays import rank_pairs, ratio, renumbered, sum_spans
from fluidspark.core.jit import kernel
from fluidspark.core.threads import in_batches
from fluidspark.errors import InputError
from fluidspark.metrics.objectives import Objective
from fluidspark.metrics.virtual import modularity_strengths
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.search import WEAK, Search
from fluidspark.multifluid.task_route import TaskRoute
from fluidspark.options import Options


def detect_all(components: Components, options: Options) -> Detection:
    """In batches of components, which bounds the memory that the search takes."""
    loads = components.graph.offsets[components.bounds] + components.bounds
    return join_spans(in_batches(lambda low, high: _detect(components.span(low, high), options), loads))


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
    initial, known = None, np.zeros(network.parts)
    if components.initial is not None:
        known = sum_spans(1.0 * (components.initial >= 0), bounds)
        initial = _inherit(network, components.initial, known > 0)
    weights = Objective.of(options).totals(means, components.graph_weight)
    answer = Search(route, options, weights).run(initial, known, components.unchanged)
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
    if (resolution := options.first_resolution) is None:
        return modularity_strengths(masses, network.spread(sum_spans(masses, network.bounds)))
    totals = components.graph_weight, components.negative_weight
    return Objective.of(options).strengths(masses, means, resolution, totals)


def _inherit(network: Network, initial: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    """The earlier communities. In a `labelled` component, each new vertex joins the nearest."""
    groups, _, labels = rank_pairs(network.whole(), initial)
    labels[(initial < 0) & network.spread(labelled)] = len(groups)
    flood(*network.graph[:2], labels, np.bincount(labels, minlength=len(groups) + 1))
    return renumbered(labels)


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
    if not objective.is_modularity and options.resolution is None:
        raise InputError(
            f"{objective.key.upper()} needs {objective.resolution_is}: give --resolution, or drop --objective"
        )
    if options.levels and not objective.is_modularity:
        raise InputError("--levels are resolutions of modularity: give a list as --resolution in its place")
    if options.k is not None and (isinstance(options.k, str) or len(options.k) > 1):
        raise InputError("multifluid takes one number as -k: give one, or drop -k and it chooses")
    others = (options.resolution, options.cut, options.max_size, options.fixed)
    if options.k is not None and (options.min_size > 1 or any(other is not None for other in others)):
        raise InputError(
            "-k fixes the count: drop it, or --resolution, --cut, --max-size, --min-size and --fixed"
        )
    if options.max_size is not None and options.max_size < options.min_size:
        raise InputError(f"--max-size {options.max_size} is below --min-size {options.min_size}")


def _by_degree(options: Options) -> bool:
    """That order is steadier. But it moves one side of a bipartite graph first, which costs its objective 1%."""
    return options.resolution is None or not options.bipartite


MULTIFLUID = Algorithm(
    detect_all=detect_all,
    options=(
        *("k", "resolution", "objective", "levels", "cut", "cut_like", "max_size", "keep_spokes"),
        *("overlap", "weight", "directed", "signed", "init", "fixed"),
    ),
    check=_check,
    parameter="resolution",
    by_degree=_by_degree,
    pregel="fluidspark.multifluid.pregel",
)
