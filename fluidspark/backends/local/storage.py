"""Results on a mounted disk."""

import pyarrow as pa

from fluidspark.errors import InputError
from fluidspark.storage import results
from fluidspark.storage.store import LocalStore, Store, scheme_of


def store(path: str) -> Store:
    if scheme_of(path) not in ("", "file"):
        raise InputError(f"only Spark reaches {path}: use --engine spark")
    return LocalStore()


def read_table(store: Store, folder: str, name: str) -> pa.Table:
    return results.read_arrow(store, results.data_files(store, folder, name))
