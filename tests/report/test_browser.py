"""The page in headless Chromium."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

from tests import needs
from tests.report.results import AWKWARD, LONG_NAME, page_of, table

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
def opened(browser, out, **settings):
    """The result's page, which may log nothing, open no dialog and ask for no other file."""
    page_of(out)
    address, noise = (out.parent / "page.html").as_uri(), []
    with browser.new_context(offline=True, **settings) as context:
        page = context.new_page()
        for event in ("console", "pageerror"):
            page.on(event, lambda message: noise.append(str(message)))
        page.on("dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or noise.append(request.url))
        page.goto(address)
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
