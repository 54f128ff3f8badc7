"""Opening a result's page in a browser, and reading its picture."""

from contextlib import contextmanager

import pytest

from tests.report.results import page_of

at_both_widths = pytest.mark.parametrize("width", [1280, 390])


@contextmanager
def opened(browser, out, *options, width=1280, **settings):
    """The result's page, which may log nothing, open no dialog and ask for no other file."""
    page_of(out, *options)
    address, noise = (out.parent / "page.html").as_uri(), []
    with browser.new_context(offline=True, viewport={"width": width, "height": 800}, **settings) as context:
        page = context.new_page()
        for event in ("console", "pageerror"):
            page.on(event, lambda message: noise.append(str(message)))
        page.on("dialog", lambda dialog: (noise.append(dialog.message), dialog.dismiss()))
        page.on(
            "request", lambda request: request.url.partition("#")[0] == address or noise.append(request.url)
        )
        page.goto(address)
        page.wait_for_selector("#atlas-path button")
        yield page
    assert noise == []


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


def members(page):
    return page.locator(".member-list span").all_text_contents()
