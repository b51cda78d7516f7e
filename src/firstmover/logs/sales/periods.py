"""The day or week of each line, and whether the first and the last of them are whole."""

from typing import NamedTuple

import numpy as np

from firstmover.logs.tables.columns import Floats

LENGTHS = {"day": 1, "week": 7}
#: Day 0, the first of January 1970, was a Thursday.
_MONDAY = 4
#: A period may start or end as oddly as this share of the others do, and still be whole.
_USUAL = 0.1
#: A lone week is taken to be whole if it has as many days as a working week.
_WORKING_DAYS = 5


class Periods(NamedTuple):
    #: For each line, the first day of its period.
    starts: Floats
    #: For each period that is only partly there: its first day, "starts" or "ends", and when.
    partial: list[tuple[float, str, float]]
    #: The weekdays by which a whole week's sales start and until which they go, if they are known.
    trading_days: tuple[int, int] | None = None


def periods_of(times: Floats, per: str, trading_days: tuple[int, int] | None) -> Periods:
    """`times` are in days by the local clock. `trading_days` are those of earlier exports."""
    days = np.floor(times)
    has_clock = bool((days != times).any())
    starts = days
    if per == "week":
        weekdays = (days.astype(np.int64) - _MONDAY) % 7
        if not np.ptp(weekdays) and (np.ptp(days) or not (has_clock or trading_days)):
            return Periods(days, [])
        starts = days - weekdays
    elif not has_clock:
        return Periods(days, [])
    length, offsets = LENGTHS[per], times - starts
    numbers = ((starts - starts.min()) / length).astype(np.intp)
    first, last = np.full((2, numbers.max() + 1), np.nan)
    np.fmin.at(first, numbers, offsets)
    np.fmax.at(last, numbers, offsets)
    first, last = first[~np.isnan(first)], last[~np.isnan(last)]
    late = early = False
    if per == "week" and (trading_days or len(first) == 1 or (last - first >= 1).any()):
        if len(first) > 3 or (len(first) > 1 and not trading_days):
            trading_days = 6 - _usual(6 - np.floor(first[1:])), _usual(np.floor(last[:-1]))
        if trading_days:
            late, early = int(first[0]) > trading_days[0], int(last[-1]) < trading_days[1]
        elif len(times) > 2 and int(last[0]) - int(first[0]) + 1 < _WORKING_DAYS:
            late, early = first[0] >= 3, first[0] < 3
    if has_clock and len(first) > 1:
        late = late or _stops_early(-offsets, numbers == 0, -first[1:])
        early = early or _stops_early(offsets, numbers == numbers.max(), last[:-1])
    partial = [(starts.min(), "starts", times.min())] if late else []
    partial += [(starts.max(), "ends", times.max())] if early else []
    return Periods(starts, partial, trading_days)


def _usual(ends: Floats) -> int:
    """Return the latest day that all but a few weeks reach."""
    return int(np.sort(ends)[int(_USUAL * len(ends))])


def _stops_early(offsets: Floats, own: np.ndarray, ends: Floats) -> bool:
    """Tell whether one period's lines stop so soon that neither habit nor chance explains it.

    If a share s of the other periods' lines come later, n lines all miss that stretch with
    probability (1 - s)^n. `ends` are the last offsets of those other periods.
    """
    end = offsets[own].max()
    later = np.count_nonzero(offsets > end) / np.count_nonzero(~own)
    by_chance = (1 - later) ** np.count_nonzero(own)
    return bool(later > _USUAL and by_chance < 1e-3 and (ends <= end).mean() <= _USUAL / 2)
