"""What the figures draw."""

from io import BytesIO

import matplotlib
import numpy as np
import pytest
from scipy.special import expit

import firstmover as fm


def line(figure, label):
    (found,) = [line for line in figure.axes[0].lines if line.get_label() == label]
    return found.get_xydata().T


def test_the_figures_of_a_log(starter):
    game, log = starter("pricing")
    with matplotlib.rc_context({"font.size": 31}):
        settings = dict(matplotlib.rcParams.items())
        figures = fm.figures(game, log)
        assert dict(matplotlib.rcParams.items()) == settings
    assert list(figures) == [
        *("cost:price", "estimates", "answers:buy"),
        *("played:price", "history:appeal", "history:slope"),
    ]
    for figure in figures.values():
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        assert figure.canvas.manager is None

    appeal, slope = (value.estimate for value in fm.fit(game, log).parameters.values())
    price, cost = line(figures["cost:price"], "Expected")
    assert (price[0], price[-1]) == (20, 90)
    assert cost == pytest.approx((20 - price) * expit(appeal - slope * price))
    assert set(line(figures["cost:price"], "Tried")[0]) == set(log.price)
    assert line(figures["played:price"], "Played")[1].tolist() == log.price.tolist()
    for rounds, estimate in line(figures["history:slope"], "Best fit").T:
        then = fm.fit(game, log[: int(rounds)]).parameters["slope"].estimate
        assert estimate == pytest.approx(then, rel=1e-5)


def test_the_history_of_an_observed_past_is_that_of_the_plain_fit(starter):
    game, log = starter("pricing")
    figure = fm.figures(game, log, past="observed")["history:slope"]
    for rounds, estimate in line(figure, "Best fit").T:
        then = fm.fit(game, log[: int(rounds)]).parameters["slope"].estimate
        assert estimate == pytest.approx(then, rel=1e-5)


def test_under_a_budget_the_curves_keep_to_it_and_recover_the_starter(starter):
    game, log = starter("security")
    figures, best = fm.figures(game, log, policy="greedy"), fm.solve(game, log)
    fit = fm.fit(game, log).parameters
    for name, truth in {"fear": 6, "greed": 0.5, "caution": 0.3}.items():
        assert fit[name].low < truth < fit[name].high
    for name in best.action:
        cover, cost = line(figures[f"cost:{name}"], "Expected")
        assert np.isfinite(cost).sum() >= 15
        # More cover at one site for free would beat the best action.
        assert np.nanmin(cost) == pytest.approx(best.expected_cost)
        assert cover[np.nanargmin(cost)] == pytest.approx(best.action[name])


def test_forbidden_values_leave_a_gap_and_an_unlogged_action_no_gain(tmp_path):
    game = fm.Game(
        parameters={"appeal": {"start": 2}},
        actions={"price": {"min": 20, "max": 60, "step": 1}, "box": {"values": [1, 2]}},
        options=["buy", "leave"],
        leader_cost={"buy": "20 + box - price"},
        follower_cost={"buy": "0.08 * price - appeal", "leave": 0},
        constraints=["(price - 50)**2 >= 25"],
    )
    log = [{"price": 40, "buy": 30, "leave": 10}]
    price, cost = line(fm.figures(game, log, policy="greedy")["cost:price"], "Expected")
    assert price[np.isnan(cost)].tolist() == list(range(46, 55))
    assert fm.write_report(game, log, policy="greedy", out=tmp_path / "r.html").gain is None
    assert "does not give the last box" in (tmp_path / "r.html").read_text()


def test_many_continuous_answers_share_one_figure():
    game = fm.Game(
        parameters={"slope": {"start": 1}},
        actions={"u": {"min": 0, "max": 2, "size": 7}},
        responses={"v": {"size": 7}},
        follower_cost="0.5 * sum((v - slope * u)**2)",
        leader_cost="sum((v - 3)**2)",
    )
    random = np.random.default_rng(0)
    u = random.uniform(0, 2, (8, 7))
    names = [f"{letter}_{index}" for letter in "uv" for index in range(1, 8)]
    log = [dict(zip(names, row, strict=True)) for row in np.hstack([u, random.normal(2 * u)])]
    figures = fm.figures(game, log, policy="greedy")
    assert {"best", "answers", "played", "cost:u_7"} <= figures.keys()
    predicted = line(figures["answers"], "As predicted")[0]
    expected = fm.fit(game, log).parameters["slope"].estimate * u.ravel()
    assert np.abs(predicted[:, None] - expected).min(axis=1).max() < 1e-6
    for figure in (figures["best"], figures["played"]):
        figure.savefig(BytesIO())


def test_a_simulations_curves_end_at_its_figures(simulation):
    figures = fm.figures(simulation)
    for name, outcome in simulation.policies.items():
        assert line(figures["regret"], name)[:, -1] == pytest.approx([3, outcome.regret.mean])
        assert line(figures["regret:median"], name)[1, -1] == pytest.approx(outcome.regret.median)
        assert line(figures["squared_error"], name)[1, -1] == pytest.approx(outcome.squared_error)
