"""A table on one sheet of an xlsx workbook."""

import io
import re
import warnings
from itertools import islice
from typing import Any

from firstmover.errors import LogError, suggestion
from firstmover.logs.formats.sheets import Sheet, inspect_sheet
from firstmover.logs.tables.spelling import fold
from firstmover.logs.tables.table import (
    HEADER_ROWS,
    Table,
    Vocabulary,
    columns_of,
    is_blank,
    never_calculated,
    unread_rows,
)
from firstmover.results import Notice, counted

#: How a workbook writes a character that XML cannot hold, such as a carriage return.
_ESCAPED = re.compile(r"_x(00[01][0-9A-F]|FFF[EF])_")


def read_workbook(
    data: bytes, vocabulary: Vocabulary, source: str, sheet: str | None, lenient: bool = False
) -> Table:
    """Read the named sheet, or the one that looks like the table.

    If `lenient`, a workbook of one sheet is read whatever its name.
    """
    from openpyxl import load_workbook

    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # Some programs record a size that cuts the table short.
            sheet = None if lenient and len(pages) == 1 else sheet
            title = _title(pages, vocabulary, sheet, source)
            rows = [list(map(_unescaped, row)) for row in pages[title].values]
            found = inspect_sheet(data, book, title)
            others = [x for x in pages if x != title and not all(map(is_blank, pages[x].values))]
    except LogError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise LogError(
            f"{source}: this is not an xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None
    for (row, column), (_, formula) in found.uncalculated.items():
        rows[row][column] = formula
    if all(map(is_blank, rows)):
        return Table(source, [], 0, str, is_file=True, sheets=tuple(others))
    _, at = vocabulary.find_header(rows)
    merged = _fill_merged(rows, found, at)
    body = rows[at + 1 :]
    columns = columns_of(rows[at], body)
    uncalculated: dict[str, tuple[int, str]] = {}
    for (row, column), (address, _) in found.uncalculated.items():
        if row == at and vocabulary.score(rows[at]) < 2:
            raise LogError(f"{source}, sheet '{title}': {never_calculated(address)}")
        if row > at:
            uncalculated.setdefault(columns[column].header, (row - at - 1, address))
    hidden = [row for row in found.hidden if at < row < len(rows) and not is_blank(rows[row])]
    filtered = [row for row in hidden if row in found.filtered]
    notices = _hidden_rows(f"{source}, sheet '{title}'", filtered, hidden)
    table = Table(
        source,
        columns,
        len(body),
        lambda row: f"sheet '{title}', row {at + row + 2}",
        is_file=True,
        warnings=(*unread_rows(source, rows[:at], body[0] if body else []), *notices),
        uncalculated=uncalculated,
        merged={columns[column].header: row - at - 1 for column, row in merged.items()},
        sheets=tuple(others),
        serial_shift=1462 * (book.epoch.year == 1904),
    )
    return table.take(sorted(set(range(len(body))) - {row - at - 1 for row in filtered}))


def _unescaped(cell: Any) -> Any:
    if isinstance(cell, str) and "_x" in cell:
        return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), cell)
    return cell


def _fill_merged(rows: list[list[Any]], sheet: Sheet, header: int) -> dict[int, int]:
    """Give each row the value of its merged cell. Returns each column's first row so filled."""
    first: dict[int, int] = {}
    for top, bottom, column in sorted(sheet.merged):
        if not header < top < len(rows) or is_blank(rows[top][column : column + 1]):
            continue
        for row in range(top + 1, min(bottom + 1, len(rows))):
            rows[row] += [None] * (column + 1 - len(rows[row]))
            rows[row][column] = rows[top][column]
            first.setdefault(column, row)
    return first


def _hidden_rows(place: str, filtered: list[int], hidden: list[int]) -> list[Notice]:
    messages = []
    if filtered:
        messages.append(
            f"{place}: left out {counted(len(filtered), 'row')} that a filter hides, first row "
            f"{filtered[0] + 1}. To read them too, clear the filter and save the workbook."
        )
    if others := sorted(set(hidden) - set(filtered)):
        messages.append(
            f"{place}: read {counted(len(others), 'hidden row')} too, first row {others[0] + 1}. "
            "If they do not belong in the log, delete them."
        )
    return [Notice("hidden_rows", message) for message in messages]


def _title(pages: dict[str, Any], vocabulary: Vocabulary, sheet: str | None, source: str) -> str:
    if sheet is not None:
        titles = [title for title in pages if title == sheet]
        titles = titles or [title for title in pages if fold(title) == fold(str(sheet))]
        if not titles:
            raise LogError(f"{source}: there is no sheet '{sheet}'. {suggestion(sheet, pages)}")
        return titles[0]
    scores = {
        title: vocabulary.find_header(list(islice(page.values, HEADER_ROWS)))[0]
        for title, page in pages.items()
    }
    best = max(scores.values())
    titles = [title for title, score in scores.items() if score >= min(best, 2)]
    if best and len(titles) > 1:
        raise LogError(
            f"{source}: the sheets {', '.join(map(repr, titles))} each look like the table. "
            "Choose one with --sheet, or gather their rows on one sheet."
        )
    return titles[0]
