"""NMI by size and mixing on LFR graphs: figure 3 of the FluidC papers (Parés et al. 2017).

As there, FluidC is given no k and keeps the one with the highest modularity. "fluidc-all-k" tries every k,
as the papers do, and "fluidc-true-k" is told the true one: they show how much error comes from the search.
"""

import itertools
from collections.abc import Iterator
from typing import Any

from fluidspark.experiments import figures
from fluidspark.experiments.base import PAPER_MIXINGS, PAPER_SIZES, Case, Grid, Rows, Study, Tables, spread
from fluidspark.experiments.methods import find, runnable
from fluidspark.generators.lfr import lfr

_ALGORITHMS = (
    *("fluidc", "fluidc-all-k", "fluidc-true-k", "multifluid", "lpa", "dpa", "growth", "particles"),
    *("louvain", "leiden", "infomap", "walktrap", "fastgreedy"),
)


def cases(grid: Grid) -> Iterator[Case]:
    for repeat, vertices, mixing in itertools.product(
        range(grid.repeats), grid.vertices or (), grid.mixing or ()
    ):
        seed = grid.seed_of(vertices, mixing, repeat)
        yield {"vertices": vertices, "mixing": mixing, "repeat": repeat, "seed": seed}


def run(case: Case, grid: Grid) -> Rows:
    graph = lfr(vertices=case["vertices"], mixing=case["mixing"], seed=case["seed"])
    realised = graph.realised()
    about = case | {f"realised_{name}": realised[name] for name in ("mixing", "mean_degree", "communities")}
    names = runnable(grid.algorithms, graph)
    return {"results": [about | find(graph, name, case["seed"]).row(graph.truth) for name in names]}


def summarise(tables: Tables) -> Tables:
    by = ["algorithm", "vertices", "mixing"]
    curves = spread(tables["results"], by, means=["communities", "largest_share", "supersteps"])
    means = curves.pivot_table("nmi", by[:2], "mixing", sort=False)
    shown = means[sorted(means.columns)[:: -(-len(means.columns) // 9)]]
    return {"curves": curves, "summary": shown.rename(columns="mixing {:g}".format).reset_index()}


def draw(tables: Tables) -> dict[str, Any]:
    curves = tables["curves"]
    names, sizes = curves["algorithm"].unique(), sorted(curves["vertices"].unique())
    across = min(len(names), 4)
    down = -(-len(names) // across)
    figure = figures.new_figure(max(2.9 * across, 4.5), 2.9 * down + 0.7)
    cells = figure.add_gridspec(2 * down, across, height_ratios=[1, 3] * down)
    highest = max(0.05, curves["nmi_deviation"].fillna(0).max()) * 1.1
    for place, name in enumerate(names):
        row, column = divmod(place, across)
        above, below = (figure.add_subplot(cells[2 * row + half, column]) for half in range(2))
        for axes, score, top in ((above, "nmi_deviation", highest), (below, "nmi", 1.04)):
            figures.lines(axes, curves[curves["algorithm"] == name], "mixing", score, "vertices", sizes)
            axes.set(xlim=(0, max(0.78, curves["mixing"].max() + 0.03)), ylim=(-0.03 * top, top))
        figures.dress(above, name, y="" if column else "deviation")
        figures.dress(below, x="mixing μ" if row == down - 1 else "", y="" if column else "NMI")
        above.tick_params(labelbottom=False)
    figures.legend(figure, "vertices")
    return {"nmi": figure}


STUDY = Study(
    reduced=Grid(algorithms=_ALGORITHMS, vertices=(233, 1000, 3583), mixing=PAPER_MIXINGS[::4], repeats=2),
    full=Grid(algorithms=_ALGORITHMS, vertices=PAPER_SIZES, mixing=PAPER_MIXINGS, repeats=20),
    cases=cases,
    run=run,
    summarise=summarise,
    draw=draw,
)
