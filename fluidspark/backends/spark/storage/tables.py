"""DataFrames into and out of a result's folder."""

import hashlib
from contextlib import suppress

from pyspark.sql import DataFrame, SparkSession

from fluidspark.backends.spark.storage.paths import literal_path
from fluidspark.errors import FluidsparkError
from fluidspark.storage.results import data_files, file_prefix, is_own, is_table_file
from fluidspark.storage.store import Store, join


def write_frame(store: Store, folder: str, name: str, frame: DataFrame) -> None:
    """Write FOLDER/NAME, and leave in it only data files under fluidspark's names."""
    path = join(folder, name)
    frame.write.option("mapreduce.output.basename", file_prefix(name)).parquet(store.qualify(path))
    files = store.list(path)
    if not any(map(is_table_file, files)):
        raise FluidsparkError(
            "what the executors wrote cannot be seen from here: choose an -o that every machine shares"
        )
    for file in files:
        if not is_table_file(file):
            store.delete(join(path, file))
        elif not is_own(name, file):  # some committers choose their own names
            store.move(join(path, file), join(path, f"{file_prefix(name)}-0-{file}"))


def read_frame(store: Store, folder: str, name: str, session: SparkSession) -> DataFrame:
    """Spark would serve any read of the folder from a cache of an earlier one, unless their options differ.

    File names are never used twice, so their hash tells each result from the last, whoever wrote it.
    """
    files = hashlib.sha256(repr(data_files(store, folder, name)).encode()).hexdigest()
    reader = session.read.options(pathGlobFilter="*.parquet", fluidsparkFiles=files)
    reader = reader.options(ignoreCorruptFiles="false", ignoreMissingFiles="false")
    return reader.parquet(literal_path(store.qualify(join(folder, name))))


def refresh(store: Store, folder: str, session: SparkSession) -> None:
    """As Spark's own writers do, for the caches of the user's reads. A platform that has none refuses this."""
    with suppress(Exception):
        session.catalog.refreshByPath(store.qualify(folder))
