"""The bank of filters, against the exact evidence of a linear Gaussian model."""

import numpy as np
import pytest
from scipy import stats

from firstmover.beliefs.time import filters
from firstmover.beliefs.time.filters import DRIFT, SHAPE, SHOCK, Scales
from firstmover.beliefs.time.steps import Step
from firstmover.beliefs.time.tracking import checkpoint
from firstmover.models.answers import Answers


def test_each_assumption_has_the_evidence_and_the_mean_of_its_gaussian(monkeypatch):
    monkeypatch.setattr(filters, "CHANCES", np.array([1.0, 0, 0, 0]))
    random, rounds = np.random.default_rng(0), 12
    h, y, exposure = (
        random.normal(size=(rounds, 2)),
        random.normal(size=rounds),
        random.random(rounds),
    )
    sizes = [[0.5, 2.0]], [[0, 0.1, 0.3, 1]], [[0, 0.5, 2]], [0.0]
    scales = Scales(*map(np.array, sizes))
    first = bank = filters.start(
        np.zeros((1, 2)), np.eye(2)[None], np.zeros((1, 3, 0, 0)), SHAPE == 0, True
    )
    with np.errstate(all="ignore"):
        for t in range(rounds):
            rows = np.append(h[t], y[t]).reshape(1, 1, 1, 3)
            step = Step(rows, exposure[None, t : t + 1], np.zeros((1, 1)), np.zeros(1), np.ones(1))
            bank = filters.update(bank, scales, step, 1.0, True)

    elapsed, evidence = np.arange(1, rounds + 1), []
    for index, assumption in enumerate(bank.assumption[0, :12]):
        moved = h * scales.movement * scales.drifts[0, DRIFT[assumption]] ** 2
        covariance = h @ h.T + np.minimum.outer(elapsed, elapsed) * (moved @ h.T)
        covariance += np.diag(1 + scales.shocks[0, SHOCK[assumption]] ** 2 * exposure)
        evidence.append(stats.multivariate_normal(cov=covariance).logpdf(y))
        mean = (h + elapsed[:, None] * moved).T @ np.linalg.solve(covariance, y)
        assert bank.mean[0, index] == pytest.approx(mean)
    gained = bank.log_weight[0, :12] - first.log_weight[0, :12]
    assert gained - gained[0] == pytest.approx(np.array(evidence) - evidence[0], abs=1e-6)


@pytest.mark.parametrize(
    ("times", "expected"),
    [(range(7), 7), (range(19), 16), (range(1000), 960), ([0] * 50 + [1, 2], 52), (None, 9)],
)
def test_checkpoints_count_distinct_times(times, expected):
    rounds = np.arange(9 if times is None else len(times))
    assert checkpoint(Answers(*[None] * 4, rounds, times and np.array(times))) == expected
