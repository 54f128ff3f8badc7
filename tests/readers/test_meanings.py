"""Rows that are read as written, and yet are not the graph that was meant: markers, logs, distances and hubs."""

import itertools
import json
import re
import shlex

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.cli import main
from fluidspark.errors import InputError
from tests.graphs import METHODS, cliques, edge_lists, frame, labels_of, on_both_routes, planted_graph, run
from tests.readers.support import edges, refusal

TRIANGLES = [(1, 2), (1, 3), (2, 3), (4, 5), (4, 6), (5, 6), (3, 4)]
HALVES = [{1, 2, 3}, {4, 5, 6}]


def text_of(rows, header="src,dst"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def notes_of(result):
    return "\n".join(json.loads(result.summary["notes"]))


@pytest.mark.parametrize("marker", ["NA", "\\N", "NULL", "-1", "-999"])
def test_a_marker_is_named_and_can_be_read_as_missing(write, capsys, marker):
    path = write(text_of([*TRIANGLES, (7, marker), (marker, 8), (marker, marker)]))
    fluidspark.detect(path)
    (advised,) = re.findall(r"warning: .* --missing '(.*)'", capsys.readouterr().err)
    assert fluidspark.detect(path, missing=advised).as_sets() == [*HALVES, {7}, {8}]
    assert capsys.readouterr().err == ""


def test_missing_ends_in_every_kind_of_input(engine, write, tmp_path, monkeypatch):
    monkeypatch.setattr("fluidspark.backends.spark.reading.DRIVER_TEXT_BYTES", 0)
    rows = pd.DataFrame([*TRIANGLES, (7, None), (-1, 8)], columns=["src", "dst"]).assign(
        w=[1] * 7 + [None] * 2
    )
    rows.astype("Int64").to_parquet(tmp_path / "edges.parquet")
    texts = [
        write(rows.astype("Int64").to_csv(index=False)),
        write(rows.to_json(orient="records", lines=True), "e.jsonl"),
    ]
    for source in (rows, tmp_path / "edges.parquet", *texts):
        with pytest.raises(InputError, match="--missing ''"):
            fluidspark.detect(source, engine=engine)
        assert fluidspark.detect(source, weight="w", missing=-1, engine=engine).as_sets() == [
            *HALVES,
            {7},
            {8},
        ]


def test_a_lone_end_keeps_its_kind_and_its_window():
    rows = {"user": [1, 2, 3], "item": [1, None, 1], "day": [1, 1, 2]}
    options = {"src": "user", "dst": "item", "bipartite": True, "missing": "", "time": "day", "window": 1}
    found = fluidspark.track(rows, **options).partitions.groupby("snapshot")["id"].agg(set).tolist()
    assert found == [{"user:1", "item:1", "user:2"}, {"user:3", "item:1"}]


def test_negative_ids_among_others_are_no_marker(capsys):
    fluidspark.detect([(-1, 2), (-5, 2)])
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("banner", "header"),
    [
        (["", "", "Looks", "", "Other"], ["Vertex 1", "Vertex 2", "Colour", "Width", "Weight"]),
        (["", "", "Who", "", "What"], ["user", "friend", "type", "date", "weight"]),
        (["Edge", "", "About it", "", ""], ["gene_a", "gene_b", "method", "paper", "score"]),
        (["Ends", "", "", "", "Measured"], ["from", "to", "x", "y", "z"]),
    ],
)
def test_a_banner_above_the_header_is_skipped(write, tmp_path, banner, header):
    rows = [(f"p{a}", f"p{b}", "", "", 2) for a, b in TRIANGLES]
    book = openpyxl.Workbook()
    for row in (banner, header, *rows):
        book.active.append([cell or None for cell in row])
    book.save(tmp_path / "edges.xlsx")
    for path in (tmp_path / "edges.xlsx", write(text_of([header, *rows], ",".join(banner)))):
        assert edges(path) == [row[:2] for row in rows]


