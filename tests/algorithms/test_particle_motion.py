"""The forces and the clustering against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluidspark.algorithms.particles.clustering import cluster
from fluidspark.algorithms.particles.dynamics import Law, Swarm, come_to_rest, find_forces, with_unit_weights
from fluidspark.algorithms.particles.repulsion import exact_field, tree_field
from fluidspark.generators.lfr import lfr
from fluidspark.options import Options
from tests.algorithms.graphs import connected_graphs, matrix_of, nmi


def cloud(shape, count):
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(count, 3))
    return {
        "start": rng.uniform(-0.1, 0.1, (count, 3)),
        "shell": 2 * normal / np.linalg.norm(normal, axis=1, keepdims=True),
        "gas": 4 * normal,
        "clusters": rng.uniform(-5, 5, (count // 25 + 1, 3))[np.arange(count) % (count // 25 + 1)]
        + normal / 5,
        "line": normal * [30, 0, 0],
    }[shape]


@given(connected_graphs(most=80), st.sampled_from([0.5, 1.0, 3.0]), st.sampled_from([2, 3]))
def test_forces_follow_the_equation(graph, gamma, dimensions):
    graph = with_unit_weights(graph)
    swarm, matrix = Swarm.at(cloud("gas", graph.vertices)[:, :dimensions] / 2), matrix_of(graph)
    find_forces(graph, swarm, Law(1.5, 0.4, gamma), tree=False)
    gaps = swarm.centres[None] - swarm.centres[:, None]
    distances = np.maximum(np.linalg.norm(gaps, axis=2), 1e-4)
    amounts = 1.5 * matrix - 0.4 * (matrix == 0) * np.exp(-gamma * distances)
    expected = (gaps * (amounts / distances)[..., None]).sum(axis=1) / matrix.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(swarm.forces, expected, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("shape", ["start", "shell", "gas", "clusters", "line"])
@pytest.mark.parametrize("count", [2, 9, 333, 5000])
def test_the_tree_is_within_two_percent_of_all_pairs(shape, count):
    positions = cloud(shape, count)
    exact = exact_field(positions, 1.0)
    assert np.linalg.norm(tree_field(positions, 1.0) - exact) <= 0.02 * np.linalg.norm(exact)


def test_particles_on_one_spot_feel_nothing():
    assert not tree_field(np.ones((100, 3)), 1.0).any()


@pytest.mark.parametrize("repulsion", ["exact", "tree"])
def test_threads_change_no_bit(monkeypatch, repulsion):
    graph, options = lfr(vertices=1600).graph(), Options(repulsion=repulsion, max_supersteps=1)
    centres = []
    for threads in "13":
        monkeypatch.setenv("FLUIDSPARK_THREADS", threads)
        centres.append(come_to_rest(graph, cloud("start", 1600), 0.2, options, print).centres)
    assert (centres[0] == centres[1]).all()


@pytest.mark.parametrize("start", ["one seed", "a seed each"])
def test_clustering_finds_separate_heaps(start):
    truth = np.arange(2000) % 125
    points = 2.0 * np.column_stack(np.unravel_index(truth, (5, 5, 5))) + cloud("gas", 2000) / 30
    initial = np.zeros(2000, np.int64) if start == "one seed" else np.arange(2000)
    assert nmi(truth, cluster(points, initial, 0.25, 0.9, 0.01, 0)) > 0.999


def test_clustering_obeys_its_thresholds():
    points, one = np.repeat([[0.0, 0, 0], [1.2, 0, 0]], 10, axis=0), np.zeros(20, np.int64)
    settings = [(0.25, 0.9), (0.5, 0.9), (0.25, 1.3)]
    assert [cluster(points, one, *each, 0.01, 0).max() + 1 for each in settings] == [2, 1, 1]
