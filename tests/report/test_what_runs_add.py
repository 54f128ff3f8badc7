"""What the page shows of --explain, --overlap, --match and track."""

import pytest

from tests.report.browsing import at_both_widths, opened
from tests.report.results import AWKWARD, LES_MISERABLES, cliques, detect, run, table, write_edges

pytestmark = [pytest.mark.slow]


def test_confidence_stability_bridges_and_overlap(browser, tmp_path):
    run("detect", LES_MISERABLES, "-o", out := tmp_path / "out", "--explain", "--overlap")
    vertices, communities = table(out, "partitions").set_index("id"), table(out, "communities")
    counts = table(out, "memberships")["id"].value_counts()
    shared, bridge = counts.idxmax(), table(out, "bridges").iloc[0]
    with opened(browser, out) as page:
        assert page.inner_text(".doubtful span") == vertices["confidence"].round(2).idxmin()
        page.fill("#atlas-search", shared)
        page.keyboard.press("Enter")
        about, row = page.inner_text("#atlas-about"), communities.loc[vertices.loc[shared, "community"]]
        assert f"Confidence {vertices.loc[shared, 'confidence']:.2f}" in about
        assert f"Stability {row['stability']:.2f}" in about and f"Surprise {row['surprise']:.1f}" in about
        assert page.locator(".also-in li").count() == counts.max() - 1 > 0
        page.click(".runner-up button")
        assert f"Community {vertices.loc[shared, 'runner_up']:.0f}." in page.inner_text("#atlas-about")
        page.click("#bridges button")
        assert page.inner_text(".member-list .sought span") == bridge["src"]


def test_what_changed_since_the_last_run(browser, tmp_path):
    lasting, born = AWKWARD[:6], AWKWARD[6:11]
    out = detect(tmp_path, cliques(lasting, list("abcd")), "--src", "source", "--dst", "target")
    rows = cliques(lasting, list("abcdefg"), born)
    detect(tmp_path, rows, "--src", "source", "--dst", "target", "--match", out, "--overwrite")
    with opened(browser, out) as page:
        amounts = page.locator(".tile small").all_inner_texts()
        assert amounts == ["7 vertices · grew", "6 vertices", "5 vertices · new"]
        assert page.locator("#event-list strong").all_inner_texts() == ["grew", "born"]
        assert (
            born[0] in page.inner_text("#event-list")
            and not page.locator("#event-list :is(img, script)").count()
        )
        page.click(".tile")
        assert "when it had 4 vertices" in page.inner_text("#atlas-about")


@at_both_widths
def test_following_a_community_through_time(browser, tracked, tmp_path, width):
    names = write_edges(tmp_path / "names.csv", [(n, f"v{n}") for n in range(27)], ("id", "name"))
    with opened(browser, tracked, "--names", names, width=width) as page:
        events = page.locator("#event-list > ol > li:visible")
        assert events.locator("strong").all_inner_texts() == ["merged", "merged", "split", "split"]
        assert (
            events.first.inner_text().startswith("2024-03-02") and "v0, v1, v2" in events.first.inner_text()
        )
        assert {"v0", "v20"} <= set(page.locator("#flow text").all_text_contents())
        page.click("#event-list button:has-text('v0')")
        sizes = [each.rpartition(": ")[2] for each in page.locator("#following li").all_inner_texts()]
        assert sizes == ["6 vertices", "11 vertices", "6 vertices"] and page.locator("#flow a.aside").count()
        page.locator("#flow a", has_text="v20").first.click()
        assert "v20" in page.inner_text("#following h4") and not events.count()
        page.click("text=Show all")
        assert events.count() == 4
