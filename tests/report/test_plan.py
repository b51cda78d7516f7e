"""The price list, and pages for games with labels, dates, counts and a profit."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

SHELF = """
words = { money = "EUR", follower = "store-day", round = "day" }
[context]
store = { kind = "category" }
day = { kind = "date" }
[parameters]
base = { start = 3, sd = 2, by = "store" }
busy = { start = 0, sd = 1, by = "weekday(day)", reference = 1 }
slope = { start = 0.4, sd = 0.3 }
red = { start = 0, sd = 1 }
[leader]
profit = "(price - 2) * units"
[leader.actions]
price = { min = 3, max = 6, step = 0.25 }
colour = { values = ["blue", "red"] }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base + busy - slope * price + red * (colour == 'red'))"
"""
GAME = fm.Game.parse(SHELF)


def sales(stores, days):
    random = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([pd.date_range("2026-03-02", periods=days), stores])
    log = rows.to_frame(index=False, name=["day", "store"])
    log["price"] = random.choice([3.0, 4, 5, 6], len(log))
    log["colour"] = random.choice(["blue", "red"], len(log))
    usual = np.tile(random.normal(5, 0.3, len(stores)), days)
    log["units"] = random.poisson(np.exp(usual - 0.5 * log.price + 0.2 * (log.colour == "red")))
    return log


def text(path):
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    words = " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())
    assert not re.search(r"\b(nan|inf|None)\b", words.replace("Warnings None.", ""))
    return words


def test_the_page_opens_with_the_plan_that_next_gives(starter, tmp_path):
    game, log = starter("retail")
    log, asked = log[log.store < "E"], {"each": "store", "horizon": 26, "followers": 2}
    report = fm.write_report(game, log, out=tmp_path / "a.html", **asked)
    advice, words = fm.advise(game, log, **asked), text(tmp_path / "a.html")
    assert report.to_dict()["plan"] == advice.to_dict()["plan"]
    opening, gain = words.partition("Where the gain comes from")[0], advice.gain
    amounts = [f"${2 * x:,.0f}" for x in (gain.estimate, gain.low, gain.high)]
    assert "today's prices {} 95% range: {} to {}".format(*amounts) in opening
    assert "store-weeks in 26 weeks, 2026-01-05 to 2026-06-29" in opening
    for row in advice.plan:
        prices = f"{row.context['store']} {row.gain.last['price']} {row.action['price']}"
        assert re.search(rf"{prices} \S+ {row.kind.capitalize()}", opening)
    assert "Expected profit a week $" in opening and "xpected cost" not in words


def test_actual_and_predicted_by_date_and_profit_as_profit():
    log = sales(["North", "South"], 21)
    context = {"store": "South", "day": "2026-03-23"}
    figures = fm.figures(GAME, log, context=context, trust_model=True)
    actual, predicted = figures["actual:units"].axes[0].lines
    np.testing.assert_allclose(actual.get_ydata(), log.groupby("day").units.mean())
    assert actual.get_xdata()[0] == (pd.Timestamp("2026-03-02") - pd.Timestamp(0)).days
    # A Poisson fit with a value for each store matches the total.
    assert predicted.get_ydata().sum() == pytest.approx(actual.get_ydata().sum(), rel=5e-3)
    axes, best = (
        figures["cost:price"].axes[0],
        fm.solve(GAME, log, context=context, trust_model=True),
    )
    assert axes.get_title("left") == "Profit against price" and "EUR" in axes.get_ylabel()
    assert axes.lines[0].get_ydata().max() == pytest.approx(-best.expected_cost)
    labels = figures["cost:colour"].axes[0].get_xticklabels()
    assert [label.get_text() for label in labels] == ["blue", "red"]


def test_a_table_of_contexts_with_a_new_store_and_awkward_labels(tmp_path):
    stores = ["<b>$5 & $\\oops{</b>", "South"]
    contexts = [{"store": store, "day": "2026-04-01"} for store in [*stores, "Suoth"]]
    out = tmp_path / "a.html"
    report = fm.write_report(GAME, sales(stores, 14), contexts=contexts, policy="thompson", out=out)
    words = text(out)
    assert "new_level" in [warning.code for warning in report.warnings]
    assert "leaves out 1 store with no earlier action" in words and stores[0] in words
    assert "<b>" not in out.read_text(encoding="utf-8")


def test_a_thousand_stores_fit_in_a_small_file(tmp_path):
    stores, out = [f"Retail park number {number}" for number in range(1000)], tmp_path / "a.html"
    game = fm.Game.parse(re.sub(r"busy = .*\n| \+ busy", "", SHELF))
    fm.write_report(
        game, sales(stores, 2), each="store", policy="greedy", trust_model=True, out=out
    )
    opening = text(out).partition("Where the gain comes from")[0]
    assert out.stat().st_size < 3e6
    assert all(f"{store} " in opening for store in stores)


def test_a_baseline_and_a_study_keep_their_meaning(starter, tmp_path):
    game, log = starter("pricing")
    study = fm.Study.create(tmp_path / "a.study", game, log, trust_model=True, experiment_cap=0)
    report = fm.write_report(study, baseline={"price": 70}, out=tmp_path / "a.html")
    words = text(tmp_path / "a.html")
    expected = fm.solve(game, log, baseline={"price": 70}, trust_model=True).gain
    assert (report.gain.low, report.gain.high) == pytest.approx((expected.low, expected.high))
    assert "against the baseline (price=70)" in words and "do not change over time" in words
    assert "This is an experiment" not in words
