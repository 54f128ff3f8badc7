"""Connected components as the communities: the baseline that entity resolution starts from.

The engine has found them before any method runs, so nothing is left to divide.
"""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Components, Detection
from fluidspark.options import Options


def _detect(components: Components, options: Options) -> Detection:
    return Detection(np.zeros(components.graph.vertices, np.int64))


COMPONENTS = Algorithm(detect_all=_detect, options=("weight",), pregel="fluidspark.engine.pregel.components")
