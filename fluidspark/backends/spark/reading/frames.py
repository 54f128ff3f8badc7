"""Edges from DataFrames, by the rules of `readers.typed`. Integer or text ids and numeric weights cost no job."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fluidspark.backends.spark.compat import from_arrow, is_utf8, try_cast
from fluidspark.backends.spark.errors import first_line, translated
from fluidspark.backends.tables import INTEGER_BITS
from fluidspark.errors import InputError
from fluidspark.readers.columns import ID_ROLES, Choice, Columns, Request, choose
from fluidspark.readers.edges import MAX_WEIGHT, EdgeList, least_weight
from fluidspark.readers.typed import bad_value, inexact_ids, wrong_type
from fluidspark.readers.values import NUMBER, PLAIN_INTEGER

_FLOAT_BITS = {"float": 24, "double": 53}
_TEXT = (T.StringType, T.CharType, T.VarcharType)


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
    roles = [
        field.name for field in chosen.schema if field.name in ID_ROLES and field.dataType == T.BinaryType()
    ]
    if (
        binary := bool(roles)
        and not chosen.where(~reduce(operator.and_, (is_utf8(F.col(role)) for role in roles))).isEmpty()
    ):
        chosen = chosen.withColumns({role: _hexadecimal(F.col(role)) for role in roles})
    table, skipped = conform(chosen, choice, source, request)
    return EdgeList(table, None, description, skipped, choice=choice, binary=pa.binary() if binary else None)


def _hexadecimal(data: Column) -> Column:
    """As `readers.binary` writes it."""
    return F.regexp_replace(F.lower(F.hex(data)), "^(.{8})(.{4})(.{4})(.{4})(.{12})$", "$1-$2-$3-$4-$5")


def with_binary_ids(table: DataFrame) -> DataFrame:
    return table.withColumn("id", F.unhex(F.translate("id", "-", "")))


def filtered(frame: DataFrame, condition: str | None) -> DataFrame:
    if not condition:
        return frame
    try:
        rows = frame.where(condition)
        _ = rows.schema  # Connect analyses a query only now
    except (AnalysisException, ParseException) as error:
        raise InputError(f"--where: {first_line(str(error)).partition(' SQLSTATE')[0]}") from None
    return rows


def conform(rows: DataFrame, choice: Choice, source: str, request: Request) -> tuple[DataFrame, int]:
    """Ids as integers or text and weights as doubles; and the number of rows dropped.

    Where only nulls and bad numbers are left to find, the engine finds them as it reads.
    """
    kinds = {field.name: field.dataType for field in rows.schema}
    columns = {role: _converted(role, kind, choice, source) for role, kind in kinds.items()}
    if choice.min_weight is not None and "weight" in columns:
        columns["weight"] = F.when(columns["weight"] < choice.min_weight, 0.0).otherwise(columns["weight"])
    skip = request.options.skip_bad_rows
    if not skip and request.kind != "labels" and all(_is_ready(role, kind) for role, kind in kinds.items()):
        return rows.select([column.alias(role) for role, column in columns.items()]), 0
    bad = {role: column.isNull() for role, column in columns.items() if role != "time"}
    if "weight" in bad:
        bad["weight"] = ~F.coalesce(
            columns["weight"].between(least_weight(choice.signed), MAX_WEIGHT), F.lit(False)
        )
    any_bad = reduce(operator.or_, bad.values())
    measures = [F.count_if(any_bad).alias("bad"), F.count("*").alias("rows")]
    for role in bad:
        measures.append(F.first(F.when(bad[role], F.struct(role)), ignorenulls=True).alias(f"bad {role}"))
        measures.append(F.count_if(_is_outsized(role, kinds[role], columns[role])).alias(f"outsized {role}"))
    found = rows.agg(*measures).collect()[0]
    for role in bad:
        kind, outsized = kinds[role], found[f"outsized {role}"]
        if outsized and isinstance(kind, T.BinaryType):
            raise wrong_type(role, "binary", choice, source)
        if outsized and role != "label" and kind.simpleString() in _FLOAT_BITS:
            raise inexact_ids(role, choice, source, _FLOAT_BITS[kind.simpleString()])
        if found[f"bad {role}"] is not None and not skip and role != "label":
            raise bad_value(role, found[f"bad {role}"][0], choice, source, (found["bad"], found["rows"]))
        if role != "weight" and isinstance(kind, T.FractionalType) and not outsized:
            columns[role] = try_cast(role, "bigint")
    kept = rows.where(~any_bad) if skip or "label" in bad else rows
    return kept.select([column.alias(role) for role, column in columns.items()]), found["bad"]


def _is_ready(role: str, kind: T.DataType) -> bool:
    if role == "weight":
        return isinstance(kind, T.NumericType | T.BooleanType)
    if isinstance(kind, T.DecimalType):
        return role == "time" or _is_small_integer(kind)
    return role == "time" or isinstance(kind, (T.IntegralType, *_TEXT))


def _is_small_integer(kind: T.DecimalType) -> bool:
    return kind.scale == 0 and kind.precision <= 18


def _converted(role: str, kind: T.DataType, choice: Choice, source: str) -> Column:
    """Null where a value is of no use."""
    column = F.col(role)
    if role == "time" or (role != "weight" and isinstance(kind, T.IntegralType)):
        return column
    if role == "weight":
        if isinstance(kind, _TEXT):
            return F.when(F.trim(column).rlike(rf"\A{NUMBER}\z"), try_cast(role, "double"))
        if isinstance(kind, T.NumericType | T.BooleanType | T.NullType):
            return column.cast("double")
    elif isinstance(kind, T.DecimalType) and not _is_small_integer(kind):
        return F.when(column == F.floor(column), F.floor(column).cast("string"))
    elif role == "label" and isinstance(kind, T.FloatType | T.DoubleType):
        return F.when(~F.isnan(column), column.cast("string"))
    elif isinstance(kind, T.FractionalType | T.NullType):
        return F.when(column.cast("double") % 1 == 0, try_cast(role, "bigint"))
    elif role == "label" or isinstance(kind, (*_TEXT, T.BinaryType)):
        return column.cast("string")  # which also drops a collation that would merge ids
    raise wrong_type(role, kind.simpleString(), choice, source)


def _is_outsized(role: str, kind: T.DataType, converted: Column) -> Column:
    """Whether a value rules out the usual type for the whole column."""
    column = F.col(role)
    if role == "weight":
        return F.lit(False)
    if isinstance(kind, T.BinaryType):
        return ~is_utf8(column)
    if isinstance(kind, T.DecimalType):
        return converted.isNotNull() & try_cast(role, "bigint").isNull()
    if bits := _FLOAT_BITS.get(kind.simpleString()):
        large = (F.abs(column) >= float(2**bits)) & (F.abs(column) < float("inf"))
        return large | ((column % 1 != 0) & ~F.isnan(column)) if role == "label" else large
    return F.lit(False)


def shipped(table: pa.Table, session: SparkSession) -> DataFrame:
    """A table from the driver."""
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
        kept = [
            table for table in tables if table is not None and (not isinstance(table, pa.Table) or len(table))
        ]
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
        if len({isinstance(field.dataType, T.NumericType) for field in fields if field.name == "time"}) > 1:
            raise InputError("the inputs' time columns differ in type: make them the same")

        def joined(parts: list[DataFrame]) -> DataFrame:
            columns = [
                F.col(name).cast(types[name]) if name in types else F.col(name) for name in parts[0].columns
            ]
            cast = [part.select(columns).toDF(*parts[0].columns) for part in parts]
            return reduce(lambda one, other: one.unionByName(other), cast)

        return EdgeList.of(pieces, joined(edges), joined(vertices) if vertices else None)


def with_id_type(labels: DataFrame, bits: int | None) -> DataFrame:
    kind = next((name for name, width in INTEGER_BITS.items() if width == bits), "string")
    own = INTEGER_BITS.get(labels.schema["id"].dataType.simpleString())
    if bits and (own is None or own > bits):
        exact = F.col("id").cast("string").rlike(rf"\A({PLAIN_INTEGER})\z") & try_cast("id", kind).isNotNull()
        with translated():
            if labels.agg(F.count_if(~exact)).collect()[0][0]:
                return labels
    return labels.select(F.col("id").cast(kind).alias("id"), "label")
