"""The scores by which a method chooses among its own partitions of a component."""

import numpy as np

from fluidspark.algorithms.multifluid.objective import Fit
from fluidspark.graph import Graph
from fluidspark.subgraphs import internal_sums


def fit_of(graph: Graph, labels: np.ndarray) -> Fit:
    """The labels may have gaps."""
    amounts = (None, graph.strengths(), internal_sums(graph, labels)[1])
    sizes, volumes, internal = (np.bincount(labels, each) for each in amounts)
    used = sizes > 0
    return Fit(sizes[used], volumes[used], internal[used], graph.edges)
