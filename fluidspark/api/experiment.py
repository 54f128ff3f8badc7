"""Running a study: its cases on either engine, saved as they finish, and then its tables and figures."""

import dataclasses
import hashlib
import json
import os
import threading
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fluidspark import __version__
from fluidspark.algorithms import modules_needed
from fluidspark.backends.base import Backend
from fluidspark.backends.choice import choose_backend
from fluidspark.backends.local.backend import LOCAL
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError, import_extra
from fluidspark.experiments import find_study
from fluidspark.experiments.base import Case, Grid, Rows, Study, Tables
from fluidspark.experiments.figures import as_png
from fluidspark.experiments.methods import check_names
from fluidspark.options.experiments import ExperimentOptions, GridOptions
from fluidspark.options.fields import flag_name
from fluidspark.options.reading import ReadOptions
from fluidspark.readers.edges import check_rows
from fluidspark.runs.inputs import load_edges
from fluidspark.runs.outputs import Output, checked_folder, publishing
from fluidspark.storage.store import join


def experiment(name: str, options: ExperimentOptions) -> dict[str, Any]:
    """Run the study into `options.output`, and return the summary."""
    study = find_study(name)
    folder = checked_folder(options)
    grid = _grid(name, study, options)
    check_names(grid.algorithms)
    import_extra("matplotlib", "report", "drawing an experiment's figures")
    cases = {_key(name, case, grid): case for case in study.cases(grid)}
    progress = Progress(options.quiet)
    backend = choose_backend([], options, folder)
    with publishing(folder, options.overwrite, backend) as out:
        done = _saved_cases(out, cases)
        resumed = len(done)
        if resumed:
            progress.note(f"resuming: {resumed:,} of {len(cases):,} cases are done")
        pending = {key: case for key, case in cases.items() if key not in done}
        with progress.phase("cases", len(pending)):
            done |= _run_cases(study, grid, pending, out, backend, progress)
        tables = _gather([done[key] for key in cases], grid, progress)
        tables |= study.summarise(tables)
        with progress.phase("figures"):
            pictures = {f"{name}-{title}.png": as_png(figure) for title, figure in study.draw(tables).items()}
        record = {"experiment": name, **vars(grid), "graphs": list(grid.graphs or ()), "version": __version__}
        written = {
            title: pa.Table.from_pandas(table, preserve_index=False) for title, table in tables.items()
        }
        # The summary is for the eye: its columns are named after the grid.
        del written["summary"]
        out.commit(written | {"parameters": pa.Table.from_pylist([_present(record)])})
        for file, picture in pictures.items():
            out.store.write_bytes(join(folder, "figures", file), picture)
    return {
        "experiment": name,
        "output": folder,
        "cases": len(cases),
        "resumed": resumed,
        "tables": list(written),
        "figures": [f"figures/{file}" for file in pictures],
        "summary": tables["summary"],
    }


def _grid(name: str, study: Study, options: GridOptions) -> Grid:
    grid = study.full if options.full else study.reduced
    given = _present({field.name: getattr(options, field.name) for field in dataclasses.fields(GridOptions)})
    for option in given:
        if getattr(grid, option) is None:
            raise InputError(f"the experiment {name} takes no {flag_name(option)}")
    if options.graphs:
        given["graphs"] = dict(
            zip(_short_names(options.graphs), map(_read_pairs, options.graphs), strict=True)
        )
    return dataclasses.replace(grid, **given)


def _present(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value not in (None, [])}


def _short_names(paths: tuple[str, ...]) -> list[str]:
    """The files' names, or else their folders', or else the paths: whichever tells them apart."""
    files = [os.path.basename(path.rstrip("/")).partition(".")[0] for path in paths]
    folders = [os.path.basename(os.path.dirname(os.path.abspath(path))) for path in paths]
    return next(names for names in (files, folders, list(paths)) if len(set(names) - {""}) == len(paths))


def _read_pairs(path: str) -> np.ndarray:
    edges = load_edges(path, ReadOptions(), LOCAL).table
    check_rows(edges)
    ends = pd.factorize(pd.concat([edges[end].to_pandas() for end in ("src", "dst")]), sort=True)[0]
    pairs = np.sort(ends.reshape(2, -1).T, axis=1)
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
    if not len(pairs):
        raise InputError(f"{path} has no edge between two vertices")
    return pairs


def _key(name: str, case: Case, grid: Grid) -> str:
    """A hash of all that a case's rows depend on, so that a rerun with another grid takes only what fits."""
    about = [__version__, name, case, grid.algorithms, grid.runs, grid.seed, grid.full]
    digest = hashlib.sha256(json.dumps(about).encode())
    if grid.graphs and case.get("graph") in grid.graphs:
        digest.update(grid.graphs[case["graph"]].tobytes())
    return digest.hexdigest()[:32]


def _saved_cases(out: Output, cases: dict[str, Case]) -> dict[str, Rows]:
    saved: dict[str, Rows] = {}
    for file in out.store.list(out.work):
        if file.startswith("cases-"):
            try:
                saved |= json.loads(out.store.read_bytes(join(out.work, file)))
            except ValueError:
                continue  # damaged, so its cases run again
    return {key: rows for key, rows in saved.items() if key in cases}


def _run_cases(
    study: Study,
    grid: Grid,
    pending: dict[str, Case],
    out: Output,
    backend: Backend,
    progress: Progress,
) -> dict[str, Rows]:
    done: dict[str, Rows] = {}
    lock = threading.Lock()

    def work(case: Case) -> Rows:
        return study.run(case, grid)

    def save(finished: dict[str, Rows]) -> None:
        content = json.dumps(finished).encode()
        with lock:
            out.store.write_bytes(
                join(out.work, f"cases-{hashlib.sha256(content).hexdigest()[:32]}"), content
            )
            for key, rows in finished.items():
                done[key] = rows
                progress.advance(f"{len(done):,} of {len(pending):,}")

    backend.check_workers(modules_needed(grid.algorithms))
    backend.run_cases(work, pending, save, study.timed)
    return done


def _gather(outcomes: list[Rows], grid: Grid, progress: Progress) -> Tables:
    rows: Rows = defaultdict(list)
    for outcome in outcomes:
        for table, found in outcome.items():
            rows[table] += found
    runs = pd.Series([row["algorithm"] for row in rows["results"]]).value_counts()
    if runs.empty:
        raise InputError(
            "these graphs are too large for all of --algorithms: choose others, or fewer --vertices"
        )
    for name in grid.algorithms:
        if left_out := runs.max() - runs.get(name, 0):
            progress.note(f"{name} was left out of {left_out:,} runs, on graphs too large for it")
    return {table: pd.DataFrame(found) for table, found in rows.items()}
