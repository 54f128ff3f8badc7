"""What `fluidspark report` and `fluidspark export` do: open a result, find its edges again, write one file."""

import json
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import pyarrow as pa

from fluidspark.backends.choice import choose_backend
from fluidspark.backends.local.backend import LOCAL
from fluidspark.core.machine import under_spark_submit
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.errors import FluidsparkError, InputError, import_extra
from fluidspark.options.reporting import ExportOptions, ReportOptions, ViewOptions
from fluidspark.readers.files import local_path, matches
from fluidspark.report import exports
from fluidspark.report.atlas import Atlas
from fluidspark.report.names import Names, read_names
from fluidspark.report.network import StoredGraph, community_network, join_network
from fluidspark.report.rereading import read_network
from fluidspark.report.stored import StoredResult
from fluidspark.storage.publishing import recover
from fluidspark.storage.results import RESULT_TABLES
from fluidspark.storage.store import LocalStore, join, scheme_of

_PAGE_START = b"<!doctype html>\n<!-- fluidspark report -->\n"
_GRAPH_WRITERS = {".gexf": exports.write_gexf, ".graphml": exports.write_graphml}


def write_report(
    folder: str, options: ReportOptions, progress: Progress, edges: Callable[[], pa.Table] | None = None
) -> str:
    """Returns the page's path. `edges` gives those of a run whose input was in memory."""
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "report", "fluidspark report")
    opened = _Opened(folder, options)
    result = opened.result
    # The name tells the run, so a page left from before --overwrite cannot pass for the new result's.
    name = f"report-{max(each['started'] for each in result.runs):%Y%m%d-%H%M%S}"
    name += ".html" if options.snapshot is None else f"-snapshot-{options.snapshot}.html"
    path = options.html or (join(folder, name) if result.store.local_path(folder) else name)
    target = opened.check_target(path, "--html", ours=_PAGE_START)
    names, network, no_graph = opened.names(progress), None, ""
    if options.edges:
        network = opened.network()
    else:
        try:
            network = join_network(result, edges(), "the input") if edges else opened.network(only_small=True)
        except (FluidsparkError, OSError) as error:
            no_graph = redact(str(error))
            progress.note(f"the page lacks the edges: {no_graph}")
    from fluidspark.report.page import render_page

    with progress.waiting("report"):
        page = render_page(result, names, network, no_graph, options.find)
    with _replacing(target) as file:
        file.write(page.encode(errors="replace"))
    return path


def write_export(folder: str, options: ExportOptions, progress: Progress) -> str:
    """Returns the file's path."""
    path, table = options.output, options.table
    if path is None:
        raise InputError("give the file to write: -o FILE.csv, FILE.gexf or FILE.graphml")
    kind = Path(path).suffix.lower()
    if kind != ".csv" and kind not in _GRAPH_WRITERS:
        raise InputError(f"cannot tell the format of {path}: end its name with .csv, .gexf or .graphml")
    if kind != ".csv" and table not in ("partitions", "communities"):
        raise InputError(f"the table {table} is no graph: export it to a .csv file")
    if options.edges and (kind == ".csv" or table != "partitions"):
        raise InputError("--edges applies to the graph in GEXF or GraphML: drop it")
    if options.raw and kind != ".csv":
        raise InputError("--raw applies to CSV: drop it")
    opened = _Opened(folder, options)
    result, target = opened.result, opened.check_target(path, "-o")
    if table not in result.files:
        raise InputError(f"{folder} has no table {table}: choose one of {', '.join(result.files)}")
    names = opened.names(progress)
    if kind == ".csv":
        with progress.waiting("export"), _replacing(target) as file:
            whole = options.snapshot is None
            batches = (
                result.batches(table, whole=whole) if names is None else _named(result, table, names, whole)
            )
            altered = exports.write_csv(file, batches, options.raw)
        change = "texts that a spreadsheet would run as formulas now start with ' (--raw keeps them exact)"
    else:
        try:
            network = opened.network() if table == "partitions" else community_network(result)
        except InputError as error:
            raise InputError(f"{error}; --table communities needs no edges") from None
        if names is not None:
            add = names.added_to if table == "partitions" else Atlas(result, names).titled
            network.vertices = add(network.vertices)
        if result.tracked and options.snapshot is None:
            progress.note(f"this is the last snapshot, {result.run['snapshot']}; --snapshot chooses another")
        if table == "communities" and len(network.vertices) < result.run["communities"]:
            progress.warn(f"a result has the links of only its {len(network.vertices)} largest communities")
        with progress.waiting("export"), _replacing(target) as file:
            altered = _GRAPH_WRITERS[kind](file, network)
        change = r"ids whose control characters, which XML cannot hold, are spelt out as in \u0001"
    if altered:
        progress.warn(f"{change}: {altered:,}")
    return path


