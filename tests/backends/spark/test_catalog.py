"""--output-table: ids survive it, and whatever cannot work stops before the run."""

import subprocess
import sys

import pandas as pd
import pytest

from fluidspark.cli import main
from tests.backends.spark.servers import clean_environment
from tests.tracking.graphs import numbers, words

pytestmark = pytest.mark.slow

AWKWARD = ["two\nlines", "\\N", "", " a,b\x01"]
LARGE = [2**53, 2**53 + 1, 2**53 + 2, 2**53 + 3]


@pytest.fixture
def publish(spark, tmp_path, capsys):
    """Runs on two pairs of these ids, into a table of a new database. Gives the error, if any."""
    spark.sql(f"CREATE DATABASE shop LOCATION '{tmp_path / 'warehouse'}'")

    def run(ids, table="shop.found", command="detect", **options):
        pd.DataFrame({"src": ids[::2], "dst": ids[1::2], "day": 1}).to_parquet(tmp_path / "edges.parquet")
        line = words(command, tmp_path / "edges.parquet", output=tmp_path / "out", overwrite=True, **options)
        status, said = main([*line, "--output-table", table]), capsys.readouterr().err
        assert status == 0 or (status == 2 and "detect:" not in said and not (tmp_path / "out").exists()), (
            said
        )
        return said.partition("error: ")[2]

    yield run
    spark.sql("DROP DATABASE shop CASCADE")


def test_a_new_table_holds_any_text(spark, publish):
    assert publish(AWKWARD) == publish(AWKWARD) == ""
    assert set(numbers(spark.table("shop.found"))) == set(AWKWARD)
    assert [table.name for table in spark.catalog.listTables("shop") if not table.isTemporary] == ["found"]


@pytest.mark.parametrize(
    ("definition", "ids", "cause"),
    [
        ("(id double, community long) USING parquet", LARGE, "double, which cannot hold"),
        ("(id int, community long) USING parquet", LARGE, "int, which cannot hold"),
        ("(id long, community long) USING parquet", ["007", "7"], "cannot hold '007'"),
        ("(id string, community long) USING csv", AWKWARD, "stored as text"),
        ("(id long, community date) USING parquet", LARGE, "column 'community'"),
        ("(id long, community long, team long) USING parquet", LARGE, "column 'team'"),
        ("(id long, degree long) USING parquet", LARGE, "column 'community'"),
    ],
)
def test_a_table_that_would_change_the_partition_is_refused(spark, publish, definition, ids, cause):
    spark.sql(f"CREATE TABLE shop.found {definition}")
    assert cause in publish(ids)


def test_narrower_types_serve_while_the_values_fit(spark, publish):
    spark.sql("CREATE TABLE shop.found (id int, community int) USING parquet")
    assert "column 'snapshot'" in publish([1, 2, 3, 4], command="track", time="day", window=1)
    assert publish([1, 2, 3, 4]) == ""
    assert numbers(spark.table("shop.found")) == {1: 0, 2: 0, 3: 1, 4: 1}


def test_a_table_that_cannot_be_made_is_refused(spark, publish, tmp_path):
    assert "nowhere" in publish([1, 2], "nowhere.found")
    assert "jar" in publish([1, 2], "unheard_of:shop.found")
    spark.sql("CREATE VIEW shop.seen AS SELECT 1 AS id, 1 AS community WHERE false")
    assert "is a view" in publish([1, 2], "shop.seen")
    (tmp_path / "warehouse/found").mkdir(parents=True)
    (tmp_path / "warehouse/found/part-0.parquet").touch()
    assert "remove the folder" in publish([1, 2])


@pytest.mark.spark
def test_a_table_that_would_vanish_with_the_job_is_refused_and_the_advice_works(write, tmp_path):
    command = [
        sys.executable,
        "-m",
        "fluidspark",
        "detect",
        write("1,2\n"),
        "-o",
        "out",
        "--output-table",
        "found",
    ]

    def run(*more):
        environment = clean_environment()
        del environment["SPARK_HOME"]
        return subprocess.run(
            [*command, *more], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    refused = run()
    assert refused.returncode == 2 and not (tmp_path / "out").exists()
    advice = refused.stderr.partition("add ")[2].partition(",")[0].split()
    for _ in range(2):
        done = run(*advice, "--overwrite")
        assert done.returncode == 0, done.stderr