@pytest.mark.parametrize("method", [*METHODS.values(), {"signed": True}, {"directed": True}], ids=str)
@pytest.mark.parametrize("scale", [2.0**-700, 2.0**300])
def test_the_unit_of_the_weights_changes_nothing(method, scale):
    rows = planted_graph(300, 50)[0]
    rows["weight"] = np.random.default_rng(0).random(len(rows)) + 0.5
    plain, scaled = (run(rows.assign(weight=rows["weight"] * unit), **method) for unit in (1, scale))
    assert labels_of(scaled) == labels_of(plain)
    assert scaled.summary["modularity"] == pytest.approx(plain.summary["modularity"])
    scores = [
        fluidspark.evaluate(
            plain, edges=rows.assign(weight=rows["weight"] * unit), weight="weight", directed=True
        )
        for unit in (1, scale)
    ]
    assert scores[1] == pytest.approx(scores[0])


def test_an_infinite_weight_is_the_strongest(engine, write, tmp_path, monkeypatch):
    monkeypatch.setattr("fluidspark.backends.spark.reading.DRIVER_TEXT_BYTES", 0)
    rows = [(1, 2, "inf"), (2, 3, 0.5), (3, 4, 7), (4, 5, 0.5), (5, 6, "Infinity")]
    frame(rows).astype({"weight": float}).to_parquet(tmp_path / "edges.parquet")
    for source in (write(text_of(rows, "src,dst,weight")), tmp_path / "edges.parquet"):
        result = fluidspark.detect(source, weight="weight", resolution=1, engine=engine)
        assert result.as_sets() == [{1, 2}, {3, 4}, {5, 6}] and result.summary["total_weight"] == 22
        assert "infinite weights (2) count as the strongest finite one, 7" in notes_of(result)
    assert fluidspark.natural_community(source, 1, weight="weight", engine=engine)["id"].tolist() == [1, 2]


def test_vertices_with_no_edges_are_communities_of_one(engine, write, capsys):
    options = {"engine": engine, "vertices": write("id\n1\n2\n3\n", "vertices.csv")}
    for source in (write("src,dst\n"), write("", "nothing.csv"), [], pa.table({"src": [], "dst": []})):
        assert fluidspark.detect(source, **options).as_sets() == [{1}, {2}, {3}]
        assert "the input has no edges" in capsys.readouterr().err
    assert fluidspark.detect(nx.empty_graph("ab"), weight="weight", engine=engine).as_sets() == [{"a"}, {"b"}]
    with pytest.raises(InputError, match="no edges"):
        fluidspark.detect(nx.empty_graph(0), engine=engine)


