"""Tracking communities through time: each window starts from the last, and is matched to it."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from fluidspark import __version__
from fluidspark.backends.base import Backend, Run
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.backends.tables import Table, is_arrow
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.options.reading import SHAPING, ReadOptions
from fluidspark.options.running import EngineOptions, RunOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.readers.sources import stored_paths
from fluidspark.runs.catalog import check_output_table, write_output_table
from fluidspark.runs.detection import LABEL_FILES, load_label_files, plan
from fluidspark.runs.ids import restore_ids, with_text_ids
from fluidspark.runs.outputs import Output, publishing, read_runs, read_table
from fluidspark.storage.results import SUCCESS
from fluidspark.storage.store import join
from fluidspark.tracking import windows
from fluidspark.tracking.history import History, stored_tables, with_row
from fluidspark.tracking.snapshots import WindowRunner
from fluidspark.tracking.windows import Cut, Window


@dataclass
class Tracker:
    source: Any  # an `EdgeSource`, or a list of them
    options: Options
    rules: WindowOptions
    output: OutputOptions
    progress: Progress
    backend: Backend

    def run(self) -> Run:
        with explaining_memory(self.source, self.options):
            run = self._compute({}, None) if self.output.output is None else self._extend(self.output.output)
        if self.output.output_table:
            write_output_table(self.output.output_table, run.tables["partitions"], self.backend)
        return run

    def plan(self) -> dict[str, Any]:
        """--dry-run: the windows, and what the largest of them needs."""
        with self._cut(None) as cut:
            largest = max(cut.windows, key=lambda window: window.rows)
            edges = cut.edges_of(largest)
            plain: dict[str, Any] = vars(ReadOptions()) | dict.fromkeys(LABEL_FILES)
            plain |= {"src": "src", "dst": "dst", "vertices": edges.vertices, "signed": self.options.signed}
            plain |= {name: getattr(self.options, name) for name in ("directed", "repeats", "max_degree")}
            if "weight" in edges.table.schema.names:
                plain["weight" if self.options.distance is None else "distance"] = "weight"
            planned = plan(edges.table, replace(self.options, **plain), self.backend, Progress(quiet=True))
        empty = sum(not window.rows for window in cut.windows)
        return {"snapshots": len(cut.windows), "empty": empty, "largest_snapshot": largest.name, **planned}

    @contextmanager
    def _cut(self, first: Any) -> Iterator[Cut]:
        with self.backend.errors(), ExitStack() as stack:
            with self.progress.phase("read"):
                if self.rules.snapshots:
                    cut = windows.cut_by_source(list(self.source), self.options, self.backend)
                else:
                    arguments = (self.source, self.options, self.rules, self.backend, self.progress, first)
                    cut = stack.enter_context(windows.cut_by_time(*arguments))
            yield cut

    def _extend(self, folder: str) -> Run:
        """Bring a folder up to date with the input."""
        backend, overwrite = self.backend, self.output.overwrite
        with (
            publishing(folder, True, backend) as out,
            backend.scratch(self.options.scratch, out.work) as scratch,
        ):
            stored = {}
            if out.store.exists(join(folder, SUCCESS)):
                try:
                    read_runs(folder, backend)
                    stored = stored_tables(folder, backend)
                except InputError:
                    if not overwrite:
                        raise
                if "snapshots" not in stored and not overwrite:
                    raise InputError(
                        f"{folder} already holds a result: add --overwrite, or choose another -o"
                    )
            run = self._compute(stored if "snapshots" in stored else {}, scratch)
            if run.summary["computed"] or run.tables["snapshots"] != stored.get("snapshots"):
                self._write(out, run)
        # Tables that are not in memory were reading from scratch, and from the files just replaced.
        run.tables |= {
            name: read_table(folder, name, backend)
            for name, table in run.tables.items()
            if not is_arrow(table)
        }
        return run

    def _write(self, out: Output, run: Run) -> None:
        tables = run.tables
        with self.progress.phase("write") as stop_clock:

            def timings() -> Table:
                stop_clock()
                row = {"phase": "write", "seconds": self.progress.seconds["write"]}
                return with_row(tables["timings"], {"snapshot": run.summary["snapshot"], **row})

            first = {name: table for name, table in tables.items() if name not in ("timings", "run")}
            out.commit({**first, "timings": timings, "run": tables["run"]})

    def _compute(self, stored: dict[str, Table], scratch: str | None) -> Run:
        known, known_settings = windows.windows_of(stored["snapshots"]) if stored else ([], "")
        extending = bool(known) and not self.output.overwrite
        same_cut = extending and known_settings.startswith(self._cut_mark())
        history = History(self.backend)
        run = Run({}, {})
        with self._cut(known[0].start if same_cut else None) as cut, ExitStack() as undo:
            undo.callback(run.release)
            like = cut.edges_of(next(window for window in cut.windows if window.rows))
            if table := self.output.output_table:
                check_output_table(table, cut.graphs, self.options, self.backend, tracked=True)
            labels = load_label_files(self.options, self.backend, like, self.progress)
            settings = self._settings({**labels, "vertices": cut.vertices})
            if extending:
                kept = self._count_kept(known, known_settings, settings, cut)
            else:
                kept = windows.count_unchanged(known, cut) if settings == known_settings else 0
            stored = {
                name: with_text_ids(table, like.id_type, self.backend) for name, table in stored.items()
            }
            history.keep(stored, kept if any(window.rows for window in known[:kept]) else 0)
            if kept:
                self.progress.note(f"the first {kept:,} snapshots are kept from the earlier run")
            runner = WindowRunner(
                self.options, self.rules, self.backend, self.progress, labels, history, scratch
            )
            for window in cut.windows[kept:]:
                if window.rows:
                    paths = stored_paths(
                        self.source[window.snapshot] if self.rules.snapshots else self.source
                    )
                    run.releases += runner.detect(window, cut.edges_of(window), paths).releases
                else:
                    self.progress.warn(f"snapshot {window.snapshot} ({window.name}) is empty, and is skipped")
            undo.pop_all()
        every = [*known[:kept], *cut.windows[kept:]]
        run.tables = history.tables() | {"snapshots": windows.windows_table(every, settings, self.rules)}
        run.summary = _summary(run.tables["run"].to_pylist(), every, kept)
        run.id_type = like.id_type
        restore_ids(run, self.backend)
        return run

    def _count_kept(self, known: list[Window], known_settings: str, settings: str, cut: Cut) -> int:
        folder = str(self.output.output)
        if known_settings.partition("+")[0] != settings.partition("+")[0]:
            raise InputError(f"{folder} was made with other options: add --overwrite, or choose another -o")
        if self.rules.since is None and cut.earliest is not None and cut.earliest < known[0].start:
            raise InputError(f"the input now begins before {folder} does: add --overwrite to start afresh")
        return windows.count_kept(known, cut, folder, self.rules.cumulative)

    def _cut_mark(self) -> str:
        return _hash(_chosen(self.rules, {"time"}))

    def _settings(self, tables: Mapping[str, Table | None]) -> str:
        """A hash of all that shapes the windows' results but their rows, then "+" and the version."""
        ignored = {
            field.name for group in (RunOptions, EngineOptions, ReadOptions) for field in fields(group)
        }
        chosen = _chosen(self.options, {*ignored, *LABEL_FILES} - {*SHAPING})
        digests = {
            name: windows.digest_of(table, self.backend)
            for name, table in tables.items()
            if table is not None
        }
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
