"""Studies of games whose rows are tied to each other, or to earlier rounds."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.study.study import freeze

TEXT = """
[context]
store = { kind = "category" }
product = { kind = "category" }
week = { kind = "date" }
[terms]
x = "log(price / 4)"
[parameters]
base = { start = 6, sd = 2, by = "store" }
own = { start = -2, sd = 1.5 }
cross = { start = 0, sd = 1 }
dip = { start = 0, sd = 1 }
[leader]
profit = "(price - 3) * units"
[leader.constraints]
move = "price <= 1.15 * last(price)"
changes = "sum(price != last(price), per = store) <= 1"
level = "mean(price, per = round) <= 4.4"
[leader.actions]
price = { min = 3, max = 6, step = 0.25 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base + own * x + cross * mean(x, per = store) + dip * last(x))"
"""
GAME = fm.Game.parse(TEXT)


def demand(prices, last):
    """Prices are (stores, products)."""
    x = np.log(prices / 4)
    return np.exp(8 - 3.5 * x + 0.5 * x.mean(axis=-1, keepdims=True) + 1.0 * np.log(last / 4))


def profit(prices, last):
    return ((prices - 3) * demand(prices, last)).sum()


@pytest.fixture(scope="module")
def past():
    random, weeks = np.random.default_rng(0), pd.date_range("2026-01-05", periods=12, freq="7D")
    prices = np.concatenate([random.choice([3.5, 4, 4.5], (11, 8, 2)), np.full((1, 8, 2), 4.0)])
    index = pd.MultiIndex.from_product([weeks, list("abcdefgh"), ["oat", "rye"]])
    units = random.poisson(demand(prices, np.concatenate([prices[:1], prices[:-1]])))
    table = index.to_frame(False, ["week", "store", "product"])
    return table.assign(price=prices.ravel(), units=units.ravel())


def test_controls_count_in_the_rules_and_the_promise_is_against_never_changing(path, past):
    flags = {"policy": "greedy", "trust_model": True, "holdout": 0.5, "holdout_by": "store"}
    study, random = fm.Study.create(path, GAME, past, **flags), np.random.default_rng(1)
    last, still, gains = np.full((8, 2), 4.0), np.full((8, 2), 4.0), []
    for _ in range(4):
        trials = study.ask(each=["store", "product"])
        prices = np.reshape([x.action["price"] for x in trials], (8, 2))
        held = np.reshape([x.kind == "holdout" for x in trials], (8, 2))
        assert held.sum() == 8 and (prices[held] == 4).all() and prices.mean() <= 4.4
        units = random.poisson(demand(prices, last)).ravel()
        study.tell(responses={"trial": [x.id for x in trials], "units": units})
        gains.append(profit(prices, last) - profit(still, still))
        last = prices
    assert prices[~held].mean() > 4.4
    found = study.impact()
    assert found.gain.low < np.mean(gains) < found.gain.high
    assert found.promised == pytest.approx(np.mean(gains), rel=0.05)


def test_an_override_counts_its_neighbours_sales_and_names_the_rule(path, past):
    study = fm.Study.create(path, GAME, past, policy="greedy", trust_model=True)
    trials = study.ask(each=["store", "product"])
    prices, at = (
        np.array([x.action["price"] for x in trials[:2]]),
        int(trials[0].action["price"] > 4),
    )
    found = study.override(trials[at].id, {"price": 3.5}, dry_run=True)
    changed, last = np.where(np.arange(2) == at, 3.5, prices), np.full(2, 4.0)
    assert found.cost == pytest.approx(profit(prices, last) - profit(changed, last), rel=0.04)
    assert found.broken == ('the rule "changes"',)
    assert study.override(trials[1 - at].id, {"price": 5}, dry_run=True).broken == (
        'the rule "move"',
    )


@pytest.mark.parametrize("by", ["product", None])
def test_controls_that_the_advice_would_reach_are_refused(path, past, by):
    with pytest.raises(fm.ArgumentError, match="holdout_by='store'"):
        fm.Study.create(path, GAME, past, holdout=0.5, holdout_by=by)


def test_tied_rows_cannot_be_decided_for_one_visitor(path, past):
    with pytest.raises(fm.GameError, match="cannot decide for one visitor"):
        fm.Study.create(path, GAME, past).decide(context={"store": "a", "product": "oat"})


@pytest.mark.parametrize("step", [", step = 0.5", ""])
def test_a_decision_keeps_a_rule_on_its_answer(path, offer, step):
    rules = '[leader]\nconstraints = ["expected(buy) >= 0.7"]\n[leader.actions]'
    game = fm.Game.parse(
        offer.spec.text.replace("[leader.actions]", rules).replace(", step = 0.5", step)
    )
    past = [{"price": 35, "buy": 300, "leave": 100}, {"price": 60, "buy": 110, "leave": 290}]
    rows = freeze(fm.Study.create(path, game, past, trust_model=True)).offer(None).actions
    shares = [
        x.forecast["buy"].mean for x in fm.predict(game, past, rows=rows, trust_model=True).rows
    ]
    assert 0.699 < min(shares) <= max(shares) < 0.72


def test_a_stock_moves_on_with_the_answers_however_late_they_come(path):
    game = fm.Game.parse("""
    [context]
    stock = { default = 100, next = "stock - units" }
    [parameters]
    base = { start = 4, sd = 1 }
    [leader]
    profit = "price * units"
    [leader.actions]
    price = { min = 1, max = 5, step = 0.5 }
    [follower.responses.units]
    distribution = "poisson"
    mean = "exp(base - price / 2)"
    ceiling = "stock"
    """)
    study = fm.Study.create(path, game, policy="greedy", horizon=8)
    study.tell(study.ask()[0].id, {"units": 12})
    second, third = study.ask()[0], study.ask()[0]
    assert (second.context, third.context) == ({"stock": 88}, {})
    study.tell(third.id, {"units": 5})
    study.tell(second.id, {"units": 20})
    study.update(game)
    assert study.ask()[0].context == {"stock": 63}
