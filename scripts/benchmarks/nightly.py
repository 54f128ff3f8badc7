"""A nightly job beside a fresh run: scripts/benchmark nightly [day|edge|month] [--graphs NAME...].

A day's new edges are a random hundredth of the graph's own, which the days before did not have.
"""

import argparse
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from benchmarks.inputs import prepared, public_edges
from benchmarks.measuring import print_table

import fluidspark

_GRAPHS = ("com-dblp", "linux-calls", "wikispeedia")
_SINGLE_EDGES = 20


def _shuffled(name: str, seed: int) -> pd.DataFrame:
    edges = pd.read_parquet(prepared(name) / "edges") if name == "p10" else public_edges(name)
    return edges.sample(frac=1, random_state=seed, ignore_index=True)


def _cases(arguments: argparse.Namespace) -> Iterator[tuple[list[object], pd.DataFrame, dict[str, Any]]]:
    for name in arguments.graphs:
        edges = _shuffled(name, arguments.seed)
        for size, route in itertools.product(arguments.sizes, arguments.routes):
            options: dict[str, Any] = {"max_size": size or None, "seed": arguments.seed}
            options |= {"max_task_edges": len(edges) // 100} if route == "pregel" else {}
            yield [name, size or "", route], edges, options


def _detect_seconds(result: fluidspark.Result) -> float:
    return result.timings.query("phase == 'detect' and superstep.isna()")["seconds"].item()


def _leaves(result: fluidspark.Result) -> pd.Series:
    return result.hierarchy.query("level == level.max()").set_index("id")["node"]


def _communities(result: fluidspark.Result) -> pd.Series:
    return result.partitions.set_index("id")["community"]


def changed_leaves(result: fluidspark.Result, old: fluidspark.Result) -> int:
    """Those with other members, the new ones among them, or else those that are gone if they are more."""
    leaves, before = (set(each.tree.query("leaf")["node"]) for each in (result, old))
    changed = set(result.tree.query("leaf and changed")["node"])
    return max(len(changed), len(before - (leaves - changed)))


def day(edges: pd.DataFrame, options: dict[str, Any]) -> list[object]:
    known = len(edges) * 100 // 101
    old = fluidspark.detect(edges[:known], **options)
    runs = [
        (fluidspark.detect(edges, **options), fluidspark.detect(edges, init=old, match=old, **options))
        for _ in range(2)
    ]
    fresh, warm = runs[-1]
    before, after = _leaves(old), _leaves(warm)
    untouched = before[~before.isin(before[before.index.isin(edges[known:].to_numpy().ravel())])]
    placed = _communities(fluidspark.assign(old, edges[known:])).dropna()
    communities = _communities(warm)
    return [
        f"{(after[untouched.index] == untouched).mean():.2%}" if len(untouched) else "",
        f"{(communities[before.index] == _communities(old)).mean():.2%}",
        f"{min(_detect_seconds(each) for each, _ in runs) / min(_detect_seconds(each) for _, each in runs):.1f}",
        f"{warm.summary['steps']} of {fresh.summary['steps']}" if "max_task_edges" in options else "",
        f"{(communities[placed.index] == placed).mean():.1%} of {len(placed):,}" if len(placed) else "",
    ]


def edge(edges: pd.DataFrame, options: dict[str, Any]) -> list[object]:
    """Half are the graph's own edges, and half join two random vertices."""
    known, own = edges[: -_SINGLE_EDGES // 2], edges[-_SINGLE_EDGES // 2 :]
    ends = np.random.default_rng(0).choice(known.to_numpy().ravel(), own.shape)
    old = fluidspark.detect(known, **options)
    counts = []
    for pair in np.vstack([own, ends]):
        more = pd.concat([known, pd.DataFrame([pair], columns=known.columns)])
        counts.append(changed_leaves(fluidspark.detect(more, init=old, match=old, **options), old))
    return [max(counts)]


def month(edges: pd.DataFrame, options: dict[str, Any]) -> list[object]:
    result = None
    for days_left in range(30, -1, -1):
        result = fluidspark.detect(edges[: int(len(edges) / 1.01**days_left)], init=result, **options)
    assert result is not None
    both = result, fluidspark.detect(edges, **options)
    cuts = [each.partitions[["id", "default_cut" if options["max_size"] else "community"]] for each in both]
    rows = []
    for partitions in (cuts, both) if options["max_size"] else (cuts,):
        warm, fresh = (fluidspark.evaluate(each, edges=edges) for each in partitions)
        rows += [
            f"{warm['modularity'] / fresh['modularity']:.3f}",
            f"{warm['communities']:,} ({fresh['communities']:,})",
        ]
    return [*rows, "", ""][:4]


_PARTS = {
    "day": (
        day,
        [
            "untouched leaves' members that keep their node",
            "vertices that keep their community",
            "detect, times as fast",
            "steps",
            "assign agrees on",
        ],
    ),
    "edge": (edge, ["most leaves that one edge changes"]),
    "month": (
        month,
        [
            "the cut: share of a fresh run's modularity",
            "communities (fresh)",
            "under --max-size",
            "communities",
        ],
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(_PARTS)}")
    parser.add_argument("--graphs", nargs="+", default=_GRAPHS, help="public graphs, or p10")
    parser.add_argument("--sizes", nargs="+", type=int, default=[0, 10, 50], help="of --max-size; 0 is none")
    parser.add_argument("--routes", nargs="+", default=["task", "pregel"], choices=["task", "pregel"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for part in arguments.parts or _PARTS:
        measure, header = _PARTS[part]
        rows = [[*title, *measure(edges, options)] for title, edges, options in _cases(arguments)]
        print_table(["graph", "--max-size", "route", *header], rows)


if __name__ == "__main__":
    main()
