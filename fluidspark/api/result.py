"""What `detect` and `track` return."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import backend_of
from fluidspark.backends.tables import Table, as_arrow
from fluidspark.readers.sources import spark_frame
from fluidspark.runs.outputs import publishing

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
        self.summary, self._run = summary, Run(tables, summary)
        self._backend, self._as_pandas = backend_of(session), session is None

    @classmethod
    def _of(cls, run: Run, backend: Backend, source: object) -> Self:
        result = cls(run.tables, run.summary)
        result._run, result._backend, result._as_pandas = run, backend, spark_frame(source) is None
        return result

    @cached_property
    def tables(self) -> dict[str, Table]:
        """Every table by name, as the engine holds it: Arrow tables, or Spark DataFrames."""
        return {name: self._backend.table(table) for name, table in self._run.tables.items()}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._run.tables:
            raise AttributeError(f"this result has no table or attribute {name!r}")
        table = self._run.tables[name]
        setattr(self, name, as_arrow(table).to_pandas() if self._as_pandas else self._backend.table(table))
        return getattr(self, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._run.tables]

    def __repr__(self) -> str:
        shown = ("algorithm", "vertices", "communities", "modularity")
        return (
            f"Result({', '.join(f'{name}={self.summary[name]!r}' for name in shown if name in self.summary)})"
        )

    def write(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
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
