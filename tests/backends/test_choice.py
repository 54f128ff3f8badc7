"""The choice of engine."""

import gzip
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fluidspark.backends import choice as engines
from fluidspark.backends.local import planning
from fluidspark.errors import InputError
from fluidspark.options import Options
from fluidspark.readers.listing import list_files
from fluidspark.readers.sizes import size_of_files

PAIRS = np.random.default_rng(0).integers(10**6, size=(200_000, 2))


@pytest.fixture
def choose(monkeypatch):
    monkeypatch.setattr(
        "fluidspark.backends.spark.session.get_session", lambda options: SimpleNamespace(version="4.1.0")
    )
    monkeypatch.delenv("PYSPARK_GATEWAY_PORT", raising=False)
    return lambda *sources, **options: engines.choose_backend(list(sources), Options(**options)).name


def test_auto_is_local_unless_something_needs_spark(choose, write, tmp_path, monkeypatch):
    path = write("1,2\n")
    assert choose(path, None, PAIRS, ["ann", "bo"]) == choose([path, path]) == "local"
    for options in ({"master": "local"}, {"conf": (("a", "b"),)}, {"where": "true"}, {"engine": "spark"}):
        assert choose(path, **options) == "spark"
    write("{}", "lake/_delta_log/0.json")
    for source in ("table:db.edges", "hdfs:/edges", tmp_path / "lake"):
        assert choose(source) == "spark"
        with pytest.raises(InputError, match="needs Spark"):
            choose(source, engine="local")
    monkeypatch.setenv("PYSPARK_GATEWAY_PORT", "1")
    assert choose(path) == "spark"


def test_a_missing_path_is_refused_before_spark_starts(choose, tmp_path):
    with pytest.raises(InputError, match="no such file"):
        choose(tmp_path / "nothing.csv", engine="spark")


def test_too_large_a_graph_goes_to_spark_or_is_refused(choose, tmp_path, monkeypatch):
    pq.write_table(pa.table({"src": PAIRS[:, 0], "dst": PAIRS[:, 1]}), path := tmp_path / "edges.parquet")
    monkeypatch.setattr(planning, "memory_bytes", lambda: 16_000_000)
    assert (choose(path), choose(path, weight="w")) == ("local", "spark")
    monkeypatch.setattr(planning, "memory_bytes", lambda: 10_000_000)
    assert choose(path) == "spark"
    with pytest.raises(InputError, match=r"200,000 edges need 0\.015 GB .* --engine spark"):
        choose(path, engine="local")
    with pytest.raises(InputError, match="save it as Parquet"):
        choose(PAIRS)


def test_the_edges_of_text_are_estimated_closely(write):
    text = "".join(f"{src},{dst}\n" for src, dst in PAIRS.tolist()).encode()
    for content in (text, gzip.compress(text, 1)):
        size = size_of_files(list_files(write(content)))
        assert size.edges == pytest.approx(len(PAIRS), rel=0.2)
        assert size.bytes == pytest.approx(60 * size.edges)
