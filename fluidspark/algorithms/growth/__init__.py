"""Fitness growth: one set grows over the whole component, and the order of arrival is cut into communities.

From Beiró, Busch, Grynberg and Alvarez-Hamelin, "Obtaining Communities with a Fitness Growth Process".
"""

import numpy as np

from fluidspark.algorithms.base import Algorithm, Component, Detection
from fluidspark.algorithms.growth.frontier import empty_set
from fluidspark.algorithms.growth.process import grow
from fluidspark.algorithms.growth.reclassification import reclassify
from fluidspark.algorithms.growth.stretches import cut_at_valleys, join_stretches
from fluidspark.algorithms.growth.units import with_whole_weights
from fluidspark.options import Options


def detect(component: Component, options: Options) -> Detection:
    graph, strengths, volume = with_whole_weights(component.graph, component.graph_weight)
    start = int(component.start or 0)  # the vertices come in random order
    inserted, scales, balances = grow(*graph, strengths, empty_set(strengths), start)
    sequence = inserted.argsort()
    positions = np.empty(len(sequence), np.uint32)
    positions[sequence] = np.arange(len(sequence))
    cut = cut_at_valleys(sequence, balances)
    joined = join_stretches(*graph, sequence, positions, cut)
    stages = {"stage1": cut, "stage2": joined, "stage3": reclassify(graph, strengths, sequence, joined)}
    return Detection(
        stages[f"stage{options.stage}"],
        values={"position": positions.astype(np.int64), "t": scales / volume, "R": balances},
        groupings=stages,
    )


GROWTH = Algorithm(detect, options=("start", "stage", "weight"), table="growth")
