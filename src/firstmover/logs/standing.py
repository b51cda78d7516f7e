"""Which of a game's or a study's settings hold for one table.

A flag is about the table at hand. A standing setting describes the usual export, and the same game
also reads its own plans, a study's export, and tables that already have the game's names.
"""

from dataclasses import replace
from typing import Any

from firstmover.game import Spec
from firstmover.logs.cells.decimals import proved_marks
from firstmover.logs.cells.headers import Headers
from firstmover.logs.formats.plans import is_own
from firstmover.logs.reading import Instructions
from firstmover.logs.sales.lines import priced_action
from firstmover.logs.tables.spelling import quoted
from firstmover.logs.tables.table import Table
from firstmover.results import Notice

#: The settings that describe a raw export, and never a table that firstmover wrote.
_FOR_EXPORTS = (
    *("per", "revenue", "cost", "zeros", "returns"),
    *("prices", "exclude", "order", "min_rounds"),
)


def applicable(spec: Spec, table: Table, how: Instructions) -> tuple[Table, Instructions]:
    """Drop the standing settings that do not fit the table, and warn where that may surprise."""
    if not how.standing and not how.standing_columns:
        return table, how
    headers, own = Headers(table, (), {}, {}), is_own(table)
    lenient = own or how.in_study
    columns, notices = dict(how.columns), []

    def has(header: str) -> bool:
        # In the long layout, `price_bus` is the column `price` in the row of `bus`.
        stems = [header.rpartition("_")[0], header.partition("_")[2]] if spec.options else []
        found = (headers.called(name, True) for name in (header, *stems) if name)
        return any(found) or all(headers.called(part, True) for part in header.split("+"))

    def gives_way(name: str, header: str) -> bool:
        if has(header) or not (lenient or headers.called(name, True)):
            return False
        instead = headers.called(name, True)
        # A study's later tables may well have the game's names, though its first log had not.
        if not own and not (instead and how.in_study):
            taken = f"read from {quoted(instead.header)}" if instead else "not read"
            message = f"{table.source} has no column {quoted(header)}, so '{name}' was {taken}."
            notices.append(Notice("absent_column", message))
        return True

    for name, header in how.columns.items():
        if name in how.standing_columns and gives_way(name, header):
            del columns[name]
    dropped = list(_FOR_EXPORTS) if own else []
    if "cost" in how.standing and how.cost and not own:
        dropped += ["cost"] * gives_way("unit_cost", how.cost)
    if "revenue" in how.standing and how.revenue and not own:
        price = priced_action(spec, table)
        dropped += ["revenue"] * gives_way(price, how.revenue)
    for key in ("weights", "total", "panel") if lenient else ():
        name = getattr(how, key)
        dropped += [key] * bool(name and not has(columns.get(name, name)))
    if lenient and not all(has(columns.get(name, name)) for name in how.instruments):
        dropped.append("instruments")
    unset: Any = {key: getattr(Instructions(), key) for key in dropped if key in how.standing}
    decimal = standing_decimal(table, how)
    return table.warned(*notices), replace(how, columns=columns, decimal=decimal, **unset)


def standing_decimal(table: Table, how: Instructions) -> str | None:
    """Return the decimal mark, unless it is a standing one and the table shows only the other."""
    if "decimal" not in how.standing:
        return how.decimal
    marks = {mark for column in table.columns for mark in proved_marks(column)}
    return None if marks and how.decimal not in marks else how.decimal
