"""The Pregel route: the components that are too large for a task go to the driver that their `Algorithm` names."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from fluidspark.core.arrays import place_in_group
from fluidspark.engine.job import Job, RouteResult, Shares
from fluidspark.engine.messages import PLACES, Labels, Task
from fluidspark.engine.pregel.loop import Scope

Driver = Callable[[Job, Scope, Shares | None], RouteResult]


def run_on_pregel_route(job: Job, shares: Shares | None) -> RouteResult:
    large, exchange = job.components.listed, job.blocks.exchange
    about = (job.components.numbers, large["numbers"])
    firsts = job.blocks.starts[:-1, None]  # by block and part: how many of its vertices earlier blocks hold
    if job.components.sizes[0] < job.blocks.vertices:
        counts = np.array(exchange.run(_count, *about).reports)
        firsts = np.cumsum(counts, axis=0) - counts
    places = exchange.run(_place, *about, firsts).kept(PLACES)
    driver: Driver = import_module(job.algorithm.pregel).run
    return driver(job, Scope(places, large["sizes"]), shares)


def _parts(components: Labels, large: np.ndarray) -> np.ndarray:
    places = np.searchsorted(large, components["labels"])
    return np.where(large.take(places, mode="clip") == components["labels"], places, -1)


def _count(task: Task, components: Labels, large: np.ndarray) -> np.ndarray:
    return np.bincount(_parts(components, large) + 1, minlength=len(large) + 1)[1:]


def _place(task: Task, components: Labels, large: np.ndarray, firsts: np.ndarray) -> None:
    parts = _parts(components, large)
    ranks = np.where(parts >= 0, firsts[task.index][parts] + place_in_group(parts), -1)
    PLACES.keep(task, {"labels": (parts), "ranks": (ranks)})
