"""Section 5 of Beiró et al.: fitness growth by stage beside Louvain, pairs with ρ > 0, and start vertices.

The paper gives no limits for community sizes; here they run from 3 to 100. It asks of BENCH1 a mean degree of
10 with exponent 1.2 and degrees up to 100, but the mean is then 13.7 at least, so its degrees stop at 58.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fluidspark.experiments import figures
from fluidspark.experiments.base import Case, Grid, Rows, Study, Tables
from fluidspark.experiments.methods import Scored, find, largest_component, runnable
from fluidspark.generators import blocks
from fluidspark.generators.base import GeneratedGraph, random_source
from fluidspark.generators.lfr import lfr
from fluidspark.metrics.quality import Links, quality_scores

BENCHMARKS: dict[str, dict[str, Any]] = {
    "BENCH1": {"degree_exponent": 1.2, "size_exponent": 3.0, "max_degree": 58},
    "BENCH2": {"degree_exponent": 1.8, "size_exponent": 1.2, "max_degree": 100},
    "BENCH3": {"degree_exponent": 2.0, "size_exponent": 2.0, "max_degree": 100},
}
_RANDOM_GRAPHS = {"ER100": (100, 10), "ER1k": (1000, 10), "ER10k": (10_000, 20)}  # vertices, mean degree
_MIXINGS = tuple(round(0.05 * step, 2) for step in range(1, 11))
_STARTS_PER_CASE = 50


def cases(grid: Grid) -> Iterator[Case]:
    for repeat, name, mixing in itertools.product(range(grid.repeats), BENCHMARKS, grid.mixing or ()):
        yield {
            "benchmark": name,
            "mixing": mixing,
            "repeat": repeat,
            "seed": grid.seed_of(name, mixing, repeat),
        }
    for name in dict.fromkeys([*(grid.graphs or ()), "BENCH3", *_RANDOM_GRAPHS]):
        for first in range(0, grid.runs or 0, _STARTS_PER_CASE):
            yield {"graph": name, "first_start": first}


def run(case: Case, grid: Grid) -> Rows:
    return {"results": _stages(case, grid)} if "benchmark" in case else {"starts": _starts(case, grid)}


def _benchmark(name: str, mixing: float, seed: int) -> GeneratedGraph:
    common: dict[str, Any] = {"vertices": 1024, "mean_degree": 10, "min_community": 3, "max_community": 100}
    return lfr(mixing=mixing, seed=seed, **common, **BENCHMARKS[name])


def _stages(case: Case, grid: Grid) -> list[dict[str, Any]]:
    graph = _benchmark(case["benchmark"], case["mixing"], case["seed"])
    grown = find(graph, "growth", case["seed"])
    partitions = [Scored(f"stage {stage}", grown.columns[f"stage{stage}"]) for stage in (1, 2, 3)]
    partitions += [find(graph, name, case["seed"]) for name in runnable(grid.algorithms, graph)]
    rows = []
    for found in [*partitions, Scored("truth", graph.truth)]:
        labels = np.unique(found.labels, return_inverse=True)[1]
        quality = quality_scores(Links.of(graph.src, graph.dst, None, labels).tally(labels.max() + 1))
        rows.append(case | found.row(graph.truth) | {"rho_positive_share": quality["rho_positive_share"]})
    return rows


def _starts(case: Case, grid: Grid) -> list[dict[str, Any]]:
    """Each start's agreement with the partition from one reference start."""
    name, seed = case["graph"], grid.seed_of(case["graph"])
    if grid.graphs and name in grid.graphs:
        src, dst = grid.graphs[name].T
        graph = GeneratedGraph(src, dst, np.zeros(grid.graphs[name].max() + 1, np.int64))
    elif name in _RANDOM_GRAPHS:
        graph = blocks.random(
            vertices=_RANDOM_GRAPHS[name][0], mean_degree=_RANDOM_GRAPHS[name][1], seed=seed
        )
    else:
        graph = _benchmark(name, 0.4, seed)
    graph = largest_component(graph)
    first, *others = random_source(seed).permutation(graph.vertices)[: 1 + (grid.runs or 0)].tolist()
    reference = find(graph, "growth", seed, start=first).labels
    return [
        {"graph": name, "vertices": graph.vertices, "start": start}
        | find(graph, "growth", seed, start=start).row(reference)
        for start in others[case["first_start"] :][:_STARTS_PER_CASE]
    ]


def summarise(tables: Tables) -> Tables:
    scores = ["nmi_arithmetic", "communities", "rho_positive_share"]
    by = ["benchmark", "algorithm", "mixing"]
    medians = tables["results"].groupby(by, sort=False)[scores].median().reset_index()
    robustness = (
        tables["starts"]
        .groupby(["graph", "vertices"], sort=False)
        .agg(
            starts=("start", "size"),
            communities=("communities", "mean"),
            communities_deviation=("communities", "std"),
            median_nmi=("nmi_arithmetic", "median"),
            lowest_nmi=("nmi_arithmetic", "min"),
        )
    )
    summary = medians[medians["algorithm"] != "truth"].pivot_table(scores[0], by[:2], "mixing", sort=False)
    summary = summary.rename(columns="mixing {:g}".format).reset_index()
    return {"medians": medians, "robustness": robustness.reset_index(), "summary": summary}


def draw(tables: Tables) -> dict[str, Any]:
    medians = tables["medians"]
    medians = medians.assign(percent=100 * medians["rho_positive_share"].astype(float))
    names = medians["algorithm"].unique()
    stages, all_axes = figures.panels(2 * len(BENCHMARKS), across=len(BENCHMARKS), height=2.6)
    for place, (name, rows) in enumerate(medians.groupby("benchmark")):
        above, below = all_axes[place :: len(BENCHMARKS)]
        figures.lines(
            above, rows[rows["algorithm"] != "truth"], "mixing", "nmi_arithmetic", "algorithm", names
        )
        figures.dress(above, name, y="" if place else "median NMI")
        above.set_ylim(medians["nmi_arithmetic"].min() - 0.05, 1.01)
        finished = rows[~rows["algorithm"].isin(["stage 1", "stage 2"])]
        figures.lines(below, finished, "mixing", "percent", "algorithm", names)
        figures.dress(below, x="mixing μ", y="" if place else "% of pairs with ρ > 0")
    figures.legend(stages)

    starts, (axes,) = figures.panels(1, width=7, height=3)
    by_graph = dict(list(tables["starts"].groupby("graph", sort=False)["nmi_arithmetic"]))
    axes.boxplot(list(by_graph.values()), tick_labels=list(by_graph), whis=(0, 100))
    figures.dress(axes, "Agreement between start vertices", y="NMI with the reference start")
    figures.slant_labels(axes)
    axes.set_ylim(-0.03, 1.03)
    return {"stages": stages, "starts": starts}


STUDY = Study(
    reduced=Grid(algorithms=("louvain",), mixing=_MIXINGS, repeats=15, runs=50, graphs={}),
    full=Grid(algorithms=("louvain",), mixing=_MIXINGS, repeats=1000, runs=1000, graphs={}),
    cases=cases,
    run=run,
    summarise=summarise,
    draw=draw,
)
