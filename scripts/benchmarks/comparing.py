"""The tables of the benchmark beside the peers."""

from benchmarks.contestants import FLUIDC, Row
from benchmarks.measuring import idle_bytes, print_table
from benchmarks.peer_scripts import ROUNDS

Results = dict[str, dict[str, Row]]  # by graph and program

_SCORES = ("nmi", "ari", "f1", "modularity")
_GRAPHFRAMES = ("graphframes-lpa-graphx", "graphframes-lpa")
_COMPARISONS = [  # ours, the peers of which the faster counts, and what is timed
    ("spark-fluidc", _GRAPHFRAMES, "whole"),
    ("pregel-fluidc", _GRAPHFRAMES, "whole"),
    ("pregel-cdlp", _GRAPHFRAMES, "whole"),
    ("pregel-cdlp", _GRAPHFRAMES, "algorithm"),
    ("pregel-fluidc", ("graphframes-components",), "components"),
    ("spark-fluidc", ("igraph-fluidc",), "whole"),
    ("spark-fluidc", ("igraph-fluidc",), "algorithm"),
    ("local-fluidc", ("igraph-fluidc",), "whole"),
    ("local-fluidc", ("igraph-fluidc",), "algorithm"),
    ("local-lpa", ("igraph-lpa",), "whole"),
    ("local-lpa", ("networkit-plp",), "whole"),
    ("local-multifluid", ("igraph-leiden",), "algorithm"),
    ("local-multifluid", ("networkit-plm",), "algorithm"),
    ("local-modularity", ("networkit-plm",), "algorithm"),
    ("pregel-multifluid", ("pregel-fluidc",), "whole"),
]


def print_input(name: str, k: int, rows: dict[str, Row]) -> None:
    print(f"### {name} (k = {k:,})\n")
    table: list[list[object]] = []
    for who, row in rows.items():
        run, told = row.run, row.run.told
        held = (
            f"{(run.peak_bytes - idle_bytes()) / told['edges']:.0f}" if told.get("engine") == "local" else ""
        )
        times = [run.failure or f"{run.seconds:.1f}", "" if run.failure else f"{row.detect:.2f}"]
        scores = ["" if row.scores.get(name) is None else f"{row.scores[name]:.4f}" for name in _SCORES]
        counts = [row.scores.get("communities"), told.get("levels"), len(row.supersteps), told.get("steps")]
        cells = [
            *times,
            f"{run.peak_bytes / 1e9:.2f}",
            held,
            *scores,
            *(f"{n:,}" if n else "" for n in counts),
        ]
        table.append([who, *cells, f"{run.stolen:.0%}"])
    costs = ["whole, s", "algorithm, s", "peak GB", "bytes an edge"]
    print_table(["", *costs, *_SCORES, "communities", "levels", "supersteps", "steps", "stolen"], table)


def _ratio(rows: dict[str, Row], ours: str, peers: tuple[str, ...], what: str) -> str:
    """A peer that was cut off gives a lower bound."""

    def cost(row: Row) -> float:
        return row.run.seconds if what == "whole" else row.phases.get(what, row.detect)

    ran = [rows[peer] for peer in peers if peer in rows and not rows[peer].run.failure.startswith("failed")]
    if ours not in rows or rows[ours].run.failure or not ran:
        return ""
    best = min(ran, key=cost)
    return f"{'over ' if best.run.failure else ''}{cost(best) / cost(rows[ours]):.2f}"


def print_ratios(results: Results) -> None:
    table: list[list[object]] = []
    for ours, peers, what in _COMPARISONS:
        if any(cells := [_ratio(rows, ours, peers, what) for rows in results.values()]):
            table.append([ours, " or ".join(peers), what, *cells])
    print_table(["times as fast", "beside", "timing", *results], table)


def print_scaling(results: Results) -> None:
    """FluidC on each large input, beside itself on P10."""
    table: list[list[object]] = []
    for who in (*FLUIDC, "pregel-unstopped"):
        for graph, rows in results.items():
            row, base = rows.get(who), results.get("p10", {}).get(who.replace("unstopped", "fluidc"))
            if not row or not base or row.run.failure or base.run.failure or row.run.told["edges"] < 5e6:
                continue
            unit, base_unit = (r.detect / r.run.told["edges"] / len(r.supersteps) for r in (row, base))
            steps = row.supersteps[:40]
            table.append(
                [
                    f"{graph}: {who}",
                    f"{row.run.seconds / base.run.seconds:.2f}",
                    f"{unit / base_unit:.2f}",
                    f"{row.run.first_process_bytes / 1e6:.0f}",
                    f"{row.run.folder_bytes / row.run.told['edges']:.0f}",
                    "; ".join(f"{n}: {steps[n - 1]:.2f}" for n in (5, len(steps)) if n <= len(steps)),
                ]
            )
    header = ["", "time over P10's", "time per edge and superstep over P10's", "driver MB"]
    print_table([*header, "peak bytes on disk per edge", "superstep: seconds"], table)


def print_sweep_rates(rows: dict[str, Row]) -> None:
    """The first five supersteps skip no vertex."""
    limit, ours = rows.get("gather-only"), rows.get("local-fluidc")
    if limit and ours and not (limit.run.failure or ours.run.failure):
        seconds = (limit.detect / ROUNDS, sum(ours.supersteps[:5]) / 5, ours.detect / len(ours.supersteps))
        print_table(
            [
                "million edges a second on P10: only gathering labels",
                "a full FluidC sweep",
                "its mean superstep",
            ],
            [[f"{1e-6 * ours.run.told['edges'] / each:.0f}" for each in seconds]],
        )
