"""Python objects as frames: pandas, polars, Dask, Arrow, NumPy, SciPy, networkx, igraph, lists and dicts."""

from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.errors import EmptyInputError, InputError
from fluidspark.options.reading import ListedWeights
from fluidspark.readers.columns import Columns, Request
from fluidspark.readers.edges import FROM_VECTORS
from fluidspark.readers.memory.graphs import from_dense, from_igraph, from_networkx, from_sparse, nodes_of
from fluidspark.readers.memory.values import as_column, as_ids, as_text, comes_from, frame_of_columns
from fluidspark.readers.names import names_ends, names_vertex
from fluidspark.readers.typed import Column, Frame, frame_of

__all__ = ["as_frame", "as_text", "comes_from", "nodes_of"]

_ACCEPTED = "a path, a Spark or pandas DataFrame, an Arrow table, a NumPy array of pairs, or a networkx or igraph graph"


def as_frame(source: Any, request: Request) -> Frame:
    if not isinstance(weights := request.options.weight, ListedWeights):
        return _as_frame(source, request)
    if comes_from(source, "scipy") or request.options.format == "matrix":
        raise InputError("a matrix holds its own weights: pass weight='weight'")
    values = np.asarray(weights.values if hasattr(weights.values, "__array__") else list(weights.values))
    if isinstance(source, np.ndarray) and source.shape == (2, 3):  # only the weights tell which way it lies
        source = source.T if len(values) == 3 else source[:, :2]
    frame = _as_frame(source, replace(request, options=replace(request.options, weight=None)))
    names = list(frame.columns.names)
    if values.shape != (count := len(frame.column(0)),):
        raise InputError(
            f"{frame.columns.source} has {count:,} edges, and the weights have the shape {values.shape}"
        )
    return frame._replace(
        columns=frame.columns._replace(names=[*names, str(weights)]),
        column=lambda place: frame.column(place) if place < len(names) else as_column(values),
    )


def _as_frame(source: Any, request: Request) -> Frame:
    if hasattr(source, "__dask_graph__"):
        source = source.compute()
    if comes_from(source, "networkx") and hasattr(source, "adj"):
        return from_networkx(source, request)
    if comes_from(source, "igraph") and hasattr(source, "membership"):
        return frame_of_columns(
            [nodes_of(source.graph), source.membership], "an igraph clustering", ["id", "label"]
        )
    if comes_from(source, "igraph") and hasattr(source, "get_edgelist"):
        return from_igraph(source, request)
    if comes_from(source, "polars") and hasattr(source, "collect"):
        source = source.collect()
    if comes_from(source, "polars") and hasattr(source, "to_series"):
        return Frame(
            Columns(source.columns, "a polars DataFrame"), lambda place: _from_polars(source.to_series(place))
        )
    if request.kind == "edges" and request.options.format == "matrix" and hasattr(source, "__array__"):
        return from_dense(source, request)
    if comes_from(source, "pandas") and hasattr(source, "to_frame"):
        return _from_series(source, request)
    if comes_from(source, "pandas") and hasattr(source, "columns"):
        return _from_pandas(source, request)
    if comes_from(source, "scipy") and hasattr(source, "tocoo"):
        return from_sparse(source, request)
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


def _from_polars(series: Any) -> Column:
    """Arrow has no integers of 128 bits."""
    if "128" in str(series.dtype):
        import polars

        series = series.cast(polars.String)
        decimals = series.cast(polars.Decimal(38, 0), strict=False)
        series = decimals if decimals.null_count() == series.null_count() else series
    elif series.dtype.is_object():
        return as_column(series.to_list())
    return series.to_arrow()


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
            return frame_of_columns([table.iloc[:, 0]] if names else [], "a pandas DataFrame", names)
        table = table.reset_index(
            names=None if index or table.index.nlevels > 1 else "id", allow_duplicates=True
        )
        names, numbered = [str(name) for name in table.columns], False
    columns = Columns(names, "a pandas DataFrame", named=not numbered)
    return Frame(columns, lambda place: as_column(table.iloc[:, place]))


def _from_series(series: Any, request: Request) -> Frame:
    if request.kind == "labels" and hasattr(series, "index"):
        return frame_of_columns([series.index, series], "a pandas Series", ["id", "label"])
    if request.kind == "vertices":
        return frame_of_columns([series], "a pandas Series", ["id"])
    if hasattr(series, "index") and series.index.nlevels > 1:  # as groupby(["src", "dst"]).size() gives
        return _from_pandas(series.to_frame(series.name or "weight"), request)
    return _from_items(list(series), request)


