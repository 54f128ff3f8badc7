"""Edges and vertices from whatever a caller has, as tables of the chosen engine."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import (
    Table,
    count_among,
    first_rows,
    id_bits,
    is_arrow,
    with_lone_ends_as_loops,
    without_weightless,
)
from fluidspark.core.arrow import from_numpy, to_numpy, with_column
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.errors import EmptyInputError, InputError
from fluidspark.options.reading import ListedWeights, ReadOptions
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList, check_rows
from fluidspark.readers.memory import comes_from
from fluidspark.readers.names import means_distance
from fluidspark.readers.sources import is_list_of_names, paths_in, spark_frame
from fluidspark.readers.typed import in_one_form
from fluidspark.readers.weights import WeightRule, WeightSurvey
from fluidspark.runs.kinds import as_ids, check_vertices, with_kinds

_SAMPLED_ROWS = 200


def load_edges(
    source: Any, options: ReadOptions, backend: Backend, time: str | int | None = None
) -> EdgeList:
    """`source` is one or more paths, `table:NAME`, a frame, an array or a graph."""
    if options.where:
        backend.require_spark("--where needs Spark: drop --engine local")
    options.check_kind()
    if isinstance(options.weight, ListedWeights) and (paths_in(source) or spark_frame(source) is not None):
        raise InputError("a list of weights needs edges in memory: give the name of a column as `weight`")
    vertices = [] if options.vertices is None else [options.vertices]
    if comes_from(source, "graphframes"):
        options = replace(options, src=options.src or "src", dst=options.dst or "dst")
        vertices.append(source.vertices.select("id"))
    pieces, kinds = with_kinds(
        _edge_pieces(source, Request("edges", options, time), bool(vertices), backend), options, backend
    )
    reading = ReadOptions(encoding=options.encoding, skip_bad_rows=options.skip_bad_rows)
    request = Request("vertices", reading, kinds=kinds and kinds.named)
    id_type = EdgeList.of(pieces, None, None).id_type
    warnings = [warning for piece in pieces for warning in piece.warnings] + _doubts_of_weights(pieces)
    for listed in vertices:
        found = in_one_form(_vertex_pieces(listed, request, pieces, backend), backend.rewrite, id_type)
        warnings += _doubts_of_vertices(found, pieces)
        for piece in found:
            if kinds is not None and piece.table is not None:
                check_vertices(piece.table, kinds)
            description = piece.description and f"vertices from {piece.description}"
            pieces.append(EdgeList(None, piece.table, description, piece.skipped_rows))
    if not any(_may_have_rows(piece.table) for piece in pieces):
        pieces = _without_edges(pieces, source, options, time)
        warnings.append("the input has no edges, so each vertex is a community of one")
    edges = backend.combine(pieces)
    if options.missing:
        edges = replace(edges, table=with_lone_ends_as_loops(edges.table))
    kind = "text" if id_bits(edges.table) is None else "integers"
    if kinds is not None:
        kind = "KIND:KEY" + f", of the kinds {' and '.join(map(repr, kinds.named))}" * bool(kinds.named)
    description = f"read {edges.description}; ids are {kind if kinds or not id_type else id_type.arrow}"
    if edges.skipped_rows:
        description += f"; skipped {edges.skipped_rows:,} bad row{'s' * (edges.skipped_rows > 1)}"
    files = pieces[0].files if len(pieces) == 1 else None
    return replace(edges, description=redact(description), files=files, warnings=tuple(warnings), kinds=kinds)


def _edge_pieces(source: Any, request: Request, has_vertices: bool, backend: Backend) -> list[EdgeList]:
    pieces = []
    try:
        pieces = read_pieces(source, request, backend, may_be_empty=True)
    except EmptyInputError:
        if not has_vertices:
            raise
    if not any(_may_have_rows(piece.table) for piece in pieces):
        brings_vertices = any(_may_have_rows(piece.vertices) for piece in pieces)
        if not (has_vertices or brings_vertices) or any(piece.skipped_rows for piece in pieces):
            raise _nothing_in(source, request, pieces)
    return pieces or [EdgeList(None)]


def _without_edges(pieces: list[EdgeList], source: Any, options: ReadOptions, time: object) -> list[EdgeList]:
    """With a table of no rows, whose ids leave the type to the vertices."""
    if time is not None or not any(_may_have_rows(piece.vertices) for piece in pieces):
        raise _nothing_in(source, Request("edges"), [])
    columns = {"src": pa.int8(), "dst": pa.int8()}
    if options.weight_column is not None:
        columns["weight"] = pa.float64()
    return [
        EdgeList(pa.Table.from_batches([], pa.schema(columns))),
        *(replace(piece, table=None) for piece in pieces),
    ]


def _doubts_of_weights(pieces: list[EdgeList]) -> list[str]:
    choice = next((piece.choice for piece in pieces if piece.choice is not None), None)
    if choice is None or "weight" not in choice.places:
        return []
    if choice.rule.distance or not means_distance(choice.name("weight")):
        return []
    return [
        f"a higher weight is a closer link, and {choice.shown('weight')} sounds like the reverse: "
        f"if lower is closer, give --distance {choice.name('weight')} in place of --weight"
    ]


def _doubts_of_vertices(vertices: list[EdgeList], edges: list[EdgeList]) -> list[str]:
    """Names do not replace the numbers in the edges."""
    tables = [piece.table for piece in edges if _may_have_rows(piece.table)]
    names = [
        piece.table for piece in vertices if _may_have_rows(piece.table) and id_bits(piece.table) is None
    ]
    if not (names and tables and all(map(id_bits, tables))) or _share_held(vertices, _some_ends(tables[0])):
        return []
    return [
        "the edges' ids are integers and those of --vertices are text, so these are further vertices, with no edge"
    ]


def tell_of(edges: EdgeList, progress: Progress) -> None:
    """How the edges were read, and what is doubtful about that."""
    if edges.description:
        progress.note(edges.description)
    for warning in edges.warnings:
        progress.warn(warning)


def _vertex_pieces(source: Any, request: Request, edges: list[EdgeList], backend: Backend) -> list[EdgeList]:
    """From the usual column, unless it is another that holds the edges' ids."""
    usual = read_pieces(source, request, backend, may_be_empty=True)
    width = min((len(piece.choice.names) for piece in usual if piece.choice is not None), default=1)
    tables = [piece.table for piece in edges if _may_have_rows(piece.table)]
    if width == 1 or request.kinds is not None or not tables:
        return usual
    ends = _some_ends(tables[0])
    for column in range(width) if ends and _share_held(usual, ends) < 0.5 else ():
        with suppress(InputError):  # a column that cannot be ids
            other = read_pieces(source, replace(request, column=column), backend)
            if _share_held(other, ends) >= 0.9:
                return other
    return usual


