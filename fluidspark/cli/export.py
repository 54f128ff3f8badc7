"""Write a result as CSV, or with its edges as GEXF or GraphML for Gephi.

examples:
  fluidspark export out -o members.csv
  fluidspark export out -o communities.csv --table communities
  fluidspark export out -o graph.gexf
"""

import argparse

from fluidspark.cli.stored_result import add_result_flags, print_path, result_options
from fluidspark.core.progress import Progress
from fluidspark.options.reporting import ExportOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_flags(parser, ExportOptions)
    parser.usage = "fluidspark export OUT -o FILE.csv|.gexf|.graphml [options]"


def run(arguments: argparse.Namespace) -> None:
    folder, options, as_json = result_options(arguments, ExportOptions)
    from fluidspark.api.report import write_export

    print_path(write_export(folder, options, Progress(options.quiet)), as_json)
