"""--fixed: known labels stay, and spread."""

import random

import igraph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from tests import verifiers
from tests.graphs import (
    edge_lists,
    labels_of,
    on_both_routes,
    planted_graph,
    public_graph,
    ring_of_cliques,
    run,
)

each_method = pytest.mark.parametrize("method", ["fluidc", "lpa", "multifluid"])
RING = ring_of_cliques(4, 6)


@on_both_routes
@each_method
@settings(max_examples=10)
@given(
    rows=edge_lists(),
    blocks=st.integers(2, 5),
    more=st.sampled_from([{}, {"min_size": 4}, {"directed": True}]),
)
def test_no_fixed_vertex_moves_whatever_the_order_and_the_blocks(route, method, rows, blocks, more):
    rng, vertices = random.Random(len(rows)), sorted(verifiers.adjacency(rows))
    fixed = {vertex: rng.choice([0, 7, 10**12]) for vertex in rng.sample(vertices, len(vertices) // 8 + 1)}
    labels = labels_of(run(rows, **route, **more, algorithm=method, fixed=fixed))
    assert set(labels) == set(vertices)
    assert {vertex: labels[vertex] for vertex in fixed} == fixed
    assert all(label in fixed.values() or label > max(fixed.values()) for label in labels.values())
    rng.shuffle(rows)
    assert labels_of(run(rows, **route, **more, algorithm=method, fixed=fixed, blocks=blocks)) == labels


@on_both_routes
@pytest.mark.parametrize("method", ["lpa", "multifluid"])
def test_a_community_with_no_fixed_vertex_gets_a_new_number(route, method):
    edges, truth = planted_graph(3000, 300, mixing=0.2)
    fixed = truth[truth < 3].groupby(truth).head(1) + 40
    found = pd.Series(run(edges, **route, algorithm=method, fixed=fixed).as_dict())[truth.index]
    assert (found == truth + 40)[truth < 3].mean() > 0.98
    assert (found > 42)[truth >= 3].mean() > 0.98
    assert fluidspark.evaluate(found, truth)["ari"] > 0.95


@on_both_routes
@each_method
def test_text_labels_go_to_a_column(route, method):
    result = run(RING, **route, algorithm=method, fixed={2: "fraud", 8: "=ok", 14: "fraud", 20: "=ok"})
    labels = dict(zip(result.partitions["id"], result.partitions["label"], strict=True))
    assert labels == {n: ("fraud", "=ok")[n // 6 % 2] for n in range(24)}
    assert result.communities[["label", "size"]].values.tolist() == [["fraud", 12], ["=ok", 12]]


@on_both_routes
def test_a_label_reaches_the_far_end_of_a_long_community(route):
    path = [(n, n + 1) for n in range(99)]
    result = run(path, **route, resolution=0.001, fixed={0: 5})
    assert set(result.as_dict().values()) == {5}


@on_both_routes
def test_lpa_s_result_is_settled_but_for_the_fixed_vertices(route):
    edges, truth = planted_graph(1000, 100, mixing=0.4)
    fixed, graph = (truth[::25] + 1) % 3, verifiers.adjacency(edges.values.tolist())
    labels = labels_of(run(edges, **route, algorithm="lpa", fixed=fixed, tolerance=0))
    assert not verifiers.unsettled_labels({v: near for v, near in graph.items() if v not in fixed}, labels)


def test_match_and_track_leave_the_fixed_numbers_alone():
    old, fixed = {n: 100 + n // 6 for n in range(24)}, {2: 101}
    labels = run(RING, fixed=fixed, match=old).as_dict()
    assert (labels[0], labels[12], labels[18]) == (101, 102, 103)
    assert labels[6] > 103
    later = [(a, b) for a, b in RING if min(a, b) >= 6]
    days = fluidspark.track([RING, later, RING], snapshots=True, fixed=fixed).partitions
    assert days.query("community == 101").groupby("snapshot")["id"].agg(set).to_dict() == {
        0: {*range(6)},
        2: {*range(6)},
    }


def test_a_result_of_fixed_labels_restarts_unchanged():
    first = run(RING, fixed={2: "a", 3: "b"})
    assert run(RING, fixed={2: "a", 3: "b"}, init=first).partitions.equals(first.partitions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {999: 1}}, "none of the vertices of --fixed is in the graph"),
        ({"fixed": pd.DataFrame({"id": [1, 1], "label": [1, 2]})}, "--fixed"),
        ({"fixed": {1: 1, 7: 2, 13: 3}, "k": 2}, "raise -k 2"),
    ],
)
def test_labels_that_cannot_hold_are_refused(options, message):
    with pytest.raises(fluidspark.InputError, match=message):
        run(RING, **options)


@pytest.mark.slow
@on_both_routes
def test_lpa_gets_more_right_than_igraph_s_on_coauthor_cs(route, data):
    edges, truth = public_graph(data, "coauthor-cs")
    graph, shares = igraph.Graph(edges.values.tolist()), []
    for seed in range(3):
        known = truth.sample(frac=0.01, random_state=seed)
        ours = pd.Series(run(edges, **route, algorithm="lpa", fixed=known, seed=seed).as_dict())
        assert (ours[known.index] == known).all()
        random.seed(seed)
        initial = known.reindex(range(graph.vcount()), fill_value=-1)
        groups = graph.community_label_propagation(initial=initial.tolist(), fixed=(initial >= 0).tolist())
        groups, others = pd.Series(groups.membership), truth.drop(known.index)
        theirs = groups.map(dict(zip(groups[known.index], known, strict=True)))
        shares.append([(found[others.index] == others).mean() for found in (ours, theirs)])
    assert np.greater_equal(*np.mean(shares, axis=0))
