"""-a multifluid -k N."""

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluidspark import InputError
from tests.graphs import (
    cliques,
    edge_lists,
    groups_of,
    joined,
    labels_of,
    nmi,
    on_both_routes,
    public_graph,
    run,
)


def dense(size):
    return cliques([size], density=min(20 / size, 0.9))


@on_both_routes
def test_groups_of_very_unequal_sizes(route):
    graph = dense(1200)
    for size in (300, 60, 25):
        graph = joined(graph, dense(size), links=20)
    edges, truth = graph
    assert nmi(labels_of(run(edges, algorithm="multifluid", k=4, **route)), truth) > 0.99


def test_a_few_stray_groups_do_not_use_up_the_count(data):
    result = run(public_graph(data, "facebook-page-page")[0], algorithm="multifluid", k=4)
    assert result.communities["size"].min() > 1000


@given(edge_lists(), st.floats(0, 1), st.integers(2, 6))
def test_any_count_from_the_components_to_the_vertices(rows, share, blocks):
    plain = run(rows)
    least, most = plain.summary["components"], plain.summary["vertices"]
    k = least + round(share**2 * (most - least))
    result = run(rows, algorithm="multifluid", k=k)
    groups, graph = groups_of(labels_of(result)), nx.Graph(row[:2] for row in rows)
    assert len(groups) == k and all(nx.is_connected(graph.subgraph(group)) for group in groups)
    assert labels_of(result, "default_cut") == labels_of(plain)
    assert labels_of(run(rows, algorithm="multifluid", k=k, blocks=blocks)) == labels_of(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": 1}, "has 2 components"),
        ({"k": "auto"}, "one number"),
        ({"k": 2, "max_size": 3}, "fixes the count"),
    ],
)
def test_a_count_that_cannot_be_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        run([(1, 2), (3, 4)], algorithm="multifluid", **options)
