"""Graph objects and matrices as frames: networkx, igraph, SciPy, and dense ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy
from fluidspark.errors import InputError
from fluidspark.readers.columns import Columns, Request
from fluidspark.readers.memory.values import as_column, as_ids, as_text, comes_from, frame_of_columns
from fluidspark.readers.typed import Column, Frame, rows_and_columns, two_sides


def from_dense(matrix: Any, request: Request) -> Frame:
    """A NumPy array or a pandas DataFrame, by the rules for a matrix in a file."""
    from fluidspark.readers.documents.matrix import matrix_frame

    labelled = comes_from(matrix, "pandas")
    try:
        values = matrix.to_numpy(float, na_value=0) if labelled else np.asarray(matrix, float)
    except (TypeError, ValueError):
        raise InputError("a matrix holds only numbers: make a column of names the index") from None
    if values.ndim != 2:
        raise InputError(f"a matrix has rows and columns, and this one has the shape {values.shape}")
    axes = matrix.axes if labelled else [range(count) for count in values.shape]
    rows, columns = (
        [] if list(axis) == list(range(len(axis))) else [as_text(name) or "" for name in axis]
        for axis in axes
    )
    frame = matrix_frame(np.where(np.isnan(values), 0, values), rows, columns, "the table", request)
    return frame if rows or columns else _with_names(frame, request)


def _with_names(frame: Frame, request: Request) -> Frame:
    """The vertices of a matrix are 0, 1, 2... unless `vertices` has a name for each."""
    given = request.options.vertices
    if frame.vertices is None or frame.sides is not None or np.ndim(given) != 1 or not len(given):
        return frame
    names, count = as_ids(list(given)), len(frame.vertices)
    if pa.types.is_integer(names.type) and (
        len(names) != count or set(names.to_pylist()) <= set(range(count))
    ):
        return frame
    if len(names) != count or len(names.unique()) != count:
        raise InputError(
            f"the matrix has {count:,} rows, and `vertices` has {len(names.unique()):,} distinct names in "
            f"{len(names):,}: give each row a name of its own"
        )
    return frame._replace(
        column=lambda place: names.take(frame.column(place)) if place < 2 else frame.column(place),
        vertices=names,
    )


def from_sparse(matrix: Any, request: Request) -> Frame:
    bipartite = bool(request.options.bipartite)
    if matrix.shape != matrix.shape[::-1] and not (bipartite and len(matrix.shape) == 2):
        raise InputError(
            f"an adjacency matrix is square, and this one has the shape {matrix.shape}: "
            "pass bipartite=True if it links its rows to its columns"
        )
    rows = matrix.tocsr()
    entries = rows.tocoo()
    keep = entries.data != 0
    if symmetric := not (bipartite or (rows != rows.T).nnz):  # each edge is there twice, and must count once
        keep &= entries.row <= entries.col
    columns = [entries.row[keep].astype(np.int64), entries.col[keep].astype(np.int64), entries.data[keep]]
    vertices = np.concatenate([np.arange(count) for count in matrix.shape[: 1 + bipartite]])
    about = rows_and_columns(*matrix.shape) if bipartite else {"two_way": symmetric}
    frame = frame_of_columns(columns, "a sparse matrix", ["source", "target", "weight"])
    return _with_names(frame._replace(vertices=from_numpy(vertices), is_graph=True, **about), request)


def nodes_of(graph: Any) -> list[Any] | None:
    """Those of a networkx or igraph graph, in its order. igraph's go by their names, if each has its own."""
    if comes_from(graph, "networkx") and hasattr(graph, "adj"):
        return list(graph)
    if comes_from(graph, "igraph") and hasattr(graph, "get_edgelist"):
        for key in ("_nx_name", "name"):
            if (
                key in graph.vertex_attributes()
                and len(set(names := graph.vs[key]) - {None}) == graph.vcount()
            ):
                return list(names)
        return list(range(graph.vcount()))
    return None


def from_networkx(graph: Any, request: Request) -> Frame:
    places, edges = {node: place for place, node in enumerate(graph)}, list(graph.edges(data=True))
    ends = np.array([places[end] for edge in edges for end in edge[:2]], np.int64)
    keys = {key for edge in edges for key in edge[2]}
    sides = [side for _, side in graph.nodes(data="bipartite")]
    frame = _from_graph(
        graph, ends, keys, lambda key: [edge[2].get(key) for edge in edges], "a networkx graph", request
    )
    return frame._replace(two_way=not graph.is_directed(), sides=two_sides(sides))


def from_igraph(graph: Any, request: Request) -> Frame:
    ends = np.array(graph.get_edgelist(), np.int64).ravel()
    sides: list = next(
        (graph.vs[key] for key in ("bipartite", "type") if key in graph.vertex_attributes()), []
    )
    frame = _from_graph(
        graph, ends, set(graph.edge_attributes()), graph.es.__getitem__, "an igraph graph", request
    )
    return frame._replace(two_way=not graph.is_directed(), sides=two_sides(sides))


def _from_graph(
    graph: Any,
    ends: np.ndarray,
    keys: set[Any],
    values_of: Callable[[Any], list],
    source: str,
    request: Request,
) -> Frame:
    ids = as_ids(nodes_of(graph) or [])
    if len(ids.unique()) < len(ids):
        raise InputError("two nodes of the graph are the same as text, as 1 and '1' are: relabel one")
    if request.kind != "edges":
        return frame_of_columns([ids], source, ["id"])
    implied = (
        {"weight"} - {str(key).casefold() for key in keys} if request.options.weight == "weight" else set()
    )
    names = sorted((keys | implied) - {"source", "target"}, key=lambda key: (key != "weight", str(key)))

    def column(place: int) -> Column:
        if place < 2:
            return ids.take(from_numpy(ends[place::2]))
        key = names[place - 2]
        if key in implied:
            return from_numpy(np.ones(len(ends) // 2))
        default = 1 if key in ("weight", request.options.weight) else None  # as networkx has it
        return as_column([default if value is None else value for value in values_of(key)])

    return Frame(Columns(["source", "target", *map(str, names)], source, ends_first=True), column, ids, True)
