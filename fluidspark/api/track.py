"""`fluidspark.track`, and what `fluidspark track` calls."""

import os
from typing import Any, Unpack, cast

from fluidspark.api.keywords import TrackKeywords, with_keywords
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


@with_keywords(TrackKeywords, WindowOptions, OutputOptions, Options)
def track(edges: EdgeSource, algorithm: str | None = None, **options: Unpack[TrackKeywords]) -> Result:
    """Find communities in each window of time, under numbers that last.

    `edges` is what `detect` takes, with `time=COLUMN, window="1d"`; or a list of such with `snapshots=True`.
    Each window starts from the last one's communities. Every table has a `snapshot` column, and `events`
    tells what changed. With `output=FOLDER` the result goes there, and windows already there are reused.

    >>> days = [[("a", "b"), ("x", "y")], [("x", "y"), ("p", "q")]]
    >>> track(days, snapshots=True).events[["event", "community"]].values.tolist()
    [['died', 0], ['continued', 1], ['born', 2]]

    >>> rows = {"src": [1, 3, 1, 5], "dst": [2, 4, 2, 6], "day": [1, 1, 2, 2]}
    >>> track(rows, time="day", window=1).as_dict()
    {1: 0, 2: 0, 5: 2, 6: 2}
    """
    given: dict[str, Any] = {"quiet": True, "algorithm": algorithm, **options}
    output = take_options(given, OutputOptions, ("output", "overwrite", "output_table"))
    rules = take_options(given, WindowOptions)
    tracker = start_tracker(edges, make_options(given), rules, output)
    return Result._of(
        tracker.run(), tracker.backend, _shaping(cast(list, edges)) if rules.snapshots else edges
    )


def _shaping(snapshots: list[EdgeSource]) -> EdgeSource:
    """The first decides whether the tables are Spark's, and the last has the nodes of `as_dict`."""
    return snapshots[0 if any(spark_frame(each) is not None for each in snapshots) else -1]


def start_tracker(
    source: EdgeSource, options: Options, rules: WindowOptions, output: OutputOptions, command: bool = False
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
        source, options, rules, output, progress, start_backend(deciding, options, output, progress, command)
    )
