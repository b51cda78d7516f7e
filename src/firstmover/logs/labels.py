"""Columns of labels: chosen options, rounds and clusters. A code of -1 is a cell without one."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from firstmover.logs.columns import Codes, Column
from firstmover.logs.numerals import is_missing, numeral
from firstmover.logs.spelling import fold, label, tidy, unescape

EMPTY, UNKNOWN = -1, -2
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d:\d\d[\d:.]*Z?)?)?")


class OptionNames:
    """Finds the option that a cell names: exactly, in another spelling, or as the same number."""

    def __init__(self, options: Sequence[str], escaped: bool) -> None:
        self.options, self.escaped = options, escaped
        self._exact = {option: index for index, option in enumerate(options)}
        self._loose: dict[Any, int] | None = None

    def index(self, cell: Any) -> int:
        if not isinstance(cell, str) and is_missing(cell):
            return EMPTY
        text = label(cell)
        plain = unescape(text) if self.escaped else text
        for spelling in (plain, text, plain.strip()):
            if spelling in self._exact:
                return self._exact[spelling]
        if self._loose is None:
            self._loose = {}
            for index, option in enumerate(self.options):
                for key in self._keys(option):
                    self._loose[key] = UNKNOWN if key in self._loose else index
        known = (self._loose[key] for key in self._keys(text) if key in self._loose)
        return next(known, EMPTY if is_missing(cell) else UNKNOWN)

    def codes(self, column: Column) -> Codes:
        codes, cells = column.distinct
        return np.array([self.index(cell) for cell in cells], dtype=np.intp)[codes]

    def _keys(self, text: str) -> list[Any]:
        number = numeral(text)
        values = {number.point, number.comma} - {None}
        return [fold(unescape(text)), *(values if len(values) == 1 else ())]


def groups(column: Column, ordered: bool) -> tuple[Codes, list[str]]:
    """Each row's group, and the groups' labels, in the order in which they first appear.

    If `ordered`, numbers and dates go by their value instead.
    """
    values = column.stored_numbers() if ordered else None
    if values is not None and np.isfinite(values).all() and (values[1:] >= values[:-1]).all():
        return np.cumsum(np.diff(values, prepend=values[:1]) != 0), []
    codes, cells = column.distinct
    keys: list[Any] = [None if _is_empty(cell) else tidy(label(cell)) for cell in cells]
    order = [key for key in dict.fromkeys(keys) if key is not None]
    if ordered:
        # A repeated header or a row of totals must not hide that the rest are numbers.
        numbers = [numeral(key).point if key and key[-1].isdigit() else None for key in keys]
        words = {key for key, number in zip(keys, numbers, strict=True) if number is None}
        if not any(key and any(map(str.isdigit, key)) for key in words):
            keys = [key if n is None else n for key, n in zip(keys, numbers, strict=True)]
            order = sorted({n for n in numbers if n is not None}) + [k for k in order if k in words]
        elif all(_is_date(cell) for cell in cells if not is_missing(cell)):
            order.sort()
    position = {key: index for index, key in enumerate(order)}
    found = np.array([position.get(key, EMPTY) for key in keys], dtype=np.intp)
    return found[codes], [label(key) for key in order]


def renumbered(codes: Codes) -> tuple[np.ndarray, np.ndarray]:
    """`codes` in the same order but without gaps, and the old code of each new one."""
    present = np.bincount(codes) > 0
    return (np.cumsum(present) - 1)[codes], np.flatnonzero(present)


def _is_empty(cell: Any) -> bool:
    # "NA" and "None" are fair names for a region or a segment.
    return not tidy(cell) if isinstance(cell, str) else is_missing(cell)


def _is_date(cell: Any) -> bool:
    return isinstance(cell, date) or bool(_ISO_DATE.fullmatch(tidy(label(cell))))
