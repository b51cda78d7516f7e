"""What an export's columns hold: numbers, labels or dates, each read once."""

from typing import Any

import numpy as np

from firstmover.drafting.headers import words
from firstmover.errors import LogError
from firstmover.game.calendar.written_dates import ORDERS, numbered, written
from firstmover.logs.cells.calendars import spelt_out
from firstmover.logs.cells.decimals import Decimals
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import groups
from firstmover.logs.cells.times import Ambiguous, moments
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import Codes, Column, Floats
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.numerals import UNREADABLE, is_missing, numeral
from firstmover.logs.tables.spelling import tidy
from firstmover.logs.tables.table import Table

#: A column is of a kind if this share of its filled cells are. Titles and totals are the rest.
_MOST = 0.8
_SAMPLE = 200


class Contents:
    def __init__(self, table: Table, how: Instructions) -> None:
        self.table, self.how = table, how
        self._decimals = Decimals(table, how.decimal)
        self._samples: dict[Column, list[Any]] = {}
        self._numbers: dict[Column, Floats] = {}
        self._labels: dict[Column, tuple[Codes, list[str]]] = {}

    def column(self, header: str, purpose: str) -> Column:
        """Return the column that a flag names."""
        return Headers(self.table, (), {}, {}).given(header, purpose)

    def sample(self, column: Column) -> list[Any]:
        """Return the filled ones among some cells from all over the column."""
        if column not in self._samples:
            # Rows at equal distances could all be of one product, so the golden ratio spaces them.
            places = np.arange(_SAMPLE) * (5**0.5 - 1) / 2 % 1 * self.table.rows
            cells = (column.cell(row) for row in np.unique(places.astype(int)).tolist())
            filled = [cell for cell in cells if not is_missing(cell)]
            self._samples[column] = [tidy(x) if isinstance(x, str) else x for x in filled]
        return self._samples[column]

    def holds_numbers(self, column: Column) -> bool:
        return _mostly([numeral(cell) != UNREADABLE for cell in self.sample(column)])

    def holds_dates(self, column: Column, also_numbers: bool = False) -> bool:
        """`also_numbers` admits 20260131 and a spreadsheet's serial numbers."""
        if not also_numbers and self.holds_numbers(column):
            return False
        cells = spelt_out(self.sample(column))
        read = [written(x) or (numbered(x) if also_numbers else None) for x in cells]
        return _mostly([bool(each and each.form in ("day", "period")) for each in read])

    def shows_currency(self, column: Column) -> str:
        return next(filter(None, (numeral(cell).currency for cell in self.sample(column))), "")

    def numbers(self, column: Column) -> Floats:
        """Read a column, with NaN for each cell that gives no number."""
        if column not in self._numbers:
            self._numbers[column] = self._decimals.read(column)[0]
        return self._numbers[column]

    def numbers_if_any(self, column: Column) -> Floats:
        """Read a column that may never be used, so that its faults are no error."""
        try:
            return self.numbers(column)
        except LogError:
            return np.full(self.table.rows, np.nan)

    def counts_are(self, column: Column) -> None:
        """Say which column holds the quantities: whole counts can settle what 1,200 means."""
        self._decimals.whole = [column]

    def labels(self, column: Column) -> tuple[Codes, list[str]]:
        """Return each row's code, which is -1 for an empty cell, and the labels."""
        if column not in self._labels:
            self._labels[column] = groups(column)
        return self._labels[column]

    def filled(self, column: Column) -> float:
        return float((self.labels(column)[0] >= 0).mean())

    def days(self, column: Column) -> tuple[Floats, str | None]:
        """Return each row's day, and the order of day and month if another could be meant."""
        if stored := column.stored_times():
            return np.floor(stored[0]), None
        codes, cells = column.to_the_hour().distinct
        try:
            days = moments(cells, self.how.date_order, numbers=True).local
        except Ambiguous as doubt:
            row = int((codes == doubt.position).argmax())
            raise self.table.error(doubt.message, row, column) from None
        # Next week's export may be too short to show the order.
        fits = np.ones(len(ORDERS), dtype=bool)
        for at in np.unique(np.linspace(0, len(cells) - 1, _SAMPLE).astype(int)).tolist():
            if isinstance(cells[at], str) and (read := written(tidy(cells[at]))):
                fits &= np.abs(np.array(read[0], dtype=float) - np.floor(days[at])) <= 1
        order = ORDERS[int(fits.argmax())] if fits.any() and not fits.all() else None
        return np.floor(days + 1e-9)[codes], order


def _mostly(found: list[bool]) -> bool:
    return bool(found) and sum(found) >= _MOST * len(found)


def within(values: Floats, codes: Codes) -> Floats:
    """Take each group's mean off its values."""
    return values - (np.bincount(codes, values) / np.bincount(codes).clip(1))[codes]


def medians(values: Floats, codes: Codes) -> Floats:
    """Return each group's lower median. Every code up to the greatest must occur."""
    counts = np.bincount(codes)
    return values[np.lexsort((values, codes))[counts.cumsum() - counts // 2 - 1]]


def agreement(one: Floats, other: Floats) -> float:
    """Return the share of rows in which two amounts are equal, but for rounding."""
    known = ~np.isnan(one) & ~np.isnan(other)
    return float(np.isclose(one[known], other[known], 2e-3, 0.006).mean()) if known.any() else 0.0


def is_key(column: Column, values: Floats) -> bool:
    """Tell whether numbers name things: by the header, or as they are long or only ever rise."""
    if {"id", "no", "nr", "code", "number", "key", "index", "unnamed"} & set(words(column.header)):
        return True
    return bool(len(values)) and bool((np.diff(values) >= 0).all() or np.nanmin(values) >= 1000)


def purity(codes: Codes, others: Codes) -> float:
    """Return the share of rows whose other label is the commonest one for their code."""
    pairs = group_numbers([codes + 1, others + 1], len(codes))
    most = np.zeros(codes.max() + 2)
    np.maximum.at(most, codes + 1, np.bincount(pairs)[pairs])
    return float(most.sum() / len(codes))
