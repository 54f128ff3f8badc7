"""multifluid's decisions: each question by itself, and then what they add up to, on both routes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.core.arrays import renumbered
from fluidspark.core.graph import graph_from_edges
from fluidspark.generators.blocks import hierarchical
from fluidspark.multifluid import decisions
from fluidspark.multifluid.network import Network
from fluidspark.multifluid.quotient import Quotient
from tests.graphs import (
    cliques,
    frame,
    groups_of,
    joined,
    labels_of,
    nested_cliques,
    on_both_routes,
    planted_graph,
    public_graph,
    ring_of_cliques,
    run,
    similarities,
)

TRIANGLES = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3)]


def pieces_of(edges, labels, outer=0):
    """One part, each of whose vertices also has `outer` edges that leave it."""
    edges = frame(edges) if isinstance(edges, list) else edges
    graph = graph_from_edges(len(labels), *(edges[name].to_numpy() for name in edges))
    network = Network.of(graph, np.array([0, len(labels)]))
    vertices = Quotient.of(network, network.strengths + outer, np.zeros(1, np.uint32), 20)
    return vertices.merged(renumbered(np.asarray(labels, np.uint32)))


def ari(result, truth):
    return fluidspark.evaluate(result, truth)["ari"]


def test_planted_groups_have_evidence_and_the_pieces_of_noise_have_none():
    edges, truth = planted_graph(600, 100)
    assert decisions.has_evidence(pieces_of(edges, truth))
    noise = frame(np.random.default_rng(0).integers(600, size=(6000, 2)))
    found = pd.Series(labels_of(run(noise, resolution=1))).sort_index()
    assert found.nunique() > 4 and not decisions.has_evidence(pieces_of(noise, found))


def test_a_walk_speaks_for_two_triangles_but_not_for_a_path():
    assert decisions.has_evidence(pieces_of(TRIANGLES, [0, 0, 0, 1, 1, 1]))
    assert not decisions.has_evidence(pieces_of([(n, n + 1) for n in range(11)], np.arange(12) // 4))


def test_a_small_contrast_is_evidence_only_where_the_graph_is_dense():
    edges, truth = similarities([30] * 4, 0.85, 0.7)
    assert decisions.has_evidence(pieces_of(edges, truth))
    assert not decisions.has_evidence(pieces_of(edges.sample(frac=0.2, random_state=0), truth))
    assert not decisions.has_evidence(pieces_of(similarities([30] * 4, 0.8, 0.8)[0], truth))


def test_halves_of_one_community_are_merged_and_its_neighbours_are_not():
    edges, truth = planted_graph(600, 100, mixing=0.1)
    labels = np.where((truth == 0) & (truth.index % 2 == 0), 6, truth)
    merged = decisions.divide_component(pieces_of(edges, labels))[renumbered(labels.astype(np.uint32))]
    assert groups_of(dict(enumerate(merged))) == groups_of(truth.to_dict())


@pytest.mark.parametrize(
    ("members", "inner", "links", "share", "expected"),
    [
        (10, 500, 1000, 0.01, True),
        (10, 500, 1000, 0.5, False),  # no more than its share
        (10, 20, 60, 0.01, False),  # a ring
        (10, 30, 150, 0.01, False),  # what modularity finds among random links
        (10, 10_000, 100_000, 0.01, False),  # beyond chance, but loose
        (10, 1000, 1000, 1.0, False),  # the whole graph
        (1, 0, 50, 0.1, False),
    ],
)
def test_what_is_a_group(members, inner, links, share, expected):
    assert decisions.is_group(*(np.array([each]) for each in (members, inner, links, share)), 1.0) == expected


@given(side=st.integers(3, 10**6))
def test_a_tile_of_a_grid_is_no_near_component_at_any_size(side):
    volumes = np.array([4.0 * side**2, 400.0 * side])
    assert decisions.is_near_component(volumes, np.array([2 * side, 1])).tolist() == [False, True]


def test_a_group_stays_at_the_cut_unless_it_is_a_near_component():
    rows, labels = nested_cliques(1, branching=8, size=10), np.arange(80) // 10
    totals = np.array([1e6])
    assert len(set(decisions.split_above_cut(pieces_of(rows, labels, outer=0.5), totals, 1.0))) == 1
    assert len(set(decisions.split_above_cut(pieces_of(rows, labels, outer=0.01), totals, 1.0))) == 8


def test_below_the_cut_noise_is_split_only_for_its_size():
    pieces, labels = ring_of_cliques(4, 6), np.arange(24) // 6

    def count(total, largest=np.inf):
        nodes = pieces_of(pieces, labels, outer=1)
        return len(set(decisions.split_below_cut(nodes, np.array([total]), np.array([1000]), largest)))

    assert (count(6000), count(200), count(200, largest=20)) == (4, 1, 4)


@on_both_routes
@pytest.mark.parametrize("links", [0, 1, 3])
@pytest.mark.parametrize("vertices", [1000, 4000, 10_000])
def test_a_few_edges_between_two_graphs_change_neither(route, vertices, links):
    edges, truth = joined(planted_graph(vertices, 50), planted_graph(10_000, 50, 0.2, seed=1), links)
    result = run(edges, **route)
    assert result.summary["communities"] == truth.nunique() and ari(result, truth) > 0.99


@on_both_routes
def test_groups_stay_and_artefacts_are_split_in_one_component(route):
    """The first graph's small communities are linked at random, while those of the second lie in groups."""
    graph = hierarchical(vertices=2000, community_size=50, branching=5)
    nested = frame(graph.pairs()), pd.Series(graph.other_truths["coarse"])
    edges, truth = joined(planted_graph(10_000, 20), nested, links=2000)
    result = run(edges, **route)
    assert result.summary["communities"] == truth.nunique() and ari(result, truth) > 0.99


