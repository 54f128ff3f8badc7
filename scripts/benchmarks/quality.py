"""Agreement with known communities, beside igraph: scripts/benchmark quality [real] [lfr] [fluidc].

real: AMI and F1 of multifluid, Leiden, Infomap and LPA on the public graphs. lfr: NMI of multifluid and Leiden on
LFR graphs. fluidc: NMI of both FluidCs, and -k auto beside the full sweep. Each figure is a mean over seeds.
"""

import io
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from functools import partial

import igraph
import numpy as np
import pandas as pd
from benchmarks.inputs import public_graph
from benchmarks.measuring import print_table
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

import fluidspark
from fluidspark.generators.lfr import lfr

SEEDS = range(10)
DESIGN = [
    "karate",
    "dolphins",
    "football",
    "email-eu-core",
    "cora",
    "facebook-page-page",
    "digits-knn10",
    "coauthor-cs",
    "fb100-amherst",
    "openflights",
]
HELD_OUT = [
    "polbooks",
    "lastfm-asia",
    "amazon-photo",
    "astral-proteins",
    "eurosis",
]  # multifluid was not fitted to these
OVERLAPPING = ["yeast-collins", "youtube-1000", "com-dblp"]
WEIGHTED = ["digits-knn10", "openflights", "astral-proteins", "yeast-collins"]
FOR_FLUIDC = [
    "karate",
    "dolphins",
    "football",
    "polbooks",
    "email-eu-core",
    "cora",
    "lastfm-asia",
    "facebook-page-page",
]

_MANY_EDGES = 500_000  # a graph with more gets one seed, as Infomap takes minutes


def real_case(name: str, weighted: bool = False) -> tuple[igraph.Graph, pd.DataFrame]:
    """The simple graph, and its truth by vertex number."""
    edges, truth = public_graph(name, weighted)
    ids, pairs = np.unique(edges[["src", "dst"]].to_numpy(), return_inverse=True)
    graph = igraph.Graph(len(ids), pairs.reshape(-1, 2), edge_attrs=edges.iloc[:, 2:].to_dict("list"))
    truth = truth[truth["id"].isin(ids)]
    return graph.simplify(combine_edges="sum"), truth.assign(id=np.searchsorted(ids, truth["id"]))


def ours(graph: igraph.Graph, **options: object) -> fluidspark.Result:
    edges = pd.DataFrame(graph.get_edgelist(), columns=["src", "dst"])
    if graph.is_weighted():
        edges, options = edges.assign(weight=graph.es["weight"]), options | {"weight": "weight"}
    return fluidspark.detect(edges, vertices=list(range(graph.vcount())), **options)


def labels_of(table: pd.DataFrame) -> np.ndarray:
    return table.sort_values("id")["community"].to_numpy()


def nmi(labels: np.ndarray, truth: np.ndarray) -> float:
    return float(normalized_mutual_info_score(truth, labels, average_method="geometric"))


def against_peers(graph: igraph.Graph, truth: pd.DataFrame, seed: int) -> list[float]:
    """AMI of ours and each peer's, F1 likewise, our levels, and our modularity at resolution 1 over Leiden's."""
    random.seed(seed)
    weights, result = "weight" if graph.is_weighted() else None, ours(graph, seed=seed)
    peers = [
        np.array(found.membership)
        for found in (
            graph.community_leiden("modularity", weights),
            graph.community_infomap(weights, trials=1),
            graph.community_label_propagation(weights),
        )
    ]

    def ami(labels: np.ndarray) -> float:
        single = truth["id"].is_unique
        return adjusted_mutual_info_score(truth["community"], labels[truth["id"]]) if single else np.nan

    def f1(labels: np.ndarray) -> float:
        with redirect_stderr(io.StringIO()):  # it warns of the vertices that a truth leaves out
            return fluidspark.evaluate(pd.Series(labels), truth)["f1"]

    best = max(f1(labels_of(level)) for _, level in result.hierarchy.groupby("level"))
    ratio = ours(graph, seed=seed, resolution=1).summary["modularity"] / graph.modularity(peers[0], weights)
    return [
        *map(ami, [labels_of(result.partitions), *peers]),
        best,
        *map(f1, peers),
        result.summary["levels"],
        ratio,
    ]


