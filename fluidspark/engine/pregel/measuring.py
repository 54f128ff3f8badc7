"""The sums by which a driver compares its partitions."""

from typing import Literal

import numpy as np

from fluidspark.algorithms.scores import PartitionFit
from fluidspark.core.arrays import sum_by
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Adjacency, Block, Blocks, slot_labels
from fluidspark.engine.messages import Arrays, Labels, Task


def measure_fit(blocks: Blocks, labels: Labels, count: int) -> PartitionFit:
    """Of kept labels 0..count-1. The label `count` marks a vertex that is left out."""
    step = blocks.exchange.run(_measure, adjacency=blocks.adjacency, shared=blocks.share(labels), count=count)
    return PartitionFit(step.total("sizes"), step.total("volumes"), step.total("internal"), blocks.edges)


def _measure(
    task: Task, adjacency: Adjacency, shared: list[Labels], count: int
) -> Arrays[Literal["sizes", "volumes", "internal"]]:
    block, labels = Block(adjacency), slot_labels(shared)
    amounts: Arrays[Literal["sizes", "volumes", "internal"]] = {
        "sizes": np.ones(block.graph.vertices),
        "volumes": block.graph.strengths(),
    }
    amounts["internal"] = internal_sums(block.graph, labels, block.first)[1]
    return {name: sum_by(labels[block.own], values, count + 1)[:count] for name, values in amounts.items()}
