"""What a fit and its advice make of simulated followers who break the game."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import firstmover as fm

DOUBTS = {"changed", "extra_noise", "odd_rounds", "poor_fit"}
PRICES = np.arange(10, 100.1, 0.5)
ROUNDS = np.arange(1, 61)


def sales(logit, seed=0, followers=100, rounds=ROUNDS):
    """`logit(price, round, random)` is the truth."""
    random = np.random.default_rng(seed)
    price = random.choice(np.arange(30.0, 66, 5), len(rounds))
    buy = random.binomial(followers, special.expit(logit(price, rounds, random)))
    return pd.DataFrame({"round": rounds, "price": price, "buy": buy, "leave": followers - buy})


def right(price, round, random):
    return 5 - 0.1 * price


def jump(price, round, random):
    return 5 - np.where(round < 36, 0.1, 0.07) * price


def shocks(price, round, random):
    return 5 - 0.1 * price + 0.6 * random.normal(size=len(price))


def cliff(price, round, random):
    return 5 - 0.1 * price - 1.5 * (price > 42)


def doubts(result):
    json.dumps(result.to_dict(), allow_nan=False)
    return {notice.code: notice for notice in result.warnings if notice.code in DOUBTS}


@pytest.mark.parametrize("followers", [1, 100, 100_000])
def test_a_right_model_seldom_gets_a_warning(games, followers):
    logs = (sales(right, seed, followers) for seed in range(10))
    assert sum(bool(doubts(fm.fit(games("offer"), log))) for log in logs) <= 1


def test_without_a_warning_now_and_the_best_action_are_the_plain_ones(games):
    log = sales(right)
    doubting, trusting = (fm.advise(games("offer"), log, trust_model=x) for x in (False, True))
    assert (doubting.best.action, doubting.gain.estimate) == (
        trusting.best.action,
        trusting.gain.estimate,
    )
    assert trusting.fit.now is None
    for name, now in doubting.fit.now.items():
        plain = doubting.fit.parameters[name]
        assert abs(now.estimate - plain.estimate) < 0.3 * plain.se
        assert 0.95 < (now.high - now.low) / (plain.high - plain.low) < 1.3


def test_a_jump_is_dated_and_followed(games):
    log = sales(jump)
    advice = fm.advise(games("offer"), log, followers=100)
    (notice,) = doubts(advice).values()
    assert (notice.code, "slope" in notice.parameters) == ("changed", True)
    assert "round 36" in notice.message
    after = log[log["round"] >= 36]
    design = np.column_stack([np.ones(len(after)), -after.price])
    expected = sm.GLM(after[["buy", "leave"]], design, sm.families.Binomial()).fit()
    for now, value, se in zip(advice.fit.now.values(), expected.params, expected.bse, strict=True):
        assert abs(now.estimate - value) < se
    best = PRICES[((PRICES - 20) * special.expit(5 - 0.07 * PRICES)).argmax()]
    assert advice.best.action["price"] == pytest.approx(best, abs=3)
    trusted = fm.advise(games("offer"), log, trust_model=True)
    assert trusted.fit.parameters == advice.fit.parameters
    assert not doubts(trusted)
    assert trusted.best.action["price"] < best - 5


def test_a_jump_in_a_product_of_parameters_is_followed(games):
    random, bid = np.random.default_rng(0), np.tile([20.0, 60, 100, 140], 15)
    care, worth = np.where(ROUNDS < 31, 0.02, 0.04), np.where(ROUNDS < 31, 60, 110)
    accept = random.binomial(400, special.expit(care * (worth - bid)))
    log = {"round": ROUNDS, "bid": bid, "accept": accept, "reject": 400 - accept}
    now = fm.fit(games("exxon_valdez"), log).now
    assert (now["care"].estimate, now["worth"].estimate) == pytest.approx((0.04, 110), rel=0.06)


def test_shocks_widen_the_errors_as_a_quasi_likelihood_does(games):
    log = sales(shocks)
    (notice,) = doubts(fm.fit(games("offer"), log)).values()
    design = np.column_stack([np.ones(len(log)), log.price])
    quasi = sm.GLM(log[["buy", "leave"]], design, sm.families.Binomial()).fit()
    factor = float(notice.message.split("about ")[1].split()[0])
    assert notice.code == "extra_noise"
    assert factor == pytest.approx((quasi.pearson_chi2 / quasi.df_resid) ** 0.5, rel=0.2)


def test_outages_are_named_and_discounted(games):
    log = sales(right)
    down = log["round"].isin([12, 47])
    broken = log.assign(buy=log.buy * ~down, leave=np.where(down, 100, log.leave))
    fit, clean = fm.fit(games("offer"), broken), fm.fit(games("offer"), log[~down])
    assert list(doubts(fit)) == ["odd_rounds"]
    assert "Rounds 12 and 47" in doubts(fit)["odd_rounds"].message
    for name, expected in clean.parameters.items():
        assert abs(fit.now[name].estimate - expected.estimate) < 0.4 * expected.se


def test_a_step_is_located_and_the_advice_stays_under_it(games):
    advice = fm.advise(games("offer"), sales(cliff, followers=400), horizon=1)
    (notice,) = doubts(advice).values()
    assert (notice.code, notice.parameters) == ("poor_fit", ("price",))
    assert "more often near price=40" in notice.message
    assert "less often near price=45" in notice.message
    assert 38 <= advice.actions[0]["price"] <= 42


@pytest.mark.parametrize("world", [jump, shocks, cliff])
def test_without_time_the_order_of_the_rows_changes_nothing(games, world):
    log = sales(world).drop(columns="round")
    first, second = (fm.fit(games("offer"), rows) for rows in (log, log.sort_values("buy")))
    assert first.now is None
    assert doubts(first) == doubts(second)
    assert doubts(first)
    assert "changed" not in doubts(first)


@pytest.mark.parametrize("unit", [1e-4, 1e5])
@pytest.mark.parametrize("sd", [None, 1e4])
def test_doubt_needs_no_units_and_no_prior(unit, sd):
    game = fm.Game(
        parameters={"worth": {"start": 0, "sd": sd}, "slope": {"start": 0, "sd": sd and sd / unit}},
        actions={"price": {"min": 10 * unit, "max": 100 * unit}},
        options=["buy", "leave"],
        follower_cost="[slope * price - worth, 0]",
        leader_cost="[-price, 0]",
    )
    log = sales(jump)
    fit = fm.fit(game, log.assign(price=log.price * unit))
    assert list(doubts(fit)) == ["changed"]
    assert fit.now["slope"].low < 0.07 / unit < fit.now["slope"].high < 0.09 / unit


def test_a_long_gap_in_time_widens_what_drift_leaves_unknown(games):
    def wander(price, round, random):
        return 5 - 0.1 * price + 0.15 * random.normal(size=len(price)).cumsum()

    log = sales(wander)
    near, far = (
        fm.fit(games("offer"), log.assign(round=ROUNDS + gap * (ROUNDS == 60))).now["slope"]
        for gap in (0, 500)
    )
    assert far.high - far.low > 1.5 * (near.high - near.low)


def test_a_drifting_level_is_forecast_as_a_local_level_model_does():
    game = fm.Game(
        parameters={"level": {"start": 0}, "care": {"start": 1, "min": 0}},
        actions={"x": {"min": 0, "max": 1}},
        responses={"y": {}},
        rationality="care",
        follower_cost="(y - level - x)**2 / 2",
        leader_cost="y",
    )
    random = np.random.default_rng(0)
    y = 50 + 2 * random.normal(size=200).cumsum() + random.normal(size=200)
    forecast = fm.inspect(
        game, {"round": range(200), "x": 0 * y, "y": y}, action={"x": 0}
    ).forecast["y"]
    expected = sm.tsa.UnobservedComponents(y, "llevel").fit(disp=0).get_forecast()
    sd = expected.se_mean[0]
    assert forecast.mean == pytest.approx(expected.predicted_mean[0], abs=0.3 * sd)
    assert forecast.high - forecast.low == pytest.approx(2 * 1.96 * sd, rel=0.2)


def test_rare_choices_at_many_prices_leave_the_belief_unbiased(games):
    random = np.random.default_rng(0)
    price = random.integers(20, 90, 6000)
    bought = random.random(6000) < special.expit(5 - 0.1 * price)
    log = {
        "round": np.arange(6000) % 30,
        "price": price,
        "choice": np.where(bought, "buy", "leave"),
    }
    fit = fm.fit(games("offer"), log)
    assert not doubts(fit)
    assert (
        abs(fit.now["slope"].estimate - fit.parameters["slope"].estimate)
        < 0.3 * fit.parameters["slope"].se
    )


def test_old_rounds_of_a_long_log_are_still_checked(games):
    rounds = np.arange(1, 1501)
    log = sales(
        lambda price, round, _: 5 - np.where(round < 1400, 0.1, 0.08) * price, rounds=rounds
    )
    log.loc[log["round"] == 200, ["buy", "leave"]] = 0, 100
    found = doubts(fm.fit(games("offer"), log))
    assert list(found) == ["changed", "odd_rounds"]
    assert "round 1400" in found["changed"].message
    assert "Round 200 " in found["odd_rounds"].message


def test_earlier_calls_change_no_result(games):
    log, text = sales(jump), games("offer").spec.text
    game = fm.Game.parse(text)
    for rows in [log[:49], log[:52].assign(buy=30, leave=70), log[:48], log[:53]]:
        assert fm.advise(game, rows).to_dict() == fm.advise(fm.Game.parse(text), rows).to_dict()


def test_doubt_earns_its_keep_after_a_jump(games):
    course = [{"round": 1, "worth": 5, "slope": 0.1}, {"round": 21, "worth": 5, "slope": 0.15}]
    policies = ["lookahead", "lookahead:trust=1"]
    result = fm.simulate(
        games("offer"), policy=policies, thetas=course, rounds=50, paths=6, followers=100
    )
    doubting, trusting = (result.policies[name].regret.mean for name in policies)
    assert doubting < trusting / 2


def test_a_step_between_two_close_listed_values_is_found():
    rewards = np.array([0, 0.05, 1, 2, 3, 4])
    game = fm.Game(
        parameters={"will": {"start": 0, "sd": 2}, "pull": {"start": 0.5, "sd": 1}},
        actions={"reward": {"values": rewards.tolist()}},
        options=["come", "stay"],
        follower_utility="[will + pull * reward, 0]",
        leader_profit={"come": "4.5 - reward"},
    )
    reward = np.tile(rewards, 4)
    shares = special.expit(-1 + 1.5 * (reward > 0) + 0.3 * reward)
    come = np.random.default_rng(0).binomial(200, shares)
    log = {"round": range(24), "reward": reward, "come": come, "stay": 200 - come}
    found = fm.inspect(game, log, action={"reward": 0.05})
    assert list(doubts(found)) == ["poor_fit"]
    assert found.forecast["come"].mean == pytest.approx(shares[1], abs=0.04)
    assert fm.solve(game, log).action == {"reward": 0.05}


@pytest.mark.parametrize("answer", ["choice", "count", "censored"])
def test_rare_answers_are_not_taken_for_bad_data_or_for_less_noise(games, answer):
    laws = {
        "count": {"distribution": "poisson", "mean": "exp(worth - slope * price)"},
        "censored": {
            "distribution": "normal",
            "mean": "worth - slope * price",
            "sd": 1,
            "floor": 0,
        },
    }
    game = games("offer")
    if answer in laws:
        game = fm.Game(
            parameters={"worth": {"start": 1}, "slope": {"start": 0.05}},
            actions={"price": {"min": 10, "max": 100}},
            responses={"sold": laws[answer]},
            leader_profit="price * sold",
        )
    for seed in range(3):
        random = np.random.default_rng(seed)
        price = random.integers(20, 90, 600)
        level = 1.5 - 0.05 * price
        log = {
            "round": np.arange(600) // 30,
            "price": price,
            "choice": np.where(random.logistic(level) > 0, "buy", "leave"),
            "sold": random.poisson(np.exp(level)),
        }
        if answer == "censored":
            log["sold"] = random.normal(level).clip(0)
        fit = fm.fit(game, log)
        now, plain = fit.now["slope"], fit.parameters["slope"]
        assert not doubts(fit)
        assert 0.9 < (now.high - now.low) / (plain.high - plain.low) < 1.3


def test_a_game_too_large_to_doubt_says_so():
    options = [f"site{index}" for index in range(65)]
    game = fm.Game(
        constants={"far": np.arange(65) / 65},
        parameters={"mind": {"start": 1}},
        actions={"toll": {"min": 1, "max": 3}},
        options=options,
        follower_cost="mind * toll * far",
        leader_cost="-toll * far",
    )
    log = {"round": range(6), "toll": [1, 2] * 3, "choice": options[:36:6]}
    fit = fm.fit(game, log)
    assert (fit.now, [notice.code for notice in fit.warnings]) == (None, ["no_doubt"])
    assert not fm.fit(game, log, trust_model=True).warnings


@pytest.mark.parametrize("followers", [1, 20])
@pytest.mark.parametrize("size", [8, 30, 300])
def test_a_wild_round_is_bad_data_once_and_a_change_if_it_lasts(followers, size):
    game = fm.Game(
        parameters={"level": {"start": 0}, "slope": {"start": 0}, "sd": {"start": 1, "min": 0}},
        actions={"x": {"min": 0, "max": 4}},
        responses={"y": {"distribution": "normal", "mean": "level - slope * x", "sd": "sd"}},
        leader_profit="x * y",
    )
    random, round = np.random.default_rng(0), np.arange(46).repeat(followers)
    x = round % 5 * 1.0
    y = 20 - 2 * x + random.normal(size=len(x)) + size * (round >= 40)
    log = pd.DataFrame({"round": round, "x": x, "y": y})
    once, lasting = (fm.inspect(game, rows, action={"x": 2}) for rows in (log[round <= 40], log))
    assert once.forecast["y"].low < 16 < once.forecast["y"].high
    assert once.forecast["y"].mean < 16 + size / 2
    assert "changed" in doubts(lasting)
    assert lasting.forecast["y"].mean == pytest.approx(16 + size, abs=1.5)


def test_a_step_that_steepens_the_plain_fit_does_not_hide_a_price_that_sold_nothing(games):
    price = [83, 41, 44, 45, 43, 43, 44, 48, 43, 43, 43, 43]
    buy = np.array([3, 135, 129, 64, 138, 133, 128, 62, 133, 138, 131, 142])
    log = {"round": range(12), "price": price, "buy": buy, "leave": 200 - buy}
    forecast = fm.inspect(games("offer"), log, action={"price": 100}, followers=200).forecast
    assert forecast["buy"].high < 10
