import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import normalized_mutual_info_score

import fluidspark
from fluidspark.cli import main
from fluidspark.tracking import snapshots as following
from tests.tracking.graphs import block_edges, contents, numbers, words

pytestmark = pytest.mark.slow

FOUR = np.arange(128) // 32
THREE = np.minimum(FOUR, 2)
STORY = [FOUR, FOUR, THREE, THREE, FOUR, FOUR]
DAILY = {"time": "sent", "window": "1d"}


@pytest.fixture(scope="module")
def messages():
    """A day for each part of the story, from 1 March 2024, with rows all through each day."""
    days = [block_edges(labels, seed=day) for day, labels in enumerate(STORY)]
    for day, edges in enumerate(days):
        edges["sent"] = pd.Timestamp(2024, 3, 1 + day) + pd.to_timedelta(edges.index % 24, "h")
    return pd.concat(days, ignore_index=True)


@pytest.fixture
def computed(monkeypatch):
    """The windows that were really computed."""
    snapshots, detect = [], following.WindowRunner.detect

    def spy(self, window, *rest):
        snapshots.append(window.snapshot)
        return detect(self, window, *rest)

    monkeypatch.setattr(following.WindowRunner, "detect", spy)
    return snapshots


def changes(events):
    rows = events[events["event"] != "continued"].sort_values(["snapshot", "community", "previous", "event"])
    return list(rows[["snapshot", "event", "community", "previous"]].itertuples(index=False, name=None))


@pytest.mark.parametrize("algorithm", ["multifluid", "particles"])
def test_four_communities_merge_to_three_and_split_again(messages, algorithm, record_property):
    result = fluidspark.track(messages, algorithm, **DAILY)
    found = result.partitions.pivot(index="snapshot", columns="id", values="community").to_numpy()
    scores = [normalized_mutual_info_score(*pair) for pair in zip(STORY, found, strict=True)]
    record_property("figures", scores)
    assert min(scores) >= 0.95
    first, second = sorted(found[0, [64, 127]])
    heir = found[2, 64]
    assert heir in (first, second)
    assert changes(result.events) == [
        (2, "merged", heir, first),
        (2, "merged", heir, second),
        (4, "split", heir, heir),
        (4, "split", 4, heir),
    ]
    assert all(table.column_names[0] == "snapshot" for table in result.tables.values())


def test_weekly_windows_of_real_messages(data, tmp_path, capsys):
    source = data / "graphs/temporal-collegemsg/edges.tsv.gz"
    assert main(words("track", source, output=tmp_path, time=3, window="1w", json=True)) == 0
    rows = pd.read_csv(source, sep="\t", names=["src", "dst", "time"])
    rows["week"] = (rows["time"] - rows["time"].min() // 86400 * 86400) // (7 * 86400)
    active = {(week, vertex) for end in ("src", "dst") for week, vertex in rows[["week", end]].to_numpy()}
    assert set(numbers(tmp_path)) == active
    assert json.loads(capsys.readouterr().out)["snapshots"] == rows["week"].max() + 1
    lives = pd.read_parquet(tmp_path / "communities").groupby("community")["snapshot"]
    assert (lives.max() - lives.min() + 1 == lives.size()).all()  # no number comes back from the dead
    assert lives.size().max() > 3


@pytest.mark.parametrize("algorithm", ["multifluid", "particles"])
def test_a_longer_input_computes_only_what_is_new(messages, tmp_path, computed, algorithm):
    def run(rows):
        computed.clear()
        return fluidspark.track(rows, algorithm, output=tmp_path, **DAILY)

    run(messages[messages["sent"] < "2024-03-03"])
    run(messages[messages["sent"] < "2024-03-04 12:00"])
    assert computed == [2, 3]
    run(messages.sample(frac=1, random_state=0))
    assert computed == [3, 4, 5]
    before = contents(tmp_path)
    assert run(messages).summary["reused"] == 6
    assert computed == [] and contents(tmp_path) == before
    fresh = fluidspark.track(messages, algorithm, **DAILY)
    for name in fresh.tables.keys() - {"timings", "run"}:
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / name), getattr(fresh, name))


def test_a_changed_past_needs_overwrite_and_an_expired_one_is_kept(messages, tmp_path, computed):
    early = messages[messages["sent"] < "2024-03-05"]
    fluidspark.track(early, output=tmp_path, **DAILY)
    before, late = contents(tmp_path), messages.drop(messages.index[messages["sent"] == "2024-03-03"])
    for rows, options, complaint in [
        (late, {}, "snapshot 2 .* has changed"),
        (messages, {"seed": 1}, "other options"),
        (messages, {"step": "12h"}, "other options"),
        (messages[messages["sent"] < "2024-03-02"], {}, "reaches further"),
        (messages.assign(sent=messages["sent"] - pd.Timedelta("1D")), {}, "begins before"),
    ]:
        with pytest.raises(fluidspark.InputError, match=complaint):
            fluidspark.track(rows, output=tmp_path, **DAILY, **options)
        assert contents(tmp_path) == before
    computed.clear()
    expired = fluidspark.track(messages[messages["sent"] >= "2024-03-05"], output=tmp_path, **DAILY)
    assert computed == [4, 5] and expired.run["snapshot"].tolist() == list(range(6))
    fluidspark.track(late, output=tmp_path, overwrite=True, **DAILY)
    assert computed[2:] == [2, 3, 4, 5]


