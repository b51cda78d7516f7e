"""Simulated rounds whose settings are derived from each path's log."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

PRICES = np.arange(30, 61, 5) / 10
ROWS = {
    "store": {"kind": "category", "levels": ["a", "b"]},
    "product": {"kind": "category", "levels": ["x", "y"]},
}


def category(mean="exp(base + own * x + cross * mean(x, per = store))", **more):
    return fm.Game(
        context=ROWS,
        parameters={
            name: {"start": x, "sd": 2}
            for name, x in {"base": 4, "own": -2, "cross": 0}.items()
            if name in mean
        },
        terms={"x": "log(price / 4)"},
        actions={"price": {"values": PRICES}},
        responses={"units": {"distribution": "poisson", "mean": mean}},
        leader_profit="(price - 2.5) * units",
        **more,
    )


def earned(prices):
    x = np.log(prices / 4)
    return ((prices - 2.5) * np.exp(5 - 4 * x + 2 * x.mean(-1, keepdims=True))).sum(-1)


def first_week():
    rows = pd.MultiIndex.from_product([["a", "b"], ["x", "y"]], names=list(ROWS)).to_frame(
        index=False
    )
    return rows.assign(round=1, price=4.0, units=148)


@pytest.mark.parametrize(
    "played", [category(), category("exp(base + own * x)")], ids=["right", "apart"]
)
def test_the_regret_of_a_category_is_that_of_the_whole_plan(played):
    asked = {"each": "store,product", "after": first_week(), "truth": category(), "trace": True}
    result = fm.simulate(
        played,
        policy="lookahead",
        theta={"base": 5, "own": -4, "cross": 2},
        rounds=5,
        paths=1,
        **asked,
    )
    best = earned(np.stack(np.meshgrid(PRICES, PRICES), axis=-1)).max()
    prices = result.trace.price.to_numpy().reshape(-1, 2)
    assert result.trace.regret.to_numpy().reshape(-1, 2).sum(1) == pytest.approx(
        best - earned(prices), abs=1e-6
    )


def test_a_simulated_plan_keeps_its_rules():
    game = category(constraints=["sum(price != last(price), per = store) <= 1"])
    trace = fm.simulate(
        game,
        policy="thompson",
        after=first_week(),
        each="store,product",
        rounds=4,
        paths=2,
        trace=True,
    ).trace
    prices = trace.price.to_numpy().reshape(2, 4, 2, 2)
    changes = (np.diff(prices, axis=1, prepend=4.0) != 0).sum(-1)
    assert changes.max() == 1


def test_a_stock_runs_down():
    game = fm.Game(
        context={"stock": {"default": 100, "next": "stock - units"}},
        parameters={"size": {"start": 5, "sd": 1}},
        actions={"price": {"min": 4, "max": 12, "step": 1}},
        responses={
            "units": {
                "distribution": "poisson",
                "mean": "exp(size - 0.2 * price)",
                "ceiling": "stock",
            }
        },
        leader_profit="price * units",
    )
    trace = fm.simulate(
        game, policy="lookahead", theta={"size": 5}, rounds=5, paths=2, trace=True
    ).trace
    sold = trace.groupby("path").units.sum()
    assert ((sold > 85) & (sold <= 100)).all()
    assert list(trace.stock[:5]) == list(100 - trace.units[:5].cumsum().shift(fill_value=0))


def test_truths_after_an_observed_past_allow_for_its_bias():
    random = np.random.default_rng(0)
    log = pd.DataFrame(
        {"round": range(200), "price": random.choice(PRICES, 200), "store": "a", "product": "x"}
    )
    log["units"], game = (
        random.poisson(150 * (log.price / 4) ** -2),
        category("exp(base + own * x)"),
    )
    asked = {
        "policy": "fixed:price=4",
        "rounds": 1,
        "paths": 12,
        "context": {"store": "a", "product": "x"},
        "trace": True,
    }
    trusted, observed = (
        fm.simulate(game, after=log, past=x, **asked).trace.regret.std() for x in (None, "observed")
    )
    assert observed > 5 * trusted
