"""The data behind the page's picture, and --names."""

import base64
import json
import re
import zlib
from collections import Counter

import networkx as nx
import pandas as pd
import pyarrow.parquet as pq
import pytest

from fluidspark.report import atlas, stored
from fluidspark.report.atlas import listing
from tests.graphs import nested_cliques
from tests.report.results import AWKWARD, cliques, detect, page_of, refusal, run, table, write_edges

ROWS = [*nested_cliques(3), (500, 501), *cliques(range(600, 604))]
CITIES = cliques(range(4), range(4, 9))
PEOPLE = [(n, f"person {n}", "Oslo" if n < 4 else "Lima", "x") for n in range(8)]  # 8 has no row


def data_of(page):
    return json.loads(zlib.decompress(base64.b64decode(re.search(r"<template[^>]*>([^<]*)", page)[1])))


def places_of(data):
    """For each place: its parent, and the listed members in it and below it."""
    ids, path, parents, members = iter(data["id"]), [], [], []
    for place, (depth, held) in enumerate(zip(data["depth"], data["held"], strict=True)):
        path[depth:] = [place]
        parents.append(path[-2] if depth else None)
        members.append(set())
        own = [next(ids) for _ in range(held)]
        for above in path:
            members[above].update(own)
    return parents, members


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    return detect(tmp_path_factory.mktemp("nested"), ROWS)


@pytest.mark.parametrize("batch", [2**16, 1])
def test_the_places_are_the_hierarchy_s_communities_with_their_neighbours(nested, monkeypatch, batch):
    monkeypatch.setattr(stored, "BATCH_ROWS", batch)
    data = data_of(page_of(nested))
    members = places_of(data)[1]
    communities = set(table(nested, "hierarchy").groupby(["level", "community"])["id"].agg(frozenset))
    assert max(data["depth"]) > 1 and Counter(map(frozenset, members[1:])) == Counter(communities)
    assert data["size"] == list(map(len, members)) and not any(data["unlisted"])
    numbers = table(nested, "partitions").groupby("community")["id"].agg(set).to_dict()
    assert {
        int(number): each for number, each in zip(data["number"], members, strict=True) if number
    } == numbers
    graph = nx.Graph(ROWS)
    for place, own in enumerate(members[1:], 1):
        assert data["external_edges"][place] == nx.cut_size(graph, own)
        near = data["neighbours"].get(str(place), [])
        assert near[1::2] == [nx.cut_size(graph, own, members[other]) for other in near[::2]]
        assert sum(near[1::2]) == data["external_edges"][place] or len(near) == 2 * listing.NEIGHBOURS


@pytest.mark.parametrize(
    "limits", [{"MOST_NODES": 3}, {"MOST_NODES": 9, "SAMPLED": 20}, {"MOST_BYTES": 1200}]
)
def test_every_vertex_is_accounted_for_within_any_limits(nested, monkeypatch, limits):
    whole = places_of(data_of(page_of(nested)))
    parts = {frozenset(own): whole[0].count(place) for place, own in enumerate(whole[1])}
    for name, value in limits.items():
        monkeypatch.setattr(atlas if name == "SAMPLED" else listing, name, value)
    data = data_of(page_of(nested))
    parents, members = places_of(data)
    assert data["size"][0] == len(whole[1][0]) and any(data["unlisted"])
    for place, size in enumerate(data["size"]):
        children = [child for child, parent in enumerate(parents) if parent == place]
        left = size - sum(data["size"][child] for child in children)
        assert left >= data["unlisted"][place] and (not left or data["unlisted"][place] or not children)
        matching = {count for own, count in parts.items() if len(own) == size and members[place] <= own}
        assert len(children) + data["unlisted"][place] in matching


def test_a_flat_result_has_one_level_and_needs_no_edges(tmp_path):
    out = detect(tmp_path, cliques(range(4), range(10, 15), range(2**60, 2**60 + 6)), "-a", "cdlp")
    (tmp_path / "edges.csv").unlink()
    data = data_of(page_of(out))
    assert (data["depth"], data["size"], data["number"][1]) == ([0, 1, 1, 1], [15, 6, 5, 4], str(2**60))
    assert data["neighbours"]["2"] == [1, 1, 3, 1] and str(2**60 + 5) in data["id"]


