"""--match on hand-made partitions, where every event is known."""

from collections import Counter
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark import InputError
from fluidspark.backends.choice import backend_of
from fluidspark.backends.local.backend import LOCAL
from fluidspark.backends.tables import as_arrow
from fluidspark.tracking.matching import first_unused, match_labels


def table(groups, column="community"):
    pairs = [(vertex, number) for number, members in groups.items() for vertex in members]
    schema = pa.schema([("id", pa.int64()), (column, pa.int64())])
    return pa.table(list(zip(*pairs, strict=True)), schema=schema)


OLD = {
    10: range(20),
    11: range(20, 40),
    12: range(40, 60),
    13: range(60, 90),
    14: range(90, 102),
    15: range(102, 110),
    19: range(110, 120),
}
NEW = {
    0: [*range(20, 40), *range(200, 210)],
    1: [*range(20), 210],
    2: range(90, 110),
    3: range(60, 78),
    4: range(40, 54),
    5: range(78, 90),
    6: range(300, 305),
}


def test_each_event_is_told_with_its_overlap():
    tables = {"partitions": table(NEW), "links": pa.table({"source": [0, 5], "target": [1, 5]})}
    matched = match_labels(tables, table(OLD, "label"), 0, LOCAL)
    events = matched["events"].select(["event", "community", "previous", "overlap"]).to_pylist()
    assert [tuple(row.values()) for row in events] == [
        ("continued", 10, 10, 20),
        ("grew", 11, 11, 20),
        ("shrank", 12, 12, 14),
        ("split", 13, 13, 18),
        ("merged", 14, 14, 12),
        ("merged", 14, 15, 8),
        ("died", 19, 19, 0),
        ("split", 20, 13, 12),
        ("born", 21, None, 0),
    ]
    numbers = dict(zip([11, 10, 14, 13, 12, 20, 21], NEW.values(), strict=True))
    assert matched["partitions"] == table(numbers)
    assert matched["links"].to_pydict() == {"source": [10, 20], "target": [11, 20]}


def test_a_number_stays_dead_through_stored_generations(tmp_path):
    stay, generations = range(10), []
    old = table({0: stay, 1: range(10, 20)})
    for groups in ([stay], [stay], [stay], [stay, range(10, 20)]):
        result = fluidspark.detect([pair for group in groups for pair in combinations(group, 2)], match=old)
        result.write(old := tmp_path / "out", overwrite=True)
        generations.append(set(result.partitions["community"]))
    assert generations == [{0}, {0}, {0}, {0, 2}]


@given(st.lists(st.dictionaries(st.integers(0, 25), st.integers(0, 5), min_size=1), min_size=2, max_size=6))
def test_any_history_keeps_its_groups_and_accounts_for_every_number(history):
    labels, unused, dead = pa.table({"id": list(history[0]), "label": list(history[0].values())}), 0, set()
    for found in history[1:]:
        partitions = pa.table({"id": list(found), "community": list(found.values())})
        matched = match_labels({"partitions": partitions}, labels, unused, LOCAL)
        before, after = set(labels["label"].to_pylist()), matched["partitions"]["community"].to_pylist()
        assert (
            len(set(zip(found.values(), after, strict=True))) == len(set(after)) == len(set(found.values()))
        )
        assert dead.isdisjoint(after)
        events = matched["events"].to_pylist()
        assert {row["previous"] for row in events} - {None} == before
        assert {row["community"]: row["size"] for row in events if row["event"] != "died"} == Counter(after)
        dead |= before - set(after)
        labels, unused = (
            matched["partitions"].rename_columns(["id", "label"]),
            first_unused(matched["events"]),
        )


@pytest.mark.parametrize("labels", [["red", "blue"], [0.5, 1.0]])
def test_labels_that_are_no_numbers_are_refused(labels):
    with pytest.raises(InputError, match="not all whole numbers"):
        match_labels({"partitions": table({0: [1, 2]})}, pa.table({"id": [1, 2], "label": labels}), 0, LOCAL)


@pytest.mark.slow
def test_spark_matches_as_the_local_engine_does(spark):
    random = np.random.default_rng(1)
    old = random.integers(0, 60, 300)
    new = np.where(random.random(300) < 0.6, old // 2, random.integers(0, 50, 300))
    labels = pa.table({"id": np.arange(300), "label": old})
    tables = {
        "partitions": pa.table({"id": np.arange(40, 340), "community": np.roll(new, -40)}),
        "links": pa.table({"source": [0, 3], "target": [1, 9]}),
    }
    frames = {name: spark.createDataFrame(rows).repartition(3) for name, rows in tables.items()}
    found = match_labels(frames, spark.createDataFrame(labels), 70, backend_of(spark))
    for name, expected in match_labels(tables, labels, 70, LOCAL).items():
        assert sorted(as_arrow(found[name]).to_pylist(), key=str) == sorted(expected.to_pylist(), key=str)
    with pytest.raises(InputError, match="not all whole numbers"):
        match_labels(
            frames, spark.createDataFrame([(1, "red")], "id long, label string"), 0, backend_of(spark)
        )
