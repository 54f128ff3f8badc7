"""Each way that messages travel gives the local engine's result, and no attempt's output is mixed with another's."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from pyspark.sql import functions as sql

import fluidspark
from fluidspark.backends.spark.messaging import cells, exchange, files, mounted, shuffle
from fluidspark.backends.spark.messaging.exchange import CARRIED_BYTES, SparkExchange
from fluidspark.backends.spark.messaging.transport import Encoded
from fluidspark.backends.spark.storage.caching import CACHE
from fluidspark.cli import main
from fluidspark.core.jit import cache_folder
from fluidspark.engine.encoding import DamagedScratchError, encode
from tests.backends.spark.servers import QUICK_JVM, ROOT, SPARK_HOME, clean_environment, standalone_cluster
from tests.backends.spark.test_detection import assert_same
from tests.graphs import planted_graph, run
from tests.tracking.graphs import numbers, words

pytestmark = pytest.mark.slow

SHORT = {"k": 6, "max_task_edges": 0, "max_supersteps": 3}
EDGES = planted_graph(600, 100)[0]
NAMED = "v" + EDGES.astype(str)


def cached(spark):
    return set(spark.sparkContext._jsc.getPersistentRDDs())


def after_jobs(monkeypatch, actions):
    """Calls `actions[n](exchange)` after the n-th job that is no load."""
    run_job, jobs = SparkExchange._run_job, []

    def counting(self, layout):
        run_job(self, layout)
        jobs.append(layout)
        actions.get(len(jobs), id)(self)

    monkeypatch.setattr(SparkExchange, "_run_job", counting)


@pytest.mark.parametrize("way", ["mounted", "shuffle", "carried", "storage"])
def test_every_way_gives_the_local_result(spark, configure, remote, tmp_path, way):
    if way != "carried":
        configure(CARRIED_BYTES, 0)
    configure(CACHE, way != "storage")
    edges = planted_graph(6000, 1000)[0]  # so that a message has many cells
    before, scratch = cached(spark), tmp_path if way == "mounted" else remote(tmp_path)
    assert_same(spark, edges, scratch=scratch, blocks=3, **SHORT).close()
    assert cached(spark) <= before and list(tmp_path.iterdir()) == []


def test_steps_share_jobs_and_cached_ones_never_touch_storage(spark, remote, tmp_path, monkeypatch):
    seen = []
    after_jobs(monkeypatch, dict.fromkeys(range(99), lambda _: seen.extend(tmp_path.rglob("*"))))
    options = {"k": 6, "max_task_edges": 0}
    local, result = (
        run(EDGES, **options),
        run(spark.createDataFrame(EDGES), scratch=remote(tmp_path), **options),
    )
    assert result.summary["steps"] <= local.summary["supersteps"] + 14
    assert result.summary["steps"] < local.summary["steps"]  # the small ones ran on the driver
    assert seen == []


def test_a_task_that_misses_its_copies_is_sent_them(spark, configure, remote, tmp_path, monkeypatch):
    def lose_copies(exchange):
        remove = partial(shuffle._remove_copies, exchange.transport._run)
        spark.range(1, numPartitions=1).mapInArrow(remove, "id long").collect()

    configure(CARRIED_BYTES, 0)
    undisturbed = run(spark.createDataFrame(EDGES), scratch=remote(tmp_path), **SHORT).summary["steps"]
    after_jobs(monkeypatch, {12: lose_copies})
    assert assert_same(spark, EDGES, scratch=remote(tmp_path), **SHORT).summary["steps"] > undisturbed


def test_a_lost_cache_and_a_dead_driver_go_on_from_the_checkpoint(
    spark, configure, remote, tmp_path, monkeypatch, capsys
):
    def lose_cache(exchange):
        for frame, _ in exchange.transport._cached:
            frame._jdf.logicalPlan().rdd().unpersist(True)

    configure(CARRIED_BYTES, 0)
    NAMED.to_parquet(tmp_path / "edges.parquet")
    command = words("detect", tmp_path / "edges.parquet", output=remote(tmp_path / "out"), **SHORT)
    stops = {5: SparkExchange.checkpoint, 6: lose_cache, 12: SparkExchange.checkpoint, 13: lambda _: 1 / 0}
    after_jobs(monkeypatch, stops)
    assert main(command) == 1
    said = capsys.readouterr().err
    assert "going on from the last checkpoint" in said and main(command) == 0
    first, second = (int(text.split("after its ")[1].split()[0]) for text in (said, capsys.readouterr().err))
    assert 5 < first < second and numbers(tmp_path / "out") == numbers(run(NAMED, **SHORT).partitions)


def test_a_late_second_attempt_at_a_load_is_never_read(spark, tmp_path, monkeypatch):
    """It comes once the first's ids have been read, and has the same rows in another order."""
    run_load, loads = mounted.MountedTransport.run, []
    monkeypatch.setattr(
        mounted.MountedTransport, "run", lambda *given: loads.append(given) or run_load(*given)
    )

    def load_again(_):
        transport, rows, worker, _ = loads[0]
        before = len(list(tmp_path.rglob("0-edges/*")))
        run_load(transport, rows.sortWithinPartitions(sql.desc("dst")), worker, True)
        assert len(list(tmp_path.rglob("0-edges/*"))) > before

    after_jobs(monkeypatch, {1: load_again})
    assert_same(spark, NAMED, scratch=tmp_path, **SHORT)


