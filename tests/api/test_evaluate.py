"""Scores against scikit-learn, igraph and the definitions, on both engines."""

import datetime
import json
import math
import statistics
from collections import Counter, defaultdict

import igraph
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn import metrics

import fluidspark
from fluidspark.backends.local import detection as local_detection
from fluidspark.cli import main
from fluidspark.engine.exchange import MemoryExchange
from fluidspark.metrics.agreement import LINKAGES, Overlap, Sizes, agreement_scores

AGREEMENTS = ("nmi", "nmi_arithmetic", "nmi_joint", "ami", "ari")


@pytest.fixture(params=["local", pytest.param("spark", marks=[pytest.mark.spark, pytest.mark.slow])])
def table(request):
    """Makes a table of the engine under test from columns."""
    if request.param == "local":
        return lambda **columns: pa.table(columns)
    spark = request.getfixturevalue("spark")
    return lambda **columns: spark.createDataFrame(pa.table(columns)).repartition(2)


def reference_agreement(first, second):
    shared = metrics.mutual_info_score(first, second)
    entropies = metrics.mutual_info_score(first, first) + metrics.mutual_info_score(second, second)
    same = len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))
    return {
        "nmi": metrics.normalized_mutual_info_score(first, second, average_method="geometric"),
        "nmi_arithmetic": igraph.compare_communities(list(first), list(second), "nmi"),
        "nmi_joint": 1.0 if same else shared / (entropies - shared),
        # For two partitions into single vertices scikit-learn divides rounding error by rounding error.
        "ami": 1.0 if same else metrics.adjusted_mutual_info_score(first, second),
        "ari": metrics.adjusted_rand_score(first, second),
    }


def reference_linkage(pairs):
    scores, (found, known) = {}, zip(*pairs, strict=True)
    for name, one, other in (("precision", found, known), ("recall", known, found)):
        right = [[other[a] == other[b] for b in range(len(one)) if one[a] == one[b]] for a in range(len(one))]
        together = sum(map(len, right)) - len(one)
        scores[f"bcubed_{name}"] = statistics.mean(map(statistics.mean, right))
        scores[f"pairwise_{name}"] = (sum(map(sum, right)) - len(one)) / together if together else 1
    for kind in ("pairwise", "bcubed"):
        scores[f"{kind}_f1"] = statistics.harmonic_mean(
            [scores[f"{kind}_precision"], scores[f"{kind}_recall"]]
        )
    return scores


def reference_f1(partition, memberships):
    memberships = [(vertex, label) for vertex, label in memberships if vertex in partition]
    known, found = defaultdict(set), defaultdict(set)
    for vertex, label in memberships:
        known[label].add(vertex)
        found[partition[vertex]].add(vertex)
    return statistics.mean(
        max(2 * len(one & other) / (len(one) + len(other)) for other in found.values())
        for one in known.values()
    )


def reference_quality(labels, rows, weighted, resolution):
    graph = igraph.Graph(len(labels), [row[:2] for row in rows], edge_attrs={"w": [row[2] for row in rows]})
    graph.simplify(combine_edges="sum")
    weights = graph.es["w"] if weighted else [1.0] * graph.ecount()
    names, codes = np.unique(labels, return_inverse=True)
    joint = np.zeros((len(names), len(names)))
    for (one, other), weight in zip(graph.get_edgelist(), weights, strict=True):
        joint[codes[one], codes[other]] += weight
        joint[codes[other], codes[one]] += weight
    volumes, total = joint.sum(axis=1), joint.sum()
    live = np.flatnonzero(volumes)
    conductances = [
        (volumes[c] - joint[c, c]) / min(volumes[c], total - volumes[c]) if len(live) > 1 else 0 for c in live
    ]
    crossing = igraph.VertexClustering(graph, codes.tolist()).crossing()
    expected = {
        "edges": graph.ecount(),
        "modularity": graph.modularity(codes.tolist(), weights, resolution),
        "coverage": np.trace(joint) / total,
        "mixing": np.mean(crossing),
        "conductance": np.mean(conductances),
        "max_conductance": max(conductances),
        "rho_positive_pairs": np.triu(joint * total > np.outer(volumes, volumes), 1).sum(),
    }
    if len(live) == 1:
        return expected | {"rho_within": None}, None
    order = sorted(live, key=lambda c: -volumes[c])
    starts, ends = np.indices(joint.shape).reshape(2, -1)
    covariance = np.cov(
        [starts == c for c in order], [ends == c for c in order], aweights=joint.ravel(), ddof=0
    )
    spread = np.sqrt(np.diag(covariance))
    rho = (covariance / np.outer(spread, spread))[: len(order), len(order) :]
    return expected | {"rho_within": np.diag(rho).mean()}, (names[order].tolist(), rho)


