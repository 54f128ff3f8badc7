"""Finding or starting a SparkSession."""

import os
import re
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException, PySparkRuntimeError
from pyspark.sql import SparkSession

from fluidspark.backends.spark.compat import FAILING_JAVA, NEWEST_JAVA, OLDEST_JAVA
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.session.streams import filtered_child_errors
from fluidspark.core.machine import memory_bytes, under_spark_submit
from fluidspark.errors import InputError
from fluidspark.options.running import RunOptions

STARTED_HERE = "spark.fluidspark.startedHere"  # marks a session that is ours to add jars to

_INSTALL_JAVA = "install Java 17, as by `apt install openjdk-17-jre-headless`, and point JAVA_HOME at it"


def get_session(options: RunOptions) -> SparkSession:
    """The caller's active session, untouched; or else a new one, which lives until the process ends."""
    active = running_session()
    if active is not None and not options.remote:
        _check_settings_hold(active, options)
        return active
    builder = SparkSession.builder
    given: dict[str, Any] = dict(options.conf)
    if remote := options.remote or os.environ.get("SPARK_REMOTE"):
        if options.master:
            raise InputError(
                f"--master cannot go with {'--remote' if options.remote else 'SPARK_REMOTE'}: drop one"
            )
        with translated():
            return builder.remote(remote).config(map=given).getOrCreate()
    settings: dict[str, Any] = {STARTED_HERE: "true"}
    if options.master:
        settings["spark.master"] = options.master
    if under_spark_submit():
        with translated():
            return builder.config(map=settings | _quiet_unless_configured() | given).getOrCreate()
    check_java()
    settings = _own_defaults(options.master or given.get("spark.master")) | settings
    with filtered_child_errors(), translated():
        return builder.config(map=settings | given).getOrCreate()


def running_session() -> SparkSession | None:
    """This thread's active session, or else the process's default one, which another thread may have made."""
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return None


def setting(session: SparkSession, key: str) -> str:
    """Empty where it is not set, or the platform refuses to tell. True and false are in lower case."""
    try:
        value = session.conf.get(key, None) or ""
    except PySparkException:
        return ""
    return value.lower() if value.lower() in ("true", "false") else value


def is_connect(session: SparkSession) -> bool:
    return type(session).__module__.startswith("pyspark.sql.connect")


def is_local(session: SparkSession) -> bool:
    """Whether the driver and the executor are one JVM."""
    return setting(session, "spark.master").partition("[")[0] == "local"


def _quiet_unless_configured() -> dict[str, str]:
    """spark-submit logs at INFO by default, which would bury the progress."""
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()  # connects to the JVM, which holds spark-submit's settings
    submitted = SparkConf()
    chosen = submitted.contains("spark.log.level") or "log4j" in str(
        submitted.get("spark.driver.extraJavaOptions")
    )
    return {} if chosen else {"spark.log.level": os.environ.get("FLUIDSPARK_SPARK_LOG", "fatal").upper()}


def _check_settings_hold(session: SparkSession, options: RunOptions) -> None:
    wanted = dict(options.conf) | ({"spark.master": options.master} if options.master else {})
    for key, value in wanted.items():
        if session.conf.get(key, None) != value:
            raise InputError(f"a SparkSession is already running with another {key}: set it on that session")


def _own_defaults(master: str | None) -> dict[str, str]:
    logging = resources.files(__package__) / "log4j2.properties"
    settings = {
        "spark.app.name": "fluidspark",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.extraJavaOptions": f"-Dlog4j2.configurationFile={Path(str(logging)).as_uri()}",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "100000",
    }
    if master is None or master.startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        if os.environ["PYSPARK_PYTHON"] == sys.executable and "SPARK_HOME" not in os.environ:
            settings["spark.python.daemon.module"] = f"{__package__}.daemon"
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        # The Python workers hold the graph, so the JVM gets the smaller share.
        megabytes = min(max(memory_bytes() // 6 // 2**20, 1024), 16384)
        settings |= {
            "spark.master": "local[*]",
            "spark.driver.memory": f"{megabytes}m",
            "spark.driver.host": "127.0.0.1",
            "spark.ui.enabled": "false",
            "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
        }
    return settings


def check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"JAVA_HOME ({home}) holds no Java" if home else "Spark needs Java, and none was found"
        raise InputError(f"{where}: {_INSTALL_JAVA}")
    answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
    found = re.search(r'version "(?:1\.)?(\d+)', answer.stderr + answer.stdout)
    if found is None:
        raise InputError(f"{java} does not run: {_INSTALL_JAVA}")
    if not OLDEST_JAVA <= int(found[1]) < FAILING_JAVA:
        supported = f"only on {OLDEST_JAVA} to {NEWEST_JAVA}"
        raise InputError(f"this Spark cannot run on Java {found[1]}, {supported}: {_INSTALL_JAVA}")
