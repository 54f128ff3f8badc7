"""What `detect`, `track` and `assign` return, and `fluidspark.read`."""

import os
import tempfile
from functools import cached_property
from numbers import Number
from typing import TYPE_CHECKING, Any, Literal, Self
from uuid import UUID

import numpy as np
import pyarrow as pa

from fluidspark.api.nodes import objects_by_text
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import backend_of, choose_backend
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.tables import (
    Table,
    as_arrow,
    falling,
    first_rows,
    id_bits,
    last_snapshot,
)
from fluidspark.core.arrow import with_column
from fluidspark.core.progress import Progress
from fluidspark.options.fields import parse_options
from fluidspark.options.methods import MethodOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.reporting import ReportOptions
from fluidspark.options.running import RunOptions
from fluidspark.readers.files import local_path
from fluidspark.readers.ids import as_text_ids
from fluidspark.readers.memory import nodes_of
from fluidspark.readers.sources import Location, paths_in, spark_frame
from fluidspark.runs.ids import own_column, own_columns
from fluidspark.runs.inputs import load_edges, only_links
from fluidspark.runs.outputs import publishing, read_runs, read_table
from fluidspark.runs.recutting import recut
from fluidspark.runs.why import describe_vertex
from fluidspark.storage.results import RESULT_TABLES

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_SMALL_EDGES = 30_000  # a result keeps hold of an input in memory up to here, to draw it


