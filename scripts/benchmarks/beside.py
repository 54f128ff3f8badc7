"""This checkout beside another commit, back to back: scripts/benchmark beside COMMIT.

Each figure is the other's over ours, so above 1 we are faster or smaller. The two take turns, and the best run counts.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.contestants import Row, run_once
from benchmarks.inputs import INPUTS, REAL, prepared
from benchmarks.measuring import measure, print_table

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "docs/examples/les-miserables.csv"
PLANTED = ["p10", "s10", "l6", "i6"]


def export(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "fluidspark"])
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def costs(row: Row) -> list[float]:
    if row.run.failure:
        sys.exit(row.run.failure)
    return [row.detect, row.run.seconds, row.run.peak_bytes]


def on_graph(graph: str, checkouts: list[Path], options: str, rounds: int, work: Path) -> np.ndarray:
    """The least costs of each checkout."""
    runs = [
        [
            costs(run_once("local-multifluid", prepared(graph), 0, 0, work, options, each))
            for each in checkouts
        ]
        for _ in range(rounds)
    ]
    return np.min(runs, axis=0)


def first_run(checkout: Path, work: Path) -> float:
    """The README's example, with no compiled kernel."""
    folder = tempfile.mkdtemp(dir=work)
    settings = [f"PYTHONPATH={checkout}", f"FLUIDSPARK_CACHE_DIR={folder}/cache"]
    command = [sys.executable, "-P", "-m", "fluidspark", "detect", str(EXAMPLE), "-o", f"{folder}/out"]
    return measure(["env", *settings, *command], np.inf).seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--inputs", default=",".join([*REAL, *PLANTED]), help=f"some of: {', '.join(INPUTS)}")
    parser.add_argument("--options", default="", help="of detect, as in --options='--resolution 1'")
    parser.add_argument("--rounds", type=int, default=3, help="the first may compile (default: 3)")
    parser.add_argument(
        "--first-run", action="store_true", help="also time the README's example with no cache"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work, ratios, rows = Path(folder), {}, []
        checkouts = [export(arguments.commit, work / "other"), ROOT]
        for graph in filter(None, arguments.inputs.split(",")):
            theirs, ours = on_graph(graph, checkouts, arguments.options, arguments.rounds, work)
            ratios[graph] = theirs / ours
            rows.append([graph, *(f"{each:.2f}" for each in (*ratios[graph], *ours[:2]))])
            print(*rows[-1], file=sys.stderr, flush=True)
        if real := [ratios[graph] for graph in REAL if graph in ratios]:
            rows.append(
                [
                    "real, geometric mean",
                    *(f"{each:.2f}" for each in np.exp(np.log(real).mean(axis=0))),
                    "",
                    "",
                ]
            )
        header = ["detect", "whole command", "peak memory", "our detect, s", "our command, s"]
        print_table([f"{arguments.commit} over ours", *header], rows)
        if arguments.first_run:
            theirs, ours = (first_run(checkout, work) for checkout in checkouts)
            print(f"a first run takes {ours:.1f} s, and {theirs / ours:.2f} times that at {arguments.commit}")


if __name__ == "__main__":
    main()
