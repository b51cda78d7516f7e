"""Backtests and predictions, against statsmodels and sums made by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import firstmover as fm


def game(mean="exp(base - slope * price)", name="sloped"):
    return fm.Game(
        name=name,
        context={"store": {"kind": "category"}},
        parameters={"base": {"start": 5, "sd": 5, "by": "store"}, "slope": {"start": 0, "sd": 5}},
        actions={"price": {"min": 2, "max": 6}},
        responses={"units": {"distribution": "poisson", "mean": mean}},
        leader_profit="(price - 1) * units",
    )


@pytest.fixture(scope="module")
def log():
    """Simulated."""
    random = np.random.default_rng(0)
    log = pd.DataFrame({"round": np.arange(160) // 8, "store": list("abcdefgh") * 20})
    log["price"] = random.uniform(3, 5, 160).round(2)
    return log.assign(units=random.poisson(np.exp(6 + log.index % 8 / 4 - 0.5 * log.price)))


def test_the_scores_are_those_of_forecasts_made_by_hand(log, tmp_path):
    flat = game("exp(base + 0.001 * slope * price)", "flat")
    found = fm.backtest(game(), log, rounds=6, against=[flat], report=tmp_path / "page.html")
    assert list(found.games) == ["sloped", "flat", "trusted", "naive"]
    model, naive = [], []
    for week in range(14, 20):
        past, now = log[log["round"] < week], log[log["round"] == week]
        fit = smf.poisson("units ~ store + price", past).fit(disp=0)
        model += list(np.log1p(fit.predict(now)) - np.log1p(now.units))
        means = past.tail(32).groupby("store").units.mean()
        naive += list(np.log1p(means.to_numpy()) - np.log1p(now.units))
    scores = found.games
    assert scores["trusted"].error == pytest.approx(np.sqrt(np.mean(np.square(model))), rel=0.02)
    assert scores["naive"].error == pytest.approx(np.sqrt(np.mean(np.square(naive))))
    assert scores["sloped"].log_score > scores["flat"].log_score
    assert scores["sloped"].coverage > 0.85
    assert "The least error is that of" in (tmp_path / "page.html").read_text()


def test_options_are_scored_by_their_shares(games):
    log = [
        {"round": i, "price": 40, "buy": buy, "leave": 10 - buy} for i, buy in enumerate([2, 4, 9])
    ]
    scores = fm.backtest(games("offer"), log, rounds=1).games
    assert scores["naive"].error == pytest.approx(0.6)
    assert scores["trusted"].error == pytest.approx(0.6, abs=0.05)
    assert scores["trusted"].coverage == 0


def test_what_cannot_be_scored_is_refused(log, games):
    with pytest.raises(fm.ArgumentError, match="has 20 rounds, and each forecast needs an earlier"):
        fm.backtest(game(), log, rounds=20)
    with pytest.raises(fm.ArgumentError, match="does not read the same answers"):
        fm.backtest(game(), log.assign(buy=1, leave=1), rounds=2, against=games("offer"))


def test_predictions_keep_the_order_of_their_rows(log, tmp_path):
    rows = pd.DataFrame({"store": list("cac"), "price": [4, 3, 9.5], "note": "ignored"})
    found = fm.predict(game(), log, rows=rows, trust_model=True, out=tmp_path / "rows.csv")
    means = smf.poisson("units ~ store + price", log).fit(disp=0).predict(rows)
    assert [row.forecast["units"].mean for row in found.rows] == pytest.approx(means, rel=0.01)
    costs = [row.expected_cost for row in found.rows]
    assert costs == pytest.approx((1 - rows.price) * means, rel=0.01)
    assert list(pd.read_csv(tmp_path / "rows.csv").store) == list("cac")
    kept = fm.predict(game(), log, rows=rows[["store"]])
    assert kept.rows[1].action == {"price": log.price.iloc[-8]}
    assert "last_action" in [notice.code for notice in kept.warnings]


def test_a_backtest_says_that_it_cannot_test_an_observed_past(log):
    said = [
        "cannot show its bias" in str(fm.backtest(game(), log, rounds=1, past=past))
        for past in ("observed", "random")
    ]
    assert said == [True, False]
