"""What every kind of follower must do. A new kind needs one more entry in `CASES`."""

import pkgutil
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pytest

import firstmover as fm
from firstmover import followers
from firstmover.followers import Accuracy, follower_of
from firstmover.followers.lasting import Lasting
from firstmover.numerics.linear import gram
from firstmover.numerics.streams import Streams

OPTIONS = {
    "options": ["x", "y", "z"],
    "follower_cost": {"x": "a*u - b**2", "y": "a*b", "z": "held*u"},
    "leader_cost": {"x": "-u", "y": "2*u"},
}
COUNT = {"mean": "exp(2*a - b*u)", "distribution": "poisson"}
WIDE = {"mean": "9*a + b*b*u", "dispersion": "b/2", "distribution": "negative_binomial"}
KILOS = {"mean": "a + b*b*u", "dispersion": "2*b", "distribution": "tweedie"}
NORMAL = {"mean": "a*u + b", "sd": "b*b + u", "distribution": "normal"}
LOGNORMAL = {"mean_log": "a*u", "sd_log": "b/2", "distribution": "lognormal"}
SHARES = {
    "distribution": "dirichlet",
    "size": 3,
    "share": "[a, 1, 2] * exp(-b*[u, 0, 1])",
    "precision": "9*b + a",
    "total": "3 + u",
}
BOWL = "a*sum(v**2) + b*b*v_1*v_2 - u*v_1*b + v_3"


def answering(leader, follower=None, **response):
    return {"responses": {"v": response}, "leader_cost": leader, "follower_cost": follower}


CASES = {
    "options": OPTIONS,
    "some options on offer": {**OPTIONS, "available": {"z": "u > 2"}, "rationality": "b"},
    "gaussian": answering("v_1*v_2 + u*v_3", BOWL, size=3),
    "gaussian, any leader": answering("exp(v_1*v_2/4)", BOWL, size=3),
    "fixed total": answering("v_1*v_2 + u*v_3", BOWL, size=3)
    | {"follower_constraints": ["sum(v) == 3*u"]},
    "budget": answering("max(v_1*v_2, 0)", BOWL, size=3)
    | {"follower_constraints": ["u*v_1 + v_2 == 1"]},
    "bounded parabola": answering("u*v**2", "a*b*v**2 - u*v*b", min=0, max=2),
    "kinked line": answering("max(v, u)", "a*b*abs(v - u) + b*v**4"),
    "plane": answering("v_1*v_2", "a*sum(v**4) + b*b*u*v_1*v_2", size=2, min=-1),
    "normal": answering("u*v**2", **NORMAL),
    "censored normal": answering("u*v**2", **NORMAL, floor="u", ceiling=2),
    "lognormal": answering("sum(log(v))", **LOGNORMAL, size=2),
    "censored lognormal": answering("v**2", **LOGNORMAL, floor=1.2, ceiling="2 + u"),
    "lognormals, any leader": answering("max(v)", **LOGNORMAL, size=2, ceiling=3),
    "poisson": answering("min(v, 6*u)", **COUNT),
    "censored poisson": answering("v**2", **COUNT, floor=3, ceiling="8 + u"),
    "poissons, any leader": answering("min(sum(v), 12)", **COUNT, size=2),
    "negative binomial": answering("v**2 - u*v", **WIDE),
    "censored negative binomial": answering("sqrt(v)", **WIDE, floor=2, ceiling=14),
    "tweedie": answering("min(v, 3*u)", **KILOS),
    "censored tweedie": answering("v**2", **KILOS, floor=0.2, ceiling="2 + u"),
    "dirichlet": answering("v_1*v_2 + v_3**2", **SHARES),
    "dirichlet, by element": answering("sum(max(v, 1))", **SHARES),
    "dirichlet, any leader": answering("max(v)", **SHARES),
    "several responses": {
        "responses": {"v": NORMAL, "w": {**WIDE, "ceiling": 12}, "x": SHARES},
        "leader_cost": "abs(v) + sqrt(w) + x_1**3",
    },
}
PARAMETERS = {"a": {"start": 1.2}, "held": {"start": 1, "min": 1, "max": 1}, "b": {"start": 0.8}}
TYPED = {**PARAMETERS, "a": {"start": [1.2, 0.6], "by": "follower.types"}}
SPREAD = {"spread": {"start": 0.1}}
BOTH = {**TYPED, "b": {"start": 0.8, **SPREAD}}
ALL_SPREAD = {name: {**entry, **SPREAD} for name, entry in PARAMETERS.items()}
CASES |= {
    "types of choosers": {**OPTIONS, "parameters": TYPED, "types": 2},
    "types and tastes of choosers": {
        **CASES["some options on offer"],
        "parameters": BOTH,
        "types": ["keen", "cool"],
    },
    "three tastes of choosers": {**OPTIONS, "parameters": ALL_SPREAD},
    "types of gaussians": {**CASES["gaussian"], "parameters": TYPED, "types": 2},
    "types and tastes of counts": {**CASES["poisson"], "parameters": BOTH, "types": 2},
    "tastes of amounts": {**CASES["lognormal"], "parameters": {**PARAMETERS, "a": ALL_SPREAD["a"]}},
}
SETTING = np.array([[0.7]])
DRAWS = 20_000


