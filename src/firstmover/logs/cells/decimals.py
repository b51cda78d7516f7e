"""Whole columns as numbers. `1,234` is read only where something settles what its comma means."""

import math
import re
from typing import Any

import numpy as np

from firstmover.logs.tables.columns import Column, Floats, Mask
from firstmover.logs.tables.numerals import UNREADABLE, Numeral, is_missing, numeral
from firstmover.logs.tables.spelling import quoted, tidy
from firstmover.logs.tables.table import Table

#: How many cells are looked at for a quick proof of the decimal mark.
_SAMPLE = 40


class Decimals:
    def __init__(self, table: Table, decimal: str | None) -> None:
        self.table, self.decimal = table, decimal
        #: The columns that are known to hold whole counts.
        self.whole: list[Column] = []
        self._numerals: dict[Column, list[Numeral]] = {}

    def read(self, column: Column) -> tuple[Floats, Mask | None]:
        """The numbers, with NaN for each cell that gives none; and which of those are empty."""
        values = column.stored_numbers()
        if values is not None:
            finite = np.isfinite(values)
            if finite.all():
                return values, None
            return np.where(finite, values, math.nan), np.isnan(values)
        if (values := self._plain(column)) is not None:
            return values, None
        codes, cells = column.distinct
        use_comma = self._mark(column) == ","
        self._check_currency(column)
        numerals = self._parsed(column)
        read = [each.comma if use_comma else each.point for each in numerals]
        if set(read) - {0, 1, None}:
            # Among prices, "no" is a remark and not a price of 0.
            read = [None if each.truth else x for each, x in zip(numerals, read, strict=True)]
        values = np.array(read, dtype=float)[codes]
        if None not in read:
            return values, None
        return values, np.array([is_missing(cell) for cell in cells], dtype=bool)[codes]

    def _plain(self, column: Column) -> Floats | None:
        """The numbers of a clean column, without looking at each cell in Python."""
        written = column.written_numbers()
        if written is None or not np.isfinite(written[0]).all():
            return None
        values, has_point = written
        if not has_point or self.decimal == ".":
            return values
        proved = any(numeral(cell).mark == "." for cell in column.head(_SAMPLE))
        return values if proved and self.decimal is None else None

    def _parsed(self, column: Column) -> list[Numeral]:
        if column not in self._numerals:
            self._numerals[column] = [numeral(cell) for cell in column.distinct[1]]
        return self._numerals[column]

    def _mark(self, column: Column) -> str:
        if self.decimal:
            return self.decimal
        numerals, cells = self._parsed(column), column.distinct[1]
        proofs = {each.mark: at for at, each in reversed(list(enumerate(numerals))) if each.mark}
        if len(proofs) == 2:
            first, second = sorted(proofs.values())
            raise self.table.error(
                f"{quoted(cells[second])} and the earlier {quoted(cells[first])} use different "
                "decimal marks. Write the whole column one way.",
                self._row(column, second),
                column,
            )
        doubts = [at for at, each in enumerate(numerals) if each.is_ambiguous]
        if proofs or not doubts:
            return next(iter(proofs), ".")
        marks = {mark for other in self.table.columns for mark in proved_marks(other)}
        marks = marks or {mark for other in self.whole for mark in self._implied(other)}
        if len(marks) == 1:
            return marks.pop()
        if column in self.whole and len(marks := self._implied(column)) == 1:
            return marks.pop()
        if all(self._is_ordinary(cells[at]) for at in doubts):
            return "."
        at = next(at for at in doubts if not self._is_ordinary(cells[at]))
        raise self.table.error(
            f"{quoted(cells[at])} is ambiguous: it is {numerals[at].point:g} if decimals follow a "
            f"point and {numerals[at].comma:g} if they follow a comma, and the other numbers do "
            "not settle it. Say which with --decimal . or --decimal ,",
            self._row(column, at),
            column,
        )

    def _is_ordinary(self, cell: str) -> bool:
        """A bare 1.234 is what any program writes, unless the file has semicolons."""
        return not self.table.semicolons and bool(re.fullmatch(r"[-+−]?\d+\.\d+", tidy(cell)))

    def _implied(self, column: Column) -> set[str]:
        """The decimal marks under which a column of counts has thousands, and no fractions."""
        pairs = list(zip(column.distinct[1], self._parsed(column), strict=True))
        doubts = [cell for cell, each in pairs if each.is_ambiguous and not self._is_ordinary(cell)]
        # Where every count is like 3,000, it could also be 3 with three decimals.
        plain = any(each.point is not None and each.point == each.comma for _, each in pairs)
        sure = [cell for cell in doubts if plain or not tidy(cell).endswith("000")]
        if not self.table.semicolons and not sure:
            sure = doubts
        return {"." if "," in cell else "," for cell in sure}

    def _check_currency(self, column: Column) -> None:
        seen: dict[str, Any] = {}
        for at, each in enumerate(self._parsed(column)):
            if each.currency and each[:2] != (None, None):
                seen.setdefault(_SAME.get(each.currency, each.currency), column.distinct[1][at])
            if len(seen) > 1:
                first, second = map(quoted, seen.values())
                raise self.table.error(
                    f"{second} and the earlier {first} are in different currencies. "
                    "Convert the column to one.",
                    self._row(column, at),
                    column,
                )

    def _row(self, column: Column, position: int) -> int:
        return int((column.distinct[0] == position).argmax())


def proved_marks(column: Column) -> set[str]:
    """Return the marks that a column of numbers proves. One with other text proves nothing."""
    cells = [cell for cell in column.head(2000) if isinstance(cell, str)]
    numerals = [numeral(cell) for cell in set(cells) if not is_missing(cell)]
    if numerals.count(UNREADABLE) > len(numerals) / 10:
        return set()
    return {each.mark for each in numerals if each.mark}


def rounding(values: Floats) -> Floats:
    """How far each of a column's numbers may be from the one that it was rounded from.

    The column shows whether it was rounded to some decimals or to some significant digits.
    """
    sizes = np.abs(np.nan_to_num(values))
    leading = 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1e-30)))

    def unit(scales: Any) -> Any:
        for digits in range(8):
            steps = sizes[:10_000] / (scales[:10_000] * 10.0**-digits)
            if np.allclose(steps, np.rint(steps), rtol=2e-7, atol=0):
                break
        return scales * 10.0**-digits

    return np.maximum(unit(np.ones_like(sizes)), np.minimum(unit(leading), leading / 100)) / 2


_SAME = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "円": "¥", "INR": "₹"}
