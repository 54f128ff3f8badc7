"""CDLP on the Pregel route."""

from fluidspark.algorithms.cdlp import SmallestRule
from fluidspark.engine.exchange import Parcel, Task
from fluidspark.engine.job import Found, Job, Shares
from fluidspark.engine.pregel.loop import Scope, iterate


def run(job: Job, scope: Scope, shares: Shares | None) -> Found:
    state = job.blocks.exchange.run(_begin, initial=job.known["initial"]).kept("state")
    rounds = job.options.max_supersteps
    settled = iterate(job.blocks, scope, SmallestRule(), state, 0, rounds, 0, job.progress)
    settled.tally.supersteps = rounds  # the loop stops early only when later rounds would change nothing
    return Found(settled.labels, settled.tally)


def _begin(task: Task, initial: Parcel) -> None:
    task.keep("state", labels=initial["label"])
