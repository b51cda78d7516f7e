"""Truths that change, and followers who answer by another game. Regret is checked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import firstmover as fm

PRICES = np.arange(10, 100.1, 0.5)
RUN = {"policy": "fixed:price=50", "rounds": 4, "paths": 2, "followers": 10, "trace": True}


def lost(chance, price=50.0):
    """By ten followers of `offer` who buy with `chance(price)`."""
    return 10 * (((PRICES - 20) * chance(PRICES)).max() - (price - 20) * chance(price))


def logit(worth):
    return lambda price: special.expit(worth - 0.1 * price)


def other_game(cost, options=("leave", "buy"), **more):
    """Its own bounds and leader's cost must play no part."""
    more = {"actions": {"price": {"min": 0, "max": 1}}, "leader_cost": "0", **more}
    return fm.Game(options=list(options), follower_cost=cost, **more)


def test_a_round_column_changes_the_truth_from_that_round_on(games):
    thetas = pd.DataFrame({"round": [3, 1, 9], "worth": [7, 5, 0], "slope": 0.1})
    trace = fm.simulate(games("offer"), thetas=thetas, **RUN).trace
    assert list(trace.regret) == pytest.approx([lost(logit(x)) for x in (5, 5, 7, 7)] * 2)


def test_each_path_has_its_own_course(games):
    thetas = {"path": [1, 0, 1, 2], "round": [1, 1, 4, 1], "worth": [4, 5, 6, 9], "slope": 0.1}
    result = fm.simulate(games("offer"), thetas=pd.DataFrame(thetas), trust_model=True, **RUN)
    worths = np.array([5, 5, 5, 5, 4, 4, 4, 6])
    assert list(result.trace.regret) == pytest.approx([lost(logit(x)) for x in worths])
    last = result.trace[result.trace["round"] == 4]
    errors = (last["worth.estimate"] - [5, 6]) ** 2 + (last["slope.estimate"] - 0.1) ** 2
    assert result.policies["fixed:price=50"].squared_error == pytest.approx(errors.mean())


def test_a_table_in_which_no_path_has_two_rounds_has_a_row_for_each_path(games):
    thetas = pd.DataFrame({"path": [8, 3], "round": [100, 40], "worth": [4, 6], "slope": 0.1})
    trace = fm.simulate(games("offer"), thetas=thetas, **RUN).trace
    assert list(trace.regret[::4]) == pytest.approx([lost(logit(4)), lost(logit(6))])


def test_a_parameter_called_round_is_no_clock():
    game = other_game(
        "[0, 0.1 * price - round]",
        parameters={"round": {"start": 1, "sd": 5}},
        actions={"price": {"min": 10, "max": 100, "step": 0.5}},
        leader_cost="[0, 20 - price]",
    )
    trace = fm.simulate(game, thetas=[{"round": 4}, {"round": 6}], **RUN).trace
    assert list(trace.regret) == pytest.approx([lost(logit(x)) for x in [4] * 4 + [6] * 4])


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        ({"round": [2, 3]}, "data row 1: nothing says what is true before"),
        ({"round": [1, 2.5]}, "data row 2: a round is a whole number"),
        ({"round": [1, 2, 2]}, "data row 3: another row has the same round"),
        ({"round": [1, 2, 1], "path": [1, 1, 2]}, "no row for path 0"),
    ],
)
def test_a_course_that_cannot_be_followed(games, clock, message):
    with pytest.raises(fm.FirstmoverError, match=message):
        fm.simulate(games("offer"), thetas=pd.DataFrame({**clock, "worth": 5, "slope": 0.1}), **RUN)


def test_followers_answer_by_the_other_game(games):
    truth = other_game(
        "[0, 0.1 * price - 5 + drop * (price > 45)]", parameters={"drop": {"start": 1}}
    )
    run = {**RUN, "policy": ["fixed:price=50", "greedy"], "followers": 10_000}
    result = fm.simulate(games("offer"), truth=truth, theta={"drop": 2}, **run)

    def chance(price):
        return special.expit(5 - 0.1 * price - 2 * (price > 45))

    trace = result.trace
    np.testing.assert_allclose(trace.regret, 1000 * lost(chance, trace.price), atol=1e-6)
    np.testing.assert_allclose(trace.buy / 10_000, chance(trace.price), atol=0.02)
    outcome = result.to_dict()["policies"]["greedy"]
    assert outcome["squared_error"] is None and outcome["coverage"] is None
    assert "coverage" not in str(result)


def test_the_game_as_its_own_truth_changes_nothing(games):
    run = {"policy": "thompson", "theta": {"q1": 20, "q2": 10, "q3": 30}, "rounds": 4, "paths": 2}
    plain = fm.simulate(games("paper"), trace=True, **run).trace
    twice = fm.simulate(games("paper"), truth=games("paper"), trace=True, **run).trace
    pd.testing.assert_frame_equal(plain, twice, rtol=1e-6)


def test_a_context_that_only_the_truth_has(games):
    truth = other_game("[0, 0.1 * price - 5 - sun]", context={"sun": {}})
    trace = fm.simulate(games("offer"), truth=truth, contexts=[{"sun": 0}, {"sun": 2}], **RUN).trace
    assert "sun" not in trace
    assert list(trace.regret) == pytest.approx([lost(logit(5)), lost(logit(7))] * 4)


def test_a_truth_with_another_distribution_and_order_of_responses():
    price = {"price": {"min": 1, "max": 5}}
    game = fm.Game(
        parameters={"base": {"start": 5, "sd": 10}, "fee": {"start": 1, "min": 1, "max": 1}},
        actions=price,
        responses={"large": {}, "small": {}},
        follower_cost="(large - base + price)**2 + small**2",
        leader_profit="(price - fee) * large",
    )
    counts = {"small": "1", "large": "40 * exp(-price / 2)"}
    responses = {name: {"distribution": "poisson", "mean": x} for name, x in counts.items()}
    truth = fm.Game(actions=price, responses=responses, leader_cost="0")
    run = {**RUN, "policy": "fixed:price=2", "followers": 5000}
    trace = fm.simulate(game, truth=truth, **run).trace
    np.testing.assert_allclose(trace.regret, 5000 * 40 * (2 * np.exp(-1.5) - np.exp(-1)))
    np.testing.assert_allclose(trace.large, 40 * np.exp(-1), rtol=0.02)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"cost": "[0, price]", "options": ["go", "buy"]}, "it has the options go and buy"),
        ({"cost": "[0, fee]", "actions": {"fee": {"values": [1]}}}, "its followers see 'fee'"),
        ({"cost": "[0, sun]", "context": {"sun": {}}}, "The context sun has no default"),
    ],
)
def test_a_truth_that_does_not_fit_the_game(games, truth, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.simulate(games("offer"), truth=other_game(**truth), **RUN)
