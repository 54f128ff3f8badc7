"""fluidspark beside what people would use instead, each from Parquet to Parquet in a process of its own.

The whole plan takes about an hour and a half on two cores. For less: scripts/benchmark --plan speed,
or scripts/benchmark --inputs p1 --only local,igraph
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks import comparing
from benchmarks.contestants import EVERYONE, FLUIDC, OURS, Row, fastest_run, run_once
from benchmarks.inputs import HOME, INPUTS, prepared, truth_of

from fluidspark.core.threads import cores

_MODULARITY = ["local-multifluid", "local-modularity", "networkit-plm", "igraph-leiden"]
_USUAL = [
    name
    for name in EVERYONE
    if name not in (*_MODULARITY, "pregel-multifluid", "pregel-unstopped", "local-auto")
]
_SMALL = [name for name in _USUAL if name != "gather-only"]
PLANS = {  # without --only; the slow peers would just meet the time limit on the other graphs
    "speed": {
        "p10": _MODULARITY,
        "s10": _MODULARITY,
        "l6": [*_MODULARITY, "pregel-multifluid"],
        "i6": [*_MODULARITY, "local-lpa", "igraph-lpa", "local-auto"],
        "com-dblp": [*_MODULARITY, "pregel-multifluid"],
        "real": _MODULARITY,
        "lfr": _MODULARITY[:3],
    },
    "fluidc": {
        "p10": _USUAL,
        "p10-text": [*FLUIDC, "networkit-plp"],
        "lfr": [*FLUIDC, "networkit-plp"],
        "p100": ["local-fluidc", "pregel-unstopped"],
        "p1": _SMALL,
        "real": _SMALL,
    },
    "large": {"p100": ["pregel-fluidc", "pregel-multifluid"]},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plan", choices=PLANS, help="one part of the whole plan")
    parser.add_argument("--inputs", default="", help=f"some of: {', '.join(INPUTS)}")
    parser.add_argument("--only", default="", help=f"beginnings of names from: {', '.join(EVERYONE)}")
    parser.add_argument("--limit", type=float, default=450, help="seconds for a peer (default: 450)")
    parser.add_argument("--data", type=Path, default=HOME, help="keeps the graphs (default: %(default)s)")
    arguments = parser.parse_args()
    plan: dict[str, list[str]] = {}
    for part in [arguments.plan] if arguments.plan else PLANS:
        for graph, names in PLANS[part].items():
            plan.setdefault(graph, []).extend(names)
    graphs = arguments.inputs.split(",") if arguments.inputs else list(plan)
    only = tuple(arguments.only.split(","))
    chosen = [name for name in EVERYONE if name.startswith(only)]
    if unknown := set(graphs) - set(INPUTS):
        parser.error(f"no input {', '.join(sorted(unknown))}: choose from {', '.join(INPUTS)}")
    if not chosen:
        parser.error(f"no name begins with {arguments.only}: choose from {', '.join(EVERYONE)}")
    results: dict[str, dict[str, Row]] = {}
    print(f"{cores()} cores; a peer's limit is {arguments.limit:g} s\n")
    with tempfile.TemporaryDirectory() as work:
        for name in OURS.keys() & set(chosen) - {
            "local-auto"
        }:  # compiles the kernels, which both engines share
            run_once(name, prepared("p1", arguments.data), 100, 0, Path(work), "--engine local --blocks 2")
        for graph in graphs:
            try:
                folder = prepared(graph, arguments.data)
            except FileNotFoundError as error:
                print(f"{graph} is left out: {error}\n")
                continue
            k, names = (
                truth_of(folder)["community"].nunique(),
                chosen if arguments.only else plan.get(graph, []),
            )
            results[graph] = {
                name: fastest_run(name, folder, k, arguments.limit, Path(work)) for name in names
            }
            comparing.print_input(graph, k, results[graph])
    comparing.print_ratios(results)
    comparing.print_scaling(results)
    comparing.print_sweep_rates(results.get("p10", {}))


if __name__ == "__main__":
    main()
