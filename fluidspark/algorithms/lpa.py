"""Asynchronous label propagation (Raghavan et al. 2007), with the hop attenuation of Leung et al. 2009.

Their preference for neighbours of high degree is left out: it hands heavy-tailed graphs to a hub's label.
"""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.algorithms.propagation import Sweeper, propagate, without_equal_weights
from fluidspark.options import Options


def detect(component: Component, options: Options) -> Detection:
    graph, initial = without_equal_weights(component.graph), component.initial
    labels = np.arange(graph.vertices, dtype=np.uint32)
    if initial is not None:
        labels = np.where(initial >= 0, initial, initial.max() + np.cumsum(initial < 0)).astype(np.uint32)
    scores = np.ones(graph.vertices) if options.hop_attenuation else None
    sweeper = Sweeper(graph, labels, scores=scores, attenuation=options.hop_attenuation)
    return propagate(
        sweeper, options.seed, options.max_supersteps, options.tolerance, component.watch, initial is not None
    )


LPA = Algorithm(
    detect,
    options=("hop_attenuation", "weight", "init"),
    whole=lambda vertices, edges, options: vertices <= (3 if options.weight is None else 1),
)
