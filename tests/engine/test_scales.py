"""Saying which scale is meant: --cut-like, lists of resolutions, -a components, and what the summary offers."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import fluidspark
from fluidspark import InputError
from fluidspark.cli import main
from fluidspark.engine.attempts import examples
from tests import verifiers
from tests.graphs import (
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

NESTED = nested_cliques(3)


def every(size, vertices=384):
    return {vertex: f"group {vertex // size}" for vertex in range(vertices)}


def repeated(result, edges, **options):
    """By the option that the run names."""
    words = result.summary["scale"].split()
    return run(edges, **options, **({words[0][2:]: words[1]} if len(words) == 2 else {}))


@on_both_routes
@pytest.mark.parametrize("size", [6, 24, 96])
def test_a_few_labels_choose_each_scale(size, route):
    truth = every(size)
    shown = {int(vertex): truth[vertex] for vertex in np.random.default_rng(0).permutation(384)[:80]}
    result = run(NESTED, cut_like=shown, **route)
    assert groups_of(labels_of(result)) == groups_of(truth)
    assert labels_of(result, "default_cut") == labels_of(run(NESTED, **route))
    assert labels_of(repeated(result, NESTED, **route)) == labels_of(result)


def test_whole_entities_that_lie_far_apart_still_choose_the_fine_scale():
    shown = {vertex: label for vertex, label in every(6).items() if vertex % 96 < 6}
    assert run(NESTED, cut_like=shown).summary["communities"] == 64


def test_a_scale_between_the_levels_is_found_and_nobody_is_pinned(data, monkeypatch):
    edges, truth = public_graph(data, "email-eu-core")
    shown = truth.sample(200, random_state=0)
    result, plain = run(edges, cut_like=shown), run(edges)
    assert result.summary["scale"].startswith("--resolution") and result.hierarchy.equals(plain.hierarchy)
    assert nmi(labels_of(result), truth) > max(nmi(level, truth) for level in levels_of(plain))
    assert labels_of(repeated(result, edges)) == labels_of(result)
    monkeypatch.setattr(examples, "_MOST_EXAMPLES", 100)
    sampled = [run(edges, cut_like=truth, blocks=blocks) for blocks in (1, 4)]
    assert labels_of(sampled[0]) == labels_of(sampled[1]) != labels_of(plain)


def test_the_next_night_keeps_the_tree_and_the_scale():
    old = run(NESTED, cut_like=every(6))
    new = run([*NESTED, (0, 999)], cut_like=every(6), init=old, match=old)
    assert "hierarchy is kept" in new.summary["notes"] and labels_of(new) == labels_of(old) | {999: 0}


def test_a_window_without_examples_gets_the_default_cut(capsys):
    days = pd.concat([frame(NESTED).assign(day=0), (frame(NESTED) + 1000).assign(day=1)])
    result = fluidspark.track(days, time="day", window=1, cut_like=every(6))
    assert result.run["communities"].tolist() == [64, run(NESTED).summary["communities"]]
    assert "none of the vertices of --cut-like" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cut_like": {900: "a", 901: "a"}}, "none of the vertices of --cut-like"),
        ({"cut_like": {1: "a", 2: "b"}}, "two that share a label"),
        ({"cut_like": {1: "a", 2: "a"}}, "one with another"),
        ({"cut_like": every(6), "cut": 1}, "drop it, or --cut"),
        ({"cut_like": every(6), "resolution": 2}, "no choice"),
        ({"cut_like": every(6), "algorithm": "lpa"}, "does not take --cut-like"),
        ({"resolution": "1,2", "levels": True}, "takes the place of --levels"),
        ({"resolution": "1,0"}, "above 0"),
    ],
)
def test_what_cannot_choose_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(NESTED, **options)


@on_both_routes
@pytest.mark.parametrize(
    ("objective", "values"), [("modularity", [8, 0.1, 1]), ("cpm", [0.5, 0.0001, 0.005])]
)
def test_each_listed_resolution_is_as_its_own_run(objective, values, route):
    result = run(NESTED, objective=objective, resolution=values, **route)
    alone = {value: run(NESTED, objective=objective, resolution=value, **route) for value in values}
    found = {value: dict(rows[["id", "community"]].values) for value, rows in result.levels.groupby("value")}
    assert found == {value: labels_of(each) for value, each in alone.items()}
    assert len({max(labels.values()) for labels in found.values()}) == 3
    steered = run(NESTED, objective=objective, resolution=values, cut_like=found[values[2]], **route)
    for chosen, value in ((result, values[0]), (steered, values[2])):
        assert labels_of(chosen) == found[value]
        assert chosen.summary["objective_value"] == alone[value].summary["objective_value"]


@on_both_routes
@given(edge_lists(weighted=True))
def test_components_are_the_connected_pieces_above_the_least_weight(route, rows):
    least = sorted(row[2] for row in rows)[len(rows) // 2]
    graph = nx.Graph(row[:2] for row in rows if row[2] >= least and row[2] > 0)
    graph.add_nodes_from(vertex for row in rows for vertex in row[:2])
    pieces = list(nx.connected_components(graph))
    assert labels_of(run(rows, algorithm="components", min_weight=least, **route)) == verifiers.numbered(
        pieces
    )


def test_the_summary_offers_each_level_and_a_finer_one_that_is_as_good(data, tmp_path, capsys):
    path = data / "graphs/historical-50k/edges.tsv.gz"
    assert main(["detect", str(path), "--weight", "3", "-o", str(tmp_path / "out")]) == 0
    lines, result = capsys.readouterr().out.splitlines(), fluidspark.read(tmp_path / "out")
    for level, rows in result.hierarchy.groupby("level"):
        sizes = rows.groupby("community")["id"].transform("size")
        typical = int(sizes.quantile(0.5, interpolation="higher"))
        assert typical == json.loads(result.summary["typical_size_by_level"])[level]
        (line,) = (
            line for line in lines if f"--cut {level}: {rows['community'].nunique():,} communities" in line
        )
        assert f"typical size {typical:,}" in line
        assert ("as well supported" in line) == (level == result.summary["finer_level"])
    truth = data / "graphs/historical-50k/truth.tsv.gz"
    finer = result.cut(result.summary["finer_level"])
    assert (
        fluidspark.evaluate(finer, truth)["pairwise_f1"]
        > 0.6
        > fluidspark.evaluate(result, truth)["pairwise_f1"]
    )


def test_no_finer_level_is_offered_where_the_cut_is_better(data):
    for edges in (planted_graph(2000, 100)[0], ring_of_cliques(8, 5), public_graph(data, "lastfm-asia")[0]):
        assert run(edges).summary["finer_level"] is None
