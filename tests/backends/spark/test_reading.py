"""Spark reads the rows, and makes the errors, that the local engine does."""

import bz2
import gzip
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from fluidspark.backends.choice import backend_of
from fluidspark.backends.spark import reading
from fluidspark.backends.spark.errors import translated
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.runs.labels import load_labels
from tests.readers.forms import NAMED, NUMBERED, forms, weight_column
from tests.readers.support import edges, load, on_both, refusal, rows_of, vertices_of

pytestmark = pytest.mark.slow

ROWS = "".join(f"{n},{n + 1}\n" for n in range(3000))


@pytest.fixture(autouse=True)
def no_text_on_the_driver(monkeypatch):
    monkeypatch.setattr(reading, "DRIVER_TEXT_BYTES", 0)


@pytest.fixture
def as_if_remote(monkeypatch):
    """Files are then listed and examined through Spark alone, as on an object store."""
    monkeypatch.setattr(reading, "_mounted", lambda *_: None)


@contextmanager
def small_blocks(spark):
    spark.conf.set("spark.sql.files.maxPartitionBytes", 12_000)
    try:
        yield
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def save_forms(write, graph):
    """Those that name their weight, to be read as one input."""
    chosen = [
        form
        for name, form in forms(graph).items()
        if weight_column(form[1]) == "weight" and "unknown" not in name
    ]
    return [write(content, f"[{place}] 100%/{name}") for place, (name, content) in enumerate(chosen)]


@pytest.mark.parametrize("graph", [NAMED, NUMBERED], ids=["named", "numbered"])
def test_all_forms_at_once(spark, write, graph):
    paths = save_forms(write, graph)
    assert Counter(edges(paths, spark, weight="weight")) == Counter(graph * len(paths))


def test_forms_with_no_header(spark, write):
    chosen = [form for form in forms(NAMED).values() if weight_column(form[1]) == 3]
    paths = [write(content, f"{place}/{name}") for place, (name, content) in enumerate(chosen)]
    assert Counter(edges(paths, spark, weight=3)) == Counter(NAMED * len(paths))


def test_blocks_agree_on_the_id_type_and_the_line_of_an_error(spark, write):
    path = write(f"A title\nsrc,dst\n{ROWS}oops\nx,007\n")
    with small_blocks(spark):
        assert "line 3003" in refusal(path)
        assert refusal(path, spark) == refusal(path)
        assert on_both(path, spark, skip_bad_rows=True)[0] == ("0", "1")
        assert load(path, spark, skip_bad_rows=True).table.rdd.getNumPartitions() > 2


def test_a_quoted_field_across_blocks(spark, write):
    path = write(f'src,dst\na,"{ROWS}"\nb,c\n')
    with small_blocks(spark):
        assert on_both(path, spark) == [("a", ROWS), ("b", "c")]


@pytest.mark.parametrize(("pack", "name"), [(gzip.compress, "cut.csv.gz"), (bz2.compress, "cut.csv.bz2")])
def test_a_file_cut_short_is_refused(spark, write, pack, name):
    path = write(pack("".join(f"{n},{n * 7919}\n" for n in range(150_000)).encode())[:-2000], name)
    for session in (None, spark):
        message = refusal(path, session, skip_bad_rows=True)
        assert name in message
        assert "cut short" in message


def test_integer_parquet_costs_no_job_and_its_condition_is_pushed_down(spark, tmp_path):
    for day in (1, 2):
        (tmp_path / f"day={day}").mkdir()
        pq.write_table(pa.table({"src": [day, 5], "dst": [3, 4]}), tmp_path / f"day={day}" / "part.parquet")
    spark.sparkContext.setJobGroup("reading", "")
    table = load(tmp_path, spark).table
    spark.sparkContext.setLocalProperty("spark.jobGroup.id", None)
    assert not spark.sparkContext.statusTracker().getJobIdsForGroup("reading")
    assert len(rows_of(table)) == 4
    table = load(tmp_path, spark, where="day = 2 AND src < 5").table
    assert rows_of(table) == [(2, 3)]
    assert "LessThan(src,5)" in table._jdf.queryExecution().executedPlan().toString()
    assert "--where" in refusal(tmp_path, spark, where="dya = 2")


def test_a_condition_on_text_comes_before_the_checks(spark, write):
    path = write(
        "src;dst;w;kind;year\n1;2;0,5;a;2020\n2;3;-1;a;2020\n3;4;1;b;2020\n4;5;2;a;999\n;6;1;c;2020\n"
    )
    assert edges(path, spark, weight="w", where="w > 0 AND kind = 'a' AND year > 1000") == [(1, 2, 0.5)]
    frame = pd.DataFrame({"src": [1, 2], "dst": [2, 3], "kind": pd.Categorical(["a", "b"])})
    assert edges(frame, spark, where="kind = 'b'") == [(2, 3)]


