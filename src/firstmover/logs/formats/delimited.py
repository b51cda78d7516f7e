"""CSV and its relatives: find the separator and the header, and split the rest."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from firstmover.errors import LogError
from firstmover.logs.tables.columns import ArrowColumn, Column
from firstmover.logs.tables.spelling import quoted
from firstmover.logs.tables.table import (
    HEADER_ROWS,
    Table,
    Vocabulary,
    columns_of,
    is_blank,
    unread_rows,
)
from firstmover.results import Notice

#: Below this many characters, splitting in Python is quicker than importing Arrow.
_LARGE = 2_000_000
#: A separator for a table of one column, in which a comma is part of a number.
_NONE = "\x1f"


def read_delimited(text: str, vocabulary: Vocabulary, source: str, data: bytes = b"") -> Table:
    """Split text into a table. `data` is the same text in UTF-8, if that is at hand."""
    lines = [line[0] for line in islice(re.finditer(r".*\n|.+", text), HEADER_ROWS)]
    separator, at = _layout(_with_wrapped_cells(lines), vocabulary)
    start, end = sum(map(len, lines[:at])), len(text)
    while end > start and text[end - 1] == "\n":
        end -= 1
    end -= 4 * text.endswith("\n```", start, end)
    if not re.compile(r"\S").search(text, start, end):
        return Table(source, [], 0, str, is_file=True)
    above = [_split(line, separator) for line in lines[:at]]
    first = _split(lines[at + 1], separator) if len(lines) > at + 1 else []
    warnings = unread_rows(source, above, first)

    numbers: Any
    if end - start > _LARGE and (found := _with_arrow(text, data, start, end, separator)):
        columns, numbers = found[0], found[1] + at + 2
    else:
        text = text[start:end]
        (_, header), *records = _records(text, separator, at, source)
        numbers, rows = [number for number, _ in records], [row for _, row in records]
        if set(map(len, rows)) - {len(header)} or not header[-1].strip():
            if _has_row_names(text, header, rows):
                header = ["", *header]
            warnings += _check_widths(header, records, source)
        columns = columns_of(header, rows)

    def locate(row: int) -> str:
        return f"line {numbers[row]} (data row {row + 1})"

    return Table(source, columns, len(numbers), locate, separator == ";", True, warnings)


def _with_wrapped_cells(lines: list[str]) -> list[str]:
    """Join a line whose quoted cell goes on, as a wrapped header's does, and blank the rest."""
    lines, opens = list(lines), re.compile(r'(?:^|[,;\t|])"[^"]*$')
    for at in range(len(lines)):
        for later in range(at + 1, len(lines)):
            if lines[at].count('"') % 2 == 0 or not opens.search(lines[at]):
                break
            if not any('"' in line for line in lines[later : later + 3]):
                break
            lines[at], lines[later] = lines[at] + lines[later], "\n"
    return lines


