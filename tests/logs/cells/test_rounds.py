"""Rounds come in the order of time, however it is spelt."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from firstmover.errors import ArgumentError, LogError
from firstmover.game import Game
from firstmover.logs import read_log

OFFER = Game.load("tests/games/offer.toml").spec
DAYS = [date(2026, 2, 3), date(2025, 12, 15), date(2026, 1, 28)]


def rounds(cells, **reading):
    rows = {"round": cells, "price": [30] * len(cells), "choice": ["buy"] * len(cells)}
    return read_log(OFFER, pd.DataFrame(rows) if hasattr(cells, "dt") else rows, **reading)


@pytest.mark.parametrize(
    "cells",
    [
        *([day.strftime(form) for day in DAYS] for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y")),
        *([day.strftime(form) for day in DAYS] for form in ("%b %d, %Y", "%d-%b-%y", "%Y%m%d")),
        *([day.strftime(form) for day in DAYS] for form in ("%A %d %B %Y", "%G-W%V-%u", "%F 0:00")),
        DAYS,
        [20260203, 20251215, 20260128],
        np.array(DAYS, dtype="datetime64[ns]"),
        pd.Series(pd.to_datetime(DAYS)),
        pd.Series(pd.PeriodIndex(DAYS, freq="D")),
        [datetime(2026, 2, 3), "2025-12-15", "28 Jan 2026"],
    ],
)
def test_dates_give_order_and_distance(cells):
    log = rounds(cells)
    assert (log.rounds.tolist(), log.times.tolist()) == ([2, 0, 1], [20437, 20481, 20487])
    assert log.round_labels == ("2025-12-15", "2026-01-28", "2026-02-03")
    assert log.dated and not log.warnings


@pytest.mark.parametrize(
    ("cells", "gaps"),
    [
        ([12, 3, 10], [7, 2]),
        (["12", "3", "10,5"], [7.5, 1.5]),
        (["2026-W02", "2025-W52", "2026-W01"], [7, 7]),
        ([202602, 202552, 202601], [7, 7]),
        (["2026-02", "2025-52", "2026-01"], [7, 7]),
        (["2026-W01", "2025-W52", "2025-W53"], [6, 1]),
        (pd.Series(pd.to_timedelta([5, 1, 2], unit="D")), [1, 3]),
        ([202602, 202512, 202601], [31, 31]),
        (["Feb 2026", "Dec 2025", "Jan 2026"], [31, 31]),
        (["Feb-26", "Dec-25", "Jan-26"], [31, 31]),
        (["Q2 2026", "Q4 2025", "Q1 2026"], [92, 90]),
        (["3 Feb", "15 Dec", "28 Jan"], [44, 6]),
        (["1:00 PM", "7:00 AM", "10:00 AM"], [0.125, 0.125]),
        (["2026-01-15T07:00-05:00", "2026-01-15T09:00+09:00", "2026-01-15T06:00Z"], [0.25, 0.25]),
        ([2**60 + 5, 2**60, 2**60 + 1], [1, 4]),
    ],
)
def test_other_kinds_of_time(cells, gaps):
    log = rounds(cells)
    assert log.rounds.tolist() == [2, 0, 1]
    np.testing.assert_allclose(np.diff(log.times), gaps)


def test_one_instant_is_one_round_in_any_zone():
    assert rounds(["2026-01-15T09:00+01:00", "15 Jan 2026 08:00 UTC"]).rounds.tolist() == [0, 0]


def test_very_many_times_read_as_a_few_do():
    stamps = pd.date_range("2026-03-28", periods=6000, freq="min", tz="Europe/Paris")[::-1]
    texts = [stamp.isoformat() for stamp in stamps]
    many, few, stored = rounds(texts), rounds(texts[-4000:]), rounds(pd.Series(stamps))
    np.testing.assert_array_equal(many.times[:4000], few.times)
    np.testing.assert_array_equal(many.times, stored.times)
    assert many.round_labels[:4000] == few.round_labels == stored.round_labels[:4000]


def test_labels_are_one_apart_and_no_column_is_no_time():
    log = rounds(["spring", "fall", "spring"])
    assert (log.times.tolist(), log.round_labels) == ([0, 1], ("spring", "fall"))
    assert read_log(OFFER, [{"price": 30, "choice": "buy"}]).times is None
    assert [notice.code for notice in rounds(["Week 9", "Week 8"]).warnings] == ["unordered_rounds"]


@pytest.mark.parametrize(
    ("cells", "says"),
    [
        (["03/02/2026", "01/03/2026"], "--date-order dmy or --date-order mdy"),
        (["26-02-03", "26-01-15"], "--date-order dmy or --date-order ymd"),
        (["13/02/2026", "02/14/2026"], "in different orders"),
        (["31/02/2026", "15/01/2026"], "'31/02/2026' is not a date"),
        ([datetime(2026, 3, 2), "15/01/2026"], "day and month swapped"),
    ],
)
def test_doubtful_dates_stay_labels_with_a_warning(cells, says):
    log = rounds(cells)
    (warning,) = log.warnings
    assert warning.code == "ambiguous_dates" and says in warning.message
    assert (log.rounds.tolist(), log.times.tolist()) == ([0, 1], [0, 1])


def test_the_order_of_a_date_can_be_given():
    cells = ["03/02/2026", "01/03/2026"]
    assert rounds(cells, date_order="dmy").round_labels == ("2026-02-03", "2026-03-01")
    assert rounds(cells, date_order="mdy").round_labels == ("2026-01-03", "2026-03-02")
    with pytest.raises(ArgumentError, match="--date-order must be"):
        rounds(cells, date_order="european")


def test_rows_that_hold_no_answer_have_no_say_in_the_rounds(read):
    head = "round,price,choice\n"
    text = f"{head}3.2.2026,30,buy\n{head}NA,30,buy\nlater,,\n15.1.2026,30,buy\n"
    assert read(text, OFFER, skip_incomplete=True).times.tolist() == [20468, 20487]
    with pytest.raises(LogError, match=r"line 4.*expected the row's round"):
        read(text, OFFER)


@pytest.mark.parametrize(
    ("key", "gaps"), [("week+year", [7, 7]), ("wave+week", [1, 1]), ("day+clock", [0.25, 0.75])]
)
def test_a_round_made_of_several_columns(key, gaps):
    rows = {"year": [2026, 2025, 2026], "week": [2, 52, 1], "wave": [10, 9, 10], "price": [1] * 3}
    rows |= {"day": ["16/1/26", "15/1/26", "15/1/26"], "clock": ["06:00", "06:00", "12:00"]}
    log = read_log(OFFER, rows | {"choice": ["buy"] * 3}, columns={"round": key})
    assert log.rounds.tolist() == [2, 0, 1]
    np.testing.assert_allclose(np.diff(log.times), gaps)
