"""What is done with a fit of followers who differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import firstmover as fm

TYPED, SPREAD = {"by": "follower.types"}, {"spread": {"start": 1, "sd": 2}}
TRUTH = {"worth": 9, "slope[1]": 0.25, "slope[2]": 0.11, "types.share[1]": 0.7}
PRICES = np.arange(20.0, 101)
PROFITS = (PRICES - 20) * ([0.7, 0.3] @ special.expit(9 - np.outer([0.25, 0.11], PRICES)))


def offer(worth=None, slope=None, types=None):
    return fm.Game(
        parameters={
            "worth": {"start": 5, "sd": 5, **(worth or {})},
            "slope": {"start": 0.1, "sd": 0.2, **(slope or {})},
        },
        actions={"price": {"min": 20, "max": 100, "step": 1}},
        options=["buy", "leave"],
        leader_profit={"buy": "price - 20"},
        follower_utility={"buy": "worth - slope * price", "leave": 0},
        types=types,
    )


TWO = offer(slope=TYPED, types=2)


def purchases(followers=150, rounds=8, lift=0.0):
    """Simulated. From the middle round on, everyone's worth is higher by `lift`."""
    random = np.random.default_rng(1)
    who, round = np.divmod(np.arange(followers * rounds), rounds)
    slope = np.where(random.random(followers) < 0.7, 0.25, 0.11)[who]
    price = random.integers(20, 96, len(who))
    utility = 9 + lift * (round >= rounds / 2) - slope * price + random.logistic(size=len(who))
    choice = np.where(utility > 0, "buy", "leave")
    return pd.DataFrame({"who": who, "round": round + 1, "price": price, "choice": choice})


def test_expected_profit_is_the_mean_over_tastes():
    theta = {"worth": 5, "slope": 0.1, "worth.spread": 3}
    best = fm.solve(offer(SPREAD), theta=theta)

    def profit(price):
        def part(z):
            return stats.norm.pdf(z) * special.expit(5 + 3 * z - 0.1 * price)

        return (price - 20) * integrate.quad(part, -9, 9)[0]

    price = best.action["price"]
    assert -best.expected_cost == pytest.approx(profit(price), rel=1e-6)
    assert profit(price) > max(profit(price - 1), profit(price + 1))


def test_regret_is_against_the_higher_peak_and_lookahead_finds_it():
    given = {"theta": TRUTH, "rounds": 12, "paths": 2, "followers": 400, "trace": True}
    trace = fm.simulate(TWO, policy="lookahead", **given).trace
    lost = 400 * (PROFITS.max() - np.interp(trace.price, PRICES, PROFITS))
    assert trace.regret.to_numpy() == pytest.approx(lost, abs=1e-6)
    assert (lost[trace["round"] == 12] < 0.1 * 400 * PROFITS.max()).all()


def test_a_change_in_a_panel_is_found_and_none_is_invented():
    steady, changed = (fm.fit(TWO, purchases(rounds=16, lift=x), panel="who") for x in (0, 3))
    assert [x.code for x in steady.warnings] == []
    assert "changed" in [x.code for x in changed.warnings]
    now = changed.now
    # The price at which a bargain hunter is torn has moved from 36 to 48.
    assert now["worth"].estimate / now["slope[1]"].estimate == pytest.approx(48, abs=3)


def test_a_study_knows_a_follower_again_in_a_later_trial(tmp_path):
    log = purchases()
    study = fm.Study.create(tmp_path / "s.study", TWO, log, panel="who", policy="design")
    (trial,) = study.ask()
    later = pd.DataFrame({"who": [0, 1, 999], "choice": ["buy", "leave", "buy"]})
    study.tell(trial.id, responses=later)
    whole = pd.concat([log, later.assign(round=9, **trial.action)])
    expected = fm.fit(TWO, whole, panel="who").log_likelihood
    assert study.status().fit.log_likelihood == pytest.approx(expected)


def test_the_report_shows_each_type(tmp_path):
    log, page = purchases(followers=60, rounds=4).drop(columns="round"), tmp_path / "page.html"
    fm.write_report(TWO, log, out=page, panel="who", trust_model=True)
    share = fm.fit(TWO, log, panel="who").parameters["types.share[1]"].estimate
    text = page.read_text(encoding="utf-8")
    assert all(x in text for x in ("Who the followers are", "Chance of buy", f"{share:.0%}"))


def test_a_type_with_a_noise_of_its_own_does_not_shrink_onto_one_answer():
    """The likelihood has a spike of no end at each answer."""
    random = np.random.default_rng(0)
    v = np.where(random.random(60) < 0.6, random.normal(0, 1, 60), random.normal(5, 2, 60))
    game = fm.Game(
        parameters={
            "m": {"start": 0, "sd": 9, **TYPED},
            "s": {"start": 1, "sd": 3, "min": 0, **TYPED},
        },
        actions={"u": {"min": 0, "max": 1}},
        responses={"v": {"distribution": "normal", "mean": "m", "sd": "s"}},
        leader_cost="u * v",
        types=2,
    )
    fit = fm.fit(game, pd.DataFrame({"u": 0.5, "v": v}), trust_model=True)
    mean, sd, shares = np.array([0.0, 5]), np.array([1.0, 2]), np.array([0.6, 0.4])
    for _ in range(500):  # EM, from the truth
        parts = shares * stats.norm.pdf(v[:, None], mean, sd)
        own = parts / parts.sum(axis=1, keepdims=True)
        shares, mean = own.mean(axis=0), v @ own / own.sum(axis=0)
        sd = np.sqrt((own * (v[:, None] - mean) ** 2).sum(axis=0) / own.sum(axis=0))
    assert (fit.status, fit.log_likelihood) == ("ok", pytest.approx(np.log(parts.sum(1)).sum()))


def test_types_with_a_fixed_total_and_rounded_answers():
    random, rich = np.random.default_rng(0), np.arange(100) % 3 == 0
    price = random.uniform(0, 4, 100)
    first = 5 + np.where(rich, -0.2, -1) * price / 2 + random.normal(0, 0.5**0.5 / 4, 100)
    log = pd.DataFrame({"price": price, "use_1": first.round(3), "use_2": (10 - first).round(2)})
    game = fm.Game(
        parameters={"pull": {"start": 0.5, "sd": 1, **TYPED}},
        actions={"price": {"min": 0, "max": 4}},
        responses={"use": {"size": 2}},
        follower_cost="8 * sum(use**2) + 16 * pull * price * use_1",
        follower_constraints=["sum(use) == 10"],
        leader_profit="price * use_1",
        types=2,
    )
    found = fm.fit(game, log).parameters
    for name, own in ("pull[1]", ~rich), ("pull[2]", rich):
        slope = 2 * (5 - first[own]) @ price[own] / (price[own] @ price[own])
        assert found[name].estimate == pytest.approx(slope, abs=found[name].se)
    means = fm.inspect(game, log, action={"price": 3}).forecast
    assert means["use_1"].mean + means["use_2"].mean == pytest.approx(10)
