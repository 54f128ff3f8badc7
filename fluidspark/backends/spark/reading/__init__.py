"""Reading any input under Spark."""

import glob
import os
import re
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import pyarrow as pa
from pyspark.errors import ParseException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.reading.direct import DirectFiles
from fluidspark.backends.spark.reading.files import (
    examine_remote,
    names_under,
    remote_files,
    spark_can_open,
    spark_path,
    strict_reader,
)
from fluidspark.backends.spark.reading.frames import (
    combine_frames,
    read_chosen,
    read_dataframe,
    shipped,
    with_nested,
)
from fluidspark.backends.spark.reading.lakes import matching, sink_log, tables_around
from fluidspark.backends.spark.reading.text import read_texts
from fluidspark.backends.spark.session import is_connect
from fluidspark.backends.spark.storage import session_store
from fluidspark.backends.spark.storage.paths import common_folder
from fluidspark.core.arrow import is_string_view
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.readers import reading as local
from fluidspark.readers.binary import is_binary
from fluidspark.readers.columnar import (
    TITLES,
    ColumnarPart,
    is_plain,
    open_columnar,
    partition_values,
    plan_columnar,
    read_columnar,
)
from fluidspark.readers.columns import ID_ROLES, Choice, Columns, Request, choose
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import TABLE_PREFIX, InputFile, list_files, local_path, matches
from fluidspark.readers.formats import EXTENSIONS, format_by_content, plan_files
from fluidspark.readers.lakes import MARKERS, SINK, current, table_format
from fluidspark.readers.memory import as_frame
from fluidspark.readers.sources import spark_frame
from fluidspark.readers.text.layout import TextPart
from fluidspark.readers.typed import Frame, decoded, frame_of, frame_vertices, read_frame
from fluidspark.storage.store import LocalStore, join

DRIVER_TEXT_BYTES = 2**17  # text up to this size is parsed sooner than a job starts
_LAKE_FORMATS = ("delta", "iceberg")
_UNSIGNED = {
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
}


def read_object(source: Any, request: Request, session: SparkSession) -> list[EdgeList]:
    """From a DataFrame, or from anything in memory."""
    with translated():
        if spark_frame(source) is not None:
            return [read_dataframe(source, "a Spark DataFrame", request)]
        return [_read_frame(as_frame(source, request), request, session)]


def read_paths(paths: list[str], request: Request, session: SparkSession) -> list[EdgeList]:
    """A piece's tables are DataFrames, or Arrow tables where the driver read them."""
    pieces, files = [], []
    with translated():
        for path in dict.fromkeys(paths):
            if path.startswith(TABLE_PREFIX):
                name = path.removeprefix(TABLE_PREFIX)
                pieces.append(read_dataframe(_catalog_table(name, session), f"the table {name}", request))
                continue
            mounted = _mounted(path, session)
            found = (
                _read_remote(path, request, session)
                if mounted is None
                else _read_mounted(mounted, request, session)
            )
            if isinstance(found, EdgeList):
                pieces.append(found)
            else:
                files += found
        plan = plan_files(files, request)
        pieces += [piece for parts in plan.texts for piece in _read_texts(parts, request, session)]
        pieces += [_read_columnar(part, request, session) for part in plan.columnar]
        for file, kind in plan.documents:
            pieces.append(_read_frame(local.document_frame(file, kind, request), request, session))
    return pieces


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


def _read_mounted(path: str, request: Request, session: SparkSession) -> EdgeList | list[InputFile]:
    kind = request.options.format if request.options.format in _LAKE_FORMATS else table_format(path)
    return _read_lake(kind, f"file:{os.path.abspath(path)}", request, session) if kind else list_files(path)


def _read_lake(kind: str, path: str, request: Request, session: SparkSession) -> EdgeList:
    source = f"the {kind.title()} table {redact(path).removeprefix('file:')}"
    return read_dataframe(session.read.format(kind).load(path), source, request)


def _read_remote(path: str, request: Request, session: SparkSession) -> EdgeList | list[InputFile]:
    kind = request.options.format
    if kind in _LAKE_FORMATS:
        return _read_lake(kind, path, request, session)
    if path.endswith(".metadata.json"):
        return _read_lake("iceberg", path, request, session)
    # Asked first, as a large table takes long to list.
    if not (glob.has_magic(path) or os.path.splitext(path)[1]) and matching(
        join(path, MARKERS["delta"]), session
    ):
        return _read_lake("delta", path, request, session)
    if not (names := names_under(path, session)):
        return []
    tables = tables_around(names, session)
    for folder, table in tables.items():
        if table != SINK and folder.endswith(re.sub(r"^\w+:/+", "", path).rstrip("/")):
            return _read_lake(table, path, request, session)
    if not (
        files := remote_files(
            list(compress(names, current(names, tables, partial(sink_log, session=session)))), path
        )
    ):
        return []
    whole = len(files) == len(names)
    kinds = {kind or EXTENSIONS.get(file.extension) for file in files}
    if kinds.isdisjoint(TITLES):
        files = examine_remote(files, session)
        kinds = {kind or format_by_content(file.head or b"") for file in files}
        if kinds.isdisjoint(TITLES):
            return files
    if len(kinds - {None}) > 1:
        raise InputError(f"{redact(path)} holds files of several formats: give a pattern that picks one")
    kind = next(name for name in TITLES if name in kinds)

    def load(reader: DataFrameReader) -> DataFrame:
        # Without this, Spark reads no file in a folder within the folder.
        reader = reader.format(kind).option("recursiveFileLookup", not any(file.partitions for file in files))
        if whole:
            return reader.load(path)
        if files[0].partitions and not glob.has_magic(path):
            reader = reader.option("basePath", common_folder([file.root for file in files]))
        return reader.load([spark_path(file.path) for file in files])

    if kind == "arrow":
        return examine_remote(files, session)
    try:
        schema = load(strict_reader(session)).schema
    except Exception as error:
        if "PARQUET_TYPE_" not in str(error) and "Parquet type" not in str(error):
            raise
        # A column has a type that Spark refuses. It can still read the others, once it is told which they are.
        (part,) = plan_columnar([(first, kind) for first in examine_remote(files[:1], session)], request)
        if (readable := _readable_schema(part)) is None:
            return examine_remote(files, session)
        schema = readable
    frame = load(strict_reader(session).schema(schema))
    keys = [key for key in files[0].partitions if key in frame.columns]
    names = [name for name in frame.columns if name not in keys]
    choice = choose(
        Columns([*names, *request.nested(names), *keys], redact(path), partitions=len(keys)), request
    )
    if keys:
        frame = load(strict_reader(session).schema(_with_typed_keys(frame.schema, files, choice)))
    description = f"{redact(path)} as {TITLES[kind]}, {choice.describe()}"
    return read_chosen(with_nested(frame, redact(path), request), choice, redact(path), request, description)


