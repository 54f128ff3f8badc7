"""Real servers on loopback, for the length of a `with`."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil

ROOT = Path(__file__).resolve().parents[3]
SPARK_HOME = Path(find_spec("pyspark").origin).parent
LOOPBACK = "127.0.0.1"
QUICK_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"  # short runs gain nothing from the optimising compiler
ACCESS_KEY, SECRET_KEY = "dummy-access", "dummy-secret/0123"
HADOOP_AWS = "org.apache.hadoop:hadoop-aws:3.4.2"
PATIENCE = 600  # seconds; only a hang should reach it
# Root writes anywhere, until it gives up that right.
UNPRIVILEGED = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def wait_for(condition, process=None):
    """The condition's first true value. A refused connection, or a page that is still starting, counts as not yet."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError, json.JSONDecodeError):
            if value := condition():
                return value
        assert process is None or process.poll() is None, f"{process.args} ended first"
        time.sleep(0.05)
    raise TimeoutError(condition)


def kill_family(pid):
    """Kill a process that a test started, and its descendants, with no chance to tidy up."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        for member in [parent, *parent.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                member.kill()


def clean_environment(**added):
    """This process's, less what an earlier SparkSession or the user's cloud account put there."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYSPARK_", "SPARK_", "AWS_"))}
    return {
        **inherited,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "SPARK_HOME": str(SPARK_HOME),
        "SPARK_LOCAL_IP": LOOPBACK,
        "SPARK_SUBMIT_OPTS": os.environ.get("SPARK_SUBMIT_OPTS", ""),
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": ACCESS_KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
        **{name: str(value) for name, value in added.items()},
    }


@contextmanager
def running(command, log, environment):
    """Standard error goes to `log`, and standard output to the same name with .out."""
    with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, env=environment, cwd=log.parent
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            kill_family(process.pid)
        process.wait()


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as answer:
        return answer.read()


@contextmanager
def s3_server(folder, delay=0):
    port = free_port()
    command = [sys.executable, Path(__file__).with_name("slow_s3.py"), port, delay]
    with running(command, folder / "s3.log", clean_environment()) as process:
        wait_for(lambda: fetch(f"http://{LOOPBACK}:{port}/"), process)
        yield f"http://{LOOPBACK}:{port}"


def s3_requests(folder):
    return (folder / "s3.out").read_text().splitlines()


def s3_client(endpoint):
    import boto3

    keys = {"aws_access_key_id": ACCESS_KEY, "aws_secret_access_key": SECRET_KEY}
    return boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)


def s3_settings(endpoint):
    settings = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": ACCESS_KEY,
        "secret.key": SECRET_KEY,
    }
    return {f"spark.hadoop.fs.s3a.{key}": value for key, value in settings.items()}


@dataclass
class Cluster:
    url: str
    page: str
    workers: list[subprocess.Popen]
    home: Path

    def state(self):
        return json.loads(fetch(self.page))

    def executors(self):
        found = []
        for child in (child for worker in self.workers for child in psutil.Process(worker.pid).children()):
            with suppress(psutil.NoSuchProcess):
                if "--executor-id" in child.cmdline():
                    found.append(child)
        return found


@contextmanager
def standalone_cluster(folder, memory="1g", hosts=(LOOPBACK, LOOPBACK), protected=True):
    """A master and two workers of one core each, each with its own disk. A `protected` home cannot be written."""
    home, port, page_port = folder / "home", free_port(), free_port()
    home.mkdir(mode=0o555)
    environment = clean_environment(
        HOME=home,
        TMPDIR=folder,
        SPARK_DAEMON_MEMORY="256m",
        SPARK_DAEMON_JAVA_OPTS=f"{QUICK_JVM} -Dspark.master.rest.enabled=false",
    )
    for name in ("PYTHONPATH", "PYTHONPYCACHEPREFIX", "XDG_CACHE_HOME", "FLUIDSPARK_CACHE_DIR"):
        environment.pop(name, None)
    assert not protected or subprocess.run([*UNPRIVILEGED, "test", "-w", home], check=False).returncode == 1
    launch = [*UNPRIVILEGED * protected, SPARK_HOME / "bin/spark-class"]
    cluster = Cluster(f"spark://{LOOPBACK}:{port}", f"http://{LOOPBACK}:{page_port}/json/", [], home)
    with ExitStack() as stack:
        command = [*launch, "org.apache.spark.deploy.master.Master", "--host", LOOPBACK, "--port", port]
        command += ["--webui-port", page_port]
        master = stack.enter_context(running(command, folder / "master.log", environment))
        wait_for(cluster.state, master)
        for name, host in zip(("one", "two"), hosts, strict=True):
            command = [*launch, "org.apache.spark.deploy.worker.Worker", "--host", host, "--cores", 1]
            command += ["--memory", memory, "--webui-port", 0, "--work-dir", folder / name, cluster.url]
            own = environment | {"SPARK_LOCAL_DIRS": str(folder / "spill" / name), "SPARK_LOCAL_IP": host}
            cluster.workers.append(stack.enter_context(running(command, folder / f"{name}.log", own)))
        wait_for(lambda: cluster.state()["aliveworkers"] == 2, master)
        yield cluster
