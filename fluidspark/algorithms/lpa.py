"""Asynchronous label propagation (Raghavan et al. 2007), with the hop attenuation of Leung et al. 2009.

Their preference for neighbours of high degree is left out: it hands heavy-tailed graphs to a hub's label.
"""

from functools import partial

import numpy as np

from fluidspark.algorithms.base import Algorithm, Detection
from fluidspark.algorithms.ranges import Range, detect_in_ranges
from fluidspark.algorithms.small_components import detection_of, propagate_each
from fluidspark.options import Options


def _detect(components: Range, options: Options) -> Detection:
    sizes, initial = components.sizes, components.initial
    active = sizes > (
        1 if options.weight is not None or options.directed or options.fixed else 3
    )  # a smaller one is one community
    labels = np.arange(components.graph.vertices, dtype=np.uint32)
    if initial is not None:
        labels = np.where(initial >= 0, initial, initial.max() + np.cumsum(initial < 0)).astype(np.uint32)
    labels[np.repeat(~active, sizes)] = 0
    runs = propagate_each(components, labels, active, np.full(len(sizes), options.seed), options)
    return detection_of(components, labels, [runs], options.tolerance)


LPA = Algorithm(
    detect_all=partial(detect_in_ranges, _detect),
    options=("hop_attenuation", "weight", "init", "directed", "fixed"),
    pregel="fluidspark.engine.pregel.lpa",
    propagates=True,
    fixing="again",
)
