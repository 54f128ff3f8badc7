"""Write a benchmark graph with known communities: DIR/edges, DIR/truth and DIR/parameters.

examples:
  fluidspark generate lfr --vertices 22186 --mixing 0.4 -o graph
  fluidspark generate planted --vertices 100000000 --engine spark -o big
"""

import argparse
import json
from typing import Any

from fluidspark.cli.flags import add_flags, named_options
from fluidspark.core.secrets import redact
from fluidspark.options.generation import GenerateOptions

_KINDS = "lfr, gn, planted, hierarchical, two-truths, evolving or random"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", nargs="?", metavar="KIND", help=_KINDS)
    add_flags(parser, GenerateOptions)


def run(arguments: argparse.Namespace) -> None:
    kind, options = named_options(arguments, "kind", GenerateOptions, f"give the kind of graph: {_KINDS}")
    from fluidspark.api.generate import write_graph

    summary = write_graph(kind, options)
    summary["output"] = redact(summary["output"])
    print(json.dumps(summary) if options.json else _as_text(summary))


def _as_text(summary: dict[str, Any]) -> str:
    def cell(value: Any) -> str:
        return (
            f"{value:.4g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value
        )

    asked, realised = summary["asked"], summary["realised"]
    rows = [("", "asked", "realised")]
    rows += [(name, cell(asked.get(name, "")), cell(realised.get(name, ""))) for name in realised | asked]
    lines = [f"{name:<16}{wanted:>15}{got:>15}".rstrip() for name, wanted, got in rows]
    return "\n".join([f"{summary['kind']} graph written to {summary['output']}", *lines])
