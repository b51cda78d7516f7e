"""`impact` on simulated chains, against statsmodels and against gains that were planted."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import firstmover as fm
from firstmover.cli import main
from firstmover.evaluation.impact import boundaries
from firstmover.evaluation.impact.contrasts import between_trials, between_units

TEXT = """
[context]
store = { kind = "category" }
product = { kind = "category" }
week = { kind = "date" }
[parameters]
base = { start = 4, sd = 2 }
[leader]
profit = "(price - 2) * units"
[leader.actions]
price = { min = 2, max = 9 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base - price)"
"""
GAME, SINCE = fm.Game.parse(TEXT), "2025-05-26"
WEEKS = pd.date_range("2025-01-06", periods=30, freq="7D").strftime("%Y-%m-%d")


def chain(stores=24, gain=0.0, seed=0):
    """Twenty weeks before the start and ten since, with a strong season. Every fourth is held."""
    random = np.random.default_rng(seed)
    index = [WEEKS, [f"s{x}" for x in range(stores)], ["oat", "rye"]]
    log = pd.MultiIndex.from_product(index, names=["week", "store", "product"]).to_frame(False)
    number = log.store.str[1:].astype(int)
    log["held"], log["price"] = (number % 4 == 0).astype(int), 4.0
    level = random.normal(6, 0.3, stores)[number] + random.normal(0, 0.3, 30).repeat(2 * stores)
    lift = 1 + gain * ((log.week >= SINCE) & (log.held == 0))
    return log.assign(units=random.poisson(lift * np.exp(level + random.normal(0, 0.05, len(log)))))


def measure(log, **flags):
    return fm.impact(GAME, log, **{"by": "store", "control": "held", "since": SINCE} | flags)


def codes(result):
    return {notice.code for notice in result.warnings}


def test_it_is_the_regression_on_the_past_with_hc2_errors():
    log = chain(12, gain=0.1)
    profit = (2 * log.units).groupby([log.store, log.week >= SINCE]).sum().unstack()
    stores = pd.DataFrame({"before": profit[False] / 20, "after": profit[True] / 10})
    stores["advised"] = 1 - log.groupby("store").held.first()
    fit = smf.ols("after ~ advised + before", stores).fit(cov_type="HC2")
    found = measure(log)
    assert found.gain.estimate == pytest.approx(9 * fit.params.advised)
    earned = stores.after[stores.advised == 1].sum()
    assert found.relative.estimate == pytest.approx(1 / (earned / found.gain.estimate - 1))
    assert (found.rounds, found.advised, found.controls, found.promised) == (10, 9, 3, None)
    held = stores.advised.to_numpy() == 0
    looks = between_units(
        stores[["after"]].to_numpy(), stores.before.to_numpy()[None, :, None], held
    )
    assert looks.error[0] == pytest.approx(9 * fit.bse.advised)


@pytest.mark.parametrize(("gain", "verdict"), [(0.1, "gained"), (-0.1, "lost"), (0, "unsettled")])
def test_a_planted_gain_is_found(gain, verdict):
    found = measure(chain(gain=gain))
    assert found.verdict == verdict
    assert found.relative.low < gain < found.relative.high < gain + 0.08
    assert not found.warnings


def test_the_boundary_spends_its_chance_as_stated():
    # With independent increments the looks are a random walk, which other draws can follow.
    limits = boundaries.spending(np.triu(np.ones((30, 30))))
    walks = np.random.default_rng(5).standard_normal((100_000, 30)).cumsum(axis=1)
    missed = (abs(walks) > limits * np.sqrt(np.arange(1, 31))).any(axis=1).mean()
    assert missed == pytest.approx(0.05 * 30 / 50, abs=0.003)
    assert boundaries.spending(np.triu(np.ones((30, 30)))[:, :9]) == pytest.approx(limits[:9], 1e-4)


def test_weekly_looks_seldom_claim_a_gain_that_is_not_there(monkeypatch):
    monkeypatch.setattr(boundaries, "_DRAWS", 8000)
    random, held, claims = np.random.default_rng(1), np.arange(24) < 6, 0
    for _ in range(200):
        sizes = np.exp(random.normal(0, 0.4, (24, 1)))
        profit = sizes * (1 + random.normal(0, 0.1, (24, 12)))
        looks = between_units(profit, np.tile(sizes, (1, 1, 12)), held)
        claims += (abs(looks.gain) > looks.multiplier * looks.error).any()
    assert claims <= 10


def test_rare_sales_among_few_controls_settle_nothing():
    random, claims, order = np.random.default_rng(2), 0, np.arange(400)
    for _ in range(60):
        profit, held = 30.0 * (random.random(400) < 0.03), random.random(400) < 0.1
        looks = between_trials(profit, 0.0 * order, held, 0 * order, order)
        claims += (abs(looks.gain) > looks.multiplier * looks.error).any()
    assert claims <= 3


@pytest.mark.parametrize(
    ("damage", "code"),
    [
        (lambda x: x[~((x.store == "s0") & (x.week > WEEKS[22]))], "missing_rows"),
        (lambda x: x[~((x.store == "s1") & (x.week > WEEKS[22]))], "missing_rows"),
        (
            lambda x: x[~((x.store == "s4") & (x["product"] == "oat") & (x.week > WEEKS[22]))],
            "missing_rows",
        ),
        (
            lambda x: x.assign(units=x.units * ~((x.store == "s0") & (x.week > WEEKS[22]))),
            "closed_units",
        ),
        (
            lambda x: x.assign(units=x.units * ~((x.store == "s1") & (x.week > WEEKS[22]))),
            "closed_units",
        ),
        (lambda x: x[~((x.held == 1) & (x.week == WEEKS[25]))], "rounds_left_out"),
        (lambda x: x[~((x.store == "s1") & (x.week < SINCE))], "new_units"),
        (lambda x: x[x.week != WEEKS[25]], None),
    ],
)
def test_gaps_and_closings_leave_the_gain_as_it_is(damage, code):
    found = measure(damage(chain(gain=0.1)))
    whole = measure(chain(gain=0.1)).relative
    assert found.relative.estimate == pytest.approx(whole.estimate, abs=0.006)
    assert found.relative.high - found.relative.low < 1.3 * (whole.high - whole.low)
    assert code in codes(found) if code else not found.warnings


def test_advice_that_stops_many_stores_selling_is_a_loss():
    log = chain()
    stopped = (log.held == 0) & (log.store < "s3") & (log.week >= SINCE)
    found = measure(log.assign(units=log.units * ~stopped))
    assert (found.verdict, codes(found)) == ("lost", {"sold_nothing"})


def test_a_control_that_was_not_held_is_named():
    log = chain()
    late = (log.store == "s4") & (log.week > WEEKS[24])
    (notice,) = measure(log.assign(price=log.price + late)).warnings
    assert notice.code == "control_changed" and "(s4)" in notice.message
    with pytest.raises(fm.LogError, match="both 0 and 1 for store s4"):
        measure(log.assign(held=log.held * ~late))


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        (chain(4), {}, "marks 1 control and leaves 3 other stores"),
        (chain(8), {"control": "kept"}, "no column 'kept' for `control`"),
        (chain(8), {"control": "units"}, "Write 1 in the rows of the controls"),
        (chain(8), {"since": "2030-01-01"}, "no round from 2030-01-01 on"),
        (chain(8), {"since": "soon"}, "takes a date"),
        (chain(8), {"by": "shop"}, "no column 'shop' for `by`"),
        (chain(8), {"by": None}, "Say so with by='store'"),
    ],
)
def test_what_cannot_be_measured_is_refused(log, flags, message):
    with pytest.raises(fm.FirstmoverError, match=message):
        measure(log, **flags)


def test_rows_whose_cost_is_not_logged_are_left_out():
    game = fm.Game.parse(
        TEXT.replace("(price - 2)", "(price - cost)").replace(
            "[parameters]", "cost = {}\n[parameters]"
        )
    )
    log = chain(gain=0.1)
    log["cost"] = np.where((log.store == "s1") & (log.week == WEEKS[25]), np.nan, 2)
    found = fm.impact(game, log, by="store", control="held", since=SINCE)
    assert "unknown_profit" in codes(found)
    assert found.gain == measure(log.dropna()).gain


def test_a_cost_that_no_log_shows_is_refused():
    game = fm.Game.parse(TEXT.replace("(price - 2)", "(price - base)"))
    with pytest.raises(fm.GameError, match="reads the parameter 'base'"):
        fm.impact(game, chain(8), by="store", control="held")


def test_rows_that_were_each_drawn_give_the_difference_of_means(games):
    random = np.random.default_rng(3)
    held = random.random(4000) < 0.3
    buys = random.random(4000) < np.where(held, 0.2, 0.5)
    log = pd.DataFrame({"price": np.where(held, 60, 50), "choice": np.where(buys, "buy", "leave")})
    found = fm.impact(games("offer"), log.assign(old=held), control="old")
    profit = (log.price - 20) * buys
    assert found.gain.estimate == pytest.approx(profit[~held].mean() - profit[held].mean())
    assert found.verdict == "gained" and found.gain.low < 7 < found.gain.high


def test_the_command_prints_the_call_and_groups_by_any_column(tmp_path, capsys):
    log = chain(gain=0.1)
    (tmp_path / "game.toml").write_text(TEXT)
    log.assign(zone=log.store).to_csv(tmp_path / "log.csv", index=False)
    line = ["impact", *(str(tmp_path / x) for x in ("game.toml", "log.csv")), "--control", "held"]
    assert main([*line, "--by", "zone", "--since", SINCE, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == measure(log).to_dict()
    assert main([*line, "--by", "store", "--since", SINCE]) == 0
    assert capsys.readouterr().out.startswith("The advice has gained about ")
