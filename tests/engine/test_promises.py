"""What every result promises, on both routes. test_spark.py shows that Spark gives these same results."""

import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluidspark.backends.local.backend import LOCAL
from fluidspark.cli import main
from tests import verifiers
from tests.graphs import METHODS, ROUTES, edge_lists, frame, groups_of, labels_of, on_both_routes, run

each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@on_both_routes
@each_method
@settings(max_examples=12)
@given(rows=edge_lists(named=False), cap=st.integers(1, 3))
def test_every_vertex_has_one_row_whatever_the_cap(route, method, rows, cap):
    looped, listed = 10**16, 10**16 + 1
    rows = [*rows, (looped, looped, *rows[0][2:])]
    labels = labels_of(run(rows, **route, **method | {"max_supersteps": cap}, vertices=[listed, rows[0][0]]))
    assert set(labels) == {*verifiers.adjacency(rows), listed}
    assert {frozenset([looped]), frozenset([listed])} <= groups_of(labels)


@pytest.mark.parametrize("route", [*ROUTES.values(), {"max_task_edges": 25}], ids=[*ROUTES, "mixed"])
@each_method
@settings(max_examples=15)
@given(rows=edge_lists(), blocks=st.integers(2, 7), seed=st.integers(-5, 5))
def test_the_partition_ignores_order_direction_repeats_and_blocks(route, method, rows, blocks, seed):
    rng = random.Random(seed)
    mixed = [(b, a, *rest) if rng.random() < 0.5 else (a, b, *rest) for a, b, *rest in rows]
    mixed += rng.sample(rows, 3) if len(rows[0]) == 2 else []
    rng.shuffle(mixed)
    one, other = (
        run(rows, **route, **method, seed=seed),
        run(mixed, **route, **method, seed=seed, blocks=blocks),
    )
    assert one.partitions.equals(other.partitions)
    assert one.summary["unsettled"] == other.summary["unsettled"]


@on_both_routes
@pytest.mark.parametrize("method", [{"k": 2}, {"algorithm": "lpa"}, {}], ids=["fluidc", "lpa", "multifluid"])
@settings(max_examples=15)
@given(rows=edge_lists(), blocks=st.integers(1, 4))
def test_communities_and_components_are_numbered_by_size_then_id(route, method, rows, blocks):
    result = run(rows, **route, **method, blocks=blocks)
    assert labels_of(result) == verifiers.numbered(groups_of(labels_of(result)))
    assert labels_of(result, "component") == verifiers.numbered(verifiers.pieces(verifiers.adjacency(rows)))


@on_both_routes
@given(rows=edge_lists(), blocks=st.integers(1, 4))
def test_loops_are_dropped_repeats_merge_and_the_tables_add_up(route, rows, blocks):
    result, graph = run(rows, **route, algorithm="lpa", blocks=blocks), verifiers.adjacency(rows)
    labels, summary = labels_of(result), result.summary
    edges, loops = sum(map(len, graph.values())) // 2, sum(row[0] == row[1] for row in rows)
    assert (summary["vertices"], summary["edges"]) == (len(graph), edges)
    weightless = sum(row[0] != row[1] and row[2:] == (0,) for row in map(tuple, rows))
    assert (summary["self_loops"], summary["weightless_rows"]) == (loops, weightless)
    assert summary["duplicate_edges"] == len(rows) - loops - weightless - edges
    assert summary["modularity"] == pytest.approx(verifiers.modularity(graph, labels))
    ends = Counter((labels[a], labels[b]) for a in graph for b in graph[a])
    total = sum(sum(neighbours.values()) for neighbours in graph.values())
    for row in result.communities.itertuples():
        members = [vertex for vertex in graph if labels[vertex] == row.community]
        inside = ends[row.community, row.community]
        volume = sum(sum(graph[vertex].values()) for vertex in members)
        cut = sum(w for v in members for other, w in graph[v].items() if labels[other] != row.community)
        assert (row.size, row.internal_edges) == (len(members), inside // 2)
        assert row.external_edges == sum(len(graph[vertex]) for vertex in members) - inside
        assert row.edge_density == pytest.approx(inside / max(row.size * (row.size - 1), 1))
        assert row.conductance == pytest.approx(float(cut and cut / min(volume, total - volume)))
    expected = {(a, b): count // (1 + (a == b)) for (a, b), count in ends.items() if a <= b}
    assert {(row.source, row.target): row.edges for row in result.links.itertuples()} == expected


@on_both_routes
@pytest.mark.parametrize(
    ("method", "verifier"),
    [({"k": 3}, verifiers.unsettled_fluids), ({"algorithm": "lpa"}, verifiers.unsettled_labels)],
    ids=["fluidc", "lpa"],
)
@given(rows=edge_lists(), cap=st.sampled_from([1, 2, 5, 100]), blocks=st.integers(1, 3))
def test_unsettled_and_converged_are_true_of_the_partition(route, method, verifier, rows, cap, blocks):
    result = run(rows, **route, **method, max_supersteps=cap, blocks=blocks)
    unsettled = verifier(verifiers.adjacency(rows), labels_of(result))
    assert (result.summary["unsettled"], result.summary["converged"]) == (unsettled, unsettled == 0)
    assert result.summary["supersteps"] <= cap


@pytest.mark.parametrize("route", [[], ["--max-task-edges", "0"]], ids=ROUTES)
def test_a_failed_run_and_overwrite_harm_nothing(route, tmp_path, monkeypatch):
    edges, out = tmp_path / "edges.csv", tmp_path / "out"
    frame([(1, 2), (2, 3), (3, 1), (3, 4), (4, 5), (5, 6), (6, 4)]).to_csv(edges, index=False)
    command = ["detect", str(edges), "-o", str(out), "--overwrite", *route]

    def contents():
        return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}

    assert main([*command, "-k", "2"]) == 0
    (out / "notes.txt").write_text("mine")
    before, write = contents(), LOCAL.write_table

    def fail_on_run(store, folder, name, table):
        if name == "run":
            raise OSError(28, "No space left on device")
        write(store, folder, name, table)

    assert main([*command, "-k", "99"]) == 2
    with monkeypatch.context() as patch:
        patch.setattr(LOCAL, "write_table", fail_on_run)
        assert main([*command, "-k", "3"]) == 1
    assert contents() == before
    assert main([*command, "-k", "3"]) == 0
    assert contents() != before
    assert (out / "notes.txt").read_text() == "mine"
