"""Small real results, and the commands that show them."""

import csv
import re
from itertools import combinations, pairwise
from pathlib import Path

import pandas as pd

from fluidspark.cli import main

LES_MISERABLES = Path(__file__).parents[2] / "docs/examples/les-miserables.csv"

# Text that a page, a spreadsheet, XML or matplotlib would act on, and text that only looks like it.
FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(1)", "'=1+1", '=HYPERLINK("x","y")']
MARKUP = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</title></svg><b>",
    '<a xlink:href="tip:0">',
    "]]> &amp; -->",
    "{{ 7*7 }}",
    r"$\frac{$",
]
HARMLESS = ["-5", "007", "+49", "1e3", "O'Brien", "a,b", "Zoë", "東京"]
AWKWARD = [*FORMULAS, *MARKUP, *HARMLESS]
LONG_NAME = "Jean Valjean, also Madeleine, Ultime Fauchelevent, Leblanc and Urbain Fabre"


def run(*words):
    assert main([*map(str, words), "--quiet"]) == 0


def refusal(capsys, *words):
    capsys.readouterr()
    assert main(list(map(str, words))) == 2
    return capsys.readouterr().err


def cliques(*groups):
    """Each group is a clique, with one edge to the next."""
    inside = [pair for group in groups for pair in combinations(group, 2)]
    return inside + [(one[0], other[0]) for one, other in pairwise(groups)]


def write_edges(path, rows, header=("source", "target")):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([header, *rows])
    return path


def detect(folder, rows, *options):
    run("detect", write_edges(folder / "edges.csv", rows), "-o", folder / "out", *options)
    return folder / "out"


def table(out, name):
    return pd.read_parquet(out / name)


def page_of(out, *options):
    run("report", out, "--html", out.parent / "page.html", *options)
    return (out.parent / "page.html").read_text("utf-8")


def figures(page):
    return set(re.findall(r'<figure id="(\w+)"', page))
