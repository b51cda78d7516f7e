"""Actions that reach later rounds, against sums by hand and dynamic programming."""

import numpy as np
import pytest
from scipy.stats import poisson

import firstmover as fm

PRICES = np.arange(4.0, 21)


def known(**values):
    return {name: {"start": x, "min": x, "max": x} for name, x in values.items()}


def test_an_action_is_valued_as_if_it_were_kept():
    game = fm.Game(
        parameters=known(slope=0.5, dip=0.2),
        actions={"price": {"min": 2, "max": 9, "step": 0.1}},
        responses={
            "units": {
                "distribution": "poisson",
                "mean": "exp(6 - slope * price + dip * last(price))",
            }
        },
        leader_profit="(price - 1) * units",
    )
    prices = np.arange(20, 91) / 10
    for horizon in 1, 5:
        first, later = (np.exp(6 - 0.5 * prices + 0.2 * before) for before in (4, prices))
        earned = (prices - 1) * (first + (horizon - 1) * later) / horizon
        found = fm.solve(game, last={"price": 4}, horizon=horizon)
        assert found.action == {"price": prices[earned.argmax()]}
        assert found.expected_cost == pytest.approx(-earned.max())


CLEARANCE = fm.Game(
    context={"stock": {"default": 300, "next": "stock - units"}},
    parameters=known(size=400, slope=0.25),
    actions={"price": {"values": PRICES}},
    responses={
        "units": {
            "distribution": "poisson",
            "mean": "size * exp(-slope * price)",
            "ceiling": "stock",
        }
    },
    leader_profit="price * units",
    salvage="2 * stock",
)


def test_a_clearance_earns_nearly_what_dynamic_programming_does():
    stocks, weeks = np.arange(301), 6
    chances = poisson.pmf(stocks[:, None], 400 * np.exp(-0.25 * PRICES))
    chances[-1] += 1 - chances.sum(axis=0)
    sold = np.minimum(stocks[:, None], stocks)
    best = ours = 2.0 * stocks
    for left in range(1, weeks + 1):
        best, values = (
            (PRICES * (sold @ chances) + later[stocks[:, None] - sold] @ chances)
            for later in (best, ours)
        )
        rows = [{"stock": x} for x in stocks.tolist()]
        plan = fm.advise(CLEARANCE, contexts=rows, horizon=left, policy="greedy").plan
        best, ours = (
            best.max(axis=1),
            values[stocks, [int(row.action["price"]) - 4 for row in plan]],
        )
    assert ours[-1] >= 0.99 * best[-1]


def test_a_context_moves_on_from_the_log():
    log = [{"round": 1, "price": 8, "units": 50}, {"round": 2, "price": 8, "units": 60}]
    assert fm.predict(CLEARANCE, log, rows=[{"price": 4}]).rows[0].context == {"stock": 190}
    counted = [log[0] | {"stock": 300}, log[1] | {"stock": 100}]
    assert fm.predict(CLEARANCE, counted, rows=[{"price": 4}]).rows[0].context == {"stock": 40}
    left = fm.solve(CLEARANCE, log, horizon=4)
    assert left.action == fm.solve(CLEARANCE, context={"stock": 190}, horizon=4).action
