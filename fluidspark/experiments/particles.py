"""Figures 2 to 5 of Quiles et al. 2016: the α-β plane, GN and LFR graphs, a hierarchy, and a changing graph.

Each graph gets the paper's β. Its text gives none for the changing graph, which gets that of GN.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fluidspark.experiments import figures
from fluidspark.experiments.base import Case, Grid, Rows, Study, Tables, spread
from fluidspark.experiments.methods import find, runnable
from fluidspark.generators.blocks import gn, hierarchical
from fluidspark.generators.evolving import evolving
from fluidspark.generators.lfr import lfr

# Vertices, the smallest and the largest community, and β.
LFR_SETTINGS = {
    "LFR 1000 small": (1000, 10, 50, 0.15),
    "LFR 1000 big": (1000, 20, 100, 0.12),
    "LFR 5000 small": (5000, 10, 50, 0.12),
    "LFR 5000 big": (5000, 20, 100, 0.09),
}
_GN_BETA = 0.36
_PLANE_MIXING = 0.45
_HIERARCHY_BETAS = (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.55, 0.7)
_SMALL_GRAPH_REPEATS = 8  # the reduced grid can afford this many for each of the larger graphs
_SCORE = "nmi_arithmetic"


def cases(grid: Grid) -> Iterator[Case]:
    def case(part: str, repeat: int, **labels: Any) -> Case:
        return {
            "part": part,
            **labels,
            "repeat": repeat,
            "seed": grid.seed_of(part, repeat, *labels.values()),
        }

    for repeat in range(grid.repeats * (1 if grid.full else _SMALL_GRAPH_REPEATS)):
        yield from (case(part, repeat) for part in ("plane", "hierarchy", "changes"))
        for graph, mixing in itertools.product(["GN", *LFR_SETTINGS], grid.mixing or ()):
            if graph == "GN" or repeat < grid.repeats:
                yield case("results", repeat, graph=graph, mixing=mixing)


def run(case: Case, grid: Grid) -> Rows:
    about = dict(case)
    part = about.pop("part")
    measure = {"plane": _plane, "results": _benchmark, "hierarchy": _hierarchy, "changes": _changes}[part]
    return {part: [about | row for row in measure(case, grid)]}


def _plane(case: Case, grid: Grid) -> Iterator[dict[str, Any]]:
    graph = gn(mixing=_PLANE_MIXING, seed=case["seed"])
    values = (np.arange(1, 21) / 20 if grid.full else np.arange(1, 11) / 10).tolist()
    for alpha, beta in itertools.product(values[1::2], values):
        found = find(graph, "particles", case["seed"], alpha=alpha, beta=beta)
        yield {"alpha": alpha, "beta": beta} | found.row(graph.truth)


def _benchmark(case: Case, grid: Grid) -> Iterator[dict[str, Any]]:
    mixing, seed = case["mixing"], case["seed"]
    if case["graph"] == "GN":
        graph, beta = gn(mixing=mixing, seed=seed), _GN_BETA
    else:
        vertices, low, high, beta = LFR_SETTINGS[case["graph"]]
        graph = lfr(
            vertices=vertices, mixing=mixing, seed=seed, max_degree=50, min_community=low, max_community=high
        )
    yield find(graph, "particles", seed, beta=beta).row(graph.truth) | {"algorithm": "particles, paper's β"}
    yield from (find(graph, name, seed).row(graph.truth) for name in runnable(grid.algorithms, graph))


def _hierarchy(case: Case, _grid: Grid) -> Iterator[dict[str, Any]]:
    graph = hierarchical(seed=case["seed"])
    for beta in _HIERARCHY_BETAS:
        found = find(graph, "particles", case["seed"], beta=beta)
        for level, truth in (("9 communities", graph.truth), ("3 groups", graph.other_truths["coarse"])):
            yield {"beta": beta, "level": level} | found.row(truth)


def _changes(case: Case, grid: Grid) -> Iterator[dict[str, Any]]:
    graph, carried = evolving(snapshots=100 if grid.full else 20, seed=case["seed"]), None
    for time in range(len(graph.truth)):
        snapshot = graph.snapshot(time)
        carried = find(snapshot, "particles", case["seed"], beta=_GN_BETA, after=carried)
        fresh = find(snapshot, "particles", case["seed"], beta=_GN_BETA)
        yield {"time": time} | carried.row(snapshot.truth) | {"algorithm": "particles, carried over"}
        yield {"time": time} | fresh.row(snapshot.truth)
        if "infomap" in grid.algorithms:
            yield {"time": time} | find(snapshot, "infomap", case["seed"]).row(snapshot.truth)


def summarise(tables: Tables) -> Tables:
    curves = spread(tables["results"], ["graph", "algorithm", "mixing"], _SCORE, ["communities"])
    summary = curves.pivot_table(_SCORE, ["graph", "algorithm"], "mixing", sort=False)
    return {"curves": curves, "summary": summary.rename(columns="mixing {:g}".format).reset_index()}


def draw(tables: Tables) -> dict[str, Any]:
    curves = tables["curves"]
    benchmarks, all_axes = figures.panels(1 + len(LFR_SETTINGS), across=5, width=2.4)
    for axes, (name, rows) in zip(all_axes, curves.groupby("graph", sort=False), strict=True):
        figures.lines(axes, rows, "mixing", _SCORE, "algorithm", curves["algorithm"].unique())
        figures.dress(axes, name, "mixing μ", "NMI" if axes is all_axes[0] else "")
        axes.set_ylim(-0.03, 1.03)
    figures.legend(benchmarks)

    dynamics, (plane, hierarchy, changes) = figures.panels(3, width=4.2, height=3)
    matrix = tables["plane"].pivot_table(_SCORE, "alpha", "beta").sort_index(ascending=False)
    figures.heat_map(plane, matrix, decimals=2 if matrix.shape[1] <= 10 else 1)
    plane.set_xticks(range(1, matrix.shape[1], 2), matrix.columns[1::2])
    figures.dress(plane, f"NMI on GN at μ = {_PLANE_MIXING}", "β", "α")
    for axes, table, x, by, title, label in (
        (hierarchy, tables["hierarchy"], "beta", "level", "A hierarchy", "β"),
        (changes, tables["changes"], "time", "algorithm", "A changing graph", "snapshot"),
    ):
        figures.lines(axes, table, x, _SCORE, by, table[by].unique())
        figures.dress(axes, title, label, "NMI")
        axes.set_ylim(-0.03, 1.03)
        axes.legend(fontsize=9, frameon=False, loc="lower right")
    hierarchy.set_xscale("log")
    changes.xaxis.get_major_locator().set_params(integer=True)
    return {"benchmarks": benchmarks, "dynamics": dynamics}


_PEERS = ("infomap", "lpa", "walktrap", "fastgreedy")

STUDY = Study(
    reduced=Grid(algorithms=_PEERS, mixing=(0.3, 0.4, 0.5, 0.6, 0.7, 0.8), repeats=1),
    full=Grid(
        algorithms=(*_PEERS, "edge-betweenness"),
        mixing=tuple(round(0.05 * step, 2) for step in range(2, 19)),
        repeats=200,
    ),
    cases=cases,
    run=run,
    summarise=summarise,
    draw=draw,
)