@st.composite
def cases(draw):
    vertices = draw(st.integers(2, 40))

    def labels():
        return draw(
            st.lists(st.integers(0, draw(st.integers(0, vertices - 1))), min_size=vertices, max_size=vertices)
        )

    vertex = st.integers(0, vertices - 1)
    weight = st.integers(0, 40).map(lambda eighths: eighths / 8)
    rows = [(0, 1, 1.0), *draw(st.lists(st.tuples(vertex, vertex, weight), max_size=120))]
    return labels(), labels(), rows, draw(st.booleans()), draw(st.sampled_from([1.0, 0.3, 2.5]))


def check_case(case, make):
    found, truth, rows, weighted, resolution = case
    ids = list(range(len(found)))
    src, dst, weights = map(list, zip(*rows, strict=True))
    scores = fluidspark.evaluate(
        make(id=ids, community=found),
        truth=make(id=ids[::-1], name=[f"group {label}" for label in truth[::-1]]),
        edges=make(src=src, dst=dst, w=weights),
        weight="w" if weighted else None,
        resolution=resolution,
        rho=100,
    )
    quality, rho = reference_quality(
        found, [row for row in rows if row[2] or not weighted], weighted, resolution
    )
    expected = reference_agreement(found, truth) | quality
    expected["f1"] = reference_f1(dict(enumerate(found)), list(enumerate(truth)))
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-9)
    assert sum(scores[name] for name in ("edges", "self_loops", "duplicate_edges", "weightless_rows")) == len(
        rows
    )
    if rho is not None:
        assert scores["rho"]["communities"] == rho[0]
        np.testing.assert_allclose(scores["rho"]["matrix"], rho[1], atol=1e-9, rtol=0)


@settings(max_examples=150)
@given(cases())
@example(([0, 0, 0], [0, 0, 0], [(0, 1, 1.0)], False, 1.0))
@example(([0, 1, 2], [0, 1, 2], [(0, 1, 1.0)], False, 1.0))
@example(([0, 0, 0], [0, 1, 2], [(0, 1, 1.0), (2, 2, 3.0)], True, 1.0))
def test_scores_match_the_references(case):
    check_case(case, lambda **columns: pa.table(columns))


@given(cases(), st.integers(2, 6))
def test_scores_are_the_same_in_any_number_of_blocks(case, blocks):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local_detection, "MemoryExchange", lambda _: MemoryExchange(blocks))
        check_case(case, lambda **columns: pa.table(columns))
        check_cover(COVER, lambda **columns: pa.table(columns))


@pytest.mark.slow
@settings(max_examples=3)
@given(cases())
def test_scores_match_the_references_on_spark(spark, case):
    check_case(case, lambda **columns: spark.createDataFrame(pa.table(columns)).repartition(2))


@st.composite
def covers(draw):
    """A partition, and a truth's rows: overlapping, repeated, unlabelled, and with other vertices."""
    vertex, label = st.integers(0, draw(st.integers(1, 30))), st.integers(0, draw(st.integers(0, 8)))
    partition = draw(st.dictionaries(vertex, label, max_size=30)) | {0: 0}
    return partition, [(0, 0), *draw(st.lists(st.tuples(vertex, label | st.none()), max_size=60))]


# Vertex 3 is in two communities, 6 is not in the truth, and 7 and 8 are not in the partition.
COVER = (
    {1: 0, 2: 0, 3: 0, 4: 1, 5: 1, 6: 1},
    [(1, 0), (2, 0), (3, 0), (3, 1), (3, 1), (4, 1), (5, 1), (6, None), (7, 1), (7, 2), (8, 2)],
)


def check_cover(cover, make):
    partition, rows = cover
    ours = make(id=list(partition), community=list(partition.values()))
    theirs = make(id=[row[0] for row in rows], label=[row[1] for row in rows])
    scores = fluidspark.evaluate(ours, theirs)
    memberships = {row for row in rows if row[1] is not None}
    homes = Counter(vertex for vertex, _ in memberships)
    expected = {
        "vertices": len(partition),
        "communities": len(set(partition.values())),
        "truth_communities": len({label for _, label in memberships}),
        "compared_vertices": len(homes.keys() & partition.keys()),
        "missing_from_truth": len(partition.keys() - homes.keys()),
        "missing_from_partition": len(homes.keys() - partition.keys()),
        "overlapping_vertices": sum(count > 1 for count in homes.values()),
        "overlapping_in_partition": 0,
        "f1": reference_f1(partition, memberships),
    }
    if expected["overlapping_vertices"]:
        expected |= dict.fromkeys(AGREEMENTS + LINKAGES)
    else:
        pairs = [(partition[vertex], label) for vertex, label in memberships if vertex in partition]
        expected |= reference_agreement(*zip(*pairs, strict=True)) | reference_linkage(pairs)
    assert scores == pytest.approx(expected, abs=1e-9)


