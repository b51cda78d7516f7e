"""Plans under rules, against brute force over every plan of six rows."""

import itertools

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.advice.whole_plans import broken_rules

PRICES = np.array([3.0, 3.5, 4.0, 4.5, 5.0, 5.5])
LAST = np.array([[3.5, 4.0, 5.0], [4.5, 3.0, 4.0]])
COST = np.array([[2.9, 2.2, 2.0], [2.0, 2.6, 3.1]])
SIZE = np.array([[90.0, 60, 120], [40, 100, 70]])
#: Every plan: (plans, stores, products).
PLANS = np.array(list(itertools.product(PRICES, repeat=6))).reshape(-1, 2, 3)
RULES = {
    "changes": (
        "sum(price != last(price), per = store) <= 1",
        lambda p, u, k: ((p != LAST).sum(2) <= 1).all(1),
    ),
    "all changes": (
        "sum(price != last(price), per = round) <= 3",
        lambda p, u, k: (p != LAST).sum((1, 2)) <= 3,
    ),
    "level": ("mean(price, per = store) <= 4", lambda p, u, k: (p.mean(2) <= 4).all(1)),
    "budget": ("sum(price, per = round) == 24", lambda p, u, k: p.sum((1, 2)) == 24),
    "band": (
        "max(price, per = product) <= 1.15 * min(price, per = product)",
        lambda p, u, k: (p.max(1) <= 1.15 * p.min(1)).all(1),
    ),
    "near the mean": (
        "price <= 1.05 * mean(price, per = store)",
        lambda p, u, k: (p <= 1.05 * p.mean(2, keepdims=True)).all((1, 2)),
    ),
    "volume": (
        "sum(expected(units), per = round) >= 1.05 * sum(kept(units), per = round)",
        lambda p, u, k: u.sum((1, 2)) >= 1.05 * k.sum(),
    ),
    "each row's volume": (
        "expected(units) >= 0.8 * kept(units)",
        lambda p, u, k: (u >= 0.8 * k).all((1, 2)),
    ),
}


def fixed(value):
    return {"start": value, "min": value, "max": value}


def game(cross, constraints, **price):
    return fm.Game(
        context={
            "store": {"kind": "category"},
            "product": {"kind": "category"},
            "unit_cost": {},
            "size": {},
        },
        parameters={"own": fixed(-2.5 - cross), "cross": fixed(cross)},
        terms={"x": "log(price / 4)", "revenue": "price * units"},
        actions={"price": price or {"values": PRICES}},
        responses={
            "units": {
                "distribution": "poisson",
                "mean": "size * exp(own * x + cross * mean(x, per = store))",
            }
        },
        leader_profit="(price - unit_cost) * units",
        constraints=constraints,
    )


def sold(prices, cross):
    x = np.log(prices / 4)
    return SIZE * np.exp((-2.5 - cross) * x + cross * x.mean(-1, keepdims=True))


def profit(prices, cross):
    return ((prices - COST) * sold(prices, cross)).sum((-2, -1))


def log(last=LAST):
    rows = pd.MultiIndex.from_product([["north", "south"], list("abc")], names=["store", "product"])
    columns = {"price": last, "unit_cost": COST, "size": SIZE, "units": sold(last, 0).round()}
    return (
        pd.DataFrame({name: x.ravel() for name, x in columns.items()}, rows)
        .reset_index()
        .assign(round=1)
    )


def advise(played, last=LAST, **more):
    return fm.advise(played, log(last), each="store,product", trust_model=True, **more)


def prices_of(advice):
    return np.array([row.action["price"] for row in advice.plan]).reshape(2, 3)


@pytest.mark.parametrize("cross", [0.0, 1.5])
@pytest.mark.parametrize("name", RULES)
def test_a_plan_earns_nearly_all_that_brute_force_finds(name, cross):
    text, holds = RULES[name]
    advice = advise(game(cross, {name: text}))
    found = prices_of(advice)
    assert holds(found[None], sold(found[None], cross), sold(LAST, cross)).all()
    every, allowed = profit(PLANS, cross), holds(PLANS, sold(PLANS, cross), sold(LAST, cross))
    best, before = every[allowed].max(), profit(LAST, cross)
    assert profit(found, cross) >= best - 0.03 * abs(best - before)
    assert advice.gain.estimate == pytest.approx(profit(found, cross) - before)
    (rule,) = advice.rules
    assert rule.name == name
    assert rule.cost == pytest.approx(
        every.max() - profit(found, cross), abs=0.03 * (every.max() - before)
    )
    assert advice.totals["units"].planned == pytest.approx(sold(found, cross).sum())
    assert advice.money["revenue"].kept == pytest.approx((LAST * sold(LAST, cross)).sum())


def test_a_control_keeps_its_action_and_counts_in_the_rules():
    analysis, held = (
        fm.Analysis(game(1.5, [RULES["level"][0]]), log(), trust_model=True),
        np.full((1, 6), np.nan),
    )
    held[0, 0] = 5.5
    advice = analysis.advise(each="store,product", _held=held)
    assert [row.kind for row in advice.plan] == ["holdout"] + ["best"] * 5
    assert prices_of(advice)[0, 0] == 5.5
    assert prices_of(advice).mean(1).max() <= 4


