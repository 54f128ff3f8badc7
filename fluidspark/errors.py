"""The errors that are shown to users as a line or two, with no traceback."""

from importlib import import_module
from types import ModuleType

from fluidspark.core.secrets import redact


class FluidsparkError(Exception):
    """A failure whose message says what to do. The command line exits with 1."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class InputError(FluidsparkError, ValueError):
    """Bad options or input. The command line exits with 2."""


class EmptyInputError(InputError):
    """An input with no rows at all, which `track` skips."""


class OutOfMemory(FluidsparkError, MemoryError):
    """With the memory that the graph needs."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {module.partition(".")[0]}: run `pip install ".[{extra}]"` '
            "in the fluidspark checkout"
        ) from error
