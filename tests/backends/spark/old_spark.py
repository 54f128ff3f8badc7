"""Run by test_versions.py under Spark 3.5: python -m tests.backends.spark.old_spark FOLDER."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyspark
from pyspark.sql import SparkSession

import fluidspark
from fluidspark.backends.spark.session import get_session
from fluidspark.options.running import RunOptions
from tests.backends.spark.elsewhere import process
from tests.backends.spark.servers import LOOPBACK, QUICK_JVM, free_port

CONNECT = "org.apache.spark:spark-connect_2.12:3.5.7"
CASES = {
    f"{name}-{route}{'-weighted' * weighted}": options | more | ({"weight": "weight"} if weighted else {})
    for name, options in {"multifluid": {}, "fluidc": {"k": 20}, "lpa": {"algorithm": "lpa"}}.items()
    for route, more in (("task", {}), ("pregel", {"max_task_edges": 0}))
    for weighted in (False, True)
} | {name: {"algorithm": name} for name in ("cdlp", "growth", "natural", "particles")}
THROUGH_CONNECT = {"k": 20, "max_task_edges": 0, "max_supersteps": 2}


def serve(folder, port):
    conf = {
        "spark.jars.packages": CONNECT,
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": LOOPBACK,
        "spark.connect.grpc.binding.port": str(port),
        "spark.driver.defaultJavaOptions": QUICK_JVM,
    }
    get_session(RunOptions(master="local[2]", conf=tuple(conf.items())))


def detect_all(folder):
    for name, options in CASES.items():
        engine = "spark" if "pregel" not in name or name == "multifluid-pregel-weighted" else "local"
        fluidspark.detect(folder / "edges.parquet", engine=engine, **options).write(folder / name)


if __name__ == "__main__":
    from tests.backends.spark import old_spark

    assert (pyspark.__version__[:4], np.__version__[:5]) == ("3.5.", "1.26.")
    folder, port = Path(sys.argv[1]), free_port()
    with process(folder, old_spark.serve, folder, port) as call:
        call(old_spark.detect_all, folder)
        client = SparkSession.builder.remote(f"sc://{LOOPBACK}:{port}").getOrCreate()
        edges = client.createDataFrame(pd.read_parquet(folder / "edges.parquet"))
        client.conf.set("spark.fluidspark.carriedBytes", "0")
        with fluidspark.detect(edges, scratch=folder, **THROUGH_CONNECT) as result:
            result.write(folder / "connect")
            assert result.run.first()["spark_version"] == pyspark.__version__
