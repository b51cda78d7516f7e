"""Each command prints what its Python call returns, and each flag reaches that call."""

import io
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy.special import expit

import firstmover as fm
from firstmover.cli.output import progress_bar

THETA = "--theta appeal=4,slope=0.08"
SIMULATE = f"simulate game.toml {THETA} --rounds 3 --paths 4 --followers 40"


def test_fit_prints_the_result_as_text_or_json(run):
    fit = fm.fit(fm.Game.load("game.toml"), "log.csv")
    assert run("fit game.toml log.csv").out == f"{fit}\n"
    result = run("fit game.toml log.csv --json")
    assert (result.status, result.json, result.err) == (0, fit.to_dict(), "")


def test_without_an_estimate_fit_exits_3_and_next_still_advises(run):
    Path("log.csv").write_text("price,buy,leave\n35,30,10\n")
    result = run("fit game.toml log.csv --json")
    assert (result.status, result.json["status"]) == (3, "unidentified")
    assert result.json["parameters"]["slope"]["se"] is None
    assert run("next game.toml log.csv").status == 0


def test_next_passes_its_flags_on(run):
    advice = fm.advise(
        fm.Game.load("game.toml"), "log.csv", horizon=7, followers=40, batch=2, seed=3, robust=True
    )
    flags = "--horizon 7 --followers 40 --batch 2 --seed 3 --robust --json"
    assert run(f"next game.toml log.csv {flags}").json == advice.to_dict()


def test_next_needs_no_log(run):
    advice = run("next game.toml --json").json
    assert advice["fit"]["observations"] == 0
    assert 20 <= advice["actions"][0]["price"] <= 90


def test_solve_and_inspect_agree_with_the_formula(run):
    costs = {tick / 2: (20 - tick / 2) * expit(4 - 0.04 * tick) for tick in range(40, 181)}
    best = min(costs, key=costs.get)
    solution = run(f"solve game.toml {THETA} --json").json
    assert solution["action"] == {"price": best}
    assert solution["expected_cost"] == pytest.approx(costs[best])
    inspection = run(f"inspect game.toml --action price=50 {THETA} --json").json
    assert inspection["response"] == pytest.approx({"buy": 0.5, "leave": 0.5})


def test_the_reading_flags_reach_the_reader(run):
    log = pd.read_csv("log.csv").rename(columns={"price": "Prix, €"}).astype(float)
    log.loc[len(log)] = [None, 1, 1]
    log.to_csv("export.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    flags = "--column 'price=Prix, €' --skip-incomplete --decimal , --encoding cp1252"
    messy, clean = (
        run(f"fit game.toml {x} --json").json for x in (f"export.csv {flags}", "log.csv")
    )
    assert messy["log_likelihood"] == pytest.approx(clean["log_likelihood"])
    assert messy["warnings"]


def test_simulate_writes_its_trace_and_report(run):
    result = run(f"{SIMULATE} --policy greedy --trace t.csv --report r.html --json")
    assert (list(result.json["policies"]), result.err) == (["greedy"], "")
    assert len(pd.read_csv("t.csv")) == 3 * 4
    assert "greedy has a mean regret of" in Path("r.html").read_text()


def test_a_report_on_a_study_is_the_report_on_its_log(run):
    assert run("study init shop.study game.toml log.csv --horizon 9 --followers 40").status == 0
    of_study = run("report shop.study --out study.html --json").json
    of_log = run("report game.toml log.csv --horizon 9 --followers 40 --out log.html --json").json
    assert of_study["action"] == of_log["action"]
    assert of_study["gain"]["estimate"] == pytest.approx(of_log["gain"]["estimate"])
    assert "9 rounds left and 40 followers" in Path("study.html").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nxet game.toml", "next"),
        ("fit game.toml", "LOG"),
        ("fit absent.toml log.csv", "absent.toml"),
        ("fit game.toml absent.csv", "absent.csv"),
        ("fit log.csv game.toml", "the game file first"),
        ("fit game.toml log.csv --cluster shop", "shop"),
        ("next game.toml --horizon soon", "--horizon"),
        ("next game.toml --horizon 0", "horizon"),
        ("next game.toml --policy gready", "greedy"),
        ("next game.toml --context rain=1", "rain"),
        ("solve game.toml --theta apeal=4,slope=1", "appeal"),
        ("inspect game.toml --action 50", "NAME=VALUE"),
        ("report game.toml --out r.html", "needs a log"),
        ("report log.csv --out r.html", "log.csv"),
        ("report game.toml log.csv --out log.csv", "is not a report"),
        ("report game.toml log.csv --out .", "folder"),
        ("report game.toml log.csv --out absent/r.html", "no folder absent"),
        (f"{SIMULATE} --policy greedy --trace t.csv --report game.toml", "is not a report"),
        (f"{SIMULATE} --policy greedy --trace ./game.toml", "also uses that file"),
        ("simulate game.toml --policy greedy --rounds 3 --paths 4", "--theta"),
    ],
)
def test_bad_input_exits_2_with_a_message_and_changes_nothing(run, line, message):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    result = run(f"{line} --json")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_no_arguments_show_the_help_and_version_the_version(run):
    assert "firstmover new pricing" in run("").out
    assert run("--version").out.startswith("firstmover 0.")


def test_progress_is_drawn_on_a_terminal_only(monkeypatch):
    with progress_bar("Simulating") as progress:
        assert progress is None
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress_bar("Simulating") as progress:
        progress(0.5)
    assert "50%" in terminal.getvalue()
