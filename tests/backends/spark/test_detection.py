"""Spark gives what the local engine gives, and leaves the caller's session as it found it."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

import fluidspark
from fluidspark.backends.choice import backend_of
from fluidspark.backends.spark.compat import graphframes_package
from fluidspark.cli import main
from fluidspark.options.reading import ReadOptions
from fluidspark.runs.inputs import load_edges
from tests import needs, verifiers
from tests.graphs import (
    METHODS,
    edge_lists,
    frame,
    groups_of,
    labels_of,
    nested_cliques,
    planted_graph,
    ring_of_cliques,
    run,
)

ROOT = Path(__file__).parents[3]


def assert_same(spark, edges, partitions=3, scratch=None, **options):
    local, result = (
        run(edges, **options),
        run(spark.createDataFrame(edges).repartition(partitions), scratch=scratch, **options),
    )
    assert (result.summary["engine"], set(result.tables)) == ("spark", set(local.tables))
    for name in set(local.tables) - {"run", "timings"}:
        ours, expected = getattr(result, name).toPandas(), getattr(local, name)
        keys = [column for column in expected.columns if expected[column].dtype != float]
        pd.testing.assert_frame_equal(*(t.sort_values(keys, ignore_index=True) for t in (ours, expected)))
    for name in ("route", "edges", "self_loops", "duplicate_edges", "supersteps", "converged", "unsettled"):
        assert result.summary[name] == local.summary[name]
    return result


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("named", [False, True])
@settings(max_examples=4)
@given(drawn=st.data())
def test_the_task_route_equals_the_local_engine(spark, weighted, named, drawn):
    method = drawn.draw(st.sampled_from(list(METHODS.values())))
    assert_same(
        spark, frame(drawn.draw(edge_lists(weighted, named))), drawn.draw(st.integers(1, 4)), **method
    )


@pytest.mark.parametrize(
    "options",
    [
        {"k": "3,6", "max_task_edges": 0, "max_supersteps": 4},
        {"algorithm": "lpa", "hop_attenuation": 0.1, "max_task_edges": 40, "min_size": 6, "connected": True},
        {"max_task_edges": 150},
    ],
    ids=["pregel", "mixed", "many-tasks"],
)
def test_distributed_routes_equal_the_local_engine(spark, options):
    rows = ring_of_cliques(6, 6) + [(100 + a, 100 + b) for a, b in ring_of_cliques(2, 5)] * 3 + [(200, 200)]
    weights = np.random.default_rng(0).integers(1, 9, len(rows)) / 10
    assert_same(
        spark, frame([(f"v{a}", f"v{b}", w) for (a, b), w in zip(rows, weights, strict=True)]), **options
    )


def test_skipping_supersteps_equal_the_local_engine(spark, monkeypatch):
    monkeypatch.setattr("fluidspark.engine.pregel.loop.SKIP_FROM_VERTICES", 0)
    monkeypatch.setattr("fluidspark.engine.pregel.loop.SKIP_BELOW", 1)
    assert_same(spark, planted_graph(1000, 100)[0], k=10, max_task_edges=0)


def test_multifluid_runs_distributed(spark):
    result = assert_same(spark, frame(ring_of_cliques(5, 8)), max_task_edges=0, max_supersteps=3)
    assert result.summary["communities"] == 5


def test_the_hierarchy_and_a_kept_partition_are_the_same_under_spark(spark):
    edges, options = frame([*nested_cliques(2), (500, 501)]), {"max_task_edges": 100, "max_size": 6}
    old = assert_same(spark, edges, **options)
    again = run(spark.createDataFrame(edges), init=old, match=old, max_size=6)
    assert "is kept" in again.summary["notes"] and labels_of(again) == labels_of(old)


def test_no_row_is_lost_after_an_empty_chunk(spark):
    table = pa.table({"id": pa.chunked_array([[1], [], [2, 3]], pa.int64())})
    assert backend_of(spark).table(table).count() == 3
    assert backend_of(spark).table(table.slice(0, 0)).count() == 0


def test_the_callers_settings_stay_and_their_plan_runs_once(spark):
    reads = spark.sparkContext.accumulator(0)
    noisy = sql.udf(lambda: reads.add(1) or int.from_bytes(os.urandom(1)) % 40, "long").asNondeterministic()
    edges = spark.range(100, numPartitions=2).select(sql.col("id").alias("src"), noisy().alias("dst"))
    changed = {"spark.sql.ansi.enabled": "false", "spark.sql.adaptive.enabled": "false"}
    for key, value in changed.items():
        spark.conf.set(key, value)
    try:
        before = spark.sql("SET").collect()
        result = fluidspark.detect(edges, "lpa")
        assert isinstance(result.partitions, DataFrame)
        assert (result.partitions.count(), reads.value, spark.sql("SET").collect()) == (100, 100, before)
    finally:
        for key in changed:
            spark.conf.unset(key)


def test_a_second_thread_finds_the_callers_session_and_leaves_it_alone(spark):
    before = spark.sql("SET").collect()
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(fluidspark.detect, ring_of_cliques(3, 5), engine="spark").result()
    assert (result.summary["engine"], result.summary["communities"]) == ("spark", 3)
    assert spark.sql("SET").collect() == before


@pytest.mark.parametrize("version", ["3.4.4", "2.4.8"])
def test_an_old_spark_gets_one_line(tmp_path, version):
    (tmp_path / "pyspark.py").write_text(f"__version__ = {version!r}")
    example = ROOT / "docs/examples/les-miserables.csv"
    command = [sys.executable, "-m", "fluidspark", "detect", example, "-o", "out", "--engine", "spark"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    line = f"fluidspark: error: Spark {version} is too old: fluidspark needs Spark 3.5 or later\n"
    assert (done.returncode, done.stderr) == (2, line)


@pytest.mark.parametrize("external", [False, True])
def test_an_output_table_keeps_no_stale_partition(spark, configure, tmp_path, external):
    configure("spark.sql.sources.partitionOverwriteMode", "dynamic")
    spark.sql(f"CREATE DATABASE stale LOCATION '{tmp_path / 'warehouse'}'")
    try:
        place = f"LOCATION '{tmp_path / 'table'}'" * external
        spark.sql(
            f"CREATE TABLE stale.t (community long, id string) USING parquet PARTITIONED BY (id) {place}"
        )
        for names in (["it's", "a/b\\${x}", "c"], ["c", "d"]):
            pd.DataFrame({"src": names[:-1], "dst": names[1:]}).to_parquet(tmp_path / "edges.parquet")
            command = ["detect", str(tmp_path / "edges.parquet"), "-o", str(tmp_path / "out"), "--overwrite"]
            assert main([*command, "--output-table", "stale.t"]) == 0
            assert sorted(row["id"] for row in spark.table("stale.t").collect()) == sorted(names)
    finally:
        spark.sql("DROP DATABASE stale CASCADE")


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ([], {}, "no edges"),
        ([(1, None, 1.0)], {}, "null id"),
        ([(1, 2, float("nan"))], {"weight": "weight"}, "weight is nan"),
        ([(1, 2, 1.0)], {"k": 3}, "2 vertices"),
    ],
)
def test_bad_frames_are_refused(spark, rows, options, cause, tmp_path):
    edges = spark.createDataFrame(rows, "src long, dst long, weight double")
    with pytest.raises(fluidspark.InputError, match=cause):
        fluidspark.detect(edges, scratch=tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_on_one_machine_the_driver_writes_the_tables_of_one_task(spark, tmp_path):
    planted_graph(30_000, 1000)[0].to_parquet(edges := tmp_path / "edges.parquet")
    for engine in ("local", "spark"):
        assert main(["detect", str(edges), "-o", str(tmp_path / engine), "--engine", engine]) == 0
    for name in ("partitions", "hierarchy", "fingerprints"):
        (file,) = (tmp_path / "spark" / name).iterdir()
        assert "arrow" in pq.read_metadata(file).created_by
        assert pd.read_parquet(file).equals(pd.read_parquet(tmp_path / "local" / name))


def test_the_command_writes_tables_that_spark_reads(spark, tmp_path):
    edges, _ = planted_graph(30_000, 1000)
    edges.to_parquet(tmp_path / "edges.parquet")
    out = tmp_path / "out"
    options = ["-k", "30", "--engine", "spark", "--blocks", "2"]
    assert main(["detect", str(tmp_path / "edges.parquet"), "-o", str(out), *options]) == 0
    written = spark.read.parquet(str(out / "partitions")).toPandas().sort_values("id", ignore_index=True)
    assert written.equals(run(edges, k=30).partitions)
    assert spark.read.parquet(str(out / "run")).first()["engine"] == "spark"
    assert {path.name for path in out.iterdir()} == {
        "partitions",
        "communities",
        "links",
        "timings",
        "run",
        "_SUCCESS",
    }


def test_graphframes_finishes_a_large_forest_and_agrees_with_cdlp(spark):
    from graphframes import GraphFrame

    needs.jars(graphframes_package())
    rows = np.random.default_rng(1).integers(0, 300, (330, 2)).tolist()
    graph, edges = verifiers.adjacency(rows), spark.createDataFrame(frame(rows))
    result = run(edges, algorithm="cdlp", max_supersteps=3, blocks=3, max_forest_edges=0)
    assert groups_of(labels_of(result, "component")) == verifiers.pieces(graph)
    parted = run(edges, algorithm="cdlp", max_supersteps=3, connected=True, blocks=3, max_forest_edges=0)
    assert groups_of(labels_of(parted)) == verifiers.pieces(graph, labels_of(result))
    linked = [vertex for vertex in graph if graph[vertex]]
    both_ways = spark.createDataFrame(frame((a, b) for a in graph for b in graph[a]))
    peer = GraphFrame(spark.createDataFrame([(vertex,) for vertex in linked], "id long"), both_ways)
    expected = dict(
        peer.labelPropagation(3, algorithm="graphframes", use_local_checkpoints=True)
        .select("id", "label")
        .collect()
    )
    assert labels_of(fluidspark.detect(peer, "cdlp", max_supersteps=3)) == expected
    assert {vertex: label for vertex, label in labels_of(result).items() if graph[vertex]} == expected


@pytest.mark.spark
def test_a_missing_jar_names_the_package():
    script = (
        "import fluidspark; from pyspark.sql import SparkSession;"
        "spark = SparkSession.builder.master('local[1]').config('spark.ui.enabled', 'false').getOrCreate();"
        "edges = spark.range(20).selectExpr('id as src', 'id + 1 as dst');"
        "fluidspark.detect(edges, blocks=2, max_forest_edges=0)"
    )
    environment = os.environ | {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, cwd=ROOT
    )
    assert (
        f"InputError: this graph's components need GraphFrames: add --packages {graphframes_package()}"
        in done.stderr
    )


@pytest.mark.spark
def test_spark_submit_runs_the_job_on_enron(data, tmp_path):
    import pyspark

    edges = data / "graphs/email-enron/edges.tsv.gz"
    command = [
        ROOT / "scripts/submit",
        "--master",
        "local[2]",
        ROOT / "jobs/detect.py",
        edges,
        "-o",
        tmp_path,
        "-k",
        "50",
    ]
    environment = os.environ | {"SPARK_HOME": pyspark.__path__[0], "PYSPARK_PYTHON": sys.executable}
    done = subprocess.run([*command, "--json"], env=environment, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout)
    assert (summary["engine"], summary["vertices"], summary["components"]) == ("spark", 36_692, 1065)
    assert " INFO " not in done.stderr
    assert pd.read_parquet(tmp_path / "partitions").equals(fluidspark.detect(edges, k=50).partitions)


@pytest.mark.parametrize("ids", ["int32", "str"])
def test_workers_read_plain_parquet_as_spark_does(spark, ids, tmp_path, monkeypatch):
    monkeypatch.setattr("fluidspark.backends.spark.detection.CHUNK_ROWS", 2500)
    edges = planted_graph(600, 100)[0].astype(ids).assign(cost=lambda rows: rows.index % 5)
    for part in range(2):
        edges[part::2][["cost", "dst", "src"]].to_parquet(tmp_path / f"{part}.parquet", row_group_size=700)
    direct, filtered = (
        fluidspark.detect(tmp_path, "lpa", weight="cost", engine="spark", where=where)
        for where in (None, "true")
    )
    assert load_edges(tmp_path, ReadOptions(weight="cost"), backend_of(spark)).files is not None
    assert direct.partitions.equals(filtered.partitions)
    assert direct.summary["total_weight"] == filtered.summary["total_weight"]
