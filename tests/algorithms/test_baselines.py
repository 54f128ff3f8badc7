"""igraph's methods behind the project's interface: seeded, weighted and bounded."""

import random
import sys
from concurrent.futures import ThreadPoolExecutor

import igraph
import numpy as np
import pytest

from fluidspark import InputError
from fluidspark.algorithms import BASELINES, find_algorithm
from fluidspark.algorithms.base import Component
from fluidspark.algorithms.baselines import LIMITS
from fluidspark.core.graph import graph_from_edges
from fluidspark.generators import blocks
from fluidspark.metrics.agreement import Overlap, nmi_scores
from fluidspark.options import Options


def labels_of(name, graph, graph_weight=0.0, **options):
    return find_algorithm(name).detect(Component(graph, graph_weight=graph_weight), Options(**options)).labels


@pytest.mark.parametrize("name", BASELINES)
def test_clear_communities_are_found(name):
    planted = blocks.gn(vertices=48, community_size=12, mean_degree=10, mixing=0.08)
    assert nmi_scores(Overlap.of(labels_of(name, planted.graph()), planted.truth))["nmi"] > 0.9


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("unit", [1e-30, 1e90])
def test_weights_of_any_scale_decide_and_may_be_zero(name, unit):
    src, dst = np.triu_indices(12, 1)
    truth = np.arange(12) % 2
    weights = np.where(truth[src] == truth[dst], 100.0, src % 2) * unit
    assert Overlap.of(labels_of(name, graph_from_edges(12, src, dst, weights)), truth).identical()


@pytest.mark.parametrize("name", BASELINES)
def test_tiny_components_stay_whole(name):
    for vertices in (1, 2, 3, 4):
        assert len(set(labels_of(name, graph_from_edges(vertices, *np.triu_indices(vertices, 1))))) == 1


@pytest.mark.parametrize("name", ["louvain", "leiden"])
def test_the_seed_alone_fixes_the_result_also_in_threads(name):
    graph = blocks.random(vertices=400, mean_degree=10).graph()
    alone = [labels_of(name, graph, seed=seed).tolist() for seed in range(-4, 4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda seed: labels_of(name, graph, seed=seed).tolist(), range(-4, 4))) == alone
    assert len(set(map(tuple, alone))) == 8


def test_a_callers_random_stream_is_left_as_it_was():
    random.seed(5)
    expected = igraph.Graph.Erdos_Renyi(30, m=40).get_edgelist()
    random.seed(5)
    labels_of("louvain", blocks.gn().graph())
    assert igraph.Graph.Erdos_Renyi(30, m=40).get_edgelist() == expected


@pytest.mark.parametrize("name", ["louvain", "leiden"])
def test_resolution_is_that_of_the_whole_graph(name):
    graph = blocks.gn(mixing=0.1).graph()
    elsewhere = 100.0 * graph.edges
    assert len(set(labels_of(name, graph, resolution=20.0))) > 4
    assert len(set(labels_of(name, graph, graph_weight=elsewhere))) == 1
    assert len(set(labels_of(name, graph, graph_weight=elsewhere, resolution=50.0))) == 4


@pytest.mark.parametrize("name", BASELINES)
def test_a_component_beyond_the_limit_is_refused(name):
    check, (vertices, edges) = find_algorithm(name).check, LIMITS[name]
    check(vertices, edges, Options())
    for size in ((vertices + 1, edges), (vertices, edges + 1)):
        with pytest.raises(InputError, match=f"{name} takes components of up to"):
            check(*size, Options())


def test_a_missing_igraph_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "igraph", None)
    with pytest.raises(InputError, match=r"\[baselines\]"):
        find_algorithm("leiden").check(0, 0, Options())
