"""Write a result as one HTML page that works offline.

examples:
  fluidspark report out
  fluidspark report out --names vertices.csv --html report.html
"""

import argparse

from fluidspark.cli.stored_result import add_result_flags, print_path, result_options
from fluidspark.core.progress import Progress
from fluidspark.options.reporting import ReportOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add_result_flags(parser, ReportOptions)
    parser.usage = "fluidspark report OUT [--html FILE] [options]"


def run(arguments: argparse.Namespace) -> None:
    folder, options, as_json = result_options(arguments, ReportOptions)
    from fluidspark.api.report import write_report

    print_path(write_report(folder, options, Progress(options.quiet)), as_json)