def test_the_rows_that_break_a_rule_are_found():
    analysis = fm.Analysis(game(1.5, {name: RULES[name][0] for name in ("level", "volume")}), log())
    contexts = analysis.history.completed(analysis.log.settings[1:5], None)
    broken = broken_rules(
        analysis.posterior.belief(contexts), contexts, LAST.reshape(1, 6), LAST.reshape(1, 6)
    )
    assert broken["level"].tolist() == [True] * 3 + [False] * 3
    assert broken["volume"].all()


def test_rows_that_share_an_action_get_one_value():
    found = prices_of(advise(game(1.5, [], values=PRICES, per="product")))
    assert (found[0] == found[1]).all()
    assert profit(found, 1.5) == pytest.approx(
        profit(PLANS[(PLANS[:, 0] == PLANS[:, 1]).all(1)], 1.5).max()
    )


def test_the_last_value_may_be_kept_off_the_steps():
    last, rule = LAST + 0.07, RULES["changes"][0]
    found = prices_of(advise(game(1.5, [rule], values=PRICES, keep=True), last))
    assert ((found != last).sum(1) == 1).all()
    with pytest.raises(fm.GameError, match="no plan was found that keeps 'sum"):
        advise(game(1.5, [rule]), last)


def test_continuous_prices_meet_the_optimum_of_slsqp():
    from scipy.optimize import minimize

    rules = ["sum(price, per = store) == 12", RULES["volume"][0]]
    found = prices_of(advise(game(1.5, rules, min=3, max=6)))
    limits = [
        {"type": "eq", "fun": lambda p: p.reshape(2, 3).sum(1) - 12},
        {
            "type": "ineq",
            "fun": lambda p: sold(p.reshape(2, 3), 1.5).sum() - 1.05 * sold(LAST, 1.5).sum(),
        },
    ]
    best = minimize(
        lambda p: -profit(p.reshape(2, 3), 1.5),
        np.full(6, 4.0),
        bounds=[(3, 6)] * 6,
        constraints=limits,
    )
    assert found.sum(1) == pytest.approx(12, abs=1e-9)
    assert limits[1]["fun"](found) >= -1e-7
    assert profit(found, 1.5) == pytest.approx(-best.fun, rel=1e-4)


def test_rules_that_cannot_all_hold_are_named_as_a_smallest_set():
    rules = {
        "few": RULES["all changes"][0],
        "cheap": "mean(price, per = round) <= 3.8",
        "dear": "sum(price, per = store) >= 12",
    }
    with pytest.raises(fm.GameError, match="keeps 'cheap' and 'dear' together"):
        advise(game(0.0, rules))


def test_a_row_with_no_allowed_action_leaves_the_others_standing():
    advice = advise(game(1.5, ["price >= 1.8 * unit_cost", "expected(units) >= 1"]))
    assert [row.action is None for row in advice.plan] == [False] * 5 + [True]
    assert "infeasible" in [notice.code for notice in advice.warnings]


def test_many_rows_under_rules_earn_what_one_milp_does():
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import eye, kron

    random, prices = np.random.default_rng(0), np.arange(30, 61, 2) / 10
    rows = pd.MultiIndex.from_product([range(30), range(10)], names=["store", "product"]).to_frame(
        index=False
    )
    rows = rows.assign(
        price=random.choice(prices, 300),
        unit_cost=random.uniform(2, 3.5, 300),
        size=random.uniform(20, 200, 300),
        units=50,
        round=1,
    )
    rules = ["sum(price != last(price), per = store) <= 3", RULES["volume"][0]]
    advice = fm.advise(
        game(0.0, rules, values=prices), rows, each="store,product", trust_model=True
    )
    units = rows["size"].to_numpy()[:, None] * (prices / 4) ** -2.5
    earned, same = (
        (prices - rows.unit_cost.to_numpy()[:, None]) * units,
        prices == rows.price.to_numpy()[:, None],
    )
    limits = [
        LinearConstraint(kron(eye(300), np.ones((1, 16))), 1, 1),
        LinearConstraint(kron(eye(30), np.ones((1, 160))).multiply(~same.ravel()), ub=3),
        LinearConstraint(units.ravel(), lb=1.05 * units[same].sum()),
    ]
    best = -milp(-earned.ravel(), integrality=np.ones(4800), bounds=(0, 1), constraints=limits).fun
    assert advice.gain.estimate >= 0.99 * (best - earned[same].sum())
    assert advice.totals["units"].planned >= 1.05 * advice.totals["units"].kept


def test_a_chance_is_that_of_the_answers():
    from scipy.stats import poisson

    found = prices_of(advise(game(0.0, ["chance(units >= 60) >= 0.9"])))
    allowed = poisson.sf(59, sold(PRICES[:, None, None] + 0 * LAST, 0)) >= 0.9
    earned = np.where(
        allowed, (PRICES[:, None, None] - COST) * sold(PRICES[:, None, None] + 0 * LAST, 0), -np.inf
    )
    assert found.tolist() == PRICES[earned.argmax(0)].tolist()


@pytest.mark.parametrize("policy", ["greedy", "thompson", "uniform", "fixed:price=5.5"])
def test_every_policy_keeps_the_rules(policy):
    found = prices_of(advise(game(1.5, [RULES["changes"][0]]), policy=policy))
    assert ((found != LAST).sum(1) <= 1).all()
    assert (found != LAST).any()


def test_a_policy_for_single_rows_is_refused_by_name():
    with pytest.raises(fm.ArgumentError, match="The policy 'design' cannot be used"):
        advise(game(1.5, []), policy="design")
