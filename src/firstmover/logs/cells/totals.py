"""Rows of totals, which would count every answer twice."""

import re
from collections.abc import Sequence

import numpy as np

from firstmover.logs.tables.columns import Column, Floats, Mask
from firstmover.logs.tables.table import Table

_LABEL = re.compile(
    r"\W*((grand|sub|overall|column)[ -]?)?(totals?|sums?|average|mean|summe|gesamt\w*|totaa?le?"
    r"|somme|suma|razem|итого|всего|合计|合計|总计)\b.{0,30}|.{1,30} total\W*|Σ",
    re.IGNORECASE,
)


def is_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell.strip()))


def find_totals(
    table: Table, spare: Sequence[Column], kept: Mask, settings: Floats, answers: Floats
) -> int | None:
    """A row that reads as an answer but sums others. Arrays hold the `kept` rows only.

    `spare` are the columns of labels and the unread ones, where a label such as "Total" would be.
    """
    rows = np.flatnonzero(kept)
    if len(rows) < 3:
        return None
    for column in spare[:4]:
        if any(isinstance(cell, str) for cell in column.head(20)):
            codes, cells = column.distinct
            labelled = np.flatnonzero(np.array([is_label(cell) for cell in cells])[codes][kept])
            if (found := _among_labelled(labelled, answers)) is not None:
                return int(rows[found])
    for end in (len(rows) - 1, 0):
        if any(
            _is_plain_label(column.cell(rows[end])) and _once(column, rows[end]) for column in spare
        ):
            return int(rows[end])
        if _sums_the_rest(end, settings, answers):
            return int(rows[end])
    return None


def sums_columns(row: int, columns: Sequence[Floats], labelled: bool) -> bool:
    """Whether a row has the sum of all others in more columns than chance would explain."""
    sums = 0
    for values in columns:
        others = np.delete(values, row)
        enough = np.count_nonzero(np.nan_to_num(others)) >= 2
        if enough and np.isclose(values[row], np.nansum(others), rtol=1e-4, atol=0):
            sums += 2 if np.count_nonzero(np.nan_to_num(others)) >= 5 else 1
    return sums + labelled >= 2


def _is_plain_label(cell: object) -> bool:
    """A remark that starts with "total" is no label."""
    return is_label(cell) and len(str(cell).split()) <= 2


def _once(column: Column, row: int) -> bool:
    codes = column.distinct[0]
    return int((codes == codes[row]).sum()) == 1


def _among_labelled(labelled: np.ndarray, answers: Floats) -> int | None:
    """The first labelled row that sums those since the one before. "Total" is also a brand."""
    start = 0
    for row in labelled[:100].tolist():
        above = answers[:, start:row].sum(axis=1)
        if row - start > 1 and above.any() and np.allclose(answers[:, row], above, 1e-4, 0):
            return int(row)
        start = row + 1
    return None


def _sums_the_rest(row: int, settings: Floats, answers: Floats) -> bool:
    others = answers.shape[1] - 1

    def matches(values: Floats, divisor: int = 1) -> bool:
        rest = (values.sum(axis=1) - values[:, row]) / divisor
        return bool(
            rest.any() and np.allclose(values[:, row], rest, 1e-6 if divisor == 1 else 1e-3, 0)
        )

    if not matches(answers):
        return False
    # In a short log, or of few followers, the answers alone can add up by chance.
    if others >= 5 and np.count_nonzero(answers) >= 10 and np.abs(answers[:, row]).sum() >= 50:
        return True
    # A setting that never varies equals its own mean in every row.
    is_mean = others >= 8 and bool(np.ptp(settings, axis=1).any()) and matches(settings, others)
    return others >= 3 and (matches(settings) or is_mean)
