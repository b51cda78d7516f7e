"""Small logs that are easy to misread. The estimates and errors are from statsmodels and SciPy."""

from importlib.resources import files
from pathlib import Path

import numpy as np  # noqa: F401 (a formula names it)
import pandas as pd
import pytest
import statsmodels.api as sm

import firstmover as fm
from firstmover.logs import read_log

FAULTS = Path("tests/faults")
OFFER, TRIPS = fm.Game.load("tests/games/offer.toml"), fm.Game.load(FAULTS / "trips.toml")


@pytest.mark.parametrize(
    ("game", "log", "flags", "right"),
    [
        (OFFER, "table.csv", {"columns": {"count": "Freq"}}, (0.0465965, 0.0080064)),
        (OFFER, "visitors.csv", {"total": "visitors"}, (0.0455164, 0.0082815)),
        (
            OFFER,
            "survey.csv",
            {"weights": "wt", "missing": -1, "skip_incomplete": True},
            (0.0753755, 0.0442669),
        ),
        (TRIPS, "trips.csv", {"columns": {"id": "obsID"}}, (0.358130, 0.107737)),
        (TRIPS, "trips.csv", {"columns": {"id": "id+question"}}, (0.358130, 0.107737)),
        (TRIPS, "trips.csv", {"columns": {"id": "obsID"}, "cluster": "id"}, (0.358130, 0.123788)),
    ],
)
def test_the_slope_and_its_error(game, log, flags, right):
    fit = fm.fit(game, FAULTS / log, **flags)
    slope = fit.parameters["slope"]
    assert (slope.estimate, slope.se) == pytest.approx(right, rel=2e-5)
    assert "unread_column" not in [warning.code for warning in fit.warnings]


def test_counts_under_another_header_are_not_ignored_in_silence():
    codes = [warning.code for warning in fm.fit(OFFER, FAULTS / "table.csv").warnings]
    assert "unread_column" in codes


@pytest.mark.parametrize("log", ["days.csv", "times.csv"])
def test_the_last_price_is_the_latest(log):
    assert fm.solve(OFFER, FAULTS / log).gain.last == {"price": 60}


def game_in(folder):
    retail = files("firstmover") / "starters" / "retail"
    return fm.Game.load((retail if folder == "starter" else FAULTS / folder) / "game.toml")


@pytest.mark.parametrize(
    ("log", "flags"),
    [
        ("order-lines/log.csv", {"per": "day"}),
        ("hidden-rows/log.xlsx", {}),
        ("merged-cells/log.xlsx", {}),
        ("period-as-decimal/log.csv", {}),
        ("calendar-year-iso-week/log.csv", {}),
        ("starter/float32.parquet", {}),
        ("starter/bytes.parquet", {}),
        ("starter/line_break.xlsx", {}),
        ("starter/serials_1904.xlsx", {}),
        ("starter/periods.parquet", {}),
        ("starter/periods.csv", {}),
    ],
)
def test_it_reads_as_the_clean_log(log, flags):
    folder = log.partition("/")[0]
    spec = game_in(folder).spec
    found = read_log(spec, FAULTS / log, **flags)
    clean = read_log(spec, FAULTS / folder / "clean.csv")
    assert found.labels == clean.labels and not clean.warnings
    for field in "settings", "responses", "rounds", "times":
        assert getattr(found, field).tolist() == getattr(clean, field).tolist()


@pytest.mark.parametrize(
    ("folder", "flags", "name", "right"),
    [
        ("order-lines", {"per": "day"}, "elasticity", -2.443),
        ("outside-option-no-row", {}, "slope", 0.4259),
        ("second-header-row", {}, "slope", 0.0558),
    ],
)
def test_the_estimate(folder, flags, name, right):
    fit = fm.fit(game_in(folder), FAULTS / folder / "log.csv", trust_model=True, **flags)
    assert fit.parameters[name].estimate == pytest.approx(right, rel=1e-3)


