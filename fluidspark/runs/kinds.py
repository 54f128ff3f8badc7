"""Graphs with several kinds of vertex. Their ids become KIND:KEY as soon as they are read."""

import shlex
from collections.abc import Iterator
from dataclasses import replace

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import Table, first_rows, id_bits, renamed, sorted_values
from fluidspark.core.arrow import from_numpy, from_strings, positions, to_numpy
from fluidspark.engine.ids.kinds import prefix_of
from fluidspark.errors import InputError
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.columns import Choice, leading_roles
from fluidspark.readers.edges import EdgeList, Kinds
from fluidspark.readers.names import suggests_two_kinds, type_columns
from fluidspark.runs.outputs import table_of

ENDS = ("src", "dst")

_SAMPLED_ROWS = 100_000
_BARE = "give it columns kind and key, or ids such as {}"


def with_kinds(
    pieces: list[EdgeList], options: ReadOptions, backend: Backend
) -> tuple[list[EdgeList], Kinds | None]:
    """The pieces of a graph's edges with their ids as the run knows them."""
    choices = [piece.choice for piece in pieces if piece.choice is not None]
    composite = any(leading_roles(choice.places, end) for choice in choices for end in ENDS)
    declared = {choice.kinds for choice in choices} if options.bipartite is not False else {()}
    if not choices or not (
        options.bipartite or composite or len({kind for kinds in declared for kind in kinds}) > 1
    ):
        return [
            replace(piece, warnings=(*piece.warnings, *_doubts(piece, options, backend))) for piece in pieces
        ], None
    if len(declared) > 1 and () in declared and not composite:
        raise InputError(
            "some inputs declare their kinds of vertex and some do not: give --no-bipartite, or read them apart"
        )
    if len(declared) == 1:  # then the first input's columns name the kinds
        declared = {_column_kinds(choices[0], *declared)}
    bipartite = options.bipartite or (not composite and len(declared) == 1)
    if bipartite and options.directed:
        raise InputError(
            "the input has two kinds of vertex, and each edge runs from one to the other: drop --directed"
        )
    integer_keys = all(id_bits(piece.table.select([end])) for piece in pieces if piece.choice for end in ENDS)
    named = {
        kind
        for kinds in declared
        for kind, end in zip(kinds, ENDS, strict=True)
        if not leading_roles(choices[0].places, end)
    }
    pieces = [
        _composed(piece, piece.choice.kinds if len(declared) > 1 else min(declared), backend)
        if piece.choice
        else piece
        for piece in pieces
    ]
    return pieces, Kinds(tuple(sorted(named)), bipartite, integer_keys)


def _column_kinds(choice: Choice, declared: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(choice.name(end) for end in ENDS)
    return next(
        kinds for kinds in (declared, names if choice.named else (), ENDS) if len(set(kinds) - {""}) == 2
    )


def _composed(piece: EdgeList, kinds: tuple[str, ...], backend: Backend) -> EdgeList:
    vertices = piece.vertices
    if vertices is not None and "second" not in vertices.column_names:
        vertices = None  # a graph's nodes, whose ids are not those of these columns
    elif vertices is not None:
        sides = from_numpy(to_numpy(vertices["second"].cast("int8")))
        vertices = vertices.select(["id"]).append_column("id_0", from_strings(kinds).take(sides))
        vertices = backend.with_kinds(vertices, {"id": ""})
    table = backend.with_kinds(piece.table, dict(zip(ENDS, kinds, strict=True)))
    return replace(piece, table=table, vertices=vertices, files=None)


def _doubts(piece: EdgeList, options: ReadOptions, backend: Backend) -> Iterator[str]:
    """Warnings, where a header suggests that equal ids are not one vertex."""
    choice = piece.choice
    if choice is None or not choice.named or options.bipartite is False:
        return
    source, target = map(choice.name, ENDS)
    if types := type_columns(choice.names, source, target):
        starts, ends = (shlex.quote(",".join(pair)) for pair in zip(types, (source, target), strict=True))
        yield (
            f"the columns {types[0]!r} and {types[1]!r} are not used, so equal ids of different kinds are one vertex: "
            f"to part them, give --src {starts} --dst {ends}"
        )
    elif suggests_two_kinds(source, target):
        with backend.errors():
            rows = first_rows(piece.table.select(list(ENDS)), _SAMPLED_ROWS)
        if (shared := (positions(rows["src"], rows["dst"]) >= 0).nonzero()[0]).size:
            option = "--bipartite in place of --directed" if options.directed else "--bipartite"
            yield (
                f"{source!r} and {target!r} share ids, such as {str(rows['src'][int(shared[0])])[:60]!r}, "
                f"and each is one vertex: if they are two kinds of vertex give {option}, and if not --no-bipartite"
            )


def as_ids(piece: EdgeList, backend: Backend) -> EdgeList:
    """Vertices or labels, with the kind that their columns or their header give as a part of the id."""
    if piece.choice is None or not (piece.choice.kinds or "id_0" in piece.choice.places):
        return piece
    return replace(
        piece, table=backend.with_kinds(piece.table, {"id": "".join(piece.choice.kinds)}), id_type=None
    )


def has_kinds(table: Table, kinds: Kinds) -> bool:
    """Whether the ids of vertices or labels are KIND:KEY, to judge by the first."""
    starts = tuple(map(prefix_of, kinds.named)) if kinds.bipartite else ()
    ids = map(str, first_rows(table.select(["id"]), 100)["id"].to_pylist())
    return all(each.startswith(starts) if len(starts) == 2 else ":" in each for each in ids)


def check_vertices(table: Table, kinds: Kinds) -> None:
    if not has_kinds(table, kinds):
        raise InputError(f"--vertices must tell each vertex's kind: {_BARE.format(_example(kinds))}")


def by_keys(labels: Table, edges: EdgeList, backend: Backend) -> Table:
    """Labels whose ids are bare keys, with the ids of the vertices that have those keys."""
    assert edges.kinds is not None
    ids = [
        renamed(edges.table.select([end]), "id") for end in (*ENDS, "id") if end in edges.table.schema.names
    ]
    ids += [] if edges.vertices is None else [edges.vertices]
    found, shared = backend.by_keys(labels, ids)
    if shared is not None:
        raise InputError(
            f"a table of labels has the id {shared!r}, and so do vertices of several kinds: "
            f"{_BARE.format(_example(edges.kinds))}"
        )
    return found


def as_graph(labels: Table, source: object, backend: Backend) -> EdgeList:
    """What other labels must fit where no edges are given: these ids, which have kinds if a result's do."""
    partitions = table_of(source, "partitions", backend)
    if partitions is None or "kind" not in partitions.schema.names:
        return EdgeList(labels)
    return EdgeList(labels, kinds=Kinds(tuple(sorted_values(partitions, "kind").to_pylist()), False, False))


def _example(kinds: Kinds) -> str:
    return repr(f"{prefix_of(kinds.named[0] if kinds.named else 'user')}1")
