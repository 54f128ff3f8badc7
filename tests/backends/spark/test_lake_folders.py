"""Files that a table's log has dropped are never read as edges, however the path is given."""

import json

import pandas as pd
import pytest

import fluidspark
from fluidspark.errors import InputError

MARKERS = {
    "Delta": "_delta_log/0.json",
    "Hudi": ".hoodie/hoodie.properties",
    "Iceberg": "metadata/v1.metadata.json",
}


@pytest.fixture(params=["local", pytest.param("remote", marks=[pytest.mark.spark, pytest.mark.slow])])
def edges_in(request, remote):
    """The number of edges that a path gives."""
    if request.param == "remote":
        request.getfixturevalue("spark")
    where = remote if request.param == "remote" else str
    return lambda path, **options: fluidspark.detect(where(path), "lpa", **options).summary["edges"]


def save(path, first):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"src": [first, first + 1], "dst": [first + 1, first + 2]}).to_parquet(path)


@pytest.mark.parametrize("kind", MARKERS)
def test_a_way_round_the_log_is_refused(edges_in, write, tmp_path, kind):
    write("{}", f"lake/deep/table/{MARKERS[kind]}")
    save(tmp_path / "lake/deep/table/data/day=1/a.parquet", 0)
    save(tmp_path / "lake/plain/b.parquet", 10)
    inside = ["data", "data/day=1", "data/day=1/a.parquet", "data/day=*", "*/*/*.parquet"]
    for path in ["lake", "lake/deep", *(f"lake/deep/table/{name}" for name in inside)]:
        with pytest.raises(InputError, match=f"deep/table is a {kind} table"):
            edges_in(tmp_path / path)
    assert edges_in(tmp_path / "lake/plain") == 2
    assert edges_in(write("1,2\n", "lake/deep/table/exports/mine.csv")) == 1


def test_a_hudi_root_is_left_to_hudi(spark, remote, write, tmp_path):
    write("", f"table/{MARKERS['Hudi']}")
    save(tmp_path / "table/a.parquet", 0)
    for path in (tmp_path / "table", remote(tmp_path / "table")):
        with pytest.raises(InputError, match=r"(?s)hudi.*jar"):
            fluidspark.detect(path)


def test_a_streaming_sink_is_read_through_its_log(edges_in, write, tmp_path):
    for place, name in enumerate(["day=1/a", "day=1/orphan", "day=2/b c", "day=2/unfinished"]):
        save(tmp_path / f"sink/{name}.parquet", 10 * place)
    for batch, name in (("9.compact", "day=1/a"), ("10", "day=2/b%20c"), (".11.tmp", "day=2/unfinished")):
        entry = {"path": f"file://{tmp_path}/sink/{name}.parquet", "size": 1, "action": "add"}
        write(f"v1\n{json.dumps(entry)}", f"sink/_spark_metadata/{batch}")
    assert [edges_in(tmp_path / path) for path in ("sink/day=1", "sink/day=*", "sink/*/*.parquet")] == [
        2,
        4,
        4,
    ]
    write("v2\n", "sink/_spark_metadata/11")
    with pytest.raises(InputError, match="streaming log"):
        edges_in(tmp_path / "sink/day=1")


def test_a_real_sink_with_an_orphan(spark, remote, tmp_path):
    save(tmp_path / "source/a.parquet", 0)
    stream = spark.readStream.schema("src long, dst long").parquet(str(tmp_path / "source")).writeStream
    stream.trigger(availableNow=True).start(
        str(tmp_path / "sink"), checkpointLocation=str(tmp_path / "c")
    ).awaitTermination()
    save(tmp_path / "sink/orphan.parquet", 10)
    for path, engine in (
        (tmp_path / "sink", "local"),
        (tmp_path / "sink", "spark"),
        (remote(tmp_path / "si*"), "spark"),
    ):
        assert fluidspark.detect(path, engine=engine).summary["edges"] == 2


@pytest.mark.parametrize("folder", ["", "day=1/"])
def test_notes_beside_parquet_files_are_skipped(edges_in, write, tmp_path, folder):
    save(tmp_path / f"edges/{folder}a.parquet", 0)
    write("Our edges.", "edges/README.md")
    write("Ours.", f"edges/{folder}LICENSE")
    assert edges_in(tmp_path / "edges") == 2