def test_ties_and_titles_are_counted_at_each_level(data, tmp_path):
    folder = data / "graphs/openflights"
    edges = pd.read_csv(folder / "edges.tsv.gz", sep="\t", header=None).iloc[:, :2]
    edges = edges[edges[0] != edges[1]].to_numpy().tolist()
    out, graph = detect(tmp_path, edges), nx.Graph(edges)
    page = data_of(page_of(out))
    index = {vertex: place for place, vertex in enumerate(page["id"])}
    assert max(page["depth"]) > 2
    for depth, members, inside in zip(page["depth"], places_of(page)[1], page["internal_edges"], strict=True):
        ties = dict(graph.subgraph(members).degree)
        assert {vertex: page["ties"][depth][index[vertex]] for vertex in members} == ties
        assert 2 * inside == sum(ties.values())

    names = names_file(tmp_path, [(vertex, f"v{vertex}") for vertex in graph], ("id", "name"))
    titles = exported(out, "--names", names, "--table", "tree").set_index(["level", "community"])["title"]
    for community, members in table(out, "hierarchy").groupby(["level", "community"])["id"]:
        ties = graph.subgraph(members).degree
        best = sorted(members, key=lambda vertex: (-ties[vertex], -graph.degree[vertex], vertex))[:3]
        assert titles[community] == ", ".join(f"v{vertex}" for vertex in best)


def test_a_result_without_ties_does_not_show_the_cut_s_for_them(tmp_path):
    out = detect(tmp_path, ROWS)
    for file in (out / "hierarchy").iterdir():
        pq.write_table(pq.read_table(file).drop_columns("degree_inside"), file)
    data = data_of(page_of(out))
    assert not data["knows_ties"] and data["ties"][1] == data["ties"][0]


def test_find_lists_a_vertex_that_the_page_has_no_room_for(nested, monkeypatch, capsys):
    monkeypatch.setattr(atlas, "SAMPLED", 20)
    monkeypatch.setattr(listing, "MOST_NODES", 3)
    assert 501 not in data_of(page_of(nested))["id"]
    data = data_of(page_of(nested, "--find", 501))
    assert (2, {501}) in zip(data["size"], places_of(data)[1], strict=True)
    assert "check --find" in refusal(capsys, "report", nested, "--find", "nobody")


def names_file(folder, rows=PEOPLE, header=("id", "name", "city", "tag")):
    return write_edges(folder / "names.csv", rows, header)


def exported(out, *options):
    run("export", out, "-o", out.parent / "export.csv", "--overwrite", *options)
    return pd.read_csv(out.parent / "export.csv")


def test_names_give_titles_and_traits(tmp_path):
    out, names = detect(tmp_path, CITIES), names_file(tmp_path)
    rows = exported(out, "--names", names).set_index("id")
    assert rows.loc[[0, 8], "name"].tolist() == ["person 0", "8"] and rows.loc[5, "city"] == "Lima"
    for name in ("communities", "tree"):
        assert exported(out, "--names", names, "--table", name)[["title", "traits"]].values.tolist() == [
            ["person 4, person 5, person 6", "city: Lima (100%)"],
            ["person 0, person 1, person 2", "city: Oslo (100%)"],
        ]
    for name, node, label in (
        ("partitions", "1", "person 1"),
        ("communities", "1", "person 0, person 1, person 2"),
    ):
        for ending, read in (("gexf", nx.read_gexf), ("graphml", nx.read_graphml)):
            run("export", out, "--names", names, "--table", name, "-o", path := tmp_path / f"{name}.{ending}")
            assert read(path).nodes[node]["label"] == label
    data = data_of(page := page_of(out, "--names", names))
    assert data["traits"] == {"1": [["city", "Lima", 100]], "2": [["city", "Oslo", 100]]}
    assert dict(zip(data["id"], data["name"], strict=True)) == {n: name for n, name, *_ in PEOPLE} | {8: 0}
    assert '<bdi title="0">person 0</bdi>' in page and "<bdi>8</bdi>" in page