def _some_ends(edges: Table) -> list[str]:
    rows = first_rows(edges, _SAMPLED_ROWS)
    return list({str(end) for name in ("src", "dst") for end in rows[name].to_pylist()})


def _share_held(vertices: list[EdgeList], ends: list[str]) -> float:
    held = sum(count_among(each.table, "id", ends) for each in vertices if each.table is not None)
    return held / max(len(ends), 1)


def only_links(edges: EdgeList, backend: Backend, options: ReadOptions) -> EdgeList:
    """With the weights that a run would use, and the rows of weight 0 as vertices alone.

    The engine does this itself, in its one pass.
    """
    if "weight" not in edges.table.schema.names:
        return edges
    rule = WeightRule.of(options)

    def survey_rows(rows: pa.Table) -> WeightSurvey:
        check_rows(rows, rule)
        return WeightSurvey.of(to_numpy(rows["weight"]), rule.distance)

    def weigh(rows: pa.Table) -> pa.Table:
        weights = survey.weights(to_numpy(rows["weight"]), rule.distance)
        return with_column(rows, "weight", from_numpy(weights))

    survey = WeightSurvey.merged(backend.survey(edges.table, survey_rows))
    table = backend.rewrite(edges.table, weigh) if rule.distance or survey.infinite else edges.table
    table, ends = without_weightless(table)
    if not ends or not len(first_rows(ends[0], 1)):
        return replace(edges, table=table, files=None)
    both = backend.combine([replace(edges, table=table), *(EdgeList(None, each) for each in ends)])
    return replace(edges, table=both.table, vertices=both.vertices, files=None)


def read_pieces(
    source: Any, request: Request, backend: Backend, may_be_empty: bool = False
) -> list[EdgeList]:
    paths = paths_in(source) if request.kind == "edges" or not is_list_of_names(source) else []
    pieces = backend.read(source, paths, request)
    if not may_be_empty and not any(_may_have_rows(piece.table) for piece in pieces):
        raise _nothing_in(source, request, pieces)
    pieces = in_one_form(pieces, backend.rewrite)
    return pieces if request.kind == "edges" else [as_ids(piece, backend) for piece in pieces]


def _nothing_in(source: Any, request: Request, pieces: list[EdgeList]) -> InputError:
    where = redact(", ".join(paths_in(source)[:3])) or "the input"
    if skipped := sum(piece.skipped_rows for piece in pieces):
        return InputError(f"no {request.kind} in {where}: all {skipped:,} rows are bad")
    return EmptyInputError(f"no {request.kind} in {where}")


def _may_have_rows(table: Table) -> bool:
    return len(table) > 0 if is_arrow(table) else table is not None
