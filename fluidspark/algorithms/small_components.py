"""One run of FluidC or LPA on each component of a range, with no call from Python for a small one."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fluidspark.algorithms.base import Detection
from fluidspark.algorithms.propagation import Sweeper, Work, propagate, superstep
from fluidspark.algorithms.ranges import Range
from fluidspark.core.arrays import running_starts, sum_by
from fluidspark.core.jit import kernel
from fluidspark.options import Options


class Runs(NamedTuple):
    """How they went: two arrays with an entry for each component, and two with their supersteps end to end."""

    unsettled: np.ndarray
    supersteps: np.ndarray
    moved: np.ndarray
    seconds: np.ndarray

    def only(self, kept: np.ndarray) -> "Runs":
        """As if the other components had not run."""
        steps = np.repeat(kept, self.supersteps)
        return Runs(self.unsettled * kept, self.supersteps * kept, self.moved[steps], self.seconds[steps])


def propagate_each(
    components: Range,
    labels: np.ndarray,
    active: np.ndarray,
    keys: np.ndarray,
    options: Options,
    fluids: int = 0,
) -> Runs:
    """Move the `labels` of the active components. With `fluids` the rule is FluidC's, and that label is none yet."""
    cap, tolerance, largest = options.max_supersteps, options.tolerance, int(components.sizes.max())
    sizes = np.zeros(fluids + 1, np.int64) if fluids else None
    scores = np.ones(largest) if options.hop_attenuation else None
    attenuation, warm = float(options.hop_attenuation), components.initial is not None
    sweeper = Sweeper(components.graph, labels, sizes=sizes, scores=scores, attenuation=attenuation)
    if len(active) == 1 and active[0]:
        if sizes is not None:
            sizes += np.bincount(labels, minlength=len(sizes))
            warm = not sizes[-1]
        found = propagate(sweeper, int(keys[0]), cap, tolerance, components.watch, warm)
        moved, seconds = np.array(found.history).reshape(-1, 2).T
        return Runs(
            np.array([found.unsettled]), np.array([found.supersteps]), moved.astype(np.int64), seconds
        )
    unsettled, supersteps = np.zeros((2, len(active)), np.int64)
    if not active.any():
        return Runs(unsettled, supersteps, np.zeros(0, np.int64), np.zeros(0))
    state = (labels, sizes, scores, None if scores is None else np.empty_like(scores), sweeper.work)
    plan = (components.bounds, active, keys, min(cap, 2**62), float(tolerance), warm)
    start = time.perf_counter()
    moved = _propagate_each(*components.graph, *state, *plan, unsettled, supersteps)
    # A kernel has no clock, so supersteps share the time by their edges.
    edges = np.repeat(components.edges, supersteps)
    return Runs(unsettled, supersteps, moved, edges * ((time.perf_counter() - start) / max(edges.sum(), 1)))


def detection_of(components: Range, labels: np.ndarray, runs: Sequence[Runs], tolerance: float) -> Detection:
    """A component may have run in at most one of `runs`."""
    found = Detection(labels)
    if runs:
        unsettled = np.sum([each.unsettled for each in runs], axis=0)
        found.unsettled = int(unsettled.sum())
        found.converged = bool((unsettled <= tolerance * components.sizes).all())
        _, counts, moved, seconds = map(np.concatenate, zip(*runs, strict=True))
        numbers = np.arange(len(moved)) - np.repeat(running_starts(counts)[:-1], counts)
        found.supersteps = int(counts.max())
        sums = (sum_by(numbers, values, found.supersteps).tolist() for values in (moved, seconds))
        found.history = list(zip(*sums, strict=True))
    return found


@kernel
def _propagate_each(
    offsets: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    sizes: np.ndarray | None,
    scores: np.ndarray | None,
    spare_scores: np.ndarray | None,
    work: Work,
    bounds: np.ndarray,
    active: np.ndarray,
    keys: np.ndarray,
    cap: int,
    tolerance: float,
    warm: bool,
    unsettled: np.ndarray,
    supersteps: np.ndarray,
) -> np.ndarray:
    """Fill in `unsettled` and `supersteps`, and return each superstep's moves. `sizes` and `scores` are scratch."""
    history, length, no_leads = np.empty(len(active), np.int64), 0, np.zeros(0, np.float32)
    for component in range(len(active)):
        if not active[component]:
            continue
        start, end = bounds[component], bounds[component + 1]
        own, leads = labels[start:end], no_leads
        if scores is not None:
            scores[:] = 1.0
        if sizes is not None:
            sizes[:] = 0
            for label in own:
                sizes[label] += 1
            warm = sizes[-1] == 0
        graph = (offsets[start : end + 1], neighbours, weights)
        state = (own, sizes, scores, spare_scores, work)
        allowed, moved = int(tolerance * len(own)), 0 if warm else len(own)
        while True:
            moved, unsettled[component], leads = superstep(
                *graph, *state, leads, keys[component], supersteps[component], cap, allowed, moved
            )
            if unsettled[component] >= 0:
                break
            if length == len(history):
                full, history = history, np.empty(2 * length, np.int64)
                for place in range(length):
                    history[place] = full[place]
            history[length] = moved
            length += 1
            supersteps[component] += 1
    return history[:length]
