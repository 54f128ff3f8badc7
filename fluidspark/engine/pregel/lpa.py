"""LPA on the Pregel route."""

import numpy as np

from fluidspark.algorithms.propagation import MajorityRule
from fluidspark.engine.blocks import Adjacency, Block
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import LABELS, Labels, Task
from fluidspark.engine.pregel.loop import Scope, iterate
from fluidspark.engine.pregel.seeding import inherited_groups


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    blocks, options = job.blocks, job.options
    groups = inherited_groups(job, scope, listed=False)
    state = blocks.exchange.run(_begin, blocks.adjacency, groups.numbers if groups else None).kept(LABELS)
    rule = MajorityRule(options.hop_attenuation)
    settled = iterate(
        blocks, scope, rule, state, options.seed, options.max_supersteps, options.tolerance, job.progress
    )
    return RouteResult(settled.labels, settled.tally)


def _begin(task: Task, adjacency: Adjacency, groups: Labels | None) -> None:
    block = Block(adjacency)
    labels, vertices = block.vertices, int(block.starts[-1])
    if groups is not None:
        labels = np.where(groups["labels"] >= 0, vertices + groups["labels"], labels)
    LABELS.keep(task, {"labels": labels.astype(np.uint32 if 2 * vertices < 2**32 else np.int64)})
