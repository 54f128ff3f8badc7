"""The formats that hold a whole graph in one file."""

import gzip

import networkx as nx
import openpyxl
import pytest
import scipy.io

from tests.readers.support import edges, load, refusal, rows_of, vertices_of

MATRIX = "%%MatrixMarket matrix coordinate real general\n"


def undirected(rows):
    return sorted((*sorted(row[:2]), *row[2:]) for row in rows)


@pytest.fixture
def graph():
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from([("Zoë & co", "007", 1.5), ("007", "7", 2.0), ("007", "7", 0.25)])
    graph.add_node("alone")
    return graph


@pytest.mark.parametrize("save", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_what_networkx_writes(graph, tmp_path, write, save):
    save(graph, tmp_path / "graph")
    text = (tmp_path / "graph").read_text()
    for content in (text, gzip.compress(text.encode()), text.replace("\n", "\r\n").encode("utf-16")):
        found = load(write(content, "graph"), weight="weight")
        assert undirected(rows_of(found.table)) == undirected(graph.edges(data="weight"))
        assert vertices_of(found) == set(graph)


@pytest.mark.parametrize("symmetry", ["symmetric", "general"])
@pytest.mark.parametrize("dense", [False, True])
def test_what_scipy_writes(tmp_path, symmetry, dense):
    matrix = scipy.sparse.coo_array([[0, 2.5, 0, 0], [2.5, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])
    scipy.io.mmwrite(tmp_path / "m.mtx", matrix.toarray() if dense else matrix, symmetry=symmetry)
    found = load(tmp_path / "m.mtx", weight=3)
    assert undirected(rows_of(found.table)) == sorted(
        [(1, 2, 2.5), (2, 3, 1.0)] * (1 + (symmetry == "general"))
    )
    assert vertices_of(found) == {1, 2, 3, 4}


def test_metis_with_weights_and_a_vertex_with_no_edge(write):
    found = load(write("% c\n4 2 011 2\n9 9 3 5\n9 9\n9 9 1 5 4 7\n9 9 3 7\n", "g.graph"), weight="weight")
    assert (rows_of(found.table), vertices_of(found)) == ([(1, 3, 5.0), (3, 4, 7.0)], {1, 2, 3, 4})
    assert edges(write("3 1\n3\n\n1\n", "g.graph")) == [(1, 3)]


def test_pajek_sections_and_repeated_labels(write):
    text = '*Network n\n*Vertices 3\n1 "a"\n2 "a"\n*Arcslist\n1 2 3\n*Edges :1 "r"\n2 3 4 c Red\n*Partition p\n1\n'
    assert edges(write(text, "g.net"), weight="weight") == [(1, 2, 1.0), (1, 3, 1.0), (2, 3, 4.0)]


def test_a_graphml_default_weight(write):
    text = (
        '<graphml><key id="d" for="edge" attr.name="w"><default>4</default></key><graph>'
        '<edge source="1" target="2"/><edge source="2" target="3"><data key="d">5</data></edge></graph></graphml>'
    )
    assert edges(write(text), weight="w") == [(1, 2, 4.0), (2, 3, 5.0)]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Id", "Label"])
    book.active.append([9, "nine"])
    sheet = book.create_sheet("Ties")
    for row in (
        ["Who knows whom"],
        [],
        [None, "From", "To", "Weight"],
        [None, 1.0, "Doe, J.", 0.5],
        [None, 7, 1, 2],
    ):
        sheet.append(row)
    sheet["B5"].number_format = "000"
    book.save(path := tmp_path / "book.xlsx")
    found = load(path, weight="weight", vertices=path)
    assert rows_of(found.table) == [("1", "Doe, J.", 0.5), ("007", "1", 2.0)]
    assert "9" in vertices_of(found)
    sheet.append([None, "#N/A", 1, 1])
    book.save(path)
    assert "(sheet 'Ties'), line 6: an id is missing" in refusal(path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.mtx", MATRIX + "3 3 2\n1 2 1\n", "cut short"),
        ("m.mtx", MATRIX + "3 4 1\n1 2 1\n", "square"),
        ("m.mtx", MATRIX + "3 3 1\n0 2 1\n", "from 1 to 3"),
        ("m.mtx", MATRIX + "3 3 2\n1 2 1\n1 x 1\n", "line 4"),
        ("m.mtx", MATRIX + "9999999999 9999999999 1\n1 2 1\n", "limit"),
        ("g.graph", "1 2\n2 3\n3 1\n", "--format text"),
        ("g.graph", "3 2\n2\n1 3\n", "cut short"),
        ("g.net", "*Vertices 2\n*Edges\n1 3\n", "line 3"),
        ("g.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "node 2"),
        ("g.gml", "graph [ node [ id 1 ] edge [ source 1", "cut short"),
        ("g.gml", "graph [" + " a [" * 200, "nested"),
        ("g.graphml", '<graphml><graph><edge source="1" target="2"/>', "cut short"),
        ("g.graphml", "<graphml>" + "<a>" * 200, "nested"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml>&a;</graphml>', "entities"),
        ("g.gexf", "<gexf><graph><nodes/></graph></gexf>", "no edges"),
        ("g.xlsx", "1,2\n", "not an xlsx"),
    ],
)
def test_refusals_name_the_cause(write, name, text, words):
    assert words in refusal(write(text, name))


def test_the_format_option_wins_over_the_name(write):
    assert edges(write("1 2\n2 3\n", "g.graph"), format="text") == [(1, 2), (2, 3)]
