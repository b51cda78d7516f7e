"""A simulation plays what `advise` would, and its figures are those of its trace."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import firstmover as fm
from firstmover.simulation.planning import Arguments, Experiment

OFFER = {"theta": {"worth": 5, "slope": 0.1}, "followers": 20}
PAPER = {"theta": {"q1": 20, "q2": 10, "q3": 30}}
SALES = [{"price": 30, "choice": "buy", "count": 4}, {"price": 60, "choice": "leave", "count": 3}]


def traced(game, folder, **arguments):
    result = fm.simulate(game, trace=folder / "trace.csv", **arguments)
    return result, pd.read_csv(folder / "trace.csv")


@pytest.mark.parametrize(
    ("name", "policy", "arguments"),
    [
        ("offer", "lookahead", OFFER),
        ("offer", "thompson", OFFER),
        ("offer", "uniform", OFFER),
        ("paper", "lookahead", PAPER),
        ("paper", "balance:mu0=4e7", PAPER),
    ],
)
def test_a_path_is_what_advise_and_fit_give_on_its_log(games, tmp_path, name, policy, arguments):
    game, followers = games(name), arguments.get("followers", 1)
    _, trace = traced(game, tmp_path, policy=policy, rounds=8, paths=3, seed=4, **arguments)
    path = trace[trace.path == 2]
    for index, row in enumerate(path.to_dict("records")):
        advice = fm.advise(
            game,
            path[:index],
            policy=policy,
            horizon=8 - index,
            followers=followers,
            seed=row["seed"],
        )
        assert advice.actions[0] == pytest.approx({key: row[key] for key in advice.actions[0]})
        for key, found in fm.fit(game, path[: index + 1]).parameters.items():
            expected = np.array([found.estimate, found.low, found.high], dtype=float)
            written = [row[f"{key}.{part}"] for part in ("estimate", "low", "high")]
            np.testing.assert_allclose(written, expected, rtol=1e-6)


def test_the_summary_follows_from_the_trace(games, tmp_path):
    truths = pd.DataFrame({"worth": np.linspace(3, 7, 60), "slope": 0.1})
    result, trace = traced(
        games("offer"), tmp_path, policy="thompson", thetas=truths, rounds=6, paths=60, followers=20
    )

    def cost(price, worth):
        return (20 - price) * special.expit(worth - 0.1 * price)

    worth = truths.worth.to_numpy()[trace.path]
    least = cost(np.arange(10, 100.1, 0.5), worth[:, None]).min(axis=1)
    regret = (20 * (cost(trace.price, worth) - least)).groupby(trace.path).sum()
    last, outcome = trace[trace["round"] == 6].reset_index(), result.policies["thompson"]
    summary = {"mean": regret.mean(), "se": regret.sem(), "median": regret.median()}
    assert outcome.regret.to_dict() == pytest.approx({**summary, "p95": regret.quantile(0.95)})
    errors = (last["worth.estimate"] - truths.worth) ** 2 + (last["slope.estimate"] - 0.1) ** 2
    assert outcome.squared_error == pytest.approx(errors.mean())
    assert (
        outcome.coverage["worth"]
        == truths.worth.between(last["worth.low"], last["worth.high"]).mean()
    )


def test_policies_meet_the_same_noise(games, tmp_path):
    _, trace = traced(
        games("paper"), tmp_path, policy=["greedy", "uniform"], rounds=3, paths=4, **PAPER
    )
    mean = (
        -trace[["u_1", "u_2"]].to_numpy()
        @ np.linalg.solve([[20, 10], [10, 30]], [[16, 8], [9, 31]]).T
    )
    greedy, uniform = np.split(trace[["v_1", "v_2"]].to_numpy() - mean, 2)
    np.testing.assert_allclose(greedy, uniform, atol=1e-9)
    assert len(np.unique(greedy.round(6))) == greedy.size


def test_truths_after_a_log_come_from_its_exact_posterior(games):
    slopes = Experiment(Arguments(games("offer"), 1, 600, after=SALES)).truths.values[:, 1]
    grid = np.linspace(-0.3, 0.6, 900)
    worth, slope = np.meshgrid(np.linspace(-15, 25, 400), grid)
    density = stats.norm(2, 4).pdf(worth) * stats.norm(0.02, 0.1).pdf(slope)
    density *= special.expit(worth - 30 * slope) ** 4 * special.expit(60 * slope - worth) ** 3
    below = density.sum(axis=1).cumsum() / density.sum()
    assert stats.kstest(slopes, lambda x: np.interp(x, grid, below)).pvalue > 0.01


def test_a_path_plays_on_from_its_log(games, tmp_path):
    _, trace = traced(
        games("offer"), tmp_path, policy="greedy", after=SALES, rounds=3, paths=1, followers=9
    )
    rows = trace.melt("price", ["buy", "leave"], "choice", "count").to_dict("records")
    fit = fm.fit(games("offer"), SALES + rows)
    assert trace["slope.estimate"].iloc[-1] == pytest.approx(fit.parameters["slope"].estimate)


def test_contexts_come_in_a_cycle_and_bind_the_actions(tmp_path):
    game = fm.Game(
        parameters={"pull": {"start": 1, "sd": 2}},
        context={"cap": {}},
        actions={"pay": {"min": 0, "max": 4, "step": 1}},
        constraints=["pay <= cap"],
        responses={"effort": {"min": 0, "max": 1}},
        follower_cost="effort**2 - pull * pay * effort",
        leader_cost="-effort",
    )
    caps = [{"cap": 1}, {"cap": 3.5}]
    result, trace = traced(
        game,
        tmp_path,
        policy="greedy",
        theta={"pull": 2},
        contexts=caps,
        rounds=4,
        paths=1,
        followers=30,
    )
    assert (list(trace.cap), list(trace.pay)) == ([1, 3.5, 1, 3.5], [1, 3, 1, 3])
    assert result.policies["greedy"].regret.to_dict() == pytest.approx(
        {"mean": 0, "se": None, "median": 0, "p95": 0}, abs=1e-10
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of `theta`"),
        ({"theta": {"worth": 5}}, "lacks slope"),
        ({"theta": {"worth": 5, "slop": 1}}, "Did you mean 'slope'"),
        ({"thetas": [{"worth": 5, "slope": 0.1}]}, "paths=1"),
        ({**OFFER, "rounds": 0}, "`rounds` must be"),
        ({**OFFER, "trace": "no/such/folder/trace.csv"}, "cannot write"),
        ({**OFFER, "workers": 1, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_arguments_get_their_remedy(games, arguments, message):
    with pytest.raises(fm.ArgumentError, match=message):
        fm.simulate(games("offer"), **{"policy": "uniform", "rounds": 2, "paths": 2, **arguments})
