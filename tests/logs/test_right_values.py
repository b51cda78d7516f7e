"""Small logs that are easy to misread. The estimates and errors are from statsmodels and SciPy."""

from pathlib import Path

import pytest

import firstmover as fm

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
