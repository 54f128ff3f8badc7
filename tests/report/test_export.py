"""Exports, read back by other programs."""

import csv
import io
import re
import subprocess

import networkx as nx
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.report import exports, stored
from tests import needs
from tests.report.results import (
    AWKWARD,
    FORMULAS,
    LES_MISERABLES,
    cliques,
    detect,
    figures,
    page_of,
    refusal,
    run,
    table,
    write_edges,
)

READERS = {"gexf": nx.read_gexf, "graphml": nx.read_graphml}


def exported(out, path, *options):
    run("export", out, "-o", path, *options)
    return path


def ids_in(path):
    with path.open(newline="", encoding="utf-8") as file:
        return {row["id"] for row in csv.DictReader(file)}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(stored, "BATCH_ROWS", 16)
    monkeypatch.setattr(exports, "BATCH_ROWS", 16)


@pytest.mark.parametrize("name", ["partitions", "communities"])
def test_csv_holds_the_table(novel, tmp_path, name):
    found = pd.read_csv(exported(novel, tmp_path / "new/out.csv", "--table", name))
    pd.testing.assert_frame_equal(found, table(novel, name), check_dtype=False)


def test_csv_of_a_tracked_run_holds_every_snapshot_or_one(tracked, tmp_path):
    every = table(tracked, "partitions")
    assert pd.read_csv(exported(tracked, tmp_path / "all.csv")).values.tolist() == every.values.tolist()
    one = pd.read_csv(exported(tracked, tmp_path / "one.csv", "--snapshot", 1))
    assert one.values.tolist() == every[every.snapshot == 1].drop(columns="snapshot").values.tolist()
    none = pd.read_csv(exported(tracked, tmp_path / "none.csv", "--snapshot", 0, "--table", "events"))
    assert none.empty and "event" in none.columns


def test_only_formulas_are_altered_and_never_in_silence(awkward, tmp_path, capsys):
    ids = set(table(awkward, "partitions").id)
    assert ids >= set(AWKWARD)
    assert ids_in(exported(awkward, tmp_path / "raw.csv", "--raw")) == ids
    assert capsys.readouterr().err == ""
    assert ids_in(exported(awkward, tmp_path / "safe.csv")) == {
        "'" * (name in FORMULAS) + name for name in ids
    }
    assert re.search(rf"warning: .*--raw.*: {len(FORMULAS)}$", capsys.readouterr().err)


@given(st.sets(st.text("'=+-@ \t\n\",.5a", min_size=1, max_size=4), min_size=1))
def test_guarded_ids_stay_distinct_and_start_no_formula(names):
    file = io.BytesIO()
    exports.write_csv(file, [pa.table({"id": sorted(names)})], raw=False)
    cells = [row[0] for row in csv.reader(io.StringIO(file.getvalue().decode(), newline=""))][1:]
    assert len(set(cells)) == len(names)
    for cell in cells:
        assert not cell.lstrip().startswith(tuple("=+-@")) or abs(float(cell)) > 0


@pytest.mark.slow
def test_formulas_stay_text_in_a_spreadsheet(awkward, tmp_path):
    program = needs.program("LibreOffice Calc", "soffice")
    files = [exported(awkward, tmp_path / "safe.csv"), exported(awkward, tmp_path / "raw.csv", "--raw")]
    (tmp_path / "plain.csv").write_text("a,b\n")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = [program, profile, "--headless", "--convert-to", "xlsx", "--outdir", tmp_path]
    needs.working("LibreOffice Calc", *command, tmp_path / "plain.csv")
    if not (tmp_path / "plain.xlsx").exists():
        pytest.skip("needs LibreOffice Calc: this soffice converts no spreadsheet")
    subprocess.run([*command, *files], check=True, capture_output=True, timeout=300)
    safe, raw = (
        {cell.value: cell.data_type for cell in openpyxl.load_workbook(file.with_suffix(".xlsx")).active["A"]}
        for file in files
    )
    assert raw["=1+1"] == "f"  # so the spreadsheet does run what it is given
    assert "f" not in safe.values()
    assert safe["'=1+1"] == safe["<script>alert(1)</script>"] == "s"


