"""One program on one graph: its time, its memory, and the NMI of what it wrote."""

import shutil
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks import peer_scripts
from benchmarks.inputs import truth_of
from benchmarks.measuring import Measured, measure
from sklearn.metrics import normalized_mutual_info_score

_PREGEL = "--engine spark --max-task-edges 0"
OURS = {
    "local-fluidc": "--engine local -k {k}",
    "local-lpa": "--engine local -a lpa",
    "local-multifluid": "--engine local",
    "spark-fluidc": "--engine spark -k {k}",
    "pregel-fluidc": f"{_PREGEL} -k {{k}}",
    "pregel-unstopped": f"{_PREGEL} -k {{k}} --tolerance 0 --max-supersteps 45",  # FluidC past superstep 40
    "pregel-cdlp": f"{_PREGEL} -a cdlp --max-supersteps {peer_scripts.ROUNDS}",
    "pregel-multifluid": _PREGEL,
}
FLUIDC = ["local-fluidc", "spark-fluidc", "pregel-fluidc"]
EVERYONE = [*OURS, *peer_scripts.PEERS]
_SHORT_SECONDS = 10
_SHORT_REPEATS = 3


@dataclass
class Row:
    run: Measured
    detect: float = np.nan  # where it was cut off, what it had used so far
    nmi: float = np.nan
    communities: int = 0
    supersteps: list[float] = field(default_factory=list)
    phases: dict[str, float] = field(default_factory=dict)


def fastest_run(name: str, folder: Path, k: int, limit: float, work: Path) -> Row:
    """A short run is at the mercy of any hiccup, so it is repeated."""
    rows = [run_once(name, folder, k, limit, work)]
    while len(rows) < _SHORT_REPEATS and rows[0].run.seconds < _SHORT_SECONDS and not rows[0].run.failure:
        rows.append(run_once(name, folder, k, limit, work))
    row = min(rows, key=lambda row: (bool(row.run.failure), row.run.seconds))
    if not row.run.failure and (work / "out").exists():
        found = pd.read_parquet(work / "out/partitions", columns=["id", "community"])
        found = found.merge(truth_of(folder), on="id", suffixes=("", "_true"))
        labels = (pd.factorize(found[column])[0] for column in ("community", "community_true"))
        row.nmi = normalized_mutual_info_score(*labels, average_method="geometric")
        row.communities = found["community"].nunique()
    phases = "".join(f", {phase} {seconds:.1f}" for phase, seconds in row.phases.items())
    outcome = row.run.failure or f"{row.run.seconds:.1f} s"
    print(
        f"{folder.name} {name}: {outcome}{phases}; {row.run.stolen:.0%} stolen", file=sys.stderr, flush=True
    )
    return row


def run_once(name: str, folder: Path, k: int, limit: float, work: Path, more: str = "") -> Row:
    """The `limit` is for peers, and `more` options for fluidspark."""
    out, edges = work / "out", str(folder / "edges")
    shutil.rmtree(out, ignore_errors=True)
    if name not in OURS:
        run = measure([sys.executable, peer_scripts.__file__, name, edges, str(out), str(k)], limit)
        return Row(run, run.told.get("detect_seconds", time.time() - run.told.get("detect_began", np.nan)))
    options = f"{OURS[name].format(k=k)} {more} --json".split()
    run = measure(
        [sys.executable, "-m", "fluidspark", "detect", edges, "-o", str(out), *options], np.inf, out
    )
    if run.failure:
        return Row(run)
    timings = pd.read_parquet(out / "timings")
    whole = timings["superstep"].isna()
    phases = dict(zip(timings["phase"][whole], timings["seconds"][whole], strict=True))
    return Row(run, phases["detect"], supersteps=timings["seconds"][~whole].tolist(), phases=phases)
