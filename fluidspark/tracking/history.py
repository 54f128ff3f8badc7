"""The tables of `track`: those of each window, stacked under a `snapshot` column."""

from collections import defaultdict
from functools import reduce
from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import (
    Table,
    before_snapshot,
    cast,
    id_bits,
    is_arrow,
    last_snapshot,
    with_snapshot,
)
from fluidspark.storage.results import ID_COLUMNS, RESULT_TABLES, data_files, own_files, read_arrow

_SMALL = ("run", "snapshots", "timings")  # on the driver, whatever the engine


def stored_tables(folder: str, backend: Backend) -> dict[str, Table]:
    store = backend.store(folder)
    names = {file.partition("/")[0] for file in own_files(store, folder)}
    return {
        name: read_arrow(store, data_files(store, folder, name))
        if name in _SMALL
        else backend.read_table(store, folder, name)
        for name in RESULT_TABLES
        if name in names
    }


def with_row(table: pa.Table, row: dict[str, Any]) -> pa.Table:
    return pa.concat_tables([table, pa.Table.from_pylist([row], table.schema)])


class History:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._parts: dict[str, list[Table]] = defaultdict(list)
        self._latest: dict[str, Table] = {}
        self._kept: dict[str, Table] = {}

    def keep(self, stored: dict[str, Table], count: int) -> None:
        """Begin with the first `count` snapshots of an earlier run."""
        for name, table in stored.items():
            if count and name != "snapshots":
                self._kept[name] = before_snapshot(table, count)
                self._parts[name].append(self._kept[name])

    def add(self, snapshot: int, tables: dict[str, Table]) -> None:
        self._latest, self._kept = tables, {}
        for name, table in tables.items():
            self._parts[name].append(with_snapshot(table, snapshot))

    def latest(self, name: str) -> Table | None:
        """A table of the last window that had rows."""
        return last_snapshot(self._kept[name]) if name in self._kept else self._latest.get(name)

    def tables(self) -> dict[str, Table]:
        return {name: self._stack(parts) for name, parts in self._parts.items()}

    def _stack(self, parts: list[Table]) -> Table:
        for column in {*ID_COLUMNS, "key"}.intersection(parts[0].schema.names):
            if len({id_bits(part.select([column])) is None for part in parts}) > 1:
                parts = [cast(part, (column,), integers=False) for part in parts]
        small, frames = [part for part in parts if is_arrow(part)], [p for p in parts if not is_arrow(p)]
        if small:
            stacked = pa.concat_tables(small, promote_options="permissive")
            if not frames:
                return stacked
            frames.append(self._backend.table(stacked))
        return reduce(lambda first, second: first.unionByName(second, allowMissingColumns=True), frames)
