"""The `kernel` decorator: numba compilation, with a disk `cache`, and `interpreting` for tiny graphs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic

from fluidspark.core.jit.cache import REHEARSING, SHIPPED, KernelCache, cache_folder, portable_processor
from fluidspark.core.jit.interpreting import compile_or_interpret, in_python
from fluidspark.core.progress import COMPILE_CLOCK

__all__ = [
    "REHEARSING",
    "SHIPPED",
    "borrowing",
    "cache_folder",
    "count_bits",
    "inline",
    "kernel",
    "load_word",
    "portable_processor",
    "prefetch",
    "prefetch_ahead",
]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. It releases the GIL, and a division by zero does not raise."""
    return _compile(function)


def inline(function: Callable[..., Any]) -> Any:
    """A kernel that is pasted into its callers, which spares an inner loop the arrays' reference counts."""
    return _compile(function, inline="always")


def borrowing(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so counts no references. Threads would contend for those of shared arrays."""
    return _compile(function, _nrt=False)


def _compile(function: Callable[..., Any], **flags: str | bool) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **flags)(function)
    dispatcher._cache = KernelCache(function)
    dispatcher._compilation_chain_init_hook = lambda: None  # it looks through all packages for extensions
    dispatcher._compile_for_args = partial(compile_or_interpret, dispatcher, dispatcher._compile_for_args)
    return dispatcher


@in_python(lambda array, index: None)
@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Inside a kernel, start loading `array[index]` into the processor's cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        position = context.cast(builder, arguments[1], signature.args[1], types.uintp)
        address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
        word = ir.IntType(32)
        declared = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # read, keep close, data
        return context.get_dummy_value()

    return types.void(array, index), generate


@in_python(lambda array, index: array[index : index + 8].view(np.uint64)[0])
@intrinsic
def load_word(_context: Any, array: Any, index: Any) -> Any:
    """Inside a kernel, the eight bytes of a uint8 array from `index` on, as a uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(array, types.intp), generate


@in_python(lambda word: np.int64(int(word).bit_count()))
@intrinsic
def count_bits(_context: Any, word: Any) -> Any:
    """Inside a kernel, the number of set bits of a uint64."""
    return types.int64(types.uint64), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


class _CompileListener(event.Listener):
    """numba also tells of the functions that other packages compile."""

    def on_start(self, compiling: event.Event) -> None:
        if isinstance(compiling.data["dispatcher"]._cache, KernelCache):
            COMPILE_CLOCK.start()

    def on_end(self, compiling: event.Event) -> None:
        if isinstance(compiling.data["dispatcher"]._cache, KernelCache):
            COMPILE_CLOCK.stop()


event.register("numba:compile", _CompileListener())


@in_python(lambda values, places, index: None)
@inline
def prefetch_ahead(values: np.ndarray, places: np.ndarray, index: int) -> None:
    """For a loop that reads `values[places[index]]`."""
    prefetch(values, places[np.minimum(np.int64(index) + 48, len(places) - 1)])
