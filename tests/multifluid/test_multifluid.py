"""The partition that multifluid chooses. test_hierarchy.py has its levels."""

import math
import random

import igraph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.core.graph import graph_from_edges
from fluidspark.core.threads import using_threads
from fluidspark.generators.lfr import lfr
from fluidspark.multifluid.moves import move_nodes
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.tuning import TUNING
from tests import verifiers
from tests.graphs import (
    ROUTES,
    TRUE_K,
    edge_lists,
    groups_of,
    labels_of,
    nmi,
    on_both_routes,
    planted_graph,
    public_graph,
    ring_of_cliques,
    run,
)


@on_both_routes
def test_a_ring_of_cliques_has_no_resolution_limit(route):
    cliques = {frozenset(range(start, start + 10)) for start in range(0, 1000, 10)}
    for seed in range(3):
        assert groups_of(labels_of(run(ring_of_cliques(100, 10), seed=seed, **route))) == cliques
    assert run(ring_of_cliques(100, 10), resolution=0.25, **route).summary["communities"] < 60


def test_a_clique_that_threads_sweep_forms_at_once():
    size = math.isqrt(TUNING.threaded_entries) + 100
    network = Network.of(graph_from_edges(size, *np.triu_indices(size, 1)), np.array([0, size]))
    labels = np.arange(size, dtype=np.uint32)
    move_nodes(network, labels, 1 / network.totals(), 2, 0)
    assert len(set(labels)) == 1


@on_both_routes
@pytest.mark.parametrize("size", [2, 3, 10, 60])
def test_a_clique_stays_whole(route, size):
    assert run([(a, b, 2.0) for a in range(size) for b in range(a)], **route).summary["communities"] == 1


@pytest.mark.slow
@on_both_routes
def test_seven_large_communities(route):
    edges, truth = planted_graph(105_000, 15_000)
    result = run(edges, **route)
    assert result.summary["communities"] == 7
    assert nmi(labels_of(result), truth) > 0.99


@on_both_routes
@given(rows=edge_lists(), resolution=st.sampled_from([None, 0.5, 3]))
def test_communities_are_connected(route, rows, resolution):
    labels = labels_of(run(rows, resolution=resolution, **route))
    assert groups_of(labels) == verifiers.pieces(verifiers.adjacency(rows), labels)


@on_both_routes
def test_weak_evidence_is_said_and_still_split(route):
    noise = run(np.random.default_rng(0).integers(0, 2000, (20_000, 2)), **route).summary
    assert "evidence for communities is weak" in noise["notes"]
    assert noise["communities"] > 1
    assert "weak" not in run(ring_of_cliques(6, 8), **route).summary["notes"]


def test_small_components_are_not_split_on_weak_evidence():
    paths = [(1000 + 10 * path + step, 1001 + 10 * path + step) for path in range(20) for step in range(9)]
    assert run(ring_of_cliques(10, 10) + paths).summary["communities"] == 30


@on_both_routes
def test_the_search_is_recorded_and_levels_leave_the_result_alone(route):
    rows = ring_of_cliques(100, 10)
    plain, result = run(rows, **route), run(rows, levels=True, **route)
    assert result.partitions.equals(plain.partitions)
    (chosen,) = result.search[result.search["chosen"]].itertuples()
    assert chosen.description_length == pytest.approx(result.search["description_length"].min())
    counts = result.levels.groupby("value")["community"].nunique()
    assert counts.index.tolist() == [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64]
    assert counts[0.25] < counts[chosen.value] == 100


def test_the_search_table_is_there_when_nothing_is_divided():
    assert run(ring_of_cliques(1, 5)).search.empty


