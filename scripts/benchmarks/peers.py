"""fluidspark beside what people would use instead, each from Parquet to Parquet in a process of its own.

The whole plan takes about an hour on two cores. For less: scripts/benchmark --inputs p1 --only local,igraph
"""

import argparse
import shutil
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks import peer_scripts
from benchmarks.inputs import INPUTS, prepared, truth_of
from benchmarks.measuring import Measured, cores, measure, print_table
from sklearn.metrics import normalized_mutual_info_score

_PREGEL = "--engine spark --max-task-edges 0"
OURS = {
    "local-fluidc": "--engine local -k {k}",
    "local-lpa": "--engine local -a lpa",
    "local-multifluid": "--engine local",
    "spark-fluidc": "--engine spark -k {k}",
    "pregel-fluidc": _PREGEL + " -k {k}",
    "pregel-multifluid": _PREGEL,
}
EVERYONE = [*OURS, *peer_scripts.PEERS]
_FLUIDC = ["local-fluidc", "spark-fluidc", "pregel-fluidc"]
PLAN = {  # without --only; the slow peers would just meet the time limit on the others
    "real": [name for name in EVERYONE if name != "pregel-multifluid"],
    "p1": [name for name in EVERYONE if name != "pregel-multifluid"],
    "p10": EVERYONE,
    "p10-text": [*_FLUIDC, "networkit-plp"],
    "lfr": [*_FLUIDC, "local-multifluid", "networkit-plp", "networkit-plm"],
    "p100": ["local-fluidc", "pregel-fluidc", "networkit-plp"],
}


@dataclass
class Row:
    run: Measured
    detect: float = np.nan  # where it was cut off, what it had used so far
    nmi: float = np.nan
    communities: int = 0
    supersteps: list[float] = field(default_factory=list)
    phases: dict[str, float] = field(default_factory=dict)


def run_one(name: str, folder: Path, k: int, limit: float, work: Path) -> Row:
    out, edges = work / "out", str(folder / "edges")
    shutil.rmtree(out, ignore_errors=True)
    if name in OURS:
        words = [
            "-m",
            "fluidspark",
            "detect",
            edges,
            "-o",
            str(out),
            "--json",
            *OURS[name].format(k=k).split(),
        ]
    else:
        words = [peer_scripts.__file__, name, edges, str(out), str(k)]
    row = Row(measure([sys.executable, *words], np.inf if name in OURS else limit))
    row.detect = row.run.told.get("detect_seconds", time.time() - row.run.told.get("detect_began", np.nan))
    if not row.run.failure and out.exists():
        found = pd.read_parquet(out / "partitions").merge(truth_of(folder), on="id", suffixes=("", "_true"))
        labels = (pd.factorize(found[column])[0] for column in ("community", "community_true"))
        row.nmi = normalized_mutual_info_score(*labels, average_method="geometric")
        row.communities = found["community"].nunique()
    if name in OURS and not row.run.failure:
        timings = pd.read_parquet(out / "timings")
        whole = timings["superstep"].isna()
        row.phases = dict(zip(timings["phase"][whole], timings["seconds"][whole], strict=True))
        row.detect, row.supersteps = row.phases["detect"], timings["seconds"][~whole].tolist()
    print(
        f"{folder.name} {name}: {row.run.failure or f'{row.run.seconds:.1f} s'}", file=sys.stderr, flush=True
    )
    if row.phases:
        print(
            "  " + ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in row.phases.items()),
            file=sys.stderr,
        )
        print("  " + " ".join(f"{seconds:.2f}" for seconds in row.supersteps), file=sys.stderr)
        print(f"  driver {row.run.first_process_bytes / 1e6:.0f} MB", file=sys.stderr)
    return row


def print_input(name: str, k: int, rows: dict[str, Row]) -> None:
    print(f"### {name} (k = {k:,})\n")
    table = [
        [
            who,
            row.run.failure or f"{row.run.seconds:.1f}",
            "" if row.run.failure else f"{row.detect:.2f}",
            f"{row.run.peak_bytes / 1e9:.2f}",
            *([f"{row.nmi:.3f}", f"{row.communities:,}"] if row.communities else ["", ""]),
            len(row.supersteps) or "",
        ]
        for who, row in rows.items()
        if who != "gather-only"
    ]
    print_table(["", "whole, s", "algorithm, s", "peak GB", "NMI", "communities", "supersteps"], table)


