"""Ids come back in the caller's own type, and join back to the input."""

import json
import random
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fluidspark
from fluidspark.cli import main

PAIRS = [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5), (2, 3)]
UUIDS = [uuid.UUID(int=random.Random(n).getrandbits(128)) for n in range(6)]
KEYS = {
    "hashes": pa.array([2**64 - 1 - 7 * n if n % 2 else 2**60 + n for n in range(6)], pa.uint64()),
    "small unsigned": pa.array(range(6), pa.uint32()),
    "long decimals": pa.array([Decimal(10**20 + n) for n in range(6)], pa.decimal128(38)),
    "short decimals": pa.array([Decimal(f"{n}.00") for n in range(6)], pa.decimal128(10, 2)),
    "bytes": pa.array([key.bytes[:9] for key in UUIDS]),
    "bytes that spell text": pa.array([b"ann", b"bo", b"cy", b"di", b"ed", b"flo"]),
    "uuids": pa.array([key.bytes for key in UUIDS], pa.uuid()),
}
by_type = pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)


def edges_of(keys, day=1):
    src, dst = (keys.take(list(end)) for end in zip(*PAIRS, strict=True))
    return pa.table({"src": src, "dst": dst, "day": [day] * len(PAIRS)})


def halves_of(keys):
    return {frozenset(keys[:3]), frozenset(keys[3:])}


def groups(result):
    return set(map(frozenset, result.as_sets()))


@by_type
def test_from_every_function(engine, keys):
    edges, values = edges_of(keys), keys.to_pylist()
    tracked = fluidspark.track(edges, time="day", window=1, engine=engine)
    for result in (fluidspark.detect(edges, engine=engine), tracked):
        assert groups(result) == halves_of(values)
        assert len(edges.to_pandas().merge(result.hierarchy, left_on="src", right_on="id")) == len(PAIRS)
    around = fluidspark.natural_community(edges, values[0], engine=engine)["id"]
    assert set(around) == set(keys[:3].to_pandas())


@by_type
def test_a_stored_result_has_the_type_and_serves_the_next_run(keys, tmp_path):
    pq.write_table(edges_of(keys), path := tmp_path / "edges.parquet")
    pq.write_table(pa.table({"id": keys, "name": list("abcdef")}), names := tmp_path / "names.parquet")
    fluidspark.detect(path).write(out := tmp_path / "out")
    assert pq.read_table(out / "partitions")["id"].type == keys.type
    again = fluidspark.detect(path, init=out, match=out, truth=out)
    assert again.summary["nmi"] == 1 and set(again.events["event"]) == {"continued"}
    assert "labels of 6 of 6" in again.summary["notes"]
    assert fluidspark.evaluate(out, edges=path)["unassigned_vertices"] == 0
    assert main(["export", str(out), "-o", str(tmp_path / "graph.graphml"), "--names", str(names)]) == 0
    assert main(["report", str(out)]) == 0


@by_type
def test_a_history_grows_in_the_type(keys, tmp_path):
    days = [edges_of(keys, day) for day in (1, 2)]
    for count in (1, 2):
        result = fluidspark.track(pa.concat_tables(days[:count]), time="day", window=1, output=tmp_path)
    assert result.summary["reused"] == 1 and set(result.events["event"]) == {"continued"}
    stored = pq.read_table(tmp_path / "partitions")["id"]
    assert stored.type == keys.type and sorted(stored.to_pylist()) == sorted(keys.to_pylist() * 2)


@pytest.mark.parametrize("name", ["hashes", "long decimals", "uuids"])
def test_a_result_that_was_stored_with_text_ids_still_matches(name, tmp_path):
    keys, options = KEYS[name], {"time": "day", "window": 1, "output": tmp_path}
    fluidspark.track(edges_of(pa.array(map(str, keys.to_pylist()))), **options)
    assert set(fluidspark.detect(edges_of(keys), init=tmp_path, match=tmp_path).events["event"]) == {
        "continued"
    }
    result = fluidspark.track(pa.concat_tables([edges_of(keys, day) for day in (1, 2)]), **options)
    assert result.summary["reused"] == 1 and set(result.events["event"]) == {"continued"}
    assert result.tables["partitions"]["id"].type == keys.type


@pytest.mark.parametrize("name", ["long decimals", "short decimals", "bytes"])
def test_a_spark_frame_joins_back(spark, configure, name, tmp_path):
    configure("spark.fluidspark.carriedBytes", 0)  # as with a large graph
    days = spark.createDataFrame(pa.concat_tables([edges_of(KEYS[name], day) for day in (1, 2)]))
    edges = days.where("day = 1")
    fluidspark.track(edges, time="day", window=1, output=tmp_path)
    history = fluidspark.track(days, time="day", window=1, output=tmp_path).partitions
    for found in (
        fluidspark.detect(edges).partitions,
        history.where("snapshot = 0"),
        history.where("snapshot = 1"),
    ):
        assert found.schema["id"].dataType == edges.schema["src"].dataType
        assert edges.join(found, edges["src"] == found["id"]).count() == len(PAIRS)


@pytest.mark.parametrize("values", [UUIDS, [2**70 + n for n in range(6)]], ids=["uuids", "huge"])
def test_python_objects_come_back(engine, values):
    edges = pd.DataFrame([(values[a], values[b], 1) for a, b in PAIRS], columns=["src", "dst", "day"])
    for result in (
        fluidspark.detect(edges, engine=engine),
        fluidspark.track(edges, time="day", window=1, engine=engine),
    ):
        assert groups(result) == halves_of(values)
        assert len(edges.merge(result.partitions, left_on="src", right_on="id")) == len(PAIRS)


def test_the_keys_of_two_kinds_come_back():
    result = fluidspark.detect(edges_of(KEYS["hashes"]), bipartite=True)
    assert result.partitions["key"].dtype == np.uint64 and set(result.partitions["key"]) == set(
        KEYS["hashes"].to_pylist()
    )


def test_ids_that_the_type_cannot_hold_leave_all_as_text():
    for keys in (KEYS["hashes"], KEYS["uuids"]):
        found = fluidspark.detect(edges_of(keys), vertices=["guest"]).as_dict()
        assert set(found) == {*map(str, keys.to_pylist()), "guest"}


def test_bytes_are_one_id_whether_or_not_their_file_spells_text(engine, tmp_path):
    for name, other in (("a", b"b"), ("b", b"\xff")):
        pq.write_table(pa.table({"src": [b"a"], "dst": [other]}), tmp_path / f"{name}.parquet")
    assert fluidspark.detect(tmp_path, engine=engine).as_sets() == [{b"a", b"b", b"\xff"}]


def test_around_prints_large_numbers_as_numbers(tmp_path, capsys):
    pq.write_table(edges_of(keys := KEYS["hashes"]), path := tmp_path / "edges.parquet")
    assert main(["around", str(path), "--vertex", str(keys[1]), "--json"]) == 0
    assert set(json.loads(capsys.readouterr().out)["members"]) == set(keys[:3].to_pylist())
