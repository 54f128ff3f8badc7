"""One program on one graph: its time, its memory, and the scores of what it wrote."""

import io
import shutil
import sys
import time
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmarks import peer_scripts
from benchmarks.inputs import truth_of
from benchmarks.measuring import Measured, measure

import fluidspark

_PREGEL = "--engine spark --max-task-edges 0"
OURS = {
    "local-fluidc": "--engine local -k {k}",
    "local-lpa": "--engine local -a lpa",
    "local-multifluid": "--engine local",
    "local-modularity": "--engine local --resolution 1",
    "local-auto": "--engine local -k auto",
    "spark-multifluid": "--engine spark",
    "spark-fluidc": "--engine spark -k {k}",
    "pregel-fluidc": f"{_PREGEL} -k {{k}}",
    "pregel-unstopped": f"{_PREGEL} -k {{k}} --tolerance 0 --max-supersteps 45",  # FluidC past superstep 40
    "pregel-cdlp": f"{_PREGEL} -a cdlp --max-supersteps {peer_scripts.ROUNDS}",
    "pregel-multifluid": _PREGEL,
}
FLUIDC = ["local-fluidc", "spark-fluidc", "pregel-fluidc"]
EVERYONE = [*OURS, *peer_scripts.PEERS]
_SHORT_SECONDS = 25
_SHORT_REPEATS = 3
_MOST_SCORED_EDGES = 20_000_000


@dataclass
class Row:
    run: Measured
    detect: float = np.nan  # where it was cut off, what it had used so far
    scores: dict[str, Any] = field(default_factory=dict)  # those of `fluidspark evaluate`
    supersteps: list[float] = field(default_factory=list)
    phases: dict[str, float] = field(default_factory=dict)


def fastest_run(name: str, folder: Path, k: int, limit: float, work: Path) -> Row:
    """A short run is at the mercy of any hiccup, so it is repeated. A run under Spark is never short."""
    rows = [run_once(name, folder, k, limit, work)]
    short = rows[0].run.seconds < _SHORT_SECONDS and "--engine spark" not in OURS.get(name, "")
    while len(rows) < _SHORT_REPEATS and short and not rows[0].run.failure:
        rows.append(run_once(name, folder, k, limit, work))
    row = min(rows, key=lambda row: (bool(row.run.failure), row.run.seconds))
    if not row.run.failure and (work / "out").exists():
        row.scores = _scores(work / "out", folder, row.run.told.get("edges", 0) <= _MOST_SCORED_EDGES)
    phases = "".join(f", {phase} {seconds:.1f}" for phase, seconds in row.phases.items())
    outcome = row.run.failure or f"{row.run.seconds:.1f} s"
    print(
        f"{folder.name} {name}: {outcome}{phases}; {row.run.stolen:.0%} stolen", file=sys.stderr, flush=True
    )
    return row


def _evaluate(*given: object) -> dict[str, Any]:
    with redirect_stderr(io.StringIO()):  # it warns of the vertices that a truth leaves out
        return fluidspark.evaluate(*given, engine="local")


def _scores(out: Path, folder: Path, on_edges: bool) -> dict[str, Any]:
    """F1 is that of the best level, where there is a hierarchy."""
    truth, found = truth_of(folder), pd.read_parquet(out / "partitions", columns=["id", "community"])
    scores = _evaluate(found, truth if len(truth) else None, str(folder / "edges") if on_edges else None)
    if on_edges and len(truth) and (out / "hierarchy").exists():
        levels = pd.read_parquet(out / "hierarchy").groupby("level")[["id", "community"]]
        scores["f1"] = max(_evaluate(level, truth)["f1"] for _, level in levels)
    return scores


def run_once(
    name: str, folder: Path, k: int, limit: float, work: Path, more: str = "", checkout: Path | None = None
) -> Row:
    """The `limit` is for peers, and `more` options for fluidspark, which may be that of another `checkout`."""
    out, edges = work / "out", str(folder / "edges")
    shutil.rmtree(out, ignore_errors=True)
    if name not in OURS:
        run = measure([sys.executable, peer_scripts.__file__, name, edges, str(out), str(k)], limit)
        return Row(run, run.told.get("detect_seconds", time.time() - run.told.get("detect_began", np.nan)))
    options = f"{OURS[name].format(k=k)} {more} --json".split()
    python = [sys.executable] if checkout is None else ["env", f"PYTHONPATH={checkout}", sys.executable, "-P"]
    run = measure([*python, "-m", "fluidspark", "detect", edges, "-o", str(out), *options], np.inf, out)
    if run.failure:
        return Row(run)
    timings = pd.read_parquet(out / "timings")
    whole = timings["superstep"].isna()
    phases = dict(zip(timings["phase"][whole], timings["seconds"][whole], strict=True))
    return Row(run, phases["detect"], supersteps=timings["seconds"][~whole].tolist(), phases=phases)
