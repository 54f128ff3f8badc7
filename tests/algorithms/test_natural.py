"""Natural communities against the definition of their fitness, and `around` on both engines."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.algorithms import natural
from fluidspark.algorithms.base import Component
from fluidspark.cli import main
from fluidspark.core.graph import graph_from_edges
from fluidspark.core.progress import Progress
from fluidspark.engine import around
from fluidspark.generators.blocks import gn
from fluidspark.generators.lfr import lfr
from fluidspark.options import Options
from tests.algorithms.graphs import connected_graphs, frame_of, in_order, matrix_of, nmi

FITNESSES = st.sampled_from([("L", 0.6), ("L", 1.0), ("L", 1.3), ("H", 0.05), ("H", 0.2), ("H", 0.5)])


def fitness_of(matrix, members, family, t):
    inside = np.isin(np.arange(len(matrix)), list(members))
    volume, cut = matrix[inside].sum() / matrix.sum(), matrix[inside][:, ~inside].sum() / matrix.sum()
    return (volume - cut) / volume ** (1 / t) if family == "L" else volume * (1 - volume / (2 * t)) - cut


def assert_natural(matrix, members, seeds, family, t):
    assert seeds <= members
    present = fitness_of(matrix, members, family, t)
    for vertex in set(range(len(matrix))) - seeds:
        assert fitness_of(matrix, members ^ {vertex}, family, t) <= present + 1e-12


def edges_of(graph):
    weights = np.ones(len(graph.neighbours)) if graph.weights is None else graph.weights
    edges = pd.DataFrame({"src": graph.rows(), "dst": graph.neighbours, "weight": weights}).query("src < dst")
    return edges.astype({"src": int, "dst": int})


@settings(max_examples=120)
@given(connected_graphs(), FITNESSES, st.lists(st.integers(0, 1000), min_size=1, max_size=2))
def test_no_addition_or_removal_makes_the_community_fitter(graph, fitness, picks):
    seeds, matrix = {pick % graph.vertices for pick in picks}, matrix_of(graph)
    found = fluidspark.natural_community(
        edges_of(graph), seeds, weight="weight", fitness=fitness[0], t=fitness[1]
    )
    assert_natural(matrix, set(found["id"]), seeds, *fitness)
    rows = matrix[found["id"]]
    np.testing.assert_allclose(found["strength"], rows[:, found["id"]].sum(axis=1) / rows.sum(axis=1))


@given(connected_graphs(), FITNESSES)
def test_the_cover_is_of_natural_communities_and_the_partition_takes_the_strongest(graph, fitness):
    found = natural.NATURAL.detect(Component(graph), Options(fitness=fitness[0], t=fitness[1]))
    rows = pd.DataFrame(dict(zip(("id", "community", "strength"), found.memberships, strict=True)))
    for seed, members in rows.groupby("community")["id"]:
        assert_natural(matrix_of(graph), set(members), {seed}, *fitness)
    assert set(rows["community"]) == set(found.labels)
    chosen = rows.set_index(["id", "community"])["strength"][list(enumerate(found.labels))]
    assert chosen.tolist() == rows.groupby("id")["strength"].max().tolist()


def test_a_vertex_between_two_cliques_belongs_to_both():
    pairs = [(a + shift, b + shift) for shift in (0, 5) for a in range(6) for b in range(a)]
    memberships = fluidspark.detect(pairs, "natural").memberships
    assert sorted(memberships.groupby("community")["id"].agg(sorted)) == [list(range(6)), list(range(5, 11))]
    assert memberships.query("id == 5")["strength"].tolist() == [0.5, 0.5]


def test_planted_communities_are_found():
    planted = lfr(vertices=2000, mixing=0.4, max_degree=50, min_community=10, max_community=50)
    assert nmi(planted.truth, natural.detect(Component(planted.graph()), Options()).labels) > 0.98
    recovered = 0
    for vertex in range(100):
        found = set(fluidspark.natural_community(planted.pairs(), vertex)["id"])
        own = set(np.flatnonzero(planted.truth == planted.truth[vertex]))
        recovered += len(found & own) > 0.9 * len(found | own)
    assert recovered >= 90


def test_a_cover_that_would_be_quadratic_is_refused(monkeypatch):
    monkeypatch.setattr(natural, "_FREE_READS", 0)
    with pytest.raises(fluidspark.InputError, match=r"overlap too much.*multifluid"):
        fluidspark.detect([(0, leaf) for leaf in range(1, 2000)], "natural", t=0.001)


def test_a_component_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(natural, "MAX_VERTICES", 100)
    with pytest.raises(fluidspark.InputError, match="one has 128: use -a multifluid"):
        fluidspark.detect(gn().pairs(), "natural")


class Served:
    """A graph that hands out its rows as Spark does, and counts them."""

    def __init__(self, graph):
        self.graph, self.ends, self.rounds, self.sent = graph, 2 * graph.edges, 0, 0

    def rows(self, ids, most):
        src, dst = self.graph.rows().astype(int), self.graph.neighbours.astype(int)
        weights = np.ones(len(src)) if self.graph.weights is None else self.graph.weights
        rows = pa.table({"src": src, "dst": dst, "weight": weights})
        rows = (rows if ids is None else rows.filter(np.isin(src, ids)))[:most]
        self.rounds, self.sent = self.rounds + 1, self.sent + len(rows)
        return rows

    def strengths(self, ids):
        return pa.table({"src": ids, "weight": self.graph.strengths()[ids.to_numpy()]})

    def volume(self):
        return self.graph.strengths().sum()

    def around(self, seed, **options):
        return around.around_by_fetching(self, pa.array([seed]), Options(**options), Progress(quiet=True))


@given(connected_graphs(most=300), FITNESSES)
def test_fetching_gives_the_community_of_the_whole_graph(graph, fitness):
    options = {"fitness": fitness[0], "t": fitness[1]}
    expected = fluidspark.natural_community(edges_of(graph), 0, weight="weight", **options)
    found = Served(graph).around(0, **options)
    assert found.members.to_pylist() == expected["id"].tolist()
    assert found.strengths.tolist() == expected["strength"].tolist()


def test_fetching_takes_few_rounds_and_a_small_part_of_the_graph():
    served = Served(lfr(vertices=30_000, max_degree=50, min_community=20, max_community=50).graph())
    assert 20 <= len(served.around(7).members) <= 50
    assert served.rounds <= 5 and served.sent < served.ends / 20


def test_a_chain_does_not_take_a_round_for_each_vertex_nor_more_than_the_driver_holds(monkeypatch):
    chain = graph_from_edges(500, np.arange(499), np.arange(1, 500))
    served = Served(chain)
    assert len(served.around(0).members) == 500 and served.rounds < 25
    monkeypatch.setattr(around, "MAX_FETCHED", 60)
    with pytest.raises(fluidspark.InputError, match="over 60 edges: give a lower -t"):
        Served(chain).around(0)


@pytest.fixture
def triangles(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\na,b\nb,c\nc,a\nx,y\ny,z\nz,x\nc,x\nlone,lone\n")
    return str(tmp_path / "edges.csv")


def test_the_command_prints_the_members(triangles, capsys):
    assert main(["around", triangles, "--vertex", "a", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["members"] == ["a", "b", "c"] and printed["conductance"] == pytest.approx(1 / 7)
    assert main(["around", triangles, "--vertex", "z", "--vertex", "lone", "--fitness", "h"]) == 0
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:]] == ["lone", "y", "z", "x"]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ([], "--vertex ID"),
        (["--vertex", "q"], "'q' is not in the graph"),
        (["--vertex", "a", "-t", "0"], "above 0"),
        (["--vertex", "a", "--fitness", "M"], "one of L, H"),
    ],
)
def test_bad_options_are_refused(triangles, capsys, words, reason):
    assert main(["around", triangles, *words]) == 2
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "options"), [(False, {}), (True, {"weight": "weight", "fitness": "H", "t": 0.25})]
)
def test_around_on_spark_equals_local(spark, text, options):
    edges, seeds = frame_of(gn(mixing=0.2), weighted=text, text=text), ["v5", "v131"] if text else [5]
    local = fluidspark.natural_community(edges, seeds, **options)
    assert 20 < len(local) < 70
    cached = set(spark.sparkContext._jsc.getPersistentRDDs())
    frame = spark.createDataFrame(edges[::-1])
    pd.testing.assert_frame_equal(fluidspark.natural_community(frame, seeds, **options).toPandas(), local)
    with pytest.raises(fluidspark.InputError, match="not in the graph"):
        fluidspark.natural_community(frame, 999, **options)
    assert set(spark.sparkContext._jsc.getPersistentRDDs()) <= cached


def test_around_on_spark_refuses_a_bad_weight(spark):
    frame = spark.createDataFrame(pa.table({"src": [1, 2], "dst": [2, 3], "weight": [1.0, float("nan")]}))
    with pytest.raises(fluidspark.InputError, match="weight"):
        fluidspark.natural_community(frame, 1, weight="weight")


def test_the_cover_on_spark_equals_local(spark):
    edges = frame_of(gn())
    local = fluidspark.detect(edges, "natural", fitness="H", t=0.2)
    with fluidspark.detect(spark.createDataFrame(edges[::-1]), "natural", fitness="H", t=0.2) as result:
        pd.testing.assert_frame_equal(in_order(result.memberships), in_order(local.memberships))
