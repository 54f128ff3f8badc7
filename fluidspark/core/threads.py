"""Threads for kernels, which release the GIL. Work is split so that results never depend on their number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

THREADED_EDGES = 20_000  # a smaller component spends its time in Python, which threads only slow down

_MOST_THREADS = 1024  # they start only as they are needed
_SPANS_PER_THREAD = 4
_SPAN_LOAD = 2**16  # less work is not worth a thread
_BATCH_LOAD = 2**20  # enough that a batch's time in Python does not count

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
    waiting, outcomes, errors = deque(enumerate(items)), {}, {}

    def work() -> None:
        with using_threads(available // workers), suppress(IndexError):  # until none is waiting
            while True:
                place, item = waiting.popleft()
                try:
                    outcomes[place] = function(item)
                except BaseException as error:
                    errors[place] = error
                    waiting.clear()

    helpers = [_pool(os.getpid()).submit(work) for _ in range(workers - 1)]
    try:
        work()
    finally:
        waiting.clear()
        wait([helper for helper in helpers if not helper.cancel()])
    if errors:
        raise errors[min(errors)]
    return [outcomes.pop(place) for place in range(len(items))]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads are kept, since starting one takes as long as a short kernel. A forked process needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS, "fluidspark")


def in_spans(function: Callable[[int, int], Outcome], loads: np.ndarray) -> list[Outcome]:
    """`function(low, high)` of ranges that cover all the items. `loads` is 0 and the running sum of their work."""
    threads = thread_count()
    count = min(_SPANS_PER_THREAD * threads, 1 + int(loads[-1]) // _SPAN_LOAD) if threads > 1 else 1
    inner = np.searchsorted(loads, np.arange(1, count) * (int(loads[-1]) // count)).tolist()
    return in_threads(lambda span: function(*span), pairwise(sorted({0, *inner, len(loads) - 1})))


def in_batches(function: Callable[[int, int], Outcome], loads: np.ndarray) -> list[Outcome]:
    """As `in_spans`, with ranges of a bounded load, for work that takes memory and can use threads itself.

    An item too large for a batch is a range of its own, and has all the cores.
    """
    total, threads = int(loads[-1]), thread_count()
    count = min(threads * max(round(total / threads / _BATCH_LOAD), 1), 1 + total // _SPAN_LOAD)
    limit = max(-(-total // count), 1)
    large = np.flatnonzero(np.diff(loads) > limit).tolist()
    inner = np.searchsorted(loads, np.arange(1, count) * limit).tolist()
    spans = list(pairwise(sorted({0, *inner, *large, *(item + 1 for item in large), len(loads) - 1})))
    outcomes = {item: function(item, item + 1) for item in large}
    shared = [span for span in spans if span[0] not in outcomes]
    for span, outcome in zip(shared, in_threads(lambda span: function(*span), shared), strict=True):
        outcomes[span[0]] = outcome
    return [outcomes[low] for low, _ in spans]
