"""Columns of labels: chosen options, and keys such as clusters. A code of -1 is an empty cell."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from firstmover.logs.tables.columns import Codes, Column, DerivedColumn, by_appearance
from firstmover.logs.tables.numerals import is_empty_label, is_missing, numeral
from firstmover.logs.tables.spelling import fold, label, tidy, unescape

EMPTY, UNKNOWN = -1, -2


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


class Compound(DerivedColumn):
    """A key made of several columns. It is empty where any of them is."""

    def __init__(self, parts: Sequence[Column]) -> None:
        read = [groups(part) for part in parts]
        codes: Codes = np.zeros(len(read[0][0]), dtype=np.int64)
        for own, names in read:
            codes, first = by_appearance(codes * (len(names) + 1) + own + 1)
        texts = [np.array([*names, None], dtype=object)[own[first]] for own, names in read]
        self.parts = parts
        #: For each distinct key, its label in each of the columns.
        self.keys: list[tuple[Any, ...]] = list(zip(*texts, strict=True))
        cells = [None if None in key else "+".join(key) for key in self.keys]
        super().__init__("+".join(part.header.strip() for part in parts), codes, cells)


def groups(column: Column) -> tuple[Codes, list[str]]:
    """Each row's group, and the groups' labels, in the order in which they first appear.

    Letter case counts, because it does in many systems' ids.
    """
    codes, cells = column.distinct
    if set(map(type, cells)) == {int}:
        return codes, list(map(str, cells))
    positions: dict[str, int] = {}
    found = [
        EMPTY if is_empty_label(cell) else positions.setdefault(group_label(cell), len(positions))
        for cell in cells
    ]
    return np.array(found, dtype=np.intp)[codes], list(positions)


def group_label(cell: Any) -> str:
    """Without stray or unusual spaces, and the same for 7 and 7.0."""
    text = plain_text(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text)
    return text.removesuffix(".0") if text.removesuffix(".0").isdecimal() else text


def plain_text(cell: Any) -> str:
    return " ".join(tidy(unescape(cell)).split()) if isinstance(cell, str) else label(cell)
