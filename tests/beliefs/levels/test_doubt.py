"""Stores that break the game, together and alone."""

import re

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.beliefs.levels.step_regression import Quadratic, StepRegression, drift_steps

DOUBTS = {"changed", "extra_noise", "odd_rounds", "poor_fit"}


def told(result):
    return {notice.code: notice for notice in result.warnings if notice.code in DOUBTS}


def weekly(seed, sd, walk=False):
    steps = np.random.default_rng(seed).normal(0, sd, 100)
    return lambda frame: (steps.cumsum() if walk else steps)[frame["round"]]


def test_a_regression_on_steps_is_a_kalman_filter():
    random, variance = np.random.default_rng(0), 0.3
    seen, known, times = random.normal(size=9), random.uniform(1, 4, 9), np.arange(9.0) ** 1.5
    mean, doubt = 0.0, 10.0
    for value, weight, gap in zip(seen, known, np.diff(times, prepend=0), strict=True):
        doubt += variance * gap
        mean, doubt = (
            (mean / doubt + value * weight) / (1 / doubt + weight),
            1 / (1 / doubt + weight),
        )
    scores = (seen * known).reshape(1, 9, 1)
    evidence = Quadratic.of(
        known.reshape(1, 9, 1, 1), scores, np.full((1, 1, 1), 0.1), np.zeros((1, 1))
    )
    course = StepRegression(
        evidence, drift_steps(times, np.ones((1, 1)), 20).scaled(variance)
    ).solve()
    assert (course.start + course.moves()[:, -1]).item() == pytest.approx(mean)
    assert course.covariance().item() == pytest.approx(doubt)


@pytest.mark.parametrize("distribution", ["lognormal", "poisson", "negative_binomial"])
def test_a_right_game_is_seldom_doubted(store_game, store_sales, distribution):
    fits = [
        fm.fit(store_game(distribution), store_sales(distribution, seed=seed)) for seed in range(10)
    ]
    assert sum(bool(told(fit)) for fit in fits) <= 1


@pytest.mark.parametrize("distribution", ["lognormal", "poisson"])
def test_a_change_in_one_store(store_game, store_sales, distribution):
    def change(frame):
        return (frame.store == "s4") * (frame["round"] > 30) * -0.5 * frame.price

    frame = store_sales(distribution, weeks=60, change=change)
    advice = fm.advise(store_game(distribution), frame, each="store")
    assert set(told(advice)) == {"changed"}
    assert "in store 's4' at about round 31" in told(advice)["changed"].message
    best = 2 + 1 / (frame.true_slope[::60] + 0.5 * (frame.store[::60] == "s4"))
    assert [row.best.action["price"] for row in advice.plan] == pytest.approx(list(best), abs=0.45)
    now = advice.fit.now["slope[s4]"]
    assert now.low < frame.true_slope[240] + 0.5 < now.high


@pytest.mark.parametrize("distribution", ["lognormal", "poisson"])
def test_a_change_in_all_stores(store_game, store_sales, distribution):
    frame = store_sales(
        distribution, stores=30, change=lambda f: (f["round"] > 20) * -0.25 * f.price
    )
    doubting, trusting = (
        fm.advise(store_game(distribution), frame, each="store", trust_model=trust)
        for trust in (False, True)
    )
    message = told(doubting)["changed"].message
    assert "changed at about round 21. What moved: slope from 0.5" in message
    best = 2 + 1 / (frame.true_slope[::30] + 0.25)
    misses = [
        abs([row.best.action["price"] for row in x.plan] - best).mean()
        for x in (doubting, trusting)
    ]
    assert misses[0] < misses[1] / 2
    assert not told(trusting)


def test_a_shared_shock_is_one_piece_of_evidence(store_game, store_sales):
    """All stores have the same price in a week, so the slope rests on 30 weeks, not 1,200 rows."""
    played, errors = store_game(parameters={"slope": {"start": 0.5, "sd": 0.5}}), []
    for seed in range(12):
        frame = store_sales(stores=40, spread=0, seed=seed, change=weekly(seed, 0.25))
        chain = np.tile(frame.price[:30], 40)
        frame = frame.assign(units=frame.units * np.exp(0.55 * (frame.price - chain)), price=chain)
        fit = fm.fit(played, frame)
        assert "extra_noise" in told(fit)
        now = fit.now["slope"]
        errors.append(
            [
                (now.estimate - 0.55) / ((now.high - now.low) / 3.92),
                (now.estimate - 0.55) / fit.parameters["slope"].se,
            ]
        )
    doubted, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert 0.6 < doubted < 1.5 < 2.5 < plain


def test_counts_that_vary_too_much_for_a_poisson(store_game, store_sales):
    frame = store_sales("negative_binomial", stores=40).drop(columns="round")
    fit = fm.fit(store_game("poisson"), frame)
    assert set(told(fit)) == {"extra_noise"}
    assert "negative_binomial" in told(fit)["extra_noise"].message
    assert fit.now is None
    shuffled = fm.fit(store_game("poisson"), frame.sample(frac=1, random_state=0))
    assert told(shuffled) == told(fit)


def test_an_outage_is_discounted(store_game, store_sales):
    frame = store_sales(change=lambda f: -3.0 * (f["round"] == 11) - 4.0 * (f.index == 100))
    fit = fm.fit(store_game(), frame)
    assert set(told(fit)) == {"odd_rounds"}
    assert "Round 11 looks like bad data" in told(fit)["odd_rounds"].message
    assert fit.now["noise"].estimate == pytest.approx(0.3, abs=0.04)