def test_an_empty_window_is_reported_and_skipped(messages, capsys):
    result = fluidspark.track(messages[messages["sent"].dt.day.isin([1, 5])], **DAILY)
    assert capsys.readouterr().err.count("is empty") == 3
    assert result.run["snapshot"].tolist() == [0, 4] and (result.snapshots["rows"] == 0).sum() == 3
    assert result.events[["snapshot", "event"]].values.tolist() == [[4, "continued"]] * 4
    assert result.snapshots["start"][4] == datetime(2024, 3, 5, tzinfo=UTC)


def test_overlapping_windows_hold_their_own_rows(messages):
    result = fluidspark.track(messages, "lpa", time="sent", window="2d", step="36h", timezone="Asia/Tokyo")
    sent = messages["sent"].dt.tz_localize("Asia/Tokyo")
    spans = result.snapshots[["start", "end"]].itertuples(index=False)
    assert result.snapshots["rows"].tolist() == [sent.between(*span, "left").sum() for span in spans]
    stored = json.loads(result.summary["options"])
    assert (stored["window"], stored["step"], stored["timezone"]) == (
        "2 days",
        "129600 seconds",
        "Asia/Tokyo",
    )
    assert result.snapshots["name"][1] == "2024-03-02 12:00:00 to 2024-03-04 12:00:00"


def test_files_as_snapshots_and_a_result_that_goes_on_from_them(tmp_path, computed):
    texts = ["1,2\n2,3\n3,1\n7,8\n", "", "1,2\n2,3\n3,1\n", "1,2\n2,3\n3,1\n"]
    files = [tmp_path / f"{day}.csv" for day in range(4)]
    for file, text in zip(files, texts, strict=True):
        file.write_text("source,target\n" + text)
    out = tmp_path / "out"
    for count in (2, 4):
        assert main(words("track", *files[:count], snapshots=True, output=out)) == 0
    assert computed == [0, 2, 3]
    assert changes(pd.read_parquet(out / "events")) == [(2, "died", 1, 1)]
    after = fluidspark.detect(files[0], init=out, match=out)
    assert numbers(after.partitions) == {1: 0, 2: 0, 3: 0, 7: 2, 8: 2}


def test_snapshots_whose_ids_differ_in_type_are_matched_as_text():
    result = fluidspark.track([[(1, 2)], [("1", "2"), ("a", "b")]], "growth", snapshots=True)
    assert numbers(result.partitions) == {
        (0, "1"): 0,
        (0, "2"): 0,
        (1, "1"): 0,
        (1, "2"): 0,
        (1, "a"): 1,
        (1, "b"): 1,
    }


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({}, "say how to cut"),
        ({"snapshots": True, "window": "1d"}, "takes each input whole"),
        ({**DAILY, "step": 3}, "both --window and --step"),
        ({**DAILY, "since": "2030-01-01"}, "no window holds a row"),
        ({**DAILY, "since": "soon"}, "--since cannot be"),
        ({**DAILY, "k": 500}, "snapshot 0 (2024-03-01 to 2024-03-02)"),
    ],
)
def test_bad_input_writes_nothing(messages, tmp_path, capsys, options, complaint):
    messages.to_csv(tmp_path / "messages.csv", index=False)
    assert main(words("track", tmp_path / "messages.csv", output=tmp_path / "out", **options)) == 2
    assert complaint in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_dry_run_sizes_the_largest_window(messages, tmp_path, capsys):
    messages.to_parquet(tmp_path / "messages.parquet")
    assert main(words("track", tmp_path / "messages.parquet", dry_run=True, json=True, **DAILY)) == 0
    planned = json.loads(capsys.readouterr().out)
    assert (planned["snapshots"], planned["edges"]) == (6, messages["sent"].dt.day.value_counts().max())


def test_spark_goes_on_from_the_local_engine_and_agrees_with_it(messages, configure, tmp_path):
    configure("spark.fluidspark.carriedBytes", 0)  # as with a large graph
    rows = messages[messages["sent"].between("2024-03-02", "2024-03-04", "left")]
    rows.to_csv(tmp_path / "messages.csv", index=False)
    options = {**DAILY, "timezone": "Asia/Tokyo", "output": tmp_path / "out"}
    fluidspark.track(rows[rows["sent"] < "2024-03-03"], **options)
    found = fluidspark.track(tmp_path / "messages.csv", engine="spark", **options)
    expected = fluidspark.track(rows, **DAILY)
    assert (found.summary["reused"], found.summary["computed"]) == (1, 1)
    assert numbers(found.partitions) == numbers(expected.partitions) == numbers(tmp_path / "out")
    assert changes(found.events) == changes(expected.events) != []
