"""Edges and labels from whatever a caller has, as tables of the chosen engine."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.errors import InputError
from fluidspark.io.edges import EdgeList
from fluidspark.options.reading import ReadOptions


def _table(source: Any, session: Any) -> Any:
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    if hasattr(source, "tables"):
        source = source.tables["partitions"]
    if type(source).__module__.startswith("pyspark"):
        return source
    if isinstance(source, str | os.PathLike):
        import pyarrow.csv
        import pyarrow.parquet

        path = os.fspath(source)
        if not os.path.exists(path):
            raise InputError(f"no such file: {path}")
        if os.path.isdir(f"{path}/partitions"):
            path += "/partitions"
        if os.path.isdir(path) or path.endswith(".parquet"):
            return session.read.parquet(path) if session else pyarrow.parquet.read_table(path)
        first = pa.input_stream(path).read(1000).split(b"\n")[0]
        source = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(autogenerate_column_names=first[:1].isdigit()),
            pyarrow.csv.ParseOptions(delimiter="\t" if b"\t" in first else "," if b"," in first else " "),
        )
    elif isinstance(source, np.ndarray):
        source = pa.table({str(place): column for place, column in enumerate(source.T)})
    elif isinstance(source, dict):
        source = pa.table({"id": list(source), "label": list(source.values())})
    elif not isinstance(source, pa.Table):
        source = pa.Table.from_pandas(source, preserve_index=False)
    return session.createDataFrame(source) if session else source


def _select(table: Any, columns: dict[str, Any]) -> Any:
    names = table.schema.names
    chosen = {
        role: column if column in names else names[int(column) - 1]
        for role, column in columns.items()
        if column is not None
    }
    if isinstance(table, pa.Table):
        return pa.table(
            {r: table[c].cast(pa.float64()) if r == "weight" else table[c] for r, c in chosen.items()}
        )
    return table.select(
        [(table[c].cast("double") if r == "weight" else table[c]).alias(r) for r, c in chosen.items()]
    )


def load_edges(source: Any, options: ReadOptions, session: Any, time: str | int | None = None) -> EdgeList:
    if type(source).__name__.startswith("GraphFrame"):
        return EdgeList(load_edges(source.edges, options, session, time).table, source.vertices.select("id"))
    wanted = {"src": options.src or 1, "dst": options.dst or 2, "weight": options.weight, "time": time}
    vertices = None if options.vertices is None else _select(_table(options.vertices, session), {"id": 1})
    return EdgeList(_select(_table(source, session), wanted), vertices, "read")


def load_labels(source: Any, session: Any, like: Any = None) -> Any:
    return _select(_table(source, session), {"id": 1, "label": 2})


def cast_id(value: Any, like: Any) -> Any:
    kind = str(like.schema[0].type if isinstance(like, pa.Table) else like.schema[0].dataType).lower()
    return str(value) if "string" in kind else int(value)
