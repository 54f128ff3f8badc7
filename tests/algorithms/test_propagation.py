"""FluidC, LPA and CDLP: their rules, their hard cases, and their quality beside igraph."""

import random
from collections import Counter

import igraph
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.algorithms import lpa, ranges
from fluidspark.algorithms.base import Algorithm, Detection, Trials
from fluidspark.core.subgraphs import only_rows
from fluidspark.engine.pregel import loop as pregel
from fluidspark.generators.lfr import lfr
from tests import verifiers
from tests.graphs import (
    ROUTES,
    TRUE_K,
    edge_lists,
    frame,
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
@pytest.mark.parametrize("rows", [[(0, 1)], [(0, 1), (1, 2), (2, 0)], [(0, leaf) for leaf in range(1, 30)]])
def test_lpa_makes_one_community_of_an_edge_a_triangle_and_a_star(route, rows):
    for seed in range(10):
        summary = run(rows, algorithm="lpa", seed=seed, **route).summary
        assert (summary["communities"], summary["converged"]) == (1, True)


@on_both_routes
def test_lpa_settles_on_a_square_without_taking_its_sides(route):
    for seed in range(20):
        result = run([(0, 2), (0, 3), (1, 2), (1, 3)], algorithm="lpa", seed=seed, **route)
        assert result.summary["converged"]
        assert groups_of(labels_of(result)) != {frozenset([0, 1]), frozenset([2, 3])}


@on_both_routes
def test_a_long_path_is_covered_at_the_cap(route):
    rows = [(vertex, vertex + 1) for vertex in range(9999)]
    result = run(rows, k=5, max_supersteps=10, blocks=3, **route)
    graph, labels = verifiers.adjacency(rows), labels_of(result)
    assert (len(labels), result.summary["communities"], result.summary["supersteps"]) == (10_000, 5, 10)
    assert groups_of(labels) == verifiers.pieces(graph, labels)
    assert result.summary["unsettled"] == verifiers.unsettled_fluids(graph, labels)


@pytest.mark.slow
@on_both_routes
def test_large_fluids_do_not_stop_early(route):
    edges, truth = planted_graph(100_000, 50_000, mixing=0.2)
    result = run(edges, k=2, **route)
    labels = labels_of(result)
    assert nmi(labels, truth) > 0.98
    unsettled = verifiers.unsettled_fluids(verifiers.adjacency(edges.to_numpy().tolist()), labels)
    assert result.summary["unsettled"] == unsettled <= 10


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 2}, {"algorithm": "lpa"}, {"algorithm": "cdlp"}, {}])
def test_ids_at_the_ends_of_int64(route, method):
    low, high = [-(2**63) + step for step in range(5)], [2**63 - 1 - step for step in range(5)]
    rows = [(a, b) for side in (low, high) for a in side for b in side if a < b]
    assert groups_of(labels_of(run(rows, blocks=3, **route, **method))) == {frozenset(low), frozenset(high)}


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 10}, {"algorithm": "lpa"}, {}], ids=["fluidc", "lpa", "multifluid"])
def test_a_hundred_thousand_pairs(route, method):
    partitions = run(np.arange(200_000).reshape(-1, 2), blocks=2, **route, **method).partitions
    assert (partitions["community"] == partitions["id"] // 2).all()
    assert (partitions["component"] == partitions["id"] // 2).all()


@pytest.mark.slow
@on_both_routes
def test_a_hub_with_a_million_neighbours(route):
    edges = pd.DataFrame({"src": 500_000, "dst": np.delete(np.arange(1_000_001), 500_000)})
    summary = run(edges, algorithm="lpa", blocks=3, **route).summary
    assert (summary["vertices"], summary["communities"], summary["converged"]) == (1_000_001, 1, True)
    assert run(edges, k=3, blocks=3, max_supersteps=10, **route).summary["communities"] == 3


@on_both_routes
@given(rows=edge_lists(), k=st.integers(1, 40))
def test_k_is_shared_by_largest_remainder_and_no_fluid_vanishes(route, rows, k):
    graph = verifiers.adjacency(rows)
    k, components = min(k, len(graph)), verifiers.numbered(verifiers.pieces(graph))
    sizes = Counter(components.values())
    shares = {number: k * size // len(graph) for number, size in sizes.items()}
    for number in sorted(sizes, key=lambda c: (-(k * sizes[c] % len(graph)), c))[: k - sum(shares.values())]:
        shares[number] += 1
    result = run(rows, k=k, **route)
    assert Counter(result.communities["component"]) == {c: max(share, 1) for c, share in shares.items()}
    assert ("too small for a share" in result.summary["notes"]) == (0 in shares.values())


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 3}, {"algorithm": "lpa"}, {"algorithm": "cdlp"}])
@given(rows=edge_lists(weighted=False), weight=st.sampled_from([0.1, 3.0, 1e-30]))
def test_equal_weights_give_the_unweighted_result(route, method, rows, weight):
    distinct = sorted({tuple(sorted(row)) for row in rows})
    weighted = [(*row, weight) for row in distinct]
    options = {"max_supersteps": 12, **route, **method}
    assert labels_of(run(weighted, **options)) == labels_of(run(distinct, **options))


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 2, "restarts": 5}, {"algorithm": "lpa"}, {}])
def test_weights_decide_in_a_clique(route, method):
    rows = [(a, b, 9.0 if a % 2 == b % 2 else 0.1) for a in range(16) for b in range(a)]
    assert groups_of(labels_of(run(rows, **route, **method))) == {frozenset(range(p, 16, 2)) for p in (0, 1)}


