"""The local engine's start-up beside its imports, and its memory beside an idle process."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.inputs import prepared
from benchmarks.measuring import IMPORTS, idle_bytes, measure, print_table

EXAMPLE = Path(__file__).parents[2] / "docs/examples/les-miserables.csv"


def seconds_of(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as out:
        detect = [sys.executable, "-m", "fluidspark", "detect", "-o", out, "--overwrite", "--json"]
        pairs = [
            (seconds_of([*detect, str(EXAMPLE)]), seconds_of([sys.executable, "-c", IMPORTS]))
            for _ in range(16)
        ][1:]
        example, imports = (statistics.median(column) for column in zip(*pairs, strict=True))
        print_table(
            ["README example, s", "importing numpy, numba and pyarrow, s", "ratio"],
            [[f"{example:.2f}", f"{imports:.2f}", f"{example / imports:.2f}"]],
        )
        edges = str(prepared("p10") / "edges")
        rows = []
        for options in ("-k 1000", "-a lpa"):
            run = [measure([*detect, edges, *options.split()], 600) for _ in range(2)][-1]
            input_rows = sum(run.told[name] for name in ("edges", "self_loops", "duplicate_edges"))
            rows.append([f"P10, {options}", f"{(run.peak_bytes - idle_bytes()) / input_rows:.0f}"])
        print_table(["", "peak bytes for each input edge, above the idle process"], rows)


if __name__ == "__main__":
    main()
