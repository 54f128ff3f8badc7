"""Running kernels as plain Python where they are not compiled yet, and the graph is too small to wait for that.

A kernel's *twin* is its own code, with twins in place of the kernels that it calls. Its floats are NumPy's, which
widen a float32 as numba's do. A twin gives the kernel's very bits, so a result never depends on the cache.
"""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core.dispatcher import Dispatcher

from fluidspark.core.threads import using_threads

_MOST_SECONDS = 5.0  # in one process: after that, many small runs gain by compiling
_HAS_STRICT_SCALARS = int(np.__version__.partition(".")[0]) >= 2  # NumPy 1 chooses types by value

_twins: dict[Any, Callable[..., Any]] = {}


class _Mode(threading.local):
    interprets = False
    seconds = 0.0


_mode = _Mode()


@contextmanager
def interpreting(wanted: bool) -> Iterator[None]:
    """It holds for this thread, which therefore does all the work."""
    _mode.interprets = wanted and _HAS_STRICT_SCALARS and _mode.seconds < _MOST_SECONDS
    try:
        with using_threads(1 if _mode.interprets else None):
            yield
    finally:
        _mode.interprets = False


def in_python(twin: Callable[..., Any]) -> Callable[[Any], Any]:
    """Gives a twin to what has no code that Python could run."""

    def register(compiled: Any) -> Any:
        _twins[compiled] = twin
        return compiled

    return register


def compile_or_interpret(kernel: Any, compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """What numba calls for types of arguments that it has no machine code for. It runs what this returns."""
    if not _mode.interprets or kernel._cache.has(
        tuple(map(kernel.typeof_pyval, arguments)), kernel.targetctx
    ):
        return compile_for(*arguments)

    def run(*given: Any) -> Any:
        start, before = time.perf_counter(), [(array, array.copy()) for array in _arrays_in(given)]
        try:
            with np.errstate(all="ignore"):
                return _mapped(_plain, _twin(kernel)(*_mapped(_strict, given)))
        except Exception:  # Python refuses some of what machine code takes, as an integer that wraps around
            for array, values in before:
                array[...] = values
            return compile_for(*given)(*given)
        finally:
            _mode.seconds += time.perf_counter() - start

    return run


def _twin(kernel: Any) -> Callable[..., Any]:
    if kernel not in _twins:
        function = kernel.py_func
        code = function.__code__.replace(co_consts=_mapped(_strict_float, function.__code__.co_consts))
        used = {name: value for name, value in function.__globals__.items() if name in code.co_names}
        _twins[kernel] = FunctionType(code, {name: _for_twins(value) for name, value in used.items()})
    return _twins[kernel]


def _for_twins(value: Any) -> Any:
    if isinstance(value, Dispatcher):
        return _twin(value)
    if value is math:  # Python has an lgamma of its own, whose last bits differ
        lgamma = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(binding.address_of_symbol("lgamma"))
        return SimpleNamespace(**vars(math) | {"lgamma": lgamma})
    return _twins.get(value, value) if callable(value) else _strict_float(value)


def _strict_float(value: Any) -> Any:
    return np.float64(value) if type(value) is float else value


def _strict(value: Any) -> Any:
    return np.int64(value) if type(value) is int else _strict_float(value)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _mapped(convert: Callable[[Any], Any], value: Any) -> Any:
    """Also within tuples, named or not."""
    if not isinstance(value, tuple):
        return convert(value)
    return getattr(value, "_make", tuple)(_mapped(convert, item) for item in value)


def _arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray) and value.flags.writeable:
        yield value
    for item in value if isinstance(value, tuple) else ():
        yield from _arrays_in(item)
