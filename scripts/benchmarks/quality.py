"""Agreement with known communities, beside the peers: scripts/benchmark quality [real] [lfr] [fluidc].

real: multifluid, Leiden and Infomap on the labelled public graphs. lfr: NMI of multifluid and Leiden on LFR graphs.
fluidc: NMI of both FluidCs, and -k auto beside the full sweep. Each figure is a mean over seeds.
"""

import random
from collections.abc import Callable
from functools import partial

import igraph
import numpy as np
import pandas as pd
from benchmarks.labelled import DESIGN, HELD_OUT, Case, labels_of, of_multifluid, of_peers, real_case
from benchmarks.measuring import print_table, run_parts, with_means
from sklearn.metrics import normalized_mutual_info_score

import fluidspark
from fluidspark.generators.lfr import lfr

SEEDS = range(10)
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


def ours(graph: igraph.Graph, **options: object) -> fluidspark.Result:
    edges = pd.DataFrame(graph.get_edgelist(), columns=["src", "dst"])
    return fluidspark.detect(edges, vertices=list(range(graph.vcount())), **options)


def nmi(labels: np.ndarray, truth: np.ndarray) -> float:
    return float(normalized_mutual_info_score(truth, labels, average_method="geometric"))


def against_leiden(vertices: int, mixing: float, seed: int) -> list[float]:
    made = lfr(vertices=vertices, mixing=mixing, seed=seed)
    graph = igraph.Graph(vertices, made.pairs())
    random.seed(seed)
    found = (labels_of(ours(graph, seed=seed).partitions), graph.community_leiden("modularity").membership)
    return [nmi(labels, made.truth) for labels in found]


def against_fluidc(case: Case) -> list[float]:
    """On the largest component at the true k: our NMI, igraph's, and what -k auto loses to the full sweep."""
    graph = igraph.Graph(case.vertices, case.edges[["src", "dst"]].to_numpy())
    members = max(graph.components(), key=len)
    giant, known, scores = graph.subgraph(members), case.known[np.argsort(case.members)][members], []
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


def on_real_graphs() -> None:
    rows = {}
    for name in [*DESIGN, *HELD_OUT]:
        pairs = zip(of_multifluid(real_case(name)), of_peers(name), strict=True)
        rows[name] = [score for pair in pairs for score in pair]
    groups = {"mean, design": DESIGN, "mean, held out": HELD_OUT, "mean, all": list(rows)}
    header = [
        "AMI",
        "Leiden's",
        "best level",
        "Leiden's best γ",
        "F1",
        "Infomap's",
        "ARI between seeds",
        "Leiden's",
    ]
    print_table(["", *header], with_means(rows, groups))


def on_lfr_graphs() -> None:
    rows = {
        f"LFR {vertices:,}, mixing {mixing}": over_seeds(partial(against_leiden, vertices, mixing))
        for vertices in (1000, 10_000, 100_000)
        for mixing in (0.3, 0.45, 0.6)
    }
    print_table(["NMI", "multifluid", "Leiden"], with_means(rows, {"mean": list(rows)}))


def of_fluidc() -> None:
    rows = {name: against_fluidc(real_case(name)) for name in FOR_FLUIDC}
    header = ["NMI", "fluidc", "igraph's FluidC", "modularity that -k auto loses"]
    print_table(header, with_means(rows, {"mean": FOR_FLUIDC}))


if __name__ == "__main__":
    run_parts(__doc__, real=on_real_graphs, lfr=on_lfr_graphs, fluidc=of_fluidc)
