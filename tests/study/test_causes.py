"""Who set a study's actions, and what its advice makes of that."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.study import snapshot

GAME = fm.Game.parse("""
[context]
store = { kind = "category" }
[parameters]
base = { start = 5, sd = 2, by = "store" }
slope = { start = -2, sd = 1.5 }
noise = { start = 0.1, sd = 0.2, min = 0 }
[leader]
profit = "(price - 3) * units"
[leader.actions]
price = { min = 3.5, max = 7, step = 0.25 }
[follower.responses.units]
distribution = "lognormal"
mean_log = "base + slope * log(price / 4)"
sd_log = "noise"
""")


@pytest.fixture(scope="module")
def past():
    """The true slope is -4. Prices rose with freight, and with demand that the log lacks."""
    random = np.random.default_rng(0)
    unseen, freight = random.normal(0, 0.2, 400), random.normal(0, 0.05, 400)
    price = 4 * np.exp(0.3 * unseen + freight)
    units = np.exp(5 - 4 * np.log(price / 4) + unseen)
    stores, rounds = np.tile([f"s{at}" for at in range(20)], 20), np.arange(400) // 20
    columns = {"store": stores, "round": rounds, "price": price, "units": units}
    return pd.DataFrame(columns | {"freight": freight})


def play(study, random):
    trials = study.ask(each="store")
    prices = np.array([x.action["price"] for x in trials])
    units = np.exp(5 - 4 * np.log(prices / 4) + random.normal(0, 0.2, len(trials)))
    study.tell(responses={"trial": [x.id for x in trials], "units": units})


def test_trials_overturn_an_observed_past_and_the_export_says_who_set_what(path, past):
    fm.Study.create(path, GAME, past, past="observed", policy="uniform")
    study, random = fm.Study.open(path), np.random.default_rng(1)
    for _ in range(3):
        play(study, random)
    status = study.status(context={"store": "s0"})
    assert "confounded" in [x.code for x in status.fit.warnings]
    assert status.best.action["price"] == pytest.approx(4, abs=0.25)
    rows = study.export()
    assert [x["set_by"] for x in rows] == ["other"] * 400 + ["firstmover"] * 60
    again = fm.solve(GAME, rows, past="observed", context={"store": "s0"})
    assert again.expected_cost == pytest.approx(status.best.expected_cost, rel=1e-3)


def test_an_action_that_was_changed_by_hand_is_past(path, past, tmp_path):
    study = fm.Study.create(path, GAME, past, past="observed", policy="fixed:price=4")
    study.ask(contexts=[{"store": f"s{at}"} for at in range(4)], out=tmp_path / "plan.csv")
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert list(plan)[-2:] == ["units", "set_by"]
    study.override(4, {"price": 5})
    marks = ["firstmover", "firstmover", "Ann", "firstmover"]
    study.tell(responses=plan.assign(units=150, price=[4, 4.25, 4, 5], set_by=marks))
    study.tell(study.decide(context={"store": "s0"}).id, {"units": 150})
    assert snapshot(study).log.trials[400:].tolist() == [True, False, False, False, True]


def test_instruments_are_kept_and_trials_need_none(path, past):
    study = fm.Study.create(path, GAME, past, instruments="freight", policy="uniform")
    slope = fm.Study.open(path).status().fit.parameters["slope"]
    assert slope.estimate == pytest.approx(
        fm.fit(GAME, past, instruments="freight").parameters["slope"].estimate
    )
    play(study, np.random.default_rng(1))
    added = study.add(
        past.head(20).drop(columns="freight").assign(round=30, units=lambda x: 1.01 * x.units)
    )
    assert [x.code for x in added.warnings] == ["absent_column"]
    fits = study.status().fit, fm.fit(GAME, study.export(), instruments="freight")
    assert fits[0].parameters["slope"].estimate == pytest.approx(-4, abs=0.3)
    assert fits[0].parameters["slope"].estimate == pytest.approx(
        fits[1].parameters["slope"].estimate
    )


def test_each_added_log_can_have_a_past_of_its_own(path, past):
    study = fm.Study.create(path, GAME, past.head(100), past="random")
    study.add(past.iloc[100:200], past="observed")
    study.add(past.iloc[200:300].assign(set_by=["random", ""] * 50), past="observed")
    log = snapshot(study).log
    assert (log.past, log.trials.tolist()) == (
        "observed",
        [True] * 100 + [False] * 100 + [True, False] * 50,
    )
    for call in lambda: study.ask(past="random"), lambda: study.add(past, instruments="freight"):
        with pytest.raises(fm.ArgumentError, match=r"Study\.create"):
            call()


def test_the_logs_of_a_released_study_stay_trusted(path):
    shutil.copyfile(Path(__file__).with_name("released") / "shop.study", path)
    study = fm.Study.open(path)
    log = snapshot(study).log
    assert (log.trials, log.past) == (None, None)
    study.update(fm.Game.parse(f'{study.game.spec.text}\n[log]\npast = "observed"\n'))
    assert snapshot(study).log.past == "observed" and snapshot(study).log.trials.any()
