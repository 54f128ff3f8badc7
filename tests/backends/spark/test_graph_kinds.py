"""Directions, signs, kinds and fixed labels give under Spark what they give on the local engine."""

import pandas as pd
import pytest

import fluidspark
from fluidspark.cli import main

PREGEL = {"max_task_edges": 0, "blocks": 3}
CASES = {
    "directed": ({"directed": True}, {}),
    "signed": ({"signed": True}, {"weight": "weight", "resolution": 1} | PREGEL | {"blocks": 5}),
    "bipartite": ({"bipartite": True}, {"objective": "cpm", "resolution": 0.05, "blocks": 3}),
}


@pytest.fixture
def saved(tmp_path):
    def save(**kind):
        graph = fluidspark.generate("planted", vertices=400, community_size=100, mixing=0.2, **kind)
        graph.edges.to_parquet(tmp_path / "edges.parquet")
        return tmp_path / "edges.parquet", graph.truth

    return save


def on_both_engines(path, **options):
    local, found = (fluidspark.detect(path, engine=engine, **options) for engine in ("local", "spark"))
    for name, order in (("partitions", "id"), ("communities", "community")):
        one, other = (getattr(each, name).sort_values(order, ignore_index=True) for each in (local, found))
        assert one.equals(other)
    assert found.summary["objective_value"] == pytest.approx(local.summary["objective_value"])
    return found


@pytest.mark.parametrize(("kind", "options"), CASES.values(), ids=CASES)
def test_each_kind_is_detected_and_scored_alike(spark, saved, kind, options):
    path = saved(**kind)[0]
    result, scoring = (
        on_both_engines(path, **kind, **options),
        {n: v for n, v in options.items() if n not in PREGEL},
    )
    scores = fluidspark.evaluate(result, edges=path, engine="spark", **kind, **scoring)
    assert scores["objective_value"] == pytest.approx(result.summary["objective_value"])


@pytest.mark.parametrize(("directed", "route"), [(False, PREGEL), (True, {"blocks": 2})])
def test_cancelled_rows_and_enemies_are_treated_alike(spark, tmp_path, directed, route):
    rows = [(1, 2, 1), (2, 3, 1), (3, 1, 1), (4, 1, -5), (1, 5, 0.1), (1, 5, 0.2), (1, 5, -0.3)]
    rows += [(2, 6, 1), (6, 2, -1), (7, 8, 1e-300), (8, 9, 1e-300)]
    path = tmp_path / "edges.parquet"
    pd.DataFrame(rows, columns=["src", "dst", "weight"]).to_parquet(path)
    kind = {"weight": "weight", "signed": True, "directed": directed}
    result = on_both_engines(path, **kind, **route, min_size=2)
    assert result.as_sets() == [{1, 2, 3}, {7, 8, 9}, {4}, {5}, {6}]
    assert result.tree["evidence"].abs().lt(float("inf")).all()
    scores = fluidspark.evaluate(result, edges=path, engine="spark", **kind)
    assert scores["edges"] == result.summary["edges"] == 6 + directed
    assert scores["objective_value"] == pytest.approx(result.summary["objective_value"])


@pytest.mark.parametrize("method", ["lpa", "fluidc"])
def test_fixed_labels_spread_alike_with_no_shared_disk(spark, saved, remote, tmp_path, method):
    path, truth = saved(directed=True)
    fixed = {row.id: f"group {row.community}" for row in truth[:300:20].itertuples()}
    options = {"algorithm": method, "directed": True, "fixed": fixed, "max_supersteps": 6} | PREGEL
    local = fluidspark.detect(path, engine="local", **options)
    found = fluidspark.detect(path, engine="spark", scratch=remote(tmp_path / "scratch"), **options)
    assert found.partitions.sort_values("id", ignore_index=True).equals(local.partitions)


def test_a_planted_graph_of_each_kind_is_generated_alike(spark, tmp_path):
    for engine in ("local", "spark"):
        flags = f"--vertices 400 --community-size 100 --bipartite --signed --engine {engine} --quiet"
        assert main(["generate", "planted", "-o", str(tmp_path / engine), *flags.split()]) == 0
    for name in ("edges", "truth"):
        one, other = (
            sorted(pd.read_parquet(tmp_path / each / name).values.tolist()) for each in ("local", "spark")
        )
        assert one == other
