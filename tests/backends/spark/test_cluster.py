"""jobs/detect.py on a standalone master with two workers, on which fluidspark is not installed."""

import json
import shutil
import subprocess
import sys
import tarfile
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import fluidspark
from fluidspark.core.jit import cache_folder
from tests import needs
from tests.backends.spark.servers import (
    LOOPBACK,
    PATIENCE,
    QUICK_JVM,
    ROOT,
    SPARK_HOME,
    UNPRIVILEGED,
    clean_environment,
    kill_family,
    running,
    standalone_cluster,
    wait_for,
)
from tests.backends.spark.yarn import PACKAGES, yarn_with_hdfs
from tests.tracking.graphs import contents, numbers, planted_edges, words

pytestmark = [pytest.mark.spark, pytest.mark.slow]

PREGEL = {"k": 6, "max_task_edges": 0, "max_supersteps": 4}
MID_RUN = 9  # saved jobs; by then the supersteps have begun
SECRET = "dummy-secret-0123"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the edges, the packed environment, and a Python that has its libraries but no fluidspark."""
    closed = tmp_path_factory.mktemp("closed")
    closed.chmod(0o555)
    needs.working(
        "a folder that it cannot write (as root, by setpriv)", *UNPRIVILEGED, "test", "!", "-w", closed
    )
    folder = tmp_path_factory.mktemp("cluster")
    planted_edges().to_parquet(folder / "edges.parquet")
    subprocess.run(
        [ROOT / "scripts/pack", "--level=0", folder / "environment.tar.gz"],
        env=clean_environment(),
        check=True,
    )
    with tarfile.open(folder / "environment.tar.gz") as archive:
        archive.extract(archive.next(), folder / "bare", filter="data")  # the launcher
    (folder / "bare/lib").mkdir()
    for library in Path(pd.__file__).parents[1].iterdir():
        if "spark" not in library.name:
            (folder / "bare/lib" / library.name).symlink_to(library)
    probe = [folder / "bare/bin/python", "-c", "import numba; import fluidspark"]
    failure = subprocess.run(probe, env=clean_environment(), cwd=folder, capture_output=True, check=False)
    assert b"No module named 'fluidspark'" in failure.stderr
    yield folder
    for large in ("one", "two", "spill"):
        shutil.rmtree(folder / large, ignore_errors=True)
    (folder / "environment.tar.gz").unlink()


@pytest.fixture(scope="module")
def cluster(site):
    with standalone_cluster(site) as started:
        yield started


@pytest.fixture(scope="module")
def reference(site):
    return numbers(fluidspark.detect(site / "edges.parquet", engine="local", **PREGEL).partitions)


@contextmanager
def submitted(cluster, site, folder, out, *, packed=False):
    """A job in client mode. Its log and Spark's record of events go to `folder`."""
    wait_for(lambda: cluster.state()["coresused"] == 0)
    (folder / "events").mkdir(parents=True)
    conf = {
        "spark.driver.host": LOOPBACK,
        "spark.ui.enabled": "false",
        "spark.executor.memory": "600m",
        "spark.driver.defaultJavaOptions": QUICK_JVM,
        "spark.executor.defaultJavaOptions": QUICK_JVM,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.scheduler.maxRegisteredResourcesWaitingTime": f"{PATIENCE}s",
        "spark.cores.max": 2,
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": folder / "events",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.hadoop.fs.s3a.secret.key": SECRET,
        "spark.pyspark.driver.python": sys.executable,
        "spark.pyspark.python": "./environment/bin/python" if packed else site / "bare/bin/python",
        "spark.hadoop.fs.viewfs.mounttable.lab.link./own": folder.as_uri(),
        "spark.fluidspark.carriedBytes": 0 if str(out).startswith("viewfs") else "",  # as with a large graph
        "spark.executorEnv.FLUIDSPARK_CACHE_DIR": folder / "kernels" if packed else cache_folder(),
    }
    settings = [
        "--master",
        cluster.url,
        *(w for pair in conf.items() for w in ("--conf", "{}={}".format(*pair))),
    ]
    if packed:
        command = [SPARK_HOME / "bin/spark-submit", "--archives", f"{site}/environment.tar.gz#environment"]
    else:
        command = [ROOT / "scripts/submit"]
    command += [*settings, ROOT / "jobs/detect.py", *words(site / "edges.parquet", output=out, **PREGEL)]
    with running([*command, "--overwrite"], folder / "driver.log", clean_environment()) as driver:
        yield driver


def finish(driver, folder):
    """Spark's events, once the job has ended well."""
    assert driver.wait(PATIENCE) == 0, [log.read_text()[-3000:] for log in folder.glob("driver.*")]
    (log,) = (folder / "events").glob("app-*")
    return [json.loads(line) for line in log.read_text().splitlines()]


def count_jobs(events):
    return Counter(event["Event"] for event in events)["SparkListenerJobStart"]


def saved_steps(out):
    return len(list(out.glob(".fluidspark/work/*/journal/[0-9]*")))


