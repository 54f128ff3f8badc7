"""A quick, seeded form of fuzzing.py."""

import random

import pytest

from fluidspark.readers import limits
from tests.readers.fuzzing import OPTIONS, SEEDS, read
from tests.readers.support import edges, refusal


@pytest.fixture(autouse=True)
def few_vertices(monkeypatch):
    monkeypatch.setattr(limits, "DECLARED_VERTICES", 10**6)


def mutated(data, rng):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice(
            [b"", data[other : other + 8], bytes([rng.choice(b'\0\n\t ",-.09[]{}<>\xff')]), b"9" * 25]
        )
        data = data[:start] + piece + data[start + rng.choice([0, 1, 1, 5, 999]) :]
    return data


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_gives_a_graph_or_an_input_error(name, tmp_path):
    rng = random.Random(name)
    for _ in range(30 if name.endswith("xlsx") else 200):
        read(name, rng.choice(OPTIONS), mutated(SEEDS[name].encode(), rng), tmp_path)


def test_a_matrix_row_with_an_open_quote_is_refused(write):
    assert "quote is not closed" in refusal(write(';a;b\na;0;"1\nb;1;0\n'), format="matrix")


def test_ends_of_two_types_can_be_turned(write):
    path = write(
        '{"directed": false, "nodes": [{"id": 1}, {"id": "a"}], "links": [{"source": 1, "target": "a"}]}',
        "e.json",
    )
    assert edges(path, directed=True) == [("1", "a"), ("a", "1")]
    assert edges(path, bipartite=True) == [("source:1", "target:a")]