SAVERS = {
    "excel.csv": lambda rows, path: rows.to_csv(path, sep=";", index=False, encoding="utf-8-sig"),
    "indexed.csv": lambda rows, path: rows.to_csv(path),
    "reordered.tsv": lambda rows, path: rows[["Name", "city", "ID"]].to_csv(path, sep="\t", index=False),
    "coded.csv": lambda rows, path: rows.rename(columns={"ID": "code", "Name": "person"}).to_csv(
        path, index=False
    ),
    "bare.csv": lambda rows, path: rows.to_csv(path, index=False, header=False),
    "floats.parquet": lambda rows, path: rows.assign(ID=rows["ID"] + 0.0, tags=[[1]] * len(rows)).to_parquet(
        path
    ),
    "lines.jsonl": lambda rows, path: rows.to_json(path, orient="records", lines=True),
    "book.xlsx": lambda rows, path: rows.to_excel(path, index=False),
}


@pytest.mark.parametrize("name", SAVERS)
def test_names_are_read_as_people_save_them(tmp_path, name):
    names = ["Zoë, Jr.", "007", None, 'the "one"', "NA", "-1", "1e3", "Ann"]
    SAVERS[name](pd.DataFrame({"ID": range(8), "Name": names, "city": ["Oslo", None] * 4}), tmp_path / name)
    run("export", detect(tmp_path, CITIES), "-o", tmp_path / "out.csv", "--raw", "--names", tmp_path / name)
    rows = pd.read_csv(tmp_path / "out.csv", keep_default_na=False).sort_values("id")
    assert rows["name"].tolist() == [*names[:2], "2", *names[3:], "8"]
    assert rows.iloc[:2, -1].tolist() == ["Oslo", ""]


def test_names_and_their_columns_stay_text_in_a_spreadsheet(tmp_path):
    rows = [(n, AWKWARD[n], "=2+2", 5) for n in range(4)]
    found = exported(
        detect(tmp_path, CITIES), "--names", names_file(tmp_path, rows, ("id", "name", "=a,b", "degree"))
    )
    assert list(found.columns[-3:]) == ["name", "'=a,b", "names_degree"]
    assert found.set_index("id").loc[0].tolist()[-3:] == ["'=1+1", "'=2+2", 5]


def test_names_of_two_kinds(tmp_path, capsys):
    edges = write_edges(tmp_path / "edges.csv", [(1, 1), (1, 7), (2, 7)], ("user", "film"))
    run("detect", edges, "-o", out := tmp_path / "out", "--bipartite")
    for header, row in (
        (("film", "name"), (7, "Up")),
        (("kind", "key", "name"), ("film", 7, "Up")),
        (("id", "name"), (7, "Up")),
    ):
        found = exported(out, "--names", names_file(tmp_path, [row], header))
        assert sorted(found["name"]) == ["Up", "film:1", "user:1", "user:2"]
    ambiguous = names_file(tmp_path, [(1, "Up")], ("id", "name"))
    assert "several kinds" in refusal(capsys, "report", out, "--names", ambiguous)


def test_each_snapshot_s_communities_get_titles(tracked, tmp_path):
    rows = exported(tracked, "--names", names_file(tmp_path), "--table", "communities")
    assert rows.drop(columns=["title", "traits"]).columns.equals(table(tracked, "communities").columns)
    assert rows[rows["title"].str.startswith("person 0")]["snapshot"].tolist() == [0, 1, 3]


def test_names_that_do_not_fit_are_refused(tmp_path, capsys):
    out = detect(tmp_path, CITIES)
    for rows, message in (
        ([(77, "Ann")], "none of the ids in column 'id'"),
        ([(1, "Ann"), (1, "Bo")], "the id 1 two names"),
    ):
        assert message in refusal(
            capsys, "report", out, "--names", names_file(tmp_path, rows, ("id", "name"))
        )
    names = names_file(tmp_path)
    assert "drop --names" in refusal(
        capsys, "export", out, "--names", names, "--table", "run", "-o", tmp_path / "r.csv"
    )
    assert "or the names" in refusal(capsys, "export", out, "--names", names, "-o", names, "--overwrite")
    assert not list(out.glob("*.html")) and not (tmp_path / "r.csv").exists()
