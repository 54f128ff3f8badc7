"""The other objectives beside leidenalg, igraph and scikit-network; and --fixed beside igraph.

Every partition is scored by `fluidspark.evaluate`. The peers' seconds are of their algorithm alone.
"""

import argparse
import random
import time
from collections.abc import Callable, Iterator
from functools import partial

import igraph
import leidenalg
import numpy as np
import pandas as pd
import scipy.sparse
from benchmarks.inputs import public_edges, public_graph
from benchmarks.measuring import print_table
from sknetwork.clustering import Leiden, Louvain

import fluidspark

CPM = {"objective": "cpm", "resolution": 0.05}
REAL = {
    "eurosis": {"directed": True},
    "openflights": {"directed": True},
    "bitcoin-otc": {"signed": True, "weight": "weight"},
    "walmart-trips": {"bipartite": True},
    "com-dblp": CPM,
}
PLANTED = {"directed": {"directed": True}, "bipartite": {"bipartite": True}}
PLANTED |= {"signed": {"signed": True, "weight": "weight"}, "cpm": CPM | {"resolution": 0.005}}


class Peers:
    """A graph as they take it: simple, and with vertices 0, 1, 2..."""

    def __init__(self, edges: pd.DataFrame, options: dict) -> None:
        self.options = options
        if options.get("bipartite"):
            edges = edges.assign(src="src:" + edges["src"].astype(str), dst="dst:" + edges["dst"].astype(str))
        codes, self.ids = pd.factorize(pd.concat([edges["src"], edges["dst"]]))
        self.oriented, ends = bool(options.get("directed") or options.get("bipartite")), codes.reshape(2, -1)
        rows = pd.DataFrame((ends if self.oriented else np.sort(ends, axis=0)).T, columns=["src", "dst"])
        rows = rows.assign(weight=edges["weight"] if "weight" in options else 1).query("src != dst")
        self.rows = rows.groupby(["src", "dst"], as_index=False).agg("sum" if "weight" in options else "max")

    def _graph(self, rows: pd.DataFrame) -> igraph.Graph:
        weights = {"weight": rows["weight"].abs().tolist()}
        return igraph.Graph(len(self.ids), rows[["src", "dst"]].to_numpy(), self.oriented, edge_attrs=weights)

    def runs(self, seed: int) -> Iterator[tuple[str, Callable[[], list]]]:
        graph, resolution = self._graph(self.rows), self.options.get("resolution", 1)
        random.seed(seed)
        if self.options.get("signed"):
            layers = [self._graph(self.rows[sign * self.rows["weight"] > 0]) for sign in (1, -1)]
            yield "leidenalg", partial(self._signed, layers, seed)
            return
        cpm = "objective" in self.options
        kind = leidenalg.CPMVertexPartition if cpm else leidenalg.RBConfigurationVertexPartition
        find = partial(leidenalg.find_partition, graph, kind, resolution_parameter=resolution, seed=seed)
        yield "leidenalg", lambda: find().membership
        yield (
            "igraph",
            lambda: graph.community_leiden("CPM" if cpm else "modularity", resolution=resolution).membership,
        )
        matrix = scipy.sparse.csr_matrix(
            (self.rows["weight"], (self.rows["src"], self.rows["dst"])), (len(self.ids),) * 2
        )
        for method in () if cpm else (Louvain, Leiden):
            yield f"scikit-network {method.__name__}", partial(method(random_state=seed).fit_predict, matrix)

    @staticmethod
    def _signed(layers: list[igraph.Graph], seed: int) -> list:
        partitions = [leidenalg.RBConfigurationVertexPartition(layer, weights="weight") for layer in layers]
        optimiser = leidenalg.Optimiser()
        optimiser.set_rng_seed(seed)
        optimiser.optimise_partition_multiplex(partitions, layer_weights=[1, -1])
        return partitions[0].membership


def _timed(run: Callable) -> tuple:
    start = time.perf_counter()
    return run(), time.perf_counter() - start


def _compare(name: str, edges: pd.DataFrame, options: dict, seeds: int, only: str = "") -> list[object]:
    options, peers = {"resolution": 1} | options, Peers(edges, options)
    found: dict[str, list[tuple[float, float]]] = {}
    fluidspark.detect(edges, **options)
    for seed in range(seeds):
        result, seconds = _timed(partial(fluidspark.detect, edges, seed=seed, **options))
        found.setdefault("ours", []).append((result.summary["objective_value"], seconds))
        for who, run in peers.runs(seed):
            if only in who:
                labels, seconds = _timed(run)
                value = fluidspark.evaluate(pd.Series(labels, peers.ids), edges=edges, **options)[
                    "objective_value"
                ]
                found.setdefault(who, []).append((value, seconds))
    means = {who: np.mean(rows, axis=0) for who, rows in found.items()}
    ours = means.pop("ours")
    best = max(means, key=lambda who: means[who][0])
    times = [f"{ours[1]:.2f}", f"{means['leidenalg'][1]:.2f}", f"{means['leidenalg'][1] / ours[1]:.1f}"]
    return [
        name,
        result.summary["objective"],
        f"{ours[0]:.6g}",
        f"{means[best][0]:.6g} ({best})",
        f"{ours[0] / means[best][0]:.3f}",
        *times,
    ]


_HEADER = ["", "objective", "ours", "best peer", "share", "ours, whole, s", "leidenalg, s", "ratio"]


def real() -> None:
    rows = []
    for name, options in REAL.items():
        edges = public_edges(name, "weight" in options)
        rows.append(_compare(name, edges, options, 5 if len(edges) < 100_000 else 1))
    print_table(_HEADER, rows)


def planted() -> None:
    rows = []
    for name, options in PLANTED.items():
        edges = fluidspark.generate(
            "planted", vertices=100_000, **{name: True} if name != "cpm" else {}
        ).edges
        rows.append(_compare(f"P1, {name}", edges, options, 1, "leidenalg"))
    print_table(_HEADER, rows)


def fixed(share: float = 0.01, draws: int = 10) -> None:
    edges, truth = public_graph("coauthor-cs")
    truth, peers = truth.set_index("id")["community"], Peers(edges, {})
    graph, right = peers._graph(peers.rows), {}
    for seed in range(draws):
        known = truth.sample(frac=share, random_state=seed)
        others, initial = truth.drop(known.index), known.reindex(peers.ids, fill_value=-1)
        random.seed(seed)
        groups = graph.community_label_propagation(initial=initial.tolist(), fixed=(initial >= 0).tolist())
        groups = pd.Series(groups.membership, peers.ids)
        found = {"igraph's LPA": groups.map(dict(zip(groups[known.index], known, strict=True)))}
        for name in ("lpa", "fluidc", "multifluid"):
            for route, options in (("", {}), (", Pregel route", {"max_task_edges": 0})):
                result = fluidspark.detect(edges, name, fixed=known, seed=seed, **options)
                found[name + route] = pd.Series(result.as_dict())
        for who, labels in found.items():
            right.setdefault(who, []).append((labels[others.index] == others).mean())
    rows = [[who, *(f"{of(each):.3f}" for of in (np.mean, min, max))] for who, each in right.items()]
    print_table([f"coauthor-cs, {share:.0%} fixed: the others that are right", "mean", "least", "most"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "part", nargs="?", choices=(parts := {"real": real, "planted": planted, "fixed": fixed})
    )
    for name in [part] if (part := parser.parse_args().part) else parts:
        parts[name]()
