import math
import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from firstmover import fit
from firstmover.errors import GameError
from firstmover.game import Game

GAMES = Path(__file__).parents[1] / "games"
MATRICES = {
    "QL": [[41, 2], [2, 8]],
    "R1": [[12, 42], [13, 1]],
    "R2": 2 * np.array([[400, 34], [34, 4]]),
    "RF": [[16, 8], [9, 31]],
}


def offer(**changes):
    arguments = {
        "parameters": {"worth": {"start": 2}, "slope": {"start": 0.02}},
        "actions": {"price": {"min": 10, "max": 100}},
        "options": ["buy", "leave"],
        "leader_cost": lambda price: {"buy": 20 - price},
        "follower_cost": lambda price, worth, slope: [slope * price - worth, 0],
    }
    return Game(**arguments | changes)


def test_functions_give_what_the_file_gives():
    mine, written = offer().spec, Game.load(GAMES / "offer.toml").spec
    settings, theta = np.array([[10.0, 55.5, 100.0]]), np.array([3.0, 0.1])
    for cost in ("follower_cost", "leader_cost"):
        found, expected = (getattr(s.formulas, cost)(settings, theta) for s in (mine, written))
        np.testing.assert_allclose(found, expected, rtol=1e-15)
    assert mine.text is None


def test_a_function_can_be_a_constraint():
    spec = offer(constraints=[lambda price: 2 * price >= 50]).spec
    assert [side.tolist() for side in spec.formulas.constraints([30.0])] == [[50], [60]]


@pytest.mark.parametrize(
    ("cost", "degree"),
    [
        (lambda v, a: a * v @ v, 2),
        (lambda v, a: jnp.sum((v - a) ** 2.0), 2),
        (lambda v: jnp.square(v[0]) + v[1] ** 4, 4),
        (lambda v: jnp.abs(v).sum(), math.inf),
        (lambda v: v @ v + jnp.where(v[0] > 1e9, 1, 0), math.inf),
    ],
)
def test_the_structure_of_a_function_is_read_from_its_operations(cost, degree):
    spec = Game(
        parameters={"a": {"start": 1}},
        actions={"x": {"min": 0, "max": 1}},
        responses={"v": {"size": 2}},
        leader_cost=0,
        follower_cost=cost,
    ).spec
    assert (spec.follower_degree, spec.gaussian) == (degree, degree == 2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"leader_cost": lambda prise: prise}, "Did you mean 'price'"),
        ({"leader_cost": lambda price: math.exp(price)}, "Use jax.numpy"),
        ({"leader_cost": lambda price: 1 if price > 5 else 0}, "jax.numpy.where"),
        ({"leader_cost": lambda price: None}, "returns nothing"),
        ({"leader_cost": lambda price: 1 / 0}, "ZeroDivisionError"),
        ({"leader_cost": lambda *all: 0}, "without \\* or"),
        ({"leader_cost": lambda price: [price] * 3}, "each of the 2 options"),
        ({"leader_cost": lambda price: {"bye": price}}, "Did you mean 'buy'"),
        ({"follower_cost": lambda price: {"buy": price}}, "every option needs a cost"),
        ({"constraints": [lambda price: price]}, "one comparison"),
        ({"actions": ["price"]}, "expected a table"),
        ({"options": "buy"}, "list of two or more"),
    ],
)
def test_refusal(changes, message):
    with pytest.raises(GameError, match=message):
        offer(**changes)


@pytest.mark.parametrize(
    "curvature",
    [None, [["q1", "q2"], ["q2", "q3"]], lambda q1, q2, q3: jnp.array([[q1, q2], [q2, q3]])],
    ids=["default", "matrix", "function"],
)
def test_matrices_give_the_papers_game(curvature):
    parameters = {"q1": {"start": 10}, "q2": {"start": 0}, "q3": {"start": 10}}
    mine = Game.quadratic(**MATRICES, min=10, max=100, QF=curvature, parameters=parameters).spec
    written = Game.load(GAMES / "paper.toml").spec
    point = [20.0, 70.0], [20.0, 10.0, 30.0], [-3.0, 5.0]
    for cost in ("follower_cost", "leader_cost"):
        found, expected = (getattr(s.formulas, cost)(*point) for s in (mine, written))
        assert found == pytest.approx(expected, rel=1e-14)
    assert mine.gaussian


def test_matrices_of_the_wrong_shape_are_named():
    with pytest.raises(GameError, match="R1: expected a 2 by 2 matrix"):
        Game.quadratic(**MATRICES | {"R1": [[1, 2, 3]]}, min=0, max=1)


def test_a_game_without_functions_has_a_text_that_reads_back():
    game = offer(
        name='Thé "vert"\n',
        options=["=café", "a.b"],
        constants={"k": np.array([0.1, 1e-300])},
        leader_cost={"=café": "k_1 - price"},
        follower_cost=["slope * price - worth", 0],
        rationality=math.inf,
    )
    again = Game.parse(game.spec.text)
    assert (again.name, again.spec.options) == ('Thé "vert"\n', ("=café", "a.b"))
    assert again.spec.best_response
    assert again.spec.formulas.leader_cost([10], [0, 0]).tolist() == [-9.9, 0]


def test_a_game_is_frozen_prints_its_names_and_can_go_to_another_process():
    game = Game.load(GAMES / "offer.toml")
    with pytest.raises(AttributeError):
        game.name = "other"
    assert "worth, slope" in repr(game)
    assert repr(pickle.loads(pickle.dumps(game))) == repr(game)


@jax.custom_vjp
def backwards_only(x):
    return x


backwards_only.defvjp(lambda x: (x, None), lambda _, change: (change,))
ANSWERS = [{"price": 30, "buy": 7, "leave": 3}, {"price": 60, "buy": 3, "leave": 7}]


@pytest.mark.parametrize(
    "step",
    [
        backwards_only,
        lambda x: jax.pure_callback(np.sin, jax.ShapeDtypeStruct((), x.dtype), x),
        lambda x: jax.scipy.special.gammainc(1 + x**2, 1.0),
    ],
)
def test_a_function_without_derivatives_is_named(step):
    with pytest.raises(GameError, match=r"follower.cost: JAX can trace .* cannot differentiate"):
        fit(
            offer(follower_cost=lambda price, slope, worth: [slope * price - step(worth), 0]),
            ANSWERS,
        )


def test_a_function_may_draw_from_a_fixed_random_key():
    def cost(price, slope, worth):
        keys = jnp.broadcast_to(jax.random.key(0), (2,))
        return [slope * price - worth + 0 * jax.random.normal(keys[0]), 0]

    slope = fit(offer(follower_cost=cost), ANSWERS).parameters["slope"].estimate
    assert slope == pytest.approx(2 * math.log(7 / 3) / 30)
