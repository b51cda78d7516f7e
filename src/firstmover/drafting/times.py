"""Which column says when each sale was made."""

import re

import numpy as np

from firstmover.drafting.contents import purity
from firstmover.drafting.found import Search, flag
from firstmover.drafting.headers import compact
from firstmover.logs.cells.labels import Compound
from firstmover.logs.sales.lines import is_numbered
from firstmover.logs.tables.columns import Column, Floats
from firstmover.logs.tables.spelling import quoted

_WEEK = re.compile("round|week|wk|woche|kw|semaine|semana|settimana|tydzien|vecka|uge|uke|viikko")
_DAY = re.compile("day|tag|jour|dia|giorno|dag|dzien")


def find_date(search: Search) -> Column | None:
    contents = search.contents
    named = search.named("date", loosely=True)
    dates = [x for x in named if contents.holds_dates(x, True) and not is_numbered(x)]
    if not dates and (dates := [x for x in search.spare() if contents.holds_dates(x)]):
        search.found.guessed.append("date")
    if len(dates) > 1:
        days = {column: contents.days(column)[0] for column in dates}
        dates.sort(key=lambda column: -len(np.unique(days[column])))
        # A column of weeks or months only rounds the column of days.
        finest = days[dates[0]]
        if others := [x for x in dates[1:] if not _follows_from(days[x], finest)]:
            raise search.unclear("date", [dates[0], *others])
    if dates:
        return dates[0]
    counts = [x for x in named if is_numbered(x) and len(contents.labels(x)[1]) > 1]
    weeks = [x for x in counts if _WEEK.search(compact(x.header))]
    if weeks and (years := search.numeric("year")):
        return Compound([years[0], weeks[0]])
    for column in weeks[:1]:
        numbers = np.unique(np.nan_to_num(contents.numbers_if_any(column), nan=1))
        is_of_a_year = not (numbers % 1).any() and numbers[0] <= 2 and 51 <= numbers[-1] <= 53
        if is_of_a_year and np.diff(numbers).max() > 8:
            raise search.table.error(
                f"the weeks in {quoted(column.header)} seem to pass a new year, and so have no "
                f"order. Add a column of years, or name one with {flag('date', 'YEAR+WEEK')}."
            )
    # A month's number, or a day of the month, comes round again.
    days_on = [x for x in counts if counts_days(x) and len(contents.labels(x)[1]) > 31]
    return next(iter(weeks or days_on), None)


def counts_days(column: Column) -> bool:
    """Tell whether a column of numbered periods counts days, and not weeks."""
    return bool(_DAY.search(compact(column.header))) and not _WEEK.search(compact(column.header))


def _follows_from(coarse: Floats, fine: Floats) -> bool:
    """Tell whether two columns give the same days, or one gives the other's week or month."""
    known = ~np.isnan(coarse) & ~np.isnan(fine)
    codes = [np.unique(days[known], return_inverse=True)[1] for days in (fine, coarse)]
    if not known.any():
        return True
    reach = 31 if 2 * codes[1].max() <= codes[0].max() else 6 if purity(*codes) == 1 else 0
    return bool((np.abs(coarse - fine)[known] <= reach).mean() > 0.95)