def against_leiden(vertices: int, mixing: float, seed: int) -> list[float]:
    made = lfr(vertices=vertices, mixing=mixing, seed=seed)
    graph = igraph.Graph(vertices, made.pairs())
    random.seed(seed)
    found = (labels_of(ours(graph, seed=seed).partitions), graph.community_leiden("modularity").membership)
    return [nmi(labels, made.truth) for labels in found]


def against_fluidc(graph: igraph.Graph, truth: pd.DataFrame) -> list[float]:
    """On the largest component at the true k: our NMI, igraph's, and what -k auto loses to the full sweep."""
    members = max(graph.components(), key=len)
    giant, known, scores = graph.subgraph(members), pd.factorize(labels_of(truth))[0][members], []
    for seed in SEEDS:
        random.seed(seed)
        peer = giant.community_fluid_communities(len(set(known))).membership
        scores.append(
            [nmi(labels_of(ours(giant, k=len(set(known)), seed=seed).partitions), known), nmi(peer, known)]
        )
    short, full = (
        ours(giant, k="auto", k_search=search).summary["modularity"] for search in ("short", "full")
    )
    return [*np.mean(scores, axis=0), full - short]


def over_seeds(run: Callable[[int], list[float]], seeds: range = SEEDS) -> list[float]:
    return list(np.mean([run(seed) for seed in seeds], axis=0))


def with_means(rows: dict[str, list[float]], groups: dict[str, list[str]]) -> Iterator[list[object]]:
    means = {title: np.mean([rows[name] for name in names], axis=0) for title, names in groups.items()}
    for name, values in (rows | means).items():
        yield [name, *("" if np.isnan(value) else f"{value:.3f}" for value in values)]


def on_real_graphs() -> None:
    rows, every = {}, [*DESIGN, *HELD_OUT, *OVERLAPPING]
    for name, weighted in [*((name, False) for name in every), *((name, True) for name in WEIGHTED)]:
        graph, truth = real_case(name, weighted)
        row = over_seeds(
            partial(against_peers, graph, truth), range(1 if graph.ecount() > _MANY_EDGES else 5)
        )
        rows[name + ", weighted" * weighted] = [*row[:8], max(row[5:8]), *row[8:]]
    groups = {
        "mean, design": DESIGN,
        "mean, held out": HELD_OUT,
        "mean, both": DESIGN + HELD_OUT,
        "mean, all": every,
    }
    groups |= {
        f"{title}, weights used": [name + ", weighted" * (name in WEIGHTED) for name in names]
        for title, names in groups.items()
    }
    methods = ["multifluid", "Leiden", "Infomap", "LPA"]
    header = [
        *(f"{score}: {method}" for score in ("AMI", "F1") for method in methods),
        "F1: best peer",
        "levels",
    ]
    print_table(["", *header, "modularity at resolution 1, over Leiden's"], list(with_means(rows, groups)))


def on_lfr_graphs() -> None:
    rows = {
        f"LFR {vertices:,}, mixing {mixing}": over_seeds(partial(against_leiden, vertices, mixing))
        for vertices in (1000, 10_000, 100_000)
        for mixing in (0.3, 0.45, 0.6)
    }
    print_table(["NMI", "multifluid", "Leiden"], list(with_means(rows, {"mean": list(rows)})))


def of_fluidc() -> None:
    rows = {name: against_fluidc(*real_case(name)) for name in FOR_FLUIDC}
    header = ["NMI", "fluidc", "igraph's FluidC", "modularity that -k auto loses"]
    print_table(header, list(with_means(rows, {"mean": FOR_FLUIDC})))


PARTS = {"real": on_real_graphs, "lfr": on_lfr_graphs, "fluidc": of_fluidc}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