@settings(max_examples=150)
@given(covers())
@example(COVER)
def test_f1_matches_its_definition(cover):
    check_cover(cover, lambda **columns: pa.table(columns))


@pytest.mark.slow
@settings(max_examples=6)
@given(covers())
@example(COVER)
def test_f1_matches_its_definition_on_spark(spark, cover):
    check_cover(cover, lambda **columns: spark.createDataFrame(pa.table(columns)).repartition(2))


def test_the_command_gives_f1_for_a_truth_that_overlaps(engine, tmp_path, capsys):
    (tmp_path / "found.csv").write_text("id,community\n1,0\n2,0\n3,0\n4,1\n5,1\n")
    (tmp_path / "truth.csv").write_text("id,label\n1,a\n2,a\n3,a\n3,b\n4,b\n5,b\n")
    words = ["evaluate", f"{tmp_path}/found.csv", "--truth", f"{tmp_path}/truth.csv", "--engine", engine]
    assert main([*words, "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores["f1"] == pytest.approx((1 + 4 / 5) / 2) and {scores[name] for name in AGREEMENTS} == {None}
    assert main(words) == 0
    said = capsys.readouterr()
    lines = dict(line.split() for line in said.out.splitlines())
    assert (lines["f1"], lines["nmi"], lines["overlapping_vertices"]) == ("0.9000", "-", "1")
    assert "the truth overlaps" in said.err


def test_f1_of_real_protein_complexes(engine, data):
    yeast = data / "graphs/yeast-collins"
    found = fluidspark.detect(yeast / "edges.tsv.gz", "lpa", engine="local").partitions[["id", "community"]]
    rows = pd.read_csv(yeast / "truth.tsv.gz", sep="\t", header=None).values.tolist()
    scores = fluidspark.evaluate(found, truth=yeast / "truth.tsv.gz", engine=engine)
    assert scores["f1"] == pytest.approx(reference_f1(dict(found.values.tolist()), rows), abs=1e-9)
    assert scores["overlapping_vertices"] > 0


def test_detect_and_track_take_a_truth_that_overlaps(engine, capsys):
    edges, options = [(1, 2), (3, 4)], {"truth": [{1, 2, 3}, {3, 4}], "engine": engine, "quiet": False}
    for result in (
        fluidspark.detect(edges, "lpa", **options),
        fluidspark.track([edges, edges], "lpa", snapshots=True, **options),
    ):
        with result:
            assert result.summary["nmi"] is None and "evaluate" in result.summary["notes"]
    assert capsys.readouterr().err.count("the truth overlaps") == 2


def test_a_partition_that_overlaps_is_scored_by_f1_and_refused_on_a_graph(table):
    partition = table(id=[1, 2, 2, 3], community=[0, 0, 1, 1])
    scores = fluidspark.evaluate(partition, table(id=[1, 2, 3], label=[5, 6, 6]))
    assert scores["f1"] == pytest.approx((2 / 3 + 1) / 2) and scores["overlapping_in_partition"] == 1
    assert scores["nmi"] is scores["pairwise_f1"] is None and scores["vertices"] == 3
    with pytest.raises(fluidspark.InputError, match="the partition gives vertex '2' more than one community"):
        fluidspark.evaluate(partition, edges=table(src=[1], dst=[2]))


lists_of_sets = st.lists(st.sets(st.integers(0, 12), min_size=1), min_size=1, max_size=6)


@given(lists_of_sets, lists_of_sets)
def test_f1_of_two_covers_is_the_definition(found, known):
    both = set().union(*found) & set().union(*known)
    if both:
        best = [
            max(2 * len(k & f) / (len(k & both) + len(f & both)) for f in found) for k in known if k & both
        ]
        assert fluidspark.evaluate(found, known)["f1"] == pytest.approx(statistics.mean(best))


@pytest.mark.parametrize(("communities", "classes"), [(2, 3), (300, 7), (150, 200)])
def test_chance_correction_holds_where_its_sum_is_cut_short(communities, classes):
    rng = np.random.default_rng(communities)
    first = (rng.random(20_000) ** 2 * communities).astype(int)
    second = np.where(rng.random(20_000) < 0.5, first % classes, rng.integers(0, classes, 20_000))
    scores = fluidspark.evaluate(first, second)
    expected = reference_agreement(first, second)
    assert {name: scores[name] for name in expected} == pytest.approx(expected, abs=1e-9)


def test_ten_billion_vertices_do_not_overflow():
    def equal(groups):
        return Sizes(np.array([10**10 // groups]), np.array([groups]))

    scores = agreement_scores(Overlap(equal(2), equal(4), equal(4)))
    assert scores["nmi"] == pytest.approx(math.sqrt(0.5))
    assert (scores["ami"], scores["ari"]) == pytest.approx((2 / 3, 0.5))


def test_missing_vertices_are_counted_and_left_out(table, capsys):
    scores = fluidspark.evaluate(
        table(id=[1, 2, 3, 4, 5, 5], community=[0, 0, 1, 1, 2, 2]),
        truth=table(id=[1, 2, 3, 4, 8], label=[0.5, 0.5, 1.5, 1.5, 7.0]),
        edges=table(src=[1, 3, 2, 7, 6], dst=[2, 4, 7, 2, 6]),
    )
    expected = {
        "vertices": 5,
        "communities": 3,
        "truth_communities": 3,
        "compared_vertices": 4,
        "missing_from_truth": 1,
        "missing_from_partition": 1,
        "nmi": 1.0,
        "edges": 2,
        "self_loops": 1,
        "duplicate_edges": 1,
        "unscored_edges": 1,
        "unassigned_vertices": 2,
        "vertices_outside_graph": 1,
        "modularity": 0.5,
    }
    assert {name: scores[name] for name in expected} == expected
    assert capsys.readouterr().err.count("warning:") == 4


def test_a_null_label_is_no_label(table):
    partition = table(id=[1, 2, 3, 4, 5], community=[0, 0, 1, 1, 1])
    truth = table(id=[1, 2, 3, 4, 5], label=[0.0, -0.0, 1.5, math.nan, None])
    scores = fluidspark.evaluate(partition, truth)
    assert (scores["missing_from_truth"], scores["truth_communities"], scores["nmi"]) == (2, 2, 1.0)


def test_ids_of_two_types_meet_as_text(table):
    days = [datetime.date(2020, 1, day) for day in (1, 1, 2, 2)]
    scores = fluidspark.evaluate(
        table(id=[1, 2, 3], inside=[True, True, False]), truth=table(id=["1", "2", "3", "x"], day=days)
    )
    assert (scores["compared_vertices"], scores["missing_from_partition"], scores["ari"]) == (3, 1, 1.0)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"id": [1, None], "label": [0, 0]}, "an id is null"),
        ({"id": [7, 8], "label": [0, 0]}, "none of the partition's 2 vertices"),
        ({"id": [1, 2], "label": [[0], [0, 1]]}, "of type list"),
    ],
)
def test_a_truth_that_cannot_be_compared_is_refused(table, truth, message):
    partition = table(id=[1, 2], community=[0, 1])
    with pytest.raises(fluidspark.InputError, match=message):
        fluidspark.evaluate(partition, table(**truth))


def test_a_negative_weight_is_refused_even_where_a_repeat_would_hide_it(table):
    edges = table(src=[1, 2], dst=[2, 1], w=[5.0, -1.0])
    with pytest.raises(fluidspark.InputError, match="weight"):
        fluidspark.evaluate(table(id=[1, 2], community=[0, 1]), edges=edges, weight="w")


def test_scores_without_a_scored_edge_are_none(table):
    scores = fluidspark.evaluate(table(id=[1, 2], community=[0, 1]), edges=table(src=[1], dst=[1]), rho=2)
    assert (scores["modularity"], scores["mixing"], scores["conductance"]) == (None, None, None)
    assert scores["rho"] == {"communities": [], "matrix": []}


def test_an_option_of_the_graph_needs_the_graph():
    with pytest.raises(fluidspark.InputError, match="--resolution applies to the graph"):
        fluidspark.evaluate({1: 0}, truth={1: 0}, resolution=2)


def test_the_command_scores_files(data, capsys):
    karate = data / "graphs" / "karate"
    words = ["evaluate", f"{karate}/truth.tsv.gz", "--edges", f"{karate}/edges.tsv.gz", "--rho", "2"]
    assert main([*words, "--truth", f"{karate}/truth.tsv.gz", "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    labels = pd.read_csv(karate / "truth.tsv.gz", sep="\t", header=None, index_col=0)[1]
    graph = igraph.Graph.TupleList(
        pd.read_csv(karate / "edges.tsv.gz", sep="\t", header=None).values
    ).simplify()
    modularity = graph.modularity(pd.factorize(labels[graph.vs["name"]])[0].tolist())
    assert (scores["nmi"], scores["edges"], scores["modularity"]) == (
        1,
        78,
        pytest.approx(modularity, abs=1e-9),
    )
    assert main(words) == 0
    assert ["modularity", f"{modularity:.4f}"] in [
        line.split() for line in capsys.readouterr().out.splitlines()
    ]