def ratios(rows: dict[str, Row]) -> list[list[object]]:
    """A line for each comparison whose runs were made. A peer that was cut off gives a lower bound."""
    lines: list[list[object]] = []

    def compare(label: str, ours: str, peers: list[str], what: str) -> None:
        def cost(row: Row) -> float:
            rounds = len(row.supersteps) or peer_scripts.ROUNDS
            costs = {"whole": row.run.seconds, "algorithm": row.detect, "superstep": row.detect / rounds}
            return row.phases.get(what, row.detect) if what == "components" else costs[what]

        ran = [
            rows[peer] for peer in peers if peer in rows and not rows[peer].run.failure.startswith("failed")
        ]
        if ours in rows and ran:
            best = min(ran, key=cost)
            bound = "over " if best.run.failure else ""
            lines.append([f"{ours} against {label}, {what}", f"{bound}{cost(best) / cost(rows[ours]):.1f}×"])

    frames = ["graphframes-lpa-graphx", "graphframes-lpa"]
    compare("the faster GraphFrames LPA", "spark-fluidc", frames, "whole")
    compare("the faster GraphFrames LPA", "pregel-fluidc", frames, "whole")
    compare("the faster GraphFrames LPA", "pregel-fluidc", frames, "superstep")
    compare("GraphFrames", "pregel-fluidc", ["graphframes-components"], "components")
    for ours, what in (
        ("spark-fluidc", "whole"),
        ("local-fluidc", "whole"),
        ("local-fluidc", "algorithm"),
        ("spark-fluidc", "algorithm"),
    ):
        compare("igraph's FluidC", ours, ["igraph-fluidc"], what)
    compare("NetworKit's PLP", "local-lpa", ["networkit-plp"], "whole")
    compare("igraph's Leiden", "local-multifluid", ["igraph-leiden"], "algorithm")
    compare("NetworKit's PLM", "local-multifluid", ["networkit-plm"], "algorithm")
    return lines


def scaling(results: dict[str, dict[str, Row]]) -> list[list[object]]:
    """fluidspark's FluidC on each input, beside itself on P10."""
    table: list[list[object]] = []
    for who in _FLUIDC:
        for graph, rows in results.items():
            row, base = rows.get(who), results.get("p10", {}).get(who)
            if row and base and not row.run.failure and row.run.told["edges"] > 5e6:
                edges, steps = row.run.told["edges"], row.supersteps
                unit, base_unit = (r.detect / r.run.told["edges"] / len(r.supersteps) for r in (row, base))
                table.append(
                    [
                        f"{graph}: {who}",
                        f"{row.run.seconds / base.run.seconds:.2f}×",
                        f"{unit / base_unit:.2f}×",
                        f"{1e-6 / unit:.0f}",
                        f"{row.run.first_process_bytes / 1e6:.0f}",
                        f"{row.run.told['scratch_bytes'] / edges:.0f}",
                        f"{steps[4]:.2f}, {steps[min(39, len(steps) - 1)]:.2f}" if len(steps) > 4 else "",
                    ]
                )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--inputs", default=",".join(INPUTS), help="default: %(default)s")
    parser.add_argument("--only", default="", help=f"beginnings of names from: {', '.join(EVERYONE)}")
    parser.add_argument("--limit", type=float, default=600, help="seconds for a peer (default: 600)")
    parser.add_argument("--data", type=Path, default=Path(tempfile.gettempdir()) / "fluidspark-benchmark")
    arguments = parser.parse_args()
    results: dict[str, dict[str, Row]] = {}
    print(f"{cores()} cores; a peer's limit is {arguments.limit:g} s\n")
    with tempfile.TemporaryDirectory() as work:
        for name in OURS:  # compiles the kernels
            if name.startswith(("local", "pregel-fluidc")):
                run_one(name, prepared("p1", arguments.data), 100, np.inf, Path(work))
        for graph in arguments.inputs.split(","):
            try:
                folder = prepared(graph, arguments.data)
            except FileNotFoundError as error:
                print(f"{graph} is left out: {error}\n")
                continue
            k, only = truth_of(folder)["community"].nunique(), tuple(arguments.only.split(","))
            names = [name for name in EVERYONE if name.startswith(only)] if arguments.only else PLAN[graph]
            results[graph] = {name: run_one(name, folder, k, arguments.limit, Path(work)) for name in names}
            print_input(graph, k, results[graph])
    print_table(["on P10, how many times as fast", ""], ratios(results.get("p10", {})))
    header = ["", "time over P10's", "time per edge and superstep over P10's", "million edges a second"]
    print_table(
        [*header, "driver MB", "scratch bytes written per edge", "supersteps 5 and 40 (or last), s"],
        scaling(results),
    )
    rows = results.get("p10", {})
    if "gather-only" in rows and "local-fluidc" in rows:
        ours = rows["local-fluidc"]
        rates = (
            1e-6 * ours.run.told["edges"] / seconds
            for seconds in (rows["gather-only"].detect / peer_scripts.ROUNDS, ours.supersteps[2])
        )
        header = ["million edges a second on P10: a loop that only gathers labels", "a full FluidC sweep"]
        print_table(header, [[f"{rate:.0f}" for rate in rates]])


if __name__ == "__main__":
    main()
