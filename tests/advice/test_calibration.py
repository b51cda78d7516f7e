from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from firstmover.advice.exhibits import calibration
from firstmover.logs import Log


def log_of(responses, counts):
    rows = counts.shape[-1]
    return Log(np.zeros((1, rows)), responses, counts.astype(float), np.arange(rows))


def choices(chosen):
    return log_of(np.where(chosen, 0.0, 1.0)[None, None], np.ones((1, len(chosen))))


def test_a_group_has_the_exact_binomial_interval():
    groups = calibration.shares(choices(np.arange(30) < 3), 0, np.full(30, 0.3))
    exact = stats.binomtest(3, 30).proportion_ci()
    assert (*groups.low, *groups.observed, *groups.high) == pytest.approx((exact[0], 0.1, exact[1]))
    assert groups.tails == pytest.approx([2 * stats.binom.cdf(3, 30, 0.3)])


def test_counts_are_the_same_as_rows():
    predicted, chosen = np.array([0.2, 0.7]), np.array([5, 12])
    slots = np.array([[[0.0, 0.0]], [[1.0, 1.0]]])
    counted = calibration.shares(log_of(slots, np.stack([chosen, 20 - chosen])), 0, predicted)
    rows = choices((np.arange(20) < chosen[:, None]).ravel())
    spread = calibration.shares(rows, 0, predicted.repeat(20))
    assert counted.observed.tolist() == spread.observed.tolist() == [0.25, 0.6]
    assert counted.tails == pytest.approx(spread.tails)


def test_an_option_that_is_never_on_offer_is_no_miss():
    groups = calibration.shares(choices(np.zeros(40, dtype=bool)), 0, np.zeros(40))
    assert groups.p_value() == 1


def test_a_right_model_is_seldom_called_wrong_and_a_wrong_one_is():
    random = np.random.default_rng(0)
    x = np.linspace(-3, 3, 600)

    def p_value(truth):
        return calibration.shares(choices(random.random(x.size) < truth), 0, expit(x)).p_value()

    assert np.mean([p_value(expit(x)) < 0.05 for _ in range(200)]) <= 0.05
    assert p_value(expit(x + 2 * np.sin(2 * x))) < 1e-6


def test_followers_with_habits_raise_no_alarm_once_clustered():
    random = np.random.default_rng(0)
    clusters = np.arange(60).repeat(20)
    predicted = np.linspace(0.2, 0.8, 3).repeat(400)
    plain, clustered = [], []
    for _ in range(200):
        # Each follower always gives the same answer.
        log = choices(random.random(60)[clusters] < predicted)
        plain.append(calibration.shares(log, 0, predicted).p_value())
        groups = calibration.shares(replace(log, clusters=clusters), 0, predicted)
        clustered.append(groups.p_value(independent=False))
    assert np.mean(np.less(plain, 0.001)) > 0.5
    assert np.mean(np.less(clustered, 0.001)) <= 0.02


def test_the_bars_of_a_continuous_answer_cover_19_times_in_20():
    random = np.random.default_rng(0)
    mean, sd = np.linspace(0, 5, 200), np.linspace(1, 3, 200)
    misses = []
    for _ in range(300):
        log = log_of(random.normal(mean, sd)[None, None], np.ones((1, 200)))
        groups = calibration.means(log, 0, mean, sd, gaussian=True)
        outside = (groups.predicted < groups.low) | (groups.predicted > groups.high)
        assert (outside == groups.misses).all()
        misses += outside.tolist()
    assert np.mean(misses) == pytest.approx(0.05, abs=0.012)
