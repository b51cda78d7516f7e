"""How many followers a row stands for, and how many of them took each option."""

import re
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.decimals import rounding
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.reader import Cells
from firstmover.logs.tables.columns import Column, DerivedColumn, Floats
from firstmover.logs.tables.spelling import fold, quoted
from firstmover.results import Notice

_PERCENT = re.compile("[%％]")
_IN_PERCENT = re.compile(
    r"[%％]|per ?cent|pro[zc]ent|po[u]?rcent|(?<![a-z])(pct|perc)(?![a-z])", re.I
)


class Total(NamedTuple):
    column: Column
    values: Floats


def count_columns(headers: Headers, cells: Cells) -> tuple[Column | None, Column | None]:
    """The column `count`, unless a flag gives it another meaning; and that of --total."""
    total, weights = (
        name and headers.given(headers.mapping.get(name, name), f" for --{flag}")
        for flag, name in (("total", cells.how.total), ("weights", cells.how.weights))
    )
    count = headers.find("count")
    return None if count is total or count is weights else count, total or None


def option_columns(spec: Spec, headers: Headers, total: Column | None) -> list[Column | None]:
    """The column of each option. With a total, one may have none."""
    found = {option: headers.find(option) for option in spec.options}
    if total:
        marked = {
            fold(re.sub(r"[%％()\[\]]", " ", column.header)): column
            for column in headers.table.columns
            if _PERCENT.search(column.header)
        }
        found = {option: x or marked.get(fold(option)) for option, x in found.items()}
        found = {option: None if x is total else x for option, x in found.items()}
    if not any(found.values()):
        raise headers.absent("choice", "for the option chosen, nor a column of counts per option")
    if taken := set(spec.options) & {*spec.setting_names, "count", "round"}:
        raise headers.absent(
            "choice", f"which is needed because the option '{min(taken)}' is also a column's name"
        )
    lacking = [option for option, column in found.items() if column is None]
    if len(lacking) > bool(total):
        if total:
            rule = f"only one option can get the rest of the total, and '{lacking[1]}' has none too"
        else:
            rule = "with no column 'choice', every option needs one"
            rule += ", unless --total COLUMN says how many came in all" * (len(lacking) == 1)
        raise headers.absent(lacking[0], f"for that option's counts ({rule})")
    return list(found.values())


def read_tallies(columns: list[Column | None], cells: Cells, total: Total | None) -> Floats:
    """(options, rows)"""
    if total is None:
        return np.array([cells.counts(column) for column in columns if column])
    counts, slack = np.zeros((2, len(columns), cells.table.rows))
    for option, column in enumerate(columns):
        if column:
            counts[option], slack[option] = part_of(column, cells, total)
    rest, allowed = total.values - counts.sum(axis=0), slack.sum(axis=0)
    if None in columns:
        counts[columns.index(None)] = np.maximum(rest, 0)
        wrong, expected = rest < -allowed, "a total of at least what the options add up to"
    else:
        wrong, expected = np.abs(rest) > allowed, "the total that the options add up to"
    cells.refuse(total.column, wrong, expected, "Correct the row, or check --total.")
    return counts


def part_of(column: Column, cells: Cells, total: Total) -> tuple[Floats, Floats | float]:
    """A column of counts or of shares, as counts; and how far rounding may have moved each."""
    expected = "a count, or a share of the total"
    bare, marked = _without_percent(column)
    values = cells.answers(bare, expected)
    read = values[~np.isnan(values)]
    fractions = bool(((read >= 0) & (read <= 1)).all() and (read % 1).any())
    if marked is not None:
        cells.refuse(bare, ~marked & (values > 0), "a share with %, as in the other rows")
        whole = 100
    elif _IN_PERCENT.search(column.header) and not fractions:
        whole = 100
    elif fractions:
        whole = 1
        if _IN_PERCENT.search(column.header):
            message = (
                f"{cells.table.source}: the column {quoted(column.header)} was read as fractions, "
                f"so that {read.max():g} is {100 * read.max():g}%. If it is {read.max():g}%, write "
                "the % in each cell."
            )
            cells.warnings.append(Notice("ambiguous_shares", message))
    else:
        remedy = "Write counts as whole numbers, and shares as 62% or 0.62."
        cells.refuse(bare, (values < 0) | (values % 1 > 0), expected, remedy)
        return values, 0.0
    cells.refuse(bare, (values < 0) | (values > whole), "a share from 0% to 100%")
    return np.rint(values * total.values / whole), 0.5 + rounding(values) * total.values / whole


def _without_percent(column: Column) -> tuple[Column, np.ndarray | None]:
    """The column without its % signs, and the rows that had one; None if none had."""
    if column.stored_numbers() is not None:
        return column, None
    codes, cells = column.distinct
    marked = [isinstance(cell, str) and bool(_PERCENT.search(cell)) for cell in cells]
    if not any(marked):
        return column, None
    bare = [_PERCENT.sub("", x) if mark else x for x, mark in zip(cells, marked, strict=True)]
    return DerivedColumn(column.header, codes, bare), np.array(marked)[codes]
