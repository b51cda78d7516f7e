"""A whole week on the page, in a real browser."""

import shutil

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import firstmover as fm

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no chromium on PATH to show the page in")
RETAIL = f"{fm.__path__[0]}/starters/retail/"
MARKUP, FORMULA = "<img src=x onerror=alert(1)>", "=1+1"


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 360, "height": 740}) as context:
        page, faults = context.new_page(), []
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda x: x.url.startswith("http://127.0.0.1") or faults.append(x.url))
        yield page
        assert not [x for x in faults if not str(x).startswith(("data:", "blob:"))]


def go(page, view):
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("nav").get_by_text(view).click()
    expect(page.locator("nav [aria-current]")).to_have_text(view)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).click()
    return started.value.path()


def test_a_week_from_the_price_list_to_what_was_earned(page, serve, tmp_path):
    log = pd.read_csv(f"{RETAIL}log.csv").replace({"Ashford": MARKUP, "Bayside": FORMULA})
    study = fm.Study.create(
        path := tmp_path / "s.study", f"{RETAIL}game.toml", log, holdout="25%", holdout_by="store"
    )
    page.goto(str(serve(path).base_url))
    expect(page.get_by_label("Week", exact=True)).to_have_value("2026-07-06")
    page.get_by_role("button", name="Make the price list").dblclick()
    names = page.locator("#rows tbody th")
    expect(names).to_have_count(12)
    trials = study.status().trials
    assert (
        len(trials) == 12 and MARKUP in names.first.inner_text() and not page.locator("img").count()
    )

    page.get_by_role("button", name="New price").press("Enter")
    prices = page.locator("#rows tbody .stressed").all_inner_texts()
    assert list(map(float, prices)) == sorted(x.action["price"] for x in trials)
    page.get_by_label("Show").select_option("Controls")
    expect(names).to_have_count(3)
    page.get_by_label("Show").select_option("All rows")
    page.get_by_label("Find").fill("onerror")
    expect(names).to_have_count(1)

    # By keyboard alone.
    page.locator("#rows tbody button").press("Enter")
    page.keyboard.type("8.99")
    effect = study.override(trials[0].id, {"price": 8.99}, dry_run=True)._effect
    expect(page.locator("#override-effect")).to_contain_text(effect)
    expect(page.locator("#override-effect")).to_contain_text("It breaks the rule")
    page.keyboard.press("Enter")
    expect(page.locator("#rows tbody .stressed")).to_have_text("8.99")
    expect(page.locator("#rows tbody button")).to_be_focused()

    with download(page, "Download for Excel").open("rb") as file:
        cell = openpyxl.load_workbook(file).active["B3"]
    assert (cell.value, cell.data_type) == (FORMULA, "s")
    plan = pd.read_csv(download(page, "Download CSV"))
    assert (plan.price[0], plan.kind[0], plan.store[1]) == (8.99, "override", f"'{FORMULA}")

    def upload(table):
        table.to_csv(tmp_path / "sales.csv", index=False)
        page.locator("#upload").set_input_files(tmp_path / "sales.csv")

    go(page, "Sales")
    upload(plan)
    expect(page.get_by_role("alert")).to_contain_text("sales.csv")
    upload(plan.assign(units=7))
    expect(page.locator("#preview-figures")).to_contain_text("84")
    assert len(study.export()) == 312
    page.get_by_role("button", name="Record these sales").click()
    expect(page.locator("#done")).to_contain_text("Recorded 12 answers")

    # That was the wrong file. The right one is a till's export, which names no trial.
    go(page, "What changed")
    page.get_by_role("button", name="Void: Recorded 12").click()
    page.keyboard.type("the wrong file\n")
    expect(page.locator("#events li").first).to_contain_text("the wrong file")
    go(page, "Sales")
    upload(plan[["store", "week"]].assign(units=100))
    expect(page.locator("#preview-figures")).to_contain_text("1,200")
    page.get_by_role("button", name="Record these sales").click()
    page.get_by_role("link", name="See what was earned").click()
    expect(page.locator("#earned-part")).to_contain_text(study.impact()._headline)
    expect(page.locator("#earned-part img")).to_have_count(2)
    told = study.export()[312:]
    assert ([x["units"] for x in told], told[0]["price"]) == ([100] * 12, 8.99)
    go(page, "Price list")
    expect(page.get_by_label("Week", exact=True)).to_have_value("2026-07-13")


def test_a_long_list_is_shown_a_page_at_a_time_and_can_be_discarded(page, serve, tmp_path, games):
    study = fm.Study.create(tmp_path / "s.study", games("offer"), policy="uniform", horizon=200)
    study.ask(120)
    page.goto(str(serve(tmp_path / "s.study").base_url))
    for shown in "1 to 50", "51 to 100":
        expect(page.locator("#position")).to_have_text(f"Rows {shown} of 120")
        page.get_by_role("button", name="Next").click()
    expect(page.locator("#rows tbody tr")).to_have_count(20)
    page.get_by_role("button", name="Discard this list").click()
    page.keyboard.type("never played\n")
    expect(page.get_by_role("button", name="Make the price list")).to_be_visible()
    assert not study.status().pending
    go(page, "Earned")
    expect(page.locator("#no-holdout")).to_be_visible()
