"""What a study keeps of a log besides its answers: time, labels, weights, panels and flags."""

import io
import sqlite3
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import firstmover as fm
from firstmover.logs import read_log
from firstmover.study import Study, file, snapshot

FAULTS = Path("tests/faults")


def rows(*rounds):
    return [{"round": x, "price": 30 + at, "buy": 5, "leave": 9} for at, x in enumerate(rounds)]


def played(study, count=1):
    for _ in range(count):
        study.tell(study.ask()[0].id, {"buy": 3, "leave": 7})


def same_log(one, other):
    for name in ("settings", "responses", "counts", "rounds", "times", "weights", "available"):
        first, second = getattr(one, name), getattr(other, name)
        assert (first is None) == (second is None)
        if first is not None:
            np.testing.assert_allclose(first, second)


def test_trials_follow_a_log_at_its_own_pace(study, offer):
    study.add(rows("19/01/2026", "5 Jan 2026", "2026-01-12"))
    played(study, 2)
    log = snapshot(study).log
    assert np.diff(log.times).tolist() == [7, 7, 7, 7]
    assert log.round_labels == ("2026-01-05", "2026-01-12", "2026-01-19", "trial 1", "trial 2")
    same_log(read_log(offer.spec, io.StringIO(str(study.export()))), log)


@pytest.mark.parametrize(
    ("second", "times"),
    [
        ((20, 21), [5, 6, 7, 8, 20, 21]),
        ((8, 9), [5, 6, 7, 7.5, 8, 9]),
        ((1, 2), [1, 2, 5, 6, 7, 8]),
        ((5, 8), [5, 6, 7, 8, 9, 10]),
    ],
)
def test_logs_keep_their_own_numbers_unless_they_overlap(study, second, times):
    study.add(rows(5, 6, 7))
    played(study)
    study.add(rows(*second))
    assert snapshot(study).log.times.tolist() == times


def test_dated_logs_share_their_rounds_and_a_log_without_time_gets_none(study):
    study.add([{"price": 30, "choice": "buy"}, {"price": 50, "choice": "leave"}])
    assert snapshot(study).log.times is read_log(study.game.spec, study.export()).times is None
    study.add(rows("2026-01-05", "2026-01-12"))
    study.add(rows("2026-01-12"))
    log = snapshot(study).log
    assert (log.round_count, np.diff(log.times).tolist()) == (4, [0, 7, 7])
    same_log(read_log(study.game.spec, io.StringIO(str(study.export()))), log)


def test_the_flags_for_reading_hold_for_later_tables(path, offer):
    reading = {"weights": "wt", "missing": -1, "skip_incomplete": True}
    Study.create(path, offer, FAULTS / "survey.csv", policy="uniform", trust_model=True, **reading)
    study = Study.open(path)
    study.add([{"price": 40, "choice": "buy", "wt": 5}, {"price": -1}], skip_incomplete=True)
    whole = (FAULTS / "survey.csv").read_text().rstrip() + "\n40,buy,5\n"
    expected = fm.fit(offer, io.StringIO(whole), **reading).parameters["slope"]
    for fit in study.status().fit, fm.fit(offer, study.export(), weights="wt"):
        found = fit.parameters["slope"]
        assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se))
    assert [notice.code for notice in study.add(rows(1)).warnings] == ["absent_column"]


def test_a_total_gives_the_rest_in_an_answer_too(path, offer):
    study = Study.create(path, offer, FAULTS / "visitors.csv", policy="uniform", total="visitors")
    study.ask(2)
    assert "buy=10, leave=30" in study.tell(1, {"visitors": 40, "buy": "25%"}).message
    assert "buy=3 for" in study.tell(2, {"buy": 3}).message


def test_availability_and_panels_are_kept(path):
    game, columns = fm.Game.load(FAULTS / "trips.toml"), {"id": "obsID"}
    study = Study.create(path, game, FAULTS / "trips.csv", columns=columns, panel="id")
    log = read_log(game.spec, FAULTS / "trips.csv", columns=columns, panel="id")
    same_log(snapshot(Study.open(path)).log, log)
    study.update(policy="uniform")
    study.ask(context={"fare_bus": 2, "fare_car": 9})
    study.tell(1, [{"choice": "bus", "id": 3}, {"bus": 2}])
    kept = snapshot(study).log
    assert kept.panels.tolist() == [*log.panels, 2, 12, 13]
    back = read_log(game.spec, study.export(), panel="id")
    assert (back.panels == kept.panels).all() and (back.available == kept.available).all()


def test_doubt_and_the_cap_can_be_changed(run, path):
    run("study", "init", path, "tests/games/offer.toml", "--trust-model", "--experiment-cap", "2%")
    status = run("study", "status", path, "--json")
    assert (status["trust_model"], status["experiment_cap"]) == (True, "2%")
    run("study", "update", path, "--no-trust-model", "--experiment-cap", "0")
    assert run("study", "ask", path, "--json")["kind"] == "best"
    assert "takes an amount" in run("study", "update", path, "--experiment-cap", "lots", status=2)
    run("study", "update", path, "--experiment-cap", "none")
    status = run("study", "status", path, "--json")
    assert (status["trust_model"], status["experiment_cap"]) == (False, None)


@pytest.mark.parametrize("committed", [True, False])
def test_a_failed_commit_says_truly_whether_it_was_recorded(study, monkeypatch, committed):
    class Failing(sqlite3.Connection):
        def commit(self):
            if committed:
                super().commit()
            error = sqlite3.OperationalError("disk I/O error")
            error.sqlite_errorcode = sqlite3.SQLITE_IOERR_DIR_FSYNC
            raise error

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Failing))
    if committed:
        (warning,) = study.add(rows(1)).warnings
        assert warning.code == "not_synced" and "do not record it again" in warning.message
    else:
        with pytest.raises(fm.StudyError, match="Nothing was recorded"):
            study.add(rows(1))
    assert len(study.export()) == 2 * committed


@pytest.mark.parametrize(
    ("windows", "uri"),
    [
        (r"\\server\share\a b.study", "file:////server/share/a%20b.study"),
        (r"\\?\UNC\server\share\a.study", "file:////server/share/a.study"),
        (r"C:\shops\50%?.study", "file:///C:/shops/50%25%3F.study"),
    ],
)
def test_a_windows_path_has_no_host_for_sqlite_to_refuse(windows, uri):
    assert file._uri(PureWindowsPath(windows)) == uri


def test_a_path_that_starts_as_a_unc_path_does_opens(study, path):
    assert len(Study.open(f"/{path}").history().events) == 1
