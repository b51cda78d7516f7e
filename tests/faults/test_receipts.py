"""What a supermarket's receipts are like: thin, skewed and of all sizes. All are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import firstmover as fm

WEEKS = pd.date_range("2025-01-06", periods=40, freq="7D")


def game(**more):
    given = {
        "context": {"product": {"kind": "category"}, "week": {"kind": "date"}},
        "parameters": {
            "base": {"start": 0, "sd": 3, "by": "product"},
            "own": {"start": -2.5, "sd": 1.5},
            "dispersion": {"start": 0.05, "sd": 0.2, "min": 0},
        },
        "actions": {"price": {"min": 1, "max": 9}},
        "responses": {
            "units": {
                "distribution": "negative_binomial",
                "mean": "exp(base + own * log(price / 4))",
                "dispersion": "dispersion",
            }
        },
        "leader_profit": "(price - 2) * units",
    }
    return fm.Game(**given | more)


def sales(rates, dispersion=0.5, offers=0.3):
    random, rates = np.random.default_rng(0), np.asarray(rates)
    index = pd.MultiIndex.from_product([WEEKS, [f"p{x}" for x in range(len(rates))]])
    price = np.where(random.random((len(WEEKS), len(rates))) < offers, 2.5, 4.0)
    mean = rates * (price / 4) ** -2 * random.gamma(1 / dispersion, dispersion, price.shape)
    table = index.to_frame(index=False, name=["week", "product"])
    return table.assign(price=price.ravel(), units=random.poisson(mean).ravel())


def test_fuel_sold_by_the_millilitre_does_not_wreck_the_fit_of_the_groceries():
    log = sales([1e5] + [0.7] * 100, dispersion=2)
    fit = fm.fit(game(), log, trust_model=True)
    start = [*np.log(log.groupby("product").units.mean()), -2, 2]
    model = smf.negativebinomial("units ~ 0 + product + np.log(price / 4)", log)
    peer = model.fit(start, "newton", disp=False).params
    assert fit.status == "ok"
    assert fit.parameters["own"].estimate == pytest.approx(peer.iloc[-2], rel=1e-4)


def test_rounds_of_rare_sales_look_quiet_but_are_no_bad_data():
    log = sales(np.exp(np.random.default_rng(1).normal(-1.5, 1.3, 600)))
    analysis = fm.Analysis(game(), log)
    assert not len(analysis.posterior.findings.odd_rounds)
    now = analysis.fit.now["own"]
    assert -2.3 < now.low < -2 < now.high < -1.7


def test_a_range_starts_at_no_sale_where_that_is_common():
    random, log = np.random.default_rng(2), sales([3.0] * 30)
    wander = np.exp(random.normal(0, 0.12, (len(WEEKS), 30)).cumsum(axis=0)).ravel()
    log["units"] = random.poisson(
        3 * wander * (log.price / 4) ** -2 * random.gamma(2, 0.5, len(log))
    )
    rows = fm.advise(game(), log, each="product").plan
    ends = np.array([(x.forecast["units"].low, x.forecast["units"].high) for x in rows])
    assert (ends % 1 == 0).all() and np.median(ends[:, 0]) == 0


def test_a_price_far_below_cost_is_raised_to_it_in_a_wide_catalogue():
    wide = game(
        actions={"price": {"min": 0.1, "max": 400, "step": 0.1, "keep": True}},
        constraints=["3.3 <= price <= 1.1 * max(last(price), 3.3)"],
    )
    plan = fm.advise(wide, sales([20.0] * 8), each="product", policy="greedy").plan
    raised = [row.action["price"] for row in plan if row.gain.last["price"] == 2.5]
    assert raised and raised == pytest.approx([3.6] * len(raised))


@pytest.mark.parametrize(("weeks", "warned"), [(10, True), (2, False)])
def test_a_product_that_has_left_the_export_is_named(weeks, warned):
    log = sales([20.0] * 8)
    log = log[(log["product"] != "p3") | (log.week < WEEKS[-weeks])]
    said = {x.code: x.message for x in fm.advise(game(), log, each="product").warnings}
    assert ("product=p3" in said.get("absent_levels", "")) == warned


def test_a_draft_does_not_take_popular_products_for_proof_that_offers_work():
    rates = np.exp(np.random.default_rng(3).normal(2, 1, 300))
    log = sales(rates, offers=(0.2 + 0.15 * (np.log(rates) - 2)).clip(0.02, 0.6))
    drafted = fm.draft(log, margin=0.4)
    own = [x for name, x in fm.fit(drafted, log).now.items() if name.startswith("own")]
    assert np.median([x.estimate for x in own]) == pytest.approx(-2.3, abs=0.5)


@pytest.mark.parametrize(
    ("term", "leans"), [("log(price / 4)", True), ("(log(price) - usual(log(price)))", False)]
)
def test_advice_that_leans_on_a_comparison_of_levels_says_so(term, leans):
    rates = np.exp(np.random.default_rng(3).normal(2, 1, 300))
    log = sales(rates, offers=(0.2 + 0.15 * (np.log(rates) - 2)).clip(0.02, 0.6))
    law = {"distribution": "negative_binomial", "dispersion": "dispersion"}
    own = game(responses={"units": law | {"mean": f"exp(base + own * {term})"}})
    said = {x.code: x.message for x in fm.fit(own, log, past="observed").warnings}
    assert ("comparison of levels" in said["observed_past"]) == leans


def test_a_single_decision_takes_the_coming_date(tmp_path):
    law = {"distribution": "poisson", "mean": "exp(base + own * price + weekofyear(week) / 50)"}
    parameters = {"base": {"start": 3, "sd": 3}, "own": {"start": 0, "sd": 1}}
    own = game(context={"week": {"kind": "date"}}, responses={"units": law}, parameters=parameters)
    log, coming = sales([50.0]), {"week": "2025-10-13"}
    assert fm.solve(own, log).expected_cost == fm.solve(own, log, context=coming).expected_cost
    study = fm.Study.create(tmp_path / "one.study", own, log)
    assert [study.ask()[0].context["week"] for _ in range(2)] == ["2025-10-13", "2025-10-20"]


def test_one_product_with_a_cost_is_priced_by_the_command_that_its_draft_prints():
    log = sales([50.0]).drop(columns="product").assign(cost=[1.5] * 39 + [1.6])
    drafted = fm.draft(log)
    assert fm.advise(drafted, log).best == fm.advise(drafted, log, context={"unit_cost": 1.6}).best
