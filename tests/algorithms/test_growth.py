"""Fitness growth against plain versions of each step, and against the paper's table."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.algorithms.base import Component
from fluidspark.algorithms.growth import GROWTH
from fluidspark.core.graph import graph_from_edges
from fluidspark.generators.blocks import gn, random
from fluidspark.generators.lfr import lfr
from fluidspark.options import Options
from tests.algorithms.graphs import connected_graphs, frame_of, in_order, matrix_of, nmi, public_graph


def grown(graph, start=0, **options):
    return GROWTH.detect(Component(graph, start=start), Options(**options))


def quadratic_growth(matrix, start):
    """Algorithm 2 in fractions: (t, R) by vertex in order of last insertion, and the number of removals."""
    matrix = matrix.astype(int)
    degrees, inside, t, removals = matrix.sum(axis=1).tolist(), {start: (0, -1)}, 0, 0

    def moves(sign):
        links, volume = matrix[:, list(inside)].sum(axis=1).tolist(), sum(degrees[v] for v in inside)
        for v, (d, k) in enumerate(zip(degrees, links, strict=True)):
            if v != start and (v in inside) == (sign < 0):
                critical = Fraction(d * (2 * volume + sign * d), 4 * k * sum(degrees)) if k else np.inf
                yield sign * critical, d, v, k

    while len(inside) < len(matrix):
        critical, d, v, k = min(moves(1))
        t = max(t, critical)
        inside[v] = (t, Fraction(2 * k - d, d))
        while -(worst := min(moves(-1)))[0] > t:
            del inside[worst[2]]
            removals += 1
    return inside, removals


def assert_same_process(graph, start):
    expected, removals = quadratic_growth(matrix_of(graph), start)
    values = grown(graph, start).values
    sequence = np.argsort(values["position"])
    assert sequence.tolist() == list(expected)
    found = np.column_stack([values["t"], values["R"]])[sequence]
    np.testing.assert_allclose(found, np.array(list(expected.values()), float), atol=1e-12)
    return removals


@settings(max_examples=150)
@given(connected_graphs(), st.integers(0, 1000))
def test_the_sequence_is_that_of_the_quadratic_process(graph, start):
    assert_same_process(graph, start % graph.vertices)


def test_the_sequence_is_the_same_through_many_removals():
    assert assert_same_process(lfr(vertices=250, mean_degree=8, mixing=0.4).graph(), 5) > 20


@settings(max_examples=150)
@given(connected_graphs(most=120))
def test_stage_2_joins_as_a_matrix_of_cuts_does(graph):
    found, matrix = grown(graph), matrix_of(graph)
    sequence = np.argsort(found.values["position"])
    stretches = np.split(sequence, np.flatnonzero(np.diff(found.groupings["stage1"][sequence])) + 1)

    def cut(one, other):
        return matrix[np.ix_(one, other)].sum()

    while (
        max(excess := [cut(a, b) - min(cut(a, a), cut(b, b)) for a, b in pairwise(stretches)], default=0) > 0
    ):
        first = int(np.argmax(excess))
        stretches[first : first + 2] = [np.concatenate(stretches[first : first + 2])]
    borders = np.flatnonzero(np.diff(found.groupings["stage2"][sequence])) + 1
    assert borders.tolist() == np.cumsum([len(stretch) for stretch in stretches])[:-1].tolist()


def assert_none_would_move(graph, labels):
    weights = np.ones(len(graph.neighbours)) if graph.weights is None else graph.weights
    links = pd.Series(weights).groupby([graph.rows(), labels[graph.neighbours]]).sum()
    own = links.reindex(list(enumerate(labels)), fill_value=0).to_numpy()
    assert (own >= links.groupby(level=0).max().to_numpy() * (1 - 1e-9)).all()


@given(connected_graphs(most=200))
def test_after_stage_3_no_vertex_has_more_links_elsewhere(graph):
    assert_none_would_move(graph, grown(graph).labels)


@pytest.mark.parametrize(
    ("name", "mean", "deviation"),
    [("karate", 3.71, 0.76), ("dolphins", 5.90, 0.94), ("football", 10.19, 1.20), ("email-urv", 43.5, 15.7)],
)
def test_mean_counts_are_within_a_published_deviation(data, name, mean, deviation):
    graphs = [public_graph(data, name, seed)[0] for seed in range(3)]
    counts = [len(set(grown(g, start).labels)) for g in graphs for start in range(min(g.vertices, 115))]
    assert abs(np.mean(counts) - mean) <= deviation


def test_cond_mat_is_not_flooded_by_one_community(data):
    graph = public_graph(data, "cond-mat-2005-giant")[0]
    partitions = [grown(graph, start).labels for start in range(6)]
    assert np.mean([len(set(labels)) for labels in partitions]) == pytest.approx(4425.65, rel=0.04)
    assert max(np.bincount(labels).max() for labels in partitions) < 1000
    assert_none_would_move(graph, partitions[0])


def test_a_true_giant_community_is_kept():
    core, small = random(vertices=5000), gn(vertices=1600, community_size=16, mixing=0.05, mean_degree=12)
    src = np.concatenate([core.src, 5000 + small.src, np.arange(100)])
    dst = np.concatenate([core.dst, 5000 + small.dst, 5000 + np.arange(100)])
    truth = np.concatenate([core.truth, 1 + small.truth])
    assert nmi(truth, grown(graph_from_edges(6600, src, dst)).labels) > 0.95


@pytest.mark.parametrize("weight", [0.1, 7.0, 0.0])
def test_equal_weights_give_the_unweighted_result(weight):
    graph = lfr(vertices=300).graph()
    weighted = grown(graph._replace(weights=np.full(2 * graph.edges, weight)))
    assert weighted.labels.tolist() == grown(graph).labels.tolist()
    assert weighted.values["t"].tolist() == grown(graph).values["t"].tolist()


@given(connected_graphs(), st.integers(0, 1000))
def test_weights_from_nothing_to_huge_still_give_every_vertex_a_place(graph, seed):
    src, dst = graph.rows(), graph.neighbours
    weights = np.random.default_rng(seed).choice([0, 1e-300, 0.1, 0.3, 1e9], len(src))
    found = grown(graph_from_edges(graph.vertices, src, dst, weights))
    assert (np.diff(found.values["t"][np.argsort(found.values["position"])]) >= 0).all()
    assert (found.values["t"] > 0).sum() == graph.vertices - 1


def test_the_table_follows_the_start_and_the_stage():
    edges = frame_of(lfr(vertices=300, mixing=0.4, mean_degree=10), text=True)
    counts = []
    for stage in (1, 2, 3):
        result = fluidspark.detect(edges, "growth", start="v17", stage=stage)
        table = result.growth.merge(result.partitions[["id", "community"]], on="id")
        assert len(table) == 304
        assert table.query("component == 0 and position == 0")["id"].tolist() == ["v17"]
        assert table[f"stage{stage}"].tolist() == table["community"].tolist()
        counts.append(len(result.communities))
    assert counts[0] > counts[1] > counts[2]


def test_spark_equals_local(spark):
    edges = frame_of(gn(), weighted=True)
    local = fluidspark.detect(edges, "growth", weight="weight", start=3)
    with fluidspark.detect(spark.createDataFrame(edges[::-1]), "growth", weight="weight", start=3) as result:
        pd.testing.assert_frame_equal(in_order(result.growth), in_order(local.growth))
