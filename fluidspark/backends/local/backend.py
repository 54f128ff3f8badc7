"""The local backend. See `Backend`."""

from fluidspark.backends.base import Backend
from fluidspark.backends.local import (
    around,
    detection,
    evaluation,
    experiments,
    generation,
    matching,
    planning,
    reading,
    storage,
    windows,
)
from fluidspark.backends.tables import as_arrow
from fluidspark.errors import InputError
from fluidspark.options.running import RunOptions
from fluidspark.storage import results
from fluidspark.tracking.timeline import Timeline


class LocalBackend(Backend):
    name = "local"

    def require_spark(self, refusal: str) -> None:
        raise InputError(refusal)

    def check_room(self, paths: list[str]) -> None:
        planning.fits_in_memory(paths, RunOptions(engine="local"))

    read = staticmethod(reading.read)
    combine = staticmethod(reading.combine)
    with_binary_ids = staticmethod(reading.with_binary_ids)
    with_id_type = staticmethod(reading.with_id_type)
    table = staticmethod(as_arrow)
    store = staticmethod(storage.store)
    read_table = staticmethod(storage.read_table)
    write_table = staticmethod(results.write_arrow)
    detect = staticmethod(detection.detect)
    plan = staticmethod(planning.plan)
    count_labels = staticmethod(evaluation.count_labels)
    compare_labels = staticmethod(evaluation.compare_labels)
    fit_labels = staticmethod(evaluation.fit_labels)
    overlaps = staticmethod(matching.overlaps)
    renumber = staticmethod(matching.renumber)
    timeline = staticmethod(Timeline)
    digest = staticmethod(windows.digest)
    around = staticmethod(around.around)
    planted_tables = staticmethod(generation.planted_tables)
    run_cases = staticmethod(experiments.run_cases)


LOCAL = LocalBackend()