@on_both_routes
@given(rows=edge_lists(named=False), rounds=st.integers(1, 6), blocks=st.integers(1, 4))
def test_cdlp_follows_its_definition(route, rows, rounds, blocks):
    result = run(rows, algorithm="cdlp", max_supersteps=rounds, blocks=blocks, **route)
    assert labels_of(result) == verifiers.cdlp(verifiers.adjacency(rows), rounds)


@on_both_routes
@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_cdlp_gives_the_graphalytics_outputs(route, kind, data):
    stem = data / "files" / "graphalytics" / f"example-{kind}"
    options = {"vertices": f"{stem}.v", "directed": kind == "directed", "max_supersteps": 2, **route}
    expected = dict(np.loadtxt(f"{stem}-CDLP", dtype=int).tolist())
    assert labels_of(fluidspark.detect(f"{stem}.e", "cdlp", **options)) == expected


@on_both_routes
def test_hop_attenuation_stops_a_monster_community(route):
    edges = lfr(vertices=1000, mixing=0.6, seed=1).pairs()
    assert run(edges, algorithm="lpa", **route).summary["largest_community_size"] == 1000
    assert run(edges, algorithm="lpa", hop_attenuation=0.5, **route).summary["largest_community_size"] < 300


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE_K)
def test_fluidc_is_as_good_as_igraphs(name, data):
    edges, truth = public_graph(data, name)
    giant = igraph.Graph.TupleList(edges.itertuples(index=False)).simplify().components().giant()
    edges, ours, theirs = edges[edges["src"].isin(giant.vs["name"])], [], []
    for seed in range(10):
        random.seed(seed)
        membership = giant.community_fluid_communities(TRUE_K[name]).membership
        theirs.append(nmi(dict(zip(giant.vs["name"], membership, strict=True)), truth))
        ours.append(nmi(labels_of(run(edges, k=TRUE_K[name], seed=seed)), truth))
    assert np.mean(ours) >= np.mean(theirs) - 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("size", "mixing"), [(100, 0.2), (250, 0.4), (1000, 0.3)])
def test_the_pregel_route_is_as_good_as_the_task_route(size, mixing):
    edges, truth = planted_graph(20_000, size, mixing)
    k, graph = 20_000 // size, verifiers.adjacency(edges.to_numpy().tolist())
    scores = {route: [] for route in ROUTES}
    for seed in range(3):
        for route, options in ROUTES.items():
            labels = labels_of(run(edges, k=k, seed=seed, **options))
            scores[route].append(nmi(labels, truth))
            assert len(set(labels.values())) == k
            assert verifiers.unsettled_fluids(graph, labels) <= 2
    assert np.mean(scores["pregel"]) >= np.mean(scores["task"]) - 0.02


@pytest.mark.parametrize("method", [{"k": 3}, {"algorithm": "lpa", "hop_attenuation": 0.1}, {}])
@settings(max_examples=12)
@given(rows=edge_lists(), cap=st.sampled_from([4, 100]))
def test_skipping_supersteps_keep_the_promises(method, rows, cap):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pregel, "SKIP_FROM_VERTICES", 0)
        patch.setattr(pregel, "SKIP_BELOW", 1)
        one, many = (run(rows, max_task_edges=0, max_supersteps=cap, blocks=n, **method) for n in (1, 4))
    assert one.partitions.equals(many.partitions)
    if "k" in method:
        assert one.summary["unsettled"] == verifiers.unsettled_fluids(
            verifiers.adjacency(rows), labels_of(one)
        )


