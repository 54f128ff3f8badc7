"""Find the communities of a graph, and write them as Parquet tables.

examples:
  fluidspark detect edges.csv -o out                      no k to guess (multifluid)
  fluidspark detect edges.csv -o out -k 12 --weight amount
  fluidspark detect 'logs/*.tsv.gz' -o out -a lpa --src user --dst friend
  fluidspark detect today/ -o out/today --init out/yesterday --match out/yesterday
  fluidspark detect s3a://lake/edges -o s3a://lake/out --master spark://host:7077
  fluidspark detect --config job.toml --seed 7
"""

import argparse
import json

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.cli.startup import importing
from fluidspark.cli.summaries import as_json, plan_text, summary_text
from fluidspark.core.progress import Progress
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.options.fields import take_options
from fluidspark.options.output import OutputOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="*", metavar="INPUT", help="files, folders, globs, URLs or table:NAME"
    )
    add_flags(parser, OutputOptions, Options)
    parser.usage = "fluidspark detect INPUT... -o OUT [-a ALGORITHM] [-k N|auto] [options]"


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    inputs = given.pop("inputs", None)
    output = take_options(given, OutputOptions)
    if not inputs:
        raise InputError("give the edge list to read: fluidspark detect INPUT -o OUT")
    if not output.output and not output.dry_run:
        raise InputError("give the folder to write to: -o OUT")
    progress = Progress(given.get("quiet") is True)
    with progress.phase("startup", announce=False), importing():
        from fluidspark.runs.settings import make_options

        options = make_options(given)
        from fluidspark.api.detect_command import detect_to_folder
    summary = detect_to_folder(inputs, options, output, progress)
    if output.dry_run:
        print(json.dumps(summary) if output.json else plan_text(summary, options.min_weight))
    else:
        print(as_json(summary) if output.json else summary_text(summary, str(output.output)))
