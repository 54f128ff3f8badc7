"""Edges from DataFrames, by the rules of `readers.typed`. Integer or text ids and numeric weights cost no job."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException, PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fluidspark.backends.spark.batches import rewritten, surveyed, without_rows
from fluidspark.backends.spark.compat import from_arrow
from fluidspark.backends.spark.errors import first_line, translated
from fluidspark.backends.tables import INTEGER_BITS
from fluidspark.core.arrow import with_column
from fluidspark.errors import InputError
from fluidspark.readers import typed
from fluidspark.readers.columns import ID_ROLES, Choice, Columns, Request, choose
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.ids import IdType, is_binary

_TEXT = (T.StringType, T.CharType, T.VarcharType)
_SMALL_DIGITS = 18  # a decimal of so many fits in 64 bits


def read_dataframe(frame: DataFrame, source: str, request: Request) -> EdgeList:
    frame = with_nested(frame, source, request)
    choice = choose(Columns(frame.columns, source), request)
    return read_chosen(frame, choice, source, request, f"{source}, {choice.describe()}")


def with_nested(frame: DataFrame, source: str, request: Request) -> DataFrame:
    """With the fields that the request names as columns of their own."""
    for name, (outer, path) in request.nested(frame.columns).items():
        column, kind = frame[f"`{outer.replace('`', '``')}`"], frame.schema[outer].dataType
        for field in path:
            if not isinstance(kind, T.StructType) or field not in kind.names:
                raise InputError(
                    f"{source} has no field {field!r} in its column {outer!r}, of type {kind.simpleString()}"
                )
            column, kind = column.getField(field), kind[field].dataType
        frame = frame.select("*", column.alias(name))
    return frame


def read_chosen(
    frame: DataFrame, choice: Choice, source: str, request: Request, description: str
) -> EdgeList:
    if frame.isStreaming:
        raise InputError("a streaming DataFrame has no end: call this in foreachBatch, or on a table")
    rows = filtered(frame, request.options.where)
    # By place, as a name may hold dots or be there twice.
    places = choice.places
    if tuple(frame.columns) != choice.names:
        places = {role: frame.columns.index(choice.name(role)) for role in places}
    renamed = rows.toDF(*(f"c{place}" for place in range(len(frame.columns))))
    chosen = renamed.select([F.col(f"c{place}").alias(role) for role, place in places.items()])
    return replace(conformed(chosen, choice, source, request), description=description)


def read_held(frame: typed.Frame, request: Request, session: SparkSession) -> EdgeList:
    """A table on the driver. It goes to Spark only for --where."""
    condition = request.options.where
    if not condition:
        return typed.read_frame(frame, request)
    frame, choice = frame.chosen(request)
    columns = {
        place: typed.decoded(pa.table([frame.column(place)], [name])[0])
        for place, name in enumerate(frame.columns.names)
        if place in choice.places.values() or name.casefold() in condition.casefold()
    }
    rows = pa.table(
        list(map(_in_sparks_type, columns.values())), [frame.columns.names[place] for place in columns]
    )
    source = frame.columns.source
    edges = read_chosen(shipped(rows, session), choice, source, request, f"{source}, {choice.describe()}")
    hexadecimal = bool(edges.id_type and edges.id_type.hexadecimal)
    types = [
        IdType.of(columns[place].type, hexadecimal)
        for role, place in choice.places.items()
        if role in ID_ROLES
    ]
    return replace(edges, vertices=typed.frame_vertices(frame), id_type=IdType.merged(types))


def _in_sparks_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_binary(column.type):
        chunks = [getattr(chunk, "storage", chunk).cast(pa.binary()) for chunk in column.chunks]
        return pa.chunked_array(chunks, pa.binary())
    return column.cast(pa.decimal128(20)) if pa.types.is_unsigned_integer(column.type) else column


def storable(id_type: IdType) -> IdType | None:
    """The type in which Spark reads such a Parquet column, unless that is the run's own."""
    kind = id_type.arrow
    if is_binary(kind):
        return id_type._replace(arrow=pa.binary())
    if kind == pa.uint64():
        return IdType(pa.decimal128(20))
    return IdType(pa.decimal128(kind.precision, kind.scale)) if getattr(kind, "precision", 99) <= 38 else None


def filtered(frame: DataFrame, condition: str | None) -> DataFrame:
    if not condition:
        return frame
    try:
        rows = frame.where(condition)
        _ = rows.schema  # Connect analyses a query only now
    except (AnalysisException, ParseException) as error:
        raise InputError(f"--where: {first_line(str(error)).partition(' SQLSTATE')[0]}") from None
    return rows


