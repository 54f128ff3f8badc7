"""Python objects as frames: pandas, polars, Arrow, NumPy, SciPy, networkx, igraph, lists and dicts."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.core.arrow import from_numpy, from_strings
from fluidspark.errors import EmptyInputError, InputError
from fluidspark.readers.columns import Columns, Request, made_up_names
from fluidspark.readers.names import names_ends, names_vertex
from fluidspark.readers.typed import Column, Frame, frame_of, rows_and_columns, two_sides
from fluidspark.readers.values import EXACT_FLOATS

_ACCEPTED = "a path, a Spark or pandas DataFrame, an Arrow table, a NumPy array of pairs, or a networkx or igraph graph"


def comes_from(source: Any, package: str) -> bool:
    """Tells without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)


def as_frame(source: Any, request: Request) -> Frame:
    if comes_from(source, "networkx") and hasattr(source, "adj"):
        return _from_networkx(source, request)
    if comes_from(source, "igraph") and hasattr(source, "membership"):
        return _frame([nodes_of(source.graph), source.membership], "an igraph clustering", ["id", "label"])
    if comes_from(source, "igraph") and hasattr(source, "get_edgelist"):
        return _from_igraph(source, request)
    if comes_from(source, "polars") and hasattr(source, "collect"):
        source = source.collect()
    if comes_from(source, "pandas") and hasattr(source, "to_frame"):
        return _from_series(source, request)
    if comes_from(source, "pandas") and hasattr(source, "columns"):
        return _from_pandas(source, request)
    if comes_from(source, "scipy") and hasattr(source, "tocoo"):
        return _from_sparse(source, bool(request.options.bipartite))
    if isinstance(source, np.ndarray):
        if hasattr(source, "mask") and source.mask.any():
            raise InputError("the array has masked values: drop their rows, as with numpy.ma.compress_rows")
        return _from_array(np.asarray(source), request)
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return _from_values(source, "an Arrow array", request)
    if hasattr(source, "__arrow_c_stream__") or isinstance(source, pa.RecordBatch):
        return frame_of(pa.table(source), "an Arrow table")
    if isinstance(source, Mapping) and not comes_from(source, "networkx"):
        return _from_mapping(source, request)
    if hasattr(source, "__iter__") and not isinstance(source, bytes) and not hasattr(source, "read"):
        return _from_items(list(source), request)
    raise InputError(
        f"cannot read {request.kind} from a value of type {type(source).__name__}: give {_ACCEPTED}"
    )


def _frame(columns: Sequence[Any], source: str, names: Sequence[str] | None = None) -> Frame:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns of {source} differ in length")
    offered = Columns(names or made_up_names(len(columns)), source, names is not None)
    return Frame(offered, lambda place: as_column(columns[place]))


def as_column(values: Any) -> Column:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, np.ndarray) and values.dtype.kind in "iufb" and values.dtype.itemsize <= 8:
        return from_numpy(values)
    with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
        if not isinstance(next(iter(values), None), tuple | frozenset):
            return pa.array(values, from_pandas=True)
    try:
        return from_strings([as_text(value) for value in values])
    except UnicodeError:
        raise InputError("an id holds half of a surrogate pair") from None


def as_text(value: Any) -> str | None:
    """For a column of mixed types, in which 7, 7.0 and "7" are one id."""
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        return str(int(value)) if value.is_integer() and abs(float(value)) < EXACT_FLOATS else str(value)
    if isinstance(value, frozenset):  # whose own order differs from process to process
        return f"{{{', '.join(sorted(map(repr, value)))}}}"
    if isinstance(value, tuple):
        value = tuple(item.item() if isinstance(item, np.generic) else item for item in value)
    return None if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value)


def _from_pandas(table: Any, request: Request) -> Frame:
    index = [name for name in table.index.names if name is not None and name not in table.columns]
    names = [str(name) for name in table.columns]
    numbered = names == [str(place) for place in range(len(names))]
    if numbered or list(table.columns) == list(table.index[: len(names) + 1]):
        _refuse_matrix(table, request)
    lacking = len(names) < (1 if request.kind == "vertices" else 2)
    wanted = table.index.nlevels > 1 or request.given_names & {str(name).casefold() for name in index}
    if lacking or (index and (wanted or request.kind != "edges")):
        if request.kind == "edges" and table.index.nlevels == 1 and not index:
            return _frame([table.iloc[:, 0]] if names else [], "a pandas DataFrame", names)
        table = table.reset_index(
            names=None if index or table.index.nlevels > 1 else "id", allow_duplicates=True
        )
        names, numbered = [str(name) for name in table.columns], False
    columns = Columns(names, "a pandas DataFrame", named=not numbered)
    return Frame(columns, lambda place: as_column(table.iloc[:, place]))


def _from_series(series: Any, request: Request) -> Frame:
    if request.kind == "labels" and hasattr(series, "index"):
        return _frame([series.index, series], "a pandas Series", ["id", "label"])
    if request.kind == "vertices":
        return _frame([series], "a pandas Series", ["id"])
    if hasattr(series, "index") and series.index.nlevels > 1:  # as groupby(["src", "dst"]).size() gives
        return _from_pandas(series.to_frame(series.name or "weight"), request)
    return _from_items(list(series), request)


def _refuse_matrix(table: Any, request: Request) -> None:
    rows, width = table.shape
    if request.kind != "edges" or rows != width or {"src", "dst"} <= request.given.keys():
        return
    if width > 3 or (width == 3 and np.isin(table, (0, 1)).all()):
        raise InputError(
            "this looks like an adjacency matrix: give numpy.argwhere(matrix), or a SciPy sparse matrix"
        )


