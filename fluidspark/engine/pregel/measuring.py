"""The sums by which a driver compares its partitions."""

import numpy as np

from fluidspark.algorithms.scores import PartitionFit
from fluidspark.core.arrays import sum_by
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Block, Blocks
from fluidspark.engine.exchange import Message, Messages, Task, joined


def measure_fit(blocks: Blocks, labels: Messages, count: int) -> PartitionFit:
    """Of kept labels 0..count-1. The label `count` marks a vertex that is left out."""
    step = blocks.exchange.run(_measure, adjacency=blocks.adjacency, shared=blocks.share(labels), count=count)
    return PartitionFit(step.total("sizes"), step.total("volumes"), step.total("internal"), blocks.edges)


def _measure(task: Task, adjacency: Message, shared: list[Message], count: int) -> Message:
    block, labels = Block(adjacency), joined(shared, "labels")
    amounts = {"sizes": np.ones(block.graph.vertices), "volumes": block.graph.strengths()}
    amounts["internal"] = internal_sums(block.graph, labels, block.first)[1]
    return {name: sum_by(labels[block.own], values, count + 1)[:count] for name, values in amounts.items()}
