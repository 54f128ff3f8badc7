"""FluidC on the Pregel route. All large components run in one loop, also while each searches for its own k."""

from dataclasses import replace

import numpy as np

from fluidspark.algorithms.base import BETTER, Trial
from fluidspark.algorithms.fluidc import attempt_key, candidates
from fluidspark.algorithms.propagation import FluidRule, label_type
from fluidspark.core.arrays import running_starts, sum_by
from fluidspark.engine.blocks import Blocks
from fluidspark.engine.components import connected_pieces, fold
from fluidspark.engine.components.groups import Groups
from fluidspark.engine.job import Convergence, Job, RouteResult, Shares
from fluidspark.engine.messages import LABELS, Labels, Places, Task
from fluidspark.engine.pregel.loop import Scope, Settled, iterate
from fluidspark.engine.pregel.measuring import modularities
from fluidspark.engine.pregel.seeding import inherited_groups, parts_of, plant


def run(job: Job, scope: Scope, shares: Shares | None) -> RouteResult:
    options, numbers = job.options, job.components.listed["numbers"]
    inherited, restarts = inherited_groups(job, scope), options.restarts or 1
    fixed = np.bincount(parts_of(inherited) if inherited else np.zeros(0, np.int64), minlength=len(numbers))
    searching = (fixed == 0) & (options.k == "auto")
    asked = fixed if shares is None else shares.of(numbers)
    if options.fixed is not None and inherited is not None:  # every label stays, and no seed displaces one
        spare = scope.sizes - sum_by(parts_of(inherited), inherited.listed["sizes"], len(numbers))
        asked = np.clip(asked, fixed, fixed + spare)
    fixed = np.maximum(asked, 1)
    if not searching.any() and restarts == 1:
        settled = _attempt(job, scope, fixed, inherited, 0)
        return RouteResult(settled.labels, settled.tally)
    scores: list[dict[int, float]] = [{} for _ in numbers]
    searches = [
        candidates(int(size), options.k_search == "full", seen) if search else iter([int(fluids)])
        for size, seen, search, fluids in zip(scope.sizes, scores, searching, fixed, strict=True)
    ]
    best = _BestRuns(job, scope)
    while (asked := np.array([next(search, 0) for search in searches])).any():
        fluids = np.maximum(asked, 1)
        for attempt in range(restarts):
            settled = _attempt(job, scope, fluids, inherited, attempt)
            values = modularities(job.blocks, settled.labels, fluids)
            best.offer(settled, fluids, np.where(asked > 0, values, -np.inf))
            for part in np.flatnonzero(asked).tolist():
                scores[part][int(asked[part])] = max(values[part], scores[part].get(asked[part], -1.0))
    trials = [
        (int(numbers[part]), *Trial("k", k, k, float(score), chosen=bool(k == best.fluids[part])))
        for part in np.flatnonzero(searching).tolist()
        for k, score in sorted(scores[part].items())
    ]
    return RouteResult(best.labels, best.tally(), trials=trials)


class _BestRuns:
    """Each component's best run so far."""

    def __init__(self, job: Job, scope: Scope) -> None:
        self.job, self.scope = job, scope
        self.labels: Labels = scope.places
        self.scores = np.full(len(scope.sizes), -np.inf)
        self.fluids, self.unsettled = np.zeros_like(scope.sizes), np.zeros_like(scope.sizes)
        self.largest = Convergence()

    def offer(self, settled: Settled, fluids: np.ndarray, scores: np.ndarray) -> None:
        better = scores > self.scores + BETTER
        self.labels = self.job.blocks.exchange.run(
            _take_better, old=self.labels, new=settled.labels, places=self.scope.places, better=better
        ).kept(LABELS)
        self.scores[better], self.fluids[better] = scores[better], fluids[better]
        self.unsettled[better] = settled.unsettled[better]
        self.largest = settled.tally if better[0] else self.largest

    def tally(self) -> Convergence:
        converged = (self.unsettled <= self.job.options.tolerance * self.scope.sizes).all()
        return replace(self.largest, converged=bool(converged), unsettled=int(self.unsettled.sum()))


def _attempt(job: Job, scope: Scope, fluids: np.ndarray, inherited: Groups | None, attempt: int) -> Settled:
    blocks, options, total = job.blocks, job.options, int(fluids.sum())
    key = attempt_key(options.seed, total, attempt)
    labels = plant(blocks, scope.places, fluids, key, inherited, options.fixed is not None)
    if (fluids == 1).any():
        lone = np.append(np.where(fluids == 1, running_starts(fluids)[:-1], -1), -1)
        labels = blocks.exchange.run(_fill_lone, labels=labels, places=scope.places, lone=lone).kept(LABELS)
    rule = FluidRule(total)
    settled = iterate(
        blocks, scope, rule, labels, key, options.max_supersteps, options.tolerance, job.progress
    )
    if not settled.unlabelled:
        return settled
    labels = fill_unreached(blocks, settled.labels, total)
    left = options.max_supersteps - settled.tally.supersteps
    checked = iterate(blocks, scope, rule, labels, key, left, options.tolerance, job.progress)
    checked.tally.history = settled.tally.history + checked.tally.history
    checked.tally.supersteps = len(checked.tally.history)
    return checked


def fill_unreached(blocks: Blocks, labels: Labels, fluids: int) -> Labels:
    """What no fluid has reached joins its best-linked fluid, a connected piece at a time."""
    pieces = connected_pieces(blocks, within=labels)
    named = blocks.exchange.run(_name_pieces, labels=labels, pieces=pieces, fluids=fluids).kept(LABELS)
    return blocks.exchange.run(_narrow, labels=fold(blocks, named, fluids).labels, fluids=fluids).kept(LABELS)


def _take_better(task: Task, old: Labels, new: Labels, places: Places, better: np.ndarray) -> None:
    # Runs number their fluids differently, so a kept label also carries its component.
    parts = places["labels"]
    LABELS.keep(
        task,
        {
            "labels": (
                np.where(
                    better[parts] | (parts < 0),
                    new["labels"] * np.int64(len(better)) + np.maximum(parts, 0),
                    old["labels"],
                )
            )
        },
    )


def _fill_lone(task: Task, labels: Labels, places: Places, lone: np.ndarray) -> None:
    """A component's only fluid need not spread one superstep at a time."""
    filled, old = lone[places["labels"]], labels["labels"]
    LABELS.keep(task, {"labels": (np.where(filled >= 0, filled, old).astype(old.dtype))})


def _name_pieces(task: Task, labels: Labels, pieces: Labels, fluids: int) -> None:
    LABELS.keep(
        task, {"labels": (np.where(labels["labels"] < fluids, labels["labels"], fluids + pieces["labels"]))}
    )


def _narrow(task: Task, labels: Labels, fluids: int) -> None:
    LABELS.keep(task, {"labels": (np.minimum(labels["labels"], fluids).astype(label_type(fluids + 1)))})
