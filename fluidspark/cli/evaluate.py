"""Score a partition against a truth, on its graph, or both.

A truth gives NMI, AMI, ARI, F1, and pairwise and B-cubed precision and recall.
If either side overlaps, with a row for each community of a vertex, it gives F1 alone.

examples:
  fluidspark evaluate out --truth graph/truth
  fluidspark evaluate labels.csv --edges edges.csv --weight weight --json
"""

import argparse
import json
from typing import Any

from fluidspark.cli.flags import add_flags, given_options
from fluidspark.errors import InputError
from fluidspark.options.evaluation import EvaluateOptions


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "partition", nargs="?", metavar="PARTITION", help="a result's folder, or a file of ids and labels"
    )
    parser.add_argument(
        "--truth", metavar="FILE", help="ids and their known labels, which may overlap; or another result"
    )
    parser.add_argument("--edges", metavar="FILE", action="append", help="the graph; repeatable")
    parser.add_argument("--json", action="store_true", default=None, help="print one JSON object")
    add_flags(parser, EvaluateOptions)


def run(arguments: argparse.Namespace) -> None:
    given = given_options(arguments)
    if "partition" not in given:
        raise InputError("give the partition to score: fluidspark evaluate PARTITION --truth FILE")
    from fluidspark.api.evaluate import evaluate

    as_json = given.pop("json", False)
    scores = evaluate(**{"quiet": False, **given})
    print(json.dumps(scores, default=str) if as_json else _as_text(scores))


def _as_text(scores: dict[str, Any]) -> str:
    lines = [f"{name:<24} {_figure(value)}" for name, value in scores.items() if name != "rho"]
    if "rho" in scores:
        labels = [
            repr(label) if isinstance(label, str) else str(label) for label in scores["rho"]["communities"]
        ]
        width = max([7, *map(len, labels)])
        rows = [
            [label, *map(_figure, row)] for label, row in zip(labels, scores["rho"]["matrix"], strict=True)
        ]
        lines += ["", *("  ".join(cell.rjust(width) for cell in row) for row in [["rho", *labels], *rows])]
    return "\n".join(lines)


def _figure(value: float | str | None) -> str:
    if isinstance(value, str):
        return value
    return "-" if value is None else f"{value:z.4f}" if isinstance(value, float) else f"{value:,}"
