"""The algorithms that have a Pregel route: for each, the driver's side of it."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from fluidspark.engine.exchange import Parcel, Task
from fluidspark.engine.job import Found, Job, Shares
from fluidspark.engine.pregel import Scope

Driver = Callable[[Job, Scope, Shares | None], Found]

PREGEL_ALGORITHMS = ("multifluid", "fluidc", "lpa", "cdlp")


def run_on_pregel_route(job: Job, shares: Shares | None) -> Found:
    large = job.components.listed
    places = job.blocks.exchange.run(_place, components=job.components.numbers, large=large["numbers"])
    driver: Driver = import_module(f"{__name__}.{job.options.algorithm}").run
    return driver(job, Scope(places.kept("places"), large["sizes"]), shares)


def _place(task: Task, components: Parcel, large: np.ndarray) -> None:
    places = np.searchsorted(large, components["labels"])
    task.keep("places", labels=np.where(large.take(places, mode="clip") == components["labels"], places, -1))
