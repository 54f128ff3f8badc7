"""A disk cache of compiled kernels that also works on executors.

numba's own cache needs a real source file and a writable folder, misses changes in the kernels that a
kernel calls, and shares an index that cold workers overwrite at once. This one keeps a file per compiled
signature, named by a hash of all that the machine code depends on and put in place by an atomic rename.
"""

import contextlib
import hashlib
import os
import pickle
import pkgutil
import platform
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys

SHIPPED = "compiled"  # the package's folder of kernels from `fluidspark compile`
REHEARSING = "FLUIDSPARK_KERNELS_USED"  # a folder in which that command has each kernel noted

_DIGEST_BYTES = 16
_X86_64_V3 = "+avx,+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sse3,+sse4.1,+sse4.2,+ssse3"


def portable_processor() -> tuple[str, str]:
    """The name and the features that shipped kernels are compiled for: what servers have had for ten years."""
    return ("x86-64", _X86_64_V3) if platform.machine().lower() in ("x86_64", "amd64") else ("generic", "")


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
        elif isinstance(getattr(value, "_cache", None), KernelCache) and value.__module__ != name:
            digest.update(_module_stamp(value.__module__).encode())
    for maker in (__name__, __package__) if name not in (__name__, __package__) else ():
        digest.update(_module_stamp(maker).encode())
    return digest.hexdigest()


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:_DIGEST_BYTES]


def _note_use(name: str) -> None:
    if folder := os.environ.get(REHEARSING):
        Path(folder, name).touch()


@cache
def _no_bitcode() -> bytes:
    return bytes(binding.parse_assembly("").as_bitcode())


def _rebuild(context: Any, library: tuple, description: Any, *rest: Any) -> Any:
    """As numba's, which spends most of its time on bitcode that only the compiling of a caller needs."""
    name, kind, (machine_code, bitcode) = library
    context.codegen()._engine._defined_symbols.add(description.llvm_cpython_wrapper_name)
    loaded = compiler.CompileResult._rebuild(
        context, (name, kind, (machine_code, _no_bitcode())), description, *rest
    )
    loaded.library._get_module_for_linking = cache(partial(binding.parse_bitcode, bitcode))
    return loaded


class KernelCache(NullCache):
    """Any failure here only costs a compilation, so none is let through."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any, target: tuple[str, str, str]) -> str:
        function = self._function
        if function.__closure__:
            raise LookupError("this kernel cannot be cached")
        key = (function.__module__, _module_stamp(function.__module__), str(signature))
        versions = (target, numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
        return f"{function.__name__}-{_digest(repr((key, versions)).encode()).hex()}.kernel"

    def _stored(self, signature: Any, target: tuple[str, str, str]) -> Iterator[bytes]:
        """What was compiled here, and else what came with the package."""
        if (folder := cache_folder()) is not None:
            with contextlib.suppress(OSError):
                yield (folder / self._name(signature, target)).read_bytes()
        name, features = portable_processor()
        if REHEARSING not in os.environ and set(filter(None, features.split(","))) <= set(
            target[2].split(",")
        ):
            yield (
                pkgutil.get_data(
                    "fluidspark", f"{SHIPPED}/{self._name(signature, (target[0], name, features))}"
                )
                or b""
            )

    def has(self, signature: Any, context: Any) -> bool:
        with contextlib.suppress(Exception):
            return any(self._stored(signature, context.codegen().magic_tuple()))
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            for stored in self._stored(signature, context.codegen().magic_tuple()):
                if _digest(stored[_DIGEST_BYTES:]) == stored[:_DIGEST_BYTES]:
                    # Running machine code needs numba's runtime alone, not its slow-loading compiler tables.
                    rtsys.initialize(context)
                    _note_use(self._name(signature, context.codegen().magic_tuple()))
                    return _rebuild(context, *pickle.loads(stored[_DIGEST_BYTES:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if compiled.library.has_dynamic_globals or (folder := cache_folder()) is None:
                return
            path = folder / self._name(signature, compiled.codegen.magic_tuple())
            *parts, environments = compiled._reduce()
            # Those of numba's own helpers are empty, and loading them would import half its compiler.
            payload = serialize.dumps((*parts, tuple(each for each in environments if each.consts)))
            unfinished = path.with_name(f".{uuid.uuid4().hex}")
            try:
                unfinished.write_bytes(_digest(payload) + payload)
                unfinished.replace(path)
                _note_use(path.name)
            finally:
                unfinished.unlink(missing_ok=True)