@on_both_routes
def test_noise_beside_clear_communities_does_not_hide_them(route):
    noise = (
        frame(np.random.default_rng(0).integers(20_000, size=(100_000, 2))),
        pd.Series(np.zeros(20_000, int)),
    )
    edges, truth = joined(planted_graph(2000, 20, 0.1), noise, links=3)
    found = pd.Series(labels_of(run(edges, **route)))
    assert ari(found[found.index < 2000], truth[:2000]) > 0.99


@on_both_routes
def test_small_clouds_are_not_swallowed_by_large_ones(route):
    from sklearn.neighbors import kneighbors_graph

    rng, sizes = np.random.default_rng(0), [1500, 800, 400, 100, 50]
    truth = np.repeat(np.arange(5), sizes)
    near = kneighbors_graph(rng.normal(size=(len(truth), 12)) + 20 * truth[:, None], 15).tocoo()
    strays = [(rng.choice(np.flatnonzero(truth == n % 5)), rng.integers(len(truth))) for n in range(80)]
    result = run([*zip(near.row, near.col, strict=True), *strays], **route)
    assert ari(result, pd.Series(truth)) > 0.99 and result.summary["communities"] == 5


@on_both_routes
@pytest.mark.parametrize("sizes", [[30] * 4, [100, 60, 40]])
def test_faint_groups_among_all_pairs_are_found(route, sizes):
    edges, truth = similarities(sizes, 0.85, 0.7)
    assert ari(run(edges, **route), truth) == 1


@on_both_routes
@pytest.mark.parametrize("sizes", [(3, 3), (3, 40), (4, 200), (40, 40)])
def test_two_cliques_of_any_sizes_are_parted(route, sizes):
    edges = pd.concat([cliques(sizes)[0].assign(weight=0.99), frame([(0, sizes[0], 0.6)])])
    assert sorted(run(edges, **route).communities["size"]) == list(sizes)


@on_both_routes
def test_near_cliques_stay_whole(route):
    edges, truth = cliques([5, 8, 10, 20, 50, 100] * 10, density=0.9)
    assert ari(run(edges, **route), truth) == 1


def hubs_and_groups(seed):
    """A tree of hubs with a few more edges, half of them near: its communities are weak at every scale."""
    rng, ends, rows = np.random.default_rng(seed), [0, 1], [(0, 1)]
    for vertex in range(2, 4000):
        for _ in range(3):
            other = (
                max(vertex - rng.integers(1, 30), 0) if rng.random() < 0.4 else ends[rng.integers(len(ends))]
            )
            rows.append((vertex, other))
            ends += [vertex, other]
    return frame(rows)


@on_both_routes
@pytest.mark.parametrize("name", ["lastfm-asia", "pegase-grid", "made"])
def test_another_seed_gives_a_like_count(route, name, data):
    edges = hubs_and_groups(0) if name == "made" else public_graph(data, name)[0]
    counts = [run(edges, seed=seed, **route).summary["communities"] for seed in range(6)]
    assert max(counts) <= (2.5 if name == "made" else 1.6) * min(counts), counts
