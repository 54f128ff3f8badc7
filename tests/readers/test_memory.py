"""Edges and labels that are Python objects already."""

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse

import fluidspark
from fluidspark.backends.local.backend import LOCAL
from fluidspark.errors import InputError
from fluidspark.runs.inputs import cast_id, load_labels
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
    like = pa.table({"src": pa.array([0], pa.int32())})
    labels = load_labels(write(source) if isinstance(source, str) else source, LOCAL, like)
    assert (rows_of(labels), labels.schema[0].type) == ([(0, 0), (1, 1)], pa.int32())


def test_label_ids_change_type_only_without_loss(write):
    numbers, names = pa.table({"id": [1]}), pa.table({"id": ["a"]})
    assert rows_of(load_labels(write("7,x\n8,y\n"), LOCAL, names)) == [("7", "x"), ("8", "y")]
    assert rows_of(load_labels(write("007,1\n8,1\n"), LOCAL, numbers)) == [("007", 1), ("8", 1)]
    assert (cast_id("7", numbers), cast_id(7, names)) == (7, "7")
    with pytest.raises(InputError, match="no vertex '007'"):
        cast_id("007", numbers)


def test_labels_of_a_result_and_of_its_folder(tmp_path):
    result = fluidspark.detect([("a", "b"), ("c", "d"), ("d", "e")], "lpa", quiet=True)
    result.write(tmp_path / "out")
    for source in (result, tmp_path / "out"):
        assert sorted(rows_of(load_labels(source, LOCAL))) == list(zip("abcde", [1, 1, 0, 0, 0], strict=True))
    (tmp_path / "out/_SUCCESS").unlink()
    with pytest.raises(InputError, match="_SUCCESS"):
        load_labels(tmp_path / "out", LOCAL)
