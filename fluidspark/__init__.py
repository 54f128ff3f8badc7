"""Community detection on large edge lists, on Apache Spark or in one process."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluidspark.errors import FluidsparkError, InputError

if TYPE_CHECKING:
    from fluidspark.api.assign import assign
    from fluidspark.api.detect import detect
    from fluidspark.api.evaluate import evaluate
    from fluidspark.api.generate import generate
    from fluidspark.api.natural_community import natural_community
    from fluidspark.api.result import Result, read
    from fluidspark.api.track import track

__version__ = "0.1.0"

# Loaded on first use, so that `--help` and Spark's workers import only what they need.
_HOMES = {
    "assign": "fluidspark.api.assign",
    "detect": "fluidspark.api.detect",
    "evaluate": "fluidspark.api.evaluate",
    "natural_community": "fluidspark.api.natural_community",
    "track": "fluidspark.api.track",
    "generate": "fluidspark.api.generate",
    "read": "fluidspark.api.result",
    "Result": "fluidspark.api.result",
}

__all__ = [
    "FluidsparkError",
    "InputError",
    "Result",
    "assign",
    "detect",
    "evaluate",
    "generate",
    "natural_community",
    "read",
    "track",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fluidspark' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
