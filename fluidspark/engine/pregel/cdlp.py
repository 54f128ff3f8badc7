"""CDLP on the Pregel route."""

from fluidspark.algorithms.cdlp import SmallestRule
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import LABELS, GivenLabels, Task
from fluidspark.engine.pregel.loop import Scope, iterate


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    state = job.blocks.exchange.run(_begin, initial=job.inputs["initial"]).kept(LABELS)
    rounds = job.options.max_supersteps
    settled = iterate(job.blocks, scope, SmallestRule(), state, 0, rounds, 0, job.progress)
    settled.tally.supersteps = rounds  # the loop stops early only when later rounds would change nothing
    return RouteResult(settled.labels, settled.tally)


def _begin(task: Task, initial: GivenLabels) -> None:
    LABELS.keep(task, {"labels": (initial["label"])})
