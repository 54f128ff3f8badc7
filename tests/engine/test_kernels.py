"""The array and graph kernels against plain Python, the message format, and the kernel cache."""

import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.core.arrays import rank_together
from fluidspark.core.graph import graph_from_edges
from fluidspark.core.random import draw, sample
from fluidspark.core.subgraphs import contract, piece_roots, take_rows
from fluidspark.engine import ids
from fluidspark.engine.blocks import Block
from fluidspark.engine.encoding import DamagedScratchError, decode, to_bytes
from fluidspark.engine.ids import hash_table
from fluidspark.engine.pregel import loop as pregel
from tests import verifiers
from tests.graphs import groups_of, labels_of, planted_graph, run

int64s = st.integers(-(2**63), 2**63 - 1)


@st.composite
def indexed_rows(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(1, 600))
    hubs = rng.zipf(1.5, count) % 90  # rows on both sides of the short-row limit
    return list(
        zip(hubs.tolist(), rng.integers(0, 90, count).tolist(), rng.integers(0, 9, count) / 4, strict=True)
    )


def built(rows):
    return graph_from_edges(90, *(np.array(column) for column in zip(*rows, strict=True)))


def as_dicts(graph):
    spans = zip(graph.offsets, graph.offsets[1:], strict=False)
    return [
        list(zip(graph.neighbours[a:b].tolist(), graph.weights[a:b].tolist(), strict=True)) for a, b in spans
    ]


@given(indexed_rows())
def test_rows_are_sorted_merged_and_symmetric(rows):
    expected = verifiers.adjacency(rows, weightless=True)
    assert as_dicts(built(rows)) == [sorted(expected.get(vertex, {}).items()) for vertex in range(90)]


@given(indexed_rows())
def test_union_find_gives_the_smallest_reachable_vertex(rows):
    roots = piece_roots(built(rows), 90)
    assert all(
        roots[vertex] == min(piece)
        for piece in verifiers.pieces(verifiers.adjacency(rows, weightless=True))
        for vertex in piece
    )


@given(indexed_rows(), st.integers(1, 9))
def test_contraction_sums_the_weights_between_groups(rows, groups):
    expected = Counter()
    for vertex, neighbours in verifiers.adjacency(rows, weightless=True).items():
        for other, weight in neighbours.items():
            expected[vertex % groups, other % groups] += weight
    graph, internal = contract(built(rows), (np.arange(90) % groups).astype(np.uint16), groups)
    found = {(group, other): weight for group, row in enumerate(as_dicts(graph)) for other, weight in row}
    assert found == {pair: weight for pair, weight in expected.items() if pair[0] != pair[1]}
    assert internal.tolist() == [expected[group, group] for group in range(groups)]


@given(
    st.lists(st.lists(st.integers(-70, 200) | int64s), min_size=1, max_size=3),
    st.sampled_from([0, 2**63 - 201]),
)
def test_ranks_point_into_the_sorted_distinct_values(lists, shift):
    lists = [[value + shift if -70 <= value <= 200 else value for value in values] for values in lists]
    distinct, codes = rank_together([np.array(values, np.int64) for values in lists])
    assert distinct.tolist() == sorted({value for values in lists for value in values})
    assert [distinct[part].tolist() for part in codes] == lists


@given(st.lists(st.text(max_size=3), min_size=1), st.lists(st.text(max_size=3), max_size=9))
def test_text_is_routed_by_its_bytes(names, splitters):
    splitters.sort(key=str.encode)
    owners = ids.owners_of(*(pa.array(values, pa.large_string()) for values in (names, splitters)))
    assert owners.tolist() == [sum(cut.encode() <= name.encode() for cut in splitters) for name in names]


def test_samples_are_distinct_and_even():
    assert sample(50, 50, 1).tolist() == list(range(50))
    counts = Counter(value for key in range(3000) for value in sample(10, 3, key).tolist())
    assert sum(counts.values()) == 9000
    assert all(800 < counts[value] < 1000 for value in range(10))


def test_chunks_and_threads_leave_the_result_alone(monkeypatch):
    edges = planted_graph(3000, 100)[0].astype(str)
    expected = run(edges).partitions
    monkeypatch.setattr("fluidspark.engine.exchange.CHUNK_ROWS", 4000)
    monkeypatch.setenv("FLUIDSPARK_THREADS", "5")
    assert run(edges, blocks=3).partitions.equals(expected)


def test_a_refinement_stays_within_its_budget(monkeypatch):
    edges, sent, refine = planted_graph(3000, 100)[0], [], pregel.refine

    def watched(task, cases, *more):
        sent.append(sum(len(case["rows"]["others"]) for case in cases))
        return refine(task, cases, *more)

    monkeypatch.setattr(pregel, "refine", watched)
    run(edges, k=30, max_task_edges=0)
    assert max(sent) > 1500
    sent.clear()
    monkeypatch.setattr(pregel, "REFINEMENT_ENTRIES", 500)
    result = run(edges, k=30, max_task_edges=0)
    assert 0 < max(sent) < 1500
    assert len(groups_of(labels_of(result))) == 30


def test_a_message_comes_back_whole_and_any_changed_byte_is_noticed():
    table = pa.table({"id": ["a", "é"]})
    plain = {"none": None, "list": [1, 2.5, "x"]}
    message = {"odd": np.arange(3, dtype=np.uint8), "grid": np.eye(2), "empty": np.zeros(0), "table": table}
    data = to_bytes(message | plain | {"ids": table["id"].chunk(0)[:0]})
    back = decode(data, "test")
    assert all(np.array_equal(back[name], message[name]) for name in ("odd", "grid", "empty"))
    assert (back["table"], len(back["ids"]), back["none"], back["list"]) == (table, 0, *plain.values())
    flips = (data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :] for at in range(len(data)))
    for damaged in (*flips, data[:-8], data[:3], bytes(len(data))):
        with pytest.raises(DamagedScratchError):
            decode(damaged, "test")


