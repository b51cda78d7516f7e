"""The search on scores given as functions, against closed forms, enumeration and SciPy."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

from firstmover.actions.effort import BRISK, STEADY, THOROUGH
from firstmover.actions.search import search

every_effort = pytest.mark.parametrize(
    "effort", [THOROUGH, STEADY, BRISK], ids=["thorough", "steady", "brisk"]
)


def vector(low, high, size, **more):
    return {"x": {"min": low, "max": high, "size": size, **more}}


def column(*values):
    return np.array(values, dtype=float)[:, None, None]


def found(feasible, cost, effort):
    """The action as printed, which must be feasible, and its cost."""
    sets = np.zeros(1, dtype=int)
    action, _ = search(feasible, lambda x, _: cost(x), effort.scaled(1, feasible.size), sets)
    action = feasible.printed(action, effort.precision, sets)[:, :, None]
    assert feasible.holds(action, sets).all()
    return action.ravel(), cost(action).item()


def test_a_problem_is_solved_the_same_whatever_else_is_in_the_batch(allowed):
    centres = np.random.default_rng(0).uniform(0, 10, (2, 300, 1))
    feasible = allowed(vector(0, 10, 2), ["sum(x) <= cap"], cap=np.linspace(3, 15, 300))

    def solved(problems):
        def score(x, which):
            gaps = x - centres[:, problems[which]]
            return np.cosh(gaps[0]) + (gaps[1] + gaps[0] / 2) ** 2

        return search(feasible, score, BRISK._replace(block=500), problems)[0]

    some = np.array([7, 150, 299])
    np.testing.assert_array_equal(solved(np.arange(300))[:, some], solved(some))


def test_a_smooth_problem_takes_few_scores_beyond_its_candidates(allowed):
    centres, counts = np.random.default_rng(0).uniform(20, 90, (2, 1000, 1)), []

    def score(x, which):
        counts.append(len(which) * x.shape[2])
        first, second = x - centres[:, which]
        return first**2 + second**2 + 1.5 * first * second

    actions, _ = search(allowed(vector(10, 100, 2)), score, BRISK, np.zeros(1000, dtype=int))
    np.testing.assert_allclose(actions, centres[..., 0], rtol=1e-6)
    assert sum(counts) / 1000 < BRISK.candidates + 20


@pytest.mark.parametrize("rules", [["abs(x - c) <= 0.15*c"], ["x <= 1.15*c", "x >= 0.85*c"]])
def test_each_price_stays_near_its_own_last_one(allowed, rules):
    last = np.random.default_rng(0).uniform(2, 5, 2000)
    feasible = allowed(vector(1, 8, 1), rules, c=last)
    prices, _ = search(
        feasible, lambda x, _: (1.5 - x[0]) * np.exp(-x[0] / 2), STEADY, np.arange(2000)
    )
    np.testing.assert_allclose(prices[0], np.clip(3.5, 0.85 * last, 1.15 * last), rtol=1e-4)


@every_effort
def test_an_action_leaves_a_constraint_that_does_not_hold_it_back(allowed, effort):
    last = np.random.default_rng(0).uniform(2, 4, (24, 1))
    feasible = allowed(vector(1, 9, 24), ["abs(x - c) <= 0.15*c"], c=last)
    action, _ = found(feasible, lambda x: ((x - 3.3) ** 2).sum(axis=0), effort)
    np.testing.assert_allclose(action, np.clip(3.3, 0.85 * last, 1.15 * last)[:, 0], rtol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_convex_programs_against_scipy(allowed, seed):
    random = np.random.default_rng(seed)
    size = 2 + seed
    rows, root = random.normal(size=(3, size)), random.normal(size=(size, size))
    slope, rules = 3 * random.normal(size=size), ["rows @ x <= 0.3", "sum(x**2) <= 1.5"]

    def cost(x):
        return (np.tensordot(root, x, 1) ** 2).sum(axis=0) / 4 + np.tensordot(slope, x, 1)

    limits = [
        optimize.LinearConstraint(rows, ub=0.3),
        optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1.5),
    ]
    expected = optimize.minimize(cost, np.zeros(size), constraints=limits, tol=1e-13).fun
    feasible = allowed(vector(-2, 2, size), rules, {"rows": rows})
    assert found(feasible, cost, STEADY)[1] == pytest.approx(expected, rel=1e-4)


@every_effort
@pytest.mark.parametrize("step", [{}, {"step": 0.001}])
@pytest.mark.parametrize(
    ("low", "high", "scales"),
    [
        (0, 1e5, [1]),
        (0.001, 1e12, [1, 30, 0.2]),
        (-1e6, 1e6, [1, -200]),
        (-1e7, 0, [-1, -3, -10, -30, -100, -0.5]),
    ],
)
def test_bounds_far_wider_than_the_actions_that_matter(allowed, effort, step, low, high, scales):
    def loss(price):
        return (0.1 - price) * special.expit(3 - 8 * price)

    best = optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-10}).x
    feasible = allowed(vector(low, high, len(scales), **step), [])
    action, _ = found(feasible, lambda x: 5 + loss(x / column(*scales)).sum(axis=0), effort)
    np.testing.assert_allclose(action / scales, best, rtol=0.01)


@every_effort
def test_a_narrow_gain_at_the_edge_of_a_flat_stretch(allowed, effort):
    def cost(x):
        return 7 + (100 - x[0]) * special.expit(5 * (105 - x[0]))

    best = optimize.minimize_scalar(lambda x: cost([x]), bounds=(100, 106)).x
    assert found(allowed(vector(0, 1e7, 1)), cost, effort)[0] == pytest.approx(best, rel=2e-3)


@every_effort
def test_a_small_curved_set_within_wide_bounds(allowed, effort):
    feasible = allowed(vector(-1e9, 1e9, 3), ["sum(x**2) <= 1"])
    action, cost = found(feasible, lambda x: (x * column(1, 2, -2)).sum(axis=0), effort)
    assert action @ action <= 1 + 1e-12
    assert cost == pytest.approx(-3, rel=1e-3)


WORTH, DECAY = column(9, 14, 6, 11, 16, 8, 13, 5), column(5, 1, 9, 2, 0.6, 4, 1.5, 12)


def harm(x):
    return (WORTH * np.exp(-DECAY * x[:8])).sum(axis=0)


def least_harm(count, budget, least=0.0):
    """Over every choice of sites, with the budget shared so that marginal gains are equal."""

    def shared(sites):
        def amounts(log_gain):
            wanted = (np.log(WORTH * DECAY) - log_gain) / DECAY
            return np.where(column(*np.isin(range(8), sites)), wanted.clip(least), 0.0)

        return amounts(optimize.brentq(lambda gain: amounts(gain).sum() - budget, -50, 50))

    return min(harm(shared(sites)).item() for sites in itertools.combinations(range(8), count))


@every_effort
@pytest.mark.parametrize("high", [2, 1e6])
@pytest.mark.parametrize(
    "limit", ["sum(x > 0) <= 3", "sum(x != 0) == 3", "sum(x == 0) >= 5", "sum(where(x, 1, 0)) <= 3"]
)
def test_a_limit_on_how_many_elements_are_not_zero(allowed, effort, high, limit):
    action, cost = found(allowed(vector(0, high, 8), ["sum(x) <= 1.2", limit]), harm, effort)
    assert np.count_nonzero(action) == 3
    assert cost == pytest.approx(least_harm(3, 1.2), rel=10 * effort.precision)


def test_fixed_charges_least_amounts_and_switches(allowed):
    charged = allowed(vector(0, 2, 8), ["sum(x) + 0.2 * sum(x > 0) <= 1.7"])
    best = min(least_harm(count, 1.7 - 0.2 * count) for count in range(1, 8))
    assert found(charged, harm, THOROUGH)[1] == pytest.approx(best, rel=1e-6)
    lumpy = allowed(vector(0, 2, 8), ["sum(x) <= 1.2", "x >= 0.28 * (x > 0)"])
    best = min(least_harm(count, 1.2, least=0.28) for count in range(1, 5))
    assert found(lumpy, harm, THOROUGH)[1] == pytest.approx(best, rel=1e-6)
    actions = vector(0, 2, 8) | {"used": {"values": [0, 1], "size": 8}}
    switched = allowed(actions, ["sum(x) <= 1.2", "x <= 2 * used", "sum(used) <= 3"])
    assert found(switched, harm, THOROUGH)[1] == pytest.approx(least_harm(3, 1.2), rel=1e-6)


def test_the_best_subset_in_a_regression(allowed):
    random = np.random.default_rng(0)
    design = random.normal(size=(19, 14)) + 0.5 * random.normal(size=(19, 1))
    answers = 0.3 * design @ random.normal(size=14)
    subsets = itertools.combinations(range(14), 4)
    best = min(np.linalg.lstsq(design[:, subset], answers)[1][0] for subset in subsets)

    def squares(x):
        return ((np.tensordot(design, x, 1) - column(*answers)) ** 2).sum(axis=0)

    feasible = allowed(vector(-5, 5, 14), ["sum(x != 0) <= 4"])
    assert found(feasible, squares, THOROUGH)[1] == pytest.approx(best, rel=1e-9)


@every_effort
@pytest.mark.parametrize("step", [{}, {"step": 0.01}])
@pytest.mark.parametrize("limit", ["sum(x != c) <= 3", "sum(abs(x - c) > 0) <= 3"])
def test_a_limit_on_how_many_prices_change(allowed, effort, step, limit):
    last, wanted = np.random.default_rng(0).uniform(2, 4, (2, 8)).round(2)
    feasible = allowed(vector(1, 5, 8, **step), [limit], c=last[:, None])
    action, _ = found(feasible, lambda x: ((x - column(*wanted)) ** 2).sum(axis=0), effort)
    gaps = abs(last - wanted)
    np.testing.assert_array_equal(action, np.where(gaps >= np.sort(gaps)[-3], wanted, last))
