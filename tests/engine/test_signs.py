"""What negative weights mean for --min-size, for repeated rows and for --init."""

import json

import numpy as np
import pytest

import fluidspark
from fluidspark.cli import main
from tests.graphs import frame, groups_of, labels_of, on_both_routes, run

TRIANGLE = [(1, 2, 1), (2, 3, 1), (3, 1, 1)]
ALL_ALONE = {"objective": "cpm", "resolution": 1000}


def notes_on_size(result):
    return [note for note in json.loads(result.summary["notes"]) if "--min-size" in note]


def noisy_rows(seed, vertices=400):
    rng = np.random.default_rng(seed)
    ends = rng.integers(0, vertices, (2, 2 * vertices)).tolist()
    return list(zip(*ends, rng.choice([-3, -1, 1, 2], 2 * vertices).tolist(), strict=True))


@on_both_routes
@pytest.mark.parametrize("more", [{}, {"max_size": 9}, {"fixed": {1: 0}}, {"directed": True}], ids=str)
def test_min_size_folds_nothing_into_its_enemies(route, more):
    result = run([*TRIANGLE, (4, 1, -5), (8, 8, 1)], **route, **more, signed=True, min_size=2, blocks=2)
    assert groups_of(labels_of(result)) == {frozenset({1, 2, 3}), frozenset({4}), frozenset({8})}
    assert [note.split(" under")[0] for note in notes_on_size(result)] == ["1 community stays"]


@on_both_routes
def test_min_size_takes_a_net_weight_of_rounding_for_none(route):
    rows = [(a, b, 5000) for a, b, _ in TRIANGLE] + [(4, 1, 0.1), (4, 2, 0.2), (4, 3, -0.3)]
    assert run(rows, **route, **ALL_ALONE, signed=True, min_size=2).as_sets() == [{1, 2, 3}, {4}]


@on_both_routes
@pytest.mark.parametrize(
    "small",
    [[(4, 1, 2), (5, 1, 1), (4, 5, -9)], [(4, 1, 2), (5, 4, 1), (5, 1, -9)]],
    ids=["side by side", "by way of a friend"],
)
def test_min_size_brings_no_enemies_together(route, small):
    rows = [(a, b, 5000) for a, b, _ in TRIANGLE] + small
    assert run(rows, **route, **ALL_ALONE, signed=True, min_size=3).as_sets() == [{1, 2, 3, 4}, {5}]


@on_both_routes
def test_min_size_folds_a_long_chain_of_friends_in_few_steps(route):
    result = run([(n, n + 1, 1) for n in range(2000)], **route, **ALL_ALONE, signed=True, min_size=4)
    assert result.communities["size"].min() >= 4
    assert result.summary["steps"] < 400
    assert not notes_on_size(result)


@on_both_routes
def test_signed_folding_ignores_the_blocks(route):
    one, other = (run(noisy_rows(0), **route, signed=True, min_size=7, blocks=blocks) for blocks in (1, 5))
    assert one.partitions.equals(other.partitions)
    assert notes_on_size(one) == notes_on_size(other)


@on_both_routes
@pytest.mark.parametrize("more", [{}, {"directed": True}, {"resolution": 2}, {"max_size": 30}], ids=str)
def test_an_unchanged_graph_keeps_its_folded_partition(route, more):
    options = {"signed": True, "min_size": 7, **route, **more}
    for seed in range(3):
        first = run(noisy_rows(seed), **options)
        assert labels_of(run(noisy_rows(seed), **options, init=first)) == labels_of(first)


@on_both_routes
@pytest.mark.parametrize("blocks", [1, 3, 5])
@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}], ids=str)
@pytest.mark.parametrize("weights", [(1, -1), (0.1, 0.2, -0.3)], ids=str)
def test_rows_that_cancel_are_no_edge(route, blocks, kind, weights):
    lasting = [*TRIANGLE, (4, 5, 1), (5, 6, -1), (7, 7, 1), (1, 1, 1), (4, 4, 1)]
    cancelled = [(a, b, weight) for a, b in ((1, 4), (2, 6), (3, 7)) for weight in weights]
    options = {"signed": True, "blocks": blocks, **route, **kind}
    result = run(lasting + cancelled, **options)
    expected = run(lasting, **options)
    assert result.partitions.equals(expected.partitions)
    for name in ("edges", "components", "graph_checksum"):
        assert result.summary[name] == expected.summary[name]
    assert result.summary["duplicate_edges"] == len(cancelled)
    scores = fluidspark.evaluate(
        result, edges=frame(lasting + cancelled), weight="weight", signed=True, **kind
    )
    for name in ("edges", "duplicate_edges", "objective_value"):
        assert scores[name] == pytest.approx(result.summary[name])


@on_both_routes
@pytest.mark.parametrize(("directed", "edges"), [(False, 0), (True, 1)])
def test_opposite_rows_cancel_only_without_direction(route, directed, edges):
    rows = [(1, 2, 0.1), (1, 2, 0.2), (2, 1, -0.3)]
    result = run(rows, **route, signed=True, directed=directed, min_size=2)
    assert (result.summary["vertices"], result.summary["edges"]) == (2, edges)
    assert result.as_sets() == [{1}, {2}]
    scores = fluidspark.evaluate(result, edges=frame(rows), weight="weight", signed=True, directed=directed)
    assert (scores["edges"], scores["vertices_outside_graph"]) == (edges, 0)


def test_a_small_remainder_is_an_edge():
    assert run([(1, 2, 1e9), (1, 2, 1 - 1e9), (3, 4, 1e-300)], signed=True).summary["edges"] == 2


def test_evaluate_refuses_bad_weights_that_cancel():
    edges = frame([*TRIANGLE, (1, 4, 1e200), (1, 4, -1e200)])
    with pytest.raises(fluidspark.InputError):
        fluidspark.evaluate([{1, 2, 3, 4}], edges=edges, weight="weight", signed=True)


def test_export_leaves_out_rows_that_cancel(tmp_path):
    frame([*TRIANGLE, (1, 4, 1), (4, 1, -1)]).to_csv(tmp_path / "edges.csv", index=False)
    fluidspark.detect(tmp_path / "edges.csv", weight="weight", signed=True).write(tmp_path / "out")
    assert main(["export", str(tmp_path / "out"), "-o", str(tmp_path / "graph.graphml")]) == 0
    assert (tmp_path / "graph.graphml").read_text().count("<edge ") == 3
