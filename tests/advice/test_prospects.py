"""Forecasts, gains, kinds and the cap on experiments, against brute force."""

import numpy as np
import pytest
from scipy import special, stats

import firstmover as fm

SALES = [{"price": 41, "buy": 142, "leave": 58}, {"price": 47, "buy": 115, "leave": 85}]
TRUTH = {"worth": 5, "slope": 0.1}


@pytest.fixture(scope="module")
def posterior():
    """Draws of `worth` and `slope` from the exact posterior of SALES."""
    worth, slope = (
        x.ravel() for x in np.meshgrid(np.linspace(-3, 12, 400), np.linspace(-0.08, 0.25, 400))
    )
    logs = stats.norm(2, 4).logpdf(worth) + stats.norm(0.02, 0.1).logpdf(slope)
    for row in SALES:
        logs += stats.binom(200, special.expit(worth - slope * row["price"])).logpmf(row["buy"])
    drawn = np.random.default_rng(0).choice(len(logs), 20_000, p=special.softmax(logs))
    return worth[drawn], slope[drawn]


def test_with_known_parameters_a_forecast_is_the_binomial(games):
    forecast = fm.inspect(games("offer"), action={"price": 45}, theta=TRUTH, followers=200).forecast
    law = stats.binom(200, special.expit(0.5))
    assert forecast["buy"].mean == pytest.approx(law.mean())
    assert (forecast["buy"].low, forecast["buy"].high) == pytest.approx(law.interval(0.95), abs=1)


@pytest.mark.parametrize("followers", [1, 9, 400])
def test_a_response_is_forecast_as_the_mean_over_the_followers(games, followers):
    theta = {"q1": 20, "q2": 10, "q3": 30}
    found = fm.inspect(games("paper"), action={"u": [100, 100]}, theta=theta, followers=followers)
    reach, forecast = 1.96 * (30 / 500 / followers) ** 0.5, found.forecast["v_1"]
    assert (forecast.low, forecast.high) == pytest.approx(
        (-64 - reach, -64 + reach), abs=reach / 10
    )


def test_a_trusting_forecast_is_the_posterior_predictive(games, posterior):
    found = fm.inspect(games("offer"), SALES, action={"price": 55}, followers=500, trust_model=True)
    counts = np.random.default_rng(0).binomial(500, special.expit(posterior[0] - 55 * posterior[1]))
    forecast = found.forecast["buy"]
    assert forecast.mean == pytest.approx(counts.mean(), rel=0.01)
    assert (forecast.low, forecast.high) == pytest.approx(
        np.quantile(counts, [0.025, 0.975]), rel=0.06
    )


@pytest.mark.parametrize(("baseline", "last"), [(None, 47), ({"price": 35}, 35)])
def test_the_gain_is_that_of_the_posterior(games, posterior, baseline, last):
    solution = fm.solve(games("offer"), SALES, baseline=baseline, trust_model=True)

    def profit(price):
        return (price - 20) * special.expit(posterior[0] - price * posterior[1])

    gains, gain = profit(solution.action["price"]) - profit(last), solution.gain
    assert gain.last == {"price": last}
    assert (gain.low, gain.high) == pytest.approx(
        np.quantile(gains, [0.025, 0.975]), abs=0.3 * gains.std()
    )
    assert gain.chance == pytest.approx(np.mean(gains > 0), abs=0.04)


def test_with_neither_a_log_nor_a_baseline_there_is_no_gain(games):
    assert fm.advise(games("offer")).gain is None
    gain = fm.solve(games("offer"), theta=TRUTH, baseline={"price": 50}).gain
    assert gain.low == pytest.approx(gain.high) == gain.estimate


def test_the_kind_tells_an_experiment_from_the_cheapest_action(games):
    last, early, blind = (
        fm.advise(games("offer"), SALES, followers=20, **given)
        for given in ({"horizon": 1}, {"horizon": 10_000}, {"policy": "fixed:price=15"})
    )
    assert [x.kind for x in (last, early, blind)] == ["best", "experiment", "experiment"]
    assert (last.experiment, blind.experiment) == (None, None)
    assert 0 < early.experiment.cost < early.experiment.saving
    assert (
        f"{early.experiment.cost:.2g}" in early.reason
        or f"{early.experiment.cost:,.0f}" in early.reason
    )


def test_a_single_allowed_action_is_called_forced(games):
    rule = '[leader]\nconstraints = ["39.8 <= price <= 40.2"]\n[leader.actions]'
    advice = fm.advise(
        fm.Game.parse(games("offer").spec.text.replace("[leader.actions]", rule)), SALES
    )
    assert (advice.kind, advice.actions[0]) == ("forced", {"price": 40})
    assert "Only one action" in advice.reason


@pytest.mark.parametrize("policy", ["lookahead", "design", "thompson", "uniform"])
@pytest.mark.parametrize("cap", [0, 5, "2%"])
def test_no_policy_breaks_the_cap(games, policy, cap):
    log = [{**row, "buy": 100 * row["buy"], "leave": 100 * row["leave"]} for row in SALES]
    given = {"policy": policy, "followers": 100, "horizon": 10**6, "batch": 3, "trust_model": True}
    advice = fm.advise(games("offer"), log, experiment_cap=cap, **given)
    least = advice.best.expected_cost
    room = 0.02 * abs(least) if cap == "2%" else cap / 100
    for action in advice.actions:
        assert fm.inspect(games("offer"), log, action=action).expected_cost <= least + room + 0.01
    if policy == "design" and cap:
        assert advice.kind == "experiment"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"experiment_cap": -1}, "0 or more"),
        ({"experiment_cap": "lots"}, "such as 50"),
        ({"baseline": {"prize": 4}}, "Did you mean 'price'"),
        ({"policy": "fixed"}, "lacks price"),
        ({"policy": "fixed:price=500"}, "outside the bounds"),
        ({"policy": "lookahead:trust=2"}, "trust must be 1"),
    ],
)
def test_bad_settings_get_their_remedy(games, given, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.advise(games("offer"), SALES, **given)
