"""Dates in a game. A date is a number of days since 1970-01-01."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firstmover.game.calendar.written_dates import calendar_day
from firstmover.game.place import Place

PARTS = ("year", "month", "weekday", "weekofyear")


def day_number(value: Any, place: Place) -> float:
    try:
        return calendar_day(value)
    except ValueError as error:
        raise place.error(str(error)) from None


def date_part(part: str, days: Any) -> NDArray[np.float64]:
    """The year, the month (January is 1), the weekday (Monday is 1) or the ISO week."""
    known = np.isfinite(days) & (np.abs(days) < 1e9)
    whole = np.floor(np.where(known, days, 0)).astype(np.int64)
    if part == "weekday":
        found = (whole + 3) % 7 + 1
    elif part == "weekofyear":
        # A week belongs to the year of its Thursday.
        thursday = (whole - (whole + 3) % 7 + 3).astype("datetime64[D]")
        found = (thursday - thursday.astype("datetime64[Y]")).astype(np.int64) // 7 + 1
    else:
        months = whole.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        found = months % 12 + 1 if part == "month" else months // 12 + 1970
    return np.where(known, found, np.nan)