def test_files_of_differing_types_and_orders(spark, tmp_path):
    tables = [
        {"src": pa.array([1], pa.int32()), "dst": pa.array([2], pa.uint8())},
        {"dst": [3.0], "src": pa.array([2**63 - 1], pa.uint64())},
        {"Source": [Decimal("4.00")], "Target": [5], "when": pa.array([1], pa.timestamp("ns"))},
    ]
    for place, table in enumerate(tables):
        pq.write_table(pa.table(table), tmp_path / f"{place}.parquet")
    assert on_both(tmp_path, spark) == [(1, 2), (2**63 - 1, 3), (4, 5)]
    orc.write_table(pa.table({"src": ["007"], "dst": [7]}), more := tmp_path / "more.orc")
    assert on_both([tmp_path / "0.parquet", more], spark) == [("1", "2"), ("007", "7")]


def test_ids_in_folder_names_stay_as_typed(spark, tmp_path):
    for name in ("007", "7"):
        (tmp_path / f"src={name}").mkdir()
        pq.write_table(pa.table({"dst": pa.array(["a"]).dictionary_encode()}), tmp_path / f"src={name}" / "p")
    assert on_both(tmp_path, spark) == [("007", "a"), ("7", "a")]


def test_times_keep_their_type(spark, tmp_path):
    moment = datetime(2024, 3, 1, 12)
    for unit in ("us", "ns"):
        pq.write_table(
            pa.table({"src": [1], "dst": [2], "t": pa.array([moment], pa.timestamp(unit))}), tmp_path / unit
        )
        assert on_both(tmp_path / unit, spark, time="t") == [(1, 2, moment)]


@pytest.mark.parametrize(
    ("select", "words"),
    [
        ("1.5D AS src, 2 AS dst, 1 AS w", "not a whole number"),
        ("9007199254740992D AS src, 2 AS dst, 1 AS w", "2^53"),
        ("1 AS src, 2 AS dst, '1d' AS w", "'1d'"),
        ("1 AS src, 2 AS dst, -1 AS w", "-1"),
        ("CAST(NULL AS INT) AS src, 2 AS dst, 1 AS w", "null"),
        ("DATE'2024-01-01' AS src, 2 AS dst, 1 AS w", "of type date"),
    ],
)
def test_bad_values_in_a_dataframe(spark, select, words):
    assert words in refusal(spark.sql(f"SELECT {select}"), spark, weight="w")


def test_dataframes_and_tables(spark):
    frame = spark.sql(
        "SELECT * FROM VALUES (1D, 2, 1D), (NULL, 3, 1D), (3D, 4, double('NaN')) AS t(`a.b`, c, w)"
    )
    found = load(frame, spark, weight="w", skip_bad_rows=True, vertices=["x"])
    assert (rows_of(found.table), found.skipped_rows) == ([("1", "2", 1.0)], 2)
    assert vertices_of(found) == {"1", "2", "x"}
    frame.createOrReplaceTempView("some_edges")
    assert edges("table:some_edges", spark, where="c = 2") == [(1, 2)]
    spark.catalog.dropTempView("some_edges")
    assert "some_edges" in refusal("table:some_edges", spark)


def test_a_delta_folder_is_never_read_as_plain_parquet(spark, write, tmp_path):
    write("{}", "_delta_log/0.json")
    pq.write_table(pa.table({"src": [1], "dst": [2]}), tmp_path / "old.parquet")
    assert "needs Spark" in refusal(tmp_path)
    assert "spark.jars.packages" in refusal(tmp_path, spark)


def test_files_that_only_spark_reaches(spark, write, tmp_path, as_if_remote):
    chosen = [forms(NAMED)[name] for name in ("title", "other order", "utf-16", "gzip", "zip", "cp1252")]
    for place, (name, content) in enumerate(chosen):
        write(content, f"text files/{place}-{name}")
    assert Counter(edges(tmp_path / "text files", spark, weight="weight")) == Counter(NAMED * len(chosen))
    assert edges(write("*Vertices 2\n*Edges\n1 2\n", "one.net"), spark) == [(1, 2)]
    (tmp_path / "lake/src=007").mkdir(parents=True)
    pq.write_table(pa.table({"dst": [1]}), tmp_path / "lake/src=007/part.parquet")
    assert edges(tmp_path / "lake", spark) == [("007", "1")]
    assert "nowhere" in refusal(tmp_path / "nowhere", spark)


def test_a_row_with_no_label_is_left_out(spark):
    frame = spark.sql("SELECT * FROM VALUES (1, 'a'), (2, NULL) AS t(id, label)")
    assert rows_of(load_labels(frame, backend_of(spark))) == [(1, "a")]
    assert rows_of(load_labels({"01": 2.0}, backend_of(spark))) == [("01", 2)]


def test_a_workers_error_is_told_in_a_line(spark):
    def failing(error):
        def task(_):
            raise error

        return spark.range(1, numPartitions=1).mapInArrow(task, "id long")

    with pytest.raises(InputError, match=r"\Acause\nfix\Z"), translated():
        failing(InputError("cause\nfix")).collect()
    with pytest.raises(FluidsparkError, match=r"\ASpark failed: KeyError: 'x'\Z"), translated():
        failing(KeyError("x")).collect()
