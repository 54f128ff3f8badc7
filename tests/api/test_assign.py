"""assign: new vertices find their place from the new edges and a stored result."""

import json
from pathlib import Path

import pandas as pd
import pytest

import fluidspark
from fluidspark.cli import main
from tests.graphs import frame, labels_of, nested_cliques, public_graph, run
from tests.tracking.graphs import contents, words

NEW = [(900, 7), (900, 8), (900, 200), (901, 900), (902, 901), (950, 951), (0, 300)]


def rows_of(table, vertex):
    rows = table[table["id"] == vertex].filter(["level", "community", "node"])
    return rows.sort_values("level").values.tolist()


@pytest.mark.parametrize("blocks", [1, 3, 6])
@pytest.mark.parametrize("more", [{}, {"cut": "finest"}, {"match": {7: 2**60 + 1}, "min_size": 7}], ids=str)
def test_a_new_vertex_takes_the_place_of_its_neighbours_at_every_level(more, blocks):
    old = run(nested_cliques(3), **more)
    placed = fluidspark.assign(old, NEW, blocks=blocks)
    home = labels_of(old)[7]
    assert labels_of(placed) == {900: home, 901: home, 902: home, 950: None, 951: None}
    assert placed.partitions["confidence"].tolist() == [0.75, 1, 1, 0, 0]
    assert set(placed.hierarchy["id"]) == {900, 901, 902}
    assert rows_of(placed.hierarchy, 902) == rows_of(old.hierarchy, 7)


def test_a_long_chain_ends_and_the_result_can_be_shown():
    placed = fluidspark.assign(run([(-1, 0)]), [(n, n + 1) for n in range(5000)])
    assert placed.as_sets() == [set(range(1, 101))] and placed._repr_html_() is None


def test_weights_and_signs_count():
    old, rows = run(nested_cliques(3)), [(900, 7, 1), (900, 8, 1), (900, 200, 6), (901, 7, -1)]
    placed = fluidspark.assign(old, rows, weight=3, signed=True)
    assert labels_of(placed) == {900: labels_of(old)[200], 901: None}


def test_any_result_serves():
    formats = Path(__file__).parents[1] / "formats"
    placed = fluidspark.assign(formats / "nested", NEW)
    assert rows_of(placed.hierarchy, 900) == rows_of(fluidspark.read(formats / "nested").hierarchy, 7)
    flat = fluidspark.assign(formats / "v1/detect", [("a stranger", "Valjean")])
    assert flat.as_dict() == {"a stranger": fluidspark.read(formats / "v1/detect").as_dict()["Valjean"]}
    assert "hierarchy" not in flat.tables
    tracked = fluidspark.track([[(1, 2)], [(5, 6), (7, 8)]], snapshots=True)
    assert fluidspark.assign(tracked, [(1, 7)]).as_dict() == {1: tracked.as_dict()[7]}
    assert fluidspark.assign(tracked, [(5, 7)]).as_dict() == {}


def test_kinds_must_be_those_of_the_result():
    old = fluidspark.detect([(1, 1), (2, 1), (3, 2)], bipartite=True)
    placed = fluidspark.assign(old, [(3, 3)], bipartite=True).partitions
    assert placed[["kind", "key", "community"]].values.tolist() == [["dst", 3, 1]]
    with pytest.raises(fluidspark.InputError, match="only one has kinds"):
        fluidspark.assign(old, [(3, 3)])


@pytest.mark.parametrize("largest", [None, 20])
def test_it_agrees_with_a_warm_run(data, largest):
    edges = public_graph(data, "lastfm-asia")[0].sample(frac=1, random_state=0)
    is_new = edges.isin(set(range(0, 8000, 60))).any(axis=1)
    old = run(edges[~is_new], max_size=largest)
    placed, warm = (
        fluidspark.assign(old, edges[is_new]),
        labels_of(run(edges, init=old, match=old, max_size=largest)),
    )
    agreed = [warm[vertex] == label for vertex, label in labels_of(placed).items() if label is not None]
    assert sum(agreed) >= 0.9 * len(agreed) > 100


def test_the_command_needs_no_old_edge_and_harms_no_result(engine, tmp_path, capsys):
    edges, old = tmp_path / "edges.csv", tmp_path / "old"
    frame(nested_cliques(3)).to_csv(edges, index=False)
    assert main(words("detect", edges, output=old)) == 0
    frame(NEW).to_csv(edges, index=False)
    before, command = contents(old), words("assign", old, edges, engine=engine)
    capsys.readouterr()
    assert main([*command, *words(output=tmp_path / "out", json=True, blocks=2)]) == 0
    assert json.loads(capsys.readouterr().out)["placed"] == 3
    expected, stored = fluidspark.assign(old, NEW), fluidspark.read(tmp_path / "out")
    for name in ("partitions", "hierarchy"):
        tables = [
            getattr(each, name).sort_values(["id", "community"], ignore_index=True)
            for each in (stored, expected)
        ]
        pd.testing.assert_frame_equal(*tables)
    for line, cause in [
        ([*command, *words(output=f"{old}/", overwrite=True)], "would replace the result"),
        (words("assign", edges, old, output=tmp_path / "swapped"), "is no result"),
        (words("assign", tmp_path / "out", edges, output=tmp_path / "again"), "only what assign placed"),
        (words("report", tmp_path / "out"), "only what assign placed"),
    ]:
        assert main(line) == 2 and cause in capsys.readouterr().err
    assert contents(old) == before


def test_ids_that_never_meet_are_warned_of(capsys):
    assert fluidspark.assign(run([(1, 2)]), [("a", "b")]).as_dict() == {"a": None, "b": None}
    assert "nothing is placed" in capsys.readouterr().err