def test_cached_output_of_another_attempt_is_found_out(spark, remote, tmp_path, monkeypatch):
    run_load, loads = shuffle.ShuffleTransport.run, []
    monkeypatch.setattr(
        shuffle.ShuffleTransport, "run", lambda *given: loads.append(given) or run_load(*given)
    )

    def swap(exchange):
        transport, rows, worker, _ = loads[0]
        exchange.topics["0-edges"].frames.clear()
        run_load(transport, rows.sortWithinPartitions(sql.desc("dst")), worker, True)[1](
            exchange.topics["0-edges"]
        )

    after_jobs(monkeypatch, {1: swap})
    assert "starting again" in assert_same(spark, NAMED, scratch=remote(tmp_path), **SHORT).summary["notes"]


SPECULATING = """
import sys, time, fluidspark
from pyspark import TaskContext
from pyspark.sql import SparkSession, functions as sql
from tests.backends.spark.test_messaging import NAMED, SHORT, numbers, run

def shuffled(batches):
    "Each attempt gives its rows in another order, and the first one at partition 0 is slow."
    task = TaskContext.get()
    time.sleep(4 * (task.partitionId() == task.attemptNumber() == 0))
    open(f"{folder}/attempt-{task.stageId()}-{task.partitionId()}-{task.attemptNumber()}", "w").close()
    for batch in batches:
        yield batch.sample(frac=1)

folder, spark = sys.argv[1], SparkSession.builder.getOrCreate()
edges = spark.createDataFrame(NAMED).repartition(2, "src").mapInPandas(shuffled, "src string, dst string")
for scratch in (f"file://{folder}", "viewfs://lab/w"):
    result = fluidspark.detect(edges, scratch=scratch, **SHORT)
    assert numbers(result.partitions) == numbers(run(NAMED, **SHORT).partitions), scratch
    assert "again" not in result.summary["notes"]
"""


