"""Rows with the same labels in one round, where the game seems to want one row for each.

Many logs rightly have such rows: a row for each visitor or household. So only the marks of a sales
table that was not summed, or that lacks a column, are reported.
"""

import re

import numpy as np

from firstmover.game import Spec
from firstmover.game.sections.distributions import SALES
from firstmover.logs.cells.labels import groups
from firstmover.logs.cells.reader import Cells
from firstmover.logs.checks.series import categories, described
from firstmover.logs.log import Log
from firstmover.logs.tables.columns import Codes, Column
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.spelling import fold, quoted
from firstmover.results import Notice

_PERSON = re.compile(
    r"(^|_)(id|index|unnamed:_0)$|^$|custom|client|visitor|househ|home|person|respond|subject|user"
    r"|member|follower|meter|shopper|buyer|guest|account|participant|replic|trial"
)
_GOODS = re.compile(r"product|item|sku|article|variant|store|shop|branch")
#: A long number as a spreadsheet shows it, and saves it in a CSV.
_ROUNDED = re.compile(r"[0-9]([.,][0-9]{1,7})?[eE]\+?[1-9][0-9]")


def repeated_keys(spec: Spec, log: Log, series: Codes, cells: Cells, rows: Codes) -> list[Notice]:
    """`rows` are the table's rows that the log has."""
    rounds, answers = log.rounds, log.responses[0]
    is_sales = all(each.name in SALES for each in spec.distributions)
    # A count that is often 1 would often be 0 too, but an order has at least one item.
    ones = np.count_nonzero(answers == 1)
    like_orders = is_sales and answers.all() and ones >= max(10, 0.2 * answers.size)
    if like_orders and log.dated and log.times is not None:
        rounds = np.unique(np.floor(log.times), return_inverse=True)[1][rounds]
    keys = group_numbers([rounds, series], log.rows)
    sizes = np.bincount(keys)
    if len(sizes) == log.rows:
        return []
    first = int((sizes[keys] > 1).argmax())
    found = (
        f"{log.source}: {int(sizes[sizes > 1].sum()):,} of the {log.rows:,} rows share their "
        f"{'labels and ' * bool(categories(spec))}round with another, and each was taken as a "
        f"whole answer: {sizes[keys[first]]:,} rows are for {described(spec, log, first)}."
    )
    if rounded := _rounded_label(spec, log, sizes[keys] > 1):
        raise cells.table.error(
            f"the label {quoted(rounded[1])} is a long number that a spreadsheet rounded, so that "
            "different codes became one. Export the log again, and open it with that column as "
            "text, or not at all.",
            int(rows[rounded[0]]),
        )
    has_keys = bool(categories(spec)) or log.dated
    few = np.count_nonzero(sizes > 1) <= 0.2 * len(sizes) or _copies(log, keys, sizes)
    per = "--per day or --per week" if log.dated else "--per day, and a column of dates"
    if has_keys and (column := _splitter(cells, rows, keys, len(sizes))):
        remedy = (
            f"The column {quoted(column.header.strip())} tells them apart. Make it a category in "
            f"the game's context, or keep only one kind of row, or add them up with {per}."
        )
    elif like_orders or (is_sales and has_keys and not few and _irregular(log, keys, sizes)):
        remedy = f"If they are the lines of orders, add them up with {per}."
    elif has_keys and few and (log.dated or len(sizes) > log.round_count):
        remedy = (
            "If exports overlap, delete the repeats. If a date or a label is wrong, correct it. "
            f"If they are parts of one total, add them up with {per}."
        )
    else:
        return []
    return [Notice("repeated_keys", f"{found} {remedy}")]


def _rounded_label(spec: Spec, log: Log, repeated: np.ndarray) -> tuple[int, str] | None:
    for at in categories(spec):
        labels = log.labels[spec.variable_of(at)]
        for code, label in enumerate(labels):
            if _ROUNDED.fullmatch(label) and (own := repeated & (log.settings[at] == code)).any():
                return int(own.argmax()), label
    return None


def _splitter(cells: Cells, rows: Codes, keys: Codes, count: int) -> Column | None:
    """Find an unread column whose few, recurring labels make each row the only one of its kind."""
    found = []
    for column in cells.spare[:30]:
        name = fold(column.header)
        if _PERSON.search(name) and not _GOODS.search(name):
            continue
        # Most columns of a large export have far too many values, and a sample shows it.
        if len(set(map(str, column.head(2000)))) > 1000:
            continue
        codes, labels = groups(column)
        if 1 < len(labels) <= len(rows) / 3:
            split = group_numbers([keys, codes[rows] + 1], len(rows)).max() + 1
            found += [(len(labels), column)] * bool(split - count >= 0.95 * (len(rows) - count))
    return min(found, key=lambda pair: pair[0])[1] if found else None


def _copies(log: Log, keys: Codes, sizes: Codes) -> bool:
    """Tell whether the rows of each key are all the same, though answers otherwise vary."""
    answers, one = log.responses[0], np.zeros(len(sizes), dtype=np.intp)
    one[keys] = np.arange(log.rows)
    return bool((answers == answers[:, one[keys]]).all()) and len(np.unique(answers)) > 5


def _irregular(log: Log, keys: Codes, sizes: Codes) -> bool:
    """Tell whether no answer is 0, and the keys differ in their number of rows or their actions."""
    actions = np.nan_to_num(log.settings[0])
    spread = actions - (np.bincount(keys, actions) / sizes)[keys]
    return bool(log.responses[0].all() and (np.ptp(sizes) or not np.allclose(spread, 0)))
