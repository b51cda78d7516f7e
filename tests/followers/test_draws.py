"""Each kind of follower draws from its own density."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import firstmover as fm
from firstmover.followers import follower_of
from firstmover.numerics.streams import Streams


def drawn(spec, setting, theta, count):
    answers, counts = follower_of(spec).draw(setting[:, None], theta[:, None], count, Streams(1))
    return answers[..., 0], counts[..., 0]


def continuous(cost, **response):
    return fm.Game(
        parameters={"a": {"start": 1}},
        actions={"u": {"min": 0, "max": 1}},
        responses={"v": response},
        follower_cost=cost,
        leader_cost="u",
    ).spec


@pytest.mark.parametrize("count", [900, 50_000])
def test_choices_follow_the_logit(games, count):
    cover = np.array([0.5, 0.4, 0.1, 0.5])
    _, counts = drawn(games("guards").spec, cover, np.array([2, 0.3, 0.1]), count=count)
    shares = special.softmax(-2 * cover + 0.3 * np.array([8, 5, 3, 6]) - [0.2, 0.6, 0.1, 0.7])
    assert stats.chisquare(counts, count * shares).pvalue > 0.01


def test_gaussian_answers_have_the_right_mean_and_covariance(games):
    action, theta = np.array([10.0, 40.0]), np.array([20.0, 10, 30])
    answers, _ = drawn(games("paper").spec, action, theta, count=20_000)
    curvature = np.array([[20, 10], [10, 30]])
    offsets = answers + np.linalg.solve(curvature, np.array([[16, 8], [9, 31]]) @ action)
    distances = np.einsum("ni,ij,nj->n", offsets, curvature, offsets)
    assert stats.kstest(distances, stats.chi2(2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("cost", "low", "high"), [("-6*a*(v - 0.4)**2", 0, 1), ("4*a*(v**2 - 4)**2 + v/3", -4, 4)]
)
def test_general_answers_follow_their_density(cost, low, high):
    spec = continuous(cost, min=low, max=high)
    answers, _ = drawn(spec, np.ones(1), np.ones(1), count=20_000)
    grid = np.linspace(low, high, 20_001)
    density = np.exp(-spec.formulas.follower_cost([1.0], [1.0], grid[None]))
    below = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert (
        stats.kstest(answers[:, 0], lambda v: np.interp(v, grid, below / below[-1])).pvalue > 0.01
    )


def test_five_bounded_answers_fill_the_space_between_the_nodes():
    spec = continuous("2*a*sum((v - 0.2)**2)", min=0, max=2, size=5)
    answers, _ = drawn(spec, np.ones(1), np.ones(1), count=4000)
    law = stats.truncnorm(-0.4, 3.6, 0.2, 0.5)
    assert stats.kstest(answers.ravel(), law.cdf).pvalue > 0.01
