"""What is done to a table before any cell is read: orders filled in, and rows set aside."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import groups, plain_text
from firstmover.logs.formats.plans import is_own
from firstmover.logs.reading import Instructions
from firstmover.logs.tables.columns import ArrayColumn, Column, DerivedColumn, Mask
from firstmover.logs.tables.keys import first_rows, group_numbers
from firstmover.logs.tables.numerals import is_empty_label, numeral
from firstmover.logs.tables.spelling import label, quoted
from firstmover.logs.tables.table import Table
from firstmover.results import Notice, counted

#: As the header of the quantities, this says that each line is one item. As that of `count`, it
#: says that a column called "Count" counts no followers.
ONE = "1"


def with_made_columns(spec: Spec, table: Table, how: Instructions) -> Table:
    """Add the columns that `columns` asks for and no file has: of ones, and of joined labels."""
    headers, made = Headers(table, (), {}, {}), list[Column]()
    kinds = dict(zip(spec.context.names, spec.context.kinds, strict=True))
    for name, header in how.columns.items():
        if header == ONE and name in (*spec.responses.names, "count"):
            has_own = is_own(table) if name == "count" else headers.called(name, True)
            if not (has_own or headers.called(ONE) or any(x.header == ONE for x in made)):
                made.append(ArrayColumn(ONE, np.ones(table.rows)))
        elif "+" in header and kinds.get(name) == "category" and not headers.called(header, True):
            parts = [headers.called(part.strip(), True) for part in header.split("+")]
            made += [joined(header, list(filter(None, parts)))] if all(parts) else []
    return replace(table, columns=[*table.columns, *made]) if made else table


def joined(header: str, parts: Sequence[Column]) -> Column:
    """Make one label of several, such as an item and its size. Only the first is needed."""
    read = [groups(part) for part in parts]
    codes = group_numbers([own + 1 for own, _ in read], len(read[0][0]))
    texts = [np.array([*names, ""], dtype=object)[own[first_rows(codes)]] for own, names in read]
    cells = [" / ".join(filter(None, key)) if key[0] else None for key in zip(*texts, strict=True)]
    return DerivedColumn(header, codes, cells)


def prepared(table: Table, how: Instructions) -> Table:
    """Apply `order` and `exclude`."""
    if not table.rows:
        return table
    headers = Headers(table, (), {}, {})
    if how.order and (headers.called(how.order, True) or "order" not in how.standing):
        wanted = [how.columns.get(name, name) for name in (*how.exclude, *how.columns)]
        columns = [headers.called(header, True) for header in wanted]
        table = with_orders_filled(table, headers.given(how.order, " for the orders"), columns)
        headers = Headers(table, (), {}, {})
    unwanted, reasons = np.zeros(table.rows, dtype=bool), []
    for name, values in how.exclude.items():
        header = how.columns.get(name, name)
        if "exclude" in how.standing and not headers.called(header, True):
            continue
        column = headers.given(header, ", which --exclude names")
        rows = matching(column, values) & ~unwanted
        if rows.any():
            found = dict.fromkeys(shown(column.cell(row)) for row in rows.nonzero()[0][:5000])
            listed = ", ".join([*found][:4]) + ", …" * (len(found) > 4)
            reasons.append(f"{int(rows.sum()):,} where {quoted(column.header)} is {listed}")
        unwanted |= rows
    if not reasons:
        return table
    found_text = f"{counted(int(unwanted.sum()), 'row')}: {'; '.join(reasons)}."
    if unwanted.all():
        raise table.error(f"`exclude` leaves out all {found_text} Exclude fewer values.")
    notice = Notice("excluded_rows", f"{table.source}: as `exclude` says, left out {found_text}")
    return table.take(np.flatnonzero(~unwanted)).warned(notice)


def with_orders_filled(table: Table, order: Column, columns: Sequence[Column | None]) -> Table:
    """Give each line what only the first line of its order says, as its status or its store."""
    gaps = {column: matching(column, [""]) for column in filter(None, columns)}
    if not any(empty.any() for empty in gaps.values()):
        return table
    codes, numbers = order.distinct
    orders = group_numbers([codes + 1], table.rows)
    first = first_rows(orders)[orders]
    is_numbered = np.array([not is_empty_label(x) for x in numbers])[codes]
    later = (first != np.arange(table.rows)) & is_numbered

    def filled(column: Column) -> Column:
        # A column that any later line fills in is about lines, and its empty cells are just that.
        if column not in gaps or not later.any() or not gaps[column][later].all():
            return column
        codes, cells = column.distinct
        return DerivedColumn(column.header, np.where(later, codes[first], codes), cells)

    return replace(table, columns=[filled(column) for column in table.columns])


def matching(column: Column, values: Sequence[Any]) -> Mask:
    """Find the rows that have one of these labels or numbers. "" stands for an empty cell."""
    texts = {plain_text(value).casefold() for value in values}
    # A 0 may be written 0.00 or $0, but the code 007 is not the code 7.
    amounts = {numeral(x).point for x in values if not isinstance(x, str) or x.strip() == "0"}
    if (stored := column.stored_numbers()) is not None:
        listed = [numeral(value).point for value in values]
        found = np.isin(stored, [x for x in listed if x is not None])
        return found | np.isnan(stored) if "" in texts else found

    def matches(cell: Any) -> bool:
        if is_empty_label(cell):
            return "" in texts
        if plain_text(cell).casefold() in texts:
            return True
        if not amounts or (read := numeral(cell)).truth:
            return False
        readings = {read.point, read.comma} - {None}
        return bool(readings) and readings <= amounts

    codes, cells = (column.to_the_hour() if texts == {""} else column).distinct
    return np.array([matches(cell) for cell in cells], dtype=bool)[codes]


def shown(cell: Any) -> str:
    """Write a cell for a message."""
    return "empty" if is_empty_label(cell) else quoted(label(cell).strip())
