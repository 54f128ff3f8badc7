"""A graph in blocks whose nodes are vertices, or groups of them: one level of the multilevel search.

A level holds several separate graphs, its *parts*: the large components, or the communities that are too large
for a task. What happens in a part depends neither on the other parts nor on where the blocks were cut. So random
choices are hashes of a node's rank in its component, and weights lie on a grid on which all sums are exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Concatenate, NotRequired, TypedDict

import numpy as np

from fluidspark.core.arrays import sum_by
from fluidspark.core.graph import Graph
from fluidspark.engine.blocks import Adjacency, Block, Blocks
from fluidspark.engine.exchange import Arguments, Report, Step
from fluidspark.engine.messages import Array, Task, Topic
from fluidspark.metrics.description import weight_moments


class Nodes(TypedDict):
    """A row for each of a block's nodes. `LevelBlock` fills in what is left out."""

    parts: Array  # -1 for a vertex that is in none
    ranks: Array  # the least of its vertices' ranks in their component
    strengths: Array  # in its part, with the edges inside the node; see `virtual`
    volumes: NotRequired[Array]  # the same in the whole graph
    sizes: NotRequired[Array]  # its vertices
    internal: NotRequired[Array]  # the strength inside: each edge twice
    leaders: NotRequired[Array]  # its least vertex
    parents: NotRequired[Array]  # its community in a coarser partition


NODES = Topic[Nodes]("nodes")


@dataclass(frozen=True)
class Parts:
    """What the driver knows of each part, at every level."""

    components: np.ndarray  # that each lies in
    vertices: np.ndarray
    moments: np.ndarray  # a table of the `Moments` of the edges between its vertices
    totals: np.ndarray  # of the strengths
    budget: int  # the most nodes and edges that a task may gather
    seed: int
    most_supersteps: int  # in a row

    def __len__(self) -> int:
        return len(self.components)


@dataclass(frozen=True)
class Level:
    blocks: Blocks
    nodes: Nodes  # kept
    parts: Parts
    node_counts: np.ndarray  # by part
    edge_counts: np.ndarray

    @property
    def loads(self) -> np.ndarray:
        return self.node_counts + self.edge_counts

    @property
    def fits(self) -> np.ndarray:
        """The parts that one task may gather as they are."""
        return self.loads <= self.parts.budget

    def run(
        self,
        program: Callable[Concatenate[Task, Adjacency, Nodes, Arguments], Report],
        /,
        *args: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Step[Report]:
        return self.blocks.exchange.run(program, self.blocks.adjacency, self.nodes, *args, **keywords)


class LevelBlock(Block):
    """A task's share of a level. Above the vertices the nodes' names have gaps, and `slots` lists them."""

    def __init__(self, adjacency: Adjacency, nodes: Nodes) -> None:
        super().__init__(adjacency)
        self.nodes = nodes
        self.parts = nodes["parts"]
        self.ranks = nodes["ranks"]
        self.strengths = nodes["strengths"]
        self.volumes = nodes.get("volumes", self.strengths)

    @cached_property
    def names(self) -> np.ndarray:
        return self.vertices if self.broadcasts else self.slots[self.own]

    @cached_property
    def leaders(self) -> np.ndarray:
        return self.nodes.get("leaders", self.names)

    @cached_property
    def sizes(self) -> np.ndarray:
        return self.nodes.get("sizes", np.ones(len(self.parts)))

    @cached_property
    def internal(self) -> np.ndarray:
        return self.nodes.get("internal", np.zeros(len(self.parts)))

    def rows_in(self, wanted: np.ndarray) -> np.ndarray:
        """The rows of the `wanted` parts."""
        return np.flatnonzero(np.append(wanted, False)[self.parts])


def sum_parts(parts: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The rows' values by part, without those of the part -1."""
    return sum_by(parts + 1, values, count + 1)[1:]


def sum_moments(graph: Graph, parts: np.ndarray, count: int) -> np.ndarray:
    """What a block adds to `Parts.moments`."""
    return sum_parts(parts, weight_moments(graph, np.arange(len(parts) + 1)), count)
