"""The `study` commands."""

import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

OFFER = Path(__file__).parents[1] / "games" / "offer.toml"


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "past.csv"
    path.write_text("home;Cost;buy;leave\na;30,5;12;8\nb;60;4;16\nc;45;6;9\nc;;1;1\nd;80;1;19\n")
    return [path, "--column", "price=Cost", "--skip-incomplete"]


def test_a_week_of_play(run, path, log, tmp_path, monkeypatch):
    started = run("study", "init", path, OFFER, *log, "--policy", "uniform", "--horizon", 9)
    assert "Added 75 answers" in started
    assert "skipped 1 incomplete row" in started

    asked = run("study", "ask", path, "--batch", 3, "--json")
    assert {"actions", "policy", "reason", "best", "fit", "warnings"} <= asked.keys()
    assert [trial["id"] for trial in asked["trials"]] == [1, 2, 3]
    assert [trial["action"] for trial in asked["trials"]] == asked["actions"]
    assert "Trial 4: price=" in run("study", "ask", path)

    told = run("study", "tell", path, 2, "--response", "buy=3,leave=17", "--action", "price=41")
    assert "Recorded buy=3, leave=17 for trial 2, at price=41." in told
    run("study", "tell", path, 2, "--append", "--response", "choice=buy", "--response", "leave=1")
    monkeypatch.setattr(sys, "stdin", io.StringIO("choice\nbuy\nleave\nleave\n"))
    run("study", "tell", path, 1, "--responses", "-")
    run("study", "void", path, 3, "--why", "shop closed")
    (tmp_path / "fair").write_text("price,choice\n20,buy\n")
    assert run("study", "add", path, tmp_path / "fair", "--json")["id"] == "log-2"
    run("study", "update", path, OFFER, "--followers", 20)

    status = run("study", "status", path, "--json")
    assert (status["observations"], status["pending"]) == (101, [4])
    assert (status["horizon"], status["followers"], status["fit"]["status"]) == (5, 20, "ok")
    assert status["voided"] == [{"id": 3, "why": "shop closed"}]
    assert "trial 3: shop closed" in run("study", "status", path)
    assert len(run("study", "history", path).splitlines()) == 10
    assert sum(row["count"] for row in run("study", "export", path, "--json")["rows"]) == 101


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["init", OFFER], "already exists"),
        (["tell", 1, "--response", "choice=buy"], "already answered"),
        (["tell", 7, "--response", "choice=buy"], "no trial 7"),
        (["tell", 2, "--response", "choice=steal"], "expected an option"),
        (["tell", 2, "--response", "buy"], "NAME=VALUE"),
        (["tell", 2, "--response", "buy=1,buy=2"], "twice"),
        (["tell", 2], "either --response or --responses"),
        (["tell", 2, "--response", "buy=1", "--responses", "-"], "either --response"),
        (["tell", 2, "--responses", "buy"], "cannot read it"),
        (["void", 2], "--why"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(run, study, path, arguments, message):
    study.ask(batch=2)
    study.tell(1, "buy")
    before = path.read_bytes()
    assert message in run("study", arguments[0], path, *arguments[1:], status=2)
    assert path.read_bytes() == before


def test_fit_on_the_export_equals_the_status(run, path, log):
    errors = ["--robust", "--cluster", "home"]
    run("study", "init", path, OFFER, *log, "--policy", "uniform", *errors)
    run("study", "ask", path, "--batch", 3)
    run("study", "tell", path, 3, "--response", "buy=2,leave=9,home=a")
    run("study", "tell", path, 2, "--response", "buy=20")
    run("study", "tell", path, 1, "--response", "buy=4,leave=7", "--action", "price=33.333")
    run("study", "void", path, 2, "--why", "a test purchase")

    program = [sys.executable, "-m", "firstmover"]
    export = subprocess.check_output([*program, "study", "export", path])
    fitted = subprocess.check_output([*program, "fit", OFFER, "-", "--json", *errors], input=export)
    status = run("study", "status", path, "--json")
    assert json.loads(fitted) == status["fit"]
    assert status["fit"]["status"] == "ok"
