"""The columns of actions and context: numbers, the labels of categories, and dates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import written
from firstmover.game.labels import Codes as LabelCodes
from firstmover.game.labels import nearly_alike
from firstmover.logs.cells.labels import plain_text
from firstmover.logs.cells.reader import Cells, Fault
from firstmover.logs.cells.times import Ambiguous, moments
from firstmover.logs.tables.columns import Codes, Column, Floats
from firstmover.logs.tables.numerals import is_empty_label, is_missing
from firstmover.logs.tables.spelling import tidy

Labels = Mapping[str, Sequence[str]]
_SPREADSHEET_ERRORS = ("#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!", "#SPILL!")
EXPECTED = {"number": "a number", "category": "a label", "date": "a date"}


class Variables:
    """Reads each as a float, with NaN for none. `labels` already have their codes."""

    def __init__(self, spec: Spec, cells: Cells, labels: Labels | None = None) -> None:
        self.spec, self.cells, self.kinds = spec, cells, spec.kinds
        self._codes = {
            name: LabelCodes((labels or {}).get(name) or own, name in spec.closed)
            for name, own in _categories(spec).items()
        }
        self._fixed = {name: len(codes) for name, codes in self._codes.items()}
        self._levels: dict[Column, tuple[Floats, LabelCodes]] = {}
        #: The days in each column of dates.
        self.dates: dict[Column, Floats] = {}

    @property
    def only_date(self) -> Column | None:
        """The column of the game's date, if the game has just one."""
        return next(iter(self.dates), None) if self.kinds.count("date") == 1 else None

    def read(self, element: int, column: Column, strict: bool) -> Floats | float:
        """The caller judges empty cells. If not `strict`, a number that cannot be read is NaN."""
        if self.kinds[element] == "category":
            return self._category(self.spec.variable_of(element), column)
        if self.kinds[element] == "date":
            self.dates[column] = np.floor(self.instants(column))
            return self.dates[column]
        if strict:
            return self.cells.numbers(column, needed=False)
        return self.cells.optional_numbers(column)

    def levels(self, column: Column) -> tuple[Codes, list[str]] | None:
        """A category's column as groups, so that its clusters are its levels."""
        if column not in self._levels:
            return None
        values, codes = self._levels[column]
        self.cells.require(column, values, "a label")
        return np.nan_to_num(values, nan=-1).astype(np.int64), codes.labels

    def settle(self, settings: Floats) -> dict[str, tuple[str, ...]]:
        """The labels, without those that only skipped rows had. `settings` is renumbered."""
        found = {}
        for name, codes in self._codes.items():
            lines = [at for at in range(len(settings)) if self.spec.variable_of(at) == name]
            seen = np.arange(len(codes)) < self._fixed[name]
            for at in lines:
                seen[settings[at][~np.isnan(settings[at])].astype(np.intp)] = True
            if not seen.all():
                new = np.append(np.cumsum(seen) - 1.0, np.nan)
                settings[lines] = new[np.nan_to_num(settings[lines], nan=-1).astype(np.intp)]
            found[name] = tuple(label for label, keep in zip(codes, seen, strict=True) if keep)
        return found

    def _category(self, name: str, column: Column) -> Floats:
        codes, (rows, cells) = self._codes[name], column.distinct
        self.cells.use(column, holds_labels=True)

        def code(cell: Any) -> int | None:
            if is_empty_label(cell) or cell in _SPREADSHEET_ERRORS:
                return None
            found = codes.find(cell) if isinstance(cell, str) and "'" in cell else None
            return codes.add(plain_text(cell)) if found is None else found

        def remedy(cell: Any) -> str:
            if cell in _SPREADSHEET_ERRORS:
                return "Correct the formula that gave it."
            close = nearly_alike(plain_text(cell), codes)
            hint = f"Did you mean '{close}'? " if close else ""
            return f"{hint}Correct it, or add it to the game."

        values = np.array([code(cell) for cell in cells], dtype=float)
        absent = is_missing if codes.closed else is_empty_label
        wrong = [np.isnan(x) and not absent(cell) for x, cell in zip(values, cells, strict=True)]
        listed = ", ".join(codes.labels[:8]) + ", …" * (len(codes) > 8)
        expected = (
            f"one of the game's labels for '{name}' ({listed})" if codes.closed else "a label"
        )
        self.cells.bad.append(Fault(column, np.array(wrong, dtype=bool)[rows], expected, remedy))
        self._levels[column] = values[rows], codes
        return self._levels[column][0]

    def instants(self, column: Column) -> Floats:
        """Read a column of dates, in days by the local clock and at least to the hour."""
        self.cells.use(column)
        if stored := column.stored_times():
            days, wrong = stored[0], np.zeros(len(stored[0]), dtype=bool)
        else:
            rows, cells = column.to_the_hour().distinct
            if shift := self.cells.table.serial_shift:
                cells = [_from_1904(cell, shift) for cell in cells]
            try:
                found = moments(cells, self.cells.date_order, numbers=True)
            except Ambiguous as doubt:
                row = int((rows == doubt.position).argmax())
                raise self.cells.table.error(doubt.message, row, column) from None
            days = found.local
            if found.forms & {"yearless", "clock"}:
                days = np.where([_is_whole(cell) for cell in cells], days, np.nan)
            empty = np.array([is_missing(cell) for cell in cells], dtype=bool)
            days, wrong = days[rows], (np.isnan(days) & ~empty)[rows]
        remedy = "Write it with its year, as in 2026-01-31."
        self.cells.bad.append(Fault(column, wrong, "a date", lambda _: remedy))
        # A time that is a rounding error short of midnight is of the next day.
        return np.maximum(days, np.floor(days + 1e-9))


def _categories(spec: Spec) -> dict[str, tuple[str, ...]]:
    names = [spec.variable_of(at) for at, kind in enumerate(spec.kinds) if kind == "category"]
    return {name: spec.labels.get(name, ()) for name in names}


def _from_1904(cell: Any, shift: int) -> Any:
    """Move a serial number, but not a date such as 20260131, nor Unix time."""
    return cell + shift if type(cell) in (int, float) and cell < 100_000 else cell


def _is_whole(cell: Any) -> bool:
    """Whether a cell has a date with its year."""
    found = written(tidy(cell) if isinstance(cell, str) else cell)
    return found is None or found.form in ("day", "period")
