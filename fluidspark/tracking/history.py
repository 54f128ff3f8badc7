"""The tables of `track`: those of each window, stacked under a `snapshot` column."""

from collections import defaultdict
from functools import reduce
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from fluidspark.runs.outputs import load_table, open_store
from fluidspark.backends.tables import Table, is_arrow, last_snapshot, on_engine
from fluidspark.storage.results import RESULT_TABLES, own_files

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_SMALL = ("run", "snapshots", "timings")  # on the driver, whatever the engine


def stored_tables(folder: str, session: "SparkSession | None") -> dict[str, Table]:
    store = open_store(folder, session)
    names = {file.partition("/")[0] for file in own_files(store, folder)}
    return {
        name: load_table(store, folder, name, None if name in _SMALL else session)
        for name in RESULT_TABLES
        if name in names
    }


def with_row(table: pa.Table, row: dict[str, Any]) -> pa.Table:
    return pa.concat_tables([table, pa.Table.from_pylist([row], table.schema)])


class History:
    def __init__(self, session: "SparkSession | None") -> None:
        self._session = session
        self._parts: dict[str, list[Table]] = defaultdict(list)
        self._latest: dict[str, Table] = {}
        self._kept: dict[str, Table] = {}

    def keep(self, stored: dict[str, Table], count: int) -> None:
        """Begin with the first `count` snapshots of an earlier run."""
        for name, table in stored.items():
            if count and name != "snapshots":
                early = pc.less(table["snapshot"], count) if is_arrow(table) else table["snapshot"] < count
                self._kept[name] = table.filter(early)
                self._parts[name].append(self._kept[name])

    def add(self, snapshot: int, tables: dict[str, Table]) -> None:
        self._latest, self._kept = tables, {}
        for name, table in tables.items():
            if is_arrow(table):
                table = table.add_column(0, "snapshot", pa.repeat(snapshot, table.num_rows))
            else:
                table = table.selectExpr(f"cast({snapshot} as long) as snapshot", "*")
            self._parts[name].append(table)

    def latest(self, name: str) -> Table | None:
        """A table of the last window that had rows."""
        return last_snapshot(self._kept[name]) if name in self._kept else self._latest.get(name)

    def tables(self) -> dict[str, Table]:
        return {name: self._stack(parts) for name, parts in self._parts.items()}

    def _stack(self, parts: list[Table]) -> Table:
        small, frames = [part for part in parts if is_arrow(part)], [p for p in parts if not is_arrow(p)]
        if small:
            stacked = pa.concat_tables(small, promote_options="permissive")
            if not frames:
                return stacked
            frames.append(on_engine(stacked, self._session))
        return reduce(lambda first, second: first.unionByName(second, allowMissingColumns=True), frames)
