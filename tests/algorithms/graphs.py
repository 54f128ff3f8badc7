"""Graphs for the tests of growth, natural communities and particles."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score

from fluidspark.core.graph import graph_from_edges


def nmi(truth, labels):
    return normalized_mutual_info_score(truth, labels, average_method="geometric")


def public_graph(data, name, seed=0):
    """The graph, its vertices in a seeded order as the engine gives them, and the truth where there is one."""
    folder = data / "graphs" / name
    edges = pd.read_csv(folder / "edges.tsv.gz", sep="\t", header=None)[[0, 1]].to_numpy()
    ids = pd.Index(np.random.default_rng(seed).permutation(np.unique(edges)))
    graph = graph_from_edges(len(ids), ids.get_indexer(edges[:, 0]), ids.get_indexer(edges[:, 1]))
    if not (folder / "truth.tsv.gz").exists():
        return graph, None
    return graph, pd.read_csv(folder / "truth.tsv.gz", sep="\t", header=None, index_col=0)[1][ids].to_numpy()


def matrix_of(graph):
    matrix = np.zeros((graph.vertices, graph.vertices))
    matrix[graph.rows(), graph.neighbours] = 1 if graph.weights is None else graph.weights
    return matrix


def frame_of(generated, weighted=False, text=False):
    """Its edges, with a second component, a repeat and a vertex that has only a loop."""
    extra = generated.vertices + np.array([[0, 1], [1, 2], [2, 1], [3, 3]])
    edges = pd.DataFrame(np.vstack([generated.pairs(), extra]), columns=["src", "dst"])
    if text:
        edges = "v" + edges.astype(str)
    if weighted:
        edges["weight"] = np.random.default_rng(0).uniform(0.5, 2, len(edges))
    return edges


def in_order(table):
    table = table if isinstance(table, pd.DataFrame) else table.toPandas()
    return table.sort_values(list(table.columns), ignore_index=True)


@st.composite
def connected_graphs(draw, most=40):
    """A random tree with more edges, mostly between close numbers; whole weights half the time."""
    vertices, rng = draw(st.integers(2, most)), np.random.default_rng(draw(st.integers(0, 2**32)))
    extra, reach = draw(st.integers(0, 4 * vertices)), draw(st.sampled_from([3, 8, most]))
    later, ends = np.arange(1, vertices), rng.integers(0, vertices, extra)
    src = np.concatenate([later, ends])
    dst = np.concatenate([rng.integers(0, later), (ends + rng.integers(1, reach, extra)) % vertices])
    weights = rng.integers(1, draw(st.sampled_from([3, 50])), len(src)) if draw(st.booleans()) else None
    return graph_from_edges(vertices, src, dst, weights)
