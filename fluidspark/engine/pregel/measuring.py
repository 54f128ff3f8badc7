"""The sums by which a driver judges its partitions."""

import numpy as np

from fluidspark.algorithms.scores import Fit
from fluidspark.core.arrays import sum_by
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.exchange import Mail, Parcel, Task, joined
from fluidspark.core.subgraphs import internal_sums


def measure_fit(blocks: Blocks, labels: Mail, count: int) -> Fit:
    """Of kept labels 0..count-1. The label `count` marks a vertex that is left out."""
    step = blocks.exchange.run(_measure, adjacency=blocks.adjacency, shared=blocks.share(labels), count=count)
    return Fit(step.total("sizes"), step.total("volumes"), step.total("internal"), blocks.edges)


def _measure(task: Task, adjacency: Parcel, shared: list[Parcel], count: int) -> Parcel:
    block, labels = Block(adjacency), joined(shared, "labels")
    amounts = {"sizes": np.ones(block.graph.vertices), "volumes": block.graph.strengths()}
    amounts["internal"] = internal_sums(block.graph, labels, block.first)[1]
    return {name: sum_by(labels[block.own], values, count + 1)[:count] for name, values in amounts.items()}
