"""Which files a folder or a pattern stands for: the same on a disk, and where only Spark reaches."""

import itertools
from collections import Counter
from datetime import UTC, datetime

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.errors import InputError
from tests.readers.support import edges, load

FOLDERS = ["day=1", "day=2", "late", "part", "_temporary", ".staging", "_hour=3", "a b"]
NAMES = ["part-0", "part-1", "history", "_part-2", ".part-3", "README"]
PATTERNS = [
    "",
    "*",
    "day=*",
    "*/*",
    "*/part*",
    "**",
    "**/part-[01]*",
    "{day=1,late}",
    "day=[!2]",
    "*/late",
    "_temporary",
]

trees = st.sets(
    st.tuples(
        st.lists(st.sampled_from(FOLDERS), max_size=3, unique_by=lambda name: name[:4]).map(tuple),
        st.sampled_from(NAMES),
    ),
    min_size=1,
    max_size=8,
).map(lambda files: sorted("/".join([*folders, name]) for folders, name in files))

_numbers = itertools.count()


def save(path, source, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = pd.DataFrame({"src": [source], "dst": [-source], **columns})
    rows.to_parquet(path) if path.suffix == ".parquet" else rows.to_csv(path, index=False)


def rows_in(path, session=None, **options):
    try:
        return Counter(edges(path, session, **options))
    except InputError:
        return Counter()


@pytest.mark.slow
@settings(max_examples=12)
@given(
    trees, st.lists(st.sampled_from(PATTERNS), min_size=2, max_size=2), st.sampled_from([".parquet", ".csv"])
)
@example(["history", "day=2/part-0"], [""], ".parquet")
@example(
    ["day=1/part-0", "day=2/late/part-0", "_temporary/0/task_2/part-1"], ["*", "**/part*", "*/*"], ".parquet"
)
@example(["day=1/part-0", "day=1/README", "_temporary/part-1"], ["*/*", "{day=1,late}"], ".csv")
def test_both_engines_read_the_same_files(spark, remote, tmp_path, tree, patterns, suffix):
    root = tmp_path / f"tree{next(_numbers)}"
    for number, name in enumerate(tree, 1):
        save(root / f"{name}{suffix}", number)
    visible = {
        number
        for number, name in enumerate(tree, 1)
        if not any(part.startswith((".", "_", "README")) and "=" not in part for part in name.split("/"))
    }
    for pattern in patterns:
        local = rows_in(root / pattern)
        assert rows_in(remote(root / pattern), spark) == rows_in(root / pattern, spark) == local
        assert set(local.values()) <= {1}
        if pattern in ("", "*", "**"):
            assert {row[0] for row in local} == visible


@pytest.fixture(
    params=[
        "local",
        *(pytest.param(way, marks=[pytest.mark.spark, pytest.mark.slow]) for way in ("mounted", "remote")),
    ]
)
def reach(request, remote):
    """A path as an engine is given it, and that engine's session."""
    session = None if request.param == "local" else request.getfixturevalue("spark")
    return lambda path: (remote(path) if request.param == "remote" else path, session)


@pytest.mark.parametrize("pattern", ["", "*"])
def test_a_folders_key_is_a_column_at_any_depth(reach, tmp_path, pattern):
    save(tmp_path / "history.parquet", 1, day=[0])
    for number, folder in enumerate(["day=2", "day=3/late", "eu/day=4", "day=5/x/hour=1"], 2):
        save(tmp_path / folder / "part.parquet", number)
    rows = edges(*reach(tmp_path / pattern), time="day")
    assert sorted((source, int(day)) for source, _, day in rows) == [(1, 0), (2, 2), (3, 3), (4, 4), (5, 5)]


def test_a_condition_chooses_folders(spark, remote, tmp_path):
    for day in (1, 2, 10):
        save(tmp_path / f"day={day}/part.parquet", day)
    save(tmp_path / "day=10/late/part.parquet", 11)
    assert sorted(edges(remote(tmp_path), spark, where="day > 1")) == [(2, -2), (10, -10), (11, -11)]


@pytest.mark.parametrize("name", ["part-1.parquet", "part-1"])
def test_a_part_of_no_bytes_gets_a_warning(reach, tmp_path, name):
    save(tmp_path / "part-2.parquet", 1)
    (tmp_path / name).touch()
    (warning,) = load(*reach(tmp_path)).warnings
    assert f"{name} of zero bytes" in warning


def test_times_in_folder_names_are_in_the_zone_given(reach, tmp_path):
    for number, time in enumerate(["2024-03-01 01%3A00%3A00", "2024-03-01 23%3A00%3A00"], 1):
        save(tmp_path / f"at={time}/part.parquet", number)
    path, session = reach(tmp_path)
    options = {
        "time": "at",
        "window": "1d",
        "timezone": "Asia/Tokyo",
        "engine": "spark" if session else "local",
    }
    windows = fluidspark.track(path, **options).snapshots
    assert windows[["start", "rows"]].values.tolist() == [[datetime(2024, 2, 29, 15, tzinfo=UTC), 2]]
