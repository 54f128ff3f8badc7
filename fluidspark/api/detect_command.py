"""`fluidspark detect`, whose result goes to a folder. It loads nothing that only `fluidspark.detect` needs."""

from functools import partial
from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import start_backend
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.readers.sources import EdgeSource
from fluidspark.runs import record
from fluidspark.runs.detection import plan, read_and_detect
from fluidspark.runs.outputs import check_output, publishing, read_table, table_of
from fluidspark.runs.truth import add_nmi
from fluidspark.tracking.matching import first_unused, match_labels


def detect_to_folder(
    source: EdgeSource, options: Options, output: OutputOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the row of the table `run`, or for --dry-run the plan."""
    if output.dry_run:
        return plan(source, options, start_backend(source, options, OutputOptions(), progress), progress)
    check_output(folder := output.output or "", output.overwrite)
    backend = start_backend(source, options, output, progress)
    with (
        publishing(folder, output.overwrite, backend) as out,
        backend.scratch(options.scratch, out.work) as scratch,
    ):
        run = detect_and_compare(source, options, backend, progress, scratch)
        with progress.phase("write") as stop_clock:

            def last_table(name: str) -> Table:
                stop_clock()
                if name == "timings":
                    return record.timings_table(progress, run.history)
                return record.run_table(run.summary, progress)

            out.commit(run.tables | {name: partial(last_table, name) for name in ("timings", "run")})
        if output.output_table:
            backend.write_catalog_table(read_table(folder, "partitions", backend), output.output_table)
    return run.summary


def detect_and_compare(
    source: EdgeSource, options: Options, backend: Backend, progress: Progress, scratch: str | None = None
) -> Run:
    run, labels = read_and_detect(source, RunRequest(options, progress), backend, scratch)
    with progress.phase("score", announce=False):
        if "truth" in labels:
            add_nmi(run, labels["truth"], backend, progress)
        if "match" in labels:
            unused, timings = (
                first_unused(table_of(options.match, "events", backend)),
                run.tables.pop("timings"),
            )
            run.tables = match_labels(run.tables, labels["match"], unused, backend, run.fixed) | {
                "timings": timings
            }
            if not any(run.tables["events"]["overlap"].to_pylist()):
                progress.warn(
                    "no community of --match survives, so all numbers are new: is it the right file?"
                )
    if run.binary is not None:
        with_ids = [name for name, table in run.tables.items() if "id" in table.schema.names]
        run.tables |= {name: backend.with_binary_ids(run.tables[name], run.binary) for name in with_ids}
    run.tables["run"] = record.run_table(run.summary, progress)
    return run
