"""Nodes: one number for a community of the tree, at every level and from run to run."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from tests.graphs import edge_lists, frame, nested_cliques, run
from tests.trees import check_nodes, leaves_of, members_of

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize(
    "more", [{}, {"cut": "finest"}, {"min_size": 30}, {"k": 7}, {"fixed": {0: 5, 9: 6}}], ids=str
)
def test_a_community_has_a_node_only_if_the_tree_has_its_members(more):
    check_nodes(run(nested_cliques(3), algorithm="multifluid", blocks=3, **more))


@settings(max_examples=25)
@given(
    rows=edge_lists(weighted=False),
    sizes=st.tuples(*[st.none() | st.integers(2, 9)] * 2),
    step=st.integers(2, 30),
)
def test_a_node_with_the_same_members_keeps_its_number_and_only_the_others_are_changed(rows, sizes, step):
    old = run([row for place, row in enumerate(rows) if place % step != 1], max_size=sizes[0])
    new = run(rows, max_size=sizes[1], match=old, seed=1, blocks=2)
    check_nodes(new)
    before, after = members_of(old), members_of(new)
    numbers = {group: node for node, group in before.items()}
    assert all(numbers.get(group, node) == node for node, group in after.items())
    assert new.tree["changed"].tolist() == [before.get(node) != after[node] for node in new.tree["node"]]
    events = new.node_events.set_index("node", verify_integrity=True)
    assert set(events.index) == before.keys() | after.keys()
    for node, row in events.iterrows():
        was, now = before.get(node, set()), after.get(node, set())
        assert (row["previous_size"], row["size"], row["overlap"]) == (len(was), len(now), len(was & now))
        assert (row["event"] == "born", row["event"] == "died") == (not was, not now)
        assert was or node > max(before)


def test_a_node_lasts_when_a_level_appears_above_it_and_no_number_returns():
    small, large = nested_cliques(1), nested_cliques(3)
    first = run(small)
    second = run(large, match=first)
    assert second.summary["levels"] > first.summary["levels"]
    assert leaves_of(first).items() <= leaves_of(second).items()
    third = run(large, match=run(small, match=second))
    born = set(third.node_events.query("event == 'born'")["node"])
    assert born and born.isdisjoint(members_of(second))


def test_a_result_from_before_nodes_serves_for_init_and_match():
    old = fluidspark.read(FORMATS / "nested")
    assert "node" not in old.tree
    new = run([*nested_cliques(3), (0, 999), (1, 999)], init=FORMATS / "nested", match=FORMATS / "nested")
    check_nodes(new)
    changed = new.tree.query("changed and leaf and not repeat")["node"]
    assert [members_of(new)[node] for node in changed] == [{*range(6), 999}]


def test_with_a_file_of_labels_every_node_is_new():
    result = run(nested_cliques(2), match={0: 7})
    assert result.tree["changed"].all() and set(result.node_events["event"]) == {"born"}


def test_a_history_from_before_nodes_goes_on_with_them(tmp_path):
    out, days = shutil.copytree(FORMATS / "v1/track", tmp_path / "out"), pd.read_csv(FORMATS / "days.csv")
    for day in (3, 4):
        days = pd.concat([days, days[days["day"] == 2].assign(day=day)])
        result = fluidspark.track(days, time="day", window=1, output=out)
    assert result.tree.groupby("snapshot")["changed"].mean().to_dict() == {2: 1, 3: 0}


def test_a_graph_with_under_half_of_the_old_vertices_is_warned_of(capsys):
    rows = frame(nested_cliques(2))
    old = run(rows)
    run(rows[rows.max(axis=1) < 48], match=old)
    assert "under half" not in capsys.readouterr().err
    few = rows[rows.max(axis=1) < 47]
    assert "only 47 of the 96 vertices" in run(few, algorithm="lpa", match=old).summary["notes"]
    fluidspark.track([few], snapshots=True, match=old)
    assert capsys.readouterr().err.count("warning: the graph has only 47 of the 96") == 2
