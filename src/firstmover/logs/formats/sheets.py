"""What a sheet says besides its values: hidden rows, merged cells and uncalculated formulas.

openpyxl gives none of these in its streaming mode, and its full mode takes many times the memory.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Container
from typing import Any, NamedTuple

_TAG = rb"<(?:\w+:)?"


class Sheet(NamedTuple):
    """Rows and columns count from 0."""

    hidden: list[int]
    #: The rows that a filter applies to.
    filtered: Container[int]
    #: The first row, the last row and the first column of each merged cell.
    merged: list[tuple[int, int, int]]
    #: By row and column: the address and the text of each formula that has no computed value.
    uncalculated: dict[tuple[int, int], tuple[str, str]]


def inspect_sheet(data: bytes, book: Any, title: str) -> Sheet:
    """`book` is the workbook in `data`, opened read-only for its values."""
    from openpyxl.utils import range_boundaries

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        path = book[title]._worksheet_path
        page = archive.read(path)
        names = archive.namelist()
        settings = b"".join(archive.read(name) for name in names if "workbook" in name)
        # A formatted table keeps its filter in a part of its own.
        links = "/_rels/".join(path.rsplit("/", 1)) + ".rels"
        linked = archive.read(links).decode() if links in names else ""
        tables = [archive.read(x) for x in names if x.startswith("xl/tables/") and x[3:] in linked]

    def ranges(tag: bytes, xml: bytes, inside: bytes = b"") -> list[Any]:
        pattern = _TAG + tag + rb'\s[^>]*?\bref="([A-Z]+\d+:[A-Z]+\d+)"[^>]*>' + inside
        return [range_boundaries(ref.decode()) for ref in re.findall(pattern, xml)]

    tags = re.findall(_TAG + rb'row\s[^>]*\bhidden="(?:1|true)"[^>]*>', page)
    numbers = (re.search(rb'\sr="(\d+)"', tag) for tag in tags)
    hidden = [int(number[1]) - 1 for number in numbers if number]
    in_use = rb"\s*" + _TAG + b"filterColumn"
    filters = [x for xml in (page, *tables) for x in ranges(b"autoFilter", xml, in_use)]
    asks = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
    return Sheet(
        hidden,
        {row for row in hidden if any(top <= row < bottom for _, top, _, bottom in filters)},
        [(top - 1, bottom - 1, left - 1) for left, top, _, bottom in ranges(b"mergeCell", page)],
        _uncalculated(data, book, title, asks) if re.search(_TAG + rb"f[ >/]", page) else {},
    )


def _uncalculated(
    data: bytes, book: Any, title: str, asks: bool
) -> dict[tuple[int, int], tuple[str, str]]:
    """`asks` is whether the workbook asks to be calculated when it is opened."""
    from openpyxl import load_workbook

    written = load_workbook(io.BytesIO(data), read_only=True)[title]
    written.reset_dimensions()
    formulas = [
        (cell, result)
        for cells, results in zip(written, book[title], strict=True)
        for cell, result in zip(cells, results, strict=True)
        if cell.data_type == "f"
    ]
    # XlsxWriter stores 0 for each formula, which a cell's format may turn into a time or a date.
    zeros = (None, 0, datetime.time(), datetime.timedelta(), book.epoch)
    computed = {cell.column for cell, result in formulas if result.value not in zeros}
    return {
        (cell.row - 1, cell.column - 1): (cell.coordinate, str(cell.value))
        for cell, result in formulas
        if result.value is None or (asks and cell.column not in computed)
        # A formula whose result is empty text is marked as text.
        if result.data_type not in ("s", "str")
    }
