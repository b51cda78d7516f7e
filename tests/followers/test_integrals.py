"""Continuous followers against closed forms and SciPy's quadrature."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, stats

import firstmover as fm
from firstmover.followers import Accuracy, follower_of


def game_of(cost, leader="v", **response):
    return fm.Game(
        parameters={"a": {"start": 1, "sd": 1}},
        actions={"u": {"min": 0, "max": 1}},
        responses={"v": response},
        follower_cost=cost,
        leader_cost=leader,
    )


def everything(spec, response):
    follower, setting, theta = follower_of(spec, Accuracy.FINE), np.ones((1, 1)), np.ones((1, 1))
    found = follower.derivatives(setting, theta, response[None, :, None])
    information = sum((factor**2).sum() for factor in found.factors)
    return found.log_density[0, 0], information, follower.expected_cost(setting, theta)[0]


LINES = {
    "concave": ("-8*a*(v - 0.4)**2", "v", {"min": 0, "max": 1}, [0, 1]),
    "half-bounded": ("a*v/3", "v**2", {"min": 0}, [0, 200]),
    "spike in a wide box": ("a*1e4*(v - 37.1)**2", "v", {"min": -1e6, "max": 1e6}, [37, 37.2]),
    "two wells": ("a*3*(v**2 - 4)**2 + 0.3*v", "v", {}, [-4, 0, 4]),
    "two far spikes": (
        "a*((v - 300)*(v + 200))**2/100 + v/500",
        "v",
        {"min": -1e3, "max": 1e3},
        [-201, -200, -199, 299, 300, 301],
    ),
    "kinks": ("a*abs(v - 1) + v**2/4", "max(v - 2, 0)", {}, [-20, 1, 2, 20]),
    "gamma": ("v - a*0.5*log(v)", "v", {"min": 0}, [0, 1, 80]),
    "long tails": ("a*2*log1p((v - 5)**2)", "tanh(v)", {}, [-1e5, -100, 0, 5, 100, 1e5]),
    "normal, with a jump": ("a*(v - 2)**2/2", "where(v > 2.7, 5, 1)", {}, [-20, 2.7, 20]),
}


@pytest.mark.parametrize("name", LINES)
def test_one_response_matches_adaptive_quadrature(name):
    cost, leader, bounds, breaks = LINES[name]
    spec = game_of(cost, leader, **bounds).spec
    formulas = spec.formulas

    def energy(v, a=1.0):
        return float(formulas.follower_cost([1.0], [a], [v]))

    def integral(function):
        pieces = pairwise(breaks)
        return sum(
            integrate.quad(lambda v: function(v) * math.exp(-energy(v)), *ends, epsabs=1e-13)[0]
            for ends in pieces
        )

    def slope(v):
        return energy(v, 2.0) - energy(v)

    whole, point = integral(lambda v: 1), breaks[0] + 0.4 * (breaks[1] - breaks[0])
    variance = integral(lambda v: slope(v) ** 2) / whole - (integral(slope) / whole) ** 2
    mean = integral(lambda v: float(formulas.leader_cost([1.0], [1.0], [v]))) / whole
    found = everything(spec, np.array([point]))
    assert found == pytest.approx((-energy(point) - math.log(whole), variance, mean), rel=2e-5)


def test_six_bounded_responses_are_truncated_normals():
    centres = np.array([0.2, -0.5, 0.9, 2.0, 0.5, 0.0])
    game = game_of(f"a*8*sum((v - {centres.tolist()})**2)", "sum(v**2)", min=0, max=1, size=6)
    laws = stats.truncnorm(-centres * 4, (1 - centres) * 4, centres, 0.25)
    log_density, _, cost = everything(game.spec, np.full(6, 0.5))
    assert log_density == pytest.approx(laws.logpdf(0.5).sum(), rel=1e-6)
    assert cost == pytest.approx((laws.var() + laws.mean() ** 2).sum(), rel=1e-6)


def test_two_wells_in_the_plane_match_a_dense_grid():
    cost = "a*(v_1**2 - 2)**2 + 2*(v_2 - 0.8*v_1)**2 + 0.4*v_2"
    game = game_of(cost, "v_1 + v_1*v_2", min=[-5, -1], max=5, size=2)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, y = np.meshgrid(5 * nodes, 2 + 3 * nodes)
    mass = np.outer(weights, weights) * np.exp(
        -((x**2 - 2) ** 2) - 2 * (y - 0.8 * x) ** 2 - 0.4 * y
    )
    expected = (mass * (x + x * y)).sum() / mass.sum()
    assert everything(game.spec, np.zeros(2))[2] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("leader", "expected"),
    [
        ("sum(exp(v))", 3 * math.exp(1.25)),
        ("exp(sum(v))", math.exp(3.75)),
        ("sum(abs(v - 1))", 3 / math.sqrt(math.pi)),
    ],
)
def test_a_gaussian_follower_takes_any_leader_cost(leader, expected):
    game = game_of("a*sum((v - u)**2)", leader, size=3)
    assert everything(game.spec, np.zeros(3))[2] == pytest.approx(expected, rel=1e-7)


def test_an_integral_that_may_be_off_says_so():
    game = game_of("a*sum((v - u)**2)", "where(v_1*v_2 > v_3 + 2, 1, 0)", size=3)
    assert [note.code for note in fm.inspect(game, action={"u": 1}, theta={"a": 1}).warnings] == [
        "inexact_integral"
    ]


@pytest.mark.parametrize(("cost", "bounds"), [("a*v**2", {}), ("a*v", {"min": 0}), ("a*v**4", {})])
def test_a_cost_with_no_finite_integral_is_refused(cost, bounds):
    with pytest.raises(fm.GameError, match="no finite integral"):
        fm.inspect(game_of(cost, **bounds), action={"u": 1}, theta={"a": -1})
