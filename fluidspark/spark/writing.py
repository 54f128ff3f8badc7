"""DataFrames into and out of a result's folder, and into a catalog table."""

import re
from typing import TYPE_CHECKING

from fluidspark.errors import FluidsparkError, InputError
from fluidspark.io.results import file_prefix, is_data, is_own
from fluidspark.io.store import Store, join
from fluidspark.spark.paths import literal_path

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_WRITTEN_BY = "fluidspark.output"  # the table property that marks a table as ours to replace


def write_frame(store: Store, folder: str, name: str, frame: "DataFrame") -> None:
    """Write FOLDER/NAME, and leave in it only data files under fluidspark's names."""
    path = join(folder, name)
    frame.write.option("mapreduce.output.basename", file_prefix(name)).parquet(store.qualify(path))
    files = store.list(path)
    if not any(map(is_data, files)):
        raise FluidsparkError(
            "what the executors wrote cannot be seen from here: choose an -o that every machine shares"
        )
    for file in files:
        if not is_data(file):
            store.delete(join(path, file))
        elif not is_own(name, file):  # some committers choose their own names
            store.move(join(path, file), join(path, f"{file_prefix(name)}-0-{file}"))


def read_frame(store: Store, folder: str, name: str, session: "SparkSession") -> "DataFrame":
    literal = literal_path(store.qualify(join(folder, name)))
    return session.read.option("pathGlobFilter", "*.parquet").parquet(literal)


def check_table(target: str, session: "SparkSession") -> None:
    """Refuse to replace a table that fluidspark did not make."""
    name = _split(target)[1]
    if session.catalog.tableExists(name):
        properties = session.sql("SHOW TBLPROPERTIES IDENTIFIER(:name)", args={"name": name}).collect()
        if all(row["key"] != _WRITTEN_BY for row in properties) and not session.table(name).isEmpty():
            raise InputError(
                f"the table {name} holds rows that fluidspark did not write: choose another --output-table"
            )


def write_catalog_table(frame: "DataFrame", target: str, session: "SparkSession") -> None:
    """Replace the table's rows: in one transaction where its format has them."""
    provider, name = _split(target)
    check_table(target, session)
    if not session.catalog.tableExists(name):
        writer = frame.writeTo(name).tableProperty(_WRITTEN_BY, "true")
        (writer.using(provider) if provider else writer).create()
        return
    columns = session.table(name).columns
    if missing := [column for column in columns if column not in frame.columns]:
        raise InputError(f"the table {name} has a column {missing[0]!r} that the partition lacks: drop it")
    mark = f"ALTER TABLE IDENTIFIER(:name) SET TBLPROPERTIES ('{_WRITTEN_BY}' = 'true')"
    session.sql(mark, args={"name": name}).collect()
    frame.select(*columns).write.insertInto(name, overwrite=True)


def _split(target: str) -> tuple[str | None, str]:
    found = re.fullmatch(r"(?:table:)?(?:(\w+):)?(.+)", target, flags=re.DOTALL)
    assert found is not None
    return found[1], found[2]
