"""A vertex's edges by the community that they lead to, which is what --explain and --overlap start from."""

from typing import NamedTuple, TypedDict

import numpy as np

from fluidspark.core.arrays import one_of_each, rank
from fluidspark.core.graph import Graph
from fluidspark.core.jit import inline, prefetch_ahead
from fluidspark.engine.attempts import Attempt
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.messages import Labels


class Neighbourhoods(TypedDict):
    """Handles on the blocks, and on the communities of their slots."""

    adjacency: Adjacency
    numbers: list[Labels]
    written: list[Labels] | None  # None where those are the numbers
    count: int
    weighted: bool


def neighbourhoods(blocks: Blocks, best: Attempt) -> Neighbourhoods:
    communities = best.communities
    return Neighbourhoods(
        adjacency=blocks.adjacency,
        numbers=blocks.share(communities.numbers, communities.count),
        written=None if best.written is communities.numbers else blocks.share(best.written),
        count=communities.count,
        weighted=blocks.weighted,
    )


def friendly_graph(block: Block, weighted: bool) -> Graph:
    """A negative weight counts as 0."""
    weights = block.graph.weights if weighted else None
    if weights is not None and weights.min(initial=0) < 0:
        weights = weights.clip(0)
    return block.graph._replace(weights=weights)


class Ties(NamedTuple):
    """A task's view of `Neighbourhoods`. A *code* is a community's place among those that the block touches."""

    block: Block
    graph: Graph
    codes: np.ndarray  # by slot
    numbers: np.ndarray  # by code, ascending
    names: np.ndarray  # by code: the label that is written

    @classmethod
    def of(cls, near: Neighbourhoods) -> "Ties":
        block = Block(near["adjacency"])
        numbers, codes = rank(block.in_slots(near["numbers"]))
        names = numbers
        if near["written"] is not None:
            names = block.in_slots(near["written"])[one_of_each(codes, len(numbers))].astype(np.int64)
        return cls(block, friendly_graph(block, near["weighted"]), codes, numbers, names)


@inline
def sum_row(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    codes: np.ndarray,
    row: int,
    sums: np.ndarray,
    edges: np.ndarray,
    reached: np.ndarray,
) -> int:
    """Add the row's weights and edges by code, and list the codes `reached`. The caller clears those again."""
    count = 0
    for entry in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
        prefetch_ahead(codes, neighbours, entry)
        code, weight = codes[neighbours[entry]], 1.0 if weights is None else weights[entry]
        if weight > 0:
            reached[count] = code
            count += edges[code] == 0
            sums[code] += weight
            edges[code] += 1
    return count
