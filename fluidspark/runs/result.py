"""What `detect` and `track` return."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fluidspark.runs.outputs import publishing
from fluidspark.backends.tables import Table, as_frame, is_arrow

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Result:
    """A run's tables: `partitions`, `communities`, `timings`, `run`, and any others that `tables` names.

    Each is an attribute: a Spark DataFrame if the input was one, and else a pandas DataFrame.
    `summary` is the row of `run` as a dict.
    """

    def __init__(
        self, tables: dict[str, Table], summary: dict[str, Any], session: "SparkSession | None" = None
    ) -> None:
        self.summary = summary
        self._stored, self._session = tables, session  # under Spark too, a small table may be Arrow
        self._as_pandas = session is None
        self._history: list[tuple[int, float]] = []  # (moved, seconds) of each superstep
        self._releases: list[Callable[[], None]] = []

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table by name, as the engine holds it: Arrow tables, or Spark DataFrames."""
        session = self._session
        return {
            name: as_frame(table, session) if session and is_arrow(table) else table
            for name, table in self._stored.items()
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._stored:
            raise AttributeError(f"this result has no table or attribute {name!r}")
        table = self._stored[name]
        if self._as_pandas:
            table = (table if is_arrow(table) else table.toArrow()).to_pandas()
        elif is_arrow(table) and self._session is not None:
            table = as_frame(table, self._session)
        setattr(self, name, table)
        return table

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._stored]

    def __repr__(self) -> str:
        shown = ("algorithm", "vertices", "communities", "modularity")
        return (
            f"Result({', '.join(f'{name}={self.summary[name]!r}' for name in shown if name in self.summary)})"
        )

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the tables to a folder, all or none."""
        with publishing(path, overwrite, self._session) as out:
            out.commit(self._stored)

    def close(self) -> None:
        """Free what Spark holds for large tables now. It does so anyway once nothing refers to them."""
        while self._releases:
            self._releases.pop()()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