@pytest.mark.parametrize("kind", READERS)
def test_the_graph_comes_back_with_weights_and_communities(novel, tmp_path, kind):
    graph = READERS[kind](exported(novel, tmp_path / f"out.{kind}"))
    expected = {frozenset(row[:2]): row[2] for row in pd.read_csv(LES_MISERABLES).values.tolist()}
    assert type(graph) is nx.Graph
    assert {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")} == expected
    assert (
        dict(graph.nodes(data="community")) == table(novel, "partitions").set_index("id").community.to_dict()
    )


@pytest.mark.parametrize("kind", READERS)
def test_names_come_back_exactly(tmp_path, capsys, kind):
    names = [*AWKWARD, "two\nlines", "bell\a"]
    pd.DataFrame(cliques(names[:9], names[9:]), columns=["src", "dst"]).to_parquet(tmp_path / "edges.parquet")
    run("detect", tmp_path / "edges.parquet", "-o", tmp_path / "out", "-k", 2)
    graph = READERS[kind](exported(tmp_path / "out", tmp_path / f"out.{kind}"))
    assert dict(graph.nodes(data="label")) == {name: name for name in [*names[:-1], r"bell\u0007"]}
    assert "control characters" in capsys.readouterr().err


def test_loops_repeats_and_lone_vertices_are_as_the_run_saw_them(tmp_path):
    edges = write_edges(
        tmp_path / "e.csv", [(1, 2, 1.5), (2, 1, 2), (2, 3, 0), (4, 4, 9)], ("src", "dst", "w")
    )
    (lone := tmp_path / "vertices.txt").write_text("1\nlone\n")
    run("detect", edges, "-o", tmp_path / "out", "--weight", "w", "--vertices", lone)
    graph = nx.read_graphml(exported(tmp_path / "out", tmp_path / "out.graphml"))
    assert set(graph) == {"1", "2", "3", "4", "lone"}
    assert {frozenset(ends): w for *ends, w in graph.edges(data="weight")} == {
        frozenset("12"): 3.5,
    }


def test_a_window_is_cut_from_the_input_again(tracked, tmp_path):
    window = cliques(range(11), range(20, 27))
    for name, edges in (("a", []), ("b", ["--edges", write_edges(tmp_path / "window.csv", window)])):
        graph = nx.read_gexf(
            exported(tracked, tmp_path / f"{name}.gexf", "--snapshot", 1, *edges), node_type=int
        )
        assert set(map(frozenset, graph.edges)) == set(map(frozenset, window))


def test_the_graph_of_communities_needs_no_edges(tmp_path, capsys):
    fluidspark.detect(cliques(range(6), range(6, 11), range(20, 24))).write(tmp_path / "out")
    assert "--table communities" in refusal(capsys, "export", tmp_path / "out", "-o", tmp_path / "out.gexf")
    graph = nx.read_gexf(exported(tmp_path / "out", tmp_path / "out.gexf", "--table", "communities"))
    assert dict(graph.nodes(data="size")) == {"0": 6, "1": 5, "2": 4}
    assert sorted(graph.edges(data="weight")) == [("0", "1", 1), ("1", "2", 1)]


def test_the_graph_of_many_equal_communities_is_cut_short(tmp_path, capsys):
    out = detect(tmp_path, [(vertex, vertex) for vertex in range(300)])
    assert len(nx.read_graphml(exported(out, tmp_path / "out.graphml", "--table", "communities"))) == 200
    assert "only its 200 largest" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give the file to write"),
        ("-o x.xlsx", ".csv, .gexf or .graphml"),
        ("-o x.csv --table growth", "has no table growth"),
        ("-o x.gexf --table run", "is no graph"),
        ("-o x.gexf --edges none.csv", "no such file"),
        ("-o mine.csv", "add --overwrite"),
        ("-o edges.csv --overwrite", "is the run's input"),
        ("-o out/partitions/x.csv", "would spoil a table"),
    ],
)
def test_a_refusal_changes_nothing(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    detect(tmp_path, [(1, 2)], "-k", 1)
    (tmp_path / "mine.csv").write_text("mine")

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = contents()
    assert message in refusal(capsys, "export", "out", *words.split())
    assert contents() == before


@pytest.mark.parametrize("read", [nx.read_gexf, nx.read_graphml], ids=["gexf", "graphml"])
def test_a_graph_keeps_its_directions_signs_and_labels(read, tmp_path):
    rows = [(a, b, 2) for a, b in cliques("abcd", "wxyz")] + [("b", "a", 3), ("z", "c", -1), ("p", "q", 1)]
    edges, known = (
        write_edges(tmp_path / "e.csv", rows, ("source", "target", "w")),
        [("a", '<b> & "c"'), ("x", "ok")],
    )
    flags = [
        "--weight",
        "w",
        "--signed",
        "--directed",
        "--fixed",
        write_edges(tmp_path / "k.csv", known, ("id", "label")),
    ]
    run("detect", edges, "-o", tmp_path / "out", *flags)
    run("export", tmp_path / "out", "-o", path := tmp_path / f"graph.{read.__name__[5:]}")
    graph = read(path)
    assert graph.is_directed() and set(graph.edges(data="weight")) == set(rows)
    assert [graph.nodes[n].get("community_label") for n in "dyp"] == ['<b> & "c"', "ok", None]
    assert "graph" in figures(page := page_of(tmp_path / "out")) and "signed directed modularity" in page


def test_a_graph_with_kinds_is_read_again_with_them(tmp_path):
    edges = write_edges(tmp_path / "e.csv", [(1, 1), (1, 2), (2, 1), (3, 3)], ("user", "<film>"))
    run("detect", edges, "-o", tmp_path / "out", "--bipartite")
    run("export", tmp_path / "out", "-o", tmp_path / "graph.graphml")
    graph = nx.read_graphml(tmp_path / "graph.graphml")
    assert (graph.nodes["<film>:2"]["kind"], graph.nodes["<film>:2"]["key"], len(graph.edges)) == (
        "<film>",
        2,
        4,
    )
    run("export", tmp_path / "out", "-o", tmp_path / "groups.gexf", "--table", "communities")
    assert nx.read_gexf(tmp_path / "groups.gexf").nodes["0"]["size_user"] == 2
    assert "graph" in figures(page_of(tmp_path / "out"))
