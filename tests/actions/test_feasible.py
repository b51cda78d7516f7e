"""Feasible sets in many contexts at once."""

import numpy as np
import pytest
from scipy import stats

import firstmover as fm
from firstmover.actions.effort import BRISK
from firstmover.numerics.streams import Streams


@pytest.mark.parametrize("step", [{}, {"step": 0.5}, {"step": 1e-7}])
def test_each_context_is_empty_forced_or_free_by_itself(allowed, step):
    feasible = allowed({"x": {"min": 0, "max": 1, "size": 2, **step}}, ["sum(x) >= c"], c=[1, 2, 3])
    assert list(feasible.empty) == [False, False, True]
    assert list(feasible.forced) == [False, True, False]
    with pytest.raises(fm.GameError, match="no feasible action exists when c=3"):
        feasible.check()


def test_candidates_fill_each_contexts_own_interval(allowed):
    last = np.array([2.0, 50.0, 700.0])
    feasible = allowed({"x": {"min": 1, "max": 1000}}, ["abs(x - c) <= 0.15 * c"], c=last)
    shares = np.sort((feasible.candidates(BRISK, np.arange(3))[0] / last[:, None] - 0.85) / 0.3)
    np.testing.assert_allclose(shares[:, [0, -1]], [[0, 1]] * 3, atol=1e-9)
    assert np.diff(shares).max() < 0.05


def test_random_actions_are_uniform_within_the_constraints(allowed):
    streams, sets = Streams(np.arange(4000)), np.zeros(4000, dtype=int)
    square = {"x": {"min": 0, "max": 10, "size": 2}}
    drawn = allowed(square, ["sum(x) <= 1"]).uniform(streams, sets)
    assert stats.kstest(drawn[0], stats.beta(1, 2).cdf).pvalue > 0.01
    ticks = allowed({"x": {"min": 0, "max": 9, "step": 1}}, ["abs(x - 4) >= 1"]).uniform(
        streams, sets
    )
    values, counts = np.unique(ticks, return_counts=True)
    assert list(values) == [0, 1, 2, 3, 5, 6, 7, 8, 9]
    assert stats.chisquare(counts).pvalue > 0.01
    exact = allowed(square, ["sum(x) == 7"]).uniform(streams, sets)
    np.testing.assert_allclose(exact.sum(axis=0), 7, rtol=1e-12)


def test_a_tick_is_the_number_that_a_user_would_write(allowed):
    lattice = allowed({"x": {"min": -0.3, "max": 2, "step": 0.1}}).lattice
    assert lattice.snap(np.array([[0.01, 0.29, 0.7, 1.14]])).tolist() == [[0, 0.3, 0.7, 1.1]]


def test_wide_bounds_blur_neither_digits_nor_constraints(allowed):
    feasible, sets = allowed({"x": {"min": 0, "max": 1e12}}, ["x <= 0.5"]), np.zeros(1, dtype=int)
    action = np.array([[0.3785512]])
    assert feasible.printed(action, 1e-3, sets) == 0.3786
    assert not feasible.alike(action, action + 0.01, 1e-3)
    assert not feasible.holds(np.array([[[0.5 + 1e-9]]]), sets)
