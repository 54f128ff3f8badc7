"""The particle method against the paper's benchmarks, and its warm start."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluidspark
from fluidspark.algorithms import particles
from fluidspark.algorithms.base import Component
from fluidspark.generators.blocks import gn, hierarchical
from fluidspark.generators.evolving import evolving
from fluidspark.generators.lfr import lfr
from fluidspark.options import Options
from tests.algorithms.graphs import frame_of, in_order, nmi, public_graph


def settled(graph, after=None, **options):
    if after is None:
        return particles.detect(Component(graph), Options(**options))
    positions = np.column_stack([after.values[f"x{axis}"] for axis in range(3)])
    component = Component(graph, initial=after.labels, positions=positions, earlier=after.values)
    return particles.detect(component, Options(**options))


def small_communities(vertices, mixing, seed=0):
    return lfr(vertices=vertices, mixing=mixing, seed=seed, max_degree=50, min_community=10, max_community=50)


@pytest.mark.parametrize("seed", range(5))
def test_football(data, seed):
    graph, truth = public_graph(data, "football", seed)
    assert nmi(truth, settled(graph, beta=(0.55,), seed=seed).labels) >= 0.90


@pytest.mark.parametrize("beta", [(0.36,), None])
def test_girvan_newman(beta):
    graphs = [gn(mixing=0.3, seed=seed) for seed in range(20)]
    assert np.mean([nmi(each.truth, settled(each.graph(), beta=beta).labels) for each in graphs]) >= 0.99


@pytest.mark.parametrize("beta", [(0.15,), None])
@pytest.mark.parametrize("seed", range(2))
def test_lfr_with_small_communities(beta, seed):
    planted = small_communities(1000, 0.5, seed)
    found = settled(planted.graph(), beta=beta, seed=seed)
    assert found.converged and nmi(planted.truth, found.labels) >= 0.90


def test_weak_evidence_does_not_leave_a_token_split():
    summary = fluidspark.detect(
        Path(__file__).parents[2] / "docs/examples/les-miserables.csv", "particles"
    ).summary
    assert summary["converged"] and summary["modularity"] > 0.35


def test_the_search_goes_down_to_large_communities():
    planted = gn(vertices=600, community_size=300, mixing=0.1)
    found = settled(planted.graph())
    assert nmi(planted.truth, found.labels) > 0.95
    assert [trial.value for trial in found.trials if trial.chosen] == [found.values["beta"][0]]
    assert found.values["beta"][0] < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_rising_beta_gives_1_then_3_then_9_communities(seed):
    planted = hierarchical(seed=seed)
    levels = fluidspark.detect(planted.pairs(), "particles", beta=[0.01, 0.1, 0.5], seed=seed).levels
    by_beta = levels.pivot(index="id", columns="value", values="community")
    assert by_beta.nunique().tolist() == [1, 3, 9]
    assert (
        nmi(planted.other_truths["coarse"], by_beta[0.1]) > 0.95 and nmi(planted.truth, by_beta[0.5]) > 0.95
    )


@pytest.mark.slow
def test_the_tree_hardly_moves_nmi():
    planted = small_communities(2500, 0.5)
    exact, tree = (
        nmi(planted.truth, settled(planted.graph(), beta=(0.12,), repulsion=repulsion).labels)
        for repulsion in ("exact", "tree")
    )
    assert exact > 0.9 and abs(tree - exact) <= 0.02


def test_weights_decide_where_the_edges_say_nothing():
    planted = gn(mixing=0.75, mean_degree=30)
    edges = pd.DataFrame({"src": planted.src, "dst": planted.dst})
    edges["weight"] = np.where(planted.truth[planted.src] == planted.truth[planted.dst], 1e-3, 1e-4)
    found = fluidspark.detect(edges, "particles", weight="weight").partitions.sort_values("id")
    assert nmi(planted.truth, found["community"]) > 0.9
    equal = fluidspark.detect(edges.assign(weight=0.3), "particles", weight="weight").positions
    pd.testing.assert_frame_equal(equal, fluidspark.detect(edges[["src", "dst"]], "particles").positions)


@pytest.mark.parametrize("size", [2, 3, 8, 40])
def test_cliques_and_stars_stay_whole(size):
    clique = [(a, b) for a in range(size) for b in range(a)]
    star = [(100, 100 + leaf) for leaf in range(1, size)]
    result = fluidspark.detect([*clique, *star, (999, 999)], "particles")
    assert result.communities["size"].tolist() == [size, size, 1]
    assert result.summary["converged"]


@pytest.mark.parametrize("options", [{}, {"beta": 0.3}, {"beta": [0.1, 0.3]}, {"dimensions": 2}])
def test_fed_its_own_result_it_moves_nothing(options, tmp_path):
    edges = frame_of(small_communities(300, 0.55), text=True)
    first = fluidspark.detect(edges, "particles", **options)
    first.write(tmp_path / "first")
    second = fluidspark.detect(edges[::-1], "particles", init=tmp_path / "first", **options)
    pd.testing.assert_frame_equal(second.partitions, first.partitions)
    pd.testing.assert_frame_equal(second.positions, first.positions)


def test_a_result_is_not_kept_when_an_option_or_the_cap_says_otherwise():
    graph = gn().graph()
    first = settled(graph, beta=(0.36,))
    assert settled(graph, first).supersteps == 0
    assert settled(graph, first, beta=(0.01,)).labels.max() == 0
    assert settled(graph, first, beta=(0.36,), merge_distance=9.0).labels.max() == 0
    capped = settled(graph, beta=(0.36,), max_supersteps=1)
    assert not capped.converged and capped.unsettled > 0
    resumed = settled(graph, capped)
    assert resumed.converged and nmi(first.labels, resumed.labels) > 0.97


def test_a_warm_start_after_a_small_change_is_short_and_places_new_vertices():
    planted = small_communities(1000, 0.3)
    edges = pd.DataFrame(planted.pairs(), columns=["src", "dst"])
    cold = fluidspark.detect(
        edges.query("src != 0 and dst != 0").sample(frac=0.99, random_state=0), "particles"
    )
    warm = fluidspark.detect(edges, "particles", init=cold, match=cold)
    before, after = (result.partitions.set_index("id")["community"] for result in (cold, warm))
    assert (after[before.index] == before).mean() >= 0.97
    assert 0 < warm.summary["supersteps"] <= cold.summary["supersteps"] / 3
    assert after[0] == after[np.flatnonzero(planted.truth == planted.truth[0])].mode()[0]


def test_labels_alone_give_a_head_start():
    planted = small_communities(1000, 0.5)
    options = {"beta": 0.2, "max_supersteps": 3}
    scores = [
        nmi(planted.truth, result.partitions.sort_values("id")["community"])
        for init in (None, dict(enumerate(planted.truth.tolist())))
        for result in [fluidspark.detect(planted.pairs(), "particles", init=init, **options)]
    ]
    assert scores[1] > scores[0] + 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_follows_a_gradual_merger_and_split(seed):
    story, found, scores, counts = evolving(seed=seed), None, [], []
    for time in range(len(story.truth)):
        found = settled(story.snapshot(time).graph(), found, seed=seed)
        scores.append(nmi(story.truth[time], found.labels))
        counts.append(found.labels.max() + 1)
    assert np.mean(scores) >= 0.95
    assert [counts[0], counts[10], counts[-1]] == [4, 3, 4]


def test_positions_of_another_dimension_are_refused():
    first = fluidspark.detect(gn().pairs(), "particles", dimensions=2)
    with pytest.raises(fluidspark.InputError, match="pass --dimensions 2"):
        fluidspark.detect(gn().pairs(), "particles", init=first)


@pytest.mark.parametrize(
    ("limit", "options"), [("MAX_VERTICES", {}), ("MAX_EXACT_VERTICES", {"repulsion": "exact"})]
)
def test_a_component_past_the_limit_is_refused(monkeypatch, limit, options):
    monkeypatch.setattr(particles, limit, 100)
    with pytest.raises(fluidspark.InputError, match=r"one has 128: .*use -a multifluid"):
        fluidspark.detect(gn().pairs(), "particles", **options)


def test_spark_equals_local(spark):
    edges, options = frame_of(gn()), {"beta": [0.05, 0.36], "seed": 3}
    local = fluidspark.detect(edges, "particles", **options)
    with fluidspark.detect(spark.createDataFrame(edges[::-1]), "particles", **options) as result:
        for name in ("partitions", "positions", "levels"):
            pd.testing.assert_frame_equal(in_order(result.tables[name]), in_order(getattr(local, name)))
