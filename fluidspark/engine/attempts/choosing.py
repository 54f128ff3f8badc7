"""Which attempts a run makes, and which of them it writes."""

from dataclasses import replace

from fluidspark.algorithms.base import BETTER, Trial
from fluidspark.engine.attempts import Attempt, attempt, attempt_afresh, routes_of
from fluidspark.engine.attempts.examples import Examples, closest_scale
from fluidspark.engine.fixed import Pins
from fluidspark.engine.job import Job, RouteResult
from fluidspark.engine.messages import Labels
from fluidspark.engine.scores.communities import score
from fluidspark.engine.scores.form import Form
from fluidspark.options import Options

Listed = dict[float, Labels]


def choose_attempt(
    job: Job, pins: Pins | None, examples: Examples | None, form: Form, kept: RouteResult | None
) -> tuple[Attempt, Listed]:
    """The attempt to write, and the communities for each of a list of k or resolutions."""
    options = job.options
    if isinstance(options.resolution, tuple):
        return _among_resolutions(job, pins, examples, options.resolution)
    if isinstance(options.k, tuple) and len(options.k) > 1:
        return _among_counts(job, pins, form, options.k)
    best = attempt(job, routes_of(job, pins), pins, kept)
    return (best if examples is None else closest_scale(job, examples, best)), {}


def _among_resolutions(
    job: Job, pins: Pins | None, examples: Examples | None, resolutions: tuple[float, ...]
) -> tuple[Attempt, Listed]:
    """The first, unless the examples choose. Only that starts from --init, whose communities are of one scale."""
    first, *others = (replace(job.options, resolution=each) for each in resolutions)
    job = replace(job, options=first)
    attempts = [
        attempt(job, routes_of(job, pins), pins),
        *(attempt_afresh(job, pins, each) for each in others),
    ]
    best = (
        attempts[0]
        if examples is None
        else max(attempts, key=lambda each: examples.likeness(each.communities))
    )
    return best, {value: each.written for value, each in zip(resolutions, attempts, strict=True)}


def _among_counts(job: Job, pins: Pins | None, form: Form, counts: tuple[int, ...]) -> tuple[Attempt, Listed]:
    """Try each k, and keep the first attempt that has the best modularity."""
    routes = routes_of(job, pins)
    attempts = [attempt(replace(job, options=replace(job.options, k=(k,))), routes, pins) for k in counts]
    with job.progress.phase("score", announce=False):
        values = [
            score(job.blocks, each.communities, job.components, each.written, form, {}).modularity
            for each in attempts
        ]
    best = next(each for each, value in zip(attempts, values, strict=True) if value >= max(values) - BETTER)
    for k, each, value in zip(counts, attempts, values, strict=True):
        best.found.trials.append((None, *Trial("k", k, each.communities.count, value, chosen=each is best)))
    return best, {k: each.communities.numbers for k, each in zip(counts, attempts, strict=True)}


def scale_of(options: Options) -> str:
    """The option that gives the communities which --cut-like chose."""
    if options.first_resolution is not None:
        return f"--resolution {options.first_resolution:.15g}"
    return "the default cut" if options.cut is None else f"--cut {options.cut}"
