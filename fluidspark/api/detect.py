"""A run whose result goes to a folder: what `fluidspark detect` does."""

from functools import partial
from typing import Any

from fluidspark.runs import record
from fluidspark.api.catalog import check_output_table, publish_table
from fluidspark.runs.detection import detect_source, start_engine
from fluidspark.runs.outputs import check_output, publishing, read_table
from fluidspark.backends.spark.scratch import lasting_scratch
from fluidspark.storage.store import scheme_of
from fluidspark.options import Options
from fluidspark.options.output import OutputOptions
from fluidspark.core.progress import Progress


def detect_to_folder(
    source: Any, options: Options, output: OutputOptions, progress: Progress
) -> dict[str, Any]:
    """Returns the row of the table `run`."""
    folder = output.output or ""
    check_output(folder, output.overwrite)
    session = start_engine(
        source, options, progress, bool(output.output_table) or scheme_of(folder) not in ("", "file")
    )
    if output.output_table:
        check_output_table(output.output_table, session)
    with (
        publishing(folder, output.overwrite, session) as out,
        lasting_scratch(options.scratch, out.work, session) as scratch,
    ):
        result = detect_source(source, options, session, progress, scratch)
        with progress.phase("write") as stop_clock:

            def last_table(name: str) -> Any:
                stop_clock()
                if name == "timings":
                    return record.timings_table(progress, result._history)
                return record.run_table(record.finish(result.summary, progress))

            out.commit(result._stored | {name: partial(last_table, name) for name in ("timings", "run")})
        if output.output_table:
            publish_table(read_table(folder, "partitions", session), output.output_table, session)
    return result.summary
