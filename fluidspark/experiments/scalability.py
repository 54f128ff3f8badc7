"""Supersteps and time on LFR graphs of up to 150,000 vertices: section 5 of the FluidC papers.

Times are CPU seconds of the method alone, so that other work on the machine matters little.
As in the papers FluidC is given the true k, and it and LPA run until no vertex moves.
"""

import math
from typing import Any

from fluidspark.experiments import figures
from fluidspark.experiments.base import PAPER_MIXINGS, PAPER_SIZES, Case, Grid, Rows, Study, Tables
from fluidspark.experiments.lfr import cases
from fluidspark.experiments.methods import find, runnable
from fluidspark.generators.lfr import lfr

_ALGORITHMS = ("fluidc-true-k", "lpa", "multifluid", "louvain", "walktrap")
_PROPAGATION = ("fluidc-true-k", "lpa")
_LARGEST_FOR_WALKTRAP = 3583  # where the papers also stop


def run(case: Case, grid: Grid) -> Rows:
    graph, warm_up = (
        lfr(vertices=case["vertices"], mixing=case["mixing"], seed=case["seed"]),
        lfr(vertices=233),
    )
    rows = []
    for name in runnable(grid.algorithms, graph):
        if name != "walktrap" or case["vertices"] <= _LARGEST_FOR_WALKTRAP:
            find(warm_up, name, 0)  # loading its kernels is no part of a method's time
            found = find(graph, name, case["seed"], tolerance=0 if name in _PROPAGATION else None)
            each = found.cpu_seconds / max(found.supersteps, 1) if name in _PROPAGATION else math.nan
            times = {"edges": len(graph.src), "cpu_seconds": found.cpu_seconds, "cpu_per_superstep": each}
            rows.append(case | found.row(graph.truth) | times)
    return {"results": rows}


def summarise(tables: Tables) -> Tables:
    summary = (
        tables["results"]
        .groupby(["algorithm", "vertices"], sort=False)
        .agg(
            runs=("nmi", "size"),
            nmi=("nmi", "mean"),
            supersteps=("supersteps", "mean"),
            most_supersteps=("supersteps", "max"),
            cpu_per_superstep=("cpu_per_superstep", "mean"),
            cpu_seconds=("cpu_seconds", "mean"),
        )
    )
    summary = summary.reset_index().sort_values(["algorithm", "vertices"])
    return {"means": summary, "summary": summary}


def draw(tables: Tables) -> dict[str, Any]:
    results = tables["results"]
    names, sizes = results["algorithm"].unique(), sorted(results["vertices"].unique())
    figure, (total, each) = figures.panels(2, width=4.4, height=3.4)
    figures.lines(total, results, "vertices", "cpu_seconds", "algorithm", names)
    figures.dress(total, "A whole run, mean over mixing", "vertices", "CPU seconds")
    total.set(xscale="log", yscale="log")
    stepping = results[results["algorithm"].isin(_PROPAGATION)]
    figures.lines(each, stepping, "vertices", "cpu_per_superstep", "algorithm", names)
    figures.dress(each, "One superstep", "vertices", "CPU seconds")
    figures.legend(figure)
    if stepping.empty:
        return {"time": figure}
    each.set(xscale="log", yscale="log")
    steps, all_axes = figures.panels(stepping["algorithm"].nunique(), width=4.4, height=3.2)
    for axes, (name, runs) in zip(all_axes, stepping.groupby("algorithm"), strict=True):
        figures.lines(axes, runs, "mixing", "supersteps", "vertices", sizes)
        figures.dress(axes, name, "mixing μ", "supersteps")
        axes.set_ylim(0, stepping["supersteps"].max() * 1.05)
    figures.legend(steps, "vertices")
    return {"time": figure, "supersteps": steps}


STUDY = Study(
    reduced=Grid(
        algorithms=_ALGORITHMS,
        vertices=(1000, 3583, 22_186, 60_000, 150_000),
        mixing=PAPER_MIXINGS[2::7],
        repeats=1,
    ),
    full=Grid(
        algorithms=_ALGORITHMS, vertices=(*PAPER_SIZES, 60_000, 150_000), mixing=PAPER_MIXINGS, repeats=20
    ),
    cases=cases,
    run=run,
    summarise=summarise,
    draw=draw,
    timed=True,
)
