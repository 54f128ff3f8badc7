"""multifluid: communities with no k to guess. `search` holds the method."""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.algorithms.multifluid.ground import Partition, WholeGround
from fluidspark.algorithms.multifluid.moves import compact
from fluidspark.algorithms.multifluid.search import WEAK, Search
from fluidspark.algorithms.propagation import flood, without_equal_weights
from fluidspark.options import Options

WARM_SHARE = 0.5  # with fewer of its vertices labelled, a component starts afresh
_NO_EVIDENCE_UP_TO = 8  # no split of so few vertices has a shorter description than none


def detect(component: Component, options: Options) -> Detection:
    if _stays_whole(component, options):
        return Detection(np.zeros(component.graph.vertices, np.uint16))
    graph, graph_weight = without_equal_weights(component.graph), component.graph_weight
    if graph.weights is None and component.graph.weights is not None:
        graph_weight /= component.graph.weights[0]
    ground, initial = WholeGround(graph, options, component.watch), None
    if component.initial is not None and (component.initial >= 0).mean() >= WARM_SHARE:
        labels = np.where(component.initial >= 0, component.initial, component.initial.max() + 1)
        flood(
            graph.offsets,
            graph.neighbours,
            labels,
            np.bincount(labels, minlength=component.initial.max() + 2),
        )
        initial = Partition(ground, compact(labels))
    answer = Search(ground, options, graph_weight).run(initial)
    return Detection(
        answer.partition.labels,
        supersteps=len(answer.partition.history),
        converged=answer.unsettled <= options.tolerance * graph.vertices,
        unsettled=answer.unsettled,
        history=answer.partition.history,
        levels={value: partition.labels for value, partition in answer.levels.items()},
        trials=answer.trials,
        notes=[WEAK] if answer.weak else [],
    )


def _stays_whole(component: Component, options: Options) -> bool:
    """A quick proof, for the many small components of real graphs, that the search would not split one."""
    graph = component.graph
    if not (options.resolution or graph.vertices <= _NO_EVIDENCE_UP_TO) or options.levels:
        return False
    volume, lightest = (
        (2 * graph.edges, 1) if graph.weights is None else (graph.weights.sum(), graph.weights.min())
    )
    # A cut into groups of volume v loses an edge for each group but one, and gains γ·(volume² − Σv²)/2M.
    return bool(
        (options.resolution or 1) * volume * (volume / (component.graph_weight or volume or 1))
        <= 4 * lightest
    )


def _whole(vertices: np.ndarray, edges: np.ndarray, options: Options) -> np.ndarray:
    plain = options.weight is None and (options.resolution or 1) <= 1 and not options.levels
    return (vertices <= 2) | (plain & (edges == vertices * (vertices - 1) // 2))


MULTIFLUID = Algorithm(
    detect, options=("resolution", "levels", "weight", "init"), whole=_whole, parameter="resolution"
)
