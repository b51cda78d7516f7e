"""The page of a category: its totals, its rules, its views, and changes that earn too little."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

ASKED = {"each": ["store", "product"], "horizon": 26, "policy": "greedy", "trust_model": True}
ASKED |= {"past": "random"}


def tables(path):
    """Each table by its first two headers, as a list of rows."""
    found = {}
    for table in re.findall(r"<table>(.*?)</table>", path.read_text(encoding="utf-8"), re.S):
        header, *rows = (
            [" ".join(unescape(re.sub(r"<.*?>", "", x)).split()) for x in row.split("</t")[:-1]]
            for row in re.findall(r"<tr.*?>(.*?)</tr>", re.sub(r"</t[hd]>", "</t", table), re.S)
        )
        found[tuple(header[:2])] = [dict(zip(header, row, strict=True)) for row in rows]
    return found


def amount(text):
    return float(re.sub(r"[^\d.-]", "", text))


@pytest.fixture(scope="module")
def category(starter, tmp_path_factory):
    game, log = starter("category")
    log, out = log[log.store < "D"], tmp_path_factory.mktemp("category") / "a.html"
    report = fm.write_report(game, log, out=out, followers=2, **ASKED)
    return fm.advise(game, log, followers=2, **ASKED), report, tables(out)


def test_totals_and_rules_are_those_of_next_over_all_followers(category):
    advice, _, found = category
    totals = {row["In all"]: row for row in found["In all", "With no change"]}
    assert list(totals) == ["Profit", "Revenue", "Units", "Margin"]
    for name, total in (dict(advice.money) | dict(advice.totals)).items():
        shown = (totals[name.capitalize()][x] for x in ("With no change", "With the new prices"))
        assert [*map(amount, shown)] == [round(2 * total.kept), round(2 * total.planned)]
    # Units by hand, from the rows' own forecasts.
    units = 2 * sum(row.forecast["units"].mean for row in advice.plan)
    assert amount(totals["Units"]["With the new prices"]) == pytest.approx(units, rel=0.01)
    costs = {row["Rule"]: amount(row["Dropping it would earn"]) for row in found["Rule", "Binds"]}
    binding = {rule.name: 2 * rule.cost for rule in advice.rules if rule.cost}
    assert binding.keys() == {"changes", "volume"} and costs == pytest.approx(binding, abs=0.5)


def test_products_and_stores_by_name_and_summed(category):
    advice, report, found = category
    rows = pd.DataFrame(
        {**x.context, "last": x.gain.last["price"], **x.action, "gain": 2 * x.gain.estimate}
        for x in advice.plan
    )
    listed = pd.DataFrame(found["Store", "Product"])
    assert listed.Product.tolist() == rows["product"].tolist()
    assert listed["New price"].map(float).tolist() == rows.price.tolist()
    assert (listed.Why == "Keep").tolist() == (rows.price == rows["last"]).tolist()
    assert f"Change {(rows.price != rows['last']).sum()} of the 15 prices." in str(report)
    for name in "product", "store":
        shown, sums = pd.DataFrame(found[name.capitalize(), "Rows moved"]), rows.groupby(name)
        np.testing.assert_allclose(shown["Gain a week"].map(amount), sums.gain.sum(), atol=0.5)
        np.testing.assert_allclose(shown["Mean new price"].map(float), sums.price.mean(), atol=6e-3)


def test_a_plans_gain_reads_as_a_total(category):
    text = str(category[1].gain)
    assert "in all, with one shelf-week in each row" in text and "price=" not in text


def test_the_values_shown_give_the_best_price_with_a_pencil(store_game, store_sales, tmp_path):
    game, log = store_game(), store_sales(stores=8, weeks=6, spread=0.3)
    advice = fm.advise(game, log, each="store", policy="greedy")
    fm.write_report(game, log, each="store", policy="greedy", out=tmp_path / "a.html")
    shown = {row["store"]: row for row in tables(tmp_path / "a.html")["store", "base"]}
    for row in advice.plan:
        store = row.context["store"]
        slope = shown[store]["slope in the advice"]
        assert row.best.action["price"] == pytest.approx(2 + 1 / float(slope), abs=0.03)
        assert re.search(rf"slope\[{store}\] .* {slope}\n", str(advice))
    own = [advice.fit.parameters[f"slope[{store}]"].estimate for store in shown]
    assert np.ptp(own) > 1.5 * np.ptp([float(x["slope in the advice"]) for x in shown.values()])


@pytest.mark.parametrize("rules", [[], ["sum(price, per = round) <= 100"]])
@pytest.mark.parametrize(("last", "why"), [(3.95, "Optional"), (3.96, "Best"), (3.0, "Best")])
def test_a_change_that_earns_cents_is_not_urged(store_game, tmp_path, rules, last, why):
    """The best price is 4. A last price of 3.96 is off the steps, so it cannot be kept."""
    price = np.tile([3, 3, 4, 4, 5, 5, 4, last], 2)
    units = np.exp(6 - 0.5 * price + np.tile([0.01, -0.01] * 3 + [0, 0], 2))
    log = {"store": np.repeat(["a", "b"], 8), "round": np.tile(range(8), 2)}
    log, out = log | {"price": price, "units": units}, tmp_path / "a.html"
    asked = {"each": "store", "policy": "greedy", "trust_model": True}
    report = fm.write_report(store_game(constraints=rules), log, out=out, **asked)
    assert [row.action["price"] for row in report.plan] == [4, 4]
    assert [row["Why"] for row in tables(out)["Store", "Today"]] == [why, why]
    assert ("Keep today's prices in both stores." in str(report)) == (why == "Optional")
