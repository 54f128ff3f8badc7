"""multifluid's nested levels: the tables, --cut and --max-size, and the bounds on a task."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidspark
from fluidspark.cli import main
from fluidspark.engine.exchange import MemoryExchange
from fluidspark.generators.blocks import hierarchical, random
from fluidspark.generators.lfr import lfr
from fluidspark.multifluid.network import Network
from tests import verifiers
from tests.graphs import (
    ROUTES,
    edge_lists,
    frame,
    groups_of,
    labels_of,
    levels_of,
    nested_cliques,
    nmi,
    on_both_routes,
    planted_graph,
    public_graph,
    ring_of_cliques,
    run,
)
from tests.trees import check_hierarchy

NESTED = (
    nested_cliques(3) + [(1000 + a, 1000 + b) for a, b in nested_cliques(1)] + [(2000, 2001), (3000, 3000)]
)
on_every_route = pytest.mark.parametrize(
    "route", [*ROUTES.values(), {"max_task_edges": 70}], ids=[*ROUTES, "mixed"]
)


@on_every_route
@settings(max_examples=25)
@given(rows=edge_lists(), blocks=st.integers(1, 4), largest=st.none() | st.integers(1, 20))
def test_levels_nest_and_the_tree_adds_up(route, rows, blocks, largest):
    result = run(rows, blocks=blocks, max_size=largest, **route)
    assert groups_of(labels_of(result)) <= check_hierarchy(result, rows)
    assert result.summary["largest_community_size"] <= (largest or np.inf)


@on_every_route
def test_three_levels_of_groups_are_found_beside_shallower_components(route):
    result = run(NESTED, **route)
    assert groups_of(labels_of(result)) <= check_hierarchy(result, NESTED)
    assert {
        frozenset(range(n, n + size)) for size in (6, 24) for n in range(0, 384, size)
    } <= check_hierarchy(result, NESTED)
    assert not result.tree.query("size == 6")["evidence"].lt(0).any()


@on_both_routes
def test_evidence_is_what_the_split_saves_and_nothing_for_a_repeat(route):
    result = run(NESTED, **route)
    tree = result.tree.merge(
        result.tree.assign(level=result.tree["level"] + 1),
        left_on=["level", "parent"],
        right_on=["level", "community"],
        suffixes=("", "_above"),
    )
    repeats = tree["size"] == tree["size_above"]
    assert repeats.any() and (tree["evidence"][repeats] == 0).all()
    # Four cliques of 6 with 66 edges, 60 of them inside. Their volumes there are equal.
    described = 60 * np.log(60 / 66 * 4) + 6 * np.log(6 / 66 / 0.75)
    labelled = verifiers.log_partitions([6] * 4)
    assert tree.query("size == 6 and size_above == 24")["evidence"].min() >= described - labelled - 1e-6 > 0


@on_both_routes
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "shape", [{}, {"vertices": 2000, "community_size": 50, "branching": 5}], ids=["default", "larger"]
)
def test_both_levels_of_the_hierarchical_benchmark_are_found(route, seed, shape):
    graph = hierarchical(seed=seed, **shape)
    levels = levels_of(run(graph.pairs(), **route))
    for truth in (graph.truth, graph.other_truths["coarse"]):
        assert max(nmi(labels, pd.Series(truth)) for labels in levels) > 0.97


@on_both_routes
def test_planted_communities_and_random_graphs_have_one_level(route):
    assert run(planted_graph(20_000, 1000)[0], **route).summary["level_sizes"] == "[20]"
    for degree in (4, 20):
        noise = run(random(vertices=3000, mean_degree=degree).pairs(), **route).summary
        assert noise["levels"] == 1 and "evidence for communities is weak" in noise["notes"]


@on_both_routes
def test_cut_chooses_a_level_and_leaves_the_tree_alone(route):
    plain = run(NESTED, **route)
    levels = levels_of(plain)
    assert len(levels) > 1
    for cut, level in [("coarsest", 0), ("finest", -1), (1, 1), ("0", 0), (99, -1)]:
        result = run(NESTED, cut=cut, **route)
        assert labels_of(result) == levels[level]
        assert result.hierarchy.equals(plain.hierarchy)
        assert ("past the last" in result.summary["notes"]) == (cut == 99)


@on_both_routes
def test_max_size_splits_only_what_is_too_large(route):
    before, after = (
        groups_of(labels_of(run(NESTED, cut="coarsest", max_size=n, **route))) for n in (1000, 24)
    )
    assert max(map(len, before)) >= 24 == max(map(len, after))
    assert {group for group in before if len(group) <= 24} <= after


@on_both_routes
@pytest.mark.parametrize("shape", ["clique", "star", "path"])
def test_max_size_holds_where_there_is_no_seam(route, shape):
    rows = {
        "clique": nested_cliques(0, size=50),
        "star": [(0, n) for n in range(1, 50)],
        "path": [(n, n + 1) for n in range(49)],
    }[shape]
    result = run(rows, max_size=7, **route)
    assert groups_of(labels_of(result)) <= check_hierarchy(result, rows)
    assert 1 < result.summary["largest_community_size"] <= 7


@on_both_routes
@settings(max_examples=25)
@given(rows=edge_lists(), least=st.integers(2, 6), room=st.integers(0, 6), blocks=st.integers(2, 4))
def test_min_size_never_breaks_max_size(route, rows, least, room, blocks):
    options = {"min_size": least, "max_size": least + room, **route}
    labels = labels_of(run(rows, **options))
    assert max(Counter(labels.values()).values()) <= least + room
    assert labels == labels_of(run(rows, blocks=blocks, **options))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--max-size 3 --min-size 4", "below --min-size"),
        ("--max-size 3 -a lpa", "does not take --max-size"),
        ("--cut finest -k 3", "does not take --cut"),
        ("--cut 1 -a particles", "does not take --cut"),
        ("--cut 1 --resolution 1", "no hierarchy"),
        ("--cut middle", "coarsest"),
        ("--max-size 0", "--max-size"),
    ],
)
def test_options_that_make_no_sense_stop_before_the_input_is_read(flags, said, tmp_path, capsys):
    assert main(["detect", str(tmp_path / "absent.csv"), "-o", str(tmp_path / "out"), *flags.split()]) == 2
    assert said in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_command_writes_the_tables_and_says_the_levels(tmp_path, capsys):
    frame(NESTED).to_csv(tmp_path / "edges.csv", index=False)
    command = ["detect", str(tmp_path / "edges.csv"), "-o", str(tmp_path / "out"), "--overwrite"]
    assert main(command) == 0
    counts = pd.read_parquet(tmp_path / "out/tree").groupby("level").size().tolist()
    assert f"levels       --cut 0: {counts[0]} communities" in capsys.readouterr().out
    assert pd.read_parquet(tmp_path / "out/hierarchy").columns.tolist() == [
        "id",
        "level",
        "community",
        "node",
        "degree_inside",
    ]
    assert main([*command, "--resolution", "1"]) == 0
    assert not {"tree", "hierarchy"} & {path.name for path in (tmp_path / "out").iterdir()}


@on_every_route
@pytest.mark.parametrize(
    "method", [{}, {"max_size": 5}, {"algorithm": "lpa"}], ids=["multifluid", "max-size", "lpa"]
)
@settings(max_examples=15)
@given(rows=edge_lists(named=False), data=st.data())
def test_a_component_does_not_depend_on_the_others(route, method, rows, data):
    weighted = len(rows[0]) == 3
    others = data.draw(edge_lists(weighted, named=False))
    rows = [(2 * a, 2 * b, *rest) for a, b, *rest in rows]
    others = [(2 * a + 1, 2 * b + 1, *(1000 * weight for weight in rest)) for a, b, *rest in others]
    alone, beside = run(rows, **method, **route), run(rows + others, blocks=3, **method, **route)

    def own(labelings):
        return {group for labels in labelings for group in groups_of(labels) if min(group) % 2 == 0}

    assert own([labels_of(beside)]) == own([labels_of(alone)])
    if "algorithm" not in method:
        assert own(levels_of(beside)) == own(levels_of(alone))


def largest_array(report):
    if isinstance(report, dict | list | tuple):
        return max(map(largest_array, report.values() if isinstance(report, dict) else report), default=0)
    return report.size if isinstance(report, np.ndarray) else 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["many small", "few large"])
def test_no_task_gathers_more_than_the_budget(shape, monkeypatch):
    """The graph has 20 times the budget. So has that of its small communities, and each large one has 5 times."""
    budget, held, reported = 10_000, [], []
    edges, truth = planted_graph(20_000, 20 if shape == "many small" else 5000, mixing=0.2)
    new, step = Network.__new__, MemoryExchange._step

    def watched_network(cls, graph, *rest):
        held.append(graph.vertices + graph.edges)
        return new(cls, graph, *rest)

    def watched_step(*arguments):
        done = step(*arguments)
        reported.extend(map(largest_array, done.reports))
        return done

    monkeypatch.setattr(Network, "__new__", watched_network)
    monkeypatch.setattr(MemoryExchange, "_step", watched_step)
    result = run(edges, max_task_edges=budget, blocks=4)
    assert budget / 10 < max(held) <= budget
    assert max(reported) <= budget / 10
    assert nmi(labels_of(result), truth) > 0.97


@pytest.mark.slow
def test_the_pregel_route_takes_few_steps_at_the_task_routes_quality(data):
    shape = {
        "mean_degree": 12,
        "max_degree": 500,
        "min_community": 10,
        "max_community": 2000,
        "size_exponent": 2,
    }
    graph = lfr(vertices=100_000, mixing=0.4, degree_exponent=2.5, **shape)
    for edges in (graph.pairs(), public_graph(data, "com-dblp")[0]):
        task, pregel = (fluidspark.detect(edges, **route).summary for route in ROUTES.values())
        assert pregel["steps"] <= 150 and task["levels"] <= 6
        assert pregel["modularity"] == pytest.approx(task["modularity"], abs=0.02)


@on_both_routes
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_evidence_is_finite_whatever_the_weights(route, seed):
    rng = np.random.default_rng(seed)
    rows = [(a, b, 10.0 ** rng.choice([-300, -215, -210, -100, 0, 99])) for a, b in ring_of_cliques(8, 3)]
    rows += [(100 + a, 100 + b, 1e-215) for a, b in ring_of_cliques(3, 4)]
    assert np.isfinite(run(rows, **route, max_size=1, blocks=1 + seed).tree["evidence"]).all()


@on_both_routes
def test_a_component_s_evidence_ignores_the_weights_of_another(route):
    light = [(a, b, 1e-200) for a, b in ring_of_cliques(4, 6)]
    alone = run(light, **route).tree
    beside = run([*light, (100, 101, 1e99)], **route, blocks=3).tree
    assert alone["evidence"].max() > 0
    assert beside["evidence"].max() == pytest.approx(alone["evidence"].max())
