"""Edges and labels that are Python objects already."""

import re

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

import fluidspark
from fluidspark.backends.local.backend import LOCAL
from fluidspark.errors import InputError
from fluidspark.runs.labels import load_labels
from tests.readers.support import edges, load, refusal, rows_of, vertices_of

PAIRS = [(1, 2), (2, 3), (3, 4), (4, 1)]
ARRAY = np.array(PAIRS)
FRAME = pd.DataFrame(PAIRS, columns=["source", "target"])


@pytest.mark.parametrize(
    "source",
    [
        PAIRS,
        ARRAY,
        ARRAY.T,
        ARRAY.astype(">u2"),
        ARRAY.astype(np.uint64),
        ARRAY.astype(object),
        np.column_stack([ARRAY, [0.5] * 4]),
        (ARRAY[:, 0], ARRAY[:, 1]),
        FRAME,
        FRAME.to_records(),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        FRAME.astype("category"),
        FRAME.astype({"source": "Int16", "target": "float32"}),
        FRAME.assign(unused=[object()] * 4)[["unused", "target", "source"]],
        FRAME.groupby(["source", "target"]).size(),
        FRAME.set_index("source"),
        pd.DataFrame(PAIRS).assign(w=1),
        pa.table(FRAME),
    ],
    ids=lambda source: type(source).__name__,
)
def test_the_same_pairs(source):
    assert edges(source) == PAIRS


def test_ids_keep_their_type_or_share_a_wider_one():
    assert load(FRAME.astype("int32")).table.schema.types == [pa.int32()] * 2
    assert edges(pd.DataFrame({"a": [1, "007", 2.0], "b": [1, 2, 3]})) == [
        ("1", "1"),
        ("007", "2"),
        ("2", "3"),
    ]
    assert edges(np.array([[2**63, 1]], np.uint64)) == [(str(2**63), "1")]
    assert edges(np.array([["a", "7"]])) == edges(pa.table({"a": [b"a"], "b": ["7"]})) == [("a", "7")]
    assert edges(FRAME.astype("string[pyarrow]"))[0] == ("1", "2")


def test_weights():
    assert edges(np.array([[1, 2, 0.5], [2, 3, 4]]), weight=3) == [(1, 2, 0.5), (2, 3, 4.0)]
    assert edges(pd.DataFrame([[1, 2, " 5"]]), weight=2) == [(1, 2, 5.0)]


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (np.array([[1, 2, 3], [2, 3, 1]]), {}, "transpose"),
        (np.eye(5), {}, "adjacency matrix"),
        (pd.DataFrame(np.eye(4)), {}, "adjacency matrix"),
        (np.ones((3, 9)), {"weight": 3}, "pass src and dst"),
        (np.ones((0, 2)), {}, "no edges"),
        (np.array([[2.0**53, 1]]), {"skip_bad_rows": True}, "2^53"),
        (np.array([[2**24, 1]], np.float32), {}, "2^24"),
        (np.array([[1.5, 1]]), {}, "not a whole number"),
        (np.array([[np.nan, 1]]), {}, "row 1"),
        (pd.DataFrame({"a": ["x", None], "b": ["y", "z"]}), {}, "row 2"),
        (pd.DataFrame({"a": [True], "b": [False]}), {}, "of type bool"),
        (FRAME.assign(w=[1, np.nan, 1, 1]), {"weight": "w"}, "row 2"),
        (FRAME.assign(w=[1, 1, -2, 1]), {"weight": "w"}, "-2 is negative"),
        (FRAME.assign(w="heavy"), {"weight": "w"}, "'heavy'"),
        ({1: [2, 3], 2: [1, 3]}, {}, "keys that name columns"),
        (nx.Graph([(1, "1")]), {}, "relabel"),
        (7, {}, "type int"),
    ],
)
def test_refusals_name_the_cause(source, options, words):
    assert words in refusal(source, **options)


def test_graphs_bring_their_lone_vertices():
    graph = nx.Graph([(0, 1, {"weight": 2.5}), (1, 2, {"from": 1990, "to": 1999})])
    graph.add_node(3)
    for source in (graph, scipy.sparse.csr_matrix(nx.to_scipy_sparse_array(graph))):
        found = load(source, weight="weight")
        assert (rows_of(found.table), vertices_of(found)) == ([(0, 1, 2.5), (1, 2, 1.0)], {0, 1, 2, 3})
    assert edges(nx.grid_2d_graph(1, 2)) == [("(0, 0)", "(0, 1)")]
    assert vertices_of(load([("a", "b")], vertices=["c"])) == {"a", "b", "c"}


@pytest.mark.parametrize(
    "source",
    [
        {0: 0, 1: 1},
        [0, 1],
        [0, 1, np.nan],
        "id,label\n0,0\n2,\n1,1\n",
        np.array([0.0, 1.0]),
        [{0}, {1}],
        pd.Series([0, 1]),
        pd.DataFrame({"club": [0, 1]}),
        pd.DataFrame({"component": [5, 5], "community": [0, 1], "id": ["0", "1"]}),
        "0 0\n1 1\n",
        "member,club\n0,0\n1,1\n",
        "Id;Label;modularity_class\n0;a;0\n1;b;1\n",
    ],
    ids=lambda source: type(source).__name__,
)
def test_the_same_labels(write, source):
    labels = load_labels(write(source) if isinstance(source, str) else source, LOCAL)
    assert [(int(vertex), label) for vertex, label in rows_of(labels)] == [(0, 0), (1, 1)]


