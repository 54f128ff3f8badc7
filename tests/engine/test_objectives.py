"""Directed, bipartite and signed modularity, and CPM: their values, and the groups that only they can see."""

import random

import igraph
import leidenalg
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sknetwork.clustering import get_modularity

import fluidspark
from fluidspark.cli import main
from tests import verifiers
from tests.graphs import (
    ROUTES,
    edge_lists,
    frame,
    groups_of,
    labels_of,
    levels_of,
    on_both_routes,
    ring_of_cliques,
    run,
)

CPM = {"objective": "cpm", "resolution": 0.25}
KINDS = {
    "directed": {"directed": True},
    "bipartite": {"bipartite": True},
    "signed": {"signed": True},
    "signed-directed": {"signed": True, "directed": True},
    "signed-bipartite": {"signed": True, "bipartite": True},
    "directed-flat": {"directed": True, "resolution": 2},
    "signed-flat": {"signed": True, "resolution": 0.5},
    "cpm": CPM,
    "directed-cpm": CPM | {"directed": True},
    "bipartite-cpm": CPM | {"bipartite": True},
    "signed-cpm": CPM | {"signed": True},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def shaped(rows, kind):
    """Rows for that kind of graph, and the same with the ids that a run gives them."""
    if kind.get("signed"):
        rows = [
            (a, b, (weight or [1])[0] * (-1 if place % 4 == 3 else 1))
            for place, (a, b, *weight) in enumerate(rows)
        ]
    return rows, [(f"src:{a}", f"dst:{b}", *rest) for a, b, *rest in rows] if kind.get("bipartite") else rows


def value_of(rows, labels, kind):
    shape = {name: kind.get(name, False) for name in ("directed", "bipartite")}
    return verifiers.objective(rows, labels, kind.get("resolution", 1), **shape, cpm="objective" in kind)


@on_both_routes
@each_kind
@settings(max_examples=6)
@given(rows=edge_lists(), blocks=st.integers(1, 3))
def test_the_run_and_evaluate_give_the_verifier_s_value(route, kind, rows, blocks):
    rows, named = shaped(rows, kind)
    result = run(rows, **route, **kind, blocks=blocks)
    labels, weight = labels_of(result), {"weight": "weight"} if len(rows[0]) == 3 else {}
    expected = pytest.approx(value_of(named, labels, kind), abs=1e-9)
    assert result.summary["objective_value"] == expected
    scores = fluidspark.evaluate(result, edges=frame(rows), **kind, **weight)
    assert (scores["objective"], scores["objective_value"]) == (result.summary["objective"], expected)
    graph = verifiers.adjacency(named)
    for level in [labels, *(levels_of(result) if "resolution" not in kind else [])]:
        assert verifiers.pieces(graph, level) == groups_of(level)


@pytest.mark.parametrize("route", [*ROUTES.values(), {"max_task_edges": 25}], ids=[*ROUTES, "mixed"])
@pytest.mark.parametrize(
    "kind",
    [*KINDS.values(), {"directed": True, "k": 2}, {"directed": True, "algorithm": "lpa"}],
    ids=[*KINDS, "fluidc", "lpa"],
)
@settings(max_examples=4)
@given(rows=edge_lists(), blocks=st.integers(2, 5))
def test_the_partition_ignores_order_and_blocks(route, kind, rows, blocks):
    rows = shaped(rows, kind)[0]
    other = run(random.Random(blocks).sample(rows, len(rows)), **route, **kind, blocks=blocks)
    assert run(rows, **route, **kind).partitions.equals(other.partitions)


def test_the_values_are_those_of_the_peers():
    rng = np.random.default_rng(0)
    pairs = np.argwhere(np.triu(rng.random((60, 60)) < 0.2, 1))
    arcs = np.where(rng.random((len(pairs), 1)) < 0.5, pairs, pairs[:, ::-1])
    weights, labels = rng.integers(1, 5, len(arcs)).astype(float), rng.integers(0, 4, 60)
    signs = np.where(rng.random(len(arcs)) < 0.3, -1, 1)

    def ours(weights=weights, partition=labels, **kind):
        edges = pd.DataFrame({"src": arcs[:, 0], "dst": arcs[:, 1], "weight": weights})
        return fluidspark.evaluate(pd.Series(partition), edges=edges, weight="weight", **kind)[
            "objective_value"
        ]

    directed = igraph.Graph(60, arcs, directed=True, edge_attrs={"weight": weights.tolist()})
    assert ours(directed=True, resolution=1.5) == pytest.approx(directed.modularity(labels, "weight", 1.5))
    undirected = igraph.Graph(60, arcs, edge_attrs={"weight": weights.tolist()})
    for graph, share in ((directed, 1), (undirected, 0.5)):  # leidenalg counts an undirected edge twice
        peer = leidenalg.CPMVertexPartition(graph, labels.tolist(), "weight", resolution_parameter=0.25)
        assert ours(**CPM, directed=graph.is_directed()) == pytest.approx(peer.quality() * share)
    layers = [undirected.subgraph_edges(np.flatnonzero(signs == sign), False) for sign in (1, -1)]
    positive, negative = (
        leidenalg.RBConfigurationVertexPartition(layer, labels.tolist(), "weight").quality()
        for layer in layers
    )
    assert ours(weights * signs, signed=True) == pytest.approx((positive - negative) / (2 * weights.sum()))
    sides = {f"src:{n}": labels[n] for n in arcs[:, 0]} | {f"dst:{n}": labels[59 - n] for n in arcs[:, 1]}
    matrix = scipy.sparse.csr_matrix((weights, (arcs[:, 0], arcs[:, 1] + 60)), (120, 120))
    assert ours(partition=sides, bipartite=True) == pytest.approx(
        get_modularity(matrix, np.append(labels, labels[::-1]))
    )


HIDDEN = {
    "bipartite": {"vertices": 2000, "community_size": 200, "mixing": 0.3},
    "directed": {"vertices": 600, "community_size": 300, "mixing": 1, "mean_degree": 80},
    "signed": {"vertices": 1000, "community_size": 250, "mixing": 1, "mean_degree": 40},
}


@on_both_routes
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", HIDDEN)
def test_groups_that_show_only_through_the_kind_are_found(route, kind, seed):
    graph = fluidspark.generate("planted", **HIDDEN[kind], **{kind: True}, seed=seed)
    truth = graph.truth.set_index("id")["community"]
    assert fluidspark.evaluate(run(graph.edges, **route, **{kind: True}), truth)["ari"] >= 0.95
    ignoring = pd.Series(run(graph.edges[["src", "dst"]], **route).as_dict())
    if kind == "bipartite":
        ignoring = pd.Series({name: ignoring[int(name[4:])] for name in truth.index})
    assert fluidspark.evaluate(ignoring, truth)["ari"] < 0.3


@on_both_routes
def test_cpm_has_no_resolution_limit(route):
    rows = ring_of_cliques(60, 4)
    assert run(rows, **route, resolution=1).summary["communities"] < 40
    assert groups_of(labels_of(run(rows, **route, **CPM))) == groups_of({n: n // 4 for n in range(240)})


@on_both_routes
def test_in_a_hierarchy_enemies_alone_make_no_community(route):
    rows = [(a, b, 1) for a, b in ring_of_cliques(3, 5)] + [(99, n, -1) for n in (0, 1, 2, 3, 5)]
    result = run(rows, **route, signed=True)
    assert {99} in result.as_sets()
    assert result.communities["external_negative_weight"].sum() == 10


@on_both_routes
@pytest.mark.parametrize("method", [{"algorithm": "lpa"}, {"k": 2}], ids=["lpa", "fluidc"])
def test_a_label_flows_along_an_edge(route, method):
    """Vertex 20 points at all of the first clique, and two of the second point at it."""
    cliques = [(c + a, c + b) for c in (0, 10) for a in range(6) for b in range(6) if a != b]
    rows = [*cliques, *((20, n) for n in range(4)), (10, 20), (11, 20)]
    start = {n: n // 10 for n in (*range(6), *range(10, 16))}
    for directed, joins in ((True, 10), (False, 0)):
        labels = labels_of(run(rows, **route, **method, directed=directed, init=start))
        assert labels[20] == labels[joins] != labels[10 - joins]


@on_both_routes
def test_what_nothing_reaches_joins_a_neighbour(route):
    rows = [(n, 0) for n in range(1, 9)] + [(n, 10) for n in range(11, 19)] + [(1, 10)]
    result = run(rows, **route, directed=True, k=2)
    assert (result.summary["vertices"], result.summary["communities"]) == (18, 2)
    assert run(rows, **route, directed=True, algorithm="lpa").communities["size"].min() > 1


def test_cdlp_keeps_the_modularity_of_the_undirected_graph():
    rows = [*ring_of_cliques(3, 5), (0, 1), (0, 2)]
    result = run(rows, algorithm="cdlp", directed=True)
    assert result.summary["modularity"] == pytest.approx(
        verifiers.modularity(verifiers.adjacency(rows), labels_of(result))
    )


@on_both_routes
def test_levels_are_of_the_graph_s_own_modularity(route):
    graph = fluidspark.generate("planted", **HIDDEN["directed"], directed=True)
    levels = run(graph.edges, **route, directed=True, levels=True).levels
    assert fluidspark.evaluate(levels.query("value == 1")[["id", "community"]], graph.truth)["ari"] >= 0.95


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        ("--bipartite --directed", "drop --directed"),
        ("--signed", "give --weight, or drop --signed"),
        ("--signed --weight 3 --min-weight 0", "drop one of them"),
        ("--signed --weight 3 -a lpa", "lpa does not take --signed: drop it"),
        ("--directed -a growth", "growth does not take --directed: drop it"),
        ("--objective cpm", "give --resolution, or drop --objective"),
        ("--objective cpm --resolution 1 --levels", "give a list as --resolution"),
        ("--objective cpm -k 3", "fluidc does not take --objective"),
        ("--fixed known.csv --connected", "drop --connected"),
        ("--fixed known.csv --max-size 5", "drop --max-size"),
        ("--fixed known.csv -a cdlp", "cdlp does not take --fixed"),
    ],
)
def test_a_senseless_combination_is_refused_before_any_work(flags, fix, tmp_path, capsys):
    assert main(["detect", str(tmp_path / "absent.csv"), "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert fix in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
