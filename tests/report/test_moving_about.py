"""The keys, the browser's history, the search and the levels of the page's picture, on the world's airports."""

import pandas as pd
import pytest

import fluidspark
from tests.report.browsing import at_both_widths, members, opened, tiles
from tests.report.results import run, table

pytestmark = [pytest.mark.slow]


@pytest.fixture(scope="module")
def airports(data, tmp_path_factory):
    out, folder = tmp_path_factory.mktemp("airports") / "out", data / "graphs/openflights"
    run("detect", folder / "edges.tsv.gz", "-o", out)
    return out, "--names", folder / "vertices.csv"


def here(page):
    return page.inner_text("[aria-current]")


def focused(page):
    return page.locator(":focus")


def seek(page, query):
    page.fill("#atlas-search", query)
    page.keyboard.press("Enter")


@at_both_widths
def test_back_reload_and_a_shared_address(browser, airports, width):
    with opened(browser, *airports, width=width) as page:
        top = tiles(page)
        page.dblclick(".tile >> nth=1")
        assert sum(tiles(page)) == top[1] and page.locator("#atlas-path button").count() == 2
        inside, address = here(page), page.url
        page.reload()
        assert here(page) == inside
        page.click("nav >> text=Explore")
        page.go_back()
        assert tiles(page) == top
        page.goto(address.partition("#")[0] + "#place=999999&from=x")
        assert tiles(page) == top
        page.goto(address)
        assert here(page) == inside


@at_both_widths
def test_the_keys(browser, airports, width):
    with opened(browser, *airports, width=width) as page:
        page.focus(".tile >> nth=0")
        for key, axis, sign in (("ArrowRight", "x", 1), ("ArrowDown", "y", 1), ("ArrowUp", "y", -1)):
            before = focused(page).bounding_box()
            page.keyboard.press(key)
            assert sign * (focused(page).bounding_box()[axis] - before[axis]) > 0, key
        left = page.locator(".tile >> nth=2").get_attribute("title")
        page.focus(".tile >> nth=2")
        page.keyboard.press("Enter")
        page.evaluate(
            "addEventListener('keydown', (event) => { window.swallowed = event.defaultPrevented; })"
        )
        page.keyboard.press("Alt+ArrowRight")
        assert page.evaluate("window.swallowed") is False
        page.click("#atlas-about h3")
        page.keyboard.press("Escape")
        assert here(page) == "The whole graph" and focused(page).get_attribute("title") == left


@at_both_widths
def test_the_search(browser, airports, width):
    names = pd.read_csv(airports[2]).merge(table(airports[0], "partitions"))
    with opened(browser, *airports, width=width) as page:
        for query, part in (("Tromso", "Tromsø"), ("keflavik airport", "Keflavik"), ("O’Hare", "O'Hare")):
            seek(page, query)
            assert part in page.inner_text(".member-list .sought") and not page.inner_text("#atlas-results")
        page.fill("#atlas-search", "Norway")
        count = (names["country"] == "Norway").sum()
        assert page.inner_text("#atlas-results p") == f"{count} matches"
        page.click(f"#atlas-results >> text=and {count - 8} more")
        assert page.locator("#atlas-results li").count() == count
        page.click("h1")
        assert not page.inner_text("#atlas-results")


@at_both_widths
def test_the_path_and_the_panel(browser, airports, width):
    with opened(browser, *airports, width=width) as page:
        seek(page, "Hartsfield")  # the best-connected member at every level
        steps = [each.split(" ", 2) for each in page.locator("#atlas-path button").all_inner_texts()[1:]]
        levels, titles = [int(level) for _, level, _ in steps], {title for *_, title in steps}
        assert len(titles) == len(steps) > 1 and levels == sorted(set(levels))
        assert len(members(page)) > 1 and not page.locator(".tile").count()
        page.click("#atlas-path button >> nth=0")
        page.click(".members .more")
        assert page.locator(".members li").count() > 50
        page.add_style_tag(content="#atlas-about { max-height: 100px !important; }")
        page.click(".parts li >> nth=0")
        assert page.evaluate("document.getElementById('atlas-about').scrollTop") == 0


def test_each_level_and_its_option(browser, airports):
    result = fluidspark.read(airports[0])
    with opened(browser, *airports, permissions=["clipboard-read", "clipboard-write"]) as page:
        page.focus("#atlas-level")
        for level in range(1, result.summary["levels"]):
            page.keyboard.press("ArrowRight")
            sizes, shown = result.cut(level).communities["size"], tiles(page)
            assert page.inner_text("#atlas-level-count") == f"{level}: {len(sizes):,} communities"
            assert shown[0] == sizes.max() and sum(shown) == sizes.sum()
        page.click("#atlas-copy")
        assert page.evaluate("navigator.clipboard.readText()") == f"--cut {level}"