def conformed(rows: DataFrame, choice: Choice, source: str, request: Request) -> EdgeList:
    """`typed.conformed`. Where only nulls and bad numbers are left to find, the engine finds them as it reads."""
    kinds, skip = {field.name: field.dataType for field in rows.schema}, request.options.skip_bad_rows
    # The cast also drops a collation that would merge ids.
    rows = rows.select(
        [F.col(role).cast("string" if isinstance(kind, _TEXT) else kind) for role, kind in kinds.items()]
    )
    for role, kind in kinds.items():
        try:
            without_rows(rows.select(role))
        except (PySparkException, TypeError):
            raise typed.wrong_type(role, kind.simpleString(), choice, source) from None
    conform = partial(
        typed.conformed, choice=replace(choice, ordered=False), source=source, skip_bad_rows=skip
    )
    edges = conform(without_rows(rows))
    needs_python = skip or choice.missing or request.kind == "labels"
    if not needs_python and all(map(_is_ready, kinds, kinds.values())):
        casts = {role: "bigint" for role, kind in kinds.items() if isinstance(kind, T.DecimalType)}
        casts |= {"weight": "double"}
        for role in (casts.keys() & kinds.keys()) - {"time"}:
            rows = rows.withColumn(role, F.col(role).cast(casts[role]))
        if "weight" in kinds and (least := choice.rule.least) is not None:
            rows = rows.withColumn("weight", F.when(rows.weight < least, 0.0).otherwise(rows.weight))
        return replace(edges, table=rows, choice=choice)
    found = surveyed(rows, lambda chunk: _emptied(conform(chunk)))
    id_type = IdType.merged([each.id_type for each in (edges, *found)])
    types = {
        role: typed.common_type([each.table[role].type for each in found or [edges]])
        for role in kinds.keys() - {"weight", "time"}
    }

    def convert(chunk: pa.Table) -> pa.Table:
        table = conform(chunk, hexadecimal=bool(id_type and id_type.hexadecimal)).table
        return reduce(
            lambda table, role: with_column(table, role, table[role].cast(types[role])), types, table
        )

    skipped = sum(each.skipped_rows for each in found)
    return EdgeList(rewritten(rows, convert), skipped_rows=skipped, choice=choice, id_type=id_type)


def _emptied(edges: EdgeList) -> EdgeList:
    return replace(edges, table=edges.table.schema.empty_table(), choice=None)


def _is_ready(role: str, kind: T.DataType) -> bool:
    if role == "weight":
        return isinstance(kind, T.NumericType | T.BooleanType)
    small = isinstance(kind, T.DecimalType) and kind.scale == 0 and kind.precision <= _SMALL_DIGITS
    return role == "time" or small or isinstance(kind, (T.IntegralType, *_TEXT))


def shipped(table: pa.Table, session: SparkSession) -> DataFrame:
    """Send a table that the driver holds to the executors."""
    for place, field in enumerate(table.schema):
        if pa.types.is_timestamp(field.type):
            # A time with no zone must not move with the session's zone.
            table = table.set_column(
                place, field.name, table[place].cast(pa.timestamp("us", field.type.tz), safe=False)
            )
    return from_arrow(table, session)


def combine_frames(pieces: Sequence[EdgeList], session: SparkSession) -> EdgeList:
    """One edge list with one id type. Pieces may still be Arrow tables."""

    def frames(tables: list[Any]) -> list[DataFrame]:
        given = [table for table in tables if table is not None]
        kept = [table for table in given if not isinstance(table, pa.Table) or len(table)] or given[:1]
        return [shipped(table, session) if isinstance(table, pa.Table) else table for table in kept]

    with translated():
        edges, vertices = (
            frames([piece.table for piece in pieces]),
            frames([piece.vertices for piece in pieces]),
        )
        types: dict[str, str] = {}
        fields = [field for frame in edges + vertices for field in frame.schema]
        for roles in (ID_ROLES, ("label",)):
            if kinds := {field.dataType.simpleString() for field in fields if field.name in roles}:
                types |= dict.fromkeys(roles, max(kinds, key=lambda kind: INTEGER_BITS.get(kind, 128)))
        if typed.times_differ(
            [without_rows(frame)["time"].type for frame in edges if "time" in frame.columns]
        ):
            edges = [rewritten(frame, typed.time_as_text) for frame in edges]

        def joined(parts: list[DataFrame]) -> DataFrame:
            columns = [
                F.col(name).cast(types[name]) if name in types else F.col(name) for name in parts[0].columns
            ]
            cast = [part.select(columns).toDF(*parts[0].columns) for part in parts]
            return reduce(lambda one, other: one.unionByName(other), cast)

        return EdgeList.of(pieces, joined(edges), joined(vertices) if vertices else None)
