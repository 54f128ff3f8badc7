"""What the page holds, where it goes, and what it does when the edges or the result are amiss."""

import html
import json
import re
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidspark
from fluidspark.cli import main
from fluidspark.errors import FluidsparkError
from fluidspark.report import digests, maps, stored
from fluidspark.report.history import events
from fluidspark.report.layout import lay_out
from fluidspark.report.stored import StoredResult
from fluidspark.storage.store import LocalStore
from tests.report.results import (
    LES_MISERABLES,
    cliques,
    detect,
    figures,
    page_of,
    refusal,
    run,
    table,
    write_edges,
)

ALWAYS = {"sizes", "time"}
PAIR = cliques(range(5), range(5, 10))


def stored_result(out):
    return StoredResult(LocalStore(), str(out))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("-k 2,3", {"rho", "convergence", "search"}),
        ("-k 1", set()),
        ("-a cdlp --directed", {"rho", "convergence"}),
        ("-a growth", {"rho", "growth"}),
        ("-a particles --beta 0.4 --dimensions 2", {"rho", "convergence", "particles"}),
    ],
)
def test_the_page_shows_what_the_run_has(tmp_path, options, expected):
    assert figures(page_of(detect(tmp_path, PAIR, *options.split()))) == ALWAYS | {"graph"} | expected


def test_a_graph_of_one_vertex(tmp_path):
    out = detect(tmp_path, [(1, 1)])
    assert figures(page_of(out)) == ALWAYS | {"graph"}
    (tmp_path / "edges.csv").unlink()
    assert figures(page_of(out)) == ALWAYS


def test_a_run_that_hit_the_cap_says_so(tmp_path):
    run("detect", LES_MISERABLES, "-o", tmp_path / "out", "-k", 6, "--max-supersteps", 1)
    page = page_of(tmp_path / "out")
    assert f"with {table(tmp_path / 'out', 'run').unsettled[0]} vertices unsettled" in page
    assert "Not converged." in page and "max_supersteps=1" in page


def test_rho_is_that_of_evaluate(novel):
    communities = digests.read_communities(stored_result(novel), 100)
    expected = fluidspark.evaluate(novel, edges=LES_MISERABLES, weight="weight", rho=4)["rho"]["matrix"]
    volumes = table(novel, "communities").eval("2 * internal_weight + external_weight")
    heaviest = [communities.largest[place] for place in volumes.nlargest(4).index]
    assert maps.rho_of(communities, heaviest) == pytest.approx(np.array(expected))


def test_digests_do_not_depend_on_the_batches(novel, monkeypatch):
    monkeypatch.setattr(stored, "BATCH_ROWS", 4)
    result, sizes = stored_result(novel), table(novel, "communities")["size"]
    ranked = table(novel, "partitions").sort_values(
        ["internal_degree", "degree", "id"], ascending=[False, False, True]
    )
    expected = {number: ranked[ranked.community == number].id[:3].tolist() for number in (0, 2)}
    assert digests.best_connected(result, [0, 2], 3) == expected
    communities = digests.read_communities(result, 2)
    assert [row["size"] for row in communities.largest] == sorted(sizes, reverse=True)[:2]
    assert communities.sizes == Counter(sizes)


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=1),
    st.integers(1, 4),
    st.integers(1, 5),
)
def test_first_of_each_is_a_sort(pairs, count, step):
    frame = pd.DataFrame(pairs, columns=["group", "score"]).assign(id=range(len(pairs), 0, -1))
    batches = [pa.table(frame[start : start + step]) for start in range(0, len(frame), step)]
    ranked = frame.sort_values(["group", "score", "id"], ascending=[True, False, True])
    found = digests.first_of_each(batches, "group", [("score", "descending"), ("id", "ascending")], count)
    assert [row["id"] for row in found] == ranked.groupby("group").head(count).id.tolist()


def test_discs_stay_apart_in_the_frame_and_near_their_own():
    groups, radii = np.arange(60) // 10, np.linspace(3, 12, 60)
    sources, targets = np.array(cliques(*np.arange(60).reshape(6, 10))).T
    places = lay_out(sources, targets, np.full(len(sources), 0.3), groups, radii, (700, 400))
    assert (places >= radii[:, None]).all() and (places + radii[:, None] <= (700, 400)).all()
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(60, np.inf))
    assert (distances > radii[:, None] + radii).all()
    assert (groups[distances.argmin(axis=1)] == groups).mean() > 0.9


@pytest.mark.slow
def test_the_page_is_bounded_however_many_communities_and_long_names(tmp_path):
    names = [f"{'&' * 300}{number}" for number in range(15_000)]
    rows = [(names[number - number % 6], names[number]) for number in range(len(names)) if number % 6]
    page = page_of(detect(tmp_path, rows, "-a", "lpa"))
    assert len(page.encode()) < 5_000_000
    assert page.count('<tr id="community-') == 2000 and "The 2,000 largest of 2,500" in page
    assert "graph" not in figures(page)