def test_a_step_in_the_response_is_a_poor_fit(store_game, store_sales):
    fit = fm.fit(
        store_game(), store_sales(stores=30, change=lambda frame: -0.5 * (frame.price >= 4))
    )
    assert "higher near price=3." in told(fit)["poor_fit"].message


@pytest.mark.parametrize(
    ("distribution", "world"),
    [
        ("poisson", "own drift"),
        ("lognormal", "own drift"),
        ("poisson", "noise"),
        ("lognormal", "drift"),
    ],
)
def test_forecasts_hold(store_game, store_sales, distribution, world):
    random = np.random.default_rng(1)
    changes = {
        "own drift": lambda frame: random.normal(0, 0.15, (150, 31)).cumsum(axis=1).ravel(),
        "noise": lambda frame: random.normal(0, 0.4, len(frame)),
        "drift": weekly(2, 0.08, walk=True),
    }
    frame = store_sales(distribution, stores=150, weeks=31, change=changes[world])
    coming, scores = frame[frame["round"] == 31], []
    played = store_game(
        distribution, context={"set": {"default": 4}}, constraints=["abs(price - set) <= 0.026"]
    )
    table = coming[["store"]].assign(set=coming.price)
    for trust in (False, True):
        plan = fm.advise(
            played, frame[frame["round"] < 31], contexts=table, policy="greedy", trust_model=trust
        ).plan
        mean, low, high = np.array(
            [list(row.forecast["units"].to_dict().values()) for row in plan]
        ).T
        held = (low <= coming.units) & (coming.units <= high)
        scores.append((held.mean(), np.std(np.log1p(coming.units) - np.log1p(mean))))
    assert 0.9 <= scores[0][0] < 1
    assert scores[0][1] < (0.8 if world == "own drift" else 1.05) * scores[1][1]


def test_a_few_sales_of_a_slow_seller_are_no_jump(store_game):
    """Four units where 0.2 are expected is 8.5 standard errors, but only a 1 in 20,000 chance."""
    random, played = np.random.default_rng(0), store_game("poisson")
    frame = pd.DataFrame({"store": list("abcdefgh") * 100, "round": np.arange(800) // 8})
    frame["price"] = random.uniform(3, 5, 800).round(2)
    frame["units"] = random.poisson(0.2 * np.exp(0.55 * (4 - frame.price)))
    frame.loc[799, ["price", "units"]] = 4, 4
    seen = fm.inspect(played, frame, context={"store": "h"}, action={"price": 4})
    assert "changed" not in told(seen)
    assert seen.forecast["units"].mean == pytest.approx(0.2, abs=0.1)


def test_a_few_weeks_of_shocks_never_pass_in_silence(store_game, store_sales):
    for seed in range(8):
        frame = store_sales("poisson", stores=20, weeks=8, seed=seed, change=weekly(seed, 0.25))
        assert {"extra_noise", "changed"} & set(told(fm.fit(store_game("poisson"), frame)))


def test_a_bound_that_holds_the_levels_is_no_change(store_game, store_sales):
    bounded = {"slope": {"start": 0.7, "sd": 0.5, "min": 0.55, "by": "store"}}
    for seed in range(3):
        frame = store_sales("poisson", stores=20, seed=seed)
        played, rows = store_game("poisson", parameters=bounded), frame[::30].assign(price=3.7)
        doubting, trusting = (
            fm.predict(played, frame, rows=rows, trust_model=trust) for trust in (False, True)
        )
        assert "changed" not in told(doubting)
        means = [[row.forecast["units"].mean for row in x.rows] for x in (doubting, trusting)]
        assert means[0] == pytest.approx(means[1], rel=0.05)


@pytest.mark.parametrize("stores", [["s0"], [f"s{index}" for index in range(12)]])
def test_a_price_that_never_changed_is_not_blamed_for_a_jump(store_game, store_sales, stores):
    """At a price of 4.01, a fall of 0.8 would take a slope that rose by 80."""
    frame = store_sales(weeks=40, change=lambda f: -0.8 * f.store.isin(stores) * (f["round"] > 25))
    price = frame.price.mask(frame.store.isin(stores), 4.01)
    frame = frame.assign(units=frame.units * np.exp(frame.true_slope * (frame.price - price)))
    fit = fm.fit(store_game(index="base - slope * (price - 4)"), frame.assign(price=price))
    assert "changed" in told(fit)
    assert fit.now["slope[s0]"].estimate == pytest.approx(0.55, abs=0.3)
    level = frame.true_base[0] - 4 * frame.true_slope[0] - 0.8
    assert fit.now["base[s0]"].estimate == pytest.approx(level, abs=0.2)


def test_shocks_are_named_where_no_one_parameter_is_the_level(store_game, store_sales):
    """A week's mean has a variance of 0.15² + 0.3² / 20, which is 6 times what the game says."""
    frame = store_sales(stores=20, weeks=90, change=weekly(0, 0.15))
    frame["day"] = np.datetime64("2025-01-01") + 7 * frame.pop("round").to_numpy()
    season = {"season": {"start": 0, "sd": 1, "by": "month(day)", "reference": 1}}
    played = store_game(
        index="base + season - slope * price", parameters=season, context={"day": {"kind": "date"}}
    )
    factor = re.search(r"about (\S+) times", told(fm.fit(played, frame))["extra_noise"].message)
    assert float(factor[1]) == pytest.approx(6**0.5, rel=0.2)
