"""Place the vertices of new edges that a result lacks, at every level, with no new run.

examples:
  fluidspark assign out/monday new-edges.csv -o out/placed
  fluidspark assign s3a://lake/out s3a://lake/edges/day=2026-03-02 -o s3a://lake/placed --weight amount
"""

import argparse

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.cli.summaries import as_json
from fluidspark.core.secrets import redact
from fluidspark.core.wording import counted
from fluidspark.errors import InputError
from fluidspark.options.assignment import AssignOptions
from fluidspark.options.fields import take_options
from fluidspark.options.generation import FolderOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", nargs="?", metavar="RESULT", help="the folder of detect or track")
    parser.add_argument(
        "inputs", nargs="*", metavar="EDGES", help="files, folders, globs, URLs or table:NAME"
    )
    add_flags(parser, FolderOptions, AssignOptions)
    parser.usage = "fluidspark assign RESULT EDGES... -o OUT [options]"


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    result, inputs = given.pop("result", None), given.pop("inputs", None)
    output = take_options(given, FolderOptions)
    if not (result and inputs and output.output):
        raise InputError("give a result, new edges and a folder: fluidspark assign RESULT EDGES -o OUT")
    options = take_options(given, AssignOptions).for_a_run()
    from fluidspark.api.assign import assign_to_folder

    summary = assign_to_folder(result, inputs, options, output.output, output.overwrite)
    known = counted(summary["known_vertices"], "known vertex", "known vertices")
    lines = [
        f"graph        {counted(summary['edges'], 'edge')}, {known}",
        f"placed       {summary['placed']:,} of {counted(summary['vertices'], 'new vertex', 'new vertices')}",
        f"written      {redact(output.output)}",
    ]
    print(as_json(summary) if output.json else "\n".join(lines))
