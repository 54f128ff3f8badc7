"""A method on both routes: the large components in supersteps, and the others in tasks."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fluidspark.engine.blocks import BLOCK, Adjacency, Block, Blocks
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import InwardWeights, Labels, Task
from fluidspark.engine.pregel import run_on_pregel_route
from fluidspark.engine.task_route import pack_components, run_in_tasks
from fluidspark.engine.task_route.batches import Packed


class Routes:
    def __init__(self, job: Job) -> None:
        self.job = job

    @cached_property
    def _packed(self) -> tuple[list[Packed], int]:
        return pack_components(self.job)

    def run(self, shares: Shares | None = None) -> RouteResult:
        job, large = self.job, len(self.job.components.listed["numbers"])
        found = run_on_pregel_route(job, shares) if large else None
        if found is None or job.components.count > large:
            return run_in_tasks(job, *self._packed, shares, found)
        return found


def as_heard(blocks: Blocks, inward: InwardWeights | None, fixed: Labels | None) -> Blocks:
    """For FluidC and LPA: each entry has the weight with which its row hears that neighbour, which may be 0.

    A vertex hears the arcs that come in, or if it has none those that go out. A fixed one hears nothing.
    """
    if inward is None and fixed is None:
        return blocks
    step = blocks.exchange.run(_hear, blocks.adjacency, inward, fixed)
    return replace(blocks, adjacency=step.kept(BLOCK), weighted=True)


def _hear(task: Task, adjacency: Adjacency, inward: InwardWeights | None, fixed: Labels | None) -> None:
    block = Block(adjacency)
    graph, degrees = block.graph, block.graph.degrees()
    weights = np.ones(len(graph.neighbours)) if graph.weights is None else graph.weights
    if inward is not None:
        reached = graph._replace(weights=inward["weights"]).strengths() > 0
        weights = np.where(np.repeat(reached, degrees), inward["weights"], weights)
    if fixed is not None:
        weights = weights * np.repeat(fixed["labels"] < 0, degrees)
    BLOCK.keep(task, block.with_graph(graph._replace(weights=weights)))
