import pytest

from tests import needs
from tests.report.results import AWKWARD, LES_MISERABLES, LONG_NAME, cliques, detect, run, write_edges

QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


@pytest.fixture(scope="session")
def novel(tmp_path_factory):
    out = tmp_path_factory.mktemp("novel") / "out"
    run("detect", LES_MISERABLES, "-o", out, "--weight", "weight")
    return out


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    rows = cliques(AWKWARD[:12], AWKWARD[12:], ["a", "b", "c", LONG_NAME])
    folder = tmp_path_factory.mktemp("awkward")
    return detect(folder, rows, "--src", "source", "--dst", "target")


@pytest.fixture(scope="session")
def tracked(tmp_path_factory):
    """Two cliques merge on the second day, the third day is empty, and they split on the fourth."""
    folder = tmp_path_factory.mktemp("tracked")
    apart, merged = cliques(range(6), range(6, 11), range(20, 27)), cliques(range(11), range(20, 27))
    days = {"01": apart, "02": merged, "04": apart}
    rows = [(*edge, f"2024-03-{day}T00:30") for day, edges in days.items() for edge in edges]
    edges = write_edges(folder / "edges.csv", rows, ("source", "target", "when"))
    run("track", edges, "-o", folder / "out", "--time", "when", "--window", "1d", "--timezone", "Asia/Tokyo")
    return folder / "out"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = needs.program("Chromium", "chromium", "chromium-browser", "google-chrome")
    needs.working("Chromium", program, "--version")  # Ubuntu's may be a stub that asks for a snap
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET.split(), "--disable-sync"])
