"""Reads a table's columns, and decides the fate of each row that has an empty or a bad cell."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.errors import LogError, suggestion
from firstmover.logs import labels, totals
from firstmover.logs.columns import Codes, Column, Floats, Mask
from firstmover.logs.decimals import Decimals
from firstmover.logs.numerals import is_missing, numeral
from firstmover.logs.spelling import fold, label, quoted
from firstmover.logs.table import Table
from firstmover.results import Notice


class Fault(NamedTuple):
    column: Column
    rows: Mask
    expected: str
    #: Given the cell, a sentence on how to mend it.
    remedy: Callable[[Any], str] = lambda cell: "Correct the cell."


class Cells:
    """Faults are gathered as columns are read; `settle` then raises the first, in row order."""

    def __init__(self, table: Table, decimal: str | None, skip_incomplete: bool | None) -> None:
        #: `skip_incomplete` is None where that flag is not on offer.
        self.table, self.skip_incomplete = table, skip_incomplete
        self.decimals = Decimals(table, decimal)
        self.used: list[Column] = []
        self.empty: list[Fault] = []
        self.bad: list[Fault] = []
        self.warnings = list(table.warnings)

    def numbers(self, column: Column, expected: str = "a number", needed: bool = True) -> Floats:
        """NaN where there is no number. If not `needed`, the caller judges the empty cells."""
        self.used.append(column)
        values, empty = self.decimals.read(column)
        if empty is not None:
            self.bad.append(Fault(column, np.isnan(values) & ~empty, expected, self._mend_number))
            if needed:
                self.empty.append(Fault(column, empty, expected))
        return values

    def optional_numbers(self, column: Column) -> Floats | float:
        """For a column that no estimate rests on: whatever cannot be read is NaN."""
        self.used.append(column)
        try:
            return self.decimals.read(column)[0]
        except LogError:
            return np.nan

    def counts(self, column: Column) -> Floats:
        expected = "a count: a whole number, 0 or more"
        values = self.numbers(column, expected)
        self.refuse(column, (values < 0) | (values > np.floor(values)) | (values > 2**53), expected)
        return values

    def options(self, column: Column, names: labels.OptionNames) -> Codes:
        self.used.append(column)
        codes = names.codes(column)
        if codes.min(initial=0) < 0:
            listed = ", ".join(names.options[:8]) + (", …" if len(names.options) > 8 else "")
            expected = f"an option ({listed})"

            def remedy(cell: Any) -> str:
                hint = suggestion(label(cell).strip()[:80], names.options)
                return (
                    hint if hint.endswith("?") else "Correct it, or add it to the game's options."
                )

            self.empty.append(Fault(column, codes == labels.EMPTY, expected))
            self.bad.append(Fault(column, codes == labels.UNKNOWN, expected, remedy))
        return codes

    def groups(self, column: Column, noun: str, ordered: bool) -> tuple[Codes, list[str]]:
        self.used.append(column)
        codes, names = labels.groups(column, ordered)
        self.empty.append(Fault(column, codes < 0, f"the row's {noun}"))
        return codes, names

    def refuse(self, column: Column, rows: Mask, expected: str, remedy: str | None = None) -> None:
        if rows.any():
            self.bad.append(Fault(column, rows, expected, lambda _: remedy or "Correct the cell."))

    def settle(self) -> tuple[Mask, Mask]:
        """The rows to keep, and those skipped as incomplete. The others hold no data at all."""
        incomplete, faulty = self._union(self.empty), self._union(self.bad)
        if not incomplete.any() and not faulty.any():
            return ~faulty, incomplete
        void = self._where_all(incomplete, self._named(), lambda _, cell: is_missing(cell))
        void |= self._where_all(
            faulty, self.used, lambda c, cell: fold(label(cell)) == fold(c.header)
        )
        skipped = incomplete & ~void if self.skip_incomplete else np.zeros_like(void)
        kept = ~(void | skipped)
        if (wrong := (incomplete | faulty) & kept).any():
            raise self._error(int(wrong.argmax()), int(wrong.sum()) - 1)
        return kept, skipped

    def report_skipped(self, skipped: Mask) -> None:
        if count := int(skipped.sum()):
            places = "; ".join(self.table.locate(int(row)) for row in np.flatnonzero(skipped)[:3])
            message = (
                f"{self.table.source}: skipped {count:,} incomplete row{'s' * (count > 1)} of "
                f"{self.table.rows:,}: {places}{'; …' if count > 3 else ''}. Estimates are biased "
                "if cells are missing more often for some answers than for others."
            )
            self.warnings.append(Notice("skipped_rows", message))

    def refuse_totals(self, kept: Mask, settings: Floats, answers: Floats) -> None:
        spare = [column for column in self.table.columns if column not in self.used]
        row = totals.find_totals(self.table, spare + self.used[-1:], kept, settings, answers)
        if row is not None:
            raise self.table.error(
                "this looks like a row of totals, which would count the answers twice. Delete it. "
                "If it is a real answer, move it away from the first and last rows.",
                row,
            )

    def _union(self, faults: Sequence[Fault]) -> Mask:
        rows = np.zeros(self.table.rows, dtype=bool)
        for fault in faults:
            rows |= fault.rows
        return rows

    def _named(self) -> list[Column]:
        # An index numbers the empty rows too.
        unnamed = ("", "index", "unnamed:_0")
        return [c for c in self.table.columns if c in self.used or fold(c.header) not in unnamed]

    def _where_all(
        self, rows: Mask, columns: Sequence[Column], test: Callable[[Column, Any], bool]
    ) -> Mask:
        left = np.flatnonzero(rows)
        for column in columns:
            left = left[[test(column, column.cell(row)) for row in left.tolist()]]
        return np.isin(np.arange(len(rows)), left)

    def _error(self, row: int, more: int) -> LogError:
        others = f" {more:,} more row{'s have' if more > 1 else ' has'} faults." if more else ""
        bad = next((fault for fault in self.bad if fault.rows[row]), None)
        column, _, expected, remedy = bad or next(f for f in self.empty if f.rows[row])
        cell = column.cell(row)
        if bad:
            message = f"expected {expected}, not {quoted(cell)}. {remedy(cell)}"
        else:
            shown = f" ({quoted(cell)})" if label(cell).strip() else ""
            skip = ", or leave such rows out with --skip-incomplete"
            skip = "" if self.skip_incomplete is None else skip
            message = f"the cell is empty{shown}; expected {expected}. Fill it in{skip}."
        if any(totals.is_label(other.cell(row)) for other in self.table.columns):
            message += " If this is a row of totals, delete it."
        return self.table.error(message + others, row, column)

    def _mend_number(self, cell: Any) -> str:
        if isinstance(cell, str) and "%" in cell:
            return "Write it without %, in the game's units: 5% may be 5 or 0.05."
        if numeral(cell).mark and self.decimals.decimal:
            return f"It does not fit --decimal {self.decimals.decimal}"
        return "Correct the cell."