@pytest.fixture(scope="module")
def undisturbed(cluster, site):
    folder = site / "undisturbed"
    with submitted(cluster, site, folder, folder / "out", packed=True) as driver:
        return folder, finish(driver, folder)


def test_a_packed_environment_gives_local_modes_result(cluster, site, undisturbed, reference, spark):
    folder, events = undisturbed
    in_local_mode = fluidspark.detect(site / "edges.parquet", engine="spark", **PREGEL)
    assert numbers(folder / "out") == numbers(in_local_mode.partitions) == reference
    assert pd.read_parquet(folder / "out/run")[["engine", "route"]].values.tolist() == [["spark", "pregel"]]
    ended = [event["Task Info"] for event in events if event["Event"] == "SparkListenerTaskEnd"]
    assert len({task["Executor ID"] for task in ended}) == 2
    assert list((folder / "kernels").iterdir()) == []  # they came compiled
    assert list(cluster.home.iterdir()) == [] and not (folder / "out/.fluidspark").exists()
    logs = [*site.glob("*.log"), *folder.glob("driver.*"), *site.glob("*/app-*/*/std*")]
    assert SECRET not in pd.read_parquet(folder / "out/run").to_json() + "".join(f.read_text() for f in logs)


def test_a_killed_executor_changes_nothing(cluster, site, reference, tmp_path):
    with submitted(cluster, site, tmp_path, tmp_path / "out") as driver:
        wait_for(lambda: saved_steps(tmp_path / "out") >= MID_RUN, driver)
        kill_family(cluster.executors()[0].pid)
        events = [event["Event"] for event in finish(driver, tmp_path)]
    assert "SparkListenerJobStart" in events[events.index("SparkListenerExecutorRemoved") :]
    assert numbers(tmp_path / "out") == reference


def test_an_executor_killed_with_its_cached_blocks_changes_nothing(cluster, site, reference, tmp_path):
    with submitted(cluster, site, tmp_path, "viewfs://lab/own/out") as driver:
        wait_for(lambda: len(list(site.glob("spill/*/**/fluidspark-*/*-before"))) >= 2, driver)
        kill_family(cluster.executors()[0].pid)
        finish(driver, tmp_path)
    assert "an executor was lost with its blocks" in (tmp_path / "driver.log").read_text()
    assert numbers(tmp_path / "out") == reference


def test_cluster_mode_on_yarn_with_hdfs(site, reference, tmp_path):
    needs.jars(*PACKAGES)
    conf = {
        "spark.pyspark.python": "./environment/bin/python",
        "spark.yarn.jars": f"local:{SPARK_HOME}/jars/*",
        "spark.yarn.maxAppAttempts": 1,
        "spark.yarn.appMasterEnv.SPARK_LOCAL_IP": LOOPBACK,
        "spark.executorEnv.SPARK_LOCAL_IP": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.ui.enabled": "false",
        "spark.executor.memory": "600m",
        "spark.driver.defaultJavaOptions": QUICK_JVM,
        "spark.executor.defaultJavaOptions": QUICK_JVM,
    }
    command = [SPARK_HOME / "bin/spark-submit", "--master", "yarn", "--deploy-mode", "cluster"]
    command += ["--archives", f"{site}/environment.tar.gz#environment"]
    command += [*(f"--conf={key}={value}" for key, value in conf.items()), ROOT / "jobs/detect.py"]
    with yarn_with_hdfs(tmp_path) as (settings, copy):
        copy(site / "edges.parquet", "/data/edges.parquet")
        command += words("hdfs:///data/edges.parquet", output="/data/communities", **PREGEL)
        with running(command, tmp_path / "submit.log", clean_environment(HADOOP_CONF_DIR=settings)) as submit:
            assert submit.wait(PATIENCE) == 0, [log.read_text()[-2000:] for log in tmp_path.rglob("stdout")]
        copy("/data/communities", tmp_path / "out")
    assert numbers(tmp_path / "out") == reference and (tmp_path / "out/_SUCCESS").exists()
    shutil.rmtree(tmp_path / "data", ignore_errors=True)


def test_a_killed_driver_harms_nothing_and_its_rerun_repeats_nothing(
    cluster, site, undisturbed, reference, tmp_path
):
    out = tmp_path / "out"
    fluidspark.detect([(1, 2)], engine="local").write(out)
    earlier = contents(out)
    with submitted(cluster, site, tmp_path / "killed", out) as driver:
        wait_for(lambda: saved_steps(out) >= MID_RUN, driver)
        kill_family(driver.pid)
    wait_for(lambda: not cluster.executors())
    assert {name: data for name, data in contents(out).items() if name[0] != "."} == earlier
    saved = saved_steps(out)
    with submitted(cluster, site, tmp_path / "rerun", out) as driver:
        events = finish(driver, tmp_path / "rerun")
    assert numbers(out) == reference and not (out / ".fluidspark").exists()
    assert count_jobs(events) == count_jobs(undisturbed[1]) - saved  # it reads the input again
