"""Searches over many elements: a mix on a simplex, and prices of which only a few may change."""

from itertools import combinations, product

import numpy as np
import pytest

import firstmover as fm
from firstmover.actions import refine


def test_a_mix_on_a_simplex_is_the_closed_form_and_needs_few_steps(monkeypatch):
    """The point of the simplex nearest a target is the target less a constant, cut off at 0."""
    target, steps = np.random.default_rng(0).normal(0, 0.2, 40), []
    game = fm.Game(
        constants={"target": target.tolist()},
        parameters={"care": {"start": 1, "sd": 1}},
        actions={"mix": {"min": 0, "max": 1, "size": 40}},
        options=["stay", "go"],
        follower_utility=["0", "care * mix_1"],
        leader_cost="sum((mix - target) ** 2)",
        constraints=["sum(mix) == 1"],
    )
    probe = refine.probe
    monkeypatch.setattr(refine, "probe", lambda *given: steps.append(1) or probe(*given))
    found = np.array(list(fm.solve(game, theta={"care": 1}).action.values()))
    shift = max((np.cumsum(np.sort(target)[::-1]) - 1) / np.arange(1, 41))
    assert found == pytest.approx((target - shift).clip(0), abs=1e-6)
    assert not steps


@pytest.mark.parametrize("seed", range(3))
def test_three_changes_among_rival_products_are_the_best_three(seed):
    random, size = np.random.default_rng(seed), 9
    base, own = random.normal(4, 0.5, size), random.uniform(-4, -1.5, size)
    game = fm.Game(
        constants={"base": base.tolist(), "own": own.tolist()},
        parameters={"cross": {"start": 1, "sd": 1}},
        actions={"price": {"min": 2.5, "max": 3.5, "step": 0.1, "size": size}},
        responses={
            "units": {
                "size": size,
                "distribution": "poisson",
                "mean": "exp(base + own * log(price / 3) + cross * mean(log(price / 3)))",
            }
        },
        leader_profit="sum((price - 1.8) * units)",
        constraints=["mean(price) <= 3.0001", "sum(abs(price - 3) > 0.05) <= 3"],
    )
    moves, best = np.array(list(product(np.linspace(2.5, 3.5, 11), repeat=3))), 0
    for changed in combinations(range(size), 3):
        prices = np.full((len(moves), size), 3.0)
        prices[:, changed] = moves
        dearer = np.log(prices / 3)
        profits = (prices - 1.8) * np.exp(base + own * dearer + dearer.mean(1, keepdims=True))
        best = max(best, profits.sum(axis=1)[prices.mean(axis=1) <= 3.0001].max())
    assert -fm.solve(game, theta={"cross": 1}).expected_cost == pytest.approx(best)
