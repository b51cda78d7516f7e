"""A table on one sheet of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from itertools import islice

from firstmover.errors import LogError, suggestion
from firstmover.logs.tables.spelling import fold
from firstmover.logs.tables.table import (
    HEADER_ROWS,
    Row,
    Table,
    Vocabulary,
    columns_of,
    is_blank,
    never_calculated,
    unread_rows,
)


def read_workbook(data: bytes, vocabulary: Vocabulary, sheet: str | None, source: str) -> Table:
    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            title, rows = _rows(data, vocabulary, sheet, source)
            formulas = _uncalculated(data, title)
    except LogError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise LogError(
            f"{source}: this is not an xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None
    for (row, column), (_, formula) in formulas.items():
        rows[row] = (*rows[row][:column], formula, *rows[row][column + 1 :])
    if all(map(is_blank, rows)):
        return Table(source, [], 0, str, is_file=True)
    _, at = vocabulary.find_header(rows)
    body = rows[at + 1 :]
    columns = columns_of(rows[at], body)
    uncalculated: dict[str, tuple[int, str]] = {}
    for (row, column), (address, _) in formulas.items():
        if row == at and vocabulary.score(rows[at]) < 2:
            raise LogError(f"{source}, sheet '{title}': {never_calculated(address)}")
        if row > at:
            uncalculated.setdefault(columns[column].header, (row - at - 1, address))
    return Table(
        source,
        columns,
        len(body),
        lambda row: f"sheet '{title}', row {at + row + 2}",
        is_file=True,
        warnings=unread_rows(source, rows[:at], body[0] if body else []),
        uncalculated=uncalculated,
    )


def _uncalculated(data: bytes, title: str) -> dict[tuple[int, int], tuple[str, str]]:
    """By row and column: the address and the text of each formula that has no computed value."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name or "workbook" in name]
        xml = [archive.read(name) for name in parts]
    if not any(re.search(rb"<(\w+:)?f[ >/]", part) for part in xml):
        return {}
    pages = [
        load_workbook(io.BytesIO(data), read_only=True, data_only=computed)[title]
        for computed in (False, True)
    ]
    for page in pages:
        page.reset_dimensions()
    formulas = [
        (cell, result)
        for cells, results in zip(*pages, strict=True)
        for cell, result in zip(cells, results, strict=True)
        if cell.data_type == "f"
    ]
    # XlsxWriter stores 0 for every formula, and asks that they be calculated on opening.
    asks = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in xml)
    stand_ins = asks and all(result.value in (None, 0) for _, result in formulas)
    return {
        (cell.row - 1, cell.column - 1): (cell.coordinate, str(cell.value))
        for cell, result in formulas
        # A formula whose result is empty text is marked as text.
        if (stand_ins or result.value is None) and result.data_type not in ("s", "str")
    }


def _rows(
    data: bytes, vocabulary: Vocabulary, sheet: str | None, source: str
) -> tuple[str, list[Row]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # Some programs record a size that cuts the table short.
    if sheet is not None:
        titles = [title for title in pages if title == sheet]
        titles = titles or [title for title in pages if fold(title) == fold(str(sheet))]
        if not titles:
            raise LogError(f"{source}: there is no sheet '{sheet}'. {suggestion(sheet, pages)}")
    else:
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
    return titles[0], list(pages[titles[0]].values)
