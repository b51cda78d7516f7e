"""Each warning of a fit or of advice appears when it should, and only then."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import firstmover as fm
from firstmover.inference.diagnosis import Status
from firstmover.inference.newton import loop as newton

SALES = [{"price": 30, "buy": 160, "leave": 40}, {"price": 60, "buy": 60, "leave": 140}]


def found(result, code):
    return next((notice for notice in result.warnings if notice.code == code), None)


def test_not_converged(games, monkeypatch):
    assert fm.fit(games("offer"), SALES).status == "ok"
    monkeypatch.setattr(newton, "_ITERATIONS", 1)
    fit = fm.fit(games("offer"), SALES)
    assert (fit.status, fit.basis) == ("not_converged", "posterior_mode")
    assert found(fit, "not_converged").parameters == ("worth", "slope")
    assert fit.parameters["slope"].se is None


def test_extrapolation(games):
    inside, outside = (fm.inspect(games("offer"), SALES, action={"price": x}) for x in (60, 61))
    assert found(inside, "extrapolation") is None
    assert "price=61 (seen: 30 to 60)" in found(outside, "extrapolation").message


@pytest.mark.parametrize(("shops", "warned"), [(29, True), (30, False)])
def test_few_clusters(games, shops, warned):
    random = np.random.default_rng(0)
    price = random.uniform(20, 80, 300)
    choice = np.where(random.random(300) < special.expit(5 - 0.1 * price), "buy", "leave")
    log = {"price": price, "choice": choice, "shop": np.arange(300) % shops}
    assert bool(found(fm.fit(games("offer"), log, cluster="shop"), "few_clusters")) == warned


def test_far_from_first_guess(games):
    narrow = fm.Game.parse(games("offer").spec.text.replace("sd = 0.1", "sd = 0.005"))
    assert found(fm.fit(narrow, SALES), "far_from_first_guess").parameters == ("slope",)
    assert found(fm.fit(games("offer"), SALES), "far_from_first_guess") is None


def test_first_guess(games):
    assert found(fm.solve(games("offer"), theta={"worth": 5}), "first_guess").parameters == (
        "slope",
    )
    assert found(fm.solve(games("offer"), theta={"worth": 5, "slope": 0.1}), "first_guess") is None


@pytest.mark.parametrize(("price", "warned"), [(40, False), (40.2, True), (400, True)])
def test_infeasible(games, price, warned):
    assert bool(found(fm.inspect(games("offer"), action={"price": price}), "infeasible")) == warned


def test_every_warning_code_is_tested_and_documented():
    root = Path(__file__).parents[2]

    def text(folder, pattern):
        return "\n".join(path.read_text() for path in (root / folder).rglob(pattern))

    # A code is written where its notice is made, or handed to a helper that makes it.
    written = r'(?:Notice|_notice|_warn)\(\s*"([a-z_]+)"'
    codes = set(re.findall(written, text("src", "*.py")))
    codes |= {status.name.lower() for status in Status} - {"ok"}
    rows = re.findall(r"^\| (`.*?) \|", text("docs", "warnings.md"), re.M)
    listed = set(re.findall(r"`(\w+)`", " ".join(rows)))
    tests = text("tests", "*.py")
    assert len(codes) > 50
    assert {code for code in codes if code not in tests} == set()
    assert codes == listed, "docs/warnings.md must have a row for each code, and no other."


def test_small_poisson_counts_without_time_are_not_taken_for_shocks():
    game = fm.Game(
        parameters={"base": {"start": 1, "sd": 3}, "slope": {"start": 0, "sd": 0.1}},
        actions={"price": {"min": 10, "max": 100}},
        responses={"units": {"distribution": "poisson", "mean": "exp(base - slope * price)"}},
        leader_profit="(price - 20) * units",
    )
    for seed in range(4):
        random = np.random.default_rng(seed)
        price = random.integers(20, 91, 2000)
        log = pd.DataFrame({"price": price, "units": random.poisson(np.exp(2 - 0.03 * price))})
        assert fm.fit(game, log).warnings == ()
