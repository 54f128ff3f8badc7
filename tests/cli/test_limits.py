"""A machine that lacks something gets a result or one clear line: memory, time zones, or the right Java."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fluidspark
from fluidspark.backends.timeline import Timeline
from fluidspark.cli import main
from fluidspark.options.fields import parse_options
from fluidspark.options.tracking import WindowOptions
from tests import needs
from tests.graphs import planted_graph


@pytest.mark.parametrize(
    "failure",
    [MemoryError("Allocation failed"), RuntimeError("can't start new thread"), pa.ArrowMemoryError("malloc")],
)
def test_running_out_of_memory_says_how_much_is_needed(failure, tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise failure

    planted_graph(10_000, 100)[0].to_parquet(path := tmp_path / "edges.parquet")
    monkeypatch.setattr("fluidspark.engine.blocks.building.graph_from_entries", fail)
    assert main(["detect", str(path), "-o", str(tmp_path / "out"), "-q"]) == 1
    assert re.fullmatch(
        r"fluidspark: error: .* 100,000 edges need [\d.]+ GB.*\n.*--engine spark.*\n", capsys.readouterr().err
    )
    with pytest.raises(MemoryError, match="--engine spark"):
        fluidspark.track([path], snapshots=True)


@pytest.mark.slow
def test_a_timeline_holds_over_2_gib_of_ids():
    long_ids = pa.array([f"{n}".ljust(2**20, "x") for n in range(70)])
    rows = pa.table(
        {"src": pa.chunked_array([long_ids] * 30), "dst": ["a"] * 2100, "time": np.arange(2100)[::-1]}
    )
    timeline = Timeline(rows, parse_options(WindowOptions, {"time": "time", "window": 1}))
    assert timeline.tally(np.array([100.0]))[0].tolist() == [100, 2000]
    assert timeline.between(0, 1).to_pylist() == [{"src": long_ids[-1].as_py(), "dst": "a"}]
    assert timeline.between(0, 2100).schema == rows.drop_columns("time").schema


@pytest.mark.slow
def test_track_needs_no_time_zone_database_of_the_system(write, tmp_path):
    needs.working(
        "unshare and mount, with user namespaces", "unshare", "-rm", "mount", "-t", "tmpfs", "none", "/tmp"
    )
    path = write("src,dst,at\n1,2,2024-03-01 01:00\n3,4,2024-03-01 23:00\n")
    hide = 'test ! -d /usr/share/zoneinfo || mount -t tmpfs none /usr/share/zoneinfo; exec "$@"'
    track = [
        sys.executable,
        "-m",
        "fluidspark",
        "track",
        path,
        "-o",
        tmp_path / "out",
        "--time=at",
        "--window=1d",
    ]
    done = subprocess.run(
        ["unshare", "-rm", "sh", "-c", hide, "sh", *track, "--timezone=Asia/Tokyo"], capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert pd.read_parquet(tmp_path / "out/snapshots")["start"].tolist() == [
        pd.Timestamp("2024-02-29 15:00Z")
    ]


def test_the_log_gives_score_the_time_that_the_table_does(write, tmp_path, capsys):
    truth = write("id,label\n" + "".join(f"{n},{n % 7}\n" for n in range(200_000)), "truth.csv")
    assert main(["detect", write("1,2\n"), "-o", str(tmp_path / "out"), "--truth", truth]) == 0
    timings = pd.read_parquet(tmp_path / "out/timings").set_index("phase")["seconds"]
    assert re.findall(r"score: (.*) s", capsys.readouterr().err) == [f"{timings['score']:.2f}"]
