"""Reading any input under Spark."""

import glob
import os
import re
from functools import partial
from itertools import compress
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession

from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.reading import columnar
from fluidspark.backends.spark.reading.files import examine_remote, filled_under, names_under, spark_can_open
from fluidspark.backends.spark.reading.frames import read_dataframe, read_held
from fluidspark.backends.spark.reading.lakes import matching, read_lake, sink_log, tables_around
from fluidspark.backends.spark.reading.text import read_texts
from fluidspark.backends.spark.session import is_connect
from fluidspark.backends.spark.storage import session_store
from fluidspark.backends.spark.storage.paths import literal_path, spark_uri
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.readers import reading as local
from fluidspark.readers.columnar import TITLES
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import TABLE_PREFIX, InputFile, local_path, matches
from fluidspark.readers.formats import EXTENSIONS, format_by_content, plan_files, warn_of_empty
from fluidspark.readers.listing import Selection, list_files
from fluidspark.readers.listing.lakes import MARKERS, SINK, current, table_format
from fluidspark.readers.memory import as_frame
from fluidspark.readers.sources import spark_frame
from fluidspark.readers.text.layout import TextPart
from fluidspark.storage.store import LocalStore, join

DRIVER_TEXT_BYTES = 2**17  # text up to this size is parsed sooner than a job starts
_LAKE_FORMATS = ("delta", "iceberg")

Found = list[EdgeList] | list[InputFile]  # what has been read, or is still to be


def read_object(source: Any, request: Request, session: SparkSession) -> list[EdgeList]:
    """From a DataFrame, or from anything in memory."""
    with translated():
        if spark_frame(source) is not None:
            return [read_dataframe(source, "a Spark DataFrame", request)]
        return [read_held(as_frame(source, request), request, session)]


def read_paths(paths: list[str], request: Request, session: SparkSession) -> list[EdgeList]:
    """A piece's tables are DataFrames, or Arrow tables where the driver read them."""
    with translated():
        found = [each for path in dict.fromkeys(paths) for each in _find(path, request, session)]
        pieces = [each for each in found if isinstance(each, EdgeList)]
        plan = plan_files([each for each in found if isinstance(each, InputFile)], request)
        pieces += [piece for parts in plan.texts for piece in _read_texts(parts, request, session)]
        pieces += [columnar.read_part(part, request, session) for part in plan.columnar]
        for file, kind in plan.documents:
            pieces.append(read_held(local.document_frame(file, kind, request), request, session))
    return pieces + plan.warnings


def _find(path: str, request: Request, session: SparkSession) -> Found:
    if path.startswith(TABLE_PREFIX):
        name = path.removeprefix(TABLE_PREFIX)
        return [read_dataframe(_catalog_table(name, session), f"the table {name}", request)]
    if (mounted := _mounted(path, session)) is None:
        return _read_remote(path, request, session)
    if kind := request.options.format if request.options.format in _LAKE_FORMATS else table_format(mounted):
        return [read_lake(kind, spark_uri(os.path.abspath(mounted), session), request, session)]
    return list_files(mounted)


def _catalog_table(name: str, session: SparkSession) -> DataFrame:
    try:
        table = session.table(name)
        _ = table.schema
    except ParseException:
        raise InputError(
            f"{name!r} is not a table's name: write table:db.edges, with `backticks` if need be"
        ) from None
    return table


def _mounted(path: str, session: SparkSession) -> str | None:
    """The path on this machine, if that is what the session takes it for."""
    mounted = local_path(path)
    if mounted is None:
        return None
    if is_connect(session):
        return mounted if matches(mounted) else None
    return mounted if path.startswith("file:") or isinstance(session_store("", session), LocalStore) else None


def _read_remote(path: str, request: Request, session: SparkSession) -> Found:
    if (kind := request.options.format) in _LAKE_FORMATS or path.endswith(".metadata.json"):
        return [read_lake(kind if kind in _LAKE_FORMATS else "iceberg", path, request, session)]
    # Asked first, as a large table takes long to list.
    if not (glob.has_magic(path) or os.path.splitext(path)[1]) and matching(
        join(path, MARKERS["delta"]), session
    ):
        return [read_lake("delta", path, request, session)]
    pattern, selection = _candidates(path, session)
    names = names_under(pattern, session)
    if not (files := [file for name in names if (file := selection.file(name, redact(name), 0))]):
        return []
    tables = tables_around(paths := [file.path for file in files], session)
    for folder, table in tables.items():
        if table != SINK and folder == files[0].base == files[0].root:
            return [read_lake(table, path, request, session)]
    files = list(compress(files, current(paths, tables, partial(sink_log, session=session))))
    kinds = {kind or EXTENSIONS.get(file.extension) for file in files}
    if kinds.isdisjoint(TITLES) or "arrow" in kinds:
        files = examine_remote(files, session)
        kinds = {kind or format_by_content(file.head or b"") for file in files if file.size}
        if kinds.isdisjoint({"parquet", "orc"}):
            return files
        filled = {file.path for file in files if file.size}
    else:
        filled = filled_under(pattern, session)
    if len(kinds - {None}) > 1:
        raise InputError(f"{redact(path)} holds files of several formats: give a pattern that picks one")
    kind, usable = (
        next(name for name in TITLES if name in kinds),
        [file for file in files if file.path in filled],
    )
    whole = len(usable) == len(names) and files[0].root == files[0].base != ""
    if (pieces := columnar.read_remote(usable, whole, kind, redact(path), request, session)) is None:
        return examine_remote(files, session)
    return pieces + warn_of_empty([file for file in files if file.path not in filled])


def _candidates(path: str, session: SparkSession) -> tuple[str, Selection]:
    """A pattern of Hadoop's that lists all the files of the path, and what picks them out."""
    if (literal := literal_path(path)) == path or matching(literal, session) is not None:
        return literal, Selection(path)
    in_common_form = re.sub(r"\\(.)", lambda escaped: glob.escape(escaped[1]), path.replace("[^", "[!"))
    return re.sub(r"/\*\*(/.*)?$", "/", path), Selection(in_common_form)


def _read_texts(parts: list[TextPart], request: Request, session: SparkSession) -> list[EdgeList]:
    if not parts:
        return []
    small = sum(part.file.size for part in parts) <= DRIVER_TEXT_BYTES
    at_hand = all(part.file.fetch is None for part in parts)
    if not request.options.where and (
        (small and at_hand) or not all(spark_can_open(part.file) for part in parts)
    ):
        return local.read_texts(parts, request.options.skip_bad_rows)
    return [read_texts(parts, request, session)]
