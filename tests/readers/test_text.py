"""Delimited text and JSON Lines on the local engine."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluidspark.readers import files
from fluidspark.readers.text import parsing
from fluidspark.readers.text.delimited import DelimitedParser
from tests.readers.forms import NAMED, NUMBERED, forms, weight_column
from tests.readers.support import edges, load, refusal, rows_of, vertices_of

MANY = "".join(f"{n},{n + 1}\n" for n in range(40_000))  # well past the lines that a layout is decided from


@pytest.mark.parametrize("graph", [NAMED, NUMBERED], ids=["named", "numbered"])
@pytest.mark.parametrize("form", forms(NAMED))
def test_each_form_equals_the_clean_file(write, graph, form):
    name, content = forms(graph)[form]
    path = write(content, name)
    assert edges(path, weight=weight_column(content)) == graph
    assert edges(path) == [edge[:2] for edge in graph]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n007,7\n", [("1", "2"), ("007", "7")]),
        ("1,2\n+7,0x1F\n", [("1", "2"), ("+7", "0x1F")]),
        ("1,2\n3,-0\n", [("1", "2"), ("3", "-0")]),
        ("1,a\n2,b\n", [("1", "a"), ("2", "b")]),
        ("1,2\n1e5,2\n", [("1", "2"), ("1e5", "2")]),
        ("1.0,2.5\n", [("1.0", "2.5")]),
        ("1;3.000\n3;1\n", [("1", "3.000"), ("3", "1")]),
        ("1,2.0\n3,4.0\n", [(1, 2), (3, 4)]),
        ("99999,1e+05\n", [(99999, 100000)]),
        ("1.000000000000000000e+00 0.000000000000000000e+00\n", [(1, 0)]),
        ("1,9007199254740993.0\n", [("1", "9007199254740993.0")]),
        (f"{2**63 - 1},{-(2**63)}\n", [(2**63 - 1, -(2**63))]),
        (f"{2**63},1\n", [(str(2**63), "1")]),
        ("NA,null\nnan,None\n", [("NA", "null"), ("nan", "None")]),
        ('src,dst\n"Doe, J."," a "\n', [("Doe, J.", " a ")]),
        ('src,dst\n"a\r\nb",5" disk\n', [("a\nb", '5" disk')]),
        ('src,dst\n"say \\"hi\\"",b\n', [('say "hi"', "b")]),
        ('src\tdst\n"Weird Al" Y\tb\n', [('"Weird Al" Y', "b")]),
        ("Doe, J.;Roe, A.\nRoe, A.;Poe, E.\n", [("Doe, J.", "Roe, A."), ("Roe, A.", "Poe, E.")]),
        ("Ann Lee,Bo Ek\nBo Ek,Cy\n", [("Ann Lee", "Bo Ek"), ("Bo Ek", "Cy")]),
        ("1,2  # first\n2,3\n", [(1, 2), (2, 3)]),
        ("1 2 # first\n2 3\n", [(1, 2), (2, 3)]),
        ('{"src": "1", "dst": 2}\n', [("1", "2")]),
        ('{"src": 1, "dst": 2.0}\n{"dst": 3, "src": 2}\n', [(1, 2), (2, 3)]),
        (f'{{"src": 1, "dst": {2**70}}}\n', [("1", str(2**70))]),
        ('{"src": "2024-01-01", "dst": "2024-01-02"}\n', [("2024-01-01", "2024-01-02")]),
    ],
)
def test_ids_stay_as_typed(write, text, expected):
    assert edges(write(text)) == expected


def test_one_late_name_makes_all_ids_text(write):
    rows = edges([write(MANY + "x,007\n"), write("8,9\n", "more.csv")])
    assert (rows[0], rows[-2], rows[-1]) == (("0", "1"), ("x", "007"), ("8", "9"))


def test_a_late_windows_byte_is_decoded(write):
    assert edges(write(MANY.encode() + "Zoë,€\n".encode("cp1252")))[-1] == ("Zoë", "€")


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("alice,bob\nbob,carol\n", 2),
        ("node1,node2\nnode2,node3\n", 2),
        ("node1,node2\nnode3,node4\n", 2),
        ("node1,node2\nalice,bob\n", 1),
        ("gene_a,gene_b\nTP53,EGFR\n", 1),
        ("person,friend\nalice,bob\n", 1),
        ("source,target\nsource,a\na,target\n", 2),
        ("lender,borrower\n1,2\n", 1),
        ("alice,bob\n1,2\n3,alice\n", 3),
        ("alice,bob,1\ncarol,dave,2\n", 2),
        ("alice,bob,NA\ncarol,alice,2\n", 2),
        ("alice,bob,likes\ncarol,dave,likes\n", 2),
        ("a@x.org,b@x.org\nc@x.org,d@x.org\n", 2),
        ("a,b\nc,d\n", 2),
        ("alice,bob\n", 1),
        (",0,1\n0,5,6\n1,6,7\n", 2),
        ("node5,node6\nnode1,node2\nnode7,node8\n", 3),
        ("source1,target1\nsource2,target2\n", 2),
        ("Ties, spring\nnode_1,node_2\n1,2\n", 1),
        ("0,1,1\n1,2,1\n2,3,2\n3,4,1\n", 4),
        ("Ties, 2024\nlender,borrower\n1,2\n", 1),
        ("go,from\nfrom,to\nto,go\n", 3),
    ],
)
def test_a_header_is_told_from_an_edge(write, text, count):
    assert len(edges(write(text))) == count


def test_an_unclear_header_is_settled_by_the_option(write):
    path = write("lender,borrower\ncarol,dave\n")
    assert "--header or --no-header" in refusal(path)
    assert edges(path, header=True) == edges(path, src="lender") == [("carol", "dave")]
    assert len(edges(path, header=False)) == 2
    assert edges(write("0,1\n0,1\n1,2\n"), header=True) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("#a,#b\n#b,#c\n", [("#a", "#b"), ("#b", "#c")]),
        ("# tags\n#a,ann\n#b,bo\n", [("#a", "ann"), ("#b", "bo")]),
        ("src,dst\nann,bo\n#a,ann\n%20,bo\n", [("ann", "bo"), ("#a", "ann"), ("%20", "bo")]),
        ("src,dst\n#a,#b\n", [("#a", "#b")]),
        ("ann #a\n# a remark\n#a ann\n", [("ann", "#a"), ("#a", "ann")]),
        ("#a,1\n#b,2\n", [("#a", "1"), ("#b", "2")]),
        ("#source,target\nann,bo\n", [("ann", "bo")]),
        ("#u\tv\n1\t2\n", [(1, 2)]),
        ("#Nodes 3\n1 2\n#2 3\n3 1\n", [(1, 2), (3, 1)]),
        ("#remark\nann,bo\nbo,cy\n", [("ann", "bo"), ("bo", "cy")]),
    ],
)
def test_marks_begin_ids_or_comments(write, text, expected):
    assert edges(write(text)) == expected


def test_a_doubtful_comment_is_never_skipped_in_silence(write):
    path = write(MANY + "#tag,5\n")
    assert "line 40001" in refusal(path, skip_bad_rows=True)
    assert "--comments none" in refusal(path)
    assert edges(path, comments="none")[-1] == ("#tag", "5")
    assert len(edges(path, comments="#")) == 40_000


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("1,2", "expected 3 fields, found 2"),
        ("1,2,3,4", "expected 3 fields, found 4"),
        (",2,3", "an id is missing"),
        ("1,2,", "the weight is missing"),
        ("1,2,heavy", "not a number"),
        ("1,2,NaN", "not a number"),
        ("1,2,-1", "negative"),
        ("1,2,1e101", "beyond 1e100"),
        ('1,2,"1,234"', "--decimal"),
        ('"1,2,3', "a quote is not closed"),
        ('"1"x,2,3', "a quote is not closed"),
    ],
)
def test_a_bad_row_is_shown_or_counted(write, row, reason):
    path = write(f"src,dst,w\n1,2,3\n\n{row}\n4,5,6\n")
    message = refusal(path, weight="w")
    fixes = {"negative": "--min-weight", "an id is missing": "--missing", "beyond 1e100": "divide"}
    fix = fixes.get(reason, "--skip-bad-rows")
    assert all(part in message for part in (f"{path}, line 4", reason, row, fix))
    kept = load(path, weight="w", skip_bad_rows=True)
    assert (rows_of(kept.table), kept.skipped_rows) == ([(1, 2, 3.0), (4, 5, 6.0)], 1)
    assert "skipped 1 bad row" in kept.description


@pytest.mark.parametrize(
    "row", ['{"src": 1}', '{"src": 1, "dst": 2.5}', '{"src": 1, "dst": [2]}', "[1, 2]", '{"src']
)
def test_a_bad_json_row_is_shown_or_counted(write, row):
    path = write(f'{{"src": 1, "dst": 2}}\n{row}\n', "edges.jsonl")
    assert "line 2" in refusal(path)
    assert edges(path, skip_bad_rows=True) == [(1, 2)]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("", {}, "no edges"),
        ("# nothing\n", {}, "no edges"),
        ("src,dst\n", {}, "no edges"),
        ("src,dst\n1\n", {"skip_bad_rows": True}, "all 1 rows are bad"),
        ("1\n2 3\n4 5\n", {}, "line 1"),
        ("1:2\n2:3\n", {}, "--delimiter"),
        ("a|b,c\nd|e,f\n", {}, "--delimiter"),
        ("0 1 2 3\n1 0\n2 0\n3 0\n", {}, "--format adjlist"),
        ("0 1 1\n1 0 0\n1 0 0\n", {}, "adjacency matrix"),
        ("n1,n2,n3\n0,1,1\n1,0,0\n1,0,0\n", {}, "adjacency matrix"),
        ("0,a,b\n1,b,c\n2,c,d\n3,d,a\n", {}, "--src 2 --dst 3"),
        ("id,lender,borrower\n1,2,3\n", {}, "--src and --dst"),
        ("src_ip,dst_ip,src_port,dst_port\na,b,1,2\n", {}, "--src and --dst"),
        ("src,dst,weight\n1,2,3\n", {"weight": "wieght"}, "did you mean 'weight'"),
        ("1,2,3\n", {"weight": "weight"}, "give a position"),
        ("1,2,3\n", {"src": 0}, "counting from 1"),
        ("1,2,3\n", {"weight": 2}, "both --weight and --dst"),
        ("src,dst\nПётр,Иван\n".encode("cp1251"), {}, "--encoding"),
        ("src,dst\nZoë,a\n".encode() + b"b\xeb,c\n", {}, "line 3"),
        ('{"nodes": [], "links": [], "name": "x"}', {}, "no edges"),
        ("<!DOCTYPE html>\n<html>Not found</html>", {}, "web page"),
        (bytes(range(8)) * 99, {}, "neither text"),
    ],
)
def test_refusals_name_the_cause(write, content, options, words):
    assert words in refusal(write(content), **options)


def test_options_settle_what_cannot_be_told(write):
    assert edges(write("1:2\n"), delimiter=":") == [(1, 2)]
    assert edges(write("src,dst\nПётр,Иван\n".encode("cp1251")), encoding="cp1251") == [("Пётр", "Иван")]
    assert edges(write("id,lender,borrower\n1,2,3\n"), src="Borrower", dst="2") == [(3, 2)]
    assert edges(write("1;2;1 250,5\n"), weight=3) == [(1, 2, 1250.5)]
    path = write('1,2,"1,234"\n')
    assert [edges(path, weight=3, decimal=mark)[0][2] for mark in ".,"] == [1234, 1.234]


def test_the_description_says_how_and_names_an_unused_weight(write):
    path = write("Title\nFrom;To;Weight\nZoë;b;1,5\n".encode("cp1252"))
    assert load(path).description == (
        f"read {path} as Windows-1252 semicolon-separated text with a header below 1 title line, columns "
        "'From' and 'To'; 'Weight' is not used as a weight without --weight; ids are text"
    )


def test_time_stays_text(write):
    assert edges(write("1 2 100\n2 3 0200\n"), time=3) == [(1, 2, "100"), (2, 3, "0200")]


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ("1\n2\n9\n", {1, 2, 9}),
        ("id\n9\n", {1, 2, 9}),
        ("Label,Id\nnine,9\n", {1, 2, 9}),
        ("9 nine\n8 eight\n", {1, 2, 8, 9}),
        ("", {1, 2}),
        ("cat\nname\ndog\n", {"1", "2", "cat", "name", "dog"}),
        ("Ann Lee\nBo Ek\n", {"1", "2", "Ann Lee", "Bo Ek"}),
        ("Lee, Ann\nEk, Bo\n", {"1", "2", "Lee, Ann", "Ek, Bo"}),
    ],
)
def test_vertices_join_the_ids(write, listed, expected):
    assert vertices_of(load(write("1,2\n"), vertices=write(listed, "graph.v"))) == expected


IDS = st.text('ab1 ,;"\n#é\t', min_size=1, max_size=5)


@given(st.lists(st.tuples(IDS, IDS), min_size=1, max_size=8), st.sampled_from(",;|"))
def test_what_a_csv_writer_quotes_comes_back(tmp_path_factory, pairs, delimiter):
    text = io.StringIO()
    rows = [("source", "target"), ("x", "y"), *pairs]
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows(rows)
    path = tmp_path_factory.mktemp("csv") / "edges.csv"
    path.write_bytes(text.getvalue().encode())
    assert edges(path) == rows[1:]


PIECES = ["1", "07", "2.0", "a", "é", " ", "\t", "\xa0", '"', '"b"', "#", "% ", "\\", "\r", "\n", "{'", "-"]


@settings(max_examples=250)
@given(
    st.lists(st.tuples(*[st.lists(st.sampled_from(PIECES), max_size=3).map("".join)] * 2), max_size=5),
    st.sampled_from(",\t "),
)
def test_the_fast_parser_and_the_size_of_blocks_change_nothing(tmp_path_factory, rows, delimiter):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(
        "".join(delimiter.join(row) + "\n" for row in [("src", "dst"), ("1", "2"), *rows]).encode()
    )

    def outcome():
        found = load(path, delimiter=delimiter, comments="%" if len(rows) % 2 else "none", skip_bad_rows=True)
        return rows_of(found.table), found.skipped_rows

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parsing, "_ROW_BY_ROW_BYTES", 1)
        halved = outcome()
        patch.setattr(files, "BLOCK_BYTES", 7)
        in_blocks = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DelimitedParser, "parse_regular", lambda *_: None)
        assert halved == in_blocks == outcome()
