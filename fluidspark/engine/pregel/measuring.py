"""The sums by which a driver compares its partitions."""

import numpy as np

from fluidspark.algorithms.scores import PartitionFit
from fluidspark.core.arrays import sum_by
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Adjacency, Block, Blocks, slot_labels
from fluidspark.engine.messages import Arrays, Labels, Reduction, Task

_SUMS = Reduction("sums")


def measure_fit(blocks: Blocks, labels: Labels, count: int) -> PartitionFit:
    """Of kept labels 0..count-1. The label `count` marks a vertex that is left out."""
    step = blocks.exchange.run(_measure, adjacency=blocks.adjacency, shared=blocks.share(labels), count=count)
    sizes, volumes, internal = step.reduced(_SUMS)
    return PartitionFit(sizes, volumes, internal, blocks.edges)


def _measure(task: Task, adjacency: Adjacency, shared: list[Labels], count: int) -> Arrays[str]:
    block, labels = Block(adjacency), slot_labels(shared)
    graph = block.graph
    amounts = (np.ones(graph.vertices), graph.strengths(), internal_sums(graph, labels, block.first)[1])
    return _SUMS.report(
        task, np.array([sum_by(labels[block.own], each, count + 1)[:count] for each in amounts])
    )