def event_log():
    """Everyone has met everyone, and the members of four groups meet often."""
    pairs = itertools.combinations(range(24), 2)
    return frame(pair for pair in pairs for _ in range(12 if pair[0] // 6 == pair[1] // 6 else 1))


@on_both_routes
def test_an_event_log_is_weighed_by_its_rows_on_request(route):
    plain = fluidspark.detect(event_log(), **route)
    assert plain.summary["communities"] == 1 and "--repeats count" in notes_of(plain)
    assert fluidspark.detect(event_log(), repeats="count", **route).communities["size"].tolist() == [6] * 4
    assert "--repeats" not in notes_of(
        fluidspark.detect(TRIANGLES + [row[::-1] for row in TRIANGLES], **route)
    )


@given(
    edge_lists(weighted=True),
    st.sampled_from(["sum", "count", "mean", "max"]),
    st.booleans(),
    st.integers(1, 3),
)
def test_repeats_become_a_weight_as_pandas_has_it(rows, repeats, directed, blocks):
    table = frame([*rows, (*rows[0][:2], 1.0)]).query("src != dst and weight > 0")
    if not directed:
        table[["src", "dst"]] = np.sort(table[["src", "dst"]], axis=1)
    merged = table.groupby(["src", "dst"], as_index=False)["weight"].agg(repeats)
    result = run([*rows, (*rows[0][:2], 1.0)], repeats=repeats, directed=directed, blocks=blocks)
    assert result.summary["total_weight"] == pytest.approx(merged["weight"].sum())
    scores = fluidspark.evaluate(result, edges=merged, weight="weight", directed=directed)
    assert scores["modularity"] == pytest.approx(result.summary["modularity"], abs=1e-9)


def distances(unit=1):
    points = np.repeat(np.eye(3), 5, axis=0) + np.random.default_rng(0).normal(0, 0.05, (15, 3))
    rows = [
        (a, b, unit * np.linalg.norm(points[a] - points[b])) for a, b in itertools.combinations(range(15), 2)
    ]
    return pd.DataFrame(
        [(0, 1, 0), (0, 2, -1e-16), (0, 15, np.inf), *rows[2:]], columns=["src", "dst", "distance"]
    )


@on_both_routes
@pytest.mark.parametrize("unit", [1e-9, 1, 1000])
def test_distances_in_any_unit_give_the_groups(route, unit):
    result = fluidspark.detect(distances(unit), distance="distance", **route)
    assert result.as_sets() == [*(set(range(first, first + 5)) for first in (0, 5, 10)), {15}]


def test_distances_given_as_weights_get_a_warning(capsys):
    fluidspark.detect(distances()[3:], weight="distance")
    assert "give --distance distance in place of --weight" in capsys.readouterr().err
    assert "add a constant" in refusal(distances().assign(distance=-1), distance="distance")


def with_placeholder():
    rows, truth = cliques([5] * 150)
    return pd.concat(
        [rows.astype(str), pd.DataFrame({"src": truth.index[::2].astype(str), "dst": "unknown"})]
    )


@on_both_routes
def test_a_placeholder_is_named_and_can_be_left_alone(route):
    (advised,) = re.findall(
        r"'unknown' has 375 .* --max-degree (\d+)", notes_of(run(with_placeholder(), **route))
    )
    result = run(with_placeholder(), max_degree=advised, blocks=3, **route)
    assert result.communities["size"].tolist() == [5] * 150 + [1]
    assert [result.summary[name] for name in ("hub_rows", "duplicate_edges", "components")] == [375, 0, 151]


@given(edge_lists(), st.integers(2, 8), st.booleans(), st.integers(1, 6))
def test_max_degree_is_as_if_the_hubs_had_no_rows(rows, most, directed, blocks):
    graph = nx.Graph(row[:2] for row in rows if row[0] != row[1] and row[2:] != (0,))
    hubs = {vertex for vertex, degree in graph.degree() if degree > most}
    rest = [row if hubs.isdisjoint(row[:2]) else (row[0], row[0], *row[2:]) for row in rows]
    everyone = list({end for row in rows for end in row[:2]})
    expected = run(rest, vertices=pa.array(everyone), directed=directed)
    assert run(rows, max_degree=most, directed=directed, blocks=blocks).partitions.equals(expected.partitions)


SHAPED = {
    "repeats": (event_log, {"repeats": "count"}),
    "mean": (
        lambda: event_log().assign(w=lambda rows: rows.index % 5 + 1),
        {"weight": "w", "repeats": "mean"},
    ),
    "distance": (distances, {"distance": "distance"}),
    "hubs": (with_placeholder, {"max_degree": 10}),
    "infinite": (lambda: distances()[2:].rename(columns={"distance": "w"}), {"weight": "w"}),
}


@pytest.mark.parametrize("name", SHAPED)
def test_every_command_sees_the_same_graph(engine, tmp_path, name):
    make, options = SHAPED[name]
    make().assign(day=1).to_parquet(path := tmp_path / "edges.parquet")
    local = fluidspark.detect(path, **options)
    scores = fluidspark.evaluate(local, edges=path, engine=engine, **options)
    assert scores["modularity"] == pytest.approx(local.summary["modularity"])
    spread = {"blocks": 2, "max_task_edges": 10_000, "engine": engine}
    tracked = fluidspark.track(path, time="day", window=1, output=tmp_path / "out", **spread, **options)
    assert tracked.as_dict() == local.as_dict()
    assert main(["export", str(tmp_path / "out"), "-o", str(tmp_path / "graph.graphml")]) == 0
    assert nx.read_graphml(tmp_path / "graph.graphml").size("weight") == pytest.approx(
        local.summary["total_weight"]
    )
    with pytest.raises(InputError, match="other options"):
        fluidspark.track(path, time="day", window=1, output=tmp_path / "out", **options | {"max_degree": 99})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": 3, "distance": 3}, "drop one"),
        ({"repeats": "max"}, "give --weight, or --repeats count"),
        ({"distance": 3, "min_weight": 1}, "drop --min-weight"),
        ({"distance": 3, "repeats": "count"}, "choose sum, mean or max"),
        ({"distance": "far"}, "--distance: "),
    ],
)
def test_options_that_contradict_each_other(options, words):
    assert words in refusal([(1, 2, 3)], **options)


