"""The search against dense grids, enumeration and SciPy."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

import firstmover as fm


def game_of(cost, actions, constraints=(), **more):
    """The follower is idle here, so the expected cost is `cost` itself."""
    return fm.Game(
        actions=actions,
        leader_cost=cost,
        constraints=list(constraints),
        options=["a", "b"],
        follower_cost="0",
        **more,
    )


def values(solution):
    return np.array(list(solution.action.values()))


def test_the_deepest_of_many_dips():
    cost = "sum((x - [1.3, -2.2])**2 - 6*cos(4*(x - [1.3, -2.2])))"
    solution = fm.solve(game_of(cost, {"x": {"min": -5, "max": 5, "size": 2}}))
    np.testing.assert_allclose(values(solution), [1.3, -2.2], atol=1e-6)


def test_a_curved_constraint():
    actions = {"x": {"min": -2, "max": 2, "size": 3}}
    solution = fm.solve(game_of("x @ [1, 2, -2]", actions, ["sum(x**2) <= 1"]))
    assert (values(solution) ** 2).sum() <= 1 + 1e-12
    assert solution.expected_cost == pytest.approx(-3, rel=1e-6)


def test_ticks_lists_and_ranges_under_one_budget():
    actions = {
        "staff": {"min": 0, "max": 12, "step": 1},
        "plan": {"values": [0, 2.5, 7]},
        "hours": {"min": 0, "max": 9},
    }
    cost, budget = "-3*sqrt(staff) - 0.9*plan - 4*log1p(hours)", "1.7*staff + plan + hours <= 14"
    solution = fm.solve(game_of(cost, actions, [budget]))
    least = min(
        -3 * staff**0.5 - 0.9 * plan - 4 * np.log1p(min(14 - 1.7 * staff - plan, 9))
        for staff, plan in itertools.product(range(13), [0, 2.5, 7])
        if 1.7 * staff + plan <= 14
    )
    assert values(solution) @ [1.7, 1, 1] <= 14 + 1e-12
    assert solution.expected_cost == pytest.approx(least, rel=1e-7)


def test_ticks_under_an_exact_budget_in_a_set_too_large_to_list():
    worth = np.random.default_rng(0).uniform(1, 9, 20).round(2)
    actions = {"x": {"min": 0, "max": 1, "step": 0.05, "size": 20}}
    game = game_of("worth @ exp(-3*x)", actions, ["sum(x) == 4.35"], constants={"worth": worth})
    # For a convex sum, handing out the ticks one by one is exact.
    ticks = np.zeros(20)
    for _ in range(87):
        ticks[np.argmax(worth * np.exp(-0.15 * ticks))] += 1
    assert list(values(fm.solve(game))) == [float(f"{tick * 0.05:.2f}") for tick in ticks]


def test_fifty_targets_are_solved_as_well_as_by_scipy():
    gain, loss = np.random.default_rng(1).uniform(1, 10, (2, 50))
    game = fm.Game(
        constants={"gain": gain, "loss": loss},
        actions={"cover": {"min": 0, "max": 1, "size": 50}},
        constraints=["sum(cover) <= 8"],
        options=[f"t{index}" for index in range(50)],
        follower_cost="6*cover - 0.5*gain",
        leader_cost="(1 - cover)*loss - cover",
    )
    expected = optimize.minimize(
        lambda cover: special.softmax(0.5 * gain - 6 * cover) @ ((1 - cover) * loss - cover),
        np.full(50, 0.16),
        bounds=[(0, 1)] * 50,
        constraints=optimize.LinearConstraint(np.ones(50), ub=8),
        options={"ftol": 1e-13, "maxiter": 500},
    )
    solution = fm.solve(game)
    assert values(solution).sum() <= 8 + 1e-12
    assert solution.expected_cost <= expected.fun * (1 + 1e-8)


def test_a_constraint_follows_the_context():
    actions = {"x": {"min": 0, "max": 10, "step": 0.1}}
    game = game_of("-x", actions, ["x <= cap"], context={"cap": {}})
    assert [fm.solve(game, context={"cap": cap}).action["x"] for cap in (0.3, 7.77)] == [0.3, 7.7]
    with pytest.raises(fm.GameError, match=r"no feasible action exists when cap=-1"):
        fm.solve(game, context={"cap": -1})
    with pytest.raises(fm.ArgumentError, match=r"context=\{'cap'"):
        fm.solve(game)


@pytest.mark.parametrize(
    ("element", "constraint"),
    [
        ({"step": 0.1, "size": 12}, "sum(x) == 1.25"),
        ({"size": 2}, "sum(x) >= 2.01"),
        ({"size": 2}, "sum(x**2) <= -1"),
    ],
)
def test_an_empty_feasible_set_is_an_error(element, constraint):
    with pytest.raises(fm.GameError, match="no feasible action"):
        fm.solve(game_of("sum(x)", {"x": {"min": 0, "max": 1, **element}}, [constraint]))
