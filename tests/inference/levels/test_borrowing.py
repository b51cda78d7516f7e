"""Levels borrow from one another, as far as they are alike."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import firstmover as fm
from firstmover.advice import Analysis
from firstmover.inference.sampling import anywhere


def regret(prices, slopes):
    """As a share of the best profit, whose price is 2 + 1 / slope."""
    return np.mean(1 - (prices - 2) * slopes * np.exp(1 - slopes * (prices - 2)))


@pytest.mark.parametrize(("spread", "share"), [(0.1, 0.25), (0.5, 1.0)])
def test_borrowing_beats_fitting_alone(store_game, store_sales, spread, share):
    frame = store_sales(stores=300, weeks=8, spread=spread)
    x, y = (column.to_numpy().reshape(300, 8) for column in (frame.price, np.log(frame.units)))
    x = x - x.mean(axis=1, keepdims=True)
    alone, pooled = -(x * y).sum(axis=1) / (x * x).sum(axis=1), -(x * y).sum() / (x * x).sum()
    slopes = frame.true_slope[::8].to_numpy()
    plan = fm.advise(store_game(), frame, each="store", policy="greedy").plan
    ours = regret(np.array([row.best.action["price"] for row in plan]), slopes)
    assert ours < share * regret((2 + 1 / alone.clip(1e-9)).clip(2.5, 8), slopes)
    assert spread < 0.5 or ours < regret(2 + 1 / pooled, slopes)


def test_the_rows_of_a_plan_err_together_as_far_as_they_share(store_game, store_sales):
    frame, contexts = store_sales(stores=40, weeks=20, spread=0.6), np.array([[0.0, 1.0]])
    for parameters, together in (({"slope": {"start": 0.5, "sd": 0.5}}, 1), ({}, 0)):
        fitted = Analysis(store_game(parameters=parameters), frame, trust_model=True).posterior
        draws = fitted.joint_draws(contexts, 4000, anywhere)
        assert np.corrcoef(draws[..., 1])[0, 1] == pytest.approx(together, abs=0.1)
        own = np.linalg.inv(fitted.belief(contexts).precision[0])
        assert np.cov(draws[0].T)[:2, :2] == pytest.approx(own[:2, :2], rel=0.1)


def test_doubt_about_how_alike_levels_are_reaches_a_sum_over_them(store_game):
    """Against the exact posterior, by quadrature over the spread, of a contrast of 400 levels."""
    random, count = np.random.default_rng(0), 400
    seen = random.normal(0, np.sqrt(1 + 0.5**2), count)
    frame = pd.DataFrame({"store": np.arange(count), "price": 4, "units": seen})
    held = {name: {"start": x, "min": x, "max": x} for name, x in (("slope", 0), ("noise", 1))}
    fitted = Analysis(store_game("normal", parameters=held), frame, trust_model=True).posterior
    away = seen - seen.mean()
    contrast = np.sign(away) - np.sign(away).mean()
    drawn = contrast @ fitted.joint_draws(np.arange(count)[None] * 1.0, 2000, anywhere)[..., 0]

    variance = 1 + np.linspace(0, 2, 2000) ** 2
    chances = softmax(-((count - 1) * np.log(variance) + away @ away / variance) / 2)
    kept = 1 - 1 / variance
    means = kept * (contrast @ away)
    exact = chances @ (kept * (contrast @ contrast) + means**2) - (chances @ means) ** 2
    assert drawn.mean() == pytest.approx(chances @ means, rel=0.1)
    assert drawn.std() == pytest.approx(exact**0.5, rel=0.15)
