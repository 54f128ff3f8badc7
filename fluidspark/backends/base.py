"""What an engine offers. `local` and `spark` each do a section below in a file of that name."""

from __future__ import annotations  # so that a command imports only the features that it uses

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

    from fluidspark.backends.overlaps import Overlaps
    from fluidspark.backends.tables import Table
    from fluidspark.backends.timeline import Timeline
    from fluidspark.core.progress import Progress
    from fluidspark.engine.around import Around
    from fluidspark.engine.pipeline import RunRequest
    from fluidspark.generators.planted import PlantedModel
    from fluidspark.metrics.findings import Comparison, GraphFindings
    from fluidspark.metrics.objectives import ObjectiveSums
    from fluidspark.options import Options
    from fluidspark.options.growth import FitnessOptions
    from fluidspark.options.tracking import WindowOptions
    from fluidspark.readers.columns import Request
    from fluidspark.readers.edges import EdgeList
    from fluidspark.storage.store import Store


@dataclass
class Run:
    """The tables of a run, as its backend holds them. Under Spark too, a small one may be Arrow."""

    tables: dict[str, Table]
    summary: dict[str, Any]  # the row of the table `run`
    history: list[tuple[int, float]] = field(default_factory=list)  # (moved, seconds) of each superstep
    releases: list[Callable[[], None]] = field(default_factory=list)
    binary: pa.DataType | None = None  # see `EdgeList`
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

    @abstractmethod
    def with_id_type(self, labels: Table, bits: int | None) -> Table:
        """With ids as integers of that width, or as text for None, unless that would lose something."""

    @abstractmethod
    def with_binary_ids(self, table: Table, kind: pa.DataType) -> Table:
        """With the hexadecimal column `id` as the bytes that it stands for."""

    @abstractmethod
    def with_kinds(self, table: Table, kinds: dict[str, str]) -> Table:
        """With these columns as KIND:KEY. The kind is that given, unless `leading_roles` hold one for each row."""

    @abstractmethod
    def by_keys(self, labels: Table, ids: list[Table]) -> tuple[Table, str | None]:
        """With each id replaced by the one of `ids` whose key it is; and the least key that two have."""

    # storage

    @abstractmethod
    def table(self, table: Table) -> Table:
        """As this engine's own kind of table."""

    @abstractmethod
    def store(self, path: str) -> Store: ...

    @abstractmethod
    def read_table(self, store: Store, folder: str, name: str) -> Table: ...

    @abstractmethod
    def write_table(self, store: Store, folder: str, name: str, table: Table) -> None: ...

    def check_catalog_table(self, name: str) -> None:
        """The early refusal for `write_catalog_table`."""
        self.require_spark("--output-table needs Spark's catalog: use --engine spark")

    def write_catalog_table(self, table: Table, name: str) -> None:
        self.check_catalog_table(name)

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
    def plan(self, facts: dict[str, Any], options: Options) -> dict[str, Any]:
        """For --dry-run: `memory_bytes`, `peak_scratch_bytes` and the `conf` to ask for."""

    def check_room(self, paths: list[str]) -> None:
        """Raise InputError if these files are too large for the engine to read."""

    # evaluation: the first two columns of a partition or a truth are ids and labels

    @abstractmethod
    def count_labels(self, partition: Table) -> tuple[int, int]: ...

    @abstractmethod
    def compare_labels(self, partition: Table, truth: Table) -> Comparison: ...

    @abstractmethod
    def fit_labels(self, partition: Table, edges: EdgeList, largest: int, signed: bool) -> GraphFindings:
        """With `signed`, an edge whose weights add up to less than 0 counts as one of weight 0."""

    @abstractmethod
    def objective_sums(self, partition: Table, edges: Table, directed: bool) -> ObjectiveSums:
        """Of the edges whose ends both have a community."""

    # matching and windows

    @abstractmethod
    def overlaps(self, partitions: Table, labels: Table) -> Overlaps | None:
        """None if a label is no whole number."""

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
