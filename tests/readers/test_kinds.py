"""Two kinds of vertex and ids of several columns, from each file that can hold them, on both engines."""

import json

import networkx as nx
import pandas as pd
import pytest
import scipy.sparse

import fluidspark
from fluidspark.backends.tables import as_arrow
from tests.graphs import labels_of

# Users 1 to 3 like films 4 to 6, and users 4 to 6 like films 1 to 3.
LIKES = [(user, film) for user in range(1, 7) for film in range(1, 7) if (user < 4) != (film < 4)]


def lines(header, pattern):
    return "\n".join([header, *(pattern.format(*pair) for pair in LIKES)]) + "\n"


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def detect(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return lambda source, **options: fluidspark.detect(source, engine=request.param, **options)


def check(result, user, film):
    rows = result.partitions
    assert rows["id"].tolist() == [
        f"{kind}:{key}" for kind, key in zip(rows["kind"], rows["key"], strict=True)
    ]
    groups = rows.groupby("community")[["kind", "key"]].apply(lambda each: frozenset(map(tuple, each.values)))
    assert set(groups) == {
        frozenset([*((user, n) for n in users), *((film, n) for n in films)])
        for users, films in (((1, 2, 3), (4, 5, 6)), ((4, 5, 6), (1, 2, 3)))
    }
    assert result.communities[[f"size_{user}", f"size_{film}"]].values.tolist() == [[3, 3], [3, 3]]


def notes_of(result):
    return " ".join(json.loads(result.summary["notes"]))


def test_a_header_that_suggests_two_kinds_is_a_warning(detect, write):
    path = write(lines("userId,movieId,rating", "{},{},4.5"))
    merged = detect(path)
    assert merged.summary["vertices"] == 6 and "--bipartite" in notes_of(merged)
    assert "bipartite" not in notes_of(detect(path, bipartite=False))
    check(parted := detect(path, bipartite=True), "userId", "movieId")
    assert (parted.summary["objective"], parted.summary["modularity"]) == ("bipartite modularity", 0.5)


@pytest.mark.parametrize("header", ["user_id,friend_id", "source,target", "gene_a,gene_b", "from_id,to_id"])
def test_one_kind_under_two_names_is_no_warning(header, write):
    assert "bipartite" not in notes_of(fluidspark.detect(write(lines(header, "{},{}"))))


@pytest.mark.parametrize(
    ("name", "text", "kinds"),
    [
        ("rels.csv", lines(":START_ID(Person),:END_ID(Film),:TYPE", "{},{},SAW"), ("Person", "Film")),
        ("out.films", lines("% bip unweighted\n% 18 6 6", "{} {}"), ("src", "dst")),
    ],
    ids=["neo4j", "konect"],
)
def test_a_file_that_declares_two_kinds_needs_no_option(detect, write, name, text, kinds):
    check(detect(write(text, name)), *kinds)
    assert detect(write(text, name), bipartite=False).summary["vertices"] == 6


def test_infomap_s_bipartite_network(detect, write):
    text = '*Vertices 5\n1 "ann"\n2 "bo"\n3 "cy"\n4 "tea"\n5 "rum"\n*Bipartite 4\n1 4 1\n4 2 1\n3 5 1\n'
    rows = detect(write(text, "drinks.net")).partitions
    assert {*map(frozenset, rows.groupby("kind")["key"].agg(set))} == {
        frozenset(["ann", "bo", "cy"]),
        frozenset(["tea", "rum"]),
    }


def test_type_columns_are_a_warning_until_they_are_used(detect, write):
    path = write(lines("source_type,source_id,target_type,target_id", "user,{},device,{}"))
    assert "--src source_type,source_id --dst target_type,target_id" in notes_of(detect(path))
    check(detect(path, src="source_type,source_id", dst=["target_type", "target_id"]), "user", "device")


def test_splink_s_pairs_are_told_apart_by_their_data_sets(detect, write):
    header = "match_weight,source_dataset_l,source_dataset_r,unique_id_l,unique_id_r\n"
    path = write(header + "9,crm,shop,1,2\n9,crm,shop,2,3\n9,crm,shop,3,1\n")
    merged = detect(path, src="unique_id_l", dst="unique_id_r")
    assert merged.summary["components"] == 1 and "source_dataset_l,unique_id_l" in notes_of(merged)
    ends = {"src": "source_dataset_l,unique_id_l", "dst": "source_dataset_r,unique_id_r"}
    assert detect(path, **ends).summary["components"] == 3


def test_a_column_whose_name_has_a_comma_wins(detect, write):
    result = detect(write('a,b,"a,b",c\n1,2,x,y\n'), src="a,b", dst="c")
    assert set(labels_of(result)) == {"x", "y"}


def test_separators_in_a_kind_or_a_key_merge_no_vertices(detect, tmp_path):
    rows = [("a:b", "c", "x"), ("a", "b:c", "x"), ("a%3Ab", "c", "x"), ("a/b", "c", "x"), ("a", "b/c", "x")]
    pd.DataFrame(rows, columns=["p", "q", "r"]).assign(t="t", u="u").to_parquet(
        path := tmp_path / "edges.parquet"
    )
    found = detect(path, src="p,q", dst="t,u").partitions
    assert set(zip(found["kind"], found["key"], strict=True)) == {("t", "u"), *(row[:2] for row in rows)}
    assert detect(path, src="p,q,r", dst="t,u").summary["vertices"] == 6


def test_an_id_of_one_kind_at_both_ends_is_not_bipartite(write):
    with pytest.raises(fluidspark.InputError, match="drop --bipartite"):
        fluidspark.detect(write("a,b,c,d\nu,1,u,2\nu,2,u,3\n"), src="a,b", dst="c,d", bipartite=True)


@pytest.mark.parametrize(
    "text",
    ["kind,key,label\nuser,1,7\nfilm,1,9\n", "id,label\nuser:1,7\nfilm:1,9\n"],
    ids=["kind-and-key", "whole-ids"],
)
def test_label_files_name_a_vertex_by_its_kind(detect, write, text):
    result = detect(write(lines("user,film", "{},{}")), bipartite=True, fixed=write(text, "known.csv"))
    assert (labels_of(result)["user:2"], labels_of(result)["film:2"]) == (7, 9)


def test_bare_keys_serve_only_where_they_are_of_one_kind(detect, write):
    edges = write(lines("user,film", "{},{}"))
    assert labels_of(detect(edges, bipartite=True, fixed=write("film,label\n1,9\n", "k.csv")))["user:4"] == 9
    with pytest.raises(fluidspark.InputError, match="several kinds"):
        detect(edges, bipartite=True, fixed={1: 9})
    apart = write(lines("user,film", "{},10{}"), "apart.csv")
    assert labels_of(detect(apart, bipartite=True, fixed={1: 9}))["film:104"] == 9


def test_a_result_with_kinds_is_scored_matched_and_tracked(detect, write, tmp_path):
    edges = write(lines("user,film,day", "{},{},1") + "9,1,2\n" + lines("", "{},{},2")[1:])
    detect(edges, bipartite=True).write(out := tmp_path / "out")
    again = detect(edges, bipartite=True, init=out, match=out, truth=out)
    assert again.summary["nmi"] == pytest.approx(1) and set(again.events["event"]) == {"continued"}
    assert fluidspark.evaluate(out, edges=edges, bipartite=True)["modularity"] == pytest.approx(
        again.summary["modularity"]
    )
    days = fluidspark.track(edges, bipartite=True, time="day", window=1, engine=again.summary["engine"])
    assert days.partitions.groupby(["snapshot", "kind"]).size().tolist() == [6, 6, 6, 7]


def test_graph_objects_keep_their_own_nodes():
    graph = nx.davis_southern_women_graph()
    assert "kind" not in fluidspark.detect(graph).partitions
    result = fluidspark.detect(graph, bipartite=True, fixed={"E1": 50})
    assert list(result.as_dict()) == list(graph) and result.as_dict()["E1"] == 50
    assert sorted(result.partitions.groupby("kind").size()) == [14, 18]
    for nodes in (range(5), [(0, n) for n in range(5)]):
        small = nx.relabel_nodes(nx.complete_bipartite_graph(2, 3), dict(enumerate(nodes)))
        assert list(fluidspark.detect(small, bipartite=True).as_dict()) == list(nodes)


def test_a_rectangular_matrix_links_its_rows_to_its_columns():
    matrix = scipy.sparse.csr_array([[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]])
    assert fluidspark.detect(matrix, bipartite=True).as_sets() == [
        {"row:0", "row:1", "column:0", "column:1"},
        {"row:2", "column:2", "column:3"},
    ]


def test_a_spark_frame_with_kinds(spark):
    frame = spark.createDataFrame(LIKES, "user int, film long").repartition(3)
    rows = as_arrow(fluidspark.detect(frame, bipartite=True).partitions).sort_by("id").to_pandas()
    local = fluidspark.detect(pd.DataFrame(LIKES, columns=["user", "film"]), bipartite=True).partitions
    assert rows.values.tolist() == local.values.tolist()
