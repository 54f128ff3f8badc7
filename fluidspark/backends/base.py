"""What an engine offers. `local` and `spark` each do a section below in a file of that name."""

from __future__ import annotations  # so that a command imports only the features that it uses

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from fluidspark.errors import InputError

if TYPE_CHECKING:
    import pyarrow as pa

    from fluidspark.backends.overlaps import Overlaps
    from fluidspark.backends.spark.storage.catalog import CatalogTable
    from fluidspark.backends.tables import Table
    from fluidspark.backends.timeline import Timeline
    from fluidspark.core.progress import Progress
    from fluidspark.engine.around import Around
    from fluidspark.engine.exchange import Exchange, Loaded, Source, Step
    from fluidspark.engine.pipeline import RunRequest
    from fluidspark.generators.planted import PlantedModel
    from fluidspark.options import Options
    from fluidspark.options.growth import FitnessOptions
    from fluidspark.options.tracking import WindowOptions
    from fluidspark.readers.columns import Request
    from fluidspark.readers.edges import EdgeList
    from fluidspark.readers.ids import IdType
    from fluidspark.storage.store import Store

Finding = TypeVar("Finding")


@dataclass
class Run:
    """The tables of a run, as its backend holds them. Under Spark too, a small one may be Arrow."""

    tables: dict[str, Table]
    summary: dict[str, Any]  # the row of the table `run`
    history: list[tuple[int, float]] = field(default_factory=list)  # (moved, seconds) of each superstep
    releases: list[Callable[[], None]] = field(default_factory=list)
    id_type: IdType | None = None  # see `EdgeList`
    fixed: Any = ()  # the numbers that --fixed gives, and that --match leaves alone

    def release(self) -> None:
        while self.releases:
            self.releases.pop()()


class Backend(ABC):
    name: str
    spark_version: str | None = None
    reads_lazily = False  # then a look at a large folder's first rows is cheap

    def errors(self) -> AbstractContextManager[None]:
        """Within this, the engine's own failures become FluidsparkError."""
        return nullcontext()

    def require_spark(self, refusal: str) -> None:
        """The local engine raises InputError with this text."""

    def check_workers(self, modules: Sequence[str]) -> None:
        """Raise InputError unless other machines, if any, can import fluidspark and these."""

    # reading

    @abstractmethod
    def read(self, source: object, paths: list[str], request: Request) -> list[EdgeList]:
        """The pieces in the `paths`, or with none in the object `source`."""

    @abstractmethod
    def combine(self, pieces: list[EdgeList]) -> EdgeList: ...

    def survey(self, table: Table, function: Callable[[pa.Table], Finding]) -> list[Finding]:
        """Call `function` on each chunk of the table's rows, and collect what it returns."""
        return [function(table)]

    def rewrite(self, table: Table, function: Callable[[pa.Table], pa.Table]) -> Table:
        """Each chunk of the rows through a function, whose types do not depend on the rows."""
        return function(table)

    def storable(self, id_type: IdType) -> IdType | None:
        """The nearest type that this engine's tables have, unless that is a run's own."""
        return id_type

    @abstractmethod
    def with_kinds(self, table: Table, kinds: dict[str, str]) -> Table:
        """With these columns as KIND:KEY. The kind is that given, unless `leading_roles` hold one for each row."""

    @abstractmethod
    def by_keys(self, labels: Table, ids: list[Table]) -> tuple[Table, str | None]:
        """With each id replaced by the one of `ids` whose key it is; and the least key that two have."""

    # storage

    @abstractmethod
    def table(self, table: Table) -> Table:
        """The table as this engine holds it: in Arrow, or as a Spark DataFrame."""

    @abstractmethod
    def store(self, path: str) -> Store: ...

    @abstractmethod
    def read_table(self, store: Store, folder: str, name: str) -> Table: ...

    @abstractmethod
    def write_table(self, store: Store, folder: str, name: str, table: Table) -> None: ...

    def refresh(self, store: Store, folder: str) -> None:
        """Forget what is cached of a folder whose files have been replaced."""

    def catalog_table(self, name: str) -> CatalogTable:
        raise InputError("--output-table needs Spark's catalog: use --engine spark")

    def scratch(self, given: str | None, work: str) -> AbstractContextManager[str]:
        """The working folder of the run that holds an output's `work` folder. It outlives a failure."""
        return nullcontext(work)

    # detection and planning

    @abstractmethod
    def detect(
        self, edges: EdgeList, known: dict[str, Table], request: RunRequest, scratch: str | None
    ) -> Run:
        """Run the pipeline's steps. `known` are tables of vertices' attributes, for `sources_of`.

        Large tables may read from `scratch` until the caller removes it; with none, the backend holds them.
        """

    @abstractmethod
    def run_steps(
        self,
        sources: dict[str, Source],
        program: Callable[[Exchange, dict[str, Step[Loaded]]], Finding],
        scratch: str | None,
    ) -> Finding:
        """Load the sources, and run steps that give no table. They need `scratch` only where nothing can be cached."""

    @abstractmethod
    def plan(self, facts: dict[str, Any], options: Options) -> dict[str, Any]:
        """For --dry-run: `memory_bytes`, `peak_scratch_bytes` and the `conf` to ask for."""

    def check_room(self, paths: list[str]) -> None:
        """Raise InputError if these files are too large for the engine to read."""

    # matching and windows

    @abstractmethod
    def overlaps(self, partitions: Table, labels: Table, every: bool = False) -> Overlaps | None:
        """None if a label is no whole number. With `every`, any two communities that share a vertex are linked."""

    @abstractmethod
    def renumber(self, table: Table, columns: tuple[str, ...], mapping: pa.Table) -> Table:
        """Replace each `_from` in the columns by its `_to`. A pair of columns is put in ascending order."""

    @abstractmethod
    def timeline(self, edges: Table, options: WindowOptions) -> Timeline: ...

    @abstractmethod
    def digest(self, table: Table) -> tuple[int, int]:
        """The number of rows, and a hash of them that is the same on every engine."""

    # around, generation and experiments

    @abstractmethod
    def around(
        self, edges: EdgeList, seeds: pa.Array, options: FitnessOptions, progress: Progress
    ) -> Around: ...

    @abstractmethod
    def planted_tables(self, model: PlantedModel) -> tuple[dict[str, Table], int]:
        """The tables `edges` and `truth`, and the number of edges between communities."""

    @abstractmethod
    def run_cases(
        self, work: Callable[[Any], Any], cases: dict[str, Any], save: Callable[[dict], None], timed: bool
    ) -> None:
        """`save` the `work` of the cases, by key, as they finish. Cases that are `timed` must not share a process."""