def _from_array(array: np.ndarray, request: Request) -> Frame:
    source = "a NumPy array"
    if array.dtype.names:
        return _frame([array[name] for name in array.dtype.names], source, array.dtype.names)
    if array.ndim == 1 and request.kind != "edges":
        return _from_values(array, source, request)
    if array.ndim == 1 and (array.dtype == object or not len(array)):
        return _from_items(list(array), request)
    if array.ndim != 2:
        raise InputError(
            f"an array of {request.kind} has a row for each, and this one has the shape {array.shape}"
        )
    _refuse_matrix(array, request)
    rows, width = array.shape
    if rows == 2 and width > 3 and not request.given:
        return _frame(list(array), f"{source} with an edge in each column")
    if (rows, width) == (2, 3) and not request.given:
        raise InputError(
            "a 2 by 3 array may be two weighted edges or three edges: pass weight=3, or its transpose"
        )
    if width > 3 and (width > rows or not request.given) and not {"src", "dst"} <= request.given.keys():
        raise InputError(
            f"cannot tell the ends of an edge in an array of shape {array.shape}: pass src and dst"
        )
    return _frame(list(array.T), source)


def _from_values(values: Any, source: str, request: Request) -> Frame:
    """Vertices, or the labels of the vertices 0, 1, 2..."""
    if request.kind == "labels":
        return _frame([np.arange(len(values)), values], source, ["id", "label"])
    return _frame([values], source, ["id"])


def _from_mapping(mapping: Mapping[Any, Any], request: Request) -> Frame:
    values = list(mapping.values())
    if values and all(isinstance(value, list) or getattr(value, "ndim", 0) == 1 for value in values):
        # Unknown keys may be vertices with their neighbours, or communities with their members.
        names = [str(name) for name in mapping]
        if request.given or (names_ends(names) if request.kind == "edges" else any(map(names_vertex, names))):
            return _frame(values, "a dict of columns", names)
        raise InputError("a dict of lists needs keys that name columns, such as src and dst, or id and label")
    if request.kind == "edges":
        raise InputError(f"cannot read edges from this dict: give {_ACCEPTED}")
    return _frame([_as_ids(list(mapping)), values], "a dict", ["id", "label"])


def _from_items(items: list[Any], request: Request) -> Frame:
    if not items:
        raise EmptyInputError(f"no {request.kind} in the input")
    if request.kind == "labels" and all(isinstance(item, Set) for item in items):  # as networkx gives them
        ids = [vertex for members in items for vertex in members]
        labels = np.repeat(np.arange(len(items)), [len(members) for members in items])
        return _frame([_as_ids(ids), labels], "a list of sets", ["id", "label"])
    if all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        return _frame([[item.get(name) for item in items] for name in names], "a list", list(map(str, names)))
    if any(isinstance(item, str) or not hasattr(item, "__len__") for item in items):
        if request.kind == "edges":
            raise InputError(
                f"a list of edges must hold pairs, or paths, and this one begins with {items[0]!r}"
            )
        return _from_values(items, "a list", request)
    if len(items) <= 3 and all(hasattr(item, "dtype") for item in items):
        if len(items[0]) <= 3:
            raise InputError("these arrays may be rows or columns: join them, as with numpy.column_stack")
        return _frame(items, "arrays as columns")
    if len({len(item) for item in items}) > 1:
        raise InputError("the rows of the list differ in length")
    if len(items[0]) > 3 and not {"src", "dst"} <= request.given.keys():
        raise InputError(f"the list has rows of {len(items[0])} values: pass src and dst, or give pairs")
    return _frame([list(column) for column in zip(*items, strict=True)], "a list")


def _from_sparse(matrix: Any, bipartite: bool) -> Frame:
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
    frame = _frame(columns, "a sparse matrix", ["source", "target", "weight"])
    return frame._replace(vertices=from_numpy(vertices), is_graph=True, **about)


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


def _as_ids(nodes: list[Any]) -> Column:
    """Any object may be a node, even a fraction."""
    if all(
        isinstance(node, numbers.Real) and not isinstance(node, bool) and not float(node % 1) > 0
        for node in nodes
    ):
        return as_column(nodes)
    return as_column([as_text(node) for node in nodes])


def _from_networkx(graph: Any, request: Request) -> Frame:
    places, edges = {node: place for place, node in enumerate(graph)}, list(graph.edges(data=True))
    ends = np.array([places[end] for edge in edges for end in edge[:2]], np.int64)
    keys = {key for edge in edges for key in edge[2]}
    sides = [side for _, side in graph.nodes(data="bipartite")]
    frame = _from_graph(
        graph, ends, keys, lambda key: [edge[2].get(key) for edge in edges], "a networkx graph", request
    )
    return frame._replace(two_way=not graph.is_directed(), sides=two_sides(sides))


def _from_igraph(graph: Any, request: Request) -> Frame:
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
    ids = _as_ids(nodes_of(graph) or [])
    if len(ids.unique()) < len(ids):
        raise InputError("two nodes of the graph are the same as text, as 1 and '1' are: relabel one")
    if request.kind != "edges":
        return _frame([ids], source, ["id"])
    names = sorted(keys - {"source", "target"}, key=lambda key: (key != "weight", str(key)))

    def column(place: int) -> Column:
        if place < 2:
            return ids.take(from_numpy(ends[place::2]))
        key = names[place - 2]
        default = 1 if key in ("weight", request.options.weight) else None  # as networkx has it
        return as_column([default if value is None else value for value in values_of(key)])

    return Frame(Columns(["source", "target", *map(str, names)], source, ends_first=True), column, ids, True)
