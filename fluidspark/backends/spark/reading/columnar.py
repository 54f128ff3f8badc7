"""Parquet and ORC files under Spark. It reads just the files that it is given, with the columns of their folders."""

import os
from dataclasses import replace
from functools import reduce
from itertools import dropwhile, takewhile

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from fluidspark.backends.spark.reading.direct import DirectFiles
from fluidspark.backends.spark.reading.files import examine_remote, spark_can_open, strict_reader
from fluidspark.backends.spark.reading.frames import combine_frames, read_chosen, read_held, with_nested
from fluidspark.backends.spark.session import is_connect
from fluidspark.backends.spark.storage.paths import literal_path, spark_uri
from fluidspark.core.arrow import is_string_view
from fluidspark.errors import InputError
from fluidspark.readers.columnar import (
    TITLES,
    ColumnarPart,
    is_plain,
    open_columnar,
    partition_values,
    plan_columnar,
    read_columnar,
)
from fluidspark.readers.columns import Choice, Columns, Request, choose, choose_like
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import InputFile
from fluidspark.readers.typed import Frame, frame_of

_UNSIGNED = {
    pa.uint8(): T.ShortType(),
    pa.uint16(): T.IntegerType(),
    pa.uint32(): T.LongType(),
    pa.uint64(): T.DecimalType(20, 0),
}


def read_part(part: ColumnarPart, request: Request, session: SparkSession) -> EdgeList:
    """Files whose footers the driver has read."""
    schema = _readable_schema(part) if part.kind == "parquet" else None
    if part.kind == "arrow" and request.options.where:
        return combine_frames(
            [read_held(_whole_frame(file), request, session) for file in part.files], session
        )
    unreadable = part.kind == "arrow" or (part.foreign and schema is None)
    if unreadable or not all(is_plain(file) and spark_can_open(file) for file in part.files):
        if request.options.where:
            raise InputError(
                f"--where needs Spark to read {part.files[0].name}, which it cannot: "
                "save it decompressed, under a plain name, with times in microseconds"
            )
        return read_columnar(part, request.options.skip_bad_rows)
    base, paths = part.files[0].base, {file.path for file in part.files}
    whole = (
        bool(base) and {os.path.join(base, name) for name in os.listdir(base) if name[0] not in "._"} == paths
    )
    # The schema is known from the footers, which saves the job that would infer it.
    if schema is None or (request.options.where and not part.foreign):
        schema = _stored_schema(part.files[0], part.kind, session)
    source = base or part.files[0].name
    frame = with_nested(
        _load(part.files, whole, part.kind, schema, part.choice, request, session), source, request
    )
    edges = read_chosen(frame, part.choice, source, request, part.describe())
    return replace(edges, files=None if is_connect(session) else DirectFiles.of(part, request))


def read_remote(
    files: list[InputFile], whole: bool, kind: str, source: str, request: Request, session: SparkSession
) -> list[EdgeList] | None:
    """A piece for each set of keys that the folders have. None if the driver must read the files.

    The files are `whole` if their base holds no others.
    """
    groups: dict[tuple[str, ...], list[InputFile]] = {}
    for file in files:
        groups.setdefault(tuple(file.partitions), []).append(file)
    pieces: list[EdgeList] = []
    for members in groups.values():
        if (schema := _remote_schema(members[0], kind, request, session)) is None:
            return None
        keys = members[0].keys_beside(schema.names)
        columns = Columns([*schema.names, *request.nested(schema.names), *keys], source, partitions=len(keys))
        first = pieces[0].choice if pieces else None
        choice = choose(columns, request) if first is None else choose_like(first, columns, request)
        frame = _load(members, whole and len(groups) == 1, kind, schema, choice, request, session)
        description = "" if pieces else f"{source} as {TITLES[kind]}, {choice.describe()}"
        pieces.append(read_chosen(with_nested(frame, source, request), choice, source, request, description))
    return pieces


def _load(
    files: list[InputFile],
    whole: bool,
    kind: str,
    schema: T.StructType,
    choice: Choice,
    request: Request,
    session: SparkSession,
) -> DataFrame:
    """Spark's own search for partitions skips files at another depth, so it gets only folders that are alike."""
    keys, condition = files[0].keys_beside(schema.names), (request.options.where or "").casefold()
    # Spark would read src=007 as 7, and a time in the session's zone.
    types = {
        key: from_arrow_type(partition_values(files, key, role).type)
        for role in choice.places
        if (key := choice.name(role)) in keys
    }
    wanted = [key for key in keys if key in types or key.casefold() in condition]
    groups: dict[tuple[str, int], list[InputFile]] = {}
    for file in files:
        groups.setdefault((_above_keys(file), file.path.count("/")) if wanted else ("", 0), []).append(file)
    frames = []
    for (above, _), members in groups.items():
        inner = replace(members[0], base=above).partitions
        fields = [T.StructField(key, types[key]) for key in inner if key in types]
        reader = strict_reader(session).format(kind).schema(T.StructType([*schema, *fields]))
        options = {"basePath": spark_uri(above, session)} if wanted else {"recursiveFileLookup": "true"}
        # A long list of files would be checked by a job.
        paths = [above or files[0].base] if whole and len(groups) == 1 else [file.path for file in members]
        frame = reader.options(**options).load([literal_path(spark_uri(path, session)) for path in paths])
        outer = {
            key: F.lit(members[0].partitions[key] or None).cast(types.get(key, T.StringType()))
            for key in wanted
            if key not in inner
        }
        frames.append(frame.withColumns(outer) if outer else frame)
    return reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), frames)


def _above_keys(file: InputFile) -> str:
    """The folder that holds the last unbroken run of KEY=VALUE folders."""
    folders = file.path[len(file.base) :].split("/")[:-1]
    from_last_key = list(dropwhile(lambda name: "=" not in name, reversed(folders)))
    run = len(list(takewhile(lambda name: "=" in name, from_last_key)))
    return file.base + "/".join(folders[: len(from_last_key) - run])


def _stored_schema(file: InputFile, kind: str, session: SparkSession) -> T.StructType:
    return strict_reader(session).format(kind).load(literal_path(spark_uri(file.path, session))).schema


def _remote_schema(
    file: InputFile, kind: str, request: Request, session: SparkSession
) -> T.StructType | None:
    try:
        return _stored_schema(file, kind, session)
    except Exception as error:
        if "PARQUET_TYPE_" not in str(error) and "Parquet type" not in str(error):
            raise
    # A column has a type that Spark refuses. It can still read the others, once it is told which they are.
    parts = plan_columnar([(first, kind) for first in examine_remote([file], session)], request)
    return _readable_schema(parts[0]) if parts else None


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
