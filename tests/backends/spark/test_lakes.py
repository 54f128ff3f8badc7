"""Delta, Iceberg, S3 and Spark Connect with their real jars. One JVM serves them all."""

import contextlib
import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.fs
import pytest
from pyspark.sql import SparkSession

import fluidspark
from fluidspark.backends.choice import backend_of
from fluidspark.backends.spark import detection
from fluidspark.backends.spark.session import get_session
from fluidspark.backends.spark.storage import connect
from fluidspark.backends.spark.storage.paths import spark_uri
from fluidspark.cli import main
from fluidspark.options.reading import ReadOptions
from fluidspark.options.running import RunOptions
from fluidspark.runs.inputs import load_edges
from fluidspark.runs.outputs import publishing, read_runs, read_table
from tests import needs
from tests.backends.spark.elsewhere import inside, process
from tests.backends.spark.servers import (
    ACCESS_KEY,
    HADOOP_AWS,
    LOOPBACK,
    QUICK_JVM,
    SECRET_KEY,
    clean_environment,
    free_port,
    s3_client,
    s3_requests,
    s3_server,
    s3_settings,
)
from tests.tracking.graphs import numbers, planted_edges, words

pytestmark = [pytest.mark.spark, pytest.mark.slow]

PACKAGES = (
    "io.delta:delta-spark_4.1_2.13:4.1.0",
    "org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.11.0",
    HADOOP_AWS,
)


@pytest.fixture(scope="module")
def s3_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("s3")


@pytest.fixture(scope="module")
def endpoint(s3_folder):
    with s3_server(s3_folder) as address:
        s3_client(address).create_bucket(Bucket="lake")
        yield address


def objects(endpoint, prefix):
    listing = s3_client(endpoint).list_objects_v2(Bucket="lake", Prefix=prefix)
    return {
        item["Key"]: item["ETag"] for item in listing.get("Contents", []) if not item["Key"].endswith("/")
    }


@pytest.fixture(scope="module")
def connect_port():
    return free_port()


@pytest.fixture(scope="module")
def lake(tmp_path_factory, endpoint, connect_port):
    needs.jars(*PACKAGES)
    folder = tmp_path_factory.mktemp("lake")
    with process(folder, start_server, folder, endpoint, connect_port) as call:
        yield call


@pytest.fixture(scope="module")
def client(tmp_path_factory, lake, connect_port):
    with process(tmp_path_factory.mktemp("client"), start_client, connect_port) as call:
        yield call


def start_server(folder, endpoint, connect_port):
    conf = {
        "spark.jars.packages": ",".join(PACKAGES),
        "spark.driver.defaultJavaOptions": QUICK_JVM,
        "spark.driver.memory": "2g",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(folder / "iceberg"),
        "spark.sql.catalog.managed": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.managed.type": "jdbc",
        "spark.sql.catalog.managed.uri": "jdbc:derby:memory:managed;create=true",
        "spark.sql.catalog.managed.warehouse": str(folder / "managed"),
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": str(connect_port),
        **s3_settings(endpoint),
    }
    get_session(RunOptions(master="local[2]", conf=tuple(conf.items())))


def start_client(port):
    SparkSession.builder.remote(f"sc://{LOOPBACK}:{port}").getOrCreate()


