"""The modularity by which a driver compares its partitions."""

import numpy as np

from fluidspark.core.arrays import sum_by
from fluidspark.core.subgraphs import internal_sums
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.messages import Labels, Task
from fluidspark.engine.reductions import Reduction, Share

_SUMS = Reduction("sums")


def modularities(blocks: Blocks, labels: Labels, counts: np.ndarray) -> np.ndarray:
    """Of each part as a graph of its own. They have so many labels each, and the next label marks no part."""
    exchange, count = blocks.exchange, int(counts.sum())
    step = exchange.run(_measure, blocks.adjacency, blocks.share(labels), count, blocks.objective.directed)
    return exchange.run(_modularities, _SUMS.reduced(exchange, step, count), counts).reports[0]


def _modularities(task: Task, sums: list[Share], counts: np.ndarray) -> np.ndarray:
    internal, volumes, outs = _SUMS.read(sums).T
    parts = np.repeat(np.arange(len(counts)), counts)
    totals = np.maximum(sum_by(parts, volumes, len(counts)), np.finfo(float).tiny)[parts]
    return sum_by(parts, internal / totals - (volumes / totals) * (outs / totals), len(counts))


def _measure(task: Task, adjacency: Adjacency, shared: list[Labels], count: int, directed: bool) -> None:
    block = Block(adjacency)
    labels = block.in_slots(shared)
    graph, own = block.graph, labels[block.own]
    sums = [
        sum_by(own, each, count + 1)
        for each in (internal_sums(graph, labels, block.first)[1], graph.strengths())
    ]
    outs = np.bincount(labels[graph.neighbours], graph.weights, count + 1) if directed else sums[1]
    _SUMS.contribute(task, np.column_stack([*sums, outs])[:count])