@pytest.mark.parametrize("method", [{"k": 30}, {"algorithm": "lpa"}], ids=["fluidc", "lpa"])
def test_skipping_supersteps_read_less_and_miss_nothing(method, monkeypatch):
    edges, truth = planted_graph(6000, 200, mixing=0.4)
    plain, read = run(edges, max_task_edges=0, **method), []
    monkeypatch.setattr(pregel, "SKIP_FROM_VERTICES", 0)
    monkeypatch.setattr(
        pregel, "only_rows", lambda graph, rows: read.append(len(rows)) or only_rows(graph, rows)
    )
    skipping = run(edges, max_task_edges=0, **method)
    assert min(read) < 1000
    assert (skipping.summary["converged"], skipping.summary["unsettled"]) == (True, 0)
    if "k" in method:
        graph = verifiers.adjacency(edges.to_numpy().tolist())
        assert verifiers.unsettled_fluids(graph, labels_of(skipping)) == 0
        assert nmi(labels_of(skipping), truth) == pytest.approx(nmi(labels_of(plain), truth), abs=0.01)
    else:  # its rule has no totals, so even the path is the same
        assert skipping.partitions.equals(plain.partitions)
        assert skipping.timings["moved"].equals(plain.timings["moved"])


@on_both_routes
def test_auto_k_is_near_the_full_sweep_in_few_runs(route):
    edges = lfr(vertices=3000, mixing=0.3, seed=2).pairs()
    short, full = run(edges, k="auto", **route), run(edges, k="auto", k_search="full", **route)
    assert len(short.search) <= 25
    assert full.search["value"].tolist() == list(range(1, 55))
    assert short.summary["modularity"] >= full.summary["modularity"] - 0.02
    (chosen,) = short.search[short.search["chosen"]].itertuples()
    assert chosen.modularity == pytest.approx(short.summary["modularity"]) == short.search["modularity"].max()
    assert chosen.value == short.summary["communities"]


@on_both_routes
def test_auto_k_is_chosen_for_each_component(route):
    rows = ring_of_cliques(3, 12) + [(a + 100, b + 100) for a, b in ring_of_cliques(5, 12)]
    communities = run(rows, k="auto", restarts=8, blocks=2, **route).communities
    assert Counter(communities["component"]) == {0: 5, 1: 3}


@on_both_routes
def test_several_k_fill_levels_and_the_best_is_written(route):
    edges, _ = planted_graph(800, 100, mixing=0.1)
    result = run(edges, k="4,8,16", **route)
    alone = {k: run(edges, k=k, **route) for k in (4, 8, 16)}
    for k, level in result.levels.groupby("value"):
        assert level["community"].tolist() == alone[k].partitions["community"].tolist()
    assert result.search["modularity"].tolist() == [one.summary["modularity"] for one in alone.values()]
    assert result.partitions.equals(alone[8].partitions)


@on_both_routes
def test_restarts_keep_the_best(route):
    rows = ring_of_cliques(12, 8)
    scores = [run(rows, k=12, restarts=restarts, **route).summary["modularity"] for restarts in (1, 3, 12)]
    assert scores == sorted(scores)
    assert scores[0] < scores[-1]


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 3}, {"algorithm": "lpa"}, {}, {"resolution": 1.5}])
@given(rows=edge_lists(), blocks=st.integers(1, 3))
def test_a_converged_result_is_its_own_fixed_point(route, method, rows, blocks):
    cold = run(rows, **route, **method)
    if cold.summary["converged"]:
        assert run(rows, init=cold, blocks=blocks, **route, **method).partitions.equals(cold.partitions)


@on_both_routes
def test_a_warm_start_gains_and_loses_fluids_to_meet_k(route):
    edges, truth = planted_graph(600, 100, mixing=0.1)
    known = truth.iloc[:500].map("class {}".format).to_dict()
    assert nmi(labels_of(run(edges, algorithm="fluidc", init=known, **route)), truth) > 0.98
    for k in (4, 9):
        assert run(edges, k=k, init=known, blocks=2, **route).summary["communities"] == k


def islands(seed, sizes, weighted=False):
    """The rows of each of some sparse components, whose ids interleave. Some have equal weights."""
    rng = np.random.default_rng(seed)
    components = []
    for ids in np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1]):
        later = np.tile(np.arange(1, len(ids)), 2)
        earlier = np.maximum(later - rng.geometric(0.2, len(later)), 0)
        pairs = sorted({*zip(ids[later].tolist(), ids[earlier].tolist(), strict=True)})
        weights = rng.choice([0.1, 0.2, 0.7][: rng.choice([1, 3])], len(pairs)).tolist()
        components.append(
            [(*pair, weight)[: 2 + weighted] for pair, weight in zip(pairs, weights, strict=True)]
        )
    return components


