"""Weeks and months that only a whole column makes plain."""

from datetime import date, timedelta

import pytest

from firstmover.logs import read_log


def days(shop, cells):
    log = read_log(shop, [{"round": x, "price": 30, "choice": "café", "promo": 0} for x in cells])
    assert log.dated and not log.warnings
    return [date(1970, 1, 1) + timedelta(days=day) for day in log.times[log.rounds]]


@pytest.mark.parametrize("kind", [str, float])
@pytest.mark.parametrize("form", ["{w}.{y}", "{w:03}.{y}", "{y}.{w:02}"])
def test_weeks_that_look_like_decimals(shop, form, kind):
    mondays = [date(2019, 11, 4) + timedelta(weeks=week) for week in range(30)]
    weeks = map(date.isocalendar, mondays)
    assert days(shop, [kind(form.format(y=year, w=week)) for year, week, _ in weeks]) == mondays


def test_months_that_look_like_decimals(shop):
    right = [date(2025, 11, 1), date(2025, 12, 1), date(2026, 1, 1)]
    assert days(shop, ["11,2025", "12,2025", "01,2026"]) == right


@pytest.mark.parametrize("times", [[2025.25, 2025.5], [1.125, 2.125], [2025.1, 2025.2, 2025.3]])
def test_real_decimals_stay_numbers(shop, times):
    log = read_log(shop, [{"round": x, "price": 30, "choice": "café"} for x in times])
    assert log.times.tolist() == times


@pytest.mark.parametrize("form", ["{y}-W{w:02}", "{y}{w:02}", "{w}/{y}", "KW {w} {y}"])
@pytest.mark.parametrize(
    ("first", "count", "weekday"),
    [(date(2025, 9, 1), 18, 0), (date(2024, 12, 2), 20, 0), (date(2020, 12, 28), 20, 6)],
)
def test_iso_weeks_with_their_calendar_year(shop, form, first, count, weekday):
    mondays = [first + timedelta(weeks=week) for week in range(count)]
    named = [monday + timedelta(days=weekday) for monday in mondays]
    assert days(shop, [form.format(y=x.year, w=x.isocalendar().week) for x in named]) == mondays


@pytest.mark.parametrize("form", ["{0}/{1}", "{0} - {1}", "{0:%d.%m.%Y} bis {1:%d.%m.%Y}"])
def test_a_span_is_its_first_day(shop, form):
    mondays = [date(2026, 1, 5) + timedelta(weeks=week) for week in range(4)]
    assert days(shop, [form.format(x, x + timedelta(days=6)) for x in mondays]) == mondays
