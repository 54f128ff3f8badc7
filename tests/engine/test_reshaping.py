"""The options that reshape any partition."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluidspark.engine.exchange import MemoryExchange
from fluidspark.errors import InputError
from fluidspark.runs.settings import make_options
from tests import verifiers
from tests.graphs import edge_lists, groups_of, labels_of, on_both_routes, planted_graph, run


@on_both_routes
@given(rows=edge_lists(), blocks=st.integers(1, 7))
def test_connected_splits_communities_into_their_pieces(route, rows, blocks):
    options = {"algorithm": "cdlp", "max_supersteps": 2, **route}
    expected = verifiers.pieces(verifiers.adjacency(rows), labels_of(run(rows, **options)))
    assert labels_of(run(rows, connected=True, blocks=blocks, **options)) == verifiers.numbered(expected)


def test_no_task_merges_the_pieces_of_all_communities(monkeypatch):
    largest, blocks = [], 16
    monkeypatch.setattr(MemoryExchange, "finish_forest", lambda _, forest, pairs: largest.append(pairs))
    edges, _ = planted_graph(20_000, 20, mixing=0.2)
    result = run(edges, algorithm="lpa", connected=True, blocks=blocks)
    assert result.summary["communities"] > 900
    assert 0 < largest[-1] < 20_000 * 4 / blocks * 2


@given(rows=edge_lists(), least=st.integers(2, 15), blocks=st.integers(2, 4))
def test_min_size_only_merges_and_leaves_no_small_community_with_a_neighbour(rows, least, blocks):
    before, after = (
        labels_of(run(rows, algorithm="lpa")),
        labels_of(run(rows, algorithm="lpa", min_size=least)),
    )
    components, sizes = verifiers.pieces(verifiers.adjacency(rows)), Counter(before.values())
    assert after == labels_of(run(rows, algorithm="lpa", min_size=least, blocks=blocks))
    assert all(len({after[vertex] for vertex in group}) == 1 for group in groups_of(before))
    for group in groups_of(after):
        assert len(group) >= least or group in components
        assert sum(sizes[label] >= least for label in {before[vertex] for vertex in group}) <= 1


def test_min_size_folds_into_the_best_linked_neighbour():
    cliques = [
        (a, b, 5.0) for side in (range(8), range(10, 20), range(30, 33)) for a in side for b in side if a < b
    ]
    labels = labels_of(
        run([*cliques, (30, 0, 2.0), (31, 10, 0.5), (32, 11, 0.5)], algorithm="lpa", min_size=4)
    )
    assert labels[30] == labels[0] != labels[10]


def test_a_tasks_memory_lowers_the_limits_on_its_work():
    plain, weighted = (make_options({"task_memory": "1g", **more}) for more in ({}, {"weight": 3}))
    assert plain.max_task_edges == plain.max_forest_edges == plain.task_budget == 624 * 2**20 // 160
    assert weighted.max_task_edges == plain.max_task_edges // 2
    assert make_options({"task_memory": "512 MiB", "max_task_edges": 0}).task_budget < 10**6
    with pytest.raises(InputError, match="512m or more"):
        make_options({"task_memory": "100m"})
