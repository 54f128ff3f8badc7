"""fluidspark beside what people would use instead, each from Parquet to Parquet in a process of its own.

The whole plan takes about an hour on two cores. For less: scripts/benchmark --plan speed,
or scripts/benchmark --inputs p1 --only local,igraph
"""

import argparse
import itertools
import tempfile
from pathlib import Path

from benchmarks import comparing
from benchmarks.contestants import EVERYONE, FLUIDC, OURS, Row, fastest_run, run_once
from benchmarks.inputs import HOME, INPUTS, REAL, prepared, truth_of

from fluidspark.core.threads import cores

_MODULARITY = ["local-multifluid", "local-modularity", "networkit-plm", "igraph-leiden"]
_SPARK_COST = ["spark-multifluid", "bare-spark"]
_USUAL = [
    name
    for name in EVERYONE
    if name not in (*_MODULARITY, *_SPARK_COST, "pregel-multifluid", "pregel-unstopped", "local-auto")
]
_SMALL = [name for name in _USUAL if name != "gather-only"]
PLANS = {  # without --only; the slow peers would just meet the time limit on the other graphs
    "speed": {
        **dict.fromkeys(REAL, _MODULARITY),
        "p10": _MODULARITY,
        "s10": _MODULARITY,
        "l6": [*_MODULARITY, "pregel-multifluid"],
        "i6": [*_MODULARITY, "local-lpa", "igraph-lpa", "local-auto"],
        "com-dblp": [*_MODULARITY, *_SPARK_COST, "pregel-multifluid"],
        "real": _MODULARITY,
        "lfr": _MODULARITY[:3],
    },
    "fluidc": {"p10": _USUAL, "p1": _SMALL, "real": _SMALL},
    # P10 runs again in these, as the host's speed drifts over the minutes that the peers take.
    "shapes": {"p10": FLUIDC, "p10-text": FLUIDC, "lfr": [*FLUIDC, "networkit-plp"]},
    "large": {
        "p10": ["pregel-fluidc"],
        "p100": ["pregel-fluidc", "pregel-multifluid", "pregel-unstopped", "local-fluidc"],
    },
}


def _run_plan(plan: dict[str, list[str]], data: Path, limit: float, work: Path) -> None:
    results: dict[str, dict[str, Row]] = {}
    for graph, names in plan.items():
        try:
            folder = prepared(graph, data)
        except FileNotFoundError as error:
            print(f"{graph} is left out: {error}\n")
            continue
        k = truth_of(folder)["community"].nunique()
        results[graph] = {name: fastest_run(name, folder, k, limit, work) for name in names}
        comparing.print_input(graph, k, results[graph])
    comparing.print_ratios(results)
    comparing.print_scaling(results)
    comparing.print_sweep_rates(results.get("p10", {}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plan", choices=PLANS, help="one part of the whole plan")
    parser.add_argument("--inputs", default="", help=f"some of: {', '.join(INPUTS)}")
    parser.add_argument("--only", default="", help=f"beginnings of names from: {', '.join(EVERYONE)}")
    parser.add_argument("--limit", type=float, default=450, help="seconds for a peer (default: 450)")
    parser.add_argument("--data", type=Path, default=HOME, help="keeps the graphs (default: %(default)s)")
    arguments = parser.parse_args()
    graphs = arguments.inputs.split(",") if arguments.inputs else []
    only = tuple(arguments.only.split(","))
    chosen = [name for name in EVERYONE if name.startswith(only)]
    if unknown := set(graphs) - set(INPUTS):
        parser.error(f"no input {', '.join(sorted(unknown))}: choose from {', '.join(INPUTS)}")
    if not chosen:
        parser.error(f"no name begins with {arguments.only}: choose from {', '.join(EVERYONE)}")
    plans = {arguments.plan: PLANS[arguments.plan]} if arguments.plan else PLANS
    if graphs or arguments.only:
        planned = [
            (graph, name) for plan in plans.values() for graph, names in plan.items() for name in names
        ]
        plans = {
            "chosen": {
                graph: [name for name in chosen if arguments.only or (graph, name) in planned]
                for graph in graphs or dict(planned)
            }
        }
    print(f"{cores()} cores; a peer's limit is {arguments.limit:g} s\n")
    with tempfile.TemporaryDirectory() as work:
        # This compiles the kernels, which both engines share.
        for name, blocks in itertools.product(OURS.keys() & set(chosen) - {"local-auto"}, (2, 5)):
            run_once(
                name, prepared("p1", arguments.data), 100, 0, Path(work), f"--engine local --blocks {blocks}"
            )
        for title, plan in plans.items():
            print(f"## {title}\n")
            _run_plan(plan, arguments.data, arguments.limit, Path(work))


if __name__ == "__main__":
    main()