def test_the_flow_follows_the_events_over_an_empty_window(tracked):
    result, partitions = stored_result(tracked), table(tracked, "partitions")
    flow = events.read_flow(result, [0, 1, 3], 5)
    for before, now in ((0, 1), (1, 3)):
        both = partitions[partitions.snapshot == before].merge(
            partitions[partitions.snapshot == now], on="id"
        )
        assert flow.passed[now] == Counter(zip(both.community_x, both.community_y, strict=True))
    # With one bar a day, the clique of 7 leaves the flow as the other two arrive from outside it, merged.
    assert events.read_flow(result, [0, 1], 1).passed[1] == {(0, events.REST): 7, (events.REST, 1): 11}
    page = page_of(tracked, "--snapshot", 1)
    assert figures(page) >= {"flow", "trends", "events", "graph"}
    assert page.count('<tr id="community-') == 2


@pytest.mark.parametrize(
    ("now", "reason"),
    [
        (None, "is gone"),
        (PAIR[1:], "it has 20 edges, and the run had 21"),
        ([*PAIR[:-1], (1, 6)], "it has other edges"),
        ([*PAIR[:-1], (1, 60)], "it has other vertices"),
    ],
)
def test_edges_that_have_changed_are_not_drawn(tmp_path, capsys, now, reason):
    out = detect(tmp_path, PAIR, "-k", 2)
    (tmp_path / "edges.csv").unlink()
    if now:
        assert reason in refusal(capsys, "report", out, "--edges", write_edges(tmp_path / "edges.csv", now))
    page = page_of(out)
    assert "graph" not in figures(page) and reason in html.unescape(page)


def test_edges_that_have_moved_can_be_given(tmp_path):
    out = detect(tmp_path, PAIR, "-k", 2)
    assert "graph" in figures(
        page_of(out, "--edges", (tmp_path / "edges.csv").rename(tmp_path / "moved.csv"))
    )


def test_the_default_page_is_named_after_its_run(tmp_path, capsys):
    out = detect(tmp_path, PAIR, "-k", 2)
    capsys.readouterr()
    run("report", out, "--json")
    path = out / f"report-{table(out, 'run').started[0]:%Y%m%d-%H%M%S}.html"
    assert json.loads(capsys.readouterr().out) == {"path": str(path)}
    first = path.read_bytes()
    run("report", out)
    assert path.read_bytes() == first


def test_a_file_that_is_no_report_is_kept(novel, tmp_path, capsys):
    (mine := tmp_path / "index.html").write_text("mine")
    assert "--overwrite" in refusal(capsys, "report", novel, "--html", mine)
    assert "not a plain file" in refusal(capsys, "report", novel, "--html", tmp_path, "--overwrite")
    assert "not a folder" in refusal(capsys, "report", novel, "--html", mine / "page.html")
    assert mine.read_text() == "mine"
    run("report", novel, "--html", mine, "--overwrite")
    assert "Valjean" in mine.read_text("utf-8")


def test_folders_that_cannot_be_shown(novel, tracked, tmp_path, capsys):
    assert "does not exist" in refusal(capsys, "report", tmp_path / "none")
    assert "not a finished result" in refusal(capsys, "report", tmp_path)
    assert "not a result of track" in refusal(capsys, "report", novel, "--snapshot", 0)
    assert "snapshot 2" in refusal(capsys, "report", tracked, "--snapshot", 2)
    copy = shutil.copytree(novel, tmp_path / "copy")
    next((copy / "communities").glob("*.parquet")).write_bytes(b"spoilt")
    assert "is damaged" in refusal(capsys, "report", copy)
    assert not list(copy.glob("*.html"))


def test_a_result_that_is_replaced_meanwhile_is_not_mixed_in(tmp_path):
    result = stored_result(detect(tmp_path, PAIR, "-k", 2))
    detect(tmp_path, PAIR, "-k", 3, "--overwrite")
    with pytest.raises(FluidsparkError, match="being replaced"):
        result.table("partitions")


@pytest.mark.slow
def test_a_result_at_a_url_is_read_through_spark(spark, novel, tmp_path):
    mount = "fs.viewfs.mounttable.report.link./out"  # a file system that only Hadoop can reach
    spark.conf.set(mount, novel.as_uri())
    try:
        assert main(["report", "viewfs://report/out", "--html", str(tmp_path / "far.html")]) == 0
    finally:
        spark.conf.unset(mount)
    far, near = (tmp_path / "far.html").read_text("utf-8"), page_of(novel)
    assert "graph" in figures(far)
    assert re.findall("<tr id=.*", far) == re.findall("<tr id=.*", near) != []