def assert_each_is_as_it_would_be_alone(components, **options):
    together = run([row for rows in components for row in rows], blocks=3, **options)
    alone = [run(rows, **options) for rows in components]
    assert groups_of(labels_of(together)) == {group for one in alone for group in groups_of(labels_of(one))}
    assert together.summary["unsettled"] == sum(one.summary["unsettled"] for one in alone)
    assert together.summary["supersteps"] == max(one.summary["supersteps"] for one in alone)
    assert together.timings["moved"].sum() == sum(one.timings["moved"].sum() for one in alone)
    return together, alone


@on_both_routes
@pytest.mark.parametrize("attenuation", [0, 0.2])
@settings(max_examples=12, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    weighted=st.booleans(),
    warm=st.booleans(),
    cap=st.sampled_from([100, 3]),
    tolerance=st.sampled_from([0.15, 0]),
)
def test_lpa_on_a_component_ignores_the_others(route, attenuation, seed, weighted, warm, cap, tolerance):
    options = {"hop_attenuation": attenuation, "max_supersteps": cap, "tolerance": tolerance, "seed": seed}
    options |= {"init": {vertex: vertex % 40 for vertex in range(0, 900, 2)}} if warm else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fluidspark.engine.pregel.refinement.LANES", 2)  # components share a refinement
        patch.setattr(pregel, "SKIP_FROM_VERTICES", 500)  # together they skip, and alone they do not
        components = islands(seed, [400, 300, 120, 90, 30, 9, 4, 2], weighted)
        assert_each_is_as_it_would_be_alone(components, algorithm="lpa", **options, **route)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("options", [{}, {"restarts": 2, "max_supersteps": 2}])
def test_small_components_search_for_k_together_as_they_would_alone(weighted, options):
    components = islands(1, [900, 800, 700, 600, 60, 50, 40, 9, 5, 4], weighted)
    together, alone = assert_each_is_as_it_would_be_alone(components, k="auto", **options)
    searches = [one.search.assign(component=number) for number, one in enumerate(alone)]
    pd.testing.assert_frame_equal(together.search, pd.concat(searches, ignore_index=True), check_exact=True)


@pytest.mark.parametrize("method", [{"k": 60}, {"k": 200, "restarts": 2}, {"k": "auto"}])
@pytest.mark.parametrize(
    "init", [None, {vertex: vertex % 7 for vertex in range(0, 700, 9)}], ids=["cold", "warm"]
)
def test_it_does_not_matter_which_components_run_together(method, init, monkeypatch):
    rows = [row for rows in islands(2, [300, 280, *range(2, 20)], weighted=True) for row in rows]
    together = run(rows, init=init, **method)
    monkeypatch.setattr(ranges, "THREADED_EDGES", 0)
    apart = run(rows, init=init, **method)
    assert together.partitions.equals(apart.partitions)
    assert together.timings["moved"].equals(apart.timings["moved"])


def test_spark_keeps_the_trials_of_every_block(spark):
    edges = frame(row for rows in islands(1, [60, 50, 30, 9, 5, 4]) for row in rows)
    search = run(spark.createDataFrame(edges), k="auto", blocks=3).search.toPandas()
    pd.testing.assert_frame_equal(search, run(edges, k="auto").search)


def test_a_method_can_take_all_components_at_once(monkeypatch):
    def by_degree(components, options):
        graph, numbers = components.graph, components.numbers
        homes = np.repeat(numbers, np.diff(components.bounds))
        assert (homes[graph.rows()] == homes[graph.neighbours]).all()
        labels, count = graph.degrees() * 10**12, len(numbers)
        lengths = np.where(numbers == 1, 2.5, np.nan)
        return Detection(
            labels,
            memberships=(np.arange(len(labels)), labels, np.ones(len(labels))),
            trials=Trials(numbers[::-1], *np.ones((3, count)), lengths[::-1], np.ones(count, bool)),
            notes=["a star"] * count,
        )

    monkeypatch.setattr(lpa, "LPA", Algorithm(detect_all=by_degree, parameter="degree"))
    stars = [(hub, hub + 3 * leaf) for hub in range(3) for leaf in (1, 2)]
    for blocks in (1, 2):
        result = run(stars, algorithm="lpa", blocks=blocks)
        assert groups_of(labels_of(result)) == {*map(frozenset, [{0}, {1}, {2}, {3, 6}, {4, 7}, {5, 8}])}
        assert result.memberships["community"].tolist() == result.partitions["community"].tolist()
        assert result.tables["search"]["description_length"].to_pylist() == [None, 2.5, None]
        assert "a star (3 components)" in result.summary["notes"]
