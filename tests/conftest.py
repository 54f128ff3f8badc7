"""Fixtures for all tests: one lazily started SparkSession, and the public test data."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# For every driver that a test starts: runs this short gain nothing from the optimising compiler.
os.environ.setdefault("SPARK_SUBMIT_OPTS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from fluidspark.backends.spark.session import get_session
    from fluidspark.options.running import RunOptions

    conf = {
        "spark.driver.memory": "2g",
        "spark.sql.shuffle.partitions": "3",
        "spark.default.parallelism": "3",
        "spark.hadoop.fs.viewfs.mounttable.lab.link./tests": tmp_path_factory.getbasetemp().as_uri(),
    }
    session = get_session(RunOptions(master="local[2]", conf=tuple(conf.items())))
    yield session
    session.stop()


@pytest.fixture
def remote(tmp_path_factory):
    """Gives a temporary path as the `spark` session reaches it through Hadoop, as it would an object store."""
    return lambda path: f"viewfs://lab/tests/{Path(path).relative_to(tmp_path_factory.getbasetemp())}"


@pytest.fixture
def configure(spark):
    """Changes settings of the `spark` session for one test."""
    changed = set()

    def change(key, value):
        changed.add(key)
        spark.conf.set(key, str(value))

    yield change
    for key in changed:
        spark.conf.unset(key)


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, with graphs/NAME/edges.tsv.gz and files/."""
    folder = os.environ.get("FLUIDSPARK_TEST_DATA")
    if not folder:
        pytest.skip("set FLUIDSPARK_TEST_DATA to the folder of public test data")
    return Path(folder)


@pytest.fixture(params=["local", pytest.param("spark", marks=[pytest.mark.spark, pytest.mark.slow])])
def engine(request):
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _unskipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _unskipped_in_ci((yield))


def _unskipped_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"no test may be skipped in CI: {report.longrepr}"
    return report


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes under a name, and returns the path."""

    def save(content, name="edges.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return save
