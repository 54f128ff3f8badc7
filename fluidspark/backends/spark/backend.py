"""The Spark backend. See `Backend`. What is small enough to be an Arrow table is left to the local one."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

from fluidspark.backends.base import Backend, Finding, Run
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.overlaps import Overlaps
from fluidspark.backends.spark import (
    around,
    batches,
    check_version,
    detection,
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
from fluidspark.backends.spark.storage.catalog import CatalogTable
from fluidspark.backends.spark.storage.scratch import lasting_scratch
from fluidspark.backends.tables import Table, is_arrow
from fluidspark.engine.exchange import Source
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

    @translated()
    def survey(self, table: Table, function: Callable[[pa.Table], Finding]) -> list[Finding]:
        return [function(table)] if is_arrow(table) else batches.surveyed(table, function)

    def rewrite(self, table: Table, function: Callable[[pa.Table], pa.Table]) -> Table:
        return function(table) if is_arrow(table) else batches.rewritten(table, function)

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

    def refresh(self, store: Store, folder: str) -> None:
        tables.refresh(store, folder, self.session)

    def catalog_table(self, name: str) -> CatalogTable:
        return CatalogTable(name, self.session)

    def scratch(self, given: str | None, work: str) -> AbstractContextManager[str]:
        return lasting_scratch(given, work, self.session)

    def detect(
        self, edges: EdgeList, known: dict[str, Table], request: RunRequest, scratch: str | None
    ) -> Run:
        return detection.detect(edges, known, request, scratch, self.session)

    def run_steps(
        self, sources: dict[str, Source], program: Callable[..., Finding], scratch: str | None
    ) -> Finding:
        return detection.run_steps(sources, program, scratch, self.session)

    @translated()
    def overlaps(self, partitions: Table, labels: Table, every: bool = False) -> Overlaps | None:
        if is_arrow(partitions) and is_arrow(labels):
            return LOCAL.overlaps(partitions, labels, every)
        return matching.overlaps(self.table(partitions), self.table(labels), every)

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
    storable = staticmethod(frames.storable)
    by_keys = staticmethod(translated()(frame_kinds.by_keys))
    plan = staticmethod(planning.plan)
    timeline = staticmethod(windows.SparkTimeline)
    around = staticmethod(around.around)
