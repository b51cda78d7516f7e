"""The theorems of Chen et al. on their own game, and the promises of our policies. All seeded."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import firstmover as fm

TRUTH = {"q1": 20, "q2": 10, "q3": 30}
BALANCE = "balance:criterion=E,mu0=4e7,eta=2,alpha=1e3"


def played(game, folder, policy, rounds, paths):
    """Errors (paths, rounds, 3) and actions (paths, rounds, 2)."""
    fm.simulate(
        game, policy=policy, theta=TRUTH, rounds=rounds, paths=paths, trace=folder / "t.csv"
    )
    trace = pd.read_csv(folder / "t.csv")
    errors = trace[[f"{name}.estimate" for name in TRUTH]].to_numpy() - list(TRUTH.values())
    return errors.reshape(paths, rounds, 3), trace[["u_1", "u_2"]].to_numpy().reshape(
        paths, rounds, 2
    )


def typical(values, round):
    return np.median(np.linalg.norm(values[:, round - 1], axis=-1))


def test_algorithm_1_converges_at_the_root_of_time_to_its_limit_law(games, tmp_path):
    errors, actions = played(games("paper"), tmp_path, "fisher:criterion=D", 250, 150)
    assert typical(errors, 250) < 1.5 * (15 / 250) ** 0.5 * typical(errors, 15)
    assert (actions[:, -1] == 100).all()
    information = fm.inspect(games("paper"), action={"u": [100, 100]}, theta=TRUTH).information
    # Whitened by F(u°), √T (θ̂ − θ) is standard normal in the limit.
    white = 250**0.5 * errors[:, -1] @ np.linalg.cholesky(information)
    np.testing.assert_allclose(white.T @ white / len(white), np.eye(3), atol=0.35)
    assert stats.kstest((white**2).sum(axis=1), stats.chi2(3).cdf).pvalue > 0.01


def test_algorithm_2_converges_to_the_truth_and_the_stackelberg_action(games, tmp_path):
    errors, actions = played(games("paper"), tmp_path, BALANCE, 250, 50)
    gaps = actions - [10, 33.2329463]
    assert typical(errors, 250) < 0.6 * typical(errors, 10)
    assert typical(gaps, 250) < min(0.6 * typical(gaps, 10), 0.02 * 34.7)


def test_design_comes_near_the_least_possible_error(games):
    result = fm.simulate(
        games("paper"), policy="design:criterion=A", theta=TRUTH, rounds=20, paths=400
    )
    assert 20 * result.policies["design:criterion=A"].squared_error < 1.25 * 0.010723


def test_lookahead_learns_the_papers_game_cheaply(games):
    run = {"policy": "lookahead", "theta": TRUTH, "rounds": 100}
    trusting = fm.simulate(games("paper"), paths=100, trust_model=True, **run).policies["lookahead"]
    assert trusting.regret.mean < 15_000
    assert trusting.coverage == pytest.approx(dict.fromkeys(TRUTH, 0.95), abs=0.06)
    assert fm.simulate(games("paper"), paths=12, **run).policies["lookahead"].regret.mean < 15_000