def test_filled_zeros_are_the_clean_log_s_but_for_days_without_any_sale():
    folder, spec = FAULTS / "zero-days-absent", game_in("zero-days-absent").spec
    clean = pd.read_csv(folder / "clean.csv")
    spans = clean[clean.units > 0].groupby("sku").day.agg(["min", "max"]).loc[clean.sku]
    inside = clean.day.between(spans["min"].to_numpy(), spans["max"].to_numpy())
    right = clean[inside & (clean.groupby("day").units.transform("sum") > 0)]
    log = read_log(spec, folder / "log.csv", zeros="fill")
    assert (log.rows, log.responses.sum()) == (len(right), right.units.sum())
    # Prices change daily here, so those of the absent days are lost, and that must be said.
    assert [warning.code for warning in log.warnings] == ["guessed_prices"]


SHARES = {"total": "Sessions", "columns": {"buy": "Unit Session Percentage"}}


@pytest.mark.parametrize(
    ("log", "flags", "code", "says"),
    [
        ("order-lines/log.csv", {}, "repeated_keys", "--per day"),
        ("two-lines-one-key/log.csv", {}, "repeated_keys", "'type' tells them apart"),
        ("zero-days-absent/log.csv", {}, "absent_zeros", 'zeros = "fill"'),
        ("hidden-rows/log.xlsx", {}, "hidden_rows", "left out 80 rows"),
        ("percent-under-one/log.csv", SHARES, "ambiguous_shares", "0.87 is 87%"),
        ("second-header-row/log.csv", {}, "description_rows", "skipped 2 rows"),
    ],
)
def test_the_warning(log, flags, code, says):
    (warning,) = read_log(game_in(log.partition("/")[0]).spec, FAULTS / log, **flags).warnings
    assert warning.code == code and says in warning.message


@pytest.mark.parametrize(
    ("log", "says"),
    [
        ("sku-collapsed/log.csv", r"'5.06012E\+12' is a long number that a spreadsheet rounded"),
        ("subtotal-rows/log.csv", "line 6 .*row of totals.*'All stores'"),
        ("starter/cost_typo.csv", "line 77 .*'unit_cost': expected a number, not '4.6O'"),
        ("starter/uncalculated.xlsx", "cell E2 has a formula that was never calculated"),
    ],
)
def test_the_error(log, says):
    with pytest.raises(fm.LogError, match=says):
        read_log(game_in(log.partition("/")[0]).spec, FAULTS / log)


def test_rounded_codes_are_not_summed_into_one():
    with pytest.raises(fm.LogError, match="A spreadsheet rounded it"):
        read_log(game_in("sku-collapsed").spec, FAULTS / "sku-collapsed/log.csv", per="week")


def test_skipping_is_not_offered_where_most_rows_would_go():
    with pytest.raises(fm.LogError, match="fill it down") as error:
        read_log(game_in("merged-cells").spec, pd.read_excel(FAULTS / "merged-cells/log.xlsx"))
    assert "skip" not in str(error.value)


def test_a_mistyped_first_row_is_no_description():
    with pytest.raises(fm.LogError, match=r"row 1.*not '3O'"):
        read_log(OFFER.spec, [{"price": "3O", "choice": "by"}, {"price": 30, "choice": "buy"}])


def test_amounts_with_zeros_are_sent_to_a_law_that_fits_them():
    text, log = game_in("sold-by-weight").spec.text, FAULTS / "sold-by-weight" / "log.csv"
    lognormal = text.replace('"poisson"', '"lognormal"\nsd_log = 1').replace("mean =", "mean_log =")
    for wrong in text, lognormal:
        with pytest.raises(fm.LogError, match='distribution = "tweedie"'):
            read_log(fm.Game.parse(wrong).spec, log)
    text = text.replace('"poisson"', '"tweedie"\ndispersion = "spread"')
    text = text.replace("[parameters]", "[parameters]\nspread = { start = 1, min = 0 }")
    fit = fm.fit(fm.Game.parse(text), log)
    family = sm.families.Tweedie(var_power=1.5)
    right = sm.GLM.from_formula("units ~ store + np.log(price)", pd.read_csv(log), family=family)
    assert fit.parameters["elasticity"].estimate == pytest.approx(right.fit().params.iloc[-1], 1e-4)