def test_the_description_length_follows_its_formula():
    rows = ring_of_cliques(100, 10)
    (chosen,) = run(rows).search.query("chosen").itertuples()
    total, inside, expected = 2 * len(rows), 100 * 90, 100 * 92**2 / (2 * len(rows))
    assert chosen.description_length == pytest.approx(
        math.log(math.factorial(1000) // math.factorial(10) ** 100 * math.comb(999, 99))
        - inside / 2 * math.log(inside / expected)
        - (total - inside) / 2 * math.log((total - inside) / (total - expected))
    )


@given(rows=edge_lists(named=False), resolution=st.sampled_from([0.5, 1, 2]))
def test_no_single_move_raises_modularity_after_the_kernel(rows, resolution):
    ends = np.unique([row[:2] for row in rows], return_inverse=True)[1].reshape(-1, 2)
    rows = [(*pair, *row[2:]) for pair, row in zip(ends.tolist(), rows, strict=True) if max(pair) < 30]
    rows += [(vertex, vertex + 1, *[1.0][: len(rows[0]) - 2 if rows else 0]) for vertex in range(29)]
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    network, graph = Network.of(graph_from_edges(30, *columns), np.array([0, 30])), verifiers.adjacency(rows)
    moved = np.arange(30, dtype=np.uint32)
    for _ in range(10):  # a call looks again only at the movers' neighbours
        move_nodes(network, moved, resolution / network.totals(), 100, 0)
    labels = dict(enumerate(moved.tolist()))
    reached = verifiers.modularity(graph, labels, resolution)
    for vertex, label in {(a, labels[b]) for a in graph for b in graph[a]}:
        assert verifiers.modularity(graph, labels | {vertex: label}, resolution) <= reached + 1e-6


@on_both_routes
def test_a_warm_start_splits_and_merges(route):
    edges, truth = planted_graph(1200, 100, mixing=0.2)
    start = np.where(truth == 1, 0, np.where(truth == 2, 20 + truth.index % 2, truth))
    result = run(edges, init=dict(enumerate(start.tolist())), **route)
    assert result.summary["communities"] == 12
    assert nmi(labels_of(result), truth) > 0.99


@pytest.mark.slow
def test_it_beats_leiden_on_real_graphs(data):
    gains = []
    for name in TRUE_K:
        edges, truth = public_graph(data, name)
        peer = igraph.Graph.TupleList(edges.itertuples(index=False)).simplify()
        random.seed(0)
        found = peer.community_leiden("modularity").membership
        gains.append(
            nmi(labels_of(run(edges)), truth) - nmi(dict(zip(peer.vs["name"], found, strict=True)), truth)
        )
        assert run(edges, resolution=1).summary["modularity"] >= 0.985 * peer.modularity(found)
    assert np.mean(gains) >= 0.03


@on_both_routes
def test_small_communities_are_found_beside_large_ones(route):
    graph = lfr(vertices=9000, mixing=0.3, seed=5)
    assert run(graph.pairs(), truth=dict(enumerate(graph.truth.tolist())), **route).summary["nmi"] > 0.99


@on_both_routes
def test_weak_evidence_does_not_give_a_split_that_hardly_is_one(route):
    rng = np.random.default_rng(0)
    popularity = rng.pareto(1.5, 1500) + 0.1
    noise = rng.choice(1500, (4000, 2), p=popularity / popularity.sum()).tolist()
    rows = [*map(tuple, noise), (noise[0][0], 2000), (2000, 2001), (2001, 2002), (2002, 2000)]
    cold = run(rows, **route)
    assert "weak" in cold.summary["notes"]
    assert cold.summary["modularity"] >= 0.75 * run(rows, resolution=1, **route).summary["modularity"]
    assert run(rows, init=cold, **route).partitions.equals(cold.partitions)


@on_both_routes
@pytest.mark.parametrize("resolution", [None, 1])
def test_the_scale_of_the_weights_does_not_matter(route, resolution):
    rows = [(a, b, 1.0 + (a + b) % 3) for a, b in ring_of_cliques(6, 6)]
    tiny = [(a, b, weight * 2.0**-600) for a, b, weight in rows]
    expected = labels_of(run(rows, resolution=resolution, **route))
    assert len(set(expected.values())) == 6
    assert labels_of(run(tiny, resolution=resolution, **route)) == expected


def test_a_large_community_that_a_high_resolution_cuts_is_joined_again():
    graph = lfr(vertices=60_000, mixing=0.12, seed=0)
    assert run(graph.pairs()).summary["communities"] == len(set(graph.truth.tolist()))


@on_both_routes
def test_small_communities_are_peeled_off_large_ones(route):
    shape = {"mean_degree": 12, "max_degree": 300, "min_community": 10, "max_community": 2000}
    graph = lfr(vertices=20_000, mixing=0.4, size_exponent=2, degree_exponent=2.5, seed=2, **shape)
    assert fluidspark.evaluate(run(graph.pairs(), **route), pd.Series(graph.truth))["f1"] > 0.95


@pytest.mark.parametrize("seed", [3, 4])
def test_a_flat_graph_with_hubs_is_not_cut_at_groups_of_its_communities(seed):
    graph = lfr(vertices=10_000, mixing=0.3, seed=seed)
    assert nmi(labels_of(run(graph.pairs(), seed=seed)), pd.Series(graph.truth)) > 0.99


@on_both_routes
@pytest.mark.parametrize("pairs", [1, 30, 100])
def test_a_weak_link_between_two_triangles_is_cut_however_many_there_are(route, pairs):
    triangles = [(3 * n + a, 3 * n + (a + 1) % 3, 0.99) for n in range(2 * pairs) for a in range(3)]
    links = [(6 * n, 6 * n + 3, 0.05) for n in range(pairs)]
    assert run(triangles + links, **route).communities["size"].tolist() == [3] * 2 * pairs


def test_the_pregel_route_does_not_overshoot_on_a_dense_graph():
    """Likeness of points on a line, of which some are near to almost all."""
    rng = np.random.default_rng(0)
    places, reach = rng.random(900), rng.random(900) ** 2
    rows = np.argwhere(np.triu(abs(places[:, None] - places) < 2 * np.sqrt(reach[:, None] * reach), 1))
    task, pregel = (run(rows, **route).summary for route in ROUTES.values())
    assert pregel["converged"]
    assert pregel["modularity"] >= task["modularity"] - 0.02


@pytest.mark.slow
def test_the_threads_do_not_change_the_result():
    """One component is large enough for sub-rounds, and the others are cut into batches."""
    giant = lfr(vertices=40_000, mixing=0.4, max_degree=100, max_community=500, seed=1).pairs()
    small = np.array(ring_of_cliques(4, 6))
    edges = np.vstack([giant, *(small + 40_000 + 24 * copy for copy in range(3000))])
    results = []
    for threads in (1, 2, 5):
        with using_threads(threads):
            results.append(run(edges))
    for other in results[1:]:
        assert other.summary["supersteps"] == results[0].summary["supersteps"]
        for name in ("partitions", "hierarchy", "tree", "search"):
            assert other.tables[name].equals(results[0].tables[name]), name
