"""The page in a real browser, on a phone's screen, on a desk's and on paper."""

import shutil
from dataclasses import replace

import pytest

from mlqmc_hpc.report.page import page
from mlqmc_hpc.result import HeadFit, Heads
from mlqmc_hpc.store import read_run
from tests.report.results import normal_quantity

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as running:
        yield running.chromium.launch(executable_path=program, args=["--disable-background-networking"])


@pytest.fixture(scope="module", params=["one", "many"])
def text(request, site_run, awkward_name):
    record = read_run(site_run)
    if request.param == "one":
        return page(record, "run.h5")
    names = [*(f"{'long_name_' * 6}{n}" for n in range(90)), *(f"{awkward_name}@{n}" for n in range(10))]
    quantities = {name: normal_quantity(100.0 + n, 5.0, unit="m") for n, name in enumerate(names)}
    prior = {name: normal_quantity(100.0, 20.0, curve=False) for name in names}
    fits = [HeadFit("<script>", 10.0 + n, 0.1, 10.3 + n, 0.1, 11.0, 2.0) for n in range(5)]
    result = replace(
        record.result, quantities=quantities, prior=prior, levels=[], head_fits=fits, heads=Heads(5, 90, 9)
    )
    return page(replace(record, result=result), "run.h5")


@pytest.mark.parametrize("width", [390, 1400])
def test_the_page_fits_its_window_and_runs_nothing(browser, text, width):
    tab, events = browser.new_page(viewport={"width": width, "height": 800}), []
    for kind in ("dialog", "pageerror", "console"):
        tab.on(kind, lambda event: events.append(event))
    tab.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    tab.set_content(text)
    assert tab.inner_text("h1") == "<i>Ours & theirs</i>" and not events
    assert tab.evaluate("document.documentElement.scrollWidth") == width
    # A panel is 4 inches wide with type of 8 points, so at 300 px that type is 8 px high.
    assert min(tab.evaluate("[...document.images].map(image => image.naturalWidth && image.width)")) >= 300
    assert tab.locator(".card, .panels").first.bounding_box()["y"] < 500
    assert len(text) < 5e6


def test_the_page_prints(browser, text):
    tab = browser.new_page(viewport={"width": 680, "height": 800})  # A4 less its margins
    tab.set_content(text)
    tab.emulate_media(media="print")
    assert tab.evaluate("document.documentElement.scrollWidth") == 680
    assert tab.pdf(format="A4").startswith(b"%PDF")
