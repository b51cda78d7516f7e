"""Derivatives on the graph, against central differences and against JAX."""

import jax.numpy as jnp
import numpy as np
import pytest

import firstmover as fm
from firstmover.game.symbolic.derivatives import Formula

THETA = np.array([0.7, 1.3, 0.4, 0.9, 1.8])
COSTS = [
    *(f"{name}(a * b) * x_1" for name in ("exp", "log", "log1p", "sqrt", "tanh", "sin", "cos")),
    "sigmoid(a - b * u) + softplus(a * x_2)",
    "abs(a - b) * max(a * a, b) + min(x * a) * max(x) + min(a, 2)",
    "a / b + u / x_1 - x_2 / u + mean(x / a)",
    "a**3 * b**-2 + a**b + u**a + x_3**1.5 + b**0 + a**1",
    "where(a > b, log(-a), a * b) + where(u, x_1**2, b) * (a < b)",
    "x @ x * a + x @ M @ x + (M @ x) @ (x @ M) + sum([x, x * b] @ M @ [[a], [b], [1]])",
    "sum(M * x * a) + sum(-([a, b, 1] - x)**2) + sum([x, x] * [[a], [b]])",
    "u + a",
    lambda a, b, x, u: jnp.sum(jnp.sin(a * x) * u) * b**2,
]


def formula_of(cost):
    spec = fm.Game(
        constants={"M": [[1, 2, 0], [0, 1, 3], [2, 1, 1]]},
        parameters={"a": {"start": 0.7}, "b": {"start": 1.3}, "x": {"start": 1, "size": 3}},
        actions={"u": {"min": 1, "max": 3}},
        responses={"v": {}},
        follower_cost="v**2",
        leader_cost=cost,
    ).spec
    return Formula(spec.program.graph, spec.program.leader_cost)


def differences(function, step=1e-5):
    return (
        np.array([function(THETA + h) - function(THETA - h) for h in step * np.eye(5)]) / step / 2
    )


@pytest.mark.parametrize("cost", COSTS)
def test_derivatives_match_differences(cost):
    formula, setting = formula_of(cost), np.array([[1.5, 2.5]])

    def at(theta):
        return {"setting": setting, "theta": theta[:, None]}

    slopes = formula.slopes("theta", **at(THETA))[1]
    expected = differences(lambda theta: formula.value(**at(theta)))
    assert abs(slopes - expected).max() < 1e-6
    assert abs(formula.gradient("theta", 5).value(**at(THETA)) - expected).max() < 1e-6

    pairs, hessian = formula.pairs("theta", 5), np.zeros((5, 5, 2))
    hessian[*pairs] = hessian[*pairs[::-1]] = formula.bends("theta", pairs, **at(THETA))
    expected = differences(lambda theta: formula.slopes("theta", **at(theta))[1])
    assert abs(hessian - expected).max() < 1e-5


def test_only_parameters_that_meet_make_a_pair():
    assert formula_of("a * (u - b) + sum(x)").pairs("theta").tolist() == [[0], [1]]
