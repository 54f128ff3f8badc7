"""Graphs for the tests, and a short way to run on them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import fluidspark
from fluidspark.backends.tables import as_arrow
from fluidspark.generators.planted import planted

ROUTES = {"task": {}, "pregel": {"max_task_edges": 0}}
on_both_routes = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
METHODS = {
    "fluidc": {"k": 2},
    "lpa": {"algorithm": "lpa"},
    "lpa-attenuated": {"algorithm": "lpa", "hop_attenuation": 0.2},
    "cdlp": {"algorithm": "cdlp", "max_supersteps": 5},
    "multifluid": {},
}
TRUE_K = {
    "karate": 2,
    "dolphins": 2,
    "football": 12,
    "polbooks": 3,
    "email-eu-core": 42,
    "cora": 7,
    "lastfm-asia": 18,
    "facebook-page-page": 4,
}


def frame(rows):
    rows = list(rows)
    return pd.DataFrame(rows, columns=["src", "dst", "weight"][: len(rows[0])])


def run(edges, **options):
    edges = frame(edges) if isinstance(edges, list) else edges
    weighted = "weight" in getattr(edges, "columns", [])
    return fluidspark.detect(edges, **({"weight": "weight"} if weighted else {}), **options)


def labels_of(result, column="community"):
    table = result.tables["partitions"]
    table = as_arrow(table) if hasattr(table, "sparkSession") else table
    labels = dict(zip(table["id"].to_pylist(), table[column].to_pylist(), strict=True))
    assert len(labels) == table.num_rows
    return labels


def groups_of(labels):
    groups = {}
    for vertex, label in labels.items():
        groups.setdefault(label, set()).add(vertex)
    return {frozenset(group) for group in groups.values()}


@st.composite
def edge_lists(draw, weighted=None, named=None):
    """Rows with loops, repeats and several components; integer or text ids; weights that round in sums."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    vertices = draw(st.integers(3, 120))
    src = rng.integers(0, vertices, draw(st.integers(1, 4)) * vertices)
    near = (src // 12 * 12 + rng.integers(0, 12, len(src))) % vertices
    dst = np.where(rng.random(len(src)) < draw(st.sampled_from([0, 0.1, 0.4])), rng.permutation(src), near)
    names = rng.choice(10 ** draw(st.sampled_from([3, 15])), vertices, replace=False) - 500
    if draw(st.booleans()) if named is None else named:
        names = np.array([f"{'aZé☃'[name % 4]}{name}" for name in names], object)
    columns = [names[[0, 1, *src]].tolist(), names[[1, 2, *dst]].tolist()]
    if draw(st.booleans()) if weighted is None else weighted:
        columns.append(rng.choice([0, 0.1, 0.2, 0.3, 0.7, 1, 2.5], len(src) + 2).tolist())
    return list(zip(*columns, strict=True))


def planted_graph(vertices, size, mixing=0.3, seed=0):
    """Edges, and each vertex's community."""
    graph = planted(vertices=vertices, community_size=size, mixing=mixing, seed=seed)
    return pd.DataFrame({"src": graph.src, "dst": graph.dst}), pd.Series(graph.truth)


def ring_of_cliques(count, size):
    inside = [(c * size + a, c * size + b) for c in range(count) for a in range(size) for b in range(a)]
    return inside + [(c * size, (c + 1) % count * size + 1) for c in range(count)]


def nested_cliques(depth, branching=4, size=6, first=0):
    """Cliques in groups, and those in larger groups. Each two siblings share one edge."""
    if not depth:
        return [(first + a, first + b) for a in range(size) for b in range(a)]
    span = size * branching ** (depth - 1)
    rows = [
        row for n in range(branching) for row in nested_cliques(depth - 1, branching, size, first + n * span)
    ]
    return rows + [(first + a * span + b, first + b * span + a) for a in range(branching) for b in range(a)]


def levels_of(result):
    """The labels of each level of the hierarchy, the coarsest first."""
    levels = result.hierarchy.groupby("level")
    return [dict(zip(level["id"], level["community"], strict=True)) for _, level in levels]


def public_graph(data, name):
    edges = pd.read_csv(
        data / "graphs" / name / "edges.tsv.gz", sep="\t", names=["src", "dst"], usecols=[0, 1]
    )
    truth = pd.read_csv(data / "graphs" / name / "truth.tsv.gz", sep="\t", header=None, index_col=0)[1]
    return edges, truth


def nmi(labels, truth):
    from sklearn.metrics import normalized_mutual_info_score

    wanted = pd.factorize(truth.loc[list(labels)])[0]
    return normalized_mutual_info_score(wanted, list(labels.values()), average_method="geometric")


def grid(side):
    cells = np.arange(side * side).reshape(side, side)
    src = np.concatenate([cells[:-1].ravel(), cells[:, :-1].ravel()])
    dst = np.concatenate([cells[1:].ravel(), cells[:, 1:].ravel()])
    return pd.DataFrame({"src": src, "dst": dst})


def random_tree(edges, seed=0):
    """Each vertex hangs from an earlier one."""
    children = np.arange(1, edges + 1)
    return pd.DataFrame({"src": children, "dst": np.random.default_rng(seed).integers(children)})


def joined(first, second, links=1):
    """Two graphs with their truths, as one with so many edges between them."""
    (edges, truth), (more, more_truth) = first, second
    bridges = frame([(n, len(truth) + n) for n in range(links)]) if links else None
    edges = pd.concat([edges, more + len(truth), bridges], ignore_index=True)
    return edges, pd.concat([truth, more_truth + truth.max() + 1], ignore_index=True)


def similarities(sizes, inside, across, seed=0):
    """All pairs, with noisy weights; and each vertex's group."""
    truth = np.repeat(np.arange(len(sizes)), sizes)
    src, dst = np.triu_indices(len(truth), 1)
    noise = np.random.default_rng(seed).normal(0, 0.03, len(src))
    weights = np.where(truth[src] == truth[dst], inside, across) + noise
    return pd.DataFrame({"src": src, "dst": dst, "weight": weights}), pd.Series(truth)


def cliques(sizes, density=1.0, seed=0):
    """Separate ones, which keep that share of their edges and a path; and each vertex's clique."""
    rng, parts = np.random.default_rng(seed), []
    for first, size in zip(np.cumsum([0, *sizes]), sizes, strict=False):
        src, dst = np.triu_indices(size, 1)
        kept = (rng.random(len(src)) < density) | (dst == src + 1)
        parts.append(pd.DataFrame({"src": src[kept], "dst": dst[kept]}) + first)
    return pd.concat(parts, ignore_index=True), pd.Series(np.repeat(np.arange(len(sizes)), sizes))
