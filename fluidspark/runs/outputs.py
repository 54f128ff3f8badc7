"""Where results go and come from, on either engine. `session` is None on the local one."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fluidspark.backends.tables import Table, is_arrow, last_snapshot, on_engine
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage import results
from fluidspark.readers.files import TABLE_PREFIX
from fluidspark.storage.publishing import HeldFolder, holding, mend
from fluidspark.storage.store import LocalStore, Store, join, scheme_of
from fluidspark.core.machine import under_spark_submit
from fluidspark.options.generation import FolderOptions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Location = str | os.PathLike[str]


def open_store(path: Location, session: "SparkSession | None") -> Store:
    path = os.fspath(path)
    if scheme_of(path) == "file" or (session is None and not scheme_of(path)):
        return LocalStore()
    if session is None:
        raise InputError(f"only Spark reaches {path}: use --engine spark")
    from fluidspark.backends.spark.storage import session_store

    return session_store(path, session)


def check_output(path: Location, overwrite: bool) -> None:
    """Refuse a local folder that cannot take the result, before any work. Others wait for `publishing`."""
    path = os.fspath(path)
    if not path:
        raise InputError("the output folder has no name: give -o OUT")
    # Under spark-submit a plain path may mean the cluster's file system.
    if scheme_of(path) == "file" or not (scheme_of(path) or under_spark_submit()):
        store = LocalStore()
        _check_writable(store, path)
        mend(store, path)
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

    def __init__(self, held: HeldFolder) -> None:
        self._held = held
        self.store = held.store
        self.work = held.store.qualify(held.work)

    def commit(self, tables: Mapping[str, Table | Callable[[], Table]]) -> None:
        """Write the tables in order, calling those that are functions, and then publish them together."""
        store, staging = self.store, self._held.staging
        for name, source in tables.items():
            table = source() if callable(source) else source
            if name == "run" and is_arrow(table) and "vertices" in table.column_names:
                results.check_complete(store, staging, sum(table["vertices"].to_pylist()))
            try:
                write_table(store, staging, name, table)
            except OSError as error:
                raise FluidsparkError(
                    f"cannot write to {self._held.folder}: {error.strerror or error}; nothing was replaced"
                ) from None
        self._held.publish()


@contextmanager
def publishing(path: Location, overwrite: bool, session: "SparkSession | None") -> Iterator[Output]:
    """Hold a folder for one run. Nothing in it changes until `commit`."""
    path = os.fspath(path)
    store = open_store(path, session)
    _check_writable(store, path)
    if store.exists(path) and not store.is_folder(path):
        results.check_folder(store, path, overwrite)
    with holding(store, path) as held:
        results.check_folder(store, path, overwrite)
        yield Output(held)


def write_table(store: Store, folder: str, name: str, table: Table) -> None:
    if is_arrow(table):
        results.write_arrow(store, folder, name, table)
    else:
        from fluidspark.backends.spark.errors import translated
        from fluidspark.backends.spark.writing import write_frame

        with translated():
            write_frame(store, folder, name, table)


def is_result(folder: Location, session: "SparkSession | None") -> bool:
    """Whether a path is a result's folder, finished or not, rather than a file or a folder of data."""
    folder = os.fspath(folder)
    return not {"partitions", results.STATE}.isdisjoint(open_store(folder, session).list(folder))


def read_runs(folder: Location, session: "SparkSession | None") -> list[dict[str, Any]]:
    """The rows of a finished result's run table, read with no Spark job."""
    folder = os.fspath(folder)
    store = open_store(folder, session)
    mend(store, folder)
    return results.read_runs(store, folder)


def read_table(folder: Location, name: str, session: "SparkSession | None") -> Table | None:
    """One table of a finished result, or None if it has no such table."""
    folder = os.fspath(folder)
    read_runs(folder, session)
    store = open_store(folder, session)
    files = results.data_files(store, folder, name)
    if not store.exists(join(folder, results.SUCCESS)):
        raise FluidsparkError(f"{folder} is being replaced: try again")
    return load_table(store, folder, name, session) if files else None


def load_table(store: Store, folder: str, name: str, session: "SparkSession | None") -> Table:
    if session is None:
        return results.read_arrow(store, results.data_files(store, folder, name))
    from fluidspark.backends.spark.writing import read_frame

    return read_frame(store, folder, name, session)


def table_of(old: Any, name: str, session: "SparkSession | None") -> Table | None:
    """A table of what --init or --match names, if that is a result; of a tracked one, the last snapshot."""
    table = None
    if hasattr(old, "tables"):
        table = old.tables.get(name)
    elif isinstance(old, str | os.PathLike) and not os.fspath(old).startswith(TABLE_PREFIX):
        folder = os.fspath(old).rstrip("/")
        for candidate in dict.fromkeys([folder, folder.removesuffix("/partitions")]):
            if table is None and candidate and is_result(candidate, session):
                table = read_table(candidate, name, session)
    return None if table is None else last_snapshot(on_engine(table, session))
