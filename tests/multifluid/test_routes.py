"""multifluid over many tasks, on graphs of several times the budget: it must find what one task finds."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.engine import reductions
from fluidspark.engine.exchange import MemoryExchange
from fluidspark.generators.blocks import hierarchical
from fluidspark.generators.lfr import lfr
from fluidspark.multifluid.pregel import fluids, partitions
from tests.engine.test_hierarchy import check_hierarchy
from tests.graphs import (
    frame,
    grid,
    groups_of,
    labels_of,
    levels_of,
    nested_cliques,
    nmi,
    on_both_routes,
    planted_graph,
    public_graph,
    random_tree,
    ring_of_cliques,
    run,
)

pytestmark = pytest.mark.slow

SPREAD = {"max_task_edges": 10_000}  # the least budget


def nearest_neighbours(seed, points=6000, count=8):
    from sklearn.neighbors import kneighbors_graph

    links = kneighbors_graph(np.random.default_rng(seed).random((points, 2)), count).tocoo()
    return pd.DataFrame({"src": links.row, "dst": links.col})


def teams(seed, people=12_000):
    """Cliques of many sizes that overlap, as co-authors do."""
    rng = np.random.default_rng(seed)
    rows = []
    for start, size in zip(rng.integers(people, size=5000), 2 + rng.geometric(0.4, 5000), strict=True):
        near = rng.random(size) < 0.9
        members = np.where(
            near, start // 300 * 300 + rng.integers(300, size=size), rng.integers(people, size=size)
        )
        rows += [(a, b) for place, a in enumerate(members) for b in members[:place]]
    return frame(rows)


SHAPES = {
    "planted": lambda seed: planted_graph(6000, 200, seed=seed)[0],
    "small groups": lambda seed: planted_graph(8000, 25, seed=seed)[0],
    "hubs": lambda seed: frame(lfr(vertices=8000, mixing=0.25, max_degree=800, seed=seed).pairs()),
    "grid": lambda seed: grid(150 + seed % 30),
    "tree": lambda seed: random_tree(50_000, seed),
    "cliques": lambda seed: frame(ring_of_cliques(2000 + seed % 500, 7)),
    "points": nearest_neighbours,
    "teams": teams,
}
each_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def star(leaves):
    return [(0, leaf) for leaf in range(1, leaves + 1)]


def assert_alike(task, spread):
    assert spread["route"] != "task" and spread["converged"] and spread["steps"] <= 200
    for figure in ("communities", "largest_community_size"):
        assert task[figure] / 2 <= spread[figure] <= 2 * task[figure], figure


@each_shape
@settings(max_examples=3)
@given(seed=st.integers(0, 2**16))
def test_the_routes_agree(shape, seed):
    edges = shape(seed)
    task, spread = (run(edges, seed=seed, resolution=1, **route).summary for route in ({}, SPREAD))
    assert spread["modularity"] >= 0.99 * task["modularity"]
    assert_alike(*(run(edges, seed=seed, **route).summary for route in ({}, SPREAD)))


@pytest.mark.parametrize(("name", "seed"), [("com-dblp", 2), ("twitter-circles", 0)])
def test_the_routes_agree_on_real_graphs(data, name, seed):
    edges = public_graph(data, name)[0]
    routes = ({"seed": seed}, {"seed": seed, "max_task_edges": len(edges) // 100})
    task, spread = (run(edges, resolution=1, **route).summary for route in routes)
    assert spread["modularity"] >= 0.99 * task["modularity"]
    assert_alike(*(run(edges, **route).summary for route in routes))


def test_the_routes_agree_where_communities_are_faint(data):
    edges = public_graph(data, "walmart-trips")[0]
    edges = edges.assign(dst=edges["dst"] + edges["src"].max() + 1)  # products and trips are numbered apart
    task, spread = (run(edges, resolution=1, **route).summary for route in ({}, SPREAD))
    assert spread["modularity"] >= 0.99 * task["modularity"]


@pytest.mark.parametrize(
    "options",
    [{}, {"resolution": 1, "directed": True}, {"signed": True}, {"objective": "cpm", "resolution": 0.02}],
    ids=["default", "directed", "signed", "cpm"],
)
def test_blocks_and_the_way_that_volumes_travel_change_nothing(options, monkeypatch):
    edges = teams(1)
    signs = np.random.default_rng(0).random(len(edges)) - 0.1 * options.get("signed", False)
    edges = edges.assign(weight=signs)
    results = [run(edges, blocks=blocks, **SPREAD, **options) for blocks in (1, 3)]
    monkeypatch.setattr(fluids, "_SMALL_LEVEL", 0)
    results.append(run(edges, blocks=7, **SPREAD, **options))
    assert results[2].summary["steps"] > results[1].summary["steps"]
    for other in results[1:]:
        assert other.partitions.equals(results[0].partitions)
        assert options.get("resolution") or levels_of(other) == levels_of(results[0])


def test_a_coarsened_component_does_not_depend_on_the_others():
    edges = 3 * teams(2)
    others = pd.concat([3 * grid(200) + 1, 3 * planted_graph(3000, 1000)[0] + 2])
    alone, beside = run(edges, **SPREAD), run(pd.concat([edges, others]), blocks=3, **SPREAD)

    def own(result):
        return {group for labels in levels_of(result) for group in groups_of(labels) if min(group) % 3 == 0}

    assert own(beside) == own(alone)


@pytest.mark.parametrize(
    ("rows", "most_levels"),
    [
        (star(20_000), 5),
        (nested_cliques(0, size=400), 3),
        (star(12_000) + [(leaf, leaf + 1) for leaf in range(1, 40, 2)], 6),
    ],
    ids=["star", "clique", "star with a few triangles"],
)
def test_max_size_ends_where_there_is_no_seam(rows, most_levels):
    result = run(rows, max_size=100, **SPREAD)
    assert groups_of(labels_of(result)) <= check_hierarchy(result, rows)
    assert 25 <= result.summary["largest_community_size"] <= 100
    assert result.summary["levels"] <= most_levels


def test_more_communities_than_a_task_can_hold_stay_apart():
    result = run(ring_of_cliques(6000, 10), **SPREAD)
    assert groups_of(labels_of(result)) == {frozenset(range(n, n + 10)) for n in range(0, 60_000, 10)}


def test_more_communities_by_modularity_than_a_task_can_hold_stay_apart():
    """Each clique hangs from one hub, which can take in only a few."""
    rows = [row for n in range(5000) for row in [(0, 5 * n + 1), *nested_cliques(0, size=5, first=5 * n + 1)]]
    task, spread = (run(rows, **route).summary for route in ({}, SPREAD))
    assert_alike(task, spread)
    assert spread["modularity"] >= 0.99 * task["modularity"]


def test_a_level_above_is_found_where_the_graph_of_the_communities_is_over_the_budget():
    graph = hierarchical(vertices=30_000, community_size=50, branching=20)
    result = run(graph.pairs(), cut="finest", **SPREAD)
    assert len(np.unique(np.sort(graph.truth[graph.pairs()]), axis=0)) > SPREAD["max_task_edges"]
    for truth in (graph.truth, graph.other_truths["coarse"]):
        assert max(nmi(labels, pd.Series(truth)) for labels in levels_of(result)) > 0.97


def test_a_warm_start_keeps_a_coarsened_graphs_communities():
    edges = teams(3)
    old = run(edges, **SPREAD)
    new = run(pd.concat([edges, teams(4)[:200]]), init=old, **SPREAD)
    before = pd.Series(labels_of(old))
    assert nmi({id: label for id, label in labels_of(new).items() if id in before.index}, before) > 0.97
    assert new.summary["converged"] and len(json.loads(new.summary["level_sizes"])) > 1


@on_both_routes
def test_settling_goes_on_for_as_long_as_max_supersteps_allows(route):
    edges = planted_graph(2000, 100, mixing=0.5)[0]
    options = {"init": dict(enumerate(np.random.default_rng(0).integers(20, size=2000).tolist())), **route}
    assert not run(edges, max_supersteps=1, resolution=1, **options).summary["converged"]
    assert run(edges, max_supersteps=250, resolution=1, **options).summary["converged"]


def test_a_block_is_told_the_sums_of_its_own_communities_alone(monkeypatch):
    """Each of the 40 blocks has neighbours in nearly all of the 1,000 communities."""
    told, find = [], partitions.membership

    def watched(block, labels, answers):
        told.append(sum(len(answer["sizes"]) for answer in answers) / len(block.parts))
        return find(block, labels, answers)

    monkeypatch.setattr("fluidspark.multifluid.pregel.gathering.membership", watched)
    run(planted_graph(20_000, 20)[0], blocks=40, **SPREAD)
    assert 0.5 < max(told) <= 1


@pytest.mark.parametrize("blocks", [3, 40])
def test_the_sizes_of_the_fluids_reach_neither_the_driver_nor_one_task_many_times_over(blocks, monkeypatch):
    edges, options = planted_graph(6000, 6)[0], {"k": 1000, "max_task_edges": 0, "max_supersteps": 40}
    expected = fluidspark.detect(edges, **options)
    reported, held, step, read = [], [], MemoryExchange._step, reductions.Reduction.read

    def watched_step(*arguments):
        done = step(*arguments)
        reported.extend(each for each in done.reports if isinstance(each, dict) and "unlabelled" in each)
        return done

    def watched_read(self, shares):
        held.append(sum(len(share["values"]) for share in shares))
        return read(self, shares)

    monkeypatch.setattr(reductions, "_MOST_ROWS", 2000)
    monkeypatch.setattr(reductions.Reduction, "read", watched_read)
    monkeypatch.setattr(MemoryExchange, "_step", watched_step)
    assert fluidspark.detect(edges, blocks=blocks, **options).partitions.equals(expected.partitions)
    assert max(values.size for report in reported for values in report.values()) == 1
    assert 1000 < max(held) <= 2100
