"""Bounds far too wide, and limits on counts, as a user meets them: in `solve` and every policy."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

FAULTS = Path(__file__).parents[1] / "faults"
POLICIES = [
    "lookahead",
    "lookahead:trust=1",
    "thompson",
    "greedy",
    "balance",
    "design",
    "fisher:criterion=trace",
]


def priced(bounds):
    text = (FAULTS / "wide_price.toml").read_text(encoding="utf-8")
    return fm.Game.parse(text.replace("min = 0.001, max = 100000", bounds))


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("step", ["", ", step = 0.001"])
def test_far_wider_bounds_change_no_policys_price(policy, step):
    narrow, wide = (
        fm.advise(
            priced(f"min = 0.001, max = {high}{step}"), FAULTS / "wide_price.csv", policy=policy
        )
        for high in (2, 100000)
    )
    assert wide.best.action["price"] == pytest.approx(0.3786, abs=5e-4)
    assert wide.actions[0]["price"] == pytest.approx(narrow.actions[0]["price"], abs=0.01)


@pytest.mark.parametrize("policy", ["lookahead", "thompson"])
def test_wide_bounds_do_not_set_the_units_of_a_missing_sd(policy):
    text = (FAULTS / "wide_price.toml").read_text(encoding="utf-8")
    game = fm.Game.parse(re.sub(r"start = \d+, sd = \d+", "start = 0", text))
    advice = fm.advise(game, FAULTS / "wide_price.csv", policy=policy)
    assert advice.actions[0]["price"] == pytest.approx(0.38, abs=0.05)
    assert not advice.warnings


def test_a_report_draws_the_cost_where_the_actions_are():
    figure = fm.figures(fm.Game.load(FAULTS / "wide_price.toml"), FAULTS / "wide_price.csv")
    assert figure["cost:price"].axes[0].get_xlim()[1] < 3


@pytest.mark.parametrize("policy", ["lookahead", "thompson", "greedy"])
def test_prices_of_different_sizes_under_one_wide_bound(policy):
    scales, random = np.array([1, 40, 0.05]), np.random.default_rng(0)
    game = fm.Game(
        constants={"scales": scales},
        parameters={"worth": {"start": 2, "sd": 4}, "slope": {"start": 5, "sd": 10, "min": 0}},
        actions={"price": {"min": 0, "max": 1e7, "size": 3}},
        responses={
            "units": {
                "size": 3,
                "distribution": "poisson",
                "mean": "exp(worth - slope * price / scales)",
            }
        },
        leader_profit="(price / scales - 0.1) @ units",
    )
    prices = random.uniform(0.1, 0.8, (40, 3))
    columns = [f"{name}_{index}" for name in ("price", "units") for index in (1, 2, 3)]
    log = pd.DataFrame(
        np.hstack([prices * scales, random.poisson(np.exp(6 - 4 * prices))]), columns=columns
    )
    (action,) = fm.advise(game, log, policy=policy).actions
    np.testing.assert_allclose(list(action.values()) / scales, 0.1 + 1 / 4, rtol=0.1)


def test_a_best_responding_follower_under_wide_bounds():
    game = fm.Game(
        actions={"price": {"min": 0, "max": 1e9}},
        options=["buy", "leave"],
        follower_cost="[price - 3.7, 0]",
        leader_profit="[price - 1, 0]",
        rationality="inf",
    )
    assert fm.solve(game).action["price"] == pytest.approx(3.7, rel=1e-6)


def test_guards_at_three_of_twelve_sites():
    solution = fm.solve(fm.Game.load(FAULTS / "three_sites.toml"), theta={"fear": 1})
    assert solution.expected_cost == pytest.approx(7.881197, abs=1e-6)
    guarded = {name: x for name, x in solution.action.items() if x}
    assert guarded == {"guard_4": 0.4, "guard_7": 0.4, "guard_9": 0.4}


@pytest.mark.parametrize("policy", ["lookahead", "design", "uniform"])
def test_every_policy_keeps_to_a_limit_on_a_count(policy):
    text = (FAULTS / "three_sites.toml").read_text(encoding="utf-8").replace(", step = 0.05", "")
    (action,) = fm.advise(fm.Game.parse(text), policy=policy).actions
    guards = np.array(list(action.values()))
    assert 0 < np.count_nonzero(guards) <= 3 and guards.sum() <= 1.2 + 1e-12
