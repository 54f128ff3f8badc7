"""The check, at the start of a run, that executors have what the run needs."""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from fluidspark import __version__
from fluidspark.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_SHIP_ENVIRONMENT = "ship an environment from scripts/pack with --archives (see docs/deployment.md)"
_SHIP_PACKAGE = "submit with scripts/submit, or " + _SHIP_ENVIRONMENT

_checked: "WeakKeyDictionary[SparkSession, set[str]]" = WeakKeyDictionary()


def check_executors(session: "SparkSession", modules: Iterable[str] = ()) -> None:
    """Raise InputError unless a Python worker imports this version of fluidspark, its needs and `modules`."""
    wanted = ["numpy", "pyarrow", "numba", "fluidspark", *modules]
    if _checked.get(session, set()).issuperset(wanted):
        return
    found = _ask_a_worker(session, wanted)
    for module in wanted:
        if found[module].startswith("!"):
            fix = _SHIP_PACKAGE if module == "fluidspark" else _SHIP_ENVIRONMENT
            raise InputError(f"the executors cannot import {module} ({found[module][1:]}): {fix}")
    if found["fluidspark"] != __version__:
        versions = f"fluidspark {found['fluidspark']} and the driver {__version__}"
        raise InputError(f"the executors have {versions}: {_SHIP_PACKAGE}")
    _checked.setdefault(session, set()).update(wanted)


def _ask_a_worker(session: "SparkSession", modules: list[str]) -> dict[str, str]:
    """Each module's version on an executor, or "!" and why it does not load."""

    # Nested, so that it travels by value and runs where fluidspark is missing.
    def probe(batches: Iterable[Any]) -> Iterator[Any]:
        from importlib import import_module

        import pyarrow as pa

        def version(module: str) -> str:
            try:
                return str(getattr(import_module(module), "__version__", ""))
            except Exception as error:
                return "!" + str(error).strip().partition("\n")[0]

        if list(batches):
            yield pa.record_batch([pa.array(modules), pa.array(map(version, modules))], ["module", "version"])

    try:
        # A range has a partition for each core, so every worker loads the libraries now, side by side.
        rows = session.range(2**12).mapInArrow(probe, "module string, version string").collect()
    except Exception as error:
        if cause := _why_no_worker(str(error)):
            raise InputError(f"{cause}: {_SHIP_ENVIRONMENT}") from None
        raise
    return {
        row["module"]: row["version"] for row in sorted(rows, key=lambda row: row["version"].startswith("!"))
    }


def _why_no_worker(failure: str) -> str | None:
    if "PYTHON_VERSION_MISMATCH" in failure:
        return "the executors' Python is not the driver's {}.{}".format(*sys.version_info)
    if "Cannot run program" in failure:
        return "the executors have no Python at PYSPARK_PYTHON"
    for module in ("pyarrow", "pandas", "numpy"):
        if f"No module named '{module}'" in failure or f"{module} >=" in failure.lower():
            return f"the executors cannot import {module}"
    return None
