"""Running a test's body in a process of its own, which can have its own JVM or Connect client."""

import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module

from tests.backends.spark.servers import PATIENCE, clean_environment, kill_family


@contextmanager
def process(folder, start, *arguments):
    """A process in `folder` that has called `start`, as a function that calls others there."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:

        def call(function, *given, **named):
            return pool.submit(_call, function.__module__, function.__name__, given, named).result(PATIENCE)

        pid = call(_settle, folder, clean_environment())
        try:
            call(start, *arguments)
            yield call
        finally:
            kill_family(pid)


def _settle(folder, environment):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    return os.getpid()


def _call(module, name, given, named):
    function = getattr(import_module(module), name)
    try:
        return getattr(function, "__wrapped__", function)(*given, **named)
    except Exception as error:  # Spark's exceptions do not survive the way back
        raise AssertionError(str(error)[:2000]) from error


def inside(fixture):
    """The test runs in the process that this fixture gives. There the fixture's own value is None."""

    def decorate(test):
        @functools.wraps(test)
        def send(**fixtures):
            fixtures[fixture](test, **{**fixtures, fixture: None})

        return send

    return decorate