def _named(result: StoredResult, table: str, names: Names, whole: bool) -> Iterator[pa.Table]:
    """The table's batches, with the vertices' names or the communities' titles."""
    if table in ("communities", "tree"):
        for run in result.runs if whole else [result.run]:
            rows = Atlas(one := result.at(run), names).titled(one.table(table))
            yield (
                rows.add_column(0, "snapshot", pa.repeat(run["snapshot"], len(rows)))
                if whole and result.tracked
                else rows
            )
    elif "id" in next(result.batches(table)).column_names:
        yield from map(names.added_to, result.large_batches(table, whole=whole))
    else:
        raise InputError(f"the table {table} has no vertices or communities to name: drop --names")


class _Opened:
    def __init__(self, folder: str, options: ViewOptions) -> None:
        self.options, self.given = options, [path for path in (options.edges, options.names) if path]
        # The tables are streamed, so their size is no reason for Spark.
        wanted = options.engine == "spark" or options.master or options.remote or options.conf
        remote = any(local_path(path) is None for path in (folder, *self.given))
        needed = wanted or remote or under_spark_submit()
        self.backend = choose_backend([folder, *self.given], options) if needed else LOCAL
        store = self.backend.store(folder)
        recover(store, folder)
        self.result = StoredResult(store, folder, options.snapshot)

    def check_target(self, path: str, flag: str, ours: bytes | None = None) -> Path:
        """Where to write. A file that starts with `ours` may be replaced unasked."""
        if scheme_of(path) not in ("", "file"):
            raise InputError(
                f"{flag} takes a file on this machine, and {path} is a URL: copy it there afterwards"
            )
        target = Path(os.path.realpath(LocalStore().local_path(path)))
        folder = self.result.store.local_path(self.result.folder)
        if folder and any(
            target.is_relative_to((folder / name).resolve()) for name in (*RESULT_TABLES, "_SUCCESS")
        ):
            raise InputError(f"{path} would spoil a table of the result: choose another {flag}")
        if not target.exists():
            nearest = next(place for place in target.parents if place.exists())
            if not nearest.is_dir():
                raise InputError(f"{nearest} is not a folder: choose another {flag}")
            return target
        if not target.is_file():
            raise InputError(f"{path} is not a plain file: give {flag} a file's name")
        inputs = {*self.given, *(name for run in self.result.runs for name in json.loads(run["inputs"]))}
        if any(target.samefile(found) for name in inputs for found in matches(local_path(name) or "")):
            raise InputError(f"{path} is the run's input or the names: choose another {flag}")
        with target.open("rb") as file:
            if not self.options.overwrite and not (ours and file.read(len(ours)) == ours):
                whose = ", and is no fluidspark report" if ours else ""
                raise InputError(f"{path} already exists{whose}: add --overwrite, or choose another {flag}")
        return target

    def names(self, progress: Progress) -> Names | None:
        return (
            None
            if self.options.names is None
            else read_names(self.options.names, self.result, self.backend, LOCAL, progress)
        )

    def network(self, only_small: bool = False) -> StoredGraph:
        return read_network(self.result, self.options.edges, self.backend, only_small)


@contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    """The file appears whole or not at all."""
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        file = partial.open("wb")
    except OSError as error:
        raise InputError(
            f"cannot write in {target.parent} ({error.strerror}): name a file elsewhere"
        ) from None
    try:
        with file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
