"""--init with --match: tonight's run against last night's result."""

import numpy as np
import pandas as pd
import pytest

import fluidspark
from fluidspark.cli import main
from fluidspark.generators.lfr import lfr
from tests.tracking.graphs import contents, numbers, planted_edges, words

pytestmark = pytest.mark.slow

METHODS = [{"algorithm": "multifluid"}, {"algorithm": "fluidc", "k": 50}, {"algorithm": "lpa"}]
ROUTES = [{}, {"max_task_edges": 0}]


@pytest.fixture(scope="module")
def edges():
    return planted_edges(vertices=10_000, community_size=200, mixing=0.3)


def rewired(edges, seed):
    """1% of the edges replaced by random ones, a few of which lead to new vertices."""
    random, changed = np.random.default_rng(seed), edges.copy()
    rows = random.choice(len(edges), len(edges) // 100, replace=False)
    changed.iloc[rows] = random.integers(0, edges["src"].max() + 20, (len(rows), 2))
    return changed


@pytest.mark.parametrize("route", ROUTES, ids=["task", "pregel"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["algorithm"])
def test_a_small_change_keeps_the_numbers_and_saves_supersteps(edges, method, route, record_property):
    """Supersteps are added over five seeds: two fluids that share a community can trade vertices for long."""
    figures = []
    for seed in range(5):
        options, changed = {"seed": seed, **method, **route}, rewired(edges, seed)
        old, cold = fluidspark.detect(edges, **options), fluidspark.detect(changed, **options)
        warm = fluidspark.detect(changed, init=old, match=old, **options)
        before, after = numbers(old.partitions), numbers(warm.partitions)
        kept = sum(before.get(vertex) == number for vertex, number in after.items()) / len(after)
        assert kept >= 0.97 and warm.summary["converged"]
        figures.append((kept, warm.summary["supersteps"], cold.summary["supersteps"]))
    record_property("figures", figures)
    _, warm_steps, cold_steps = np.sum(figures, axis=0)
    assert 3 * warm_steps <= cold_steps and cold_steps > 0, figures


@pytest.mark.parametrize("route", ROUTES, ids=["task", "pregel"])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["algorithm"])
def test_a_converged_result_moves_nothing(edges, method, route):
    old = fluidspark.detect(edges, tolerance=0, **method, **route)
    again = fluidspark.detect(edges, init=old, match=old, tolerance=0, seed=5, **method, **route)
    assert old.summary["converged"]
    assert numbers(again.partitions) == numbers(old.partitions)
    assert again.timings["moved"].sum() == 0 and set(again.events["event"]) == {"continued"}


def test_a_nightly_job_in_one_folder_never_reuses_a_number(tmp_path):
    def triangle(name):
        return [(f"{name}{first}", f"{name}{second}") for first, second in ("12", "23", "31")]

    out, seen = tmp_path / "out", []
    out.mkdir()
    for night, names in enumerate(["abc", "bc", "b", "b", "abc"]):
        edges = pd.DataFrame([edge for name in names for edge in triangle(name)], columns=["src", "dst"])
        edges.to_csv(out / "edges.csv", index=False)
        earlier = {"init": out, "match": out, "overwrite": True} if night else {}
        assert main(words("detect", out / "edges.csv", output=out, **earlier)) == 0
        seen.append({vertex[0]: number for vertex, number in numbers(out).items()})
    assert seen == [{"a": 0, "b": 1, "c": 2}, {"b": 1, "c": 2}, {"b": 1}, {"b": 1}, {"a": 3, "b": 1, "c": 4}]

    (out / "edges.csv").write_text("src,dst\na1,\n")
    before = contents(out)
    assert main(words("detect", out / "edges.csv", output=out, match=out, overwrite=True)) == 2
    assert contents(out) == before


def test_a_label_file_gives_its_own_numbers(tmp_path):
    (tmp_path / "labels.csv").write_text("id,label\n1,70\n2,70\n8,30\n9,30\n")
    result = fluidspark.detect([(1, 2), (2, 3), (3, 1), (5, 6)], match=tmp_path / "labels.csv")
    assert numbers(result.partitions) == {1: 70, 2: 70, 3: 70, 5: 71, 6: 71}
    assert result.events["event"].tolist() == ["died", "grew", "born"]


def rough_graph(seed):
    """Communities that the edges barely tell apart, so that another look would find something to change."""
    return lfr(
        vertices=3000, mixing=0.5, mean_degree=6, max_degree=60, max_community=100, min_community=8, seed=seed
    ).pairs()


@pytest.mark.parametrize("route", ROUTES, ids=["task", "pregel"])
@pytest.mark.parametrize(
    "more", [{}, {"resolution": 2}, {"min_size": 30}, {"cut": "finest"}, {"max_size": 20}], ids=str
)
def test_an_unchanged_graph_keeps_its_partition(route, more, tmp_path):
    edges, options = rough_graph(0), {**route, **more}
    old = fluidspark.detect(edges, **options)
    old.write(tmp_path / "old")
    for earlier in (old, tmp_path / "old"):
        again = fluidspark.detect(edges[::-1, ::-1], init=earlier, match=earlier, blocks=3, **options)
        assert numbers(again.partitions) == numbers(old.partitions)
        assert set(again.events["event"]) == {"continued"} and again.summary["supersteps"] == 0


def test_a_partition_is_not_kept_for_another_graph_or_other_options():
    cliques = [(8 * n + a, 8 * n + b) for n in range(4) for a in range(8) for b in range(a)]
    rows = [*cliques, (0, 8), (8, 16), (16, 24)]
    swapped = [tuple({1: 9, 9: 1}.get(end, end) for end in row) for row in rows]  # with the same counts
    old = fluidspark.detect(rows)
    assert "is kept" in fluidspark.detect(rows, init=old).summary["notes"]
    assert numbers(fluidspark.detect(swapped, init=old).partitions)[1] == numbers(old.partitions)[9]
    assert fluidspark.detect(rows, init=old, resolution=30).summary["communities"] > 4
    assert fluidspark.detect(rows, init=fluidspark.detect(rows, k=1)).summary["communities"] == 4


def test_track_keeps_the_partition_of_an_unchanged_window_and_writes_its_levels():
    days = pd.concat(pd.DataFrame(rough_graph(1), columns=["src", "dst"]).assign(day=day) for day in (1, 2))
    result = fluidspark.track(days, time="day", window=1)
    for table in (result.partitions, result.hierarchy):
        first, second = (
            rows.drop(columns="snapshot").reset_index(drop=True) for _, rows in table.groupby("snapshot")
        )
        assert first.equals(second)


@pytest.mark.parametrize("route", ROUTES, ids=["task", "pregel"])
def test_large_communities_that_merge_by_degrees_part_again(route):
    edges = fluidspark.generate("evolving", change="merge-split", snapshots=12).edges
    result = fluidspark.track(edges, time="time", window=1, **route)
    counts = result.partitions.groupby("snapshot")["community"].nunique().tolist()
    assert (counts[0], min(counts), counts[-1]) == (4, 2, 4)
