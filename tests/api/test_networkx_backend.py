"""networkx's functions with backend="fluidspark"."""

import os
import subprocess
import sys

import networkx as nx
import pytest

GRAPH = nx.relabel_nodes(nx.ring_of_cliques(4, 6), lambda node: ("node", node))


@pytest.mark.slow
def test_networkxs_own_tests_pass(tmp_path):
    modules = [
        f"networkx.algorithms.community.tests.test_{name}" for name in ("asyn_fluid", "label_propagation")
    ]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "--pyargs",
        *modules,
        "-k",
        "asyn",
    ]
    environment = os.environ | {"NETWORKX_TEST_BACKEND": "fluidspark"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and " passed" in done.stdout, done.stdout[-3000:]


def test_a_seed_fixes_a_partition_of_the_graphs_own_nodes():
    first, again = (list(nx.community.asyn_fluidc(GRAPH, 4, seed=1, backend="fluidspark")) for _ in range(2))
    assert first == again and len(first) == 4 and nx.community.is_partition(GRAPH, first)


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph])
def test_weights_decide(kind):
    graph = kind(nx.complete_graph(4))
    graph.add_weighted_edges_from([(0, 3, 50), (1, 2, 50)], "cost")
    graph.add_node("alone")
    found = nx.community.asyn_lpa_communities(graph, "cost", seed=0, backend="fluidspark")
    assert list(found) == [{0, 3}, {1, 2}, {"alone"}]


def test_a_directed_graph_is_declined():
    with pytest.raises(NotImplementedError):
        list(nx.community.asyn_lpa_communities(nx.DiGraph([(0, 1)]), backend="fluidspark"))


def test_a_graph_that_would_be_changed_is_declined():
    looped, negative = nx.path_graph(3), nx.Graph([(0, 1, {"w": -1}), (1, 2, {"w": 2})])
    looped.add_edge(0, 0)
    for graph, weight in ((looped, None), (negative, "w")):
        with pytest.raises(NotImplementedError):
            nx.community.asyn_lpa_communities(graph, weight, backend="fluidspark")
    assert list(nx.community.asyn_lpa_communities(negative, backend="fluidspark")) == [{0, 1, 2}]
