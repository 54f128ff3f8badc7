"""Spark 3.5 with NumPy 1.26 and pyarrow 14, in an environment of their own."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fluidspark
from tests import needs
from tests.backends.spark.old_spark import CASES, CONNECT, THROUGH_CONNECT
from tests.backends.spark.servers import ROOT, clean_environment
from tests.graphs import planted_graph

pytestmark = [pytest.mark.spark, pytest.mark.slow]

PINS, VENV = ROOT / "constraints-spark35.txt", ROOT / ".venv-spark35"
SUITES = [
    "backends/test_contract.py",
    "backends/spark/test_detection.py",
    "backends/spark/test_reading.py",
    "backends/spark/test_catalog.py",
]


@pytest.fixture(scope="module")
def old_python():
    if sys.version_info >= (3, 12):
        pytest.skip("needs Python 3.11, the last that Spark 3.5 runs on unchanged")
    python, stamp = VENV / "bin/python", VENV / ".ready"
    if not stamp.exists() or stamp.read_text() != f"{ROOT} {PINS.read_text()}":
        needs.package_index()
        subprocess.run([sys.executable, "-m", "venv", "--clear", VENV], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "-r", PINS, "--editable", ROOT], check=True
        )
        stamp.write_text(f"{ROOT} {PINS.read_text()}")
    environment = clean_environment(PATH=f"{python.parent}{os.pathsep}{os.environ['PATH']}")
    environment = {
        key: value for key, value in environment.items() if not key.startswith(("SPARK_HOME", "PYTEST"))
    }

    def call(*words):
        done = subprocess.run([python, *words], cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-3000:]
        return done.stdout

    return call


def test_the_spark_tests_pass(old_python, tmp_path):
    ways = "tests/backends/spark/test_messaging.py::test_every_way_gives_the_local_result"
    said = old_python(
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "--disable-warnings",
        f"--basetemp={tmp_path}",
        "-k",
        "not would_vanish",  # it starts Hive twice, which takes minutes
        ways,
        *(f"tests/{name}" for name in SUITES),
    )
    assert " passed" in said


def test_the_partitions_are_equal_across_versions(old_python, tmp_path):
    needs.jars(CONNECT)
    edges = planted_graph(2000, 100)[0]
    edges = ("v" + edges.astype(str)).assign(weight=np.random.default_rng(0).random(len(edges)))
    edges.to_parquet(tmp_path / "edges.parquet")
    old_python("-m", "tests.backends.spark.old_spark", tmp_path)
    for name, options in (CASES | {"connect": THROUGH_CONNECT}).items():
        old = pd.read_parquet(tmp_path / name / "partitions").sort_values("id", ignore_index=True)
        assert old.equals(fluidspark.detect(edges, **options).partitions), name
