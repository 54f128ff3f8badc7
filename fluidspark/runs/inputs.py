"""Edges and labels from whatever a caller has, as tables of the chosen engine."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import (
    Table,
    count_among,
    distinct_values,
    first_rows,
    id_bits,
    is_arrow,
    last_snapshot,
    renamed,
    unequal,
    with_cancelled_as_zero,
    without_weightless,
)
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.errors import EmptyInputError, InputError
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.columns import Request
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.files import TABLE_PREFIX
from fluidspark.readers.memory import as_text, comes_from
from fluidspark.readers.sources import is_list_of_names, paths_in
from fluidspark.readers.values import PLAIN_INTEGER
from fluidspark.runs.kinds import as_ids, by_keys, check_vertices, has_kinds, with_kinds
from fluidspark.runs.outputs import is_result, read_table
from fluidspark.storage.results import DEFAULT_CUT

_SAMPLED_ROWS = 200


def load_edges(
    source: Any, options: ReadOptions, backend: Backend, time: str | int | None = None
) -> EdgeList:
    """`source` is one or more paths, `table:NAME`, a frame, an array or a graph."""
    if options.where:
        backend.require_spark("--where needs Spark: drop --engine local")
    options.check_kind()
    vertices = [] if options.vertices is None else [options.vertices]
    if comes_from(source, "graphframes"):
        options = replace(options, src=options.src or "src", dst=options.dst or "dst")
        vertices.append(source.vertices.select("id"))
    pieces, kinds = with_kinds(
        read_pieces(source, Request("edges", options, time), backend), options, backend
    )
    reading = ReadOptions(encoding=options.encoding, skip_bad_rows=options.skip_bad_rows)
    request = Request("vertices", reading, kinds=kinds and kinds.named)
    for listed in vertices:
        for piece in _vertex_pieces(listed, request, pieces, backend):
            if kinds is not None and piece.table is not None:
                check_vertices(piece.table, kinds)
            description = piece.description and f"vertices from {piece.description}"
            pieces.append(EdgeList(None, piece.table, description, piece.skipped_rows))
    edges = backend.combine(pieces)
    kind = "bytes" if edges.binary else "text" if id_bits(edges.table) is None else "integers"
    if kinds is not None:
        kind = "KIND:KEY" + f", of the kinds {' and '.join(map(repr, kinds.named))}" * bool(kinds.named)
    description = f"read {edges.description}; ids are {kind}"
    if edges.skipped_rows:
        description += f"; skipped {edges.skipped_rows:,} bad row{'s' * (edges.skipped_rows > 1)}"
    files = pieces[0].files if len(pieces) == 1 else None
    warnings = tuple(warning for piece in pieces for warning in piece.warnings)
    return replace(edges, description=redact(description), files=files, warnings=warnings, kinds=kinds)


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
    if width == 1 or request.kinds is not None:
        return usual
    rows = first_rows(next(piece.table for piece in edges if _may_have_rows(piece.table)), _SAMPLED_ROWS)
    ends = list({str(end) for name in ("src", "dst") for end in rows[name].to_pylist()})

    def share_held(pieces: list[EdgeList]) -> float:
        return sum(count_among(each.table, "id", ends) for each in pieces if each.table is not None) / len(
            ends
        )

    for column in range(width) if ends and share_held(usual) < 0.5 else ():
        with suppress(InputError):  # a column that cannot be ids
            if share_held(other := read_pieces(source, replace(request, column=column), backend)) >= 0.9:
                return other
    return usual


def only_links(edges: EdgeList, backend: Backend) -> EdgeList:
    """With the rows of weight 0 as vertices alone. The engine does this itself, in its one pass."""
    table, ends = without_weightless(edges.table)
    if not (count := ends and (len(ends[0]) if is_arrow(table) else ends[0].count())):
        return edges
    both = backend.combine([replace(edges, table=table), *(EdgeList(None, each) for each in ends)])
    return replace(edges, table=both.table, vertices=both.vertices, files=None, weightless_rows=count)


def without_cancelled(edges: EdgeList, backend: Backend, directed: bool) -> EdgeList:
    """After `only_links`: with the signed rows that cancel as vertices alone, as the engine has them."""
    zeroed = replace(edges, table=with_cancelled_as_zero(edges.table, directed), weightless_rows=0)
    rest = only_links(zeroed, backend)
    if not rest.weightless_rows:
        return edges
    return replace(rest, weightless_rows=edges.weightless_rows, cancelled_rows=rest.weightless_rows)


def load_labels(
    source: Any,
    backend: Backend,
    like: EdgeList | Table | None = None,
    uncut: bool = False,
    progress: Progress | None = None,
) -> Table:
    """Columns id and label, from a result, a file, a frame or a mapping.

    A row with no label is left out. The ids get the form of a graph's, or the type of a table's first column,
    where that loses nothing. For `uncut`, see `labels_in`.
    """
    given = source
    if comes_from(source, "fluidspark") and hasattr(source, "tables"):
        source = labels_in(last_snapshot(source.tables["partitions"]), uncut)
    elif len(paths := paths_in(source)) == 1 and _is_result(paths[0], backend):
        if (partitions := read_table(paths[0], "partitions", backend)) is None:
            raise InputError(f"{redact(paths[0])} holds no partition")
        source = labels_in(last_snapshot(partitions), uncut)
    graph, like = (like, like.table) if isinstance(like, EdgeList) else (None, like)
    kinds = graph and graph.kinds
    labels = backend.combine(
        read_pieces(source, Request("labels", kinds=kinds.named if kinds else None), backend)
    ).table
    if graph and kinds and not has_kinds(labels, kinds):
        labels = by_keys(labels, graph, backend)
    if source is given and progress is not None:
        labels = _without_unlabelled(labels, progress)
    same = like is None or id_bits(like) == id_bits(labels)
    return labels if same else backend.with_id_type(labels, id_bits(like))


def _without_unlabelled(labels: Table, progress: Progress) -> Table:
    """scikit-learn writes -1 for no label. Beside other negative labels, or beside 1 alone, it is a label."""
    if id_bits(labels.select(["label"])) is None:
        found, mark = count_among(labels, "label", ["-1"]), "-1"
    else:
        found, mark = distinct_values(labels, "label", 0, 2) == [-1], -1  # type: ignore[assignment]
        found = found and sorted(distinct_values(labels, "label", 2**62, 3)) != [-1, 1]
    if found:
        progress.note("the label -1 is read as no label")
    return unequal(labels, "label", mark) if found else labels


def labels_in(partitions: Table, uncut: bool = False) -> Table:
    """A result's ids and labels. With `uncut`, those from before --cut or --max-size, which the tree was built on."""
    column = DEFAULT_CUT if uncut and DEFAULT_CUT in partitions.schema.names else "community"
    return renamed(partitions.select(["id", column]), "id", "label")


