"""`fluidspark.track`, and what `fluidspark track` calls."""

import os
from typing import Any

from fluidspark.api.result import Result
from fluidspark.backends.choice import start_backend
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.fields import take_options
from fluidspark.options.output import OutputOptions
from fluidspark.options.tracking import WindowOptions
from fluidspark.readers.sources import EdgeSource, spark_frame
from fluidspark.runs.outputs import check_output
from fluidspark.runs.settings import make_options
from fluidspark.tracking.tracker import Tracker


def track(edges: EdgeSource, algorithm: str | None = None, **options: Any) -> Result:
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
    tracker = start_tracker(edges, make_options(given), rules, output)
    return Result._of(tracker.run(), tracker.backend, edges[0] if isinstance(edges, list | tuple) else edges)


def start_tracker(
    source: EdgeSource, options: Options, rules: WindowOptions, output: OutputOptions
) -> Tracker:
    output, deciding, progress = (
        OutputOptions() if output.dry_run else output,
        source,
        Progress(options.quiet),
    )
    if output.output is not None:
        check_output(output.output, overwrite=True)
    if rules.snapshots:
        if not isinstance(source, list | tuple) or not source:
            raise InputError("snapshots=True takes a list, with the edges of one snapshot in each item")
        if not all(isinstance(each, str | os.PathLike) for each in source):
            deciding = next((each for each in source if spark_frame(each) is not None), source[0])
    return Tracker(
        source, options, rules, output, progress, start_backend(deciding, options, output, progress)
    )