def _with_typed_keys(schema: T.StructType, files: list[InputFile], choice: Choice) -> T.StructType:
    """Spark would read the id in a folder named src=007 as 7."""
    fields = {field.name: field for field in schema}
    for role in choice.places.keys() & {*ID_ROLES, "label"}:
        if (key := choice.name(role)) in files[0].partitions:
            fields[key] = T.StructField(key, from_arrow_type(partition_values(files, key, role).type))
    return T.StructType(list(fields.values()))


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


def _read_columnar(part: ColumnarPart, request: Request, session: SparkSession) -> EdgeList:
    schema = _readable_schema(part) if part.kind == "parquet" else None
    if part.kind == "arrow" and request.options.where:
        return combine_frames(
            [_read_frame(_whole_frame(file), request, session) for file in part.files], session
        )
    unreadable = part.kind == "arrow" or (part.foreign and schema is None)
    if unreadable or not all(is_plain(file) and spark_can_open(file) for file in part.files):
        if request.options.where:
            raise InputError(
                f"--where needs Spark to read {part.files[0].name}, which it cannot: "
                "save it decompressed, under a plain name, with times in microseconds"
            )
        return read_columnar(part, request.options.skip_bad_rows)
    root, paths = part.files[0].root, [file.path for file in part.files]
    if root and {os.path.join(root, name) for name in os.listdir(root) if name[0] not in "._"} == set(paths):
        paths = [root]  # a long list of files would be checked by a job

    def load(schema: T.StructType | None) -> DataFrame:
        reader = strict_reader(session).format(part.kind)
        if part.files[0].partitions:
            reader = reader.option("basePath", f"file:{root}")
        else:
            reader = reader.option("recursiveFileLookup", "true")
        return (reader.schema(schema) if schema else reader).load([spark_path(path) for path in paths])

    # The schema is known from the footers, which saves the job that would infer it.
    if schema is None or (request.options.where and not part.foreign):
        schema = load(None).schema
    source = part.files[0].root or part.files[0].name
    frame = with_nested(load(_with_typed_keys(schema, part.files, part.choice)), source, request)
    edges = read_chosen(frame, part.choice, source, request, part.describe())
    return replace(edges, files=None if is_connect(session) else DirectFiles.of(part, request))


def _whole_frame(file: InputFile) -> Frame:
    with open_columnar(file, "arrow") as opened:
        return frame_of(opened.read(opened.schema.names), file.name)


def _readable_schema(part: ColumnarPart) -> T.StructType | None:
    """The columns of plain types, if the wanted ones are among them."""
    known = {field.name: kind for field in part.schema if (kind := _spark_type(field.type))}
    names = [part.choice.name(role) for role in part.choice.places]
    wanted = {part.nested.get(name, [name])[0] for name in names} & set(part.schema.names)
    return T.StructType([T.StructField(*each) for each in known.items()]) if wanted <= known.keys() else None


def _spark_type(kind: pa.DataType) -> T.DataType | None:
    """For the plain types, which Parquet stores in one way only."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if kind in (pa.string(), pa.large_string()) or is_string_view(kind):
        return T.StringType()
    if pa.types.is_signed_integer(kind) or kind in (pa.float32(), pa.float64(), pa.bool_(), pa.date32()):
        return from_arrow_type(kind)
    if pa.types.is_struct(kind):
        fields = [T.StructField(field.name, inner) for field in kind if (inner := _spark_type(field.type))]
        return T.StructType(fields) if fields and len(fields) == kind.num_fields else None
    return _UNSIGNED.get(kind)


def _read_frame(frame: Frame, request: Request, session: SparkSession) -> EdgeList:
    condition = request.options.where
    if not condition:
        return read_frame(frame, request)
    frame, choice = frame.chosen(request)
    names = frame.columns.names
    places = [
        place
        for place, name in enumerate(names)
        if place in choice.places.values() or name.casefold() in condition.casefold()
    ]
    table = pa.table([frame.column(place) for place in places], [names[place] for place in places])
    rows = shipped(
        pa.table([_signed(decoded(column)) for column in table.columns], table.column_names), session
    )
    source = frame.columns.source
    edges = read_chosen(rows, choice, source, request, f"{source}, {choice.describe()}")
    return replace(edges, vertices=frame_vertices(frame))


def _signed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_binary(column.type):
        return pa.chunked_array(
            [getattr(chunk, "storage", chunk).cast(pa.binary()) for chunk in column.chunks], pa.binary()
        )
    return column.cast(pa.decimal128(20)) if pa.types.is_unsigned_integer(column.type) else column
