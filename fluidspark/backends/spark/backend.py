"""The Spark backend. See `Backend`. What is small enough to be an Arrow table is left to the local one."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.overlaps import Overlaps
from fluidspark.backends.spark import (
    around,
    check_version,
    detection,
    evaluation,
    experiments,
    generation,
    matching,
    planning,
    reading,
    windows,
)
from fluidspark.backends.spark.compat import from_arrow
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.reading import frames
from fluidspark.backends.spark.reading import kinds as frame_kinds
from fluidspark.backends.spark.session import is_local
from fluidspark.backends.spark.session.executors import check_executors
from fluidspark.backends.spark.storage import session_store, tables
from fluidspark.backends.spark.storage.scratch import lasting_scratch
from fluidspark.backends.tables import Table, is_arrow
from fluidspark.engine.pipeline import RunRequest
from fluidspark.generators.planted import PlantedModel
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.sources import spark_frame
from fluidspark.storage.store import Store


class SparkBackend(Backend):
    name, reads_lazily = "spark", True

    def __init__(self, session: SparkSession) -> None:
        self.session, self.spark_version = session, session.version
        check_version(session.version)

    def check_workers(self, modules: Sequence[str]) -> None:
        if not is_local(self.session):
            check_executors(self.session, modules)

    def read(self, source: object, paths: list[str], request: Request) -> list[EdgeList]:
        if paths:
            return reading.read_paths(paths, request, self.session)
        return reading.read_object(
            source if (frame := spark_frame(source)) is None else frame, request, self.session
        )

    def combine(self, pieces: list[EdgeList]) -> EdgeList:
        return frames.combine_frames(pieces, self.session)

    def with_binary_ids(self, table: Table, kind: pa.DataType) -> Table:
        # As bytes in every table, since Spark has no type for UUIDs.
        return LOCAL.with_binary_ids(table, pa.binary()) if is_arrow(table) else frames.with_binary_ids(table)

    def with_kinds(self, table: Table, kinds: dict[str, str]) -> Table:
        return (LOCAL if is_arrow(table) else frame_kinds).with_kinds(table, kinds)

    def table(self, table: Table) -> Table:
        return from_arrow(table, self.session) if is_arrow(table) else table

    def store(self, path: str) -> Store:
        return session_store(path, self.session)

    def read_table(self, store: Store, folder: str, name: str) -> Table:
        return tables.read_frame(store, folder, name, self.session)

    @translated()
    def write_table(self, store: Store, folder: str, name: str, table: Table) -> None:
        (LOCAL.write_table if is_arrow(table) else tables.write_frame)(store, folder, name, table)

    @translated()
    def check_catalog_table(self, name: str) -> None:
        tables.check_table(name, self.session)

    @translated()
    def write_catalog_table(self, table: Table, name: str) -> None:
        tables.write_catalog_table(self.table(table), name, self.session)

    def scratch(self, given: str | None, work: str) -> AbstractContextManager[str]:
        return lasting_scratch(given, work, self.session)

    def detect(
        self, edges: EdgeList, known: dict[str, Table], request: RunRequest, scratch: str | None
    ) -> Run:
        return detection.detect(edges, known, request, scratch, self.session)

    @translated()
    def overlaps(self, partitions: Table, labels: Table) -> Overlaps | None:
        if is_arrow(partitions) and is_arrow(labels):
            return LOCAL.overlaps(partitions, labels)
        return matching.overlaps(self.table(partitions), self.table(labels))

    def renumber(self, table: Table, columns: tuple[str, ...], mapping: pa.Table) -> Table:
        if is_arrow(table):
            return LOCAL.renumber(table, columns, mapping)
        return matching.renumber(table, columns, self.table(mapping))

    def digest(self, table: Table) -> tuple[int, int]:
        rows, hashed = windows.tally_frame(self.table(table), np.empty(0))[:, 0].tolist()
        return rows, hashed

    @translated()
    def planted_tables(self, model: PlantedModel) -> tuple[dict[str, Table], int]:
        return generation.planted_tables(model, self.session)

    def run_cases(
        self, work: Callable[[Any], Any], cases: dict[str, Any], save: Callable[[dict], None], timed: bool
    ) -> None:
        experiments.run_cases(work, cases, save, self.session)

    errors = staticmethod(translated)
    with_id_type = staticmethod(frames.with_id_type)
    by_keys = staticmethod(translated()(frame_kinds.by_keys))
    plan = staticmethod(planning.plan)
    count_labels = staticmethod(evaluation.count_labels)
    compare_labels = staticmethod(evaluation.compare_labels)
    fit_labels = staticmethod(evaluation.fit_labels)
    objective_sums = staticmethod(evaluation.objective_sums)
    timeline = staticmethod(windows.SparkTimeline)
    around = staticmethod(around.around)
