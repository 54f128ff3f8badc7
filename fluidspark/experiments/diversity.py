"""Which of a graph's two truths each method finds: section 6 of the second FluidC paper.

θ is 1 where a run's NMI with the first truth exceeds that with the second by more than α, -1 for the
reverse, and otherwise 0. Two methods' similarity is the p-value of a chi-square test on their counts of θ,
averaged over the graphs.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fluidspark.experiments import figures
from fluidspark.experiments.base import Case, Grid, Rows, Study, Tables
from fluidspark.experiments.methods import find, runnable
from fluidspark.generators.lfr import two_truths

ALPHAS = (0.0, 0.5)
_ALGORITHMS = ("fluidc", "multifluid", "lpa", "louvain", "infomap", "walktrap", "fastgreedy")
_RUNS_PER_CASE = 10


def cases(grid: Grid) -> Iterator[Case]:
    firsts = range(0, grid.runs or 0, _RUNS_PER_CASE)
    for case in itertools.product(range(grid.repeats), grid.vertices or (), firsts):
        yield dict(zip(("repeat", "vertices", "first_run"), case, strict=True))


def run(case: Case, grid: Grid) -> Rows:
    about = {"vertices": case["vertices"], "repeat": case["repeat"]}
    graph = two_truths(vertices=case["vertices"], seed=grid.seed_of(*about.values()))
    rows = []
    for number in range(case["first_run"], min(case["first_run"] + _RUNS_PER_CASE, grid.runs or 0)):
        for name in runnable(grid.algorithms, graph):
            found = find(graph, name, grid.seed_of(*about.values(), number))
            second = found.row(graph.other_truths["second"])["nmi"]
            rows.append(about | {"run": number} | found.row(graph.truth) | {"nmi_second": second})
    return {"results": rows}


def theta(first: np.ndarray, second: np.ndarray, alpha: float) -> np.ndarray:
    return np.where(abs(first - second) > alpha, np.sign(first - second), 0).astype(int)


def same_distribution(one: np.ndarray, other: np.ndarray) -> float:
    """The p-value of Pearson's chi-square test on two series of θ. A value that neither takes is left out."""
    counts = np.array([np.bincount(series + 1, minlength=3) for series in (one, other)])
    counts = counts[:, counts.any(axis=0)]
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    half = float(((counts - expected) ** 2 / expected).sum()) / 2
    return (1.0, math.erfc(math.sqrt(half)), math.exp(-half))[counts.shape[1] - 1]  # by degrees of freedom


def summarise(tables: Tables) -> Tables:
    results = tables["results"]
    scores = results["nmi"].to_numpy(), results["nmi_second"].to_numpy()
    runs = results[["vertices", "repeat", "run", "algorithm"]]
    thetas = pd.concat([runs.assign(alpha=alpha, theta=theta(*scores, alpha)) for alpha in ALPHAS])
    tests = []
    for (alpha, _, _), graph in thetas.groupby(["alpha", "vertices", "repeat"]):
        series = {name: rows["theta"].to_numpy() for name, rows in graph.groupby("algorithm", sort=False)}
        for one, other in itertools.product(series, repeat=2):
            tests.append((alpha, one, other, same_distribution(series[one], series[other])))
    pairs = ["alpha", "algorithm", "other"]
    similarity = pd.DataFrame(tests, columns=[*pairs, "similarity"]).groupby(pairs, sort=False).mean()
    summary = results[["algorithm", "communities"]].assign(
        better_nmi=np.maximum(*scores),
        worse_nmi=np.minimum(*scores),
        one_truth=theta(*scores, ALPHAS[-1]) != 0,
    )
    return {
        "theta": thetas,
        "similarity": similarity.reset_index(),
        "summary": summary.groupby("algorithm", sort=False).mean().reset_index(),
    }


def draw(tables: Tables) -> dict[str, Any]:
    figure, all_axes = figures.panels(len(ALPHAS), width=4.8, height=3.6)
    for axes, (alpha, pairs) in zip(all_axes, tables["similarity"].groupby("alpha"), strict=True):
        figures.heat_map(axes, pairs.pivot_table("similarity", "algorithm", "other", sort=False))
        figures.dress(axes, f"Similarity at α = {alpha:g}")
        figures.slant_labels(axes)
    return {"similarity": figure}


STUDY = Study(
    reduced=Grid(algorithms=_ALGORITHMS, vertices=(1000,), repeats=5, runs=20),
    full=Grid(algorithms=_ALGORITHMS, vertices=(22_186,), repeats=30, runs=100),
    cases=cases,
    run=run,
    summarise=summarise,
    draw=draw,
)
