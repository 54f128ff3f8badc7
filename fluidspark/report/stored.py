"""A finished result, read a batch at a time so that its size does not matter."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fluidspark.core.arrow import with_column
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.readers.ids import as_text_ids, is_binary, is_text
from fluidspark.storage import results
from fluidspark.storage.store import Store, join

BATCH_ROWS = 2**16

Row = dict[str, Any]


class StoredResult:
    """`run` is the row of the snapshot that is shown: for `track` the last, unless another is asked for."""

    def __init__(self, store: Store, folder: str, snapshot: int | None = None) -> None:
        self.store, self.folder = store, folder
        self.runs = sorted(results.read_runs(store, folder), key=lambda run: run.get("snapshot", 0))
        listed = {name: results.data_files(store, folder, name) for name in results.RESULT_TABLES}
        self.files = {name: files for name, files in listed.items() if files}
        # File names are never reused, so from here on a replaced result can only show as a missing file.
        finished = store.exists(join(folder, results.SUCCESS))
        if not finished or sorted(self.runs, key=repr) != sorted(results.read_runs(store, folder), key=repr):
            raise self._replaced()
        results.refuse_assignment(self.runs[0], folder)
        for name in results.CORE_TABLES:
            if name not in self.files:
                raise InputError(f"{folder} has lost its table {name}: run the job again with --overwrite")
        self.tracked = "snapshot" in self.runs[0]
        self.run = self.runs[-1] if snapshot is None else self._run_of(snapshot)

    def at(self, run: Row) -> "StoredResult":
        """Showing the snapshot of another of the `runs`."""
        other = copy.copy(self)
        other.run = run
        return other

    def batches(
        self, name: str, columns: Sequence[str] | None = None, *, whole: bool = False
    ) -> Iterator[pa.Table]:
        """The shown snapshot's rows; with `whole`, those of all snapshots. Nothing for an absent table."""
        narrow = self.tracked and not whole
        wanted = None if columns is None else [*columns, *(["snapshot"] if narrow else [])]
        for path in self.files.get(name, ()):
            for table in self._read(path, wanted):
                if narrow:
                    shown = pc.equal(table["snapshot"], self.run["snapshot"])
                    table = table.filter(shown).drop_columns("snapshot")
                for column in {*results.ID_COLUMNS, "key"}.intersection(table.column_names):
                    table = with_column(table, column, self._plain(table[column]))
                yield table

    def large_batches(
        self,
        name: str,
        columns: Sequence[str] | None = None,
        where: pc.Expression | None = None,
        whole: bool = False,
    ) -> Iterator[pa.Table]:
        """For work that has a large cost for each batch."""
        held, rows = list[pa.Table](), 0
        for batch in self.batches(name, columns, whole=whole):
            if rows >= 32 * BATCH_ROWS:
                yield pa.concat_tables(held, promote_options="permissive")
                held, rows = [], 0
            held.append(batch if where is None else batch.filter(where))
            rows += len(held[-1])
        yield pa.concat_tables(held, promote_options="permissive")

    def table(self, name: str, columns: Sequence[str] | None = None, *, whole: bool = False) -> pa.Table:
        """All of a table that is known to be small."""
        parts = list(self.batches(name, columns, whole=whole))
        return pa.concat_tables(parts, promote_options="permissive") if parts else pa.table({})

    def _plain(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        """Bytes and decimals as the text that the run knew."""
        if is_binary(ids.type):
            return as_text_ids(ids, self._hexadecimal)
        return as_text_ids(ids, False) if pa.types.is_decimal(ids.type) or ids.type == pa.uint64() else ids

    @cached_property
    def _hexadecimal(self) -> bool:
        tables = (table for path in self.files["partitions"] for table in self._read(path, None))
        return not all(is_text(table["key" if "key" in table.column_names else "id"]) for table in tables)

    def _read(self, path: str, columns: list[str] | None) -> Iterator[pa.Table]:
        """At least one table, so that the columns are known even where there is no row."""
        try:
            source = self.store.local_path(path) or pa.BufferReader(self.store.read_bytes(path))
            with pq.ParquetFile(source, coerce_int96_timestamp_unit="us", pre_buffer=False) as file:
                if not file.metadata.num_rows:
                    yield file.read(columns)
                    return
                for batch in file.iter_batches(BATCH_ROWS, columns=columns, use_threads=False):
                    yield pa.Table.from_batches([batch])
        except FileNotFoundError:
            raise self._replaced() from None
        except pa.ArrowException:
            raise InputError(
                f"{path} is damaged: restore it, or run the job again with --overwrite"
            ) from None

    def _run_of(self, snapshot: int) -> Row:
        if not self.tracked:
            raise InputError(f"{self.folder} is not a result of track: drop --snapshot")
        for run in self.runs:
            if run["snapshot"] == snapshot:
                return run
        raise InputError(
            f"snapshot {snapshot} of {self.folder} is empty or absent: "
            f"choose one with edges, from {self.runs[0]['snapshot']} to {self.runs[-1]['snapshot']}"
        )

    def _replaced(self) -> FluidsparkError:
        return FluidsparkError(f"{self.folder} is being replaced: try again")
