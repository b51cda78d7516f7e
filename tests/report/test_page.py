"""What the page says."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import firstmover as fm


@pytest.fixture
def write(tmp_path):
    """Gives the result, and the page's words."""

    def write(*subject, **settings):
        result = fm.write_report(*subject, out=tmp_path / "report.html", **settings)
        body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
        words = " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())
        assert not re.search(r"\b(nan|inf)\b", words)
        return result, words

    return write


def test_the_gain_and_its_interval_agree_with_the_exact_posterior(starter, write):
    game, log = starter("pricing")
    prices = np.repeat([30, 45, 60, 36], 2)
    buy = np.random.default_rng(0).binomial(200, expit(4 - 0.08 * prices))
    log = pd.DataFrame({"price": prices, "buy": buy, "leave": 200 - buy})
    result, words = write(game, log, trust_model=True)
    best = result.action["price"]
    assert result.action == fm.solve(game, log).action
    assert words.index(f"play price={best:g}.") < words.index("It should gain") < 200

    def gain(appeal, slope):
        return (best - 20) * expit(appeal - slope * best) - 16 * expit(appeal - slope * 36)

    fit = fm.fit(game, log).parameters
    assert result.gain.estimate == pytest.approx(
        gain(fit["appeal"].estimate, fit["slope"].estimate)
    )
    appeal, slope = np.mgrid[2.5:5.5:300j, 0.05:0.11:300j].reshape(2, -1, 1)
    share = expit(appeal - slope * prices)
    density = (buy * np.log(share) + (200 - buy) * np.log1p(-share)).sum(axis=1, keepdims=True)
    density -= ((appeal - 2) / 3) ** 2 / 2 + ((slope - 0.05) / 0.05) ** 2 / 2
    weights = np.exp(density - density.max())
    exact = np.quantile(gain(appeal, slope), [0.025, 0.975], weights=weights, method="inverted_cdf")
    assert [result.gain.low, result.gain.high] == pytest.approx(exact, abs=0.05 * np.ptp(exact))
    assert not result.warnings


def test_the_last_action_is_that_of_the_last_round_and_may_be_out_of_bounds(starter, write):
    game, log = starter("pricing")
    log["round"] = range(len(log), 0, -1)
    log.loc[0, "price"] = 15
    result, words = write(game, log)
    assert result.gain.last == {"price": 15}
    assert "does not allow that last action" in words


def test_a_wrong_model_is_flagged(starter, write):
    game, _ = starter("pricing")
    # Buyers take a high price for quality, which the game's straight line cannot follow.
    log = pd.DataFrame({"price": [25, 40, 55, 70], "buy": [90, 160, 120, 20]})
    result, words = write(game, log.assign(leave=200 - log.buy))
    assert "poor_fit" in [warning.code for warning in result.warnings]
    assert words.index("before you act") < words.index("What each action would cost")


def test_a_log_that_settles_nothing_says_so_first(starter, write):
    game, log = starter("pricing")
    result, words = write(game, log[:1])
    assert words.index("rests partly on the first guesses") < words.index("per follower")
    assert "unidentified" in [warning.code for warning in result.warnings]
    assert all(" ".join(warning.message.split()) in words for warning in result.warnings)


def test_a_study_with_no_answers_and_no_rounds_left(starter, write, tmp_path):
    study = fm.Study.create(tmp_path / "shop.study", starter("pricing")[0], horizon=1)
    study.ask()
    result, words = write(study)
    assert result.gain is None
    assert "Nothing has been played yet" in words
    assert "The policy greedy" in words


def test_a_simulation_ranks_its_policies(simulation, write):
    result, words = write(simulation)
    best = min(simulation.policies, key=lambda name: simulation.policies[name].regret.mean)
    assert f"{best} has the least mean regret" in words
    assert result.action is None


def test_the_same_input_gives_the_same_bytes(simulation, tmp_path):
    for name in "ab":
        fm.write_report(simulation, out=tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_what_does_not_apply_is_refused(starter, simulation, tmp_path):
    game, log = starter("pricing")
    study = fm.Study.create(tmp_path / "shop.study", game)
    for subject, message in [(simulation, "no log"), (study, "own log"), ("a.toml", "Game.load")]:
        with pytest.raises(fm.FirstmoverError, match=message):
            fm.figures(subject, log)
    with pytest.raises(TypeError, match="horizn"):
        fm.figures(game, log, horizn=3)
