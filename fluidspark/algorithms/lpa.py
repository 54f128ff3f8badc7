"""Asynchronous label propagation (Raghavan et al. 2007), with the hop attenuation of Leung et al. 2009."""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.algorithms.propagation import Sweeper, propagate, without_equal_weights
from fluidspark.graph import Graph
from fluidspark.options import Options

DEGREE_PREFERENCE = 0.1  # with hop attenuation, a neighbour counts by its degree to this power


def first_scores(graph: Graph) -> np.ndarray:
    """A row (score, preference) for each vertex. Powers are rounded, as their last bit differs by processor."""
    preference = np.round(graph.degrees() ** DEGREE_PREFERENCE, 6)
    return np.column_stack([np.ones(graph.vertices), preference])


def detect(component: Component, options: Options) -> Detection:
    graph, initial = without_equal_weights(component.graph), component.initial
    labels = np.arange(graph.vertices, dtype=np.uint32)
    if initial is not None:
        labels = np.where(initial >= 0, initial, initial.max() + np.cumsum(initial < 0)).astype(np.uint32)
    scores = first_scores(graph) if options.hop_attenuation else None
    sweeper = Sweeper(graph, labels, scores=scores, attenuation=options.hop_attenuation)
    return propagate(
        sweeper, options.seed, options.max_supersteps, options.tolerance, component.watch, initial is not None
    )


LPA = Algorithm(
    detect,
    options=("hop_attenuation", "weight", "init"),
    whole=lambda vertices, edges, options: vertices <= (3 if options.weight is None else 1),
)
