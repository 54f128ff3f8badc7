"""A billion edges under Spark, beside P100. It takes an hour and a half, and deletes all that it wrote."""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.dataset
from benchmarks.contestants import run_once
from benchmarks.inputs import prepared
from benchmarks.measuring import print_table

from fluidspark.metrics.agreement import Overlap, nmi_scores

COMMUNITIES = {"p100": 10_000, "p1000": 100_000}
_NEEDED_BYTES = 65 * 10**9


def _by_id(table: Path, vertices: int) -> np.ndarray:
    """Hash tables of so many ids, as `evaluate` makes, would take more memory than the run."""
    labels = np.zeros(vertices, np.int32)
    for batch in pyarrow.dataset.dataset(table).to_batches(columns=["id", "community"]):
        labels[batch["id"].to_numpy()] = batch["community"].to_numpy()
    return labels


def _compare(method: str, graphs: dict[str, Path], work: Path) -> None:
    who, first = f"pregel-{method}", None
    for fluids in (100, 70_000):  # compiles the kernels, for each width of label
        run_once(who, graphs["p1"], fluids, 0, work, "--engine local --blocks 5")
    for name, k in COMMUNITIES.items():
        row = run_once(who, graphs[name], k, 0, work)
        if (run := row.run).failure:
            print(f"{method} on {name} {run.failure}")
            return
        first, tables = first or run.seconds, (work / "out" / "partitions", graphs[name] / "truth")
        costs = {"whole, s": run.seconds, "over P100's": run.seconds / first, "peak GB": run.peak_bytes / 1e9}
        costs |= {"scratch, bytes an edge": run.folder_bytes / run.told["edges"], **row.phases}
        cells = {title: f"{value:.1f}" for title, value in costs.items()}
        cells["NMI"] = f"{nmi_scores(Overlap.of(*(_by_id(table, 1000 * k) for table in tables)))['nmi']:.3f}"
        cells |= {title: run.told[title] for title in ("supersteps", "steps", "blocks")}
        print_table(["", *cells], [[f"{method}, {name}", *cells.values()]])
        print("seconds of each superstep:", *(f"{each:.1f}" for each in row.supersteps), "\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=["fluidc", "multifluid"])
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="to work in (default: %(default)s)")
    arguments = parser.parse_args()
    if (free := shutil.disk_usage(arguments.folder).free) < _NEEDED_BYTES:
        parser.error(
            f"{arguments.folder} has {free / 1e9:.0f} GB free, and this needs {_NEEDED_BYTES / 1e9:.0f}"
        )
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        graphs = {name: prepared(name, Path(folder)) for name in ("p1", *COMMUNITIES)}
        for method in arguments.methods:
            _compare(method, graphs, Path(folder))


if __name__ == "__main__":
    main()
