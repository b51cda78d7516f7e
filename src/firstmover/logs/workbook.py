"""A table on one sheet of an xlsx workbook."""

import io
import warnings
from itertools import islice

from firstmover.errors import LogError, suggestion
from firstmover.logs.spelling import fold
from firstmover.logs.table import (
    HEADER_ROWS,
    Row,
    Table,
    Vocabulary,
    columns_of,
    is_blank,
    unread_rows,
)


def read_workbook(data: bytes, vocabulary: Vocabulary, sheet: str | None, source: str) -> Table:
    try:
        # openpyxl warns of styles and extensions that it drops, none of which holds a value.
        with warnings.catch_warnings(action="ignore"):
            title, rows = _rows(data, vocabulary, sheet, source)
    except LogError:
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, XML or openpyxl.
        raise LogError(
            f"{source}: this is not an xlsx workbook, or it is damaged ({type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None
    if all(map(is_blank, rows)):
        return Table(source, [], 0, str, is_file=True)
    _, at = vocabulary.find_header(rows)
    body = rows[at + 1 :]
    return Table(
        source,
        columns_of(rows[at], body),
        len(body),
        lambda row: f"sheet '{title}', row {at + row + 2}",
        is_file=True,
        warnings=unread_rows(source, rows[:at], body[0] if body else []),
    )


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
