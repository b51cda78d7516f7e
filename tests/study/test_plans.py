"""A whole week at a time: a plan goes out as a file, and comes back with its answers."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.study import snapshot

RETAIL = files("firstmover") / "starters" / "retail"
GAME = fm.Game.load(RETAIL / "game.toml")
LOG = pd.read_csv(RETAIL / "log.csv").query("store < 'D' and week > '2026-04'")


@pytest.fixture
def study(path):
    return fm.Study.create(path, GAME, LOG, policy="greedy", horizon=10, trust_model=True)


@pytest.fixture
def filled(study, tmp_path):
    study.ask(each="store", context={"week": "2026-07-06"}, out=tmp_path / "plan.csv")
    return pd.read_csv(tmp_path / "plan.csv").assign(units=[90, 0, 250])


def test_a_plan_that_cannot_take_its_name_is_kept_and_its_trials_stand(
    study, tmp_path, monkeypatch
):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(tmp_path), "replace", refuse)
    asked = study.ask(each="store", out=tmp_path / "plan.csv")
    (notice,) = (x for x in asked.advice.warnings if x.code == "plan_not_named")
    kept = notice.message.partition("It is in ")[2].removesuffix(": rename that.")
    assert pd.read_csv(kept)["trial"].tolist() == [trial.id for trial in asked] == [1, 2, 3]


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_week_goes_out_and_comes_back_as_one_round(run, study, path, tmp_path, name):
    out = tmp_path / name
    asked = run("study", "ask", path, "--each", "store", "--out", out, "--json")
    advice = fm.advise(GAME, LOG, each="store", policy="greedy", trust_model=True)
    assert [trial["action"] for trial in asked["trials"]] == list(advice.actions)
    assert asked["horizon"] == 9
    plan = pd.read_csv(out) if name.endswith("csv") else pd.read_excel(out)
    assert plan["trial"].tolist() == [1, 2, 3] and plan["units"].isna().all()
    plan["units"] = [90, 0, 250]
    plan[::-1].to_csv(out, index=False) if name.endswith("csv") else plan.to_excel(out)
    receipt = run("study", "tell", path, "--responses", out, "--json")
    assert (receipt["pending"], receipt["warnings"]) == ([], [])

    whole = pd.concat([LOG, plan[LOG.columns].assign(week="2026-07-06")])
    status, log = fm.Study.open(path).status(), snapshot(path).log
    assert (log.round_count, set(np.diff(log.times))) == (LOG["week"].nunique() + 1, {7})
    for fit in status.fit, fm.fit(GAME, study.export()):
        assert fit.log_likelihood == pytest.approx(fm.fit(GAME, whole).log_likelihood)
    following = study.ask(each="store").advice.plan
    assert [row.gain.last["price"] for row in following] == plan["price"].tolist()


def test_an_export_is_matched_to_the_trials_by_its_labels(study, filled):
    export = pd.DataFrame({"Shop": ["castle hill", "Ashford ", "BAYSIDE"], "units": [250, 90, 0]})
    with pytest.raises(fm.LogError, match=r"row 2.*Did you mean 'Ashford'"):
        study.tell(responses=export.replace("Ashford ", "Ashfrod"), columns={"store": "Shop"})
    study.tell(responses=export, columns={"store": "Shop"})
    told = pd.DataFrame(list(study.export()))[-3:]
    columns = ["trial", "store", "week", "price", "stock", "units"]
    assert told[columns].to_numpy().tolist() == filled[columns].to_numpy().tolist()


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"units": [90, None, 250]}, r"row 2.*'units': the cell is empty.*skip_incomplete"),
        ({"units": [90, 5, 99999]}, r"row 3.*above the game's ceiling"),
        ({"trial": [1, 2, 7]}, r"row 3.*no trial '7'"),
        ({"trial": [1, None, 3]}, r"row 2.*an answer and no trial"),
        ({"store": ["Bayside", "Ashford", "Castle Hill"]}, "trial 1 is for store=Ashford"),
    ],
)
def test_one_wrong_row_records_nothing(study, filled, change, says):
    with pytest.raises(fm.LogError, match=says):
        study.tell(responses=filled.assign(**change))
    assert snapshot(study).log.rows == len(LOG)


def test_a_file_is_told_as_it_fills_up_and_never_twice(study, filled):
    first = study.tell(responses=filled.assign(units=[90, None, 250]), skip_incomplete=True)
    assert first.pending == (2,) and "unanswered_trials" in [x.code for x in first.warnings]
    assert study.tell(responses=filled).observations == len(LOG) + 3
    with pytest.raises(fm.StudyError, match="already answered"):
        study.tell(responses=filled)
    assert snapshot(study).log.round_labels[-2:] == ("2026-06-29", "2026-07-06")
    assert study.void("1-3", "the wrong week").observations == len(LOG)


def test_a_price_that_was_changed_in_the_file_is_what_was_played(study, filled):
    filled.loc[1, "price"] = 4.25
    (warning,) = study.tell(responses=filled).warnings
    assert warning.code == "action_changed" and "trial 2 has price=4.25" in warning.message
    assert study.export()[-2]["price"] == 4.25


def test_a_row_with_no_allowed_action_gets_no_trial(study, tmp_path):
    study.add(LOG[-3:-2].assign(week="2026-07-06", price=20, units=0))
    trials = study.ask(each="store", out=tmp_path / "plan.csv")
    assert [trial.context["store"] for trial in trials] == ["Bayside", "Castle Hill"]
    plan = pd.read_csv(tmp_path / "plan.csv").assign(units=[None, 5, 6])
    assert study.tell(responses=plan).pending == ()


def test_a_plan_that_cannot_be_written_opens_no_trial(study, tmp_path):
    with pytest.raises(fm.ArgumentError, match="Cannot write the plan"):
        study.ask(each="store", out=tmp_path / "absent" / "plan.csv")
    assert snapshot(study).pending == ()


def test_counts_by_option_come_back_in_the_file_too(tmp_path, offer):
    study = fm.Study.create(tmp_path / "a.study", offer, policy="uniform")
    trials = study.ask(2, out=tmp_path / "plan.csv")
    study.tell(responses=pd.read_csv(tmp_path / "plan.csv").assign(buy=[3, 0], leave=[7, 10]))
    prices = [trial.action["price"] for trial in trials]
    rows = [(row["round"], row["price"], row["count"]) for row in study.export()]
    assert rows == [(1, prices[0], 3), (1, prices[0], 7), (2, prices[1], 10)]


def test_a_game_that_drops_a_recorded_level_is_refused(study):
    text = GAME.spec.text.replace('"category"', '"category", levels = ["Ashford", "Bayside"]')
    with pytest.raises(fm.StudyError, match="store=Castle Hill, which is not a level"):
        study.update(fm.Game.parse(text))


def test_status_says_which_context_its_best_action_is_for(study, tmp_path):
    status = study.status()
    (notice,) = (x for x in status.warnings if x.code == "latest_context")
    assert "store=Castle Hill" in notice.message and status.best is not None
    empty = fm.Study.create(tmp_path / "empty.study", GAME).status()
    assert "no_context" in {x.code for x in empty.warnings} and empty.best is None


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
@pytest.mark.parametrize("earlier", [None, LOG], ids=["no log", "a new store"])
def test_a_plan_with_no_date_can_be_told(path, tmp_path, name, earlier):
    study, out = fm.Study.create(path, GAME, earlier, policy="greedy"), tmp_path / name
    stores = pd.DataFrame({"store": ["Newtown", "Ashford"], "unit_cost": 3.6, "stock": 300})
    for week in 1, 2:
        study.ask(contexts=stores, out=out)
        plan = (pd.read_csv(out) if name.endswith("csv") else pd.read_excel(out)).assign(units=100)
        plan.to_csv(out, index=False) if name.endswith("csv") else plan.to_excel(out)
        assert len(fm.advise(GAME, contexts=out, policy="greedy").plan) == 2
        assert not study.tell(responses=out).pending
        before = 0 if earlier is None else LOG["week"].nunique()
        assert snapshot(path).log.round_count == before + week
    assert fm.fit(GAME, study.export()).observations == study.status().observations
