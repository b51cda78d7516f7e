"""Named distributions and fixed totals, against SciPy and against sums term by term."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import firstmover as fm
from firstmover.followers import follower_of
from firstmover.numerics.streams import Streams

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ONE = np.ones((1, 1))


def follower(leader="v", constraints=None, cost=None, **response):
    game = fm.Game(
        parameters={"a": {"start": 1}, "b": {"start": 1}},
        actions={"u": {"min": 0, "max": 1}},
        responses={"v": response},
        leader_cost=leader,
        follower_cost=cost,
        follower_constraints=constraints,
    )
    return follower_of(game.spec)


def column(*values):
    return np.array(values, dtype=float)[:, None]


def count(leader="v", **limits):
    return follower(leader, distribution="negative_binomial", mean="a", dispersion="b", **limits)


def scipy_count(mean, dispersion):
    if not dispersion:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))


COUNTS = [(0.02, 0.5), (3, 0), (3, 1e-5), (7, 0.09), (40, 6), (900, 0), (5000, 0.2)]


@pytest.mark.parametrize(("mean", "dispersion"), COUNTS)
def test_censored_counts_match_scipy(mean, dispersion):
    law, theta = scipy_count(mean, dispersion), column(mean, dispersion)
    low, high = law.ppf(0.1), law.ppf(0.8) + 2
    values = np.arange(low, high + 1)
    chances = np.r_[law.cdf(low), law.pmf(values[1:-1]), law.sf(high - 1)]
    censored = count("v**2 - v", floor=low, ceiling=high + 0.5)
    found = censored.derivatives(ONE, theta, values[:, None, None])
    assert found.log_density[:, 0] == pytest.approx(np.log(chances), abs=1e-9)
    assert censored.expected_cost(ONE, theta) == pytest.approx(chances @ (values**2 - values))
    scores = found.scores[..., 0]
    information = (scores.T * chances) @ scores
    assert (abs(chances @ scores) < 1e-6 * np.sqrt(np.diag(information))).all()
    assert censored.information(ONE, theta)[..., 0] == pytest.approx(information, rel=1e-6)


@pytest.mark.parametrize(("mean", "dispersion"), COUNTS)
def test_counts_match_sums_term_by_term(mean, dispersion):
    law, theta = scipy_count(mean, dispersion), column(mean, dispersion)
    values = np.arange(law.isf(1e-14) + 1)
    plain = count(f"min(v, {mean}) + sqrt(v)")
    expected = law.pmf(values) @ (np.minimum(values, mean) + np.sqrt(values))
    assert plain.expected_cost(ONE, theta) == pytest.approx(expected, rel=3e-5)
    scores = plain.derivatives(ONE, theta, values[:, None, None]).scores[..., 0]
    information = np.diag(plain.information(ONE, theta)[..., 0])
    assert information == pytest.approx(law.pmf(values) @ scores**2, rel=1e-6)
    luck = Streams(0).uniform(50)
    assert plain.draw(ONE, theta, 50, Streams(0))[0][:, 0].tolist() == law.ppf(luck).tolist()


def test_the_dispersion_has_its_score_at_0():
    values = np.array([0.0, 4, 30])
    scores = count().derivatives(ONE, column(6, 0), values[:, None, None]).scores
    assert scores[:, 1, 0] == pytest.approx(((values - 6) ** 2 - values) / 2)


def test_a_ceiling_far_above_the_mean_keeps_its_likelihood():
    censored = follower(distribution="poisson", mean="a", ceiling=500)
    found = censored.derivatives(ONE, column(1, 0), np.full((1, 1, 1), 500.0))
    expected = special.logsumexp(stats.poisson(1).logpmf(np.arange(500, 600)))
    assert found.log_density == pytest.approx(expected)
    assert found.scores[0, 0] == pytest.approx(499, rel=1e-5)


@pytest.mark.parametrize(
    "response",
    [
        {"distribution": "poisson", "mean": "a*u"},
        {"distribution": "negative_binomial", "mean": "a", "dispersion": "b", "ceiling": "u"},
        {"distribution": "lognormal", "mean_log": "a", "sd_log": "b", "ceiling": "u"},
        {"distribution": "normal", "mean": "a", "sd": "b", "floor": 0, "ceiling": "u"},
    ],
)
def test_a_closed_shop_or_an_empty_shelf_sells_nothing_and_teaches_nothing(response):
    closed, theta = follower(**response), column(2, 0.5)
    found = closed.derivatives(0 * ONE, theta, np.zeros((1, 1, 1)))
    everything = (
        *found[:2],
        *found.factors,
        *closed.moments(0 * ONE, theta),
        closed.information(0 * ONE, theta),
        closed.curvature(0 * ONE, theta, np.zeros((1, 1, 1)), ONE),
        closed.draw(0 * ONE, theta, 3, Streams(0))[0],
    )
    for values in everything:
        assert values == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("response", "law"),
    [
        ({"distribution": "normal", "mean": "a", "sd": "b"}, stats.norm(1.5, 0.7)),
        (
            {"distribution": "lognormal", "mean_log": "log(a)", "sd_log": "b"},
            stats.lognorm(0.7, scale=1.5),
        ),
    ],
)
@pytest.mark.parametrize(("leader", "cost"), [("v**2", np.square), ("sqrt(v)", np.sqrt)])
def test_censored_amounts_match_scipy(response, law, leader, cost):
    censored, theta = follower(leader, **response, floor=0.5, ceiling=2), column(1.5, 0.7)
    logs = censored.log_density(ONE, theta, column(0.5, 1.1, 2)[:, None])
    assert logs[:, 0] == pytest.approx([law.logcdf(0.5), law.logpdf(1.1), law.logsf(2)])
    expected = law.expect(cost, lb=0.5, ub=2) + law.cdf(0.5) * cost(0.5) + law.sf(2) * cost(2)
    assert censored.expected_cost(ONE, theta) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("precision", [0.5, 12, 4000])
def test_amounts_with_a_total_match_scipy(precision):
    response = {"distribution": "dirichlet", "share": "[a, 1, 2]", "precision": "b", "total": 30}
    amounts = follower("max(v_1 - 14, 0)", **response, size=3)
    theta, alpha = column(3, precision), precision * np.array([3, 1, 2]) / 6
    answer = np.array([14.0, 6, 10])
    expected = stats.dirichlet(alpha).logpdf(answer / 30) - 2 * np.log(30)
    assert amounts.log_density(ONE, theta, answer[None, :, None]) == pytest.approx(expected)
    first = stats.beta(alpha[0], precision - alpha[0], scale=30)
    expected = integrate.quad(first.sf, 14, 30, points=[15, 16])[0]
    assert amounts.expected_cost(ONE, theta) == pytest.approx(expected, rel=1e-6)
    drawn = amounts.draw(ONE, theta, 2000, Streams(0))[0][..., 0]
    assert drawn.min() > 0
    assert drawn.sum(axis=1) == pytest.approx(30)
    assert stats.kstest(drawn[:, 0], first.cdf).pvalue > 0.01


def test_a_fixed_total_conditions_the_gaussian():
    cost = "0.5*sum([1, a, b]*(v - [u, 2, 0])**2)"
    fixed = follower("v_1*v_2", ["sum(v) == 6", "2*sum(v) == 12"], cost, size=3)
    theta, variances, centre = column(2, 5), np.array([1, 0.5, 0.2]), np.array([1, 2, 0])
    mean = centre + variances * 3 / 1.7
    covariance = np.diag(variances) - np.outer(variances, variances) / 1.7
    answer = np.array([2.5, 3, 0.5])
    expected = stats.multivariate_normal(mean, covariance, allow_singular=True).logpdf(answer)
    assert fixed.log_density(ONE, theta, answer[None, :, None] + 0.01) == pytest.approx(expected)
    assert fixed.expected_cost(ONE, theta) == pytest.approx(mean[0] * mean[1] + covariance[0, 1])
    assert fixed.draw(ONE, theta, 5, Streams(0))[0].sum(axis=1) == pytest.approx(6)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [(["v_1 == 1", "v_2 == u", "v_3 == 0"], "no choice"), (["v_1 == 1", "v_1 == 2"], "contradict")],
)
def test_constraints_that_leave_no_answer_are_refused(constraints, message):
    with pytest.raises(fm.GameError, match=message):
        follower("v_1", constraints, "a*sum(v**2)", size=3)


def kilos(**limits):
    return follower(distribution="tweedie", mean="a", dispersion="b", **limits)


def purchases(mean, dispersion):
    """The chance of each number of purchases from 1 on, and the law of their sum."""
    rate = 2 * np.sqrt(mean) / dispersion
    numbers = np.arange(1, int(3 * rate) + 400)[:, None]
    return stats.poisson.pmf(numbers, rate), stats.gamma(numbers, scale=mean / rate)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.05, 2), (3, 1.2), (400, 0.1)])
def test_a_tweedie_is_a_poisson_sum_of_exponential_amounts(mean, dispersion):
    chances, sums = purchases(mean, dispersion)
    theta, sd = column(mean, dispersion), np.sqrt(dispersion * mean**1.5)
    values = np.array([max(mean - sd, mean / 2), mean, mean + 4 * sd])
    none = np.exp(-2 * np.sqrt(mean) / dispersion)
    found = kilos().log_density(ONE, theta, np.r_[0, values][:, None, None])[:, 0]
    assert found == pytest.approx(np.log([none, *(chances * sums.pdf(values)).sum(axis=0)]))
    censored = kilos(floor=values[0], ceiling=values[2])
    tails = none + (chances * sums.cdf(values[0])).sum(), (chances * sums.sf(values[2])).sum()
    assert censored.log_density(ONE, theta, values[::2, None, None])[:, 0] == pytest.approx(
        np.log(tails)
    )
    drawn = kilos().draw(ONE, theta, 50, Streams(0))[0].ravel()
    below = np.maximum(Streams(0).uniform(50, 1).ravel(), none)
    assert none + (chances * sums.cdf(drawn)).sum(axis=0) == pytest.approx(below, abs=1e-6)


def test_a_tweedie_that_sells_out_against_all_odds_has_a_finite_likelihood():
    chances, sums = purchases(1, 1)
    right = special.logsumexp(np.log(chances[:150]) + sums.logsf(300)[:150])
    found = kilos(ceiling=300).log_density(ONE, column(1, 1), np.full((1, 1, 1), 300.0))
    assert found[0, 0] == pytest.approx(right, abs=0.01)


@pytest.mark.parametrize("dispersion", [0, 1e-20, 1e-12])
def test_draws_of_a_huge_count(dispersion):
    drawn = count().draw(ONE, column(1e11, dispersion), 20, Streams(0))[0].ravel()
    z = (drawn - 1e11) / np.sqrt(1e11 + dispersion * 1e22)
    assert z == pytest.approx(special.ndtri(Streams(0).uniform(20, 1).ravel()), abs=1e-3)
