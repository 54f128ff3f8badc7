"""`Result.cut` and `Result.why`, which work from the tables alone."""

import uuid
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import fluidspark
from fluidspark import InputError
from tests.api.test_ids import by_type, edges_of, groups, halves_of
from tests.graphs import frame, groups_of, labels_of, nested_cliques, public_graph, ring_of_cliques, run

NESTED = nested_cliques(3)


@pytest.mark.parametrize("weighted", [False, True])
def test_each_level_is_as_a_run_with_that_cut(data, tmp_path, weighted):
    edges = public_graph(data, "cora")[0]
    edges = edges.assign(weight=1 + edges.index % 3) if weighted else edges
    run(edges, explain=True, cut="finest").write(tmp_path / "out")
    stored = fluidspark.read(tmp_path / "out")
    for level in (*range(stored.summary["levels"]), "coarsest", "finest"):
        found, expected = stored.cut(level), run(edges, cut=level)
        for name in ("partitions", "communities"):
            pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name))
        for fact in ("communities", "largest_community_size", "typical_size", "modularity"):
            assert found.summary[fact] == pytest.approx(expected.summary[fact])
    assert labels_of(stored.cut()) == labels_of(run(edges))


def test_a_size_takes_each_vertexs_coarsest_community_that_fits(data, capsys):
    result = run(public_graph(data, "cora")[0])
    rows = result.hierarchy.merge(result.tree[["level", "community", "size"]])
    own = result.partitions.groupby("community")["id"].transform("size").set_axis(result.partitions["id"])
    fitting = rows[
        (rows["size"] <= rows["id"].map(own).clip(upper=30)) | (rows["level"] == rows["level"].max())
    ]
    expected = fitting.sort_values("level").groupby("id")["node"].first().to_dict()
    assert groups_of(labels_of(result.cut(max_size=30))) == groups_of(expected)
    assert "only a new run with --max-size 30" in capsys.readouterr().err


def test_a_cut_can_be_stored_shown_and_continued(tmp_path, capsys):
    run(NESTED).cut(max_size=6).write(tmp_path / "out")
    stored = fluidspark.read(tmp_path / "out")
    assert stored.communities["size"].tolist() == [6] * 64 and not capsys.readouterr().err
    assert "64" in Path(stored.report(tmp_path / "page.html")).read_text()
    assert labels_of(run(NESTED, init=stored, match=stored, max_size=6)) == labels_of(stored)


def test_results_of_the_last_release_and_of_track_can_be_cut(tmp_path):
    old = fluidspark.read(Path(__file__).parents[1] / "formats/nested").cut("finest")
    tracked = fluidspark.track(frame(NESTED).assign(day=1), time="day", window=1).cut("finest")
    for result in (old, tracked):
        assert labels_of(result) == {vertex: vertex // 6 for vertex in range(384)}
        assert "has 6 vertices" in result.why(7)
        assert Path(result.report(tmp_path / "page.html")).exists()


def test_cut_says_what_it_cannot_do():
    with pytest.raises(InputError, match=r"no hierarchy.*`levels`"):
        run(NESTED, resolution=[1, 2]).cut(1)
    with pytest.raises(InputError, match="coarsest, finest"):
        run(NESTED).cut(-1)


def test_why_gives_the_figures_of_the_tables():
    result = run(ring_of_cliques(4, 5), explain=True)
    words, row = result.why(5), result.partitions.iloc[5]
    for part in (
        "community 1, which has 5 vertices",
        "5 edges, 4 stay",
        "community 2, the runner-up (1 edge)",
    ):
        assert part in words
    assert f"confidence is {row['confidence']:.2f}" in words and "stability of 1.00" in words
    assert result.why("5").endswith(words[1:])
    for absent in (99, "x", 1.5, 2**70):
        with pytest.raises(InputError, match="has no vertex"):
            result.why(absent)


def test_why_and_cut_know_a_graphs_own_nodes_and_kinds():
    result = run(nx.grid_2d_graph(6, 6), explain=True)
    assert result.why((0, 0)).startswith("(0, 0) is in") and (0, 0) in result.cut(0).as_dict()
    result = run(pd.DataFrame({"user": [1, 1, 2], "film": [1, 3, 3]}), bipartite=True, explain=True)
    assert "Of its 2 edges" in result.why("user:1") and "Of its 1 edge" in result.why(2)
    assert set(result.cut(0).partitions["kind"]) == {"user", "film"}
    with pytest.raises(InputError, match="two kinds have a vertex 1"):
        result.why(1)


@by_type
def test_ids_of_any_type_are_explained_and_cut(engine, keys):
    result, values = fluidspark.detect(edges_of(keys), explain=True, engine=engine), keys.to_pylist()
    ids = result.partitions["id"]
    assert (
        len(result.bridges.merge(ids, left_on="src", right_on="id").merge(ids, left_on="dst", right_on="id"))
        == 1
    )
    assert result.communities["leader"].isin(ids).all() and "the runner-up (1 edge)" in result.why(values[2])
    assert groups(result.cut("finest")) == halves_of(values)


def test_a_leader_is_the_callers_own_uuid():
    keys = [uuid.UUID(int=n) for n in range(3)]
    assert run([(keys[0], keys[1]), (keys[1], keys[2])], explain=True).communities["leader"].tolist() == [
        keys[1]
    ]
