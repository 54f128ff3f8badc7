"""The local backend. See `Backend`."""

from importlib import import_module
from typing import Any

from fluidspark.backends.base import Backend
from fluidspark.backends.local import detection, matching, planning, reading, storage
from fluidspark.backends.tables import as_arrow
from fluidspark.errors import InputError
from fluidspark.options.running import RunOptions
from fluidspark.storage import results


def _on_first_use(module: str, name: str) -> Any:
    """A small run should not wait for the modules of other commands."""
    return staticmethod(
        lambda *given, **named: getattr(import_module(f"{__package__}.{module}"), name)(*given, **named)
    )


class LocalBackend(Backend):
    name = "local"

    def require_spark(self, refusal: str) -> None:
        raise InputError(refusal)

    def check_room(self, paths: list[str]) -> None:
        planning.fits_in_memory(paths, RunOptions(engine="local"))

    read = staticmethod(reading.read)
    combine = staticmethod(reading.combine)
    with_kinds = staticmethod(reading.with_kinds)
    by_keys = staticmethod(reading.by_keys)
    table = staticmethod(as_arrow)
    store = staticmethod(storage.store)
    read_table = staticmethod(storage.read_table)
    write_table = staticmethod(results.write_arrow)
    detect = staticmethod(detection.detect)
    plan = staticmethod(planning.plan)
    run_steps = staticmethod(detection.run_steps)
    overlaps = staticmethod(matching.overlaps)
    renumber = staticmethod(matching.renumber)
    timeline = _on_first_use("windows", "timeline")
    digest = _on_first_use("windows", "digest")
    around = _on_first_use("around", "around")
    planted_tables = _on_first_use("generation", "planted_tables")
    run_cases = _on_first_use("experiments", "run_cases")


LOCAL = LocalBackend()
