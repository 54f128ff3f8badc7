"""Following communities through time: each window starts from the last, and is matched to it."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from fluidspark import __version__
from fluidspark.tracking import windows
from fluidspark.api.catalog import check_output_table, publish_table
from fluidspark.runs.detection import start_engine
from fluidspark.backends.choice import spark_frame, stored_paths
from fluidspark.tracking.snapshots import Follower
from fluidspark.tracking.history import History, stored_tables, with_row
from fluidspark.runs.inputs import load_labels
from fluidspark.runs.outputs import Output, check_output, publishing, read_runs, read_table
from fluidspark.runs.planning import plan
from fluidspark.runs.result import Result
from fluidspark.backends.spark.scratch import lasting_scratch
from fluidspark.runs.settings import make_options
from fluidspark.backends.tables import Table, is_arrow
from fluidspark.tracking.windows import Cut, Window
from fluidspark.errors import InputError
from fluidspark.storage.results import SUCCESS
from fluidspark.storage.store import join, scheme_of
from fluidspark.options import Options
from fluidspark.options.fields import take_options
from fluidspark.options.output import OutputOptions
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import EngineOptions, RunOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.core.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_LABEL_FILES = ("init", "match", "truth")


def track(edges: Any, algorithm: str | None = None, **options: Any) -> Result:
    """Find communities in each window of time, under numbers that last.

    `edges` is what `detect` takes, with `time=COLUMN, window="1d"`; or a list of such with `snapshots=True`.
    The keywords are the options of `fluidspark track`. Every table has a `snapshot` column, and `events`
    tells what changed. With `output=FOLDER` the result goes there, and windows already there are reused.

    >>> days = [[("a", "b"), ("x", "y")], [("x", "y"), ("p", "q")]]
    >>> track(days, snapshots=True).events[["event", "community"]].values.tolist()
    [['died', 0], ['continued', 1], ['born', 2]]
    """
    given = {"quiet": True, "algorithm": algorithm, **options}
    output = take_options(given, OutputOptions, ("output", "overwrite", "output_table"))
    rules = take_options(given, WindowOptions)
    settings = make_options(given)
    result = Tracker(edges, settings, rules, output, Progress(settings.quiet)).run()
    sources = edges if isinstance(edges, list | tuple) else [edges]
    result._as_pandas = spark_frame(sources[0]) is None
    return result


@dataclass
class Tracker:
    source: Any
    options: Options
    rules: WindowOptions
    output: OutputOptions
    progress: Progress
    session: "SparkSession | None" = None

    def run(self) -> Result:
        folder, table = self.output.output, self.output.output_table
        if folder is not None:
            check_output(folder, overwrite=True)
        self._start(bool(table) or scheme_of(folder or "") not in ("", "file"))
        if table:
            check_output_table(table, self.session)
        result = self._follow({}, None) if folder is None else self._extend(folder)
        if table:
            publish_table(result.tables["partitions"], table, self.session)
        return result

    def plan(self) -> dict[str, Any]:
        """--dry-run: the windows, and what the largest of them needs."""
        self._start(needs_spark=False)
        with self._cut(None) as cut:
            largest = max(cut.windows, key=lambda window: window.rows)
            edges = cut.edges_of(largest)
            plain: dict[str, Any] = vars(ReadOptions()) | dict.fromkeys(_LABEL_FILES)
            plain |= {"src": "src", "dst": "dst", "vertices": edges.vertices}
            plain["weight"] = "weight" if "weight" in edges.table.schema.names else None
            planned = plan(edges.table, replace(self.options, **plain), Progress(quiet=True))
        empty = sum(not window.rows for window in cut.windows)
        return {"snapshots": len(cut.windows), "empty": empty, "largest_snapshot": largest.name, **planned}

    def _start(self, needs_spark: bool) -> None:
        sources = self.source
        if self.rules.snapshots:
            if not isinstance(sources, list | tuple) or not sources:
                raise InputError("snapshots=True takes a list, with the edges of one snapshot in each item")
            if not all(isinstance(source, str | os.PathLike) for source in sources):
                on_spark = (s for s in sources if spark_frame(s) is not None)
                sources = next(on_spark, sources[0])
        self.session = start_engine(sources, self.options, self.progress, needs_spark)

    @contextmanager
    def _cut(self, first: Any) -> Iterator[Cut]:
        with ExitStack() as stack:
            if self.session is not None:
                from fluidspark.backends.spark.errors import translated

                stack.enter_context(translated())
            with self.progress.phase("read"):
                if self.rules.snapshots:
                    cut = windows.cut_by_source(list(self.source), self.options, self.session)
                else:
                    arguments = (self.source, self.options, self.rules, self.session, self.progress, first)
                    cut = stack.enter_context(windows.cut_by_time(*arguments))
            yield cut

    def _extend(self, folder: str) -> Result:
        """Bring a folder up to date with the input."""
        session, overwrite = self.session, self.output.overwrite
        with (
            publishing(folder, True, session) as out,
            lasting_scratch(self.options.scratch, out.work, session) as scratch,
        ):
            stored = {}
            if out.store.exists(join(folder, SUCCESS)):
                try:
                    read_runs(folder, session)
                    stored = stored_tables(folder, session)
                except InputError:
                    if not overwrite:
                        raise
                if "snapshots" not in stored and not overwrite:
                    raise InputError(
                        f"{folder} already holds a result: add --overwrite, or choose another -o"
                    )
            result = self._follow(stored if "snapshots" in stored else {}, scratch)
            if result.summary["computed"] or result._stored["snapshots"] != stored.get("snapshots"):
                self._write(out, result)
        if session is not None:  # they were reading from scratch, and from the files just replaced
            large = [name for name, table in result._stored.items() if not is_arrow(table)]
            result._stored.update({name: read_table(folder, name, session) for name in large})
        return result

    def _write(self, out: Output, result: Result) -> None:
        tables = result._stored
        with self.progress.phase("write") as stop_clock:

            def timings() -> Table:
                stop_clock()
                row = {"phase": "write", "seconds": self.progress.seconds["write"]}
                return with_row(tables["timings"], {"snapshot": result.summary["snapshot"], **row})

            first = {name: table for name, table in tables.items() if name not in ("timings", "run")}
            out.commit({**first, "timings": timings, "run": tables["run"]})

    def _follow(self, stored: dict[str, Table], scratch: str | None) -> Result:
        known, known_settings = windows.windows_of(stored["snapshots"]) if stored else ([], "")
        extending = bool(known) and not self.output.overwrite
        same_cut = extending and known_settings.startswith(self._cut_mark())
        history = History(self.session)
        result = Result({}, {}, self.session)
        with self._cut(known[0].start if same_cut else None) as cut, ExitStack() as undo:
            undo.callback(result.close)
            like = cut.edges_of(next(window for window in cut.windows if window.rows)).table
            labels = {
                name: load_labels(
                    given, self.session, like=like, uncut=name == "init" and self.options.recuts
                )
                for name in _LABEL_FILES
                if (given := getattr(self.options, name)) is not None
            }
            settings = self._settings({**labels, "vertices": cut.vertices})
            if extending:
                kept = self._count_kept(known, known_settings, settings, cut)
            else:
                kept = windows.count_unchanged(known, cut) if settings == known_settings else 0
            history.keep(stored, kept if any(window.rows for window in known[:kept]) else 0)
            if kept:
                self.progress.note(f"the first {kept:,} snapshots are kept from the earlier run")
            follower = Follower(
                self.options, self.rules, self.session, self.progress, labels, history, scratch
            )
            for window in cut.windows[kept:]:
                if window.rows:
                    paths = stored_paths(
                        self.source[window.snapshot] if self.rules.snapshots else self.source
                    )
                    result._releases += follower.detect(window, cut.edges_of(window), paths)._releases
                else:
                    self.progress.warn(f"snapshot {window.snapshot} ({window.name}) is empty, and is passed")
            undo.pop_all()
        every = [*known[:kept], *cut.windows[kept:]]
        result._stored = history.tables() | {"snapshots": windows.windows_table(every, settings, self.rules)}
        result.summary = _summary(result._stored["run"].to_pylist(), every, kept)
        return result

    def _count_kept(self, known: list[Window], known_settings: str, settings: str, cut: Cut) -> int:
        folder = str(self.output.output)
        if known_settings.partition("+")[0] != settings.partition("+")[0]:
            raise InputError(f"{folder} was made with other options: add --overwrite, or choose another -o")
        if self.rules.since is None and cut.earliest is not None and cut.earliest < known[0].start:
            raise InputError(f"the input now begins before {folder} does: add --overwrite to start afresh")
        return windows.count_kept(known, cut, folder)

    def _cut_mark(self) -> str:
        return _hash(_chosen(self.rules, {"time"}))

    def _settings(self, tables: Mapping[str, Table | None]) -> str:
        """A hash of all that shapes the windows' results but their rows, then "+" and the version."""
        ignored = {
            field.name for group in (RunOptions, EngineOptions, ReadOptions) for field in fields(group)
        }
        chosen = _chosen(self.options, {*ignored, *_LABEL_FILES})
        digests = {name: windows.digest_of(table) for name, table in tables.items() if table is not None}
        return f"{self._cut_mark()}{_hash([chosen, digests])}+{__version__}"


def _chosen(options: Options | WindowOptions, ignored: set[str]) -> dict[str, str]:
    """Only what differs from its default, so that a new option leaves stored histories valid."""
    return {
        field.name: str(getattr(options, field.name))
        for field in fields(options)
        if field.name not in ignored and getattr(options, field.name) != field.default
    }


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def _summary(runs: list[dict[str, Any]], every: list[Window], kept: int) -> dict[str, Any]:
    """The last window's row of `run`, and counts of the windows."""
    return {
        **max(runs, key=lambda run: run["snapshot"]),
        "snapshots": len(every),
        "computed": sum(window.rows > 0 for window in every[kept:]),
        "reused": sum(window.rows > 0 for window in every[:kept]),
        "empty": sum(window.rows == 0 for window in every),
    }