def _layout(lines: list[str], vocabulary: Vocabulary) -> tuple[str, int]:
    """The separator, and the header's line, that show the most of the expected names."""
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*\n?', lines[0], re.IGNORECASE) if lines else None
    if declared and declared[1] != '"':
        separator = declared[1]
        rows = [[], *(_split(line, separator) for line in lines[1:])]
        return separator, max(1, vocabulary.find_header(rows)[1])
    best = (0, 0, 0), ",", 0
    for separator in ",;\t| ":
        if separator == " " and best[0][0]:
            break
        if separator != "," and not any(separator in line for line in lines):
            continue
        rows = [_split(line, separator) for line in lines]
        score, at = vocabulary.find_header(rows)
        merit = (score, -at if score else 0, len(rows[at]) if rows else 0)
        if merit > best[0] and (score or separator != " "):
            best = merit, separator, at
    (_, _, width), separator, at = best
    return separator if width > 1 else _NONE, at


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _records(text: str, separator: str, skipped: int, source: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = skipped + 1

    def numbered() -> Iterator[tuple[int, list[str]]]:
        nonlocal line
        for row in reader:
            following = skipped + reader.line_num + 1
            if following > line + 1 and _swallows_rows(row, separator):
                raise csv.Error
            if row:
                yield line, row
            line = following

    try:
        return list(numbered())
    except csv.Error:
        # Spaces after a closing quote are harmless, but look just like some text inside quotes.
        tight = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
        if tight != text and separator != " ":
            return _records(tight, separator, skipped, source)
        raise LogError(
            f'{source}, line {line}: a quote (") opens a cell and is not closed at its end, or '
            "the cell is too long. Close or remove the quote; inside a cell, write it twice."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really whole rows between two stray quotes."""
    for cell in row:
        first, *others = cell.split("\n")
        if others and all(line.count(separator) for line in others if line):
            inner = (cell.count(separator)) / len(others)
            if inner == len(row) - 1 and any(letter.isdigit() for letter in cell[len(first) :]):
                return True
    return False


def _has_row_names(text: str, header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table numbers the rows, and gives that column no cell in its quoted header."""
    numbered = all(
        len(row) == len(header) + 1 and row[0] == str(number)
        for number, row in enumerate(rows, start=1)
    )
    return numbered and bool(rows) and (text.startswith('"') or len(rows) >= 20)


def _check_widths(
    header: list[str], records: list[tuple[int, list[str]]], source: str
) -> tuple[Notice, ...]:
    width = max((at + 1 for at, cell in enumerate(header) if cell.strip()), default=0)
    # Under empty headers at the end, a spreadsheet exports any remarks beside the table.
    for line, row in records:
        if not is_blank(row[len(header) :]):
            extra = next(cell for cell in row[len(header) :] if cell.strip())
            raise LogError(
                f"{source}, line {line}: this row has {len(row)} cells and the header has "
                f"{len(header)}, so {quoted(extra)} is in no column. Put quotes round a cell that "
                "holds the separator, or remove the extra cell."
            )
    short = [line for line, row in records if 1 < len(row) < width and not is_blank(row)]
    if not short:
        return ()
    message = (
        f"{source}: {len(short):,} of the rows have fewer cells than the header, first line "
        f"{short[0]}. Their last cells were taken as empty: check that no earlier one is missing."
    )
    return (Notice("short_rows", message),)


def _with_arrow(
    text: str, data: bytes, start: int, end: int, separator: str
) -> tuple[list[Column], np.ndarray] | None:
    """Split a regular file into columns, and count the lines before each row; None for any other.

    The text may fill much of the memory, so no part of it is copied.
    """
    import pyarrow
    import pyarrow.compute
    import pyarrow.csv

    header = _split(text[start : text.find("\n", start)], separator)
    if separator == " " or not separator.isascii() or not header:
        return None
    names = [str(position) for position in range(len(header))]
    data = data or text.encode(errors="replace")
    before, after = (len(x.encode(errors="replace")) for x in (text[:start], text[end:]))
    breaks, table = text.count("\n", start, end), None
    for in_cells in False, True:
        with suppress(pyarrow.ArrowInvalid):
            table = table or pyarrow.csv.read_csv(
                pyarrow.BufferReader(memoryview(data)[before : len(data) - after]),
                pyarrow.csv.ReadOptions(column_names=names, skip_rows=1),
                pyarrow.csv.ParseOptions(
                    delimiter=separator, ignore_empty_lines=False, newlines_in_values=in_cells
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
            )
    if table is None:
        return None
    heights = np.ones(table.num_rows, dtype=np.int64)
    if table.num_rows != breaks:
        for column in table.columns:
            heights += pyarrow.compute.count_substring(column, "\n").to_numpy()
        tall = table.take(np.flatnonzero(heights > 1)).to_pylist()
        if heights.sum() != breaks or any(_swallows_rows([*x.values()], separator) for x in tall):
            return None
    columns: list[Column] = [ArrowColumn(*x) for x in zip(header, table.columns, strict=True)]
    return columns, heights.cumsum() - heights