@pytest.mark.slow
def test_cold_workers_share_kernels_from_a_zip_with_no_home(tmp_path):
    archive = shutil.make_archive(
        tmp_path / "package", "zip", Path(fluidspark.__file__).parent.parent, "fluidspark"
    )
    (tmp_path / "home").write_text("not a folder, so nothing can be made in it")
    environment = {"PYTHONPATH": archive, "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    script = (
        "import numpy, fluidspark.core.random as c; assert '.zip' in c.__file__;"
        "print(c.draws(1, numpy.arange(3)).sum(), sum(c.draws.stats.cache_hits.values()))"
    )

    def answers(workers):
        command = [sys.executable, "-c", script]
        started = [
            subprocess.Popen(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE) for _ in workers
        ]
        return [process.communicate()[0].split() for process in started]

    (value,) = {answer[0] for answer in answers(range(3))}
    assert answers([0]) == [[value, b"1"]]
    for path in (tmp_path / f"fluidspark-kernels-{os.getuid()}").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert answers([0]) == [[value, b"0"]]


def test_compiling_is_announced_and_timed_apart_and_can_call_a_cached_kernel(tmp_path):
    def run(call):
        script = (
            "import numpy; from fluidspark.core import progress, random; watched = progress.Progress()\n"
            f"with watched.phase('detect', announce=False): value = random.{call}\n"
            "print(value, 'compile' in watched.seconds, len(watched.notes))"
        )
        environment = os.environ | {"FLUIDSPARK_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
        return done.stdout.split(), done.stderr.count("compiling kernels")

    value, caller = str(draw(1, 2)), "draws(1, numpy.arange(3))[2]"
    assert run("draw(1, 2)")[1] == 1
    assert run(caller) == ([value, "True", "0"], 1)
    assert run(caller) == ([value, "False", "0"], 0)


texts = st.lists(st.builds(str.__add__, st.sampled_from(["", "same-for-ten"]), st.text("a\0é", max_size=11)))


@given(texts, texts, st.sampled_from(["", "prefix"]), st.booleans())
def test_text_is_numbered_and_sorted_even_if_hashes_collide(first, second, prefix, colliding):
    parts = [[prefix + name for name in names] for names in (first, second)]
    with pytest.MonkeyPatch.context() as patch:
        if colliding:
            patch.setattr(hash_table, "hash_text", lambda offsets, _: np.zeros(len(offsets) - 1, np.int64))
        patch.setattr(ids, "_BATCH", 3)
        distinct, codes = ids.encode([pa.array(["skipped", *part], pa.large_string())[1:] for part in parts])
    assert [ids.take(distinct, part).to_pylist() for part in codes] == parts
    in_order = ids.take(distinct, ids.sort_order(distinct)).to_pylist()
    assert in_order == sorted({*parts[0], *parts[1]}, key=str.encode)


@given(st.integers(0, 2**32), st.sampled_from([30, 5000]), st.integers(2, 9))
def test_a_block_exports_the_rows_that_others_have_slots_for(seed, vertices, blocks):
    rng = np.random.default_rng(seed)
    whole = graph_from_edges(vertices, *rng.integers(0, vertices, (2, 2 * vertices)))
    starts, home = np.sort([0, *rng.integers(0, vertices, blocks - 1), vertices]), seed % blocks
    own = np.arange(starts[home], starts[home + 1])
    rows = take_rows(whole, own)
    slots, (neighbours, _) = rank_together([rows.neighbours, own])
    block = Block.build(rows._replace(neighbours=neighbours), slots, starts, home)
    for other in range(blocks):
        there = (starts[other] <= rows.neighbours) & (rows.neighbours < starts[other + 1]) & (other != home)
        assert block.exports(other).tolist() == sorted(set(rows.rows()[there]))


def test_scattered_integers_are_numbered_as_their_table_grows():
    values = np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 200_000).repeat(2)[::-1].copy()
    distinct, (codes,) = ids.encode([pa.array(values)])
    assert len(distinct) == 200_000
    assert np.array_equal(distinct.to_numpy()[codes], values)


@given(st.integers(0, 2**32), st.sampled_from([30, 128, 5000]), st.integers(2, 9))
def test_a_block_picks_its_slots_from_broadcasts(seed, vertices, blocks):
    rng = np.random.default_rng(seed)
    whole = graph_from_edges(vertices, *rng.integers(0, vertices, (2, 2 * vertices)))
    starts, home = np.sort([0, *rng.integers(0, vertices + 1, blocks - 1), vertices]), seed % blocks
    rows = take_rows(whole, own := np.arange(starts[home], starts[home + 1]))
    slots, (neighbours, _) = rank_together([rows.neighbours, own])
    block, labels = (
        Block.build(rows._replace(neighbours=neighbours), slots, starts, home, True),
        rng.random(vertices),
    )
    assert np.array_equal(
        block.in_slots([{"labels": each} for each in np.split(labels, starts[1:-1])]), labels[slots]
    )
    assert np.array_equal(block.slots, slots) and np.array_equal(
        block.vertices_in(neighbours), rows.neighbours
    )
    assert np.array_equal(block.slots_of(rows.neighbours), neighbours)
