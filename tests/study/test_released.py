"""A study and a game file as the first release wrote them. Never write these files again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import firstmover as fm
from firstmover.study import snapshot

RELEASED = Path(__file__).with_name("released")
#: What that release said of the study.
THEN = json.loads((RELEASED / "shop.json").read_text(encoding="utf-8"))


@pytest.fixture
def study(path):
    shutil.copyfile(RELEASED / "shop.study", path)
    return fm.Study.open(path)


def version(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def test_it_opens_whole_and_is_left_as_it_is(study, path):
    assert {event["kind"] for event in THEN["history"]} == {
        *("init", "add", "ask", "tell", "void", "update")
    }
    assert study.history().to_dict()["events"] == THEN["history"]
    assert str(study.export()).splitlines() == THEN["export"]
    now = study.status().to_dict()
    for key in THEN["status"].keys() - {"fit", "best"}:
        assert now[key] == THEN["status"][key]
    assert (now["trust_model"], now["experiment_cap"]) == (False, None)
    assert path.read_bytes() == (RELEASED / "shop.study").read_bytes()


def test_its_game_file_gives_the_same_fit_and_action(study):
    game = fm.Game.load(RELEASED / "shop.toml")
    for fit in study.status().fit, fm.fit(game, study.export(), cluster="home"):
        for name, then in THEN["status"]["fit"]["parameters"].items():
            found = fit.parameters[name]
            assert (found.estimate, found.se) == pytest.approx((then["estimate"], then["se"]), 1e-4)
    study.update(trust_model=True)
    assert study.status().best.action == THEN["status"]["best"]["action"]


def test_its_logs_have_no_time_and_its_trials_have(study):
    assert snapshot(study).log.times.tolist() == [1, 1, 1, 2, 3, 4]


def test_it_migrates_with_its_first_change(study, path):
    assert version(path) == 1
    study.tell(1, {"tea": 4, "leave": 6})
    (trial,) = fm.Study.open(path).ask()
    assert (version(path), trial.id) == (3, 5)
    assert study.history().to_dict()["events"][:-2] == THEN["history"]


def test_a_study_with_levels_types_plans_and_voids_opens_whole(path):
    then = json.loads((RELEASED / "cafes.json").read_text(encoding="utf-8"))
    shutil.copyfile(RELEASED / "cafes.study", path)
    study = fm.Study.open(path)
    assert study.history().to_dict()["events"] == then["history"]
    assert str(study.export()).splitlines() == then["export"]
    now, game = study.status().to_dict(), fm.Game.load(RELEASED / "cafes.toml")
    for key in then["status"].keys() - {"fit"}:
        assert now[key] == then["status"][key]
    for fit in now["fit"], fm.fit(game, study.export(), panel="guest", trust_model=True).to_dict():
        for name, values in then["status"]["fit"]["parameters"].items():
            assert {key: fit["parameters"][name][key] for key in values} == pytest.approx(
                values, 1e-3
            )
    assert version(path) == 2

    # Its pending plan takes its answers, by the flags for reading that it kept.
    export = {"cafe": ["Dock", "Müller", "Park"], "week": ["02/03/2026"] * 3, "cups": [8, 15, -1]}
    assert study.tell(responses=export, skip_incomplete=True).pending == (9,)
    assert (study.export()[-1]["week"], version(path)) == ("2026-03-02", 3)