def _refuse_matrix(table: Any, request: Request) -> None:
    rows, width = table.shape
    if request.kind != "edges" or rows != width or {"src", "dst"} <= request.given.keys():
        return
    named = width > 1 and all(isinstance(name, str) for name in getattr(table, "index", [0]))
    if width > 3 or named or (width == 3 and np.isin(table, (0, 1)).all()):
        raise InputError(
            "this looks like an adjacency matrix: pass format='matrix', with weight='weight' for its values"
        )


def _from_array(array: np.ndarray, request: Request) -> Frame:
    source = "a NumPy array"
    if array.dtype.names:
        return frame_of_columns([array[name] for name in array.dtype.names], source, array.dtype.names)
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
        return frame_of_columns(list(array), f"{source} with an edge in each column")
    if (rows, width) == (2, 3) and not request.given:
        raise InputError(
            "a 2 by 3 array may be two weighted edges or three edges: pass weight=3, or its transpose"
        )
    if width > 3 and (width > rows or not request.given) and not {"src", "dst"} <= request.given.keys():
        raise InputError(
            f"cannot tell the ends of an edge in an array of shape {array.shape}: pass src and dst"
            + f"\n{FROM_VECTORS}" * (array.dtype.kind == "f")
        )
    return frame_of_columns(list(array.T), source)


def _from_values(values: Any, source: str, request: Request) -> Frame:
    """Vertices, or the labels of the vertices 0, 1, 2..."""
    if request.kind == "labels":
        return frame_of_columns([np.arange(len(values)), values], source, ["id", "label"])
    return frame_of_columns([values], source, ["id"])


def _from_mapping(mapping: Mapping[Any, Any], request: Request) -> Frame:
    values = list(mapping.values())
    if values and all(isinstance(value, list) or getattr(value, "ndim", 0) == 1 for value in values):
        # Unknown keys may be vertices with their neighbours, or communities with their members.
        names = [str(name) for name in mapping]
        if request.given or (names_ends(names) if request.kind == "edges" else any(map(names_vertex, names))):
            return frame_of_columns(values, "a dict of columns", names)
        raise InputError("a dict of lists needs keys that name columns, such as src and dst, or id and label")
    if request.kind == "edges":
        raise InputError(f"cannot read edges from this dict: give {_ACCEPTED}")
    return frame_of_columns([as_ids(list(mapping)), values], "a dict", ["id", "label"])


def _from_items(items: list[Any], request: Request) -> Frame:
    if not items:
        raise EmptyInputError(f"no {request.kind} in the input")
    if request.kind == "labels" and all(isinstance(item, Set) for item in items):  # as networkx gives them
        ids = [vertex for members in items for vertex in members]
        labels = np.repeat(np.arange(len(items)), [len(members) for members in items])
        return frame_of_columns([as_ids(ids), labels], "a list of sets", ["id", "label"])
    if all(isinstance(item, Mapping) for item in items):
        names = list(dict.fromkeys(name for item in items for name in item))
        return frame_of_columns(
            [[item.get(name) for item in items] for name in names], "a list", list(map(str, names))
        )
    if any(isinstance(item, str) or not hasattr(item, "__len__") for item in items):
        if request.kind == "edges":
            raise InputError(
                f"a list of edges must hold pairs, or paths, and this one begins with {items[0]!r}"
            )
        return _from_values(items, "a list", request)
    if len(items) <= 3 and all(hasattr(item, "dtype") for item in items):
        if len(items[0]) <= 3:
            raise InputError("these arrays may be rows or columns: join them, as with numpy.column_stack")
        return frame_of_columns(items, "arrays as columns")
    if len({len(item) for item in items}) > 1:
        raise InputError("the rows of the list differ in length")
    if len(items[0]) > 3 and not {"src", "dst"} <= request.given.keys():
        raise InputError(
            f"the list has rows of {len(items[0])} values: pass src and dst, or give pairs"
            + f"\n{FROM_VECTORS}" * isinstance(items[0][0], float | np.floating)
        )
    return frame_of_columns([list(column) for column in zip(*items, strict=True)], "a list")
