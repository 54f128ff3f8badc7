"""--explain and --overlap, against plain counts of the edges."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import kneighbors_graph

import fluidspark
from tests import verifiers
from tests.graphs import (
    METHODS,
    ROUTES,
    edge_lists,
    frame,
    groups_of,
    labels_of,
    levels_of,
    on_both_routes,
    planted_graph,
    public_graph,
    ring_of_cliques,
    run,
)

EXPLAINED = {
    "partitions": ["confidence", "runner_up", "participation"],
    "communities": ["stability", "surprise", "leader"],
}


def weights_by_community(graph, labels, vertex):
    weights = Counter()
    for other, weight in graph[vertex].items():
        weights[labels[other]] += weight
    return weights


def check_vertices(result, graph, labels):
    for row in result.partitions.itertuples():
        weights = weights_by_community(graph, labels, row.id)
        total, others = sum(weights.values()), {c: w for c, w in weights.items() if c != row.community}
        assert 0 <= row.confidence <= 1
        assert row.participation == pytest.approx(
            1 - sum((w / total) ** 2 for w in weights.values()) if total else 0
        )
        assert (
            others[row.runner_up] == pytest.approx(max(others.values())) if others else pd.isna(row.runner_up)
        )
    for row in result.communities.itertuples():
        inside = {
            v: weights_by_community(graph, labels, v)[row.community]
            for v in labels
            if labels[v] == row.community
        }
        assert inside[row.leader] == pytest.approx(max(inside.values()))
        assert 0 < row.stability <= 1 and 0 <= row.surprise < math.inf


def check_bridges(result, graph, labels):
    cut = {(a, b): w for a in graph for b, w in graph[a].items() if a < b and labels[a] != labels[b]}
    totals = Counter()
    for (a, b), weight in cut.items():
        totals[frozenset((labels[a], labels[b]))] += weight
    rows = list(result.bridges.itertuples())
    assert sorted((row.src, row.dst) for row in rows) == sorted(cut)
    for row in rows:
        assert (row.src_community, row.dst_community) == (labels[row.src], labels[row.dst])
        assert row.weight == pytest.approx(cut[row.src, row.dst])
        assert row.share == pytest.approx(row.weight / totals[frozenset(row[3:5])], abs=1e-6)
    order = [(-row.share, row.weight, row.src, row.dst) for row in rows]
    assert order == sorted(order)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@settings(max_examples=20)
@given(rows=edge_lists(), blocks=st.integers(2, 5), route=st.sampled_from(list(ROUTES.values())))
def test_the_columns_are_true_of_the_edges_in_any_blocks(method, rows, blocks, route):
    rows = [row[:2] for row in rows] if method.get("algorithm") == "cdlp" else rows
    graph = verifiers.adjacency(rows)
    if len(graph) < 2:
        return
    plain, result = run(rows, **method, **route), run(rows, explain=True, **method, **route)
    check_vertices(result, graph, labels_of(plain))
    check_bridges(result, graph, labels_of(plain))
    split = run(rows, explain=True, blocks=blocks, **method, **route)
    for name, added in EXPLAINED.items():
        assert getattr(result, name).drop(columns=added).equals(getattr(plain, name))
        pd.testing.assert_frame_equal(getattr(split, name)[added], getattr(result, name)[added])
    assert split.bridges.equals(result.bridges) and "bridges" not in plain.tables


@pytest.mark.parametrize("cut", [None, "finest"])
def test_stability_is_the_best_match_under_the_two_other_seeds(data, cut):
    edges = public_graph(data, "cora")[0]
    result, expected = run(edges, explain=True, cut=cut), Counter()
    for other in (run(edges, seed=seed) for seed in (1, 2)):
        partitions = levels_of(other) if cut else [labels_of(other)]
        groups = [set(group) for labels in partitions for group in groups_of(labels)]
        for community, ids in result.partitions.groupby("community")["id"].agg(set).items():
            expected[community] += (
                max(len(ids & group) / len(ids | group) for group in groups if ids & group) / 2
            )
    assert result.communities["stability"].tolist() == pytest.approx(list(expected.values()), abs=1e-5)


@on_both_routes
def test_the_tiles_of_a_cloud_are_unstable_and_planted_communities_are_not(route):
    cloud = kneighbors_graph(np.random.default_rng(0).normal(size=(3000, 5)), 12)
    tiles, planted = (run(edges, explain=True, **route) for edges in (cloud, planted_graph(3000, 100)[0]))
    assert tiles.communities["stability"].median() < 0.85 < 0.95 < planted.communities["stability"].median()


@on_both_routes
def test_confidence_finds_the_misplaced(route):
    graph = fluidspark.generate("lfr", vertices=4000, mixing=0.55, mean_degree=12, max_degree=100)
    rows = run(graph.edges, explain=True, **route).partitions.assign(
        known=graph.truth.sort_values("id").iloc[:, 1].values
    )
    placed = rows["known"] == rows.groupby("community")["known"].transform(lambda known: known.mode()[0])
    assert roc_auc_score(placed, rows["confidence"]) > 0.85


def test_surprise_is_its_formula_in_any_unit_of_weight():
    rows = ring_of_cliques(30, 6)
    edges, vertices = len(rows), 180
    expected = 32**2 / (4 * edges)
    nats = 15 * math.log(15 / expected) - 15 + expected - math.log(math.comb(vertices, 6))
    for weighted in (rows, [(*row, 1e-9) for row in rows]):
        assert run(weighted, explain=True).communities["surprise"].tolist() == pytest.approx(
            [math.log1p(math.exp(nats))] * 30
        )


def test_negative_edges_are_bridges_that_tie_nothing():
    rows = [(*row, 1) for row in ring_of_cliques(2, 4)[:-2]] + [(0, 4, -3), (1, 5, 0.5)]
    result = run(rows, signed=True, explain=True)
    assert result.bridges[["src", "weight", "share"]].values.tolist() == [[1, 0.5, 1], [0, -3, 0]]
    assert result.partitions["runner_up"].dropna().to_dict() == {1: 1, 5: 0}


@pytest.mark.parametrize("option", ["match", "fixed"])
def test_the_explanation_has_the_numbers_that_are_written(option):
    rows = ring_of_cliques(4, 6)
    result = run(rows, explain=True, overlap=True, **{option: {v: 70 - v // 6 for v in range(24)}})
    graph, labels = verifiers.adjacency(rows), labels_of(result)
    assert set(labels.values()) == set(result.memberships["community"]) == {67, 68, 69, 70}
    check_vertices(result, graph, labels)
    check_bridges(result, graph, labels)


def test_every_window_of_track_is_explained(tmp_path):
    days = pd.concat([frame(ring_of_cliques(count, 5)).assign(day=count) for count in (3, 4)])
    options = {"time": "day", "window": 1, "explain": True, "overlap": True, "output": tmp_path / "out"}
    fluidspark.track(days[days["day"] == 3], **options)
    result = fluidspark.track(days, **options)
    assert result.bridges["snapshot"].value_counts().to_dict() == {0: 3, 1: 4}
    assert "runner-up" in result.why(15)


@given(edge_lists(), st.integers(2, 5))
def test_memberships_hold_the_partition_and_true_shares(rows, blocks):
    result, graph = run(rows, overlap=True), verifiers.adjacency(rows)
    labels, found = labels_of(result), result.memberships.set_index(["id", "community"])["strength"]
    assert (
        labels == labels_of(run(rows)) and set(labels.items()) <= set(found.index) and found.index.is_unique
    )
    for (vertex, community), strength in found.items():
        weights = weights_by_community(graph, labels, vertex)
        assert strength == pytest.approx(weights[community] / sum(weights.values()) if weights else 1)
    assert run(rows, overlap=True, blocks=blocks).memberships.equals(result.memberships)


def test_two_cliques_both_have_the_vertex_that_they_share():
    result = run([*combinations(range(6), 2), *combinations(range(5, 11), 2)], overlap=True)
    assert sorted(result.memberships.groupby("community")["id"].agg(sorted)) == [[*range(6)], [*range(5, 11)]]
    assert fluidspark.evaluate(result.memberships, [set(range(6)), set(range(5, 11))])["f1"] == 1
    assert "also belongs to community 1, which has 50%" in result.why(5)


@on_both_routes
def test_planted_second_memberships_are_found_and_few_others(route):
    edges, truth = planted_graph(4000, 50, mixing=0.2)
    rng, members = np.random.default_rng(0), truth.groupby(truth).groups
    second = {vertex: (truth[vertex] + rng.integers(1, 80)) % 80 for vertex in range(0, 4000, 8)}
    more = [(v, other) for v, c in second.items() for other in rng.choice(members[c], 12, replace=False)]
    counts = run(pd.concat([edges, frame(more)]), overlap=True, **route).memberships["id"].value_counts()
    assert (counts[list(second)] == 2).mean() > 0.9 and (counts.drop(list(second)) > 1).mean() < 0.03
