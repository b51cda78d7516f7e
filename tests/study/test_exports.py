"""Exports as they come: growing, overlapping, stale, and as order lines. All are simulated."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import firstmover as fm
from firstmover.study import snapshot
from firstmover.study.file import StudyFile

FAULTS = Path(__file__).parents[1] / "faults"
RETAIL = fm.Game.load(files("firstmover") / "starters" / "retail" / "game.toml")
GROWING = pd.read_csv(FAULTS / "starter" / "growing.csv")
QUICK = {"policy": "greedy", "trust_model": True}


def codes(receipt):
    return {warning.code for warning in receipt.warnings} - {"action_changed"}


@pytest.fixture(scope="module", params=[None, {"week": "2026-07-06"}], ids=["no date", "dated"])
def asked(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("asked") / "shop.study"
    study = fm.Study.create(path, RETAIL, FAULTS / "starter" / "before.csv", **QUICK)
    study.ask(each="store", context=request.param)
    return path.read_bytes()


@pytest.fixture
def study(asked, path):
    path.write_bytes(asked)
    return fm.Study.open(path)


def test_only_the_new_week_of_a_growing_export_counts(study):
    receipt = study.tell(responses=FAULTS / "starter" / "growing.csv")
    assert (receipt.observations, receipt.pending, codes(receipt)) == (81, (), {"earlier_rows"})
    assert [row["units"] for row in study.export()[-3:]] == [96, 189, 159]
    with pytest.raises(fm.LogError, match="already has"):
        study.tell(responses=GROWING)


@pytest.mark.parametrize(
    "stale",
    [
        GROWING[-6:-3],
        GROWING[-6:-3].assign(units=5),
        GROWING[-6:-3].drop(columns="week"),
        GROWING[:-3],
    ],
)
def test_last_week_s_export_is_refused(study, stale):
    with pytest.raises(fm.LogError, match="rounds that the study already has"):
        study.tell(responses=stale)


def test_a_growing_export_with_numbered_rounds(study):
    numbered = GROWING.assign(round=GROWING.index // 3).drop(columns="week")
    assert study.tell(responses=numbered).observations == 81


def test_a_growing_export_without_time_gets_a_warning(study):
    assert "repeated_keys" in codes(study.tell(responses=GROWING.drop(columns="week")))


def test_a_week_may_come_in_parts(study):
    assert study.tell(responses=GROWING[:-1]).pending == (3,)
    assert study.tell(responses=GROWING).observations == 81


def test_a_growing_export_told_to_one_trial(study):
    ashford = GROWING.query("store == 'Ashford'")
    with pytest.raises(fm.StudyError, match="only rounds that this study has"):
        study.tell(1, ashford[:-1])
    assert study.tell(1, ashford, action={"price": 6.49}).observations == 79


def test_two_new_weeks_need_the_trial_s_date(study):
    export = pd.concat([GROWING, GROWING[-3:].assign(week="2026-07-13", units=50)])
    if snapshot(study).pending[0].get("week") != "2026-07-06":
        with pytest.raises(fm.LogError, match="from 2026-07-06 to 2026-07-13"):
            study.tell(responses=export)
        return
    assert "unasked_rows" in codes(study.tell(responses=export))
    assert study.add(export).observations == 84


def test_a_filled_in_plan_is_replaced_only_once_it_is_told(study, tmp_path):
    study.void("1-3", "asked again")
    study.ask(each="store", out=(out := tmp_path / "plan.csv"))
    plan = pd.read_csv(out)
    for units in [90, None, None], [90, 80, 70]:
        plan.assign(units=units).to_csv(out, index=False)
        with pytest.raises(fm.ArgumentError, match="answers in its column 'units' would be lost"):
            study.ask(each="store", out=out)
    assert study.tell(responses=out).pending == ()
    assert len(study.ask(each="store", out=out)) == 3


def test_no_plan_appears_before_its_trials_exist(study, tmp_path, monkeypatch):
    out = tmp_path / "plan.csv"

    def interrupted(*_):
        assert not out.exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(StudyFile, "append", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.ask(each="store", out=out)
    assert [file.name for file in tmp_path.iterdir()] == ["shop.study"]


OVERLAP = FAULTS / "overlapping-exports"


def test_overlapping_exports_count_once(path):
    study = fm.Study.create(path, OVERLAP / "game.toml", OVERLAP / "first.csv")
    second = pd.read_csv(OVERLAP / "second.csv")
    second.loc[0, "units"] += 1
    receipt = study.add(second[::-1])
    assert (receipt.observations, codes(receipt)) == (104, {"repeated_rows"})
    assert "differ for store=Alder in the round 2026-02-16" in receipt.warnings[0].message
    with pytest.raises(fm.StudyError, match="again=True"):
        study.add(second[8:40])


def test_another_shop_s_log_of_the_same_weeks_is_no_overlap(path):
    rng, first = np.random.default_rng(0), pd.read_csv(OVERLAP / "first.csv")
    ours, theirs = (first.assign(units=rng.poisson(0.1, 80)) for _ in range(2))
    assert fm.Study.create(path, OVERLAP / "game.toml", ours).add(theirs).observations == 160


def till(start, days, products=("oat", "rye")):
    times = pd.date_range(f"{start} 09:00", periods=days * 3, freq="8h")
    lines = pd.DataFrame({"Time": times[times.hour > 8]}).merge(
        pd.Series(products, name="Item"), how="cross"
    )
    units = np.random.default_rng(days).integers(1, 4, len(lines))
    return lines.assign(Qty=units, Net=units * (5 + lines.Time.dt.isocalendar().week % 2))


HOW = {
    "columns": {"store": "Item", "week": "Time", "units": "Qty"},
    **{"per": "week", "revenue": "Net", "zeros": "fill", "returns": "drop"},
}


@pytest.mark.parametrize("where", ["game", "flags"])
def test_next_week_s_order_lines_are_told_as_they_come(path, tmp_path, where):
    text = (OVERLAP / "game.toml").read_text(encoding="utf-8")
    if where == "game":
        text += '[log]\nper = "week"\nrevenue = "Net"\nzeros = "fill"\nreturns = "drop"\n'
        text += 'columns = { store = "Item", week = "Time", units = "Qty" }'
    game, flags = fm.Game.parse(text), HOW if where == "flags" else {}
    fm.Study.create(path, game, till("2026-01-05", 42), **QUICK, **flags).ask(each="store")
    study = fm.Study.open(path)
    with pytest.raises(fm.LogError, match="only partly there: it ends on 2026-02-20"):
        study.tell(responses=till("2026-02-16", 5))
    week = till("2026-02-16", 7, ["oat", "postage"])
    receipt = study.tell(responses=week)
    assert (receipt.pending, codes(receipt)) == ((), {"unasked_rows"})
    told = [(row["store"], row["week"], row["units"]) for row in study.export()[-2:]]
    sold = week.Qty[week.Item == "oat"].sum()
    assert told == [("oat", "2026-02-16", sold), ("rye", "2026-02-16", 0)]

    study.ask(each="store", out=(out := tmp_path / "plan.csv"))
    assert not study.tell(responses=pd.read_csv(out).assign(units=9)).warnings
    assert fm.fit(game, study.export(), trust_model=True).observations == 16
