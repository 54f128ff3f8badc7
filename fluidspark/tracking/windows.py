"""The input of `track` as a list of windows, and which of them an earlier run has already computed."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from fluidspark.backends.base import Backend
from fluidspark.backends.tables import Table, cast, id_bits
from fluidspark.backends.ticks import check_unix_times, is_plain
from fluidspark.core.progress import Progress
from fluidspark.core.secrets import redact
from fluidspark.errors import EmptyInputError, InputError
from fluidspark.options.reading import ReadOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.readers.edges import EdgeList
from fluidspark.readers.ids import IdType
from fluidspark.readers.typed import in_one_form
from fluidspark.runs.inputs import load_edges
from fluidspark.tracking import times


@dataclass(frozen=True)
class Window:
    """A row of the table `snapshots`. `start` and `end` are ticks; a snapshot given as a file has none."""

    snapshot: int
    name: str
    start: Any
    end: Any
    rows: int
    digest: str  # of its rows, whatever their order


@dataclass(frozen=True)
class Cut:
    windows: list[Window]
    edges_of: Callable[[Window], EdgeList]
    graphs: list[EdgeList]  # all the rows
    vertices: Table | None
    earliest: Any = None


def digest_of(table: Table, backend: Backend) -> tuple[int, str]:
    rows, hashed = backend.digest(table)
    return rows, f"{hashed:016x}"


@contextmanager
def cut_by_time(
    source: Any,
    reading: ReadOptions,
    options: WindowOptions,
    backend: Backend,
    progress: Progress,
    first: Any,
) -> Iterator[Cut]:
    """Windows from `first` on, or if that is None from where the options and the earliest row say."""
    edges = load_edges(source, reading, backend, time=options.time)
    with closing(backend.timeline(edges.table, options)) as timeline:
        if (extent := timeline.extent()) is None:
            raise InputError("the input has no rows, so there is nothing to track")
        earliest, latest = extent
        if not is_plain(options):
            check_unix_times(earliest, latest, options)
        first = times.first_start(earliest, options) if first is None else first
        spans = times.cut_windows(first, latest, options)
        borders = np.unique(spans)
        totals = timeline.tally(borders) if spans else np.zeros((2, 1), np.uint64)
        running = totals.cumsum(axis=1)
        windows = []
        for snapshot, (start, end) in enumerate(spans):
            before, after = np.searchsorted(borders, [start, end])
            rows, digest = running[:, after] - running[:, before]
            name = f"{times.show(start, options)} to {times.show(end, options)}"
            windows.append(Window(snapshot, name, start, end, int(rows), f"{digest:016x}"))
        period = f"from {times.show(earliest, options)} to {times.show(latest, options)}"
        if not any(window.rows for window in windows):
            raise InputError(f"the times run {period}, and no window holds a row: check --since and --step")
        progress.note(f"{edges.description}; times run {period}".removeprefix("; "))
        if totals[0, 0]:
            progress.note(f"{totals[0, 0]:,} rows before {times.show(first, options)} are left out")
        if edges.skipped_rows:
            progress.warn(f"{edges.skipped_rows:,} bad rows were skipped")
        for warning in edges.warnings:
            progress.warn(warning)

        def edges_of(window: Window) -> EdgeList:
            return replace(edges, table=timeline.between(window.start, window.end), skipped_rows=0)

        yield Cut(windows, edges_of, [edges], edges.vertices, earliest)


def cut_by_source(sources: list[Any], options: ReadOptions, backend: Backend) -> Cut:
    loaded = {snapshot: _load_snapshot(source, options, backend) for snapshot, source in enumerate(sources)}
    digests = {
        snapshot: digest_of(edges.table, backend) for snapshot, edges in loaded.items() if edges is not None
    }
    filled = {snapshot: edges for snapshot, edges in loaded.items() if edges and digests[snapshot][0]}
    if not filled:
        raise InputError("no snapshot has a row, so there is nothing to track")
    lists = dict(
        zip(filled, _with_one_id_type(in_one_form(list(filled.values()), backend.rewrite)), strict=True)
    )
    windows = []
    for snapshot, source in enumerate(sources):
        name = redact(os.fspath(source)) if isinstance(source, str | os.PathLike) else type(source).__name__
        rows, digest = digests.get(snapshot, (0, f"{0:016x}"))
        if snapshot in lists and lists[snapshot].table is not filled[snapshot].table:
            rows, digest = digest_of(lists[snapshot].table, backend)  # other ids are another result
        windows.append(Window(snapshot, name, None, None, rows, digest))
    vertices = None if options.vertices is None else lists[min(lists)].vertices
    return Cut(windows, lambda window: lists[window.snapshot], list(lists.values()), vertices)


def _load_snapshot(source: Any, options: ReadOptions, backend: Backend) -> EdgeList | None:
    try:
        return load_edges(source, options, backend)
    except EmptyInputError:
        return None


def _with_one_id_type(lists: list[EdgeList]) -> list[EdgeList]:
    """Ids as int64 where the snapshots' integers differ in width, and as text where some are not integers."""
    id_type = IdType.merged([edges.id_type for edges in lists])
    lists = [replace(edges, id_type=id_type) for edges in lists]
    if len(widths := {id_bits(edges.table) for edges in lists}) <= 1:
        return lists

    def widened(table: Table | None, *columns: str) -> Table | None:
        return None if table is None else cast(table, columns, integers=None not in widths)

    return [
        replace(
            edges,
            table=widened(edges.table, "src", "dst"),
            vertices=widened(edges.vertices, "id"),
            files=None,
        )
        for edges in lists
    ]


def count_unchanged(stored: list[Window], cut: Cut) -> int:
    """How many of the first windows hold just what they held."""
    same = [replace(old, name=new.name) == new for old, new in zip(stored, cut.windows, strict=False)]
    return [*same, False].index(False)


def count_kept(stored: list[Window], cut: Cut, folder: str, cumulative: bool) -> int:
    """How many stored windows stay when the input has only grown. Any other change needs --overwrite."""
    if len(cut.windows) < len(stored):
        raise InputError(f"{folder} already reaches further than this input: add --overwrite to replace it")
    for old, new in zip(stored, cut.windows, strict=False):
        last = old is stored[-1]
        timed = old.start is not None
        expired = timed and old.start < cut.earliest and new.rows < old.rows and not (last and new.rows)
        if (expired and not cumulative) or (old.rows, old.digest) == (new.rows, new.digest):
            continue
        if last and timed and new.rows > old.rows:
            return old.snapshot
        raise InputError(
            f"snapshot {old.snapshot} ({old.name}) has changed since {folder} was written: "
            "add --overwrite to compute again from there"
        )
    return len(stored)


def windows_table(windows: list[Window], settings: str, options: WindowOptions) -> pa.Table:
    time = pa.float64() if is_plain(options) else pa.timestamp("us", "UTC")
    kinds = {"snapshot": pa.int64(), "name": pa.string(), "start": time, "end": time, "rows": pa.int64()}
    columns = {name: pa.array([getattr(w, name) for w in windows], kind) for name, kind in kinds.items()}
    return pa.table({**columns, "fingerprint": [f"{settings}/{window.digest}" for window in windows]})


def windows_of(table: pa.Table) -> tuple[list[Window], str]:
    """The reverse of `windows_table`."""
    table = table.sort_by("snapshot")
    columns = [
        (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column).to_pylist()
        for column in table.select(["snapshot", "name", "start", "end", "rows"]).columns
    ]
    prints = [text.rpartition("/") for text in table["fingerprint"].to_pylist()]
    return list(map(Window, *columns, [digest for _, _, digest in prints])), prints[0][0]
