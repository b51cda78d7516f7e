"""Reads a table's columns, and decides the fate of each row that has an empty or a bad cell."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from firstmover.errors import LogError, suggestion
from firstmover.logs.cells import labels, totals
from firstmover.logs.cells.decimals import Decimals
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import Codes, Column, Floats, Mask
from firstmover.logs.tables.numerals import is_missing, numeral
from firstmover.logs.tables.spelling import fold, label, quoted
from firstmover.logs.tables.table import Table, never_calculated
from firstmover.results import Notice, counted

_TOTALS = "this looks like a row of totals, which would count the answers twice. Delete it."
#: How many rows of descriptions there may be under the header.
_DESCRIPTIONS = 3


class Fault(NamedTuple):
    column: Column
    rows: Mask
    expected: str
    #: Given the cell, a sentence on how to mend it.
    remedy: Callable[[Any], str] = lambda cell: "Correct the cell."


class Cells:
    """Faults are gathered as columns are read; `settle` then raises the first, in row order."""

    def __init__(self, table: Table, how: Instructions) -> None:
        self.table, self.how, self.date_order = table, how, how.date_order
        self.decimals = Decimals(table, how.decimal)
        self.used: list[Column] = []
        self.empty: list[Fault] = []
        self.bad: list[Fault] = []
        self.warnings = list(table.warnings)
        #: After `settle`: the rows that are read.
        self.kept: Mask = np.ones(table.rows, dtype=bool)
        self._labelled: list[Column] = []

    @property
    def spare(self) -> list[Column]:
        """The columns that were not read."""
        parts = (getattr(column, "parts", [column]) for column in self.used)
        read = {part.header for part in chain.from_iterable(parts)}
        return [column for column in self.table.columns if column.header not in read]

    def use(self, column: Column, holds_labels: bool = False) -> None:
        self.used.append(column)
        self._labelled += getattr(column, "parts", [column]) if holds_labels else []
        for part in getattr(column, "parts", [column]):
            if part.header in self.table.uncalculated:
                row, address = self.table.uncalculated[part.header]
                raise self.table.error(never_calculated(address), row, part)

    def numbers(self, column: Column, expected: str = "a number", needed: bool = True) -> Floats:
        """NaN where there is no number. If not `needed`, the caller judges the empty cells."""
        self.use(column)
        values, empty = self.decimals.read(column)
        if empty is not None:
            self.bad.append(Fault(column, np.isnan(values) & ~empty, expected, self._mend_number))
            if needed:
                self.empty.append(Fault(column, empty, expected))
        return values

    def optional_numbers(self, column: Column) -> Floats | float:
        """For a column that no estimate rests on: whatever cannot be read is NaN."""
        self.use(column)
        try:
            return self.decimals.read(column)[0]
        except LogError:
            return np.nan

    def answers(self, column: Column, expected: str = "a number") -> Floats:
        """Read numbers that would count twice if a merged cell gave them to several rows."""
        if column.header in self.table.merged:
            raise self.table.error(
                "this cell is merged with the one above, so that one answer stands in two rows. "
                "Unmerge them, and give each row its own.",
                self.table.merged[column.header],
                column,
            )
        return self.numbers(column, expected)

    def counts(self, column: Column) -> Floats:
        expected = "a count: a whole number, 0 or more"
        values = self.answers(column, expected)
        self.refuse(column, (values < 0) | (values > 2**53), expected)
        remedy = "Correct the cell. Shares need --total COLUMN, and weights --weights COLUMN."
        self.refuse(column, values > np.floor(values), expected, remedy)
        return values

    def options(self, column: Column, names: labels.OptionNames) -> Codes:
        self.use(column)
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

    def switches(self, column: Column) -> Floats:
        expected = "1 for an option that was on offer, and 0 for one that was not"
        values = self.numbers(column, expected)
        self.refuse(column, (values != 0) & (values != 1) & ~np.isnan(values), expected)
        return values

    def groups(self, column: Column, noun: str) -> tuple[Codes, list[str]]:
        self.use(column, holds_labels=True)
        codes, names = labels.groups(column)
        self.empty.append(Fault(column, codes < 0, f"the row's {noun}"))
        return codes, names

    def require(self, column: Column, values: Floats, expected: str) -> None:
        """Call a cell empty if it gave no value, unless it is already known to be wrong."""
        wrong = self._union([fault for fault in self.bad if fault.column is column])
        self.empty.append(Fault(column, np.isnan(values) & ~wrong, expected))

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
        void |= self._descriptions(faulty & ~void)
        skipped = incomplete & ~void if self.how.skip_incomplete else np.zeros_like(void)
        kept = self.kept = ~(void | skipped)
        if (wrong := (incomplete | faulty) & kept).any():
            gaps = int((incomplete & ~void).sum())
            raise self._error(int(wrong.argmax()), int(wrong.sum()) - 1, gaps)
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
        row = totals.find_totals(self.table, self._labelled + self.spare, kept, settings, answers)
        if row is not None:
            raise self.table.error(
                f"{_TOTALS} If it is a real answer, move it away from the first and last rows.", row
            )

    def may_skip(self, incomplete: int, rows: int) -> bool:
        """Tell whether skipping is worth suggesting. It is not if most of the log would go."""
        return 2 * incomplete <= rows or incomplete < 3 or self.how.answers_trials

    def _skip_remedy(self, incomplete: int) -> str:
        if self.how.skip_incomplete is None:
            return "."
        if self.may_skip(incomplete, self.table.rows):
            return ", or leave such rows out with --skip-incomplete."
        return (
            ". Most rows are incomplete: if an empty cell means the same as the one above, fill "
            "it down, and if it means 0, write 0."
        )

    def _descriptions(self, faulty: Mask) -> Mask:
        """Find rows under the header that describe the columns, as survey tools and units do."""
        typed = [x for x in dict.fromkeys(self.used) if x not in self._labelled]
        found = np.zeros(len(faulty), dtype=bool)
        for row in range(min(_DESCRIPTIONS, len(faulty) - 1)):
            wrong = {fault.column for fault in self.bad if fault.rows[row]}
            filled = [column for column in typed if not is_missing(column.cell(row))]
            is_text = all(x in wrong and _is_words(x.cell(row)) for x in filled)
            if not (faulty[row] and len(typed) > 1 and filled and is_text):
                break
            found[row] = True
        # If the rows below are no better, the columns are wrong, and that must be said.
        if not found.any() or faulty[~found].all():
            return np.zeros_like(found)
        message = (
            f"{self.table.place(0)}: skipped {counted(int(found.sum()), 'row')} under the header "
            "with only descriptions of the columns, and no data."
        )
        self.warnings.append(Notice("description_rows", message))
        return found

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

    def _error(self, row: int, more: int, gaps: int) -> LogError:
        others = f" {more:,} more row{'s have' if more > 1 else ' has'} faults." if more else ""
        bad = next((fault for fault in self.bad if fault.rows[row]), None)
        column, _, expected, remedy = bad or next(f for f in self.empty if f.rows[row])
        cell = column.cell(row)
        if bad:
            message = f"expected {expected}, not {quoted(cell)}. {remedy(cell)}"
        else:
            shown = f" ({quoted(cell)})" if label(cell).strip() else ""
            skip = self._skip_remedy(gaps)
            message = f"the cell is empty{shown}; expected {expected}. Fill it in{skip}"
        if self._sums_the_rest(row):
            return self.table.error(
                f"{_TOTALS} If it is a real answer, note that {message}", row, column
            )
        if any(totals.is_label(other.cell(row)) for other in self.table.columns):
            message += " If this is a row of totals, delete it."
        return self.table.error(message + others, row, column)

    def _sums_the_rest(self, row: int) -> bool:
        """Whether a faulty row is better explained as one of totals."""
        lines = [self.optional_numbers(x) for x in list(self.used) if x not in self._labelled]
        numbers = [line for line in lines if isinstance(line, np.ndarray)]
        labelled = any(totals.is_label(column.cell(row)) for column in self.table.columns)
        return totals.sums_columns(row, numbers, labelled)

    def _mend_number(self, cell: Any) -> str:
        if isinstance(cell, str) and "%" in cell:
            return (
                "Write it without %, in the game's units: 5% may be 5 or 0.05. If it is an "
                "option's share of the followers, name the column of their number with --total."
            )
        if numeral(cell).mark and self.decimals.decimal:
            return f"It does not fit --decimal {self.decimals.decimal}"
        return "Correct the cell."


def _is_words(cell: Any) -> bool:
    """Tell a description from a mistyped number, which is mostly digits."""
    return isinstance(cell, str) and 3 * sum(map(str.isdigit, cell)) < len(cell.strip())
