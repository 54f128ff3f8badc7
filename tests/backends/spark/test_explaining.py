"""Steering and explaining give under Spark what they give on the local engine."""

import pandas as pd
import pytest

import fluidspark
from fluidspark.backends.spark.messaging import exchange
from fluidspark.cli import main
from tests.graphs import frame, nested_cliques

pytestmark = [pytest.mark.spark, pytest.mark.slow]

EDGES = frame([*nested_cliques(2), (0, 7), (0, 8), (0, 9), (200, 201)])
KNOWN = {vertex: vertex // 6 for vertex in range(0, 96, 2)}


def assert_same(found, expected, names):
    for name in names:
        tables = [getattr(each, name) for each in (found, expected)]
        tables = [each.toPandas() if hasattr(each, "toPandas") else each for each in tables]
        keys = [] if name == "bridges" else [key for key in ("id", "level", "community") if key in tables[0]]
        pd.testing.assert_frame_equal(*(each.sort_values(keys, ignore_index=True) for each in tables))


def test_a_job_in_blocks_writes_the_same_explanation_in_the_same_order(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "CARRIED_BYTES", 0)  # so that the tables stay on the executors
    monkeypatch.chdir(tmp_path)
    EDGES.to_parquet("edges.parquet")
    pd.Series(KNOWN).add(50).to_csv("known.csv", header=False)
    options = "--explain --overlap --match known.csv --max-size 6 --blocks 3"
    for engine in ("local", "spark"):
        assert main(f"detect edges.parquet -o {engine} --engine {engine} {options}".split()) == 0
    found, expected = fluidspark.read("spark"), fluidspark.read("local")
    assert_same(found, expected, ("partitions", "communities", "bridges", "memberships"))
    frames = fluidspark.read("spark", engine="spark")
    assert frames.why(0) == expected.why(0)
    assert_same(frames.cut(max_size=30), expected.cut(max_size=30), ("partitions", "communities"))


@pytest.mark.parametrize(
    "options",
    [
        {"cut_like": KNOWN, "explain": True},
        {"cut_like": KNOWN, "objective": "cpm", "resolution": [0.001, 0.5], "max_task_edges": 0, "blocks": 2},
        {"algorithm": "components", "explain": True, "max_task_edges": 0, "blocks": 2},
    ],
)
def test_a_scale_is_chosen_alike(spark, options):
    found, expected = (fluidspark.detect(edges, **options) for edges in (spark.createDataFrame(EDGES), EDGES))
    assert_same(found, expected, {"partitions", "communities", "levels", "bridges"} & expected.tables.keys())
    assert found.summary["scale"] == expected.summary["scale"]
