"""Plain verifiers of the tables `hierarchy` and `tree`."""

import json
from collections import Counter

import numpy as np
import pandas as pd

from tests import verifiers
from tests.graphs import groups_of, labels_of, levels_of

COUNTED = ["level", "community", "parent", "size", "internal_edges", "external_edges"]


def members_of(result):
    """Each node's vertices."""
    return {node: frozenset(ids) for node, ids in result.hierarchy.groupby("node")["id"]}


def leaves_of(result):
    members = members_of(result)
    return {node: members[node] for node in result.tree.query("leaf")["node"]}


def check_nodes(result):
    members, seen = members_of(result), set()
    nodes = {group: node for node, group in members.items()}
    levels = [
        {label: group for group in groups_of(each) for label in [each[min(group)]]}
        for each in levels_of(result)
    ]
    assert len(nodes) == len(members) and set(nodes) == {
        group for level in levels for group in level.values()
    }
    paths = result.hierarchy.groupby("id")["node"].agg(set).to_dict()
    for row in result.tree.sort_values("level").itertuples():
        group = levels[row.level][row.community]
        related = [members[node] for node in paths[min(group)]]
        above = [other for other in related if group < other]
        assert row.node == nodes[group] and row.repeat == (row.node in seen)
        assert row.leaf == (not any(other < group for other in related))
        assert row.parent_node == nodes[min(above, key=len)] if above else pd.isna(row.parent_node)
        seen.add(row.node)
    labels = labels_of(result)
    expected = {labels[min(group)]: nodes.get(group, -1) for group in groups_of(labels)}
    assert result.communities.set_index("community")["node"].fillna(-1).to_dict() == expected


def check_hierarchy(result, rows):
    graph, levels = verifiers.adjacency(rows), levels_of(result)
    assert len(result.hierarchy) == len(graph) * len(levels) == len(graph) * result.summary["levels"]
    counts = [len(groups_of(labels)) for labels in levels]
    assert counts == sorted(set(counts)) == json.loads(result.summary["level_sizes"])
    expected = set()
    for level, labels in enumerate(levels):
        assert labels == verifiers.numbered(verifiers.pieces(graph, labels))
        for group in groups_of(labels):
            (parent,) = {levels[level - 1][vertex] if level else -1 for vertex in group}
            ends = Counter(other in group for vertex in group for other in graph[vertex])
            expected.add((level, labels[min(group)], parent, len(group), ends[True] // 2, ends[False]))
        inside = result.hierarchy.query("level == @level").set_index("id")["degree_inside"].to_dict()
        assert inside == {v: sum(labels[other] == labels[v] for other in graph[v]) for v in graph}
    assert result.tree["parent"].isna().equals(result.tree["level"] == 0)
    assert sorted(map(tuple, result.tree[COUNTED].fillna(-1).values.tolist())) == sorted(expected)
    assert np.isfinite(result.tree["evidence"]).all()
    check_nodes(result)
    return set().union(*map(groups_of, levels))
