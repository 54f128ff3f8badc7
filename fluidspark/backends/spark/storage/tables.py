"""DataFrames into and out of a result's folder, and into a catalog table."""

import re
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.storage.paths import literal_path
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.results import file_prefix, is_own, is_table_file
from fluidspark.storage.store import Store, join

_WRITTEN_BY = "fluidspark.output"  # the table property that marks a table as ours to replace
_PART = r"(?:[\w-]+|`(?:[^`]|``)+`)"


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
    literal = literal_path(store.qualify(join(folder, name)))
    return session.read.option("pathGlobFilter", "*.parquet").parquet(literal)


def check_table(target: str, session: SparkSession) -> None:
    """Refuse to replace a table that fluidspark did not make."""
    name = _split(target)[1]
    if (
        session.catalog.tableExists(name)
        and not _is_marked(name, session)
        and not session.table(name).isEmpty()
    ):
        raise InputError(f"{target} holds rows that fluidspark did not write: choose another --output-table")


def _is_marked(name: str, session: SparkSession) -> bool:
    return any(row["key"] == _WRITTEN_BY for row in session.sql(f"SHOW TBLPROPERTIES {name}").collect())


def write_catalog_table(frame: DataFrame, target: str, session: SparkSession) -> None:
    """Replace the table's rows: in one transaction where its format has them."""
    provider, name = _split(target)
    check_table(target, session)
    if not session.catalog.tableExists(name):
        writer = frame.writeTo(name).tableProperty(_WRITTEN_BY, "true")
        (writer.using(provider) if provider else writer).create()
        return
    kinds, wanted = dict(frame.dtypes), dict(session.table(name).dtypes)
    columns = list(wanted)
    for column in dict.fromkeys(
        [*columns, *(key for key in ("snapshot", "id", "community") if key in kinds)]
    ):
        # Spark would turn text into numbers, and snapshots into repeated rows, with no word.
        if column not in kinds or column not in wanted or (kinds[column] == "string" != wanted[column]):
            raise InputError(f"{target} does not fit the partition in its column {column!r}: drop the table")
    if not _is_marked(name, session):
        session.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ('{_WRITTEN_BY}' = 'true')").collect()
    _replace_rows(frame.select(*columns), name, session)


def _replace_rows(frame: DataFrame, name: str, session: SparkSession) -> None:
    """All of them. Under partitionOverwriteMode=dynamic, and in Hive, an overwrite keeps other partitions."""
    try:
        frame.writeTo(name).option("partitionOverwriteMode", "static").overwrite(F.lit(True))
        return
    except AnalysisException as error:
        if "v1 table" not in str(error).lower():
            raise
    if any(column.isPartition for column in session.catalog.listColumns(name)):
        firsts = {row[0].partition("/")[0] for row in session.sql(f"SHOW PARTITIONS {name}").collect()}
        if firsts:
            session.sql(
                f"ALTER TABLE {name} DROP IF EXISTS {', '.join(map(_partition, sorted(firsts)))}"
            ).collect()
    frame.write.insertInto(name, overwrite=True)


def _partition(folder: str) -> str:
    key, _, value = map(unquote, folder.partition("="))
    return f"PARTITION (`{key.replace('`', '``')}` = '{''.join(map(_escaped, value))}')"


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}" if character in "'\\$" else character


def _split(target: str) -> tuple[str | None, str]:
    """The format, if one is given, and the name, which is safe to put in a query."""
    found = re.fullmatch(rf"(?:table:)?(?:(\w+):)?({_PART}(?:\.{_PART})*)", target)
    if found is None:
        raise InputError(f"--output-table cannot be {target!r}: expected db.name or FORMAT:db.name")
    parts = re.findall(_PART, found[2])
    return found[1], ".".join(part if part.startswith("`") else f"`{part}`" for part in parts)
