"""A column's dates and times. Day and month are told apart by the column as a whole."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.game.calendar.written_dates import ORDERS, Written, numbered, written
from firstmover.logs.cells.calendars import in_iso_years, spelt_out
from firstmover.logs.tables.columns import Floats
from firstmover.logs.tables.spelling import quoted, tidy

_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d[\d.]*(Z|[+-]\d\d:?\d\d)?")
_MEANINGS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Moments(NamedTuple):
    """In days, with NaN for a cell that is no date or time."""

    #: By the local clock, which gives the calendar day; and in UTC, which gives the order.
    local: Floats
    utc: Floats
    #: The forms of `Written` that occur.
    forms: frozenset[str] = frozenset({"day"})


class Ambiguous(Exception):
    """The cell at `position` cannot be read without knowing more."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position, self.message = position, message


def moments(cells: Sequence[Any], order: str | None, numbers: bool) -> Moments:
    """Of a column's distinct cells. `numbers` admits dates such as 20260131."""
    cells = spelt_out([tidy(x) if isinstance(x, str) else x for x in cells])
    if len(cells) > 5000 and (quick := _iso_moments(cells)):
        return quick
    read = [written(cell) or (numbered(cell) if numbers else None) for cell in cells]
    blank = Written((None, None, None))
    table = np.array([(*days, *rest) for days, *rest, _ in (x or blank for x in read)], dtype=float)
    days, (clock, offset) = table.reshape(-1, 5).T[:3], table.reshape(-1, 5).T[3:]
    _check_converted(cells, days)
    local = days[_order(cells, days, order)] + clock
    forms = frozenset(each.form for each in read if each)
    local = in_iso_years(local) if forms == {"period"} else local
    return Moments(local, local - offset, forms)


def _order(cells: Sequence[Any], days: Floats, given: str | None) -> int:
    """Which of `ORDERS` the column is in. `days` is (orders, cells)."""
    dated = ~np.isnan(days).all(axis=0)
    misfits = np.isnan(days) & dated
    if given:
        if (wrong := misfits[ORDERS.index(given)]).any():
            at = int(wrong.argmax())
            raise Ambiguous(
                at,
                f"{quoted(cells[at])} is no date with the {_MEANINGS[given]}. Correct the cell, or "
                "give another --date-order.",
            )
        return ORDERS.index(given)
    fitting = np.flatnonzero(~misfits.any(axis=1)).tolist()
    if not fitting:
        earlier, later = sorted(misfits[:2].argmax(axis=1).tolist())
        raise Ambiguous(
            later,
            f"{quoted(cells[later])} and the earlier {quoted(cells[earlier])} have day and month "
            "in different orders. Write the whole column one way.",
        )
    first = fitting[0]
    # Nearly any 15/01/26 could be of the year 2015, but that scatters a log over decades.
    if 2 in fitting[1:] and dated.any() and np.ptp(days[2, dated]) >= np.ptp(days[first, dated]):
        fitting.remove(2)
    for other in fitting[1:]:
        if (differs := dated & (days[first] != days[other])).any():
            at, one, two = int(differs.argmax()), ORDERS[first], ORDERS[other]
            raise Ambiguous(
                at,
                f"{quoted(cells[at])} could have the {_MEANINGS[one]} or the {_MEANINGS[two]}, and "
                f"the other dates do not settle it. Say which with --date-order {one} or "
                f"--date-order {two}.",
            )
    return first


def _check_converted(cells: Sequence[Any], days: Floats) -> None:
    """A spreadsheet set for another country swaps day and month, and leaves the rest as text."""
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    left = is_text & (np.isnan(days[0]) != np.isnan(days[1]))
    stored = np.flatnonzero(~is_text & ~np.isnan(days[0]))
    if (
        left.any()
        and stored.size
        and all(getattr(cells[at], "day", 31) <= 12 for at in stored.tolist())
    ):
        at = int(left.argmax())
        raise Ambiguous(
            at,
            f"{quoted(cells[at])} is text, and other cells are dates that a spreadsheet may have "
            "read with day and month swapped. Check them, and write the whole column one way.",
        )


def _iso_moments(cells: Sequence[Any]) -> Moments | None:
    """The same as `written` gives, for very many times that are all as programs write them."""
    if not all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in cells):
        return None
    import pandas

    try:
        local = np.array([cell[:19] for cell in cells], dtype="datetime64[s]")
        utc = pandas.to_datetime(list(cells), format="ISO8601", utc=True).tz_convert(None)
    except ValueError:
        return None
    since = [times - np.datetime64(0, "s") for times in (local, utc.to_numpy())]
    return Moments(since[0] / np.timedelta64(1, "D"), since[1] / np.timedelta64(1, "D"))
