"""A study with controls, played against simulated stores whose true gain is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm

RETAIL = Path(fm.__file__).parent / "starters" / "retail"
GAME = fm.Game.parse("""
[words]
round = "week"
[context]
store = { kind = "category" }
week = { kind = "date" }
[parameters]
base = { start = 6, sd = 2, by = "store" }
slope = { start = -2, sd = 1.5 }
[leader]
profit = "(price - 3) * units"
[leader.actions]
price = { min = 3.5, max = 8, step = 0.25 }
[follower.responses.units]
distribution = "poisson"
mean = "exp(base + slope * log(price / 4))"
""")
SIZES = {f"s{at:02}": 1000 + 60 * at for at in range(20)}


def demand(store, price, slope=-2.0):
    return SIZES[store] * (price / 4) ** slope


@pytest.fixture(scope="module")
def past():
    random, weeks = np.random.default_rng(0), pd.date_range("2026-01-05", periods=8, freq="7D")
    rows = [
        {
            "store": store,
            "week": week,
            "price": 4.0 if week == weeks[-1] else random.choice([4, 4.25]),
        }
        for week in weeks
        for store in SIZES
    ]
    return pd.DataFrame(x | {"units": random.poisson(demand(x["store"], x["price"]))} for x in rows)


def start(path, past, **flags):
    flags = {"holdout": "25%", "holdout_by": "store", "policy": "greedy"} | flags
    return fm.Study.create(path, GAME, past, trust_model=True, **flags)


def play(study, weeks, slope=-2.0, edit=lambda table: table):
    """Return the true gain of each week."""
    random, gains = np.random.default_rng(1), []
    for _ in range(weeks):
        table = edit(
            pd.DataFrame({"trial": x.id, **x.context, **x.action} for x in study.ask(each="store"))
        )
        means = np.array([demand(*x, slope) for x in zip(table.store, table.price, strict=True)])
        study.tell(responses=table.assign(units=random.poisson(means)))
        gains.append(((table.price - 3) * means - table.store.map(SIZES)).sum())
    return gains


def test_controls_are_balanced_and_each_store_has_its_chance(tmp_path, past):
    counts = dict.fromkeys(SIZES, 0)
    for seed in range(24):
        study = start(tmp_path / f"{seed}.study", past.tail(20), seed=seed)
        controls = study._ledger.holdout.stored["controls"]
        assert np.mean([SIZES[x] for x in controls]) == pytest.approx(1570, rel=0.07)
        for name in controls:
            counts[name] += 1
    assert sum(counts.values()) == 24 * 5 and 0 < min(counts.values()) <= max(counts.values()) < 14


def test_controls_keep_their_price_and_the_gain_is_measured(path, past):
    study = start(path, past)
    controls = study.status().holdout["controls"]
    assert study.impact().to_dict()["gain"] is None
    gains = play(study, 4)
    asked = fm.Study.open(path).ask(each="store")
    for trial, row in zip(asked, asked.advice.plan, strict=True):
        held = trial.context["store"] in controls
        assert (trial.kind == "holdout", row.kind == "holdout") == (held, held)
        assert (trial.action["price"] == 4) == held
    found = study.impact()
    assert (found.verdict, found.rounds, found.warnings) == ("gained", 4, ())
    assert found.gain.low < np.mean(gains) < found.gain.high
    assert found.promised == pytest.approx(np.mean(gains), rel=0.1)
    again = fm.impact(GAME, study.export(), by="store", control="holdout", since="2026-03-02")
    assert again.to_dict()["gain"] == pytest.approx(found.to_dict()["gain"])
    assert list(fm.figures(study, each="store"))[:2] == ["earned", "earned:mean"]


def test_a_past_that_misleads_breaks_the_promise(path, past, tmp_path):
    study = start(path, past)
    play(study, 1, slope=-4.0)
    found = study.impact()
    assert (found.verdict, [x.code for x in found.warnings]) == ("lost", ["broken_promise"])
    page = Path(fm.write_report(study, out=tmp_path / "r.html", each="store").path).read_text()
    assert (
        page.index("The advice has lost") < page.index("Broken promise") < page.index("price list")
    )


def test_the_gain_that_init_calls_detectable_is_about_the_later_reach(path, past, run):
    still = past.assign(price=4.0, units=np.random.default_rng(2).poisson(past.store.map(SIZES)))
    study = start(path, still, policy="fixed:price=4")
    (shown,) = study.status().holdout["detectable"]
    play(study, shown["rounds"])
    gain = study.impact().gain
    assert 0.5 < shown["gain"] / (gain.high - gain.estimate) < 2.5


def test_the_command_says_who_is_held_and_what_can_be_shown(path, run):
    line = "study", "init", path, RETAIL / "game.toml", RETAIL / "log.csv", "--holdout", "25%"
    assert "--holdout-by store" in run(*line, status=2)
    told = run(*line, "--holdout-by", "store")
    assert "3 of 12 stores are controls" in told and "after 13 weeks" in told
    assert "few_controls" in told
    assert run("study", "impact", path, "--json")["verdict"] == "unsettled"


def test_changes_by_hand_are_named_and_promise_nothing(path, past):
    study = start(path, past)
    play(study, 1, edit=lambda table: table.assign(price=4.5))
    found = study.impact()
    assert {x.code for x in found.warnings} == {"control_changed", "action_changed"}
    assert (found.promised, found.verdict) == (0, "unsettled")


def test_a_store_that_opens_later_is_advised_and_not_compared(path, past):
    study = start(path, past)
    trials = study.ask(contexts=[{"store": x} for x in [*SIZES, "new"]])
    assert trials[-1].kind != "holdout"
    study.tell(responses=[{"trial": x.id, "units": 900} for x in trials])
    found = study.impact()
    assert (found.advised, found.warnings[0].code) == (15, "new_units")


def test_without_a_category_a_share_of_the_trials_is_held(path, offer):
    study = fm.Study.create(
        path, offer, policy="fixed:price=50", followers=100, holdout=0.3, baseline={"price": 90}
    )
    random, trials = np.random.default_rng(0), study.ask(50)
    held = [x.action["price"] for x in trials if x.kind == "holdout"]
    assert held == [90] * 15
    buys = [random.binomial(100, 0.1 if x.kind == "holdout" else 0.5) for x in trials]
    study.tell(
        responses=[
            {"trial": x.id, "buy": n, "leave": 100 - n} for x, n in zip(trials, buys, strict=True)
        ]
    )
    found = study.impact()
    assert (found.verdict, found.rounds) == ("gained", 35)
    assert found.gain.low < 1500 - 700 < found.gain.high


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"holdout": "25"}, "a share between 0 and 1"),
        ({"holdout": "5%"}, "5% of 20 stores is too few"),
        ({"holdout_by": "shop"}, "'shop' is not a category"),
        ({"holdout": None}, "is for a holdout"),
    ],
)
def test_a_holdout_that_would_prove_nothing_is_refused(path, past, flags, message):
    with pytest.raises(fm.ArgumentError, match=message):
        start(path, past, **flags)
    assert not path.exists()


def test_a_holdout_needs_an_old_action_and_impact_needs_a_holdout(study, offer, tmp_path):
    with pytest.raises(fm.ArgumentError, match="baseline="):
        fm.Study.create(tmp_path / "other.study", offer, holdout="10%")
    with pytest.raises(fm.StudyError, match="no controls"):
        study.impact()


@pytest.mark.parametrize("flags", [{}, {"holdout": None, "holdout_by": None}])
def test_a_plan_without_a_date_gets_the_coming_one(path, past, flags):
    study = start(path, past, **flags)
    weeks = [study.ask(each="store")[0], study.ask(contexts=[{"store": "s01"}])[0]]
    assert [x.context["week"] for x in weeks] == ["2026-03-02", "2026-03-09"]
    (own,) = study.ask(contexts=[{"store": "s01", "week": "2026-04-06"}])
    assert own.context["week"] == "2026-04-06"


def test_an_override_shows_its_cost_and_is_what_gets_played(path, past):
    study = start(path, past)
    trials = study.ask(each="store")
    trial, control = (next(x for x in trials if (x.kind == "holdout") == y) for y in (False, True))
    found = study.override(trial.id, {"price": 3.6}, dry_run=True)
    profit = [(x - 3) * demand(trial.context["store"], x) for x in (trial.action["price"], 3.6)]
    assert found.cost == pytest.approx(profit[0] - profit[1], rel=0.1)
    assert found.broken == ("the steps of price: the nearest is 3.5",)
    assert "holdout" in study.override(control.id, {"price": 5}, dry_run=True).broken[0]
    assert study.status().trials == trials.trials
    study.override(trial.id, {"price": 5})
    fm.Study.open(path).tell(trial.id, {"units": 700})
    assert study.export()[-1]["price"] == 5
    with pytest.raises(fm.StudyError, match="no pending trial"):
        study.override(trial.id, {"price": 6})
    assert trial.id in study.void(trial.id, "wrong file", reopen=True).pending
