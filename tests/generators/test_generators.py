"""Each generator makes what it promises, or says why it cannot."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluidspark import InputError
from fluidspark.generators.blocks import gn, hierarchical, random
from fluidspark.generators.evolving import evolving
from fluidspark.generators.lfr import lfr, two_truths
from fluidspark.generators.planted import PlantedModel, planted


def edge_set(graph):
    """The edges as numbers, once they are known to hold no loop or repeat."""
    keys = np.sort(np.minimum(graph.src, graph.dst) * graph.vertices + np.maximum(graph.src, graph.dst))
    assert (graph.src != graph.dst).all() and (np.diff(keys) > 0).all()
    return keys


def assert_meets(graph, mixing, mean_degree):
    assert 2 * len(edge_set(graph)) / graph.vertices == pytest.approx(mean_degree, rel=0.1)
    assert np.mean(graph.truth[graph.src] != graph.truth[graph.dst]) == pytest.approx(mixing, abs=0.02)


@pytest.mark.parametrize(
    "vertices", [233, 482, 1000, 3583, 8916, pytest.param(22_186, marks=pytest.mark.slow)]
)
def test_lfr_meets_the_papers_grid(vertices):
    for step in range(1, 26):
        graph = lfr(vertices=vertices, mixing=0.03 * step, seed=step)
        assert_meets(graph, 0.03 * step, 20)
        sizes = np.bincount(graph.truth)
        assert sizes.sum() == vertices and 20 <= sizes.min() <= sizes.max() <= vertices // 10
        assert np.bincount(graph.pairs().ravel()).max() <= vertices // 10


def test_lfr_follows_its_power_laws():
    graph = lfr(vertices=40_000, mixing=0.5, max_degree=200, max_community=320, degree_exponent=2.5)
    octaves = np.histogram(np.bincount(graph.pairs().ravel()), [19.5, 39.5, 79.5])[0]
    assert octaves[0] / octaves[1] == pytest.approx(2**1.5, rel=0.1)
    octaves = np.histogram(np.bincount(graph.truth), [20, 80, 321])[0]  # equal at a size exponent of 1
    assert octaves[0] / octaves[1] == pytest.approx(1, rel=0.25)


def test_lfr_mixes_each_vertex_alike():
    graph = lfr(vertices=2000, mixing=0.4, max_degree=50, max_community=100)
    crossing = graph.pairs()[graph.truth[graph.src] != graph.truth[graph.dst]]
    shares = np.bincount(crossing.ravel()) / np.bincount(graph.pairs().ravel())
    assert np.mean(abs(shares - 0.4) < 0.1) > 0.98


@settings(max_examples=150)
@given(
    vertices=st.integers(2, 600),
    mixing=st.floats(0, 1),
    mean_degree=st.floats(0.5, 30),
    max_degree=st.none() | st.integers(1, 200),
    degree_exponent=st.floats(0, 4),
    size_exponent=st.floats(0, 4),
    min_community=st.none() | st.integers(1, 50),
    max_community=st.none() | st.integers(1, 700),
    seed=st.integers(-(2**63), 2**63 - 1),
)
def test_lfr_meets_any_parameters_or_names_one_to_change(**asked):
    try:
        graph = lfr(**asked)
    except InputError as error:
        assert "--" in str(error)
    else:
        assert_meets(graph, asked["mixing"], asked["mean_degree"])
        sizes = np.bincount(graph.truth)
        assert (asked["min_community"] or 1) <= sizes.min() <= sizes.max() <= (asked["max_community"] or 600)


@pytest.mark.parametrize(
    ("generator", "asked", "reason"),
    [
        (lfr, {"vertices": 10}, "allow no degree of 20"),
        (lfr, {"max_degree": 10}, "above --max-degree"),
        (lfr, {"min_community": 600, "max_community": 700}, "add up to 1000"),
        (lfr, {"max_community": 10, "mixing": 0.1}, "cannot give a vertex 18 neighbours"),
        (lfr, {"mean_degree": 10, "degree_exponent": 1.2}, "have a mean of 13"),
        (lfr, {"min_community": 1000}, "allow a mixing of 0.00"),
        (gn, {"vertices": 100}, "no multiple"),
        (gn, {"mean_degree": 60}, "cannot find 42 neighbours among 31"),
        (hierarchical, {"branching": 2}, "groups of --branching 2"),
        (hierarchical, {"mixing": 0.7, "coarse_mixing": 0.5}, "add up to 1"),
        (evolving, {"vertices": 96}, "in pairs"),
        (evolving, {"mixing": 0.9}, "no denser"),
        (planted, {"vertices": 100, "community_size": 200}, "from 2 to --vertices"),
        (random, {"vertices": 10}, "cannot find 20 neighbours"),
    ],
)
def test_impossible_parameters_are_refused_with_the_reason(generator, asked, reason):
    with pytest.raises(InputError, match=reason):
        generator(**asked)


@pytest.mark.parametrize("generator", [lfr, gn, hierarchical, random, evolving, two_truths, planted])
def test_the_seed_fixes_the_graph_and_ids_hide_the_truth(generator):
    first, again, other = (generator(vertices=2304, seed=seed) for seed in (-1, -1, 2))
    assert np.array_equal(first.pairs(), again.pairs()) and np.array_equal(first.truth, again.truth)
    assert not np.array_equal(first.pairs(), other.pairs())
    labels = np.atleast_2d(first.truth)[0]
    by_chance = np.sum((np.bincount(labels) / len(labels)) ** 2)
    assert np.mean(labels[1:] == labels[:-1]) == pytest.approx(by_chance, abs=0.04)


def test_block_models_have_their_degrees_and_mixing():
    assert_meets(gn(vertices=3200, mixing=0.45), 0.45, 16)
    assert_meets(random(vertices=3000, mean_degree=7), 0, 7)
    nested = hierarchical(vertices=2880)
    assert_meets(nested, 0.33, 20)
    coarse = nested.other_truths["coarse"]
    assert np.mean(coarse[nested.src] != coarse[nested.dst]) == pytest.approx(0.08, abs=0.01)
    assert set(np.bincount(coarse)) == {96} and len(set(zip(nested.truth, coarse, strict=True))) == 90


def test_two_truths_are_unrelated_and_each_holds_half_the_edges():
    graph = two_truths(vertices=4000)
    truths = graph.truth, graph.other_truths["second"]
    inside = [truth[graph.src] == truth[graph.dst] for truth in truths]
    assert len(edge_set(graph)) == pytest.approx(80_000, rel=0.1) and (inside[0] | inside[1]).all()
    assert [edges.mean() for edges in inside] == pytest.approx([0.625, 0.625], abs=0.03)
    assert np.bincount(truths[0] * 4 + truths[1]) == pytest.approx([250] * 16, rel=0.5)


def test_evolving_communities_swing_and_merge():
    graph = evolving(snapshots=40)
    sizes = {time: sorted(np.unique(graph.truth[time], return_counts=True)[1]) for time in (0, 10, 20, 30)}
    assert sizes[0] == [32] * 4 and sizes[20] == [32, 32, 64]
    assert sizes[10] == sizes[30] == [16, 32, 32, 48]
    before, after = edge_set(graph.snapshot(4)), edge_set(graph.snapshot(5))
    assert 0.9 < np.isin(after, before).mean() < 1
    merged = graph.snapshot(20)
    members = merged.truth == np.bincount(merged.truth).argmax()
    density = np.sum(members[merged.src] & members[merged.dst]) / (64 * 63 / 2)
    assert density == pytest.approx(15 / 31, abs=0.04)


def test_planted_has_the_statistics_of_its_model():
    graph = planted(vertices=50_500, community_size=1000, mixing=0.3)
    assert np.bincount(graph.truth).tolist() == [1000] * 50 + [500]
    assert graph.mixing() == pytest.approx(0.3 * (1 - 1000 / 50_500), abs=0.003)
    degrees = np.bincount(graph.pairs().ravel())
    assert (degrees.mean(), degrees.var()) == pytest.approx((20, 20), rel=0.03)  # Poisson
    assert np.mean(graph.src == graph.dst) == pytest.approx(0.7 / 1000, rel=0.2)


@given(st.integers(5, 3000), st.data())
def test_planted_rows_do_not_depend_on_how_they_are_split(vertices, data):
    model = PlantedModel(vertices, data.draw(st.integers(2, vertices)), 0.3, 4, 1)
    cut = data.draw(st.integers(0, model.edges))
    parts = np.hstack([model.edge_rows(0, cut), model.edge_rows(cut, model.edges)])
    assert np.array_equal(parts, model.edge_rows(0, model.edges))
    assert sorted(model.truth_rows(0, vertices)[0]) == list(range(vertices))


def test_planted_reaches_beyond_32_bits():
    model = PlantedModel(10**12, 1000, 0.3, 20, 0)
    ids = np.concatenate(model.edge_rows(model.edges - 5000, model.edges))
    assert 0 <= ids.min() < ids.max() < 10**12 and ids.mean() == pytest.approx(5e11, rel=0.05)