@pytest.mark.spark
def test_speculation_changes_nothing(tmp_path):
    (script := tmp_path / "speculating.py").write_text(SPECULATING)
    with standalone_cluster(tmp_path, hosts=("127.0.0.1", "127.0.0.2"), protected=False) as cluster:
        settings = {
            "spark.master": cluster.url,
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.speculation": "true",
            "spark.speculation.quantile": 0.1,
            "spark.speculation.multiplier": 1.1,
            "spark.speculation.efficiency.enabled": "false",
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
            "spark.executor.defaultJavaOptions": QUICK_JVM,
            "spark.driver.defaultJavaOptions": QUICK_JVM,
            "spark.executorEnv.PYTHONPATH": ROOT,
            "spark.executorEnv.FLUIDSPARK_CACHE_DIR": cache_folder(),
            "spark.pyspark.python": sys.executable,
            "spark.hadoop.fs.viewfs.mounttable.lab.link./w": tmp_path.as_uri(),
        }
        command = [
            SPARK_HOME / "bin/spark-submit",
            *(f"--conf={key}={value}" for key, value in settings.items()),
        ]
        done = subprocess.run(
            [*command, script, tmp_path],
            env=clean_environment(PYTHONPATH=ROOT),
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stdout[-3000:]
    assert len(list(tmp_path.glob("attempt-*-0-1"))) >= 1


def test_the_driver_and_the_files_grow_with_the_blocks_alone(spark, configure, tmp_path, monkeypatch):
    """Four times the blocks, with a fluid for every ten vertices."""
    configure(CARRIED_BYTES, 0)
    edges, costs, decode = planted_graph(2000, 100)[0], [], exchange.decode
    for blocks in (50, 200):
        received, written = [], set()
        with monkeypatch.context() as patch:
            patch.setattr(
                exchange,
                "decode",
                lambda data, *rest, to=received: to.append(len(data)) or decode(data, *rest),
            )
            after_jobs(patch, dict.fromkeys(range(99), lambda _, to=written: to.update(tmp_path.rglob("*"))))
            assert_same(
                spark, edges, scratch=tmp_path, k=200, blocks=blocks, max_task_edges=0, max_supersteps=1
            )
        costs.append((sum(received), len(written), max(received)))
    assert all(many <= 4 * few for few, many in zip(*costs, strict=True))
    assert costs[1][2] < 200 * 200 * 8 / 8  # one of 8 partitions' share of a sum for each block and fluid


def test_the_driver_gets_nothing_for_each_vertex(spark, monkeypatch):
    received, decode = [], exchange.decode
    monkeypatch.setattr(
        exchange, "decode", lambda data, *rest: received.append(len(data)) or decode(data, *rest)
    )
    leaves = spark.range(1, 1_000_001, numPartitions=2)
    edges = leaves.select(sql.lit(-(2**63)).alias("src"), (2**63 - 1 - sql.col("id")).alias("dst"))
    with fluidspark.detect(edges, "lpa", max_task_edges=0) as result:
        assert (result.summary["communities"], result.summary["converged"]) == (1, True)
        assert result.partitions.agg(sql.count("*"), sql.min("id")).first() == (1_000_001, -(2**63))
    assert 0 < max(received) < mounted.MountedTransport.carried_bytes


@pytest.mark.parametrize("partitions", [1, 7, 300])
def test_keys_land_in_their_partitions(spark, partitions):
    rows = [(place, key) for place, pair in enumerate(cells.keys_by_partition(partitions)) for key in pair]
    homes = spark.createDataFrame(rows, "place int, key int").selectExpr(
        "place", f"pmod(hash(key), {partitions})"
    )
    assert [tuple(row) for row in homes.collect()] == [(place, place) for place, _ in rows]
    assert len(set(rows)) == 2 * partitions


def test_a_worker_verifies_a_file_again_once_it_has_changed(tmp_path):
    values, path = np.arange(1000), tmp_path / "file"
    files.write_messages(path, [Encoded(0, 0, 0, encode({"values": values}))])
    for _ in range(2):
        assert np.array_equal(files.read_messages(path, lambda to: to == 0)[0].message["values"], values)
    time.sleep(0.05)  # past the file system's tick
    with open(path, "r+b") as file:
        file.seek(4000)
        file.write(b"damage")
    with pytest.raises(DamagedScratchError):
        files.read_messages(path, lambda to: to == 0)


def test_a_coarsened_graph_gives_the_local_result_and_goes_on_after_a_kill(
    spark, tmp_path, monkeypatch, capsys
):
    """Its four communities are each too large for a task."""
    edges, options = planted_graph(4000, 1000)[0], {"max_task_edges": 10_000}
    edges.to_parquet(tmp_path / "edges.parquet")
    command = words("detect", tmp_path / "edges.parquet", output=tmp_path / "out", engine="spark", **options)
    after_jobs(monkeypatch, {16: lambda _: 1 / 0})
    assert main(command) == 1
    assert main(command) == 0 and "resuming an earlier run" in capsys.readouterr().err
    assert numbers(tmp_path / "out") == numbers(run(edges, **options).partitions)
