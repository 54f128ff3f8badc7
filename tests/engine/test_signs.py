"""What negative weights mean for --min-size, for repeated rows and for --init."""

import pytest

import fluidspark
from fluidspark.cli import main
from tests.graphs import frame, on_both_routes, run

TRIANGLE = [(1, 2, 1), (2, 3, 1), (3, 1, 1)]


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
    result = run(rows, **route, signed=True, directed=directed)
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
