"""`fluidspark detect`, whose result goes to a folder. It loads nothing that only `fluidspark.detect` needs."""

from functools import partial
from typing import Any

from fluidspark.backends.base import Backend, Run
from fluidspark.backends.choice import start_backend
from fluidspark.backends.local.planning import explaining_memory
from fluidspark.backends.tables import Table
from fluidspark.core.progress import Progress
from fluidspark.engine.pipeline import RunRequest
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.readers.sources import EdgeSource
from fluidspark.runs import record
from fluidspark.runs.catalog import write_output_table
from fluidspark.runs.detection import order_bridges, plan, read_and_detect
from fluidspark.runs.ids import restore_ids
from fluidspark.runs.outputs import check_output, publishing, read_table, table_of
from fluidspark.runs.truth import add_nmi
from fluidspark.tracking.matching import match_run


def detect_to_folder(
    source: EdgeSource, options: Options, output: OutputOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the row of the table `run`, or for --dry-run the plan."""
    if output.dry_run:
        return plan(source, options, start_backend(source, options, OutputOptions(), progress), progress)
    check_output(folder := output.output or "", output.overwrite)
    backend = start_backend(source, options, output, progress, command=True)
    with (
        explaining_memory(source, options),
        publishing(folder, output.overwrite, backend) as out,
        backend.scratch(options.scratch, out.work) as scratch,
    ):
        run = detect_and_compare(source, options, backend, progress, scratch, output.output_table)
        with progress.phase("write") as stop_clock:

            def last_table(name: str) -> Table:
                stop_clock()
                if name == "timings":
                    return record.timings_table(progress, run.history)
                return record.run_table(run.summary, progress)

            out.commit(run.tables | {name: partial(last_table, name) for name in ("timings", "run")})
        if output.output_table:
            write_output_table(output.output_table, read_table(folder, "partitions", backend), backend)
    return run.summary


def detect_and_compare(
    source: EdgeSource,
    options: Options,
    backend: Backend,
    progress: Progress,
    scratch: str | None = None,
    table: str | None = None,
) -> Run:
    only_written = scratch is not None and options.truth is None and options.match is None
    request = RunRequest(options, progress, only_written=only_written)
    with progress.deferring("score"):
        run, labels = read_and_detect(source, request, backend, scratch, table)
        with progress.phase("score", announce=False):
            if "truth" in labels:
                add_nmi(run, labels["truth"], backend, progress, scratch or options.scratch)
            if "match" in labels:
                earlier = partial(table_of, options.match, backend=backend)
                match_run(run, labels["match"], earlier, run.id_type, backend, progress)
            order_bridges(run)
            restore_ids(run, backend)
    del run.tables["timings"]  # it comes after all but `run`
    run.tables["timings"] = record.timings_table(progress, run.history)
    run.tables["run"] = record.run_table(run.summary, progress)
    return run
