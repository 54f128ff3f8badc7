"""Where results go and come from."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import Table, is_arrow, last_snapshot
from fluidspark.core.machine import under_spark_submit
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.options.generation import FolderOptions
from fluidspark.readers.files import TABLE_PREFIX
from fluidspark.readers.sources import Location
from fluidspark.storage import results
from fluidspark.storage.publishing import LockedFolder, locked, recover
from fluidspark.storage.store import LocalStore, Store, join, scheme_of


def check_output(path: Location, overwrite: bool) -> None:
    """Refuse a local folder that cannot take the result, before any work. Others wait for `publishing`."""
    path = os.fspath(path)
    if not path:
        raise InputError("the output folder has no name: give -o OUT")
    # Under spark-submit a plain path may mean the cluster's file system.
    if scheme_of(path) == "file" or not (scheme_of(path) or under_spark_submit()):
        store = LocalStore()
        _check_writable(store, path)
        recover(store, path)
        results.check_folder(store, path, overwrite)


def checked_folder(options: FolderOptions) -> str:
    if options.output is None:
        raise InputError("give the folder to write: -o DIR")
    check_output(options.output, options.overwrite)
    return options.output


def _check_writable(store: Store, path: str) -> None:
    if (folder := store.local_path(path)) is not None:
        nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is not a folder, so {path} cannot hold a result: choose another -o")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write in {nearest}: choose another -o")


class Output:
    """A locked result folder. `work`, not yet made, is for scratch: the rerun after a crash finds it."""

    def __init__(self, held: LockedFolder, backend: Backend) -> None:
        self._held, self._backend = held, backend
        self.store = held.store
        self.work = held.store.qualify(held.work)

    def commit(self, tables: Mapping[str, Table | Callable[[], Table]]) -> None:
        """Write the tables in order, calling those that are functions, and then publish them together."""
        store, staging, written = self.store, self._held.staging, []
        for name, source in tables.items():
            table = source() if callable(source) else source
            if name == "run" and is_arrow(table) and "vertices" in table.column_names:
                self._check_rows(sum(table["vertices"].to_pylist()))
            try:
                self._backend.write_table(store, staging, name, table)
            except OSError as error:
                raise FluidsparkError(
                    f"cannot write to {self._held.folder}: {error.strerror or error}; nothing was replaced"
                ) from None
            if not (
                files := [file for file in store.list(join(staging, name)) if results.is_own(name, file)]
            ):
                raise FluidsparkError(f"the table {name} vanished as it was written; nothing was replaced")
            written += [join(name, file) for file in files]
        self._held.publish(written)
        self._backend.refresh(store, self._held.folder)

    def _check_rows(self, vertices: int) -> None:
        """Spark does not notice when some executors wrote to a path on disks of their own.

        Where only a job can count the rows, that is done if there is a result to lose.
        """
        import pyarrow.parquet as pq

        store, staging = self.store, self._held.staging
        files = [store.local_path(file) for file in results.data_files(store, staging, "partitions")]
        if all(files):
            rows = sum(pq.read_metadata(file).num_rows for file in files)
        elif store.exists(join(self._held.folder, results.SUCCESS)):
            with self._backend.errors():
                rows = self._backend.read_table(store, staging, "partitions").count()
        else:
            return
        if rows != vertices:
            raise FluidsparkError(
                f"only {rows:,} of {vertices:,} vertices reached the output, so nothing was replaced: "
                "choose an -o that every machine shares"
            )


@contextmanager
def publishing(path: Location, overwrite: bool, backend: Backend) -> Iterator[Output]:
    """Hold a folder for one run. Nothing in it changes until `commit`."""
    path = os.fspath(path)
    store = backend.store(path)
    _check_writable(store, path)
    if store.exists(path) and not store.is_folder(path):
        results.check_folder(store, path, overwrite)
    with locked(store, path) as held:
        results.check_folder(store, path, overwrite)
        yield Output(held, backend)


def is_result(folder: Location, backend: Backend) -> bool:
    """Whether a path is a result's folder, finished or not, rather than a file or a folder of data."""
    folder = os.fspath(folder)
    return not {"partitions", results.STATE}.isdisjoint(backend.store(folder).list(folder))


def read_runs(folder: Location, backend: Backend) -> list[dict[str, Any]]:
    """The rows of a finished result's run table, read with no Spark job."""
    folder = os.fspath(folder)
    store = backend.store(folder)
    recover(store, folder)
    return results.read_runs(store, folder)


def read_table(folder: Location, name: str, backend: Backend) -> Table | None:
    """One table of a finished result, or None if it has no such table."""
    folder = os.fspath(folder)
    read_runs(folder, backend)
    store = backend.store(folder)
    files = results.data_files(store, folder, name)
    if not store.exists(join(folder, results.SUCCESS)):
        raise FluidsparkError(f"{folder} is being replaced: try again")
    return backend.read_table(store, folder, name) if files else None


def table_of(old: Any, name: str, backend: Backend) -> Table | None:
    """A table of what --init or --match names, if that is a result; of a tracked one, the last snapshot."""
    table = None
    if hasattr(old, "tables"):
        table = old.tables.get(name)
    elif isinstance(old, str | os.PathLike) and not os.fspath(old).startswith(TABLE_PREFIX):
        folder = os.fspath(old).rstrip("/")
        for candidate in dict.fromkeys([folder, folder.removesuffix("/partitions")]):
            if table is None and candidate and is_result(candidate, backend):
                table = read_table(candidate, name, backend)
    return None if table is None else last_snapshot(backend.table(table))
