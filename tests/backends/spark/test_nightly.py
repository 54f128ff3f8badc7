"""The nightly job of docs/jobs/nightly.md, as it is written there, and the warm tree on Spark."""

import re
import shlex

import pandas as pd
import pytest

import fluidspark
from fluidspark.backends.spark.messaging.exchange import CARRIED_BYTES
from fluidspark.cli import main
from tests.backends.spark.servers import (
    PATIENCE,
    ROOT,
    clean_environment,
    kill_family,
    running,
    wait_for,
)
from tests.graphs import frame, nested_cliques
from tests.tracking.graphs import contents, words

pytestmark = [pytest.mark.spark, pytest.mark.slow]

MONDAY = frame([*nested_cliques(3), (500, 501), (501, 502), (500, 502)])
TUESDAY = frame([(900, 7), (900, 8), (500, 100), (910, 911)])


def assert_same_tables(folder, expected, names):
    stored = fluidspark.read(folder)
    for name in names:
        tables = [getattr(each, name) for each in (stored, expected)]
        keys = [column for column in ("id", "level", "community", "node") if column in tables[0]]
        pd.testing.assert_frame_equal(*(each.sort_values(keys, ignore_index=True) for each in tables))


def test_the_recipe_runs_as_written_and_survives_a_kill(spark, tmp_path, monkeypatch):
    page = (ROOT / "docs/jobs/nightly.md").read_text()
    first, assigning, _, nightly = (
        shlex.split(line.replace("\\\n", "")) for line in re.findall(r"(?s)```sh\n(.*?)```", page)
    )
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "lake/communities"
    for name, edges in {"edges/day=1": MONDAY, "new-edges": TUESDAY}.items():
        (tmp_path / "lake" / name).mkdir(parents=True)
        edges.to_parquet(tmp_path / "lake" / name / "part-0.parquet")
    assert main(["detect", *first[2:]], job=True) == main(["assign", *assigning[2:]], job=True) == 0
    monday, before = fluidspark.read(out), contents(out)

    (tmp_path / "lake/new-edges").rename(tmp_path / "lake/edges/day=2")
    # With blocks the run has many jobs, and so a middle to be killed in.
    command = [ROOT / nightly[0], ROOT / nightly[1], *nightly[2:], "--blocks", "2"]
    with running(command, tmp_path / "killed.log", clean_environment()) as driver:
        wait_for(lambda: len(list(out.glob(".fluidspark/work/*/journal/[0-9]*"))) >= 5, driver)
        kill_family(driver.pid)
    assert {name: data for name, data in contents(out).items() if name[0] != "."} == before
    with running(command, tmp_path / "rerun.log", clean_environment()) as driver:
        assert driver.wait(PATIENCE) == 0, (tmp_path / "rerun.log").read_text()[-3000:]

    expected = fluidspark.detect(pd.concat([MONDAY, TUESDAY]), init=monday, match=monday, max_size=500)
    assert_same_tables(out, expected, ["partitions", "hierarchy", "tree", "node_events", "fingerprints"])
    notes = fluidspark.read(out).summary["notes"]
    assert "resuming" in notes and "hierarchy is kept" in notes
    assert fluidspark.read("lake/placed").as_dict()[900] == expected.as_dict()[900]
    exec(re.findall(r"(?s)```python\n(.*?)```", page)[-1], names := {})
    assert set(names["redo"]) == set(expected.tree.query("changed")["node"]) and names["delete"].empty


def test_a_night_whose_tables_stay_on_the_executors_equals_the_local_one(spark, configure, remote, tmp_path):
    monday, options = ("v" + MONDAY.astype(str)), {"max_size": 6, "keep_spokes": True}
    both = pd.concat([monday, "v" + TUESDAY.astype(str)])
    both.to_parquet(tmp_path / "edges.parquet")
    old = fluidspark.detect(monday, **options)
    old.write(tmp_path / "out")
    configure(CARRIED_BYTES, 0)
    out = remote(tmp_path / "out")
    line = words(
        "detect", tmp_path / "edges.parquet", output=out, init=out, match=out, overwrite=True, **options
    )
    assert main(line) == 0
    expected = fluidspark.detect(both, init=old, match=old, **options)
    assert_same_tables(tmp_path / "out", expected, ["communities", "hierarchy", "tree", "node_events"])
    tracked = fluidspark.track(
        [monday, both], snapshots=True, engine="spark", scratch=tmp_path, **options
    ).tree
    assert tracked.groupby("snapshot")["changed"].sum().tolist() == [
        len(old.tree),
        expected.tree["changed"].sum(),
    ]
