"""The page sets an observed past beside its trials."""

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

SHARED = {"slope": {"start": 0.5, "sd": 0.5}}


def sales(trial_weeks):
    """The true slope is 0.6. The manager raised prices in busy weeks, so the past shows 0.2."""
    random = np.random.default_rng(0)
    week, store = np.divmod(np.arange(20 * (20 + trial_weeks)), 20)
    busy, storm, luck = random.normal(size=(3, len(week)))
    price = 4 + 0.35 * (np.where(week < 20, busy, luck) + storm)
    log = pd.DataFrame({"store": store, "round": week, "price": price, "storm": storm})
    log["units"] = np.exp(6 - 0.6 * price + 0.28 * busy + random.normal(0, 0.1, len(week)))
    return log.assign(set_by=np.where(week < 20, "manager", "random"))


def page(game, log, out, **flags):
    fm.write_report(game, log, each="store", policy="greedy", out=out, **flags)
    return " ".join(out.read_text(encoding="utf-8").split())


def test_both_effects_are_drawn_and_the_trials_have_the_truth(store_game, tmp_path):
    game, log = store_game(parameters=SHARED), sales(10)
    figure = fm.figures(game, log, each="store", policy="greedy", past="observed")["past:slope"]
    past, trials = (bar.lines[0].get_xdata()[0] for bar in figure.axes[0].containers)
    old = log[log.set_by == "manager"]
    assert past == pytest.approx(-np.polyfit(old.price, np.log(old.units), 1)[0], abs=0.03)
    assert past < 0.3 and trials == pytest.approx(0.6, abs=0.08)
    text = page(game, log, tmp_path / "a.html", past="observed")
    assert "in 200 rows, contradict the past" in text and "Trials were played as advised" in text


@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        ({"past": "observed"}, "No trial has tested that yet", "Past actions were not set"),
        ({"instruments": ["storm"]}, "The first stage", "Past actions were not set"),
        ({}, "Past actions were not set", "Can the past be trusted?"),
    ],
)
def test_the_page_says_what_it_takes_the_past_for(store_game, tmp_path, flags, said, unsaid):
    text = page(store_game(parameters=SHARED), sales(0), tmp_path / "a.html", **flags)
    assert said in text and unsaid not in text