def test_text_and_integers_meet_where_they_are_written_alike():
    def started(edges, labels):
        return re.search(r"labels of (\d+)", fluidspark.detect(edges, init=labels).summary["notes"])[1]

    assert started([("7", "a"), ("008", "a")], {7: 0, 8: 0}) == "1"
    assert started([(7, 8), (8, 9)], {"007": 0, "8": 0, "9" * 19: 0, "x": 0}) == "1"
    with pytest.raises(InputError, match="another type"):
        started([(7, 8)], {"x": 0})
    with pytest.raises(InputError, match="no vertex '007'"):
        fluidspark.natural_community([(7, 8)], "007")


def test_labels_of_a_result_and_of_its_folder(tmp_path):
    result = fluidspark.detect([("a", "b"), ("c", "d"), ("d", "e")], "lpa", quiet=True)
    result.write(tmp_path / "out")
    for source in (result, tmp_path / "out"):
        assert sorted(rows_of(load_labels(source, LOCAL))) == list(zip("abcde", [1, 1, 0, 0, 0], strict=True))
    (tmp_path / "out/_SUCCESS").unlink()
    with pytest.raises(InputError, match="_SUCCESS"):
        load_labels(tmp_path / "out", LOCAL)


TWO_PAIRS = [(0, 1), (1, 2), (2, 3), (3, 0)]
HEAVY = [9.0, 0.1, 9.0, 0.1]


@pytest.mark.parametrize(
    "source",
    [
        np.array(TWO_PAIRS).T,
        TWO_PAIRS,
        igraph.Graph(TWO_PAIRS),
        pd.DataFrame(TWO_PAIRS, columns=["src", "dst"]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_weights_may_come_beside_the_edges(source):
    for weights in (HEAVY, np.array(HEAVY), pd.Series(HEAVY, index=[3, 2, 1, 0])):
        assert [row[2] for row in edges(source, weight=weights)] == HEAVY
    assert fluidspark.detect(source, weight=HEAVY, resolution=1).as_sets() == [{0, 1}, {2, 3}]
    assert "has 4 edges" in refusal(source, weight=HEAVY[:3])


def test_listed_weights_tell_which_way_an_array_lies(write):
    assert edges(np.array([[1, 2, 3], [2, 3, 1]]), weight=[1, 2, 3]) == [(1, 2, 1), (2, 3, 2), (3, 1, 3)]
    assert "edges in memory" in refusal(write("1,2\n"), weight=[1])
    assert "its own weights" in refusal(scipy.sparse.eye(2), weight=[1, 1])


@pytest.mark.parametrize(
    "graph", [nx.path_graph(3), igraph.Graph([(0, 1), (1, 2)])], ids=["networkx", "igraph"]
)
def test_an_edge_with_no_weight_weighs_1(graph):
    assert edges(graph, weight="weight") == [(0, 1, 1.0), (1, 2, 1.0)]
    assert "no column 'wieght'" in refusal(graph, weight="wieght")


@pytest.mark.parametrize("names", [list("abcdef"), pd.Index(list("abcdef")), np.arange(100, 106)], ids=str)
def test_vertices_name_the_rows_of_a_matrix(names):
    matrix = nx.to_scipy_sparse_array(nx.barbell_graph(3, 0))
    halves = [set(names[:3]), set(names[3:])]
    assert fluidspark.detect(matrix, vertices=names).as_sets() == halves
    assert fluidspark.detect(matrix.toarray(), format="matrix", vertices=names).as_sets() == halves


def test_names_that_cannot_be_a_matrixs_are_no_silent_further_vertices(write, capsys):
    matrix = nx.to_scipy_sparse_array(nx.barbell_graph(3, 0))
    for names in (list("abcde"), list("abcdee")):
        assert "a name of its own" in refusal(matrix, vertices=names)
    assert fluidspark.detect(matrix, vertices=range(8)).summary["vertices"] == 8
    fluidspark.detect(matrix, vertices=write("id\nann\nbo\n"))
    assert "further vertices" in capsys.readouterr().err


def test_a_correlation_matrix_is_read_as_from_a_file(tmp_path):
    rng = np.random.default_rng(0)
    trend = rng.normal(size=(200, 1)) * [1, 1, 1, -1, -1, -1]
    matrix = pd.DataFrame(trend + rng.normal(size=(200, 6)), columns=list("abcxyz")).corr()
    matrix.to_csv(tmp_path / "matrix.csv")
    options = {"format": "matrix", "weight": "weight", "signed": True}
    given, saved = (fluidspark.detect(source, **options) for source in (matrix, tmp_path / "matrix.csv"))
    assert given.as_sets() == saved.as_sets() == [set("abc"), set("xyz")]
    assert given.summary["objective_value"] == pytest.approx(saved.summary["objective_value"])
    for small in (matrix, matrix.iloc[:2, :2]):
        assert "format='matrix'" in refusal(small)


def test_dask_frames_and_wide_integers_of_polars():
    import dask.dataframe
    import polars

    assert fluidspark.detect(dask.dataframe.from_pandas(FRAME, 2)).summary["edges"] == 4
    wide = polars.DataFrame(FRAME.to_dict("list")).with_columns(big=polars.lit(2**100, polars.Int128))
    assert edges(wide) == PAIRS
    assert set(fluidspark.detect(wide, src="source", dst="big").as_dict()) == {1, 2, 3, 4, 2**100}
