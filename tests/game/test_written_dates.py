from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from firstmover.game.calendar.written_dates import calendar_day, iso, written

DAY = (date(2026, 1, 15) - date(1970, 1, 1)).days


@pytest.mark.parametrize(
    "value",
    [
        *["2026-01-15", "2026/1/15", "2026.01.15.", "15/01/2026", "1/15/2026", "15.1.2026"],
        *["15-01-26", "1/15/26", "15 Jan 2026", "15-JAN-26", "15jan2026", "2026-Jan-15"],
        *["January 15th, 2026", "Thursday, 15 January 2026", "15. Januar 2026", "2026年1月15日"],
        *["jeu. 15 janv. 2026", "15 de enero de 2026", "15 января 2026 г.", "2026년 1월 15일"],
        *["2026-W03-4", "w/e 15/01/2026", "Week ending 15 Jan 2026", "２０２６／０１／１５"],
        *["2026-01-15T23:30:00-08:00", "1/15/2026 11:30 PM", "20260115T090000Z", "15\xa0Jan 2026"],
        *["Thu Jan 15 09:00:00 UTC 2026", "Thu, 15 Jan 2026 09:00:00 +0100", "15.01.2026 9.30"],
        *["Thu Jan 15 2026 09:00:00 GMT+0100 (Central European Time)", "15JAN2026:09:00:00"],
        *[20260115, "20260115", 15012026, 46037, 46037.5, 1768467600, 1768467600000],
        *[date(2026, 1, 15), datetime(2026, 1, 15, 9), np.datetime64("2026-01-15T09", "ns")],
        *[pd.Timestamp("2026-01-15 00:30", tz="Asia/Tokyo"), pd.Period("2026-01-15")],
    ],
)
def test_a_date_in_any_spelling(value):
    assert calendar_day(value) == DAY


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("2026-W03", "2026-01-12"),
        ("KW 3/2026", "2026-01-12"),
        ("Q2 2026", "2026-04-01"),
        ("2026M02", "2026-02-01"),
        ("2026-02", "2026-02-01"),
        ("März 2026", "2026-03-01"),
        ("mar. 3 févr. 2026", "2026-02-03"),
    ],
)
def test_a_week_month_or_quarter_is_its_first_day(text, first):
    assert iso(calendar_day(text)) == first


@pytest.mark.parametrize(
    "value", ["31/02/2026", "soon", "15 Jan", "09:30", 12, "1.5", None, pd.NaT]
)
def test_what_is_no_date(value):
    with pytest.raises(ValueError, match="is not a date"):
        calendar_day(value)


def test_day_and_month_are_not_guessed():
    with pytest.raises(ValueError, match="could be 2026-02-03 or 2026-03-02"):
        calendar_day("03/02/2026")
    assert iso(calendar_day("03/02/2026", "dmy")) == "2026-02-03"
    assert iso(calendar_day("03/02/2026", "mdy")) == "2026-03-02"


@pytest.mark.parametrize(
    "text", ["2026-01-15T15:30Z", "2026-01-15 21:00+05:30", "Jan 15, 2026 10:30 a.m. EST"]
)
def test_times_in_any_zone(text):
    found = written(text)
    assert iso(found.days[0] + found.clock - found.offset) == "2026-01-15 15:30"
