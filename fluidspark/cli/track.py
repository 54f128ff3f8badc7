"""Follow communities through time windows or snapshots, under numbers that last.

examples:
  fluidspark track messages.csv -o out --time sent --window 1w
  fluidspark track table:db.calls -o s3a://lake/out --time day --window 7d --step 1d
  fluidspark track monday.csv tuesday.csv wednesday.csv -o out --snapshots -a particles
"""

import argparse
import json
from typing import Any

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.cli.summaries import as_json, plan_text
from fluidspark.core.secrets import redact
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.fields import take_options
from fluidspark.options.output import OutputOptions
from fluidspark.options.tracking import WindowOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders, globs, URLs or table:NAME"
    )
    add_flags(parser, WindowOptions, OutputOptions, Options)
    parser.usage = "fluidspark track INPUT... -o OUT (--time COLUMN --window LENGTH | --snapshots) [options]"


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    inputs = given.pop("inputs", None)
    output = take_options(given, OutputOptions)
    if not inputs:
        raise InputError("give the edges to read: fluidspark track INPUT -o OUT --time COLUMN --window 1d")
    if not output.output and not output.dry_run:
        raise InputError("give the folder to write to: -o OUT")
    rules = take_options(given, WindowOptions)
    from fluidspark.api.track import start_tracker
    from fluidspark.runs.settings import make_options

    tracker = start_tracker(inputs, make_options(given), rules, output, command=True)
    if output.dry_run:
        planned = tracker.plan()
        heading = "snapshots    {snapshots:,} ({empty:,} empty); the largest is {largest_snapshot}\n"
        print(
            json.dumps(planned)
            if output.json
            else heading.format(**planned) + plan_text(planned, tracker.options.min_weight)
        )
    else:
        summary = tracker.run().summary
        print(as_json(summary) if output.json else _summary_text(summary, str(output.output)))


def _summary_text(summary: dict[str, Any], folder: str) -> str:
    lines = [
        "snapshots    {snapshots:,}: {computed:,} computed, {reused:,} reused, {empty:,} empty",
        "the last     vertices {vertices:,}, edges {edges:,}, communities {communities:,}, "
        "modularity {modularity:.4f}",
        "written      {folder}" if summary["computed"] else "up to date   {folder}",
    ]
    return "\n".join(lines).format(folder=redact(folder), **summary)
