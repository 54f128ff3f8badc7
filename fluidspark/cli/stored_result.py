"""What the commands that read a stored result share."""

import argparse
import json
from typing import Any

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.errors import InputError
from fluidspark.options.fields import parse_options


def add_result_flags(parser: argparse.ArgumentParser, group: type) -> None:
    parser.add_argument("result", nargs="?", metavar="OUT", help="the folder that detect or track wrote")
    parser.add_argument("--json", action="store_true", default=None, help="print one JSON object")
    add_flags(parser, group)


def result_options(arguments: argparse.Namespace, group: type) -> tuple[str, Any, bool]:
    """The result's folder, the options, and whether to print JSON."""
    given = given_options(arguments)
    folder, as_json = given.pop("result", None), given.pop("json", False)
    if not folder:
        raise InputError("give the folder that detect or track wrote, as in: fluidspark report OUT")
    return str(folder), parse_options(group, given), as_json


def print_path(path: str, as_json: bool) -> None:
    print(json.dumps({"path": path}) if as_json else path)
