"""A table as it was found: named columns of unread cells, and where each row came from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from firstmover.errors import LogError
from firstmover.logs.tables.columns import Column, Rows
from firstmover.logs.tables.numerals import UNREADABLE, numeral
from firstmover.logs.tables.spelling import fold, label, quoted
from firstmover.results import Notice

#: How far down a file the header may be.
HEADER_ROWS = 100
Row = Sequence[Any]


@dataclass(frozen=True)
class Table:
    source: str
    columns: list[Column]
    rows: int
    #: A row's place in the source, such as "line 7".
    locate: Callable[[int], str]
    #: Semicolons between cells mark a file from where 1.234 may be over a thousand.
    semicolons: bool = False
    #: Whether its text may have been escaped for spreadsheets.
    is_file: bool = False
    warnings: tuple[Notice, ...] = ()
    #: The encoding that was guessed, and another that gives other letters, if both make sense.
    encodings: tuple[str, ...] = ()
    #: By header: the row and the address of the first formula that has no computed value.
    uncalculated: Mapping[str, tuple[int, str]] = field(default_factory=dict)
    #: By header: the first row whose cell is the lower part of a merged one.
    merged: Mapping[str, int] = field(default_factory=dict)
    #: The workbook's other sheets that hold something.
    sheets: tuple[str, ...] = ()
    #: The days to add to a spreadsheet's serial number: some workbooks count from 1904.
    serial_shift: int = 0

    def take(self, rows: Rows) -> "Table":
        """Return these rows, which are in rising order and keep their places in messages."""
        if len(rows) == self.rows:
            return self

        def moved(row: int) -> int:
            return min(int(np.searchsorted(rows, row)), len(rows) - 1)

        columns = [column.take(rows) for column in self.columns]
        return replace(
            self,
            columns=columns,
            rows=len(rows),
            locate=lambda row: self.locate(int(rows[row])),
            uncalculated={x: (moved(row), at) for x, (row, at) in self.uncalculated.items()},
            merged={header: moved(row) for header, row in self.merged.items()},
        )

    def warned(self, *notices: Notice) -> "Table":
        return replace(self, warnings=(*self.warnings, *notices))

    def place(self, row: int | None = None, column: Column | None = None) -> str:
        place = [self.source]
        if row is not None:
            place.append(self.locate(row))
        if column is not None:
            place.append(f"column {quoted(column.header.strip())}")
        return ", ".join(place)

    def error(self, message: str, row: int | None = None, column: Column | None = None) -> LogError:
        return LogError(message, place=self.place(row, column))


class Vocabulary:
    """The words that a table is expected to hold, by which its header and encoding are found."""

    def __init__(
        self, headers: Iterable[str], options: Iterable[str] = (), labels: Iterable[str] = ()
    ) -> None:
        headers, options = list(headers), list(options)
        self.words = [*headers, *options, *labels]
        self._headers, self._options = set(map(fold, headers)), set(map(fold, options))

    def score(self, row: Row) -> int:
        """How many expected headers `row` holds."""
        cells = {fold(label(cell)) for cell in row}
        # An option's name is also what a row of data holds, so options count only all together.
        options = len(self._options) if self._options <= cells else 0
        return len(cells & self._headers) + options

    def find_header(self, rows: Sequence[Row]) -> tuple[int, int]:
        """The best score among the first rows, and the first row that has it."""
        rows = rows[:HEADER_ROWS]
        scores = [self.score(row) for row in rows]
        if not any(scores):
            scores = [sum(not is_blank([cell]) for cell in row) for row in rows[:5]]
            return 0, scores.index(max(scores)) if scores else 0
        return max(scores), scores.index(max(scores))


def counted_row(row: int) -> str:
    return f"row {row + 1}"


def never_calculated(address: str) -> str:
    return (
        f"cell {address} has a formula that was never calculated, as when a script writes the "
        "workbook. Open the workbook in a spreadsheet program, recalculate it, and save it."
    )


def is_blank(row: Row) -> bool:
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in row)


def columns_of(header: Row, rows: Sequence[Row]) -> list[Column]:
    """Rows turned into columns. Short rows are filled with empty cells."""
    columns = zip_longest(header, *rows, fillvalue="")
    return [Column(label(cells[0]), cells[1:]) for cells in columns]


def unread_rows(source: str, above: Sequence[Row], first: Row) -> tuple[Notice, ...]:
    """A warning if rows above the header have numbers just where the `first` row below has."""

    def pattern(row: Row) -> list[int]:
        return [at for at, cell in enumerate(row) if numeral(cell) != UNREADABLE]

    expected = pattern(first) if above else []
    alike = sum(len(row) == len(first) and pattern(row) == expected for row in above)
    if not alike or not expected:
        return ()
    message = (
        f"{source}: {alike} of the rows above the header look like data, and were not read. "
        "If they are answers, move the header above them."
    )
    return (Notice("rows_above_header", message),)