def run(*items, **options):
    """A command's exit status, and all that it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.redirect_stderr(text):
        return main(words(*items, **options)), text.getvalue()


def expected(edges, **options):
    return numbers(fluidspark.detect(edges, engine="local", **options).partitions)


@pytest.mark.parametrize(("provider", "space"), [("delta", "default"), ("iceberg", "ice.db")])
@inside("lake")
def test_a_table_in_and_a_table_out(lake, tmp_path, provider, space):
    spark, days = SparkSession.active(), {1: planted_edges(seed=1), 2: planted_edges(vertices=400, seed=2)}
    rows = spark.createDataFrame(pd.concat(edges.assign(day=day) for day, edges in days.items()))
    rows.writeTo(f"{space}.edges").using(provider).partitionedBy("day").create()
    source, target = f"table:{space}.edges", f"{space}.communities"
    options = {"output": tmp_path, "overwrite": True, "output_table": f"{provider}:{target}", "k": 4}
    for day, edges in days.items():
        status, said = run("detect", source, where=f"day = {day}", **options)
        assert status == 0, said
        assert numbers(spark.table(target)) == numbers(tmp_path) == expected(edges, k=4)
    history = f"DESCRIBE HISTORY {target}" if provider == "delta" else f"SELECT * FROM {target}.snapshots"
    assert spark.sql(history).count() == 2  # one transaction for each run

    plan = (
        load_edges(source, ReadOptions(where="day = 2"), backend_of(spark))
        .table._jdf.queryExecution()
        .executedPlan()
    )
    assert re.search(r"(PartitionFilters: \[|filters=)[^\]]*day\S* = 2", plan.toString()), plan.toString()

    status, said = run("detect", source, **options | {"output_table": f"{space}.edges"})
    assert status == 2 and "fluidspark did not write" in said, said
    assert spark.table(f"{space}.edges").count() == rows.count()


@inside("lake")
def test_a_delta_folder_is_read_through_its_log(lake, tmp_path):
    spark, edges = SparkSession.active(), planted_edges(vertices=400)
    for version in (planted_edges(seed=3), edges):
        spark.createDataFrame(version).write.format("delta").mode("overwrite").save(str(tmp_path))
    assert numbers(fluidspark.detect(tmp_path, k=4).partitions) == expected(edges, k=4)


@pytest.mark.parametrize("provider", ["delta", "iceberg"])
@inside("lake")
def test_a_partitioned_table_is_replaced_whole_and_read_only_at_its_root(lake, tmp_path, provider):
    spark, name = SparkSession.active(), {"delta": "default", "iceberg": "ice.db"}[provider] + ".by_community"
    spark.sql(f"CREATE TABLE {name} (id long, community long) USING {provider} PARTITIONED BY (community)")
    spark.conf.set("spark.sql.sources.partitionOverwriteMode", "dynamic")
    planted_edges().to_parquet(tmp_path / "edges.parquet")
    for k in (6, 2):
        options = {"output": tmp_path / "out", "overwrite": True, "output_table": name, "k": k}
        status, said = run("detect", tmp_path / "edges.parquet", **options)
        assert status == 0, said
    spark.conf.unset("spark.sql.sources.partitionOverwriteMode")
    assert numbers(spark.table(name)) == numbers(tmp_path / "out") and spark.table(name).count() == 600
    (folder,) = Path().rglob(f"by_community/{'data/' * (provider == 'iceberg')}community=5")
    status, said = run("detect", folder, output=tmp_path / "no")
    assert status == 2 and f"{provider.title()} table, whose files may hold deleted rows" in said, said


@inside("lake")
def test_an_iceberg_table_that_a_catalog_manages_is_read_at_its_root(lake, tmp_path):
    spark, edges = SparkSession.active(), planted_edges(vertices=400)
    spark.createDataFrame(planted_edges(seed=3)).writeTo("managed.db.edges").create()
    spark.createDataFrame(edges).writeTo("managed.db.edges").overwritePartitions()
    root = Path("managed/db/edges")
    status, said = run("detect", root, output=tmp_path, k=4)
    assert status == 0 and "give table:NAME" in said, said
    assert numbers(tmp_path) == expected(edges, k=4)
    newest = max(root.glob("metadata/*.metadata.json"))
    shutil.copy(newest, newest.with_name(f"{newest.name[:6]}rival.metadata.json"))
    status, said = run("detect", root, output=tmp_path / "no")
    assert status == 2 and "rival commits" in said, said


@inside("client")
def test_a_volume_reaches_a_connect_server_as_it_was_given(client):
    spark = SparkSession.active()
    assert (
        backend_of(spark).store("/Volumes/main/lake/out").qualify("/Volumes/main/lake/out")
        == "/Volumes/main/lake/out"
    )
    assert [spark_uri(path, spark) for path in ("/Volumes/a/e.csv", "/mnt/e.csv")] == [
        "/Volumes/a/e.csv",
        "file:/mnt/e.csv",
    ]


@inside("client")
def test_a_connect_client_knows_its_buckets_region(client):
    spark, key = SparkSession.active(), "fs.s3a.bucket.far.endpoint"
    with pytest.MonkeyPatch.context() as patch:  # no request is made
        patch.setattr(connect, "_S3_SETTINGS", {"endpoint": "endpoint_override"})
        patch.setattr(pa.fs, "resolve_s3_region", {"far": "ap-south-1"}.get)
        for endpoint, region in (
            ("s3.eu-west-3.amazonaws.com", "eu-west-3"),
            ("s3.amazonaws.com", "ap-south-1"),
        ):
            spark.conf.set(key, endpoint)
            assert connect._s3_settings(spark, "far").get("region") == region
        spark.conf.unset(key)


@inside("client")
def test_evaluation_needs_no_storage(client):
    spark, edges = SparkSession.active(), planted_edges()
    result = fluidspark.detect(edges)
    spark.conf.set("spark.fluidspark.carriedBytes", "0")  # as with a large graph
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(detection, "temporary_scratch")
        scores = fluidspark.evaluate(result, result, spark.createDataFrame(edges))
    spark.conf.unset("spark.fluidspark.carriedBytes")
    assert (scores["nmi"], scores["modularity"]) == (1, pytest.approx(result.summary["modularity"]))


@inside("lake")
def test_requests_do_not_grow_with_the_supersteps(lake, endpoint, s3_folder):
    s3_client(endpoint).put_object(Bucket="lake", Key="count.csv", Body=planted_edges().to_csv(index=False))
    counts = []
    for supersteps in (2, 12):
        before = len(s3_requests(s3_folder))
        options = {
            "output": f"s3a://lake/count-{supersteps}",
            "max_task_edges": 0,
            "max_supersteps": supersteps,
        }
        assert run("detect", "s3a://lake/count.csv", algorithm="cdlp", **options)[0] == 0
        counts.append(sum("leases" not in line for line in s3_requests(s3_folder)[before:]))
    assert counts[1] <= counts[0] + 6  # the lease's folders are looked at as time passes


@inside("lake")
def test_s3_in_and_out_with_scratch_on_either_side(lake, endpoint, tmp_path):
    spark, edges, out = SparkSession.active(), planted_edges(), "s3a://lake/nightly/out"
    s3 = s3_client(endpoint)
    s3.put_object(Bucket="lake", Key="edges.csv", Body=edges.to_csv(index=False))
    s3.put_object(Bucket="lake", Key="nightly/out/notes.txt", Body="mine")
    command = ("detect", "s3a://lake/edges.csv", "--conf", f"spark.hadoop.fs.s3a.secret.key={SECRET_KEY}")
    status, said = run(*command, output=out, k=6)
    assert status == 0, said
    first = numbers(spark.read.parquet(f"{out}/partitions"))
    assert first == expected(edges, k=6)
    assert SECRET_KEY not in said + json.dumps(read_runs(out, backend_of(spark)), default=str)
    assert run(*command, output=out, k=6)[0] == 2

    status, said = run(*command, output=out, k=6, init=out, match=out, overwrite=True, scratch=tmp_path)
    assert status == 0, said
    assert numbers(spark.read.parquet(f"{out}/partitions")) == first
    names = {key.split("/")[2] for key in objects(endpoint, "nightly/")}
    assert {"notes.txt", "_SUCCESS", "events"} <= names and ".fluidspark" not in names
    assert list(tmp_path.iterdir()) == []

    status, said = run("detect", f"s3a://{ACCESS_KEY}:hunter22@lake/gone.csv", output=tmp_path / "no")
    assert status != 0 and "hunter22" not in said, said


class Killed(BaseException):
    pass


def check_publishing_on_s3(endpoint, prefix):
    """A replacement that stops at its first, a middle or its last move is undone by the next reader."""
    spark, out = SparkSession.active(), f"s3a://lake/{prefix}"
    kind = type(backend_of(spark).store(out))

    def publish(generation):
        table = pa.table({"generation": [generation], "format_version": [1]})
        with publishing(out, True, backend_of(spark)) as held:
            held.commit({"partitions": table, "run": table})

    def dying(last, moves, move=kind.move):
        def stop(store, source, target):
            if len(moves) >= last:
                raise Killed  # also in the attempt to undo, as after a real kill
            moves.append(move(store, source, target))

        return stop

    publish(1)
    whole = objects(endpoint, prefix)
    for last in (1, 4, 5):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
            patch.setattr(kind, "move", dying(last, []))
            publish(2)
        assert f"{prefix}/_SUCCESS" not in objects(endpoint, prefix)
        assert read_runs(out, backend_of(spark))[0]["generation"] == 1
        assert objects(endpoint, prefix) == whole
    with publishing(out, True, backend_of(spark)), pytest.raises(fluidspark.InputError, match="another run"):
        publish(2)
    publish(3)
    assert [row["generation"] for row in read_table(out, "partitions", backend_of(spark)).collect()] == [3]


@inside("lake")
def test_publishing_on_s3_survives_a_kill_and_a_rival(lake, endpoint):
    check_publishing_on_s3(endpoint, "classic")


@inside("client")
def test_a_connect_client_publishes_on_s3_as_safely(client, endpoint):
    check_publishing_on_s3(endpoint, "connect")


@pytest.mark.parametrize("route", ["task", "pregel"])
@inside("client")
def test_the_api_works_through_connect(client, tmp_path, route):
    spark, edges = SparkSession.active(), planted_edges()
    options = {"k": 6, "max_supersteps": 3} | ({"max_task_edges": 0} if route == "pregel" else {})
    result = fluidspark.detect(spark.createDataFrame(edges), **options)
    assert type(result.partitions).__module__ == "pyspark.sql.connect.dataframe"
    assert result.run.first()["route"] == route
    result.write(tmp_path)
    assert numbers(result.partitions) == numbers(tmp_path) == expected(edges, **options)


@inside("client")
def test_blocks_are_cached_through_connect(client, endpoint):
    spark, edges, options = (
        SparkSession.active(),
        planted_edges(),
        {"k": 6, "max_supersteps": 2, "max_task_edges": 0},
    )
    result = fluidspark.detect(spark.createDataFrame(edges), scratch="s3a://lake/connect-scratch", **options)
    assert numbers(result.partitions) == expected(edges, **options) and not objects(
        endpoint, "connect-scratch"
    )


@inside("lake")
def test_spark_remote_names_the_server(lake, connect_port, tmp_path):
    planted_edges().to_parquet(tmp_path / "edges.parquet")
    command = [
        sys.executable,
        "-m",
        "fluidspark",
        *words("detect", "edges.parquet", output=tmp_path / "out", engine="spark"),
    ]
    environment = clean_environment(SPARK_REMOTE=f"sc://{LOOPBACK}:{connect_port}")
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert numbers(tmp_path / "out") == expected(planted_edges())


@inside("client")
def test_tracking_works_through_connect(client, tmp_path):
    spark, edges = SparkSession.active(), planted_edges(vertices=200, community_size=50)
    edges = edges.assign(day=edges.index % 2)
    options = {"time": "day", "window": 1, "k": 4}
    spark.conf.set("spark.fluidspark.carriedBytes", "0")  # as with a large graph
    found = fluidspark.track(spark.createDataFrame(edges), output=tmp_path, output_table="history", **options)
    spark.conf.unset("spark.fluidspark.carriedBytes")
    local = fluidspark.track(edges, engine="local", **options)
    assert numbers(found.partitions) == numbers(spark.table("history")) == numbers(local.partitions)