class Result:
    """A run's tables: `partitions`, `communities`, `timings`, `run`, and any others that `tables` names.

    Each is an attribute: a Spark DataFrame if the input was one, and else a pandas DataFrame.
    `summary` is the row of `run` as a dict.
    """

    def __init__(
        self, tables: dict[str, Table], summary: dict[str, Any], session: "SparkSession | None" = None
    ) -> None:
        self.summary, self._run = summary, Run(tables, summary)
        self._backend, self._as_pandas = backend_of(session), session is None
        self._nodes: list[Any] | None = None  # of a graph object, in its order
        self._objects: dict[str, Any] = {}
        self._input: tuple[object, ReadOptions] | None = None
        self._origin: Result | None = None  # of `cut`, whose Spark tables read from it

    @classmethod
    def _of(cls, run: Run, backend: Backend, source: object, reading: ReadOptions | None = None) -> Self:
        result = cls(run.tables, run.summary)
        result._run, result._backend, result._as_pandas = run, backend, spark_frame(source) is None
        result._nodes = nodes_of(source)
        if run.id_type is not None or id_bits(run.tables["partitions"].select(["id"])) is None:
            result._objects = objects_by_text(source)
        if reading is not None and run.summary["edges"] <= _SMALL_EDGES and not paths_in(source):
            result._input = source, reading
        return result

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table by name, as the engine holds it: Arrow tables, or Spark DataFrames."""
        return {name: self._backend.table(table) for name, table in self._run.tables.items()}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._run.tables:
            raise AttributeError(f"this result has no table or attribute {name!r}")
        table = self._run.tables[name]
        setattr(self, name, self._to_pandas(table) if self._as_pandas else self._backend.table(table))
        return getattr(self, name)

    def _to_pandas(self, table: Table) -> Any:
        rows = as_arrow(table)
        has_kinds = "key" in self._run.tables["partitions"].schema.names
        columns = [name for name in own_columns(rows) if name in ("id", "key") or not has_kinds]
        own = rows
        for column in columns:
            own = with_column(own, column, self._own_ids(rows[column]))
        frame = own.to_pandas()
        # Tuples and other objects stay text here, as pandas treats them in ways of its own.
        if any(isinstance(each, UUID | Number) for each in self._objects.values()):
            for column in columns:
                frame[column] = np.fromiter(self._own_objects(rows[column], UUID | Number), object, len(rows))
        return frame

    def _own_ids(self, ids: pa.ChunkedArray) -> pa.ChunkedArray:
        """Spark has no unsigned integers and no UUIDs."""
        own = self._run.id_type
        return (
            ids if own is None or own.arrow == ids.type else own.restored(as_text_ids(ids, own.hexadecimal))
        )

    def _own_objects(self, ids: pa.ChunkedArray, kinds: Any = object) -> list[Any]:
        values = self._own_ids(ids).to_pylist()
        objects = {text: each for text, each in self._objects.items() if isinstance(each, kinds)}
        return [objects.get(str(each), each) for each in values] if objects else values

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._run.tables]

    def __repr__(self) -> str:
        shown = ("algorithm", "vertices", "communities", "modularity")
        return (
            f"Result({', '.join(f'{name}={self.summary[name]!r}' for name in shown if name in self.summary)})"
        )

    def _repr_html_(self) -> str | None:
        from fluidspark.report.notebook import SHOWN, summary_html

        if "communities" not in self._run.tables:  # of `assign`
            return None
        sizes = falling(last_snapshot(self._run.tables["communities"]).select(["community", "size"]), "size")
        return summary_html(self.summary, first_rows(sizes, SHOWN).to_pylist(), list(self._run.tables))

    def as_dict(self) -> dict[Any, int]:
        """Each node's community, with your own objects as the keys. Of `track`, the last snapshot's.

        >>> import fluidspark
        >>> fluidspark.detect([((0, 0), (0, 1)), ((5, 5), (5, 6))]).as_dict()
        {(0, 0): 0, (0, 1): 0, (5, 5): 1, (5, 6): 1}
        """
        partitions = last_snapshot(self._run.tables["partitions"])
        # A graph object's nodes are distinct whatever their kind.
        name = "key" if self._nodes is not None and "key" in partitions.schema.names else "id"
        rows = as_arrow(partitions.select([name, "community"]))
        nodes = self._own_objects(rows[name]) if name == own_column(partitions) else rows[name].to_pylist()
        found = dict(zip(nodes, rows["community"].to_pylist(), strict=True))
        return (
            found
            if self._nodes is None
            else {node: found[node] for node in self._nodes if node in found} | found
        )

    def as_sets(self) -> list[set[Any]]:
        """The communities as networkx gives them, in the order of their numbers.

        >>> import fluidspark
        >>> fluidspark.detect([(1, 2), (2, 3), (8, 9)]).as_sets()
        [{1, 2, 3}, {8, 9}]
        """
        members: dict[int, set[Any]] = {}
        for node, community in self.as_dict().items():
            members.setdefault(community, set()).add(node)
        return [members[community] for community in sorted(members.keys() - {None})]

    def cut(
        self, level: int | Literal["coarsest", "finest"] | None = None, *, max_size: int | None = None
    ) -> Self:
        """A result with other communities of this hierarchy, as `cut` and `max_size` of `detect` choose them.

        Nothing is searched again, so a community of the finest level stays whole even above `max_size`, with a warning.
        The edges are not at hand, so the result has no `links` and nothing from `explain` or `overlap`.

        >>> import fluidspark
        >>> fluidspark.detect([(1, 2), (2, 3), (8, 9)]).cut("finest").as_sets()
        [{1, 2, 3}, {8, 9}]
        """
        given = parse_options(MethodOptions, {"cut": level, "max_size": max_size})
        with self._backend.errors():
            tables = recut(self._run.tables, given.cut, given.max_size, self._backend, Progress(quiet=True))
        run = Run(tables, tables["run"].to_pylist()[0], id_type=self._run.id_type)
        result = type(self)._of(run, self._backend, None)
        for name in ("_as_pandas", "_nodes", "_objects", "_input"):
            setattr(result, name, getattr(self, name))
        result._origin = self
        return result

    def why(self, vertex: object) -> str:
        """Why a vertex is where it is, in words and figures. It says most of a run with `explain=True`.

        >>> import fluidspark
        >>> print(fluidspark.detect([(1, 2), (2, 3), (8, 9)]).why(2))
        2 is in community 0, which has 3 vertices.
        Of its 2 edges, 2 stay inside.
        Run with --explain for its confidence and its runner-up.
        """
        with self._backend.errors():
            return describe_vertex(self._run.tables, vertex)

    def report(self, path: Location, overwrite: bool = False, *, names: Location | None = None) -> str:
        """Write the page of `fluidspark report`, and return its path. An earlier report there is replaced.

        `names` is a file of ids with a `name`, and any other columns.
        """
        from fluidspark.api.report import write_report

        with tempfile.TemporaryDirectory() as folder:
            with publishing(folder, False, LOCAL) as out:
                out.commit({name: as_arrow(table) for name, table in self._run.tables.items()})
            options = ReportOptions(
                html=os.fspath(path),
                names=None if names is None else os.fspath(names),
                overwrite=overwrite,
                engine="local",
            )
            return write_report(folder, options, Progress(quiet=True), self._edges if self._input else None)

    def _edges(self) -> pa.Table:
        assert self._input is not None
        source, reading = self._input
        return as_arrow(only_links(load_edges(source, reading, self._backend), self._backend, reading).table)

    def write(self, path: Location, overwrite: bool = False) -> None:
        """Write the tables to a folder, all or none."""
        with publishing(path, overwrite, self._backend) as out:
            out.commit(self._run.tables)

    def close(self) -> None:
        """Free what Spark holds for large tables now. It does so anyway once nothing refers to them."""
        self._run.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def read(path: Location, *, engine: Literal["auto", "local", "spark"] = "auto") -> Result:
    """A stored result. Its tables are pandas DataFrames; for a URL or with `engine="spark"`, Spark DataFrames.

    >>> import fluidspark, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fluidspark.detect([(1, 2), (8, 9)]).write(folder)
    ...     fluidspark.read(folder).as_sets()
    [{1, 2}, {8, 9}]
    """
    folder, options = os.fspath(path), parse_options(RunOptions, {"engine": engine})
    backend = LOCAL if engine != "spark" and local_path(folder) else choose_backend([folder], options)
    summary = max(read_runs(folder, backend), key=lambda run: run.get("snapshot", 0))
    tables = {name: read_table(folder, name, backend) for name in RESULT_TABLES}
    result = Result({name: table for name, table in tables.items() if table is not None}, summary)
    result._backend, result._as_pandas = backend, backend is LOCAL
    return result
