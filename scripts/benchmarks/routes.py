"""multifluid over many tasks beside one task. The budget is a hundredth of the edges, as it is for a billion."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from benchmarks.contestants import run_once
from benchmarks.inputs import prepared, public_edges, shared_answerers, truth_of
from benchmarks.kinds import PLANTED, REAL
from benchmarks.measuring import print_table

import fluidspark
from tests.graphs import frame, grid, random_tree, ring_of_cliques

_LEAST_BUDGET = 10_000
_PUBLIC = ("com-dblp", "cnr-2000", "world-highways", "linux-calls", "twitter-circles", "fashion-knn20")
_GRAPHS: dict[str, Callable[[], pd.DataFrame]] = {
    **{name: partial(public_edges, name) for name in _PUBLIC},
    "m17": shared_answerers,
    "grid": partial(grid, 1000),
    "tree": partial(random_tree, 2_000_000),
    "cliques": lambda: frame(ring_of_cliques(43_478, 10)),
    "l6": lambda: pd.read_parquet(prepared("l6") / "edges"),
    "p10": lambda: pd.read_parquet(prepared("p10") / "edges"),
}


def _both_routes(edges: pd.DataFrame, **options: object) -> list[fluidspark.Result]:
    limits = (len(edges), max(len(edges) // 100, _LEAST_BUDGET))
    return [fluidspark.detect(edges, quiet=True, max_task_edges=limit, **options) for limit in limits]


def graphs(seed: int, names: list[str]) -> None:
    rows = []
    for name in names or _GRAPHS:
        edges = _GRAPHS[name]()
        one, many = (result.summary for result in _both_routes(edges, seed=seed, resolution=1))
        row = [
            name,
            f"{one['modularity']:.4f}",
            f"{many['modularity'] / one['modularity']:.3f}",
            many["steps"],
        ]
        results = _both_routes(edges, seed=seed)
        one, many = (result.summary for result in results)
        row += [f"{many[figure]:,} ({one[figure]:,})" for figure in ("communities", "largest_community_size")]
        row += [many["steps"], "yes" if many["converged"] else "no", ""]
        if name in ("l6", "p10"):
            row[-1] = f"{fluidspark.evaluate(results[1], truth_of(prepared(name)))['ari']:.3f}"
        rows.append(row)
    flat = ["modularity in one task", "share over many", "steps"]
    print_table(["", *flat, "communities (one task's)", "the largest", "steps", "converged", "ARI"], rows)


def kinds(seed: int) -> None:
    """A small graph's value swings from seed to seed, so it has the mean of ten."""
    inputs = [(name, public_edges(name, "weight" in options), options) for name, options in REAL.items()]
    for name, options in PLANTED.items():
        kind = {} if name == "cpm" else {name: True}
        inputs.append(
            (f"P1, {name}", fluidspark.generate("planted", vertices=100_000, **kind).edges, options)
        )
    rows = []
    for name, edges, options in inputs:
        seeds = range(seed, seed + (10 if len(edges) < 100_000 else 1))
        runs = [_both_routes(edges, seed=each, **{"resolution": 1} | options) for each in seeds]
        one, many = (pd.DataFrame([result.summary for result in route]) for route in zip(*runs, strict=True))
        share = many["objective_value"].mean() / one["objective_value"].mean()
        rows.append([name, many["objective"][0], many["route"][0], f"{share:.3f}", many["steps"].max()])
    print_table(["", "objective", "route", "share of one task's value", "most steps"], rows)


def r100() -> None:
    """With the real budget, under Spark, from Parquet to Parquet."""
    rows = []
    runs = {"one task": "--engine local --max-task-edges 200000000", "Spark": "--engine spark"}
    with tempfile.TemporaryDirectory() as work:
        for title, options in runs.items():
            run = run_once("local-modularity", prepared("r100"), 0, 0, Path(work), options).run
            figures = [run.told.get(name) for name in ("route", "steps", "modularity")]
            rows.append([title, run.failure or f"{run.seconds:.0f}", f"{run.peak_bytes / 1e9:.1f}", *figures])
    print_table(["R100", "whole, s", "peak GB", "route", "steps", "modularity"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", default="graphs", choices=["graphs", "kinds", "r100"])
    parser.add_argument("--graphs", nargs="+", default=[], choices=_GRAPHS, help="only these")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.part == "graphs":
        graphs(arguments.seed, arguments.graphs)
    elif arguments.part == "kinds":
        kinds(arguments.seed)
    else:
        r100()


if __name__ == "__main__":
    main()
