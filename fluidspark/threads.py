"""Threads for kernels, which release the GIL. Work is split so that results never depend on their number."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

THREADED_EDGES = 20_000  # a smaller component spends its time in Python, which threads only slow down

_SPANS_PER_THREAD = 4
_SPAN_LOAD = 2**16  # less work is not worth a thread

_state = threading.local()


def thread_count() -> int:
    """The cores this code may use. Spark sets OMP_NUM_THREADS to the cores of a task."""
    if hasattr(_state, "share"):
        return int(_state.share)
    for variable in ("FLUIDSPARK_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(1, int(os.environ[variable]))
    return cores()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    before = dict(vars(_state))
    if count is not None:
        _state.share = count
    try:
        yield
    finally:
        vars(_state).clear()
        vars(_state).update(before)


def in_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`function` of each item, in order. Calls within calls share out the same cores."""
    items = list(items)
    available = thread_count()
    workers = min(available, len(items))
    if workers <= 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_state, "share", available // workers))
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def in_spans(function: Callable[[int, int], Outcome], loads: np.ndarray) -> list[Outcome]:
    """`function(low, high)` of ranges that cover all the items. `loads` is 0 and the running sum of their work."""
    count = min(_SPANS_PER_THREAD * thread_count(), 1 + int(loads[-1]) // _SPAN_LOAD)
    inner = np.searchsorted(loads, np.arange(1, count) * (int(loads[-1]) // count)).tolist()
    return in_threads(lambda span: function(*span), pairwise(sorted({0, *inner, len(loads) - 1})))
