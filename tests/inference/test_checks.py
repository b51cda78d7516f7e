"""Each check of the diagnosis, and each part of the optimiser, on its own."""

import numpy as np
import pytest
from scipy import optimize

import firstmover as fm
from firstmover.inference import diagnosis
from firstmover.inference.newton import loop as newton
from firstmover.inference.newton.line_search import Proposal, line_search
from firstmover.inference.newton.loop import Maximum, maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import region_of
from firstmover.inference.prior import prior_of
from firstmover.logs import read_log
from firstmover.models.answers import answers_of
from firstmover.models.independent import Independent
from firstmover.numerics.algebra import Dense

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
ONE = np.zeros(1, int)


def likelihood(game, *rows):
    log = read_log(game.spec, [dict(zip(("price", "buy", "leave"), x, strict=True)) for x in rows])
    prior = prior_of(game.spec, np.zeros(0))
    return Objective(
        Independent(answers_of(game.spec, log)), prior, region_of(game.spec), ONE, np.zeros(1)
    )


def maximum_at(theta, information, converged=True, held=(False, False)):
    blank = Maximum(*[None] * len(Maximum._fields))
    parts = {"theta": theta, "information": information, "converged": converged, "held": held}
    return blank._replace(**{name: np.array([value]) for name, value in parts.items()})


def test_only_tied_parameters_are_in_the_null_space():
    rows = np.array([[1.0, 2e9, 0], [0, 0, 3e-9]])
    assert diagnosis.in_null_space((rows.T @ rows)[None]).tolist() == [[True, True, False]]


@pytest.mark.parametrize(
    ("middle", "expected"), [([(40, 3, 2)], True), ([(40, 3, 2), (41, 2, 3)], False)]
)
def test_certain_answers_hold_nothing(games, middle, expected):
    model = likelihood(games("offer"), (20, 5, 0), *middle, (60, 0, 5)).model
    steep = maximum_at([81.0, 2.0], np.eye(2))
    assert diagnosis.held_only_by_certain_answers(model, steep).all() == expected


@pytest.mark.parametrize(("other", "expected"), [(20, True), (60, False)])
def test_saturation_is_not_a_lack_of_identification(games, other, expected):
    model = likelihood(games("offer"), (20, 5, 0), (other, 0, 5)).model
    saturated = maximum_at([400.0, 10.0], np.eye(2))
    assert (
        diagnosis.never_identified(
            model, region_of(model.spec), ONE, saturated, np.ones((1, 2))
        ).all()
        == expected
    )


def test_a_parameter_with_no_information_is_switched_off_unless_a_bound_holds_it():
    assert diagnosis.switched_off(Dense(2), maximum_at([0, 1], np.diag([4, 0]))).tolist() == [
        [False, True]
    ]
    assert not diagnosis.switched_off(
        Dense(2), maximum_at([0, 1], np.diag([4, 0]), held=[False, True])
    ).any()


@pytest.mark.parametrize(
    ("converged", "precision", "continuous", "expected"),
    [
        (False, 1, False, True),
        (True, 1, True, False),
        (True, 1e30, True, True),
        (True, 1e30, False, False),
    ],
)
def test_a_rise_without_end_never_arrives_or_ends_in_a_spike(
    converged, precision, continuous, expected
):
    maximum, far = maximum_at([1, 1], np.diag([precision, 1]), converged), np.array([[True, False]])
    rising = diagnosis.rises_without_end(Dense(2), maximum, maximum.converged, far, continuous)
    assert rising.tolist() == [[expected, False]]


def test_a_valley_needs_both_a_tie_and_a_huge_error():
    tied = np.array([[1, 1 - 1e-8], [1 - 1e-8, 1]])
    assert diagnosis.lost_in_a_valley(Dense(2), maximum_at([10, 1e6], tied)).tolist() == [
        [True, False]
    ]
    assert not diagnosis.lost_in_a_valley(Dense(2), maximum_at([1e-3, 1e-3], np.eye(2))).any()


def test_a_parameter_is_carried_along_to_0_or_far_from_its_mode():
    theta, mode = np.array([1e-6, 9, 1.1]), np.array([0.5, 1, 1])
    assert diagnosis.carried_along(theta, mode, np.ones(3)).tolist() == [True, True, False]


def test_a_step_within_limits_is_that_of_a_quadratic_program():
    game = fm.Game(
        parameters={"x": {"start": 0.1, "min": 0, "max": 1, "size": 4}},
        parameter_constraints=["sum(x) <= 1.5", "x_1 - x_2 <= 0.3"],
        actions={"u": {"min": 0, "max": 1}},
        options=["a", "b"],
        follower_cost="[sum(x) * u, 0]",
        leader_cost="u",
    )
    random = np.random.default_rng(0)
    roots, gradients = random.normal(size=(40, 4, 6)), 6 * random.normal(size=(40, 4))
    steps = region_of(game.spec).step(np.full((40, 4), 0.1), gradients, roots @ roots.mT)
    rules = optimize.LinearConstraint([[1, 1, 1, 1], [1, -1, 0, 0]], ub=[1.1, 0.3])
    for move, gradient, metric in zip(steps.move, gradients, roots @ roots.mT, strict=True):
        expected = optimize.minimize(
            lambda s, g=gradient, m=metric: s @ m @ s / 2 - g @ s,
            np.zeros(4),
            bounds=[(-0.1, 0.9)] * 4,
            constraints=rules,
            tol=1e-13,
        )
        assert move == pytest.approx(expected.x, abs=1e-5)


def test_the_line_search_cuts_a_step_that_overshoots(games):
    objective = likelihood(games("offer"), (30, 16, 4), (60, 6, 14))
    start, none = objective.at(np.zeros((1, 2))), np.zeros((1, 2), bool)
    move = 50 * np.linalg.solve(start.information[0], start.gradient[0])[None]
    decrement = (move * start.gradient).sum(axis=1)
    step = Proposal(start.theta, start.log_likelihood, move, decrement, np.ones((1, 2)), none)
    point, improved = line_search(objective, step)
    assert improved.all()
    assert point.log_likelihood > start.log_likelihood > objective.log_likelihood(move)


def test_newtons_method_reaches_the_closed_form_from_many_starts_at_once(games):
    objective = likelihood(games("offer"), (30, 16, 4), (60, 6, 14)).take(np.zeros(30, int))
    starts = np.random.default_rng(0).normal(size=(30, 2)) * [5, 0.2]
    found = maximise(objective, objective.at(starts))
    slope = (np.log(16 / 4) - np.log(6 / 14)) / 30
    assert found.converged.all()
    np.testing.assert_allclose(found.theta, [[np.log(4) + 30 * slope, slope]] * 30, rtol=1e-7)


def test_a_plateau_with_no_end_is_no_maximum(games):
    objective = likelihood(games("offer"), (30, 5, 0), (60, 0, 5))
    found = newton.maximise(objective, objective.at(np.zeros((1, 2))), np.array([[1, 0.1]]))
    assert found.unbounded.all()
    assert not found.converged.any()
