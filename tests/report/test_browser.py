"""The page in headless Chromium."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests import needs
from tests.graphs import nested_cliques
from tests.report.results import AWKWARD, LONG_NAME, cliques, detect, page_of, table, write_edges

pytestmark = [pytest.mark.slow]

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="module")
def browser():
    program = needs.program("Chromium", "chromium", "chromium-browser", "google-chrome")
    needs.working("Chromium", program, "--version")  # Ubuntu's may be a stub that asks for a snap
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET.split(), "--disable-sync"])


@contextmanager
def opened(browser, out, *options, **settings):
    """The result's page, which may log nothing, open no dialog and ask for no other file."""
    page_of(out, *options)
    address, noise = (out.parent / "page.html").as_uri(), []
    with browser.new_context(offline=True, **settings) as context:
        page = context.new_page()
        for event in ("console", "pageerror"):
            page.on(event, lambda message: noise.append(str(message)))
        page.on("dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or noise.append(request.url))
        page.goto(address)
        page.wait_for_selector(".tile")
        yield page
    assert noise == []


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
        assert page.locator("tr:target").get_attribute("id") == f"community-{homes['Myriel']}"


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
    with opened(browser, tracked, viewport={"width": 390, "height": 800}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert page.locator("#flow svg").is_visible()
        page.fill("#filter", "6")  # and not 26
        assert column(page, 1) == [str(homes[6])]
        page.click("#history summary")
        page.get_by_role("button", name="Modularity").click()
        assert page.locator("#snapshots td:first-child").all_inner_texts() == ["0", "3", "1"]


def tiles(page):
    """Each one's vertices, once its area is seen to be in proportion."""
    boxes = page.eval_on_selector_all(
        ".tile", "all => all.map(each => [+each.dataset.size, each.offsetWidth * each.offsetHeight])"
    )
    sizes, areas = zip(*boxes, strict=True)
    assert [area / sum(areas) for area in areas] == pytest.approx(
        [size / sum(sizes) for size in sizes], abs=0.005
    )
    return list(sizes)


@pytest.mark.parametrize("width", [1280, 390])
def test_zooming_the_way_back_and_search(browser, tmp_path, width):
    # With one edge between sibling cliques, four of the five would be a level of their own.
    second_edges = [(8 * a + 7, 8 * b + 6) for a in range(25) for b in range(a // 5 * 5, a)]
    out = detect(tmp_path, nested_cliques(2, 5, 8) + second_edges)
    rows = [(n, f"Émile {n}", f"town {n // 40}") for n in range(199)]
    names = write_edges(tmp_path / "names.csv", rows, ("id", "name", "town"))
    with opened(browser, out, "--names", names, viewport={"width": width, "height": 800}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert tiles(page) == [40] * 5 and page.is_disabled("#atlas-up")
        page.locator(".tile", has_text="town 2 100%").click()
        assert tiles(page) == [8] * 5 and page.locator(".parts li").count() == 5
        assert page.locator(".members span").first.inner_text().startswith("Émile")
        page.locator(".neighbours button", has_text="town 0").click()
        assert page.inner_text("[aria-current]").startswith("town 0")
        page.go_back()
        assert page.inner_text("[aria-current]").startswith("town 2")
        page.click("#atlas-up")
        assert tiles(page) == [40] * 5

        for query, name in (("emile 31", "Émile 31"), ("199", "199"), ("7", "Émile 7")):
            page.fill("#atlas-search", query)
            page.keyboard.press("Enter")
            assert tiles(page) == [1] * 8 and page.inner_text(".tile.sought strong") == name
        page.click("#atlas-path button >> nth=0")
        page.fill("#atlas-search", "nobody")
        assert tiles(page) == [40] * 5 and page.inner_text("#atlas-results") == "No such vertex."


def test_the_picture_works_by_keyboard(browser, tmp_path):
    with opened(
        browser, detect(tmp_path, cliques(range(7), range(10, 15), range(20, 24)), "-a", "lpa")
    ) as page:
        page.focus("#atlas-search")
        for key in ("Tab", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        assert tiles(page) == [1] * 5
        page.keyboard.press("Escape")
        assert tiles(page) == [7, 5, 4]
        page.keyboard.press("Enter")
        assert tiles(page) == [1] * 7


def test_very_many_communities_are_reached_in_runs(browser, tmp_path):
    with opened(browser, detect(tmp_path, [(n, n + 1) for n in range(0, 6000, 2)])) as page:
        assert sum(tiles(page)) == 6000 and page.inner_text(".tile strong") == "375 communities"
        for size in (750, 92, 2):
            page.click(".tile >> nth=1")
            assert sum(tiles(page)) == size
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
            shown |= set(page.locator(".tile strong").all_text_contents())
            assert page.inner_text(".traits span") == f"<i>: {AWKWARD[6 + place]}"
            page.click("#atlas-up")
        assert shown == set(AWKWARD)
        assert page.locator("script").count() == 1 and page.locator("img, main b, #atlas i").count() == 0
