"""Edges and labels from whatever a caller has, as tables of the chosen engine."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fluidspark.backends.choice import is_list_of_names, paths_in, spark_frame
from fluidspark.runs.outputs import is_result, read_table
from fluidspark.backends.tables import Table, last_snapshot
from fluidspark.errors import EmptyInputError, InputError
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import TABLE_PREFIX, list_files, local_path, table_format
from fluidspark.readers.formats import plan_files
from fluidspark.readers.memory import as_frame, comes_from
from fluidspark.readers.reading import read_plan
from fluidspark.storage.results import DEFAULT_CUT
from fluidspark.readers.typed import combine, read_frame
from fluidspark.readers.values import PLAIN_INTEGER, plain_integers
from fluidspark.options.reading import ReadOptions
from fluidspark.core.secrets import redact

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def load_edges(
    source: Any, options: ReadOptions, session: "SparkSession | None", time: str | int | None = None
) -> EdgeList:
    """`source` is one or more paths, `table:NAME`, a frame, an array or a graph."""
    if options.where and session is None:
        raise InputError("--where needs Spark: drop --engine local")
    vertices = [] if options.vertices is None else [options.vertices]
    if comes_from(source, "graphframes"):
        options = replace(options, src=options.src or "src", dst=options.dst or "dst")
        vertices.append(source.vertices.select("id"))
    pieces = _pieces(source, Request("edges", options, time), session)
    request = Request("vertices", ReadOptions(encoding=options.encoding, skip_bad_rows=options.skip_bad_rows))
    for listed in vertices:
        for piece in _pieces(listed, request, session, may_be_empty=True):
            description = piece.description and f"vertices from {piece.description}"
            pieces.append(EdgeList(None, piece.table, description, piece.skipped_rows))
    edges = _combined(pieces, session)
    description = (
        f"read {edges.description}; ids are {'text' if _id_bits(edges.table) is None else 'integers'}"
    )
    if edges.skipped_rows:
        description += f"; skipped {edges.skipped_rows:,} bad row{'s' * (edges.skipped_rows > 1)}"
    files = pieces[0].files if len(pieces) == 1 else None
    return replace(edges, description=redact(description), files=files)


def load_labels(
    source: Any, session: "SparkSession | None", like: Table | None = None, uncut: bool = False
) -> Table:
    """Columns id and label, from a result, a file, a frame or a mapping.

    A row with no label is left out. The ids get the type of `like`'s first column, where that loses nothing.
    For `uncut`, see `labels_in`.
    """
    if comes_from(source, "fluidspark") and hasattr(source, "tables"):
        source = labels_in(last_snapshot(source.tables["partitions"]), uncut)
    elif len(paths := paths_in(source)) == 1 and _is_result(paths[0], session):
        if (partitions := read_table(paths[0], "partitions", session)) is None:
            raise InputError(f"{redact(paths[0])} holds no partition")
        source = labels_in(last_snapshot(partitions), uncut)
    labels = _combined(_pieces(source, Request("labels"), session), session).table
    if like is None or (bits := _id_bits(like)) == _id_bits(labels):
        return labels
    if session is not None:
        from fluidspark.backends.spark.reading.frames import with_id_type

        return with_id_type(labels, bits)
    ids = labels["id"]
    if bits and ids.type == pa.string() and any(plain_integers(chunk) is None for chunk in ids.chunks):
        return labels
    try:
        return labels.set_column(0, "id", ids.cast(pa.type_for_alias(f"int{bits}") if bits else pa.string()))
    except pa.ArrowInvalid:
        return labels


def labels_in(partitions: Table, uncut: bool = False) -> Table:
    """A result's ids and labels. With `uncut`, those from before --cut or --max-size, which the tree was built on."""
    column = DEFAULT_CUT if uncut and DEFAULT_CUT in partitions.schema.names else "community"
    pairs = partitions.select(["id", column])
    return pairs.rename_columns(["id", "label"]) if isinstance(pairs, pa.Table) else pairs.toDF("id", "label")


def cast_id(value: Any, like: Table) -> int | str:
    """A vertex, perhaps as typed on the command line, in the type of `like`'s first column."""
    if (bits := _id_bits(like)) is None:
        return str(value)
    text = str(value).removesuffix(".0")
    if not re.fullmatch(PLAIN_INTEGER, text) or not -(2 ** (bits - 1)) <= int(text) < 2 ** (bits - 1):
        raise InputError(f"the graph has no vertex {value!r}: its ids are integers")
    return int(text)


def _id_bits(table: Table) -> int | None:
    """The width of the integers in the first column, or None for text."""
    field = table.schema[0]
    if isinstance(field, pa.Field):
        return field.type.bit_width if pa.types.is_integer(field.type) else None
    from fluidspark.backends.spark.reading.frames import INTEGER_BITS

    return INTEGER_BITS.get(field.dataType.simpleString())


def _pieces(
    source: Any, request: Request, session: "SparkSession | None", may_be_empty: bool = False
) -> list[EdgeList]:
    paths = paths_in(source) if request.kind == "edges" or not is_list_of_names(source) else []
    if session is not None:
        from fluidspark.backends.spark.reading import read_object, read_paths

        frame = spark_frame(source)
        source = source if frame is None else frame
        pieces = read_paths(paths, request, session) if paths else read_object(source, request, session)
    elif paths:
        pieces = read_plan(
            plan_files([file for path in paths for file in list_files(_mounted(path))], request), request
        )
    else:
        pieces = [read_frame(as_frame(source, request), request)]
    if not may_be_empty and not any(_may_have_rows(piece.table) for piece in pieces):
        skipped = sum(piece.skipped_rows for piece in pieces)
        where = redact(", ".join(paths[:3])) or "the input"
        if skipped:
            raise InputError(f"no {request.kind} in {where}: all {skipped:,} rows are bad")
        raise EmptyInputError(f"no {request.kind} in {where}")
    return pieces


def _may_have_rows(table: Table | None) -> bool:
    return len(table) > 0 if isinstance(table, pa.Table) else table is not None


def _mounted(path: str) -> str:
    local = local_path(path)
    if local is None or table_format(local):
        raise InputError(f"{redact(path)} needs Spark: use --engine spark")
    return local


def _combined(pieces: list[EdgeList], session: "SparkSession | None") -> EdgeList:
    if session is None:
        combined = combine(pieces)
        pa.default_memory_pool().release_unused()
        return combined
    from fluidspark.backends.spark.reading.frames import combine_frames

    return combine_frames(pieces, session)


def _is_result(path: str, session: "SparkSession | None") -> bool:
    if path.startswith(TABLE_PREFIX) or os.path.isfile(path) or re.search(r"[*?{]", path):
        return False
    return is_result(path, session)
