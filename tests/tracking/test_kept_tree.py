"""--init keeps the whole hierarchy, and changes it only where the edges changed."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.engine import fingerprints
from tests import verifiers
from tests.graphs import (
    edge_lists,
    frame,
    groups_of,
    labels_of,
    nested_cliques,
    on_both_routes,
    planted_graph,
    ring_of_cliques,
    run,
)
from tests.trees import check_hierarchy, leaves_of, members_of

pytestmark = pytest.mark.slow

KEPT = "the earlier hierarchy is kept"


def night(rows, old, **options):
    result = run(rows, init=old, match=old, **options)
    assert KEPT in result.summary["notes"]
    return result


def shuffled(data, name):
    edges = pd.read_csv(
        data / "graphs" / name / "edges.tsv.gz", sep="\t", names=["src", "dst"], usecols=[0, 1]
    )
    return edges.sample(frac=1, random_state=0, ignore_index=True)


@pytest.fixture
def never_worn(monkeypatch):
    """So that small graphs, where any change is large, still take every step."""
    monkeypatch.setattr("fluidspark.engine.warm.changes.NIGHTLY_CHANGE", 99)
    monkeypatch.setattr("fluidspark.engine.warm.changes.MOST_DRIFT", 99)


@pytest.mark.parametrize("guarded", [True, False])
@settings(max_examples=25)
@given(
    rows=edge_lists(),
    seed=st.integers(0, 99),
    largest=st.none() | st.integers(1, 12),
    spokes=st.booleans(),
    limit=st.sampled_from([0, 20, 10**6]),
)
def test_any_change_leaves_a_sound_tree_whatever_the_blocks(
    request, guarded, rows, seed, largest, spokes, limit
):
    if not guarded:
        request.getfixturevalue("never_worn")
    options = {"max_size": largest, "keep_spokes": spokes and largest is not None, "max_task_edges": limit}
    random, old = np.random.default_rng(seed), None
    for _ in range(3):
        today = rows[:2] + [row for row in rows[2:] if random.random() < 0.93]
        results = [run(today, init=old, match=old, blocks=blocks, **options) for blocks in (1, 2 + seed % 5)]
        old = results[0]
        assert groups_of(labels_of(old)) <= check_hierarchy(old, today)
        assert spokes or old.summary["largest_community_size"] <= (largest or np.inf)
        assert len({frozenset(members_of(each).items()) for each in results}) == 1


@on_both_routes
@pytest.mark.parametrize("largest", [None, 10])
def test_a_day_on_a_real_graph_keeps_the_leaves_in_a_third_of_the_steps(data, route, largest):
    edges = shuffled(data, "wikispeedia")
    options = {"max_size": largest} | ({"max_task_edges": len(edges) // 100} if route else {})
    known = len(edges) * 99 // 100
    old = run(edges[:known], **options)
    new, ends = night(edges, old, **options), set(edges[known:].to_numpy().ravel())
    now = leaves_of(new)
    untouched = {node: members for node, members in leaves_of(old).items() if ends.isdisjoint(members)}
    kept = sum(len(members & now.get(node, set())) for node, members in untouched.items())
    assert kept >= 0.98 * sum(map(len, untouched.values())) > 0
    assert not route or 3 * new.summary["steps"] <= old.summary["steps"]
    for last in range(known + 1, known + 31):
        one = night(pd.concat([edges[:known], edges[last - 1 : last]]), old, **options)
        assert one.tree.query("leaf and changed")["node"].nunique() <= 3


def test_a_month_of_growth_stays_near_a_fresh_run(data):
    edges, result = shuffled(data, "coauthor-cs"), None
    for days_left in range(30, -1, -1):
        result = run(edges[: int(len(edges) / 1.01**days_left)], init=result)
    fresh = run(edges).summary
    assert KEPT in result.summary["notes"] and result.summary["modularity"] >= 0.98 * fresh["modularity"]
    assert 1 / 1.5 <= result.summary["communities"] / fresh["communities"] <= 1.5


@pytest.mark.parametrize(
    "options", [{}, {"cut": "finest"}, {"min_size": 30}, {"directed": True}, {"fixed": {0: 1}}], ids=str
)
def test_a_new_vertex_changes_only_the_nodes_that_hold_it(options):
    old = run(nested_cliques(3), **options)
    new = night([*nested_cliques(3), (7, 999), (8, 999)], old, **options)
    before = members_of(old)
    assert members_of(new) == {
        node: group | ({999} if 7 in group else set()) for node, group in before.items()
    }
    assert set(new.tree.query("changed")["node"]) == {node for node, group in before.items() if 7 in group}


def test_a_vertex_follows_its_edges_even_if_its_degree_stays():
    rows = [(a, b) for a, b in nested_cliques(3) if 5 not in (a, b)]
    old = run(rows + [(5, other) for other in range(5)])
    assert {5, *range(96, 102)} in leaves_of(
        night(rows + [(5, other) for other in range(96, 101)], old)
    ).values()


def test_a_vertex_follows_its_weights():
    def weighted(pull):
        return [(a, b, 1.0) for a, b in nested_cliques(3)] + [(999, 0, 1.0), (999, 100, pull)]

    old = run(weighted(0.2))
    assert {999, *range(6)} in leaves_of(old).values()
    assert {999, *range(96, 102)} in leaves_of(night(weighted(4.0), old)).values()


@pytest.mark.parametrize("members", [range(90_000, 90_030), range(0, 3000, 100)], ids=["new", "old"])
def test_a_ring_that_appears_is_found_that_night(members):
    rows = ring_of_cliques(3000, 5)
    ring = [*itertools.combinations(members, 2), (members[0], 1)]
    assert set(members) in leaves_of(night(rows + ring, run(rows))).values()


def test_a_small_component_that_connects_joins_a_community_and_stays_a_leaf():
    rows = nested_cliques(4) + list(itertools.combinations(range(9000, 9006), 2))
    old = run(rows)
    new = night([*rows, (0, 9000)], old)
    assert labels_of(new)[9000] == labels_of(new)[0] and leaves_of(new) == leaves_of(old)


def test_a_component_that_connects_to_groups_of_its_own_scale_stays_apart():
    rows = ring_of_cliques(200, 6) + list(itertools.combinations(range(9000, 9006), 2))
    assert night([*rows, (0, 9000)], run(rows)).summary["communities"] == 201


def test_a_small_community_that_a_new_edge_ties_to_a_large_one_joins_it():
    large = planted_graph(4000, 500, 0.02)[0].to_numpy().tolist()
    parts = [(9000 + a, 9000 + b) for a, b in nested_cliques(4)]
    rows = [*map(tuple, large), *parts, (0, 9000), *itertools.combinations(range(8000, 8004), 2), (1, 8000)]
    old = run(rows)
    new = night([*rows, (8001, 9007)], old)
    assert set(range(8000, 8004)) in groups_of(labels_of(old))
    assert labels_of(new)[8000] == labels_of(new)[9007] and leaves_of(new) == leaves_of(old)


def test_a_community_that_falls_apart_is_split():
    rows = nested_cliques(3)
    today = [(a, b) for a, b in rows if (a < 6) == (b < 6)]
    new = night(today, run(rows))
    assert set(range(6)) in groups_of(labels_of(new))
    check_hierarchy(new, today)


def test_a_full_leaf_that_grows_is_split_in_two():
    rows = ring_of_cliques(30, 10)
    old = run(rows, max_size=10)
    new = night([*rows, (3, 999), (4, 999)], old, max_size=10)
    sizes = new.tree.query("leaf and changed and not repeat")["size"]
    assert (len(sizes), sizes.sum()) == (2, 11)


def test_a_component_is_searched_again_once_changes_add_up_and_the_others_are_kept():
    still = [(9000 + a, 9000 + b) for a, b in nested_cliques(2)]
    before, after = (planted_graph(1000, size, 0.1)[0].to_numpy().tolist() for size in (250, 125))
    random = np.random.default_rng(0)
    turns = random.random(len(before)), random.random(len(after))
    result, searches = run([*map(tuple, before), *still]), 0
    leaves = {node: group for node, group in leaves_of(result).items() if min(group) >= 9000}
    for share in np.linspace(0, 1, 41)[1:]:
        rows = [*itertools.compress(before, turns[0] > share), *itertools.compress(after, turns[1] <= share)]
        result = night([*map(tuple, rows), *still], result)
        searches += "searched again" in result.summary["notes"]
    assert 1 <= searches <= 4 and leaves.items() <= leaves_of(result).items()
    assert sum(max(group) < 9000 and len(group) == 125 for group in members_of(result).values()) == 8


@pytest.mark.parametrize(
    "change", [{"max_size": 3}, {"levels": True}, {"directed": True}, {"resolution": 1}], ids=str
)
def test_other_options_build_the_levels_anew(change):
    assert KEPT not in run(nested_cliques(2), init=run(nested_cliques(2)), **change).summary["notes"]


def test_text_and_typed_ids_are_found_again_in_a_stored_result(tmp_path):
    for place, name in enumerate(["v{}".format, np.uint64, lambda number: str(number).encode()]):
        edges = frame(nested_cliques(2)).map(name)
        run(edges).write(tmp_path / str(place))
        assert "its partition is kept" in run(edges, init=tmp_path / str(place)).summary["notes"]


def test_fingerprints_never_change_and_measure_the_change():
    rows = [("a", "b", 1.0), ("b", "c", 2.5)]
    assert run(rows).fingerprints["fingerprint"].tolist() == [-2733, 521, 4851]
    edges = (
        pd.DataFrame(np.sort(planted_graph(4000, 100)[0])).drop_duplicates().sample(frac=1, random_state=0)
    )
    old, new = (run(each).fingerprints["fingerprint"].to_numpy() for each in (edges[2000:], edges))
    shares = fingerprints.changed_shares(old, new)
    assert shares.mean() == pytest.approx(2000 / len(edges), rel=0.2)
    touched = np.isin(range(4000), edges[:2000].to_numpy())
    assert not shares[~touched].any() and (shares[touched] > 0).mean() > 0.995


def test_edges_that_turn_round_are_a_change_only_in_a_directed_graph():
    rows = nested_cliques(2)
    turned = [row[::-1] for row in rows]
    assert "partition is kept" in run(turned, init=run(rows)).summary["notes"]
    assert "found anew" in run(turned, init=run(rows, directed=True), directed=True).summary["notes"]


def test_signs_are_kept_apart():
    rows = [(a, b, 1.0 if a // 6 == b // 6 or a % 2 else -1.0) for a, b in nested_cliques(3)]
    today = [*rows, (999, 0, -1.0), (998, 0, -1.0), (998, 7, 1.0)]
    labels = labels_of(night(today, run(rows, signed=True), signed=True))
    friends = verifiers.adjacency([row for row in today if row[2] > 0] + [(999, 999, 1.0)])
    assert set(map(frozenset, verifiers.pieces(friends, labels))) == groups_of(labels)
    assert labels[998] == labels[7]


def test_cumulative_windows_all_start_at_the_first_row(tmp_path):
    rows = frame(nested_cliques(3)).assign(day=1)
    rows = pd.concat([rows, pd.DataFrame({"src": [0, 100], "dst": [998, 999], "day": [2, 4]})])
    options = {"time": "day", "window": 1, "cumulative": True, "output": tmp_path}
    assert fluidspark.track(rows[:-1], **options).summary["computed"] == 2
    result = fluidspark.track(rows, **options)
    assert (result.summary["reused"], result.run["vertices"].tolist()) == (2, [384, 385, 385, 386])
    assert result.snapshots[["start", "end"]].values.tolist() == [[1, end] for end in (2, 3, 4, 5)]
    assert result.tree.query("leaf and changed").groupby("snapshot")["node"].nunique().to_dict() == {
        0: 64,
        1: 1,
        3: 1,
    }
    with pytest.raises(fluidspark.InputError, match="has changed since"):
        fluidspark.track(rows.query("day > 1"), **options)
    with pytest.raises(fluidspark.InputError, match="takes each input whole"):
        fluidspark.track([rows], snapshots=True, cumulative=True)
