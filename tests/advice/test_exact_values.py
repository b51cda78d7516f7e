"""The closed forms of the quadratic game of Chen et al., and other games solved by hand."""

import numpy as np
import pytest

import firstmover as fm

TRUTH = {"q1": 20, "q2": 10, "q3": 30}
INFORMATION = [
    [245.7618, 348.1588, -143.3598],
    [348.1588, 629.7628, 35.8392],
    [-143.3598, 35.8392, 501.7608],
]


@pytest.fixture(params=[("", 1e-6), (", min = -900, max = 400", 1e-5)], ids=["gaussian", "boxed"])
def paper(request, games):
    bounds, tolerance = request.param
    text = games("paper").spec.text.replace("v = { size = 2", f"v = {{ size = 2{bounds}")
    return fm.Game.parse(text), tolerance


def test_the_stackelberg_action(paper):
    game, tolerance = paper
    solution = fm.solve(game, theta=TRUTH)
    assert solution.action == pytest.approx({"u_1": 10, "u_2": 33.2329463}, rel=tolerance)
    assert solution.expected_cost == pytest.approx(13458.37779, rel=tolerance)
    assert (solution.expected_regret, solution.warnings) == (None, ())


def test_the_information_and_its_criteria(paper):
    game, tolerance = paper
    found = fm.inspect(game, action={"u": [100, 100]}, theta=TRUTH)
    np.testing.assert_allclose(found.information, INFORMATION, rtol=tolerance)
    eigenvalues = np.linalg.eigvalsh(INFORMATION)
    expected = {
        "trace": 1377.2854,
        "D": 11.312508,
        "E": eigenvalues[0],
        "A": 3 / sum(1 / eigenvalues),
    }
    assert found.criteria == pytest.approx(expected, rel=tolerance)
    assert found.expected_cost == pytest.approx(5e3 * (512.216 - 2 * 73.272 + 22.048) + 22.8)
    assert found.response == pytest.approx({"v_1": -64, "v_2": -112})


def test_a_perfect_attacker_breaks_ties_the_defenders_way():
    game = fm.Game(
        constants={"gain": [10, 6, 4], "loss": [10, 3, 8]},
        actions={"cover": {"min": 0, "max": 1, "size": 3}},
        constraints=["sum(cover) <= 1"],
        options=["a", "b", "c"],
        follower_cost="-(1 - cover) * gain",
        leader_cost="(1 - cover) * loss",
        rationality="inf",
    )
    # The attacker is held to the same gain everywhere, and then spares the defender most.
    level = 2 / (1 / 10 + 1 / 6 + 1 / 4)
    solution = fm.solve(game)
    assert solution.expected_cost == pytest.approx(level / 6 * 3, rel=1e-6)
    assert fm.inspect(game, action=solution.action).response == {"a": 0, "b": 1, "c": 0}
    with pytest.raises(fm.GameError, match="rationality is inf"):
        fm.fit(game, [{"cover_1": 0, "cover_2": 0, "cover_3": 0, "choice": "a"}])


@pytest.mark.parametrize("bounds", [{}, {"min": 0, "max": 100}], ids=["open", "bounded"])
def test_the_textbook_duopoly(bounds):
    game = fm.Game(
        actions={"mine": {"min": 0, "max": 12}},
        responses={"theirs": bounds},
        follower_cost="-(12 - mine - theirs) * theirs",
        leader_cost="-(12 - mine - theirs) * mine",
        rationality="inf",
    )
    solution = fm.solve(game)
    assert (solution.action["mine"], solution.expected_cost) == pytest.approx((6, -18), rel=1e-5)


def test_a_follower_with_no_rationality_picks_evenly_among_what_is_available():
    game = fm.Game(
        parameters={"a": {"start": 1}, "b": {"start": 2, "min": 2, "max": 2}},
        actions={"u": {"min": 0, "max": 1}},
        options=["x", "y", "z"],
        available={"z": "u > 0.5"},
        follower_cost="[a*u, b, log(u)]",
        leader_cost="[1, 2, 6]",
        rationality=0,
    )
    closed = fm.inspect(game, action={"u": 0})
    assert (closed.response, closed.expected_cost) == ({"x": 0.5, "y": 0.5, "z": 0}, 1.5)
    assert (closed.parameters, closed.information) == (("a",), ((0,),))
    assert fm.inspect(game, action={"u": 1}).expected_cost == pytest.approx(3)


def test_a_game_of_functions_is_the_same_game(games):
    built = fm.Game(
        parameters={"worth": {"start": 2, "sd": 4}, "slope": {"start": 0.02, "sd": 0.1}},
        actions={"price": {"min": 10, "max": 100, "step": 0.5}},
        options=["buy", "leave"],
        leader_cost=lambda price: {"buy": 20 - price},
        follower_cost=lambda price, worth, slope: [slope * price - worth, 0],
    )
    prices = np.arange(10, 100.1, 0.5)
    costs = (20 - prices) / (1 + np.exp(0.1 * prices - 5))
    for game in built, games("offer"):
        solution = fm.solve(game, theta={"worth": 5, "slope": 0.1})
        assert solution.action == {"price": prices[costs.argmin()]}
        assert solution.expected_cost == pytest.approx(costs.min())