def cast_id(value: Any, like: Table) -> int | str:
    """A vertex, perhaps as typed on the command line, in the type of `like`'s first column."""
    if (bits := id_bits(like)) is None:
        return as_text(value) or str(value)
    text = str(value).removesuffix(".0")
    if not re.fullmatch(PLAIN_INTEGER, text) or not -(2 ** (bits - 1)) <= int(text) < 2 ** (bits - 1):
        raise InputError(f"the graph has no vertex {value!r}: its ids are integers")
    return int(text)


def read_pieces(
    source: Any, request: Request, backend: Backend, may_be_empty: bool = False
) -> list[EdgeList]:
    paths = paths_in(source) if request.kind == "edges" or not is_list_of_names(source) else []
    pieces = backend.read(source, paths, request)
    if not may_be_empty and not any(_may_have_rows(piece.table) for piece in pieces):
        skipped = sum(piece.skipped_rows for piece in pieces)
        where = redact(", ".join(paths[:3])) or "the input"
        if skipped:
            raise InputError(f"no {request.kind} in {where}: all {skipped:,} rows are bad")
        raise EmptyInputError(f"no {request.kind} in {where}")
    return pieces if request.kind == "edges" else [as_ids(piece, backend) for piece in pieces]


def _may_have_rows(table: Table) -> bool:
    return len(table) > 0 if is_arrow(table) else table is not None


def _is_result(path: str, backend: Backend) -> bool:
    if path.startswith(TABLE_PREFIX) or os.path.isfile(path) or re.search(r"[*?{]", path):
        return False
    return is_result(path, backend)
