"""The command line: options in, summary and progress out.

Each command is a module with `configure(parser)` and `run(arguments)`; its docstring is its help.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from fluidspark import __version__
from fluidspark.core.machine import under_spark_submit
from fluidspark.core.secrets import redact
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.options.fields import nearest

COMMANDS = {
    "detect": "find the communities of a graph",
    "track": "follow communities through time windows or snapshots",
    "assign": "place new vertices in a result, with no new run",
    "evaluate": "score a partition against a truth, its graph, or both",
    "around": "find the natural community around given vertices",
    "report": "write a result as one HTML page",
    "export": "write a result as CSV, GEXF or GraphML",
    "generate": "make a benchmark graph with known communities",
    "experiment": "rerun a study from the papers",
    "compile": "compile the kernels ahead of time, for shipping",
}

_OVERVIEW = "\n".join(
    [
        "usage: fluidspark COMMAND ...\n\nFinds communities in edge lists, on Spark or in one process.\n",
        *(f"  {name:<11} {purpose}" for name, purpose in COMMANDS.items()),
        "\nexamples:\n  fluidspark detect edges.csv -o out\n  fluidspark report out\n  fluidspark detect --help",
    ]
)


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = message.removeprefix("unrecognized arguments: ").split()[0].partition("=")[0]
        hint = nearest(unknown, self._option_string_actions) if unknown.startswith("-") else ""
        raise InputError(f"{message}{hint or f' (see {self.prog} --help)'}")


def main(argv: Sequence[str] | None = None, *, job: bool = False) -> int:
    """Run a command and return its exit status. A `job` always uses Spark."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        if job and under_spark_submit():
            from fluidspark.backends.spark.session.streams import SubmitErrors

            sys.stderr = SubmitErrors()
        _run(words, job)
    except (FluidsparkError, OSError, MemoryError) as error:
        if os.environ.get("FLUIDSPARK_DEBUG"):
            raise
        print(f"fluidspark: error: {redact(str(error) or type(error).__name__)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except Exception:
        print(redact(traceback.format_exc()), end="", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("fluidspark: interrupted", file=sys.stderr)
        return 1
    return 0


def _run(words: list[str], job: bool) -> None:
    if not words:
        raise InputError(f"give a command: {', '.join(COMMANDS)} (see fluidspark --help)")
    if words[0] in ("-h", "--help", "--version"):
        print(f"fluidspark {__version__}" if words[0] == "--version" else _OVERVIEW)
        return
    if words[0] not in COMMANDS:
        raise InputError(
            f"unknown command {words[0]!r}{nearest(words[0], COMMANDS) or ' (see fluidspark --help)'}"
        )
    command = import_module(f"{__name__}.{words[0]}")
    purpose, _, examples = (command.__doc__ or "").partition("\n\nexamples:")
    parser = _ArgumentParser(
        prog=f"fluidspark {words[0]}",
        description=purpose,
        epilog=examples and f"examples:{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or a new flag would break a script that abbreviates an old one
    )
    parser.set_defaults(job=job)
    command.configure(parser)
    command.run(parser.parse_intermixed_args(words[1:]))
