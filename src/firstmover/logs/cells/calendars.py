"""Weeks and months in spellings that only a whole column makes plain."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np

from firstmover.game.calendar.written_dates import written
from firstmover.logs.tables.columns import Floats

_MONTH_AND_NUMBER = re.compile(r"([^\W\d_]{3,}\.?)[ -](\d\d)")
_YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)[-/_ ]?(\d\d|(?<=\D)\d)")
_NUMBER_AND_YEAR = re.compile(r"([0-9]{1,2})[-/ ]((?:19|20)[0-9]{2})")
_DECIMAL = re.compile(r"([0-9]{1,4})[.,]([0-9]{1,4})")
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)|(.{6,}?) (?:[-–]|to|bis|au) (.{6,})")
_EPOCH = date(1970, 1, 1)


def spelt_out(cells: list[Any]) -> list[Any]:
    """Rewrite a column's distinct cells so that each can be read alone."""
    return decimal_periods(cells) or _with_weeks(_with_years(_first_days(cells)))


def decimal_periods(cells: Sequence[Any]) -> list[Any] | None:
    """Spell out periods that look like decimals, such as 28.2025 or 2025.28; None for others.

    As numbers they lose their last zeros, so that 10.202 is of 2020, and 2025.1 may be the tenth.
    """
    if len(cells) > 5000:
        return None
    found = [_DECIMAL.fullmatch(str(cell).strip()) for cell in cells]
    pairs = [match.groups() for match in found if match]
    if 2 * len(pairs) < len(cells) or not pairs:
        return None
    if all(len(before) < 4 and len(after) > 2 for before, after in pairs):
        readings = [[(int(year.ljust(4, "0")), int(number)) for number, year in pairs]]
        widest = 13
    else:
        readings = [[(int(y), int(x.ljust(digits, "0"))) for y, x in pairs] for digits in (1, 2)]
        # Years with a fraction, such as 2025.25, or a tenth, are times in their own right.
        widest = 1 if len(pairs) > 2 and any(len(after) == 2 for _, after in pairs) else 0
    best, least = list[str](), np.inf
    for reading in readings:
        years, numbers = np.array(reading).T
        if not (
            1970 <= years.min() <= years.max() < 2100 and 0 < min(numbers) <= max(numbers) < 54
        ):
            continue
        steps = np.diff(np.unique(years * (52 if numbers.max() > 12 else 12) + numbers))
        merged = len(set(reading)) < len(set(pairs)) and len(readings) > 1
        if not merged and (np.median(steps) if steps.size else 1) <= widest and sum(steps) < least:
            mark = "W" if numbers.max() > 12 else "M"
            best, least = [f"{year}-{mark}{number}" for year, number in reading], sum(steps)
    spelt = iter(best)
    return [next(spelt) if m else x for m, x in zip(found, cells, strict=True)] if best else None


def in_iso_years(days: Floats) -> Floats:
    """Move a week that was given its calendar year in place of its ISO year to where it belongs.

    The last days of 2025 are in week 1 of 2026, and often get the label 2025-W01. Such a week
    stands alone, a year away from the weeks beside which it was played.
    """
    known = np.unique(days[~np.isnan(days)])
    if len(known) < 2:
        return days
    for day, other, sign in (known[0], known[1], 1), (known[-1], known[-2], -1):
        year, week, _ = (_EPOCH + timedelta(days=day)).isocalendar()
        new_year = date(year + (sign > 0), 1, 1)
        straddles = 0 < new_year.weekday() < 4 if sign > 0 else new_year.weekday() >= 4
        moved = (new_year - _EPOCH).days - new_year.weekday()
        if straddles and (week == 1 if sign > 0 else week >= 52) and abs(other - day) > 14:
            others = known[known != day]
            if np.abs(others - moved).min() <= 7 and np.ptp(others % 7) == 0:
                days = np.where(days == day, moved, days)
    return days


def _first_days(cells: list[Any]) -> list[Any]:
    """Take a span, such as pandas' week `2026-01-05/2026-01-11`, for its first day."""

    def first_day(cell: Any) -> Any:
        if not isinstance(cell, str) or len(cell) > 80 or not (match := _RANGE.fullmatch(cell)):
            return cell
        start, end = filter(None, match.groups())
        return start if all((x := written(y)) and x.form == "day" for y in (start, end)) else cell

    return list(map(first_day, cells)) if any(first_day(x) is not x for x in cells[:20]) else cells


def _with_years(cells: list[Any]) -> list[Any]:
    """`Jan-26` is a month of 2026 if the column's numbers run as years do, and not as days."""
    found = [isinstance(cell, str) and _MONTH_AND_NUMBER.fullmatch(cell) for cell in cells[:2000]]
    months, numbers = {x[1] for x in found if x}, {int(x[2]) for x in found if x}
    if not numbers or len(months) < len(numbers) or max(numbers) - min(numbers) >= len(numbers):
        return cells
    return [_MONTH_AND_NUMBER.sub(r"\1 '\2", x) if isinstance(x, str) else x for x in cells]


def _with_weeks(cells: list[Any]) -> list[Any]:
    """`2026-03` is a week, and not a month, in a column that also has a `2026-14`."""
    for pattern, year, number in (_YEAR_AND_NUMBER, 1, 2), (_NUMBER_AND_YEAR, 2, 1):
        found = [pattern.fullmatch(str(cell)) for cell in cells[:2000]]
        if 12 < max((int(match[number]) for match in found if match), default=0) <= 53:
            return [
                f"{x[year]}-W{x[number]}" if (x := pattern.fullmatch(str(cell))) else cell
                for cell in cells
            ]
    return cells
