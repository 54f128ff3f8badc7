"""The page in headless Chromium."""

import pytest

from tests.graphs import nested_cliques
from tests.report.browsing import at_both_widths, members, opened, tiles
from tests.report.results import AWKWARD, LONG_NAME, cliques, detect, table, write_edges

pytestmark = [pytest.mark.slow]


def column(page, place):
    return page.locator(f"#communities tbody tr:visible td:nth-child({place})").all_inner_texts()


def test_sorting_search_and_links(browser, novel):
    communities, homes = table(novel, "communities"), table(novel, "partitions").set_index("id").community
    with opened(browser, novel) as page:
        assert column(page, 1) == [str(number) for number in communities.community]
        for title, name, place in (("Edges out", "external_edges", 4), ("Conductance", "conductance", 6)):
            for falling in (True, False):
                page.get_by_role("button", name=title).click()
                expected = sorted(communities[name], reverse=falling)
                assert list(map(float, column(page, place))) == pytest.approx(expected, abs=0.0005)

        page.fill("#filter", "NAPOLÉON")  # of one edge, so among those that are folded away
        assert column(page, 1) == [str(homes["Napoleon"])]
        assert page.locator(".match:visible").all_inner_texts() == ["Napoleon"]
        page.fill("#filter", "nobody")
        assert (column(page, 1), page.inner_text("#found")) == ([], f"0 of {len(communities)}")

        page.locator("#graph a", has_text="Myriel").click()
        assert len(column(page, 1)) == len(communities)
        assert page.locator("tr.target").get_attribute("id") == f"community-{homes['Myriel']}"


def test_names_stay_text(browser, awkward):
    with opened(browser, awkward) as page:
        assert set(page.locator("bdi").all_text_contents()) >= set(AWKWARD)
        tips = {tip.partition("\n")[0] for tip in page.locator("#graph a > title").all_text_contents()}
        assert tips >= set(AWKWARD)
        assert page.locator("script").count() == 1
        assert page.locator("img, main b").count() == 0
        page.fill("#filter", "<script>")
        assert page.locator(".match").all_inner_texts() == ["<script>alert(1)</script>"]
        page.fill("#filter", LONG_NAME)
        assert page.inner_text(".match") == "Jean Valjean, also Madeleine, Ul…nd Urbain Fabre"


def test_a_tracked_run_on_a_phone(browser, tracked):
    homes = table(tracked, "partitions").query("snapshot == 3").set_index("id").community
    with opened(browser, tracked, width=390) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        for part in ("#flow svg", "#graph svg", "#communities td.text", "#event-list li"):
            box = page.locator(part).first.bounding_box()
            assert 0 < box["x"] < box["x"] + box["width"] < 390, part
        page.fill("#filter", "6")  # and not 26
        assert column(page, 1) == [str(homes[6])]
        page.click("#history summary")
        page.get_by_role("button", name="Modularity").click()
        assert page.locator("#snapshots td:first-child").all_inner_texts() == ["0", "3", "1"]


@at_both_widths
def test_zooming_the_way_back_and_search(browser, tmp_path, width):
    # With one edge between sibling cliques, four of the five would be a level of their own.
    second_edges = [(8 * a + 7, 8 * b + 6) for a in range(25) for b in range(a // 5 * 5, a)]
    out = detect(tmp_path, nested_cliques(2, 5, 8) + second_edges)
    rows = [(n, f"Émile {n}", f"town {n // 40}") for n in range(199)]
    names = write_edges(tmp_path / "names.csv", rows, ("id", "name", "town"))
    with opened(browser, out, "--names", names, width=width) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert tiles(page) == [40] * 5 and page.is_disabled("#atlas-up")
        page.locator(".tile", has_text="town 2 100%").click()
        assert tiles(page) == [8] * 5 and page.locator(".parts li").count() == 5
        assert page.locator(".members span").first.inner_text().startswith("Émile")
        page.locator(".neighbours button", has_text="town 0").click()
        assert page.inner_text("[aria-current]").startswith("level 0 town 0")
        page.go_back()
        assert page.inner_text("[aria-current]").startswith("level 0 town 2")
        page.click("#atlas-up")
        assert tiles(page) == [40] * 5

        for query, name in (("emile 31", "Émile 31"), ("199", "199"), ("7", "Émile 7")):
            page.fill("#atlas-search", query)
            page.keyboard.press("Enter")
            assert len(members(page)) == 8 and page.inner_text(".member-list .sought span") == name
        page.click("#atlas-path button >> nth=0")
        page.fill("#atlas-search", "nobody")
        assert tiles(page) == [40] * 5 and page.inner_text("#atlas-results") == "No such vertex."


def test_very_many_communities_are_reached_in_runs(browser, tmp_path):
    with opened(browser, detect(tmp_path, [(n, n + 1) for n in range(0, 6000, 2)])) as page:
        assert sum(tiles(page)) == 6000 and page.inner_text(".tile strong") == "375 communities"
        for size in (750, 92):
            page.click(".tile >> nth=1")
            assert sum(tiles(page)) == size
        page.reload()
        page.click(".tile >> nth=1")
        assert len(members(page)) == 2
        page.locator("#listing .scroll").evaluate("box => box.scrollTo(0, 500)")
        page.wait_for_selector("#community-1999")


def test_names_from_a_file_stay_text(browser, tmp_path):
    out = detect(tmp_path, cliques(range(12), range(12, len(AWKWARD))))
    rows = [(n, name, AWKWARD[6 + n // 12]) for n, name in enumerate(AWKWARD)]
    with opened(
        browser, out, "--names", write_edges(tmp_path / "n.csv", rows, ("id", "name", "<i>"))
    ) as page:
        shown = set()
        for place in range(2):
            page.click(f".tile >> nth={place}")
            shown |= set(members(page))
            assert page.inner_text(".traits span") == f"<i>: {AWKWARD[6 + place]}"
            page.click("#atlas-up")
        assert shown == set(AWKWARD)
        assert page.locator("script").count() == 1 and page.locator("img, main b, #atlas i").count() == 0
