"""Spark's caches must not hide a new result, and a session that has none must do for every command."""

import pandas as pd
import pytest

import fluidspark
from fluidspark.backends.choice import backend_of
from fluidspark.errors import FluidsparkError
from fluidspark.runs.outputs import publishing
from tests.tracking.graphs import numbers, planted_edges

pytestmark = pytest.mark.slow

DAYS = pd.DataFrame([(day, 10 + day, day) for day in range(3)], columns=["src", "dst", "day"])


@pytest.fixture
def out(spark, remote, tmp_path):
    yield remote(tmp_path / "out")
    spark.catalog.clearCache()


@pytest.mark.parametrize("second_writer", ["this session", "another"])
def test_a_cached_history_loses_no_snapshot(out, tmp_path, second_writer):
    def track(days, output):
        return fluidspark.track(DAYS[:days], time="day", window=1, output=output)

    track(1, out)
    assert fluidspark.read(out).partitions.cache().count() == 2
    track(2, out if second_writer == "this session" else tmp_path / "out")
    track(3, out)
    assert {snapshot for snapshot, _ in numbers(tmp_path / "out")} == {0, 1, 2}


def test_an_overwritten_result_shows_its_new_rows(spark, out):
    def counts():
        frames = fluidspark.read(out).partitions, spark.read.parquet(f"{out}/partitions")
        return [frame.cache().count() for frame in frames]

    for days in (1, 3):
        fluidspark.detect(spark.createDataFrame(DAYS[:days])).write(out, overwrite=True)
        assert counts() == [2 * days] * 2


def test_a_remote_result_that_lost_rows_replaces_nothing(spark, out):
    result = fluidspark.detect(spark.createDataFrame(DAYS))
    result.write(out)
    with (
        pytest.raises(FluidsparkError, match="only 4 of 6"),
        publishing(out, True, backend_of(spark)) as held,
    ):
        held.commit(result._run.tables | {"partitions": result.partitions.limit(4)})
    assert fluidspark.read(out).partitions.count() == 6


def test_nothing_is_cached_where_the_session_refuses(spark, configure, remote, tmp_path, monkeypatch):
    edges = planted_edges(vertices=200, community_size=50).assign(day=1)
    local, frame = fluidspark.detect(edges), spark.createDataFrame(edges)
    configure("spark.fluidspark.cache", "false")
    configure("spark.fluidspark.carriedBytes", 0)  # as with a large graph
    for name in ("persist", "cache", "localCheckpoint", "checkpoint", "unpersist"):
        monkeypatch.setattr(type(frame), name, None)
    scratch = remote(tmp_path)
    tracked = fluidspark.track(frame, time="day", window=1, truth=local, scratch=scratch)
    assert tracked.summary["nmi"] == 1
    scores = fluidspark.evaluate(local, local, frame, scratch=scratch)
    assert scores["modularity"] == pytest.approx(local.summary["modularity"])
    assert fluidspark.natural_community(frame, 0).count() == len(fluidspark.natural_community(edges, 0))


def test_a_file_is_replaced_on_a_file_system_with_only_the_old_interface(spark, configure, remote, tmp_path):
    """Hive's, like HDFS's, does not rename over a file."""
    configure("fs.AbstractFileSystem.viewfs.impl", "absent.Class")
    configure("fs.file.impl", "org.apache.hadoop.hive.ql.io.ProxyLocalFileSystem")
    configure("fs.viewfs.impl.disable.cache", "true")
    store = backend_of(spark).store(path := remote(tmp_path / "state"))
    for checkpoint in (b"first", b"second"):
        store.write_bytes(path, checkpoint)
    assert store.read_bytes(path) == b"second" and store.list(remote(tmp_path)) == ["state"]
