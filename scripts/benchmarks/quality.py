"""NMI beside igraph over 10 seeds: multifluid and Leiden, FluidC and FluidC, and -k auto and the full sweep."""

import random
from collections.abc import Callable, Iterator

import igraph
import numpy as np
import pandas as pd
from benchmarks.inputs import public_graph
from benchmarks.measuring import print_table
from sklearn.metrics import normalized_mutual_info_score

import fluidspark
from fluidspark.generators.lfr import lfr

SEEDS = range(10)
REAL = "karate dolphins football polbooks email-eu-core cora lastfm-asia facebook-page-page"

Case = tuple[igraph.Graph, np.ndarray]  # a graph, and its vertices' true communities


def real_case(name: str) -> Case:
    edges, truth = public_graph(name)
    ids, pairs = np.unique(edges.to_numpy(), return_inverse=True)
    graph = igraph.Graph(len(ids), pairs.reshape(-1, 2)).simplify()
    return graph, pd.factorize(truth.set_index("id")["community"].loc[ids])[0]


def lfr_case(vertices: int, mixing: float, seed: int) -> Case:
    made = lfr(vertices=vertices, mixing=mixing, seed=seed)
    return igraph.Graph(vertices, made.pairs()), made.truth


def ours(graph: igraph.Graph, **options: object) -> list[int]:
    result = fluidspark.detect(
        np.array(graph.get_edgelist()), vertices=list(range(graph.vcount())), **options
    )
    return list(result.partitions["community"])


def nmi(labels: list[int], truth: np.ndarray) -> float:
    return float(normalized_mutual_info_score(truth, labels, average_method="geometric"))


def against_leiden(case: Callable[[int], Case]) -> list[float]:
    """Mean NMI of multifluid and of Leiden, and the ratio of their modularities at resolution 1."""
    scores = []
    for seed in SEEDS:
        graph, truth = case(seed)
        random.seed(seed)
        peer = graph.community_leiden("modularity").membership
        ratio = graph.modularity(ours(graph, seed=seed, resolution=1)) / graph.modularity(peer)
        scores.append([nmi(ours(graph, seed=seed), truth), nmi(peer, truth), ratio])
    return list(np.mean(scores, axis=0))


def against_fluidc(graph: igraph.Graph, truth: np.ndarray) -> list[float]:
    """On the largest component at the true k: our NMI, igraph's, and what -k auto loses to the full sweep."""
    members = max(graph.components(), key=len)
    giant, truth, scores = graph.subgraph(members), truth[members], []
    for seed in SEEDS:
        random.seed(seed)
        peer = giant.community_fluid_communities(len(set(truth))).membership
        scores.append([nmi(ours(giant, k=len(set(truth)), seed=seed), truth), nmi(peer, truth)])
    short, full = (giant.modularity(ours(giant, k="auto", k_search=search)) for search in ("short", "full"))
    return [*np.mean(scores, axis=0), full - short]


def with_mean(rows: dict[str, list[float]]) -> Iterator[list[object]]:
    for name, values in {**rows, "mean": np.mean(list(rows.values()), axis=0)}.items():
        yield [name, *(f"{value:.3f}" for value in values)]


def main() -> None:
    leiden = ["multifluid", "Leiden", "modularity at resolution 1, over Leiden's"]
    cases = {name: real_case(name) for name in REAL.split()}
    rows = {
        name: against_leiden(lambda _, case=case: case) + against_fluidc(*case)
        for name, case in cases.items()
    }
    print_table(
        ["", *leiden, "fluidc", "igraph's FluidC", "modularity that -k auto loses"], list(with_mean(rows))
    )
    rows = {
        f"LFR {vertices:,}, mixing {mixing}": against_leiden(
            lambda seed, n=vertices, mu=mixing: lfr_case(n, mu, seed)
        )
        for vertices in (1000, 10_000, 100_000)
        for mixing in (0.3, 0.45, 0.6)
    }
    print_table(["", *leiden], list(with_mean(rows)))


if __name__ == "__main__":
    main()