def test_the_summary_says_why_rows_were_set_aside(write, tmp_path, capsys):
    path = write(text_of([(1, 2, 0.9), (2, 3, 0.1), (3, 4, 0.2)], "src,dst,w"))
    assert main(["detect", path, "-o", str(tmp_path / "out"), "--weight", "w", "--min-weight", "0.5"]) == 0
    assert "(2 rows below the minimum weight set aside)" in capsys.readouterr().out


def test_communities_that_stay_too_small_are_counted():
    result = fluidspark.detect([(0, leaf) for leaf in range(1, 30)], max_size=10, min_size=3)
    small = (result.communities["size"] < 3).sum()
    assert small and f"{small} communities stay under --min-size" in notes_of(result)


@pytest.mark.parametrize("header", ["target,weight,date", "friend,score,created_at"])
def test_a_date_is_not_taken_for_the_end_that_was_left_out(write, header):
    assert "does not look like an end" in refusal(
        write(f"{header}\na,1,2024-01-01\nb,2,2024-01-02\n"), weight=2
    )
    assert "does not look like an end" in refusal(write("source,date\na,2024-01-01\nb,2024-01-02\n"))


@pytest.mark.parametrize("title", ["", "A title\n"])
def test_the_limit_on_columns_is_exact(engine, write, title):
    def table(width):
        return write(
            title + text_of([range(width)], ",".join(["src", "dst", *map("c{}".format, range(width - 2))]))
        )

    assert fluidspark.detect(table(20_000), engine=engine).summary["edges"] == 1
    with pytest.raises(InputError, match="over 20,000 columns"):
        fluidspark.detect(table(20_001), engine=engine)


@pytest.mark.parametrize(
    ("names", "given"),
    [
        (("a.id", "b.id", "a.type", "b.type"), []),
        (("source id", "target id", "source type", "target type"), []),
        (("user.id", "item.id", "x", "y"), []),
        (("user.id", "item.id", "x", "y"), ["--directed"]),
    ],
)
def test_advice_on_kinds_can_be_followed(write, tmp_path, capsys, names, given):
    path = write(text_of([(*ends, "u", "v") for ends in TRIANGLES], ",".join(names)))
    command = ["detect", path, "--src", names[0], "--dst", names[1]]
    assert main([*command, *given, "-o", str(tmp_path / "first")]) == 0
    (advice,) = re.findall(r"warning: .*? give (--.*?)(?:, and if not.*)?\n", capsys.readouterr().err)
    advised, _, dropped = advice.partition(" in place of ")
    kept = [option for option in given if option != dropped]
    assert main([*command, *kept, *shlex.split(advised), "-o", str(tmp_path / "second")]) == 0
    assert "warning" not in capsys.readouterr().err
    assert len(pd.read_parquet(tmp_path / "second/partitions")) == 10


def test_fields_of_structs_can_be_ids_of_several_parts(spark):
    rows = [((a, "u"), (b, "v")) for a, b in TRIANGLES]
    pairs = spark.createDataFrame(rows, "a struct<id long, type string>, b struct<id long, type string>")
    assert fluidspark.detect(pairs, src="a.id", dst="b.id").as_sets() == HALVES
    assert len(fluidspark.detect(pairs, src="a.type,a.id", dst="b.type,b.id").as_dict()) == 10
    assert len(fluidspark.detect(pairs, src="a.id", dst="b.id", bipartite=True).as_dict()) == 10