@cache
def spec_of(name):
    actions = {"u": {"min": 0.1, "max": 1}}
    return fm.Game(**{"parameters": PARAMETERS, "actions": actions, **CASES[name]}).spec


@pytest.fixture(params=CASES)
def case(request):
    spec = spec_of(request.param)
    follower, theta = follower_of(spec), spec.parameters.start[spec.free, None]
    tilt = np.linspace(0.3, -0.2, follower.tilts)[:, None]
    with np.errstate(all="ignore"):
        yield spec, follower, theta, tilt


def answers_of(follower, theta, count, tilt=None):
    responses, counts = follower.draw(SETTING, theta, count, Streams(3), tilt)
    return responses[counts[:, 0] > 0], counts[counts[:, 0] > 0]


def differences(function, point, step=1e-4):
    moves = step * np.eye(len(point))[..., None]
    return np.stack([(function(point + x) - function(point - x)) / (2 * step) for x in moves])


def test_scores_are_the_derivatives_of_the_log_density(case):
    _, follower, theta, tilt = case
    responses, _ = answers_of(follower, theta, 30)
    found = follower.derivatives(SETTING, theta, responses, tilt=tilt)

    def log_density(both):
        return follower.log_density(SETTING, both[: len(theta)], responses, both[len(theta) :])

    both = np.concatenate([theta, tilt])
    assert found.log_density == pytest.approx(log_density(both), rel=1e-10)
    expected = differences(log_density, both).swapaxes(0, 1)
    assert found.scores == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_curvature_completes_the_observed_information(case):
    _, follower, theta, _ = case
    responses, counts = answers_of(follower, theta, 30)

    def gradient(theta):
        return (counts[:, None] * follower.derivatives(SETTING, theta, responses).scores).sum(0)

    found = np.zeros((len(theta), len(theta), 1))
    rows, columns = follower.pairs
    found[rows, columns] = found[columns, rows] = follower.curvature(
        SETTING, theta, responses, counts
    )
    found += counts.sum() * sum(map(gram, follower.derivatives(SETTING, theta, responses).factors))
    assert found == pytest.approx(-differences(gradient, theta), rel=1e-4, abs=1e-3)


def test_draws_agree_with_the_moments_the_cost_and_the_information(case):
    spec, follower, theta, tilt = case
    responses, counts = answers_of(follower, theta, DRAWS, tilt)
    shares = counts[:, 0] / DRAWS

    def check(values, expected, slack=1e-9):
        mean = np.tensordot(shares, values, axes=1)
        error = np.sqrt(np.tensordot(shares, (values - mean) ** 2, axes=1) / DRAWS)
        assert (abs(mean - expected) <= 4 * error + slack * (1 + abs(expected))).all()

    values, whole = responses[..., 0], spec.all_parameters(theta[:, 0])
    if spec.options:
        chosen = values[:, 0].astype(int)
        values, costs = np.eye(3)[chosen], spec.formulas.leader_cost(SETTING[0], whole)[chosen]
    else:
        costs = spec.formulas.leader_cost(SETTING[0], whole, values.T)
    mean, sd = (x[:, 0] for x in follower.moments(SETTING, theta, tilt))
    check(values, mean)
    check((values - mean) ** 2, sd**2)
    check(costs, follower.expected_cost(SETTING, theta, tilt)[0])
    scores = follower.derivatives(SETTING, theta, responses, tilt=tilt).scores[..., 0]
    check(scores, 0.0)
    information = follower_of(spec, Accuracy.CHECK).information(SETTING, theta, tilt=tilt)[..., 0]
    # A mixture of responses has no closed form, and takes its information from typical answers.
    sampled = spec.population and not spec.options
    check(scores[:, None] * scores[:, :, None], information, 0.02 if sampled else 1e-9)


