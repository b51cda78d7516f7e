"""A past whose prices were set by something unseen, and the trials that test it. All simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import firstmover as fm

STORES, TRUE = 40, -2.5


def shops(**more):
    return fm.Game(
        context={"store": {"kind": "category"}},
        parameters={
            "base": {"start": 5, "sd": 2, "by": "store"},
            "own": {"start": -2, "sd": 1.5},
            "noise": {"start": 0.2, "sd": 0.3, "min": 0},
        },
        actions={"price": {"min": 3, "max": 9, "step": 0.05}},
        responses={
            "units": {
                "distribution": "lognormal",
                "mean_log": "base + own * log(price / 5)",
                "sd_log": "noise",
            }
        },
        leader_profit="(price - 3) * units",
        constraints=more.pop("constraints", ["0.9 * last(price) <= price <= 1.1 * last(price)"]),
        **more,
    )


def weeks(count, reacting, seed=0, first=0, prices=None):
    """The manager raises log prices by `reacting` times a demand that the log does not show."""
    random = np.random.default_rng([seed, first])
    log = pd.DataFrame(
        {"round": first + np.arange(count * STORES) // STORES, "store": list(range(STORES)) * count}
    )
    unseen = 0.15 * random.standard_normal(len(log))
    chosen = 5 * np.exp(reacting * unseen + 0.04 * random.standard_normal(len(log)))
    log["price"] = (
        np.where(log["round"] == first + count - 1, 5, chosen).round(2)
        if prices is None
        else prices
    )
    log["units"] = np.exp(
        4
        + log.store / 40
        + TRUE * np.log(log.price / 5)
        + unseen
        + 0.1 * random.standard_normal(len(log))
    )
    return log.assign(set_by="" if prices is None else "firstmover")


def with_trials(log, count):
    prices = np.random.default_rng(1).choice([4.5, 5.5], count * STORES)
    return pd.concat([log, weeks(count, 0, first=30, prices=prices)])


def told(result):
    return {notice.code: notice.message for notice in result.warnings}


def true_gain(advice):
    best, base = (
        np.array([row.best.action["price"] for row in advice.plan]),
        np.exp(4.016 + np.arange(STORES) / 40),
    )
    return (base * ((best - 3) * (best / 5) ** TRUE - 2)).sum()


def test_an_observed_past_promises_no_gain_that_it_cannot_keep():
    log = weeks(30, 0.4)
    trusted, doubted = (
        fm.advise(shops(), log, each="store", past=x, horizon=26) for x in (None, "observed")
    )
    assert trusted.gain.low > true_gain(trusted) + 200
    assert "if they were not, use past='observed'" in " ".join(str(trusted).split())
    assert doubted.gain.low <= true_gain(doubted) <= doubted.gain.high
    assert true_gain(doubted) > true_gain(trusted)
    assert "no trial has tested it" in told(doubted)["observed_past"]
    assert doubted.fit.parameters == trusted.fit.parameters


def test_the_experiment_is_balanced_at_random_and_keeps_the_rules_and_the_cap():
    game = shops(
        constraints=[
            "0.9 * last(price) <= price <= 1.1 * last(price)",
            "sum(price != last(price), per = round) <= 24",
        ]
    )
    analysis = fm.Analysis(game, weeks(30, 0.0), past="observed")
    plans = [analysis.advise(each="store", horizon=52, seed=x) for x in (0, 0, 1)]
    first, again, other = (np.array([row.action["price"] for row in x.plan]) for x in plans)
    assert list(first) == list(again) != list(other)
    assert (first != 5).sum() <= 24
    assert min((first > 5.1).sum(), (first < 4.9).sum()) >= 6
    cost = sum(row.experiment.cost for row in plans[0].plan if row.experiment)
    capped = analysis.advise(each="store", horizon=52, experiment_cap=cost / 3)
    assert 0 < sum(row.experiment.cost for row in capped.plan if row.experiment) <= cost / 3
    assert {row.kind for row in analysis.advise(each="store", horizon=1).plan} == {"best"}


@pytest.mark.parametrize(
    ("past", "trust"), [("observed", False), (None, False), ("observed", True)]
)
def test_trials_overturn_a_biased_past(past, trust):
    advice = fm.advise(
        shops(), with_trials(weeks(30, 0.4), 12), each="store", past=past, trust_model=trust
    )
    assert "The advice follows the trials" in told(advice)["confounded"]
    assert "odd_rounds" not in told(advice)
    assert advice.fit.parameters["own"].estimate > -1.7
    assert np.mean([row.best.action["price"] for row in advice.plan]) == pytest.approx(5, abs=0.3)


def test_a_past_called_random_stands():
    assert "confounded" not in told(fm.fit(shops(), with_trials(weeks(30, 0.4), 12), past="random"))


def test_trials_that_agree_give_a_clean_past_back_its_weight():
    log = with_trials(weeks(30, 0.0), 8)
    fit, alone = fm.fit(shops(), log, past="observed"), fm.fit(shops(), log[log.set_by != ""])
    assert not {"confounded", "observed_past"} & told(fit).keys()
    assert fit.now["own"].low < TRUE < fit.now["own"].high
    assert fit.now["own"].high - fit.now["own"].low < 0.9 * (
        alone.now["own"].high - alone.now["own"].low
    )


@pytest.mark.parametrize("types", [None, 2])
def test_choices_at_one_price_come_to_follow_their_trials(types):
    by, random = {"by": "follower.types"} if types else {}, np.random.default_rng(0)
    game = fm.Game(
        parameters={"keen": {"start": 2, "sd": 2, **by}, "slope": {"start": 0.05, "sd": 0.1}},
        actions={"price": {"min": 20, "max": 90, "step": 1}},
        options=["buy", "leave"],
        follower_utility={"buy": "keen - slope * price", "leave": "0"},
        leader_profit={"buy": "price - 15"},
        types=types,
        log={"past": "observed"},
    )
    log = pd.DataFrame(
        {
            "round": range(60),
            "price": random.integers(30, 70, 60),
            "set_by": [""] * 40 + ["random"] * 20,
        }
    )
    log["buy"] = random.binomial(
        500, expit(3 - 0.06 * log.price + 0.03 * (log.price - 50) * (log.set_by == ""))
    )
    log["leave"], prices = 500 - log.buy, np.arange(20, 91)
    assert "observed_past" in told(fm.fit(game, log[:40]))
    advice = fm.advise(game, log, followers=500)
    assert "confounded" in told(advice)
    assert advice.best.action["price"] == pytest.approx(
        prices[((prices - 15) * expit(3 - 0.06 * prices)).argmax()], abs=3
    )


def test_calm_trials_are_not_blamed_for_the_noise_of_the_past():
    """Each past offer went to a class of customers that the log lacks; the worse paid more."""
    random = np.random.default_rng(0)
    game = fm.Game(
        parameters={"keen": {"start": -2, "sd": 2}, "slope": {"start": 0.05, "sd": 0.2}},
        actions={"rate": {"min": 3, "max": 12, "step": 0.25}},
        options=["apply", "ignore"],
        follower_utility={"apply": "keen - slope * rate", "ignore": "0"},
        leader_profit={"apply": "rate - 2"},
    )
    risk = np.append(random.standard_normal(200), np.zeros(12))
    log = pd.DataFrame({"rate": 7.5 + 0.5 * risk + random.uniform(-3, 3, 212)})
    log["set_by"], offers = [""] * 200 + ["random"] * 12, [200] * 200 + [5000] * 12
    log["apply"] = random.binomial(offers, expit(-1.8 - 0.04 * log.rate - 0.7 * risk))
    fit = fm.fit(game, log.assign(ignore=offers - log["apply"]), past="observed")
    assert "confounded" in told(fit)
    assert 0.01 < fit.now["slope"].low < 0.04 < fit.now["slope"].high < 0.07


def test_a_season_that_moves_with_the_advice_is_not_taken_for_its_effect():
    """In the trials all prices fall by 1% a week, while demand rises by 2% a week."""
    week = np.arange(20 * STORES) // STORES
    prices = 5 * np.exp(-0.01 * week + np.random.default_rng(1).choice([-0.03, 0.03], len(week)))
    trials = weeks(20, 0, first=30, prices=prices)
    trials["units"] *= np.exp(0.02 * week)
    own = fm.fit(shops(), pd.concat([weeks(30, 0.4), trials]), past="observed").now["own"]
    within = smf.ols("np.log(units) ~ np.log(price) + C(round) + C(store)", trials).fit()
    low, high = within.conf_int().loc["np.log(price)"]
    assert (own.low, own.high) == pytest.approx((low, high), abs=0.25)


def test_a_backtest_foretells_the_past_with_its_bias():
    log = weeks(30, 0.4)[: 29 * STORES]
    errors = [
        fm.backtest(shops(), log, rounds=3, past=x).games["game"].error for x in (None, "observed")
    ]
    assert errors[1] == pytest.approx(errors[0])


def test_a_plan_file_marks_its_rows_as_trials(tmp_path):
    fm.advise(shops(), weeks(5, 0.0), each="store", out=tmp_path / "plan.csv")
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert plan.columns[-1] == "set_by"
    assert set(plan.set_by) == {"firstmover"}
