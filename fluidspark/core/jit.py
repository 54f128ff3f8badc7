"""The `kernel` decorator: numba compilation, with a disk cache that also works on executors.

numba's own cache needs a real source file and a writable folder, misses changes in the kernels that a
kernel calls, and shares an index that cold workers overwrite at once. This one keeps a file per compiled
signature, named by a hash of all that the machine code depends on and put in place by an atomic rename.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.extending import intrinsic

_DIGEST_BYTES = 16


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use. It releases the GIL, and a division by zero does not raise."""
    return _compile(function)


def inline(function: Callable[..., Any]) -> Any:
    """A kernel that is pasted into its callers, which spares an inner loop the arrays' reference counts."""
    return _compile(function, inline="always")


def _compile(function: Callable[..., Any], **flags: str) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **flags)(function)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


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


@intrinsic
def load_word(_context: Any, array: Any, index: Any) -> Any:
    """Inside a kernel, the eight bytes of a uint8 array from `index` on, as a uint64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(array, types.intp), generate


@intrinsic
def count_bits(_context: Any, word: Any) -> Any:
    """Inside a kernel, the number of set bits of a uint64."""
    return types.int64(types.uint64), lambda _c, builder, _s, arguments: builder.ctpop(arguments[0])


@cache
def cache_folder() -> Path | None:
    """The first private, writable place for compiled kernels; with none they are compiled in each process."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [
        os.environ.get("FLUIDSPARK_CACHE_DIR"),
        os.path.join(home, "fluidspark"),
        os.path.join(tempfile.gettempdir(), f"fluidspark-kernels-{user}"),
    ]
    for place in map(Path, filter(None, places)):
        with contextlib.suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The files are code, so another user's folder is not trusted.
            if user in (None, place.stat().st_uid) and os.access(place, os.W_OK):
                return place
    return None


@cache
def _module_stamp(name: str) -> str:
    """A hash of a module's source, its constants, and the modules whose kernels it imports."""
    module: Any = sys.modules[name]
    digest = hashlib.sha256(module.__loader__.get_data(module.__file__))
    for key, value in sorted(vars(module).items()):
        if key.isupper() and isinstance(value, int | float | complex):
            digest.update(f"{key}={value!r}".encode())
        elif isinstance(getattr(value, "_cache", None), _KernelCache) and value.__module__ != name:
            digest.update(_module_stamp(value.__module__).encode())
    if name != __name__:
        digest.update(_module_stamp(__name__).encode())
    return digest.hexdigest()


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


class _KernelCache(NullCache):
    """Any failure here only costs a compilation, so none is let through."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        function, folder = self._function, cache_folder()
        if folder is None or function.__closure__:
            raise LookupError("this kernel cannot be cached")
        key = (function.__module__, _module_stamp(function.__module__), str(signature))
        platform = (codegen.magic_tuple(), numba.__version__, sys.version)
        return folder / f"{function.__name__}-{_digest(repr((key, platform)).encode()).hex()}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            stored = self._path(signature, context.codegen()).read_bytes()
            if _digest(stored[_DIGEST_BYTES:]) == stored[:_DIGEST_BYTES]:
                # Running machine code needs numba's runtime alone, not its slow-loading compiler tables.
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored[_DIGEST_BYTES:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if compiled.library.has_dynamic_globals:
                return
            path = self._path(signature, compiled.codegen)
            *parts, environments = compiled._reduce()
            # Those of numba's own helpers are empty, and loading them would import half its compiler.
            payload = serialize.dumps((*parts, tuple(each for each in environments if each.consts)))
            partial = path.with_name(f".{uuid.uuid4().hex}")
            try:
                partial.write_bytes(_digest(payload) + payload)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