def test_a_tilt_of_0_changes_nothing_and_a_higher_one_raises_its_response(case):
    _, follower, theta, tilt = case
    plain = follower.moments(SETTING, theta)[0]
    assert follower.moments(SETTING, theta, 0 * tilt)[0] == pytest.approx(plain)
    assert follower.moments(SETTING, theta, np.eye(len(tilt))[:, :1] / 2)[0][0] > plain[0]


def test_batch_axes_broadcast(case):
    _, follower, theta, tilt = case
    responses, counts = answers_of(follower, theta, 3)
    settings = SETTING[..., None] * np.array([1, 0.5, 1.2])
    thetas, tilts = (x[..., None] * np.array([[1], [0.9]]) for x in (theta, tilt))
    responses, counts = responses[..., None], counts[..., None]

    def everything(settings, theta, tilt):
        found = follower.derivatives(settings, theta, responses, tilt=tilt)
        return (
            found.log_density,
            found.scores,
            sum(map(gram, found.factors)),
            sum(map(gram, follower.factors(settings, theta, tilt=tilt))),
            follower.curvature(settings, theta, responses, counts),
            follower.information(settings, theta),
            follower.expected_cost(settings, theta, tilt),
            *follower.moments(settings, theta, tilt),
        )

    together = everything(settings, thetas, tilts)
    assert together[2] == pytest.approx(np.broadcast_to(together[3], together[2].shape))
    for row, column in ((0, 0), (1, 2)):
        alone = everything(settings[..., [column]], thetas[:, [row]], tilts[:, [row]])
        for many, one in zip(together, alone, strict=True):
            many = np.broadcast_to(many, (*many.shape[:-2], 2, 3))
            assert many[..., row, column] == pytest.approx(one[..., 0, 0], rel=1e-7, abs=1e-9)


def test_a_path_draws_the_same_whatever_paths_are_beside_it(case):
    _, follower, theta, _ = case
    thetas = theta * np.array([0.9, 1, 1.1])
    together = follower.draw(SETTING, thetas, 7, Streams([4, 5, 6]))
    alone = follower.draw(SETTING, theta, 7, Streams([5]))
    assert together[1].sum(axis=0).tolist() == [7, 7, 7]
    for many, one in zip(together, alone, strict=True):
        assert many[..., 1] == pytest.approx(one[..., 0])


def test_rough_and_fine_costs_are_near_the_best(case):
    spec, _, theta, _ = case
    rough, fine, best = (follower_of(spec, x).expected_cost(SETTING, theta) for x in Accuracy)
    assert rough == pytest.approx(best, rel=0.02, abs=0.02)
    assert fine == pytest.approx(best, rel=1e-3, abs=1e-3)


def with_given_tastes(spec):
    return replace(spec, population=spec.population._replace(imputed=True))


def test_every_kind_of_follower_has_a_case():
    modules = pkgutil.iter_modules(followers.__path__, "firstmover.followers.")
    found = (x for module in modules for x in vars(import_module(module.name)).values())
    kinds = {x for x in found if isinstance(x, type) and hasattr(x, "expected_cost")}
    specs = [*map(spec_of, CASES), with_given_tastes(spec_of("types of choosers"))]
    # `Lasting` only repeats another follower, and has tests of its own.
    assert kinds - {followers.Follower, Lasting} == {type(follower_of(spec)) for spec in specs}


@pytest.mark.parametrize("name", ["types and tastes of choosers", "types and tastes of counts"])
@np.errstate(all="ignore")
def test_a_follower_of_given_type_and_tastes_is_that_one_member(name):
    spec = spec_of(name)
    mixed, one, theta = follower_of(spec), follower_of(spec.individual), spec.parameters.start
    theta, follower = theta[spec.free, None], follower_of(with_given_tastes(spec))
    responses, _ = answers_of(mixed, theta, 30)

    def member(theta):
        _, b, second_a, _, spread = theta
        return one.log_density(SETTING, np.stack([second_a, b + 1.5 * spread]), responses)

    def anyone(theta):
        return mixed.log_density(SETTING, theta, responses)

    for kind, log_density in (1, member), (-1, anyone):
        setting = np.vstack([SETTING, kind, 1.5, 0, 0])
        found = follower.derivatives(setting, theta, responses)
        assert found.log_density == pytest.approx(log_density(theta))
        assert found.scores == pytest.approx(
            differences(log_density, theta).swapaxes(0, 1), abs=1e-5
        )
