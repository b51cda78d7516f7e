"""The page in a real browser."""

import shutil
from base64 import b64decode
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import firstmover as fm

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH to show reports in")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def reports(awkward, simulation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    fm.write_report(*awkward, out=folder / "log.html")
    fm.write_report(simulation, out=folder / "simulation.html")
    return {file.stem: file.as_uri() for file in folder.iterdir()}


@pytest.fixture
def page(browser):
    with browser.new_context(offline=True, viewport={"width": 360, "height": 740}) as context:
        yield context.new_page()


@pytest.mark.parametrize("report", ["log", "simulation"])
def test_the_page_needs_nothing_else_and_reads_on_a_phone(page, reports, report):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(reports[report])
    assert [url for url in requests if not url.startswith("data:")] == [reports[report]]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for table in page.locator(".table").all():
        assert table.evaluate("table => table.scrollWidth <= table.clientWidth")
    assert page.locator(".headline").bounding_box()["y"] < 400
    images = page.evaluate("[...document.images].map(i => [i.alt, i.width, i.naturalWidth])")
    assert len(images) >= 4
    for alt, width, natural in images:
        assert len(alt) > 30
        # The figures' text is set at 9.5 points, and stays legible down to three quarters of that.
        assert width >= 0.75 * natural > 0


def test_users_text_stays_text(page, reports, awkward):
    game, _ = awkward
    page.goto(reports["log"])
    assert page.title() == page.locator("h1").inner_text() == game.name
    assert page.locator("script, b").count() == 0
    option = game.spec.options[0]
    image = page.get_by_alt_text(option).get_attribute("src")
    drawn = ElementTree.fromstring(b64decode(image.partition(",")[2])).itertext()
    assert f"Answers: {option}" in drawn


def test_in_print_the_figures_stand_in_pairs_within_the_sheet(page, reports):
    page.set_viewport_size({"width": 673, "height": 1000})  # A4, less its margins
    page.emulate_media(media="print")
    page.goto(reports["simulation"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 673
    left, right = (page.locator("img").nth(index).bounding_box() for index in (0, 1))
    assert left["y"] == right["y"]
    assert 1 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 3


def test_a_categorys_page_reads_on_a_phone(page, starter, tmp_path):
    game, log = starter("category")
    asked = {"each": ["store", "product"], "policy": "greedy", "trust_model": True}
    fm.write_report(game, log[log.store < "C"].tail(120), out=tmp_path / "a.html", **asked)
    page.goto((tmp_path / "a.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for name in "Expected in the coming week", "By product", "By store":
        table = page.get_by_role("region", name=name, exact=True)
        assert table.evaluate("table => table.scrollWidth <= table.clientWidth")
    # The price list scrolls sideways, and shows the new price without that.
    box = page.get_by_role("columnheader", name="New price", exact=True).bounding_box()
    assert box["x"] + box["width"] <= 360
