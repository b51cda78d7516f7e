"""The rounds of a log, in the order in which they were played, and the time of each."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from firstmover.errors import LogError
from firstmover.logs.cells.calendars import decimal_periods
from firstmover.logs.cells.labels import Compound, group_label
from firstmover.logs.cells.reader import Cells, Fault
from firstmover.logs.cells.times import Ambiguous, Moments, moments
from firstmover.logs.tables.columns import Codes, Column, DerivedColumn, Floats, Mask
from firstmover.logs.tables.numerals import is_empty_label, is_missing, numeral
from firstmover.logs.tables.spelling import fold, quoted
from firstmover.results import Notice

#: How the parts of a key such as `year+week` are written as one date.
_CALENDARS = {
    frozenset(("year", "week")): "{year}-W{week}",
    frozenset(("year", "quarter")): "{year}-Q{quarter}",
    frozenset(("year", "month")): "{month}/{year}",
    frozenset(("year", "month", "day")): "{year}/{month}/{day}",
}
#: After how many days a time without a year, or without a date, comes round again.
_CYCLES = {"yearless": 366.0, "clock": 1.0}


class Rounds(NamedTuple):
    #: Each row's round, numbered in the order of play.
    codes: Codes
    times: Floats
    labels: Sequence[str] = ()
    dated: bool = False


def mark_empty(column: Column, cells: Cells) -> None:
    cells.use(column, holds_labels=True)
    stored = column.stored_times()
    values = stored[0] if stored else column.stored_numbers()
    if values is not None:
        empty = ~np.isfinite(values)
    else:
        codes, distinct = column.distinct
        # Among numbers or dates, "NA" is no label.
        numbered = any(re.search(r"\d", str(cell)) for cell in distinct[:100])
        test = is_missing if numbered else is_empty_label
        empty = np.array([test(cell) for cell in distinct], dtype=bool)[codes]
    cells.empty.append(Fault(column, empty, "the row's round"))


def read_rounds(column: Column, cells: Cells, kept: Mask) -> Rounds:
    """For the `kept` rows. A repeated header or a skipped row has no say in how they are read."""
    if stored := column.stored_times():
        return dated_rounds(Moments(stored[0][kept], stored[1][kept]))
    values = column.stored_numbers()
    if values is not None and np.abs(values := values[kept]).max(initial=0) < 2**53:
        is_whole = (values == np.floor(values)).all()
        if is_whole or not decimal_periods(np.unique(values).tolist()):
            return _numbered(values)
    codes = column.distinct[0]
    _, first, inverse = np.unique(codes[kept], return_index=True, return_inverse=True)
    order = np.argsort(first)
    rows = np.flatnonzero(kept)[first[order]]
    found = _Distinct(column, cells, codes[rows], rows).rounds()
    return found._replace(codes=found.codes[np.argsort(order)[inverse]])


def dated_rounds(found: Moments) -> Rounds:
    """Each instant is a round, known by its local date and time."""
    # Two spellings of one instant must not differ by rounding.
    instants = np.round(found.utc * 86400e3) / 86400e3
    times, first, codes = np.unique(instants, return_index=True, return_inverse=True)
    seconds = np.round(found.local[first] * 86400).astype(np.int64)
    unit: Any = "s" if (seconds % 60).any() else "m" if (seconds % 86400).any() else "D"
    texts = np.datetime_as_string(seconds.astype("datetime64[s]"), unit=unit)
    return Rounds(codes, times, [text.replace("T", " ") for text in texts.tolist()], dated=True)


def _numbered(values: Floats) -> Rounds:
    if (values[1:] >= values[:-1]).all():
        starts = np.diff(values, prepend=-np.inf) != 0
        codes, times = np.cumsum(starts) - 1, values[starts]
    else:
        times, codes = np.unique(values, return_inverse=True)
    if not len(times) or len(times) > 50_000 or (times != np.floor(times)).any():
        return Rounds(codes, times)
    # From 20251231 to 20260101 is a day, and from 202552 to 202601 a week.
    texts = [f"{time:.0f}" for time in times] if times[0] > 190000 else []
    if texts and times[0] > 19000000 and times[-1] < 21000000:
        if not np.isnan((found := moments(texts, None, numbers=True)).utc).any():
            return dated_rounds(found)._replace(codes=codes)
    elif texts and times[-1] < 210000 and _cross_a_year(times) and (times % 100).all():
        mark = "W" if (times % 100).max() > 12 else "M"
        days = moments([f"{text[:4]}{mark}{text[4:]}" for text in texts], None, False).utc
        if not np.isnan(days).any() and len(set(days.tolist())) == len(days):
            order = np.argsort(days)
            return Rounds(np.argsort(order)[codes], days[order], [texts[at] for at in order], True)
    return Rounds(codes, times)


def _cross_a_year(times: Floats) -> bool:
    """Tell whether rising numbers such as 202552 pass a new year, also one that they hide."""
    first, last = times[[0, -1]]
    return bool(first // 100 != last // 100 or (first % 100 == 1 and last % 100 in (52, 53)))


class _Distinct:
    """The distinct cells of a column of rounds, in the order in which they first appear."""

    def __init__(self, column: Column, cells: Cells, positions: Codes, rows: Codes) -> None:
        self.column, self.reader, self.rows = column, cells, rows
        self.cells = [column.distinct[1][at] for at in positions.tolist()]
        self.keys = [column.keys[at] for at in positions] if isinstance(column, Compound) else []

    def rounds(self) -> Rounds:
        if all(type(cell) is int for cell in self.cells):
            return self._long_numbers()
        if all(isinstance(cell, timedelta) for cell in self.cells):
            return _numbered(np.array([cell / timedelta(days=1) for cell in self.cells]))
        if decimal_periods(self.cells) and (found := self._dates()):
            return found
        numbers = self._numbers()
        if not np.isnan(numbers).any():
            return _numbered(numbers)
        if found := self._dates():
            return found
        if self.keys:
            return self._by_parts()
        words = [self.cells[at] for at in np.flatnonzero(np.isnan(numbers))]
        if not any(letter.isdigit() for word in words for letter in str(word)):
            return self._labelled([(np.isnan(x), np.nan_to_num(x)) for x in numbers])
        return self._labelled(None)

    def _long_numbers(self) -> Rounds:
        """Whole numbers that a float cannot tell apart, such as times in nanoseconds."""
        found, start = self._labelled(self.cells), min(self.cells)
        return found._replace(times=np.array([x - start for x in sorted(self.cells)], dtype=float))

    def _numbers(self) -> Floats:
        read = [numeral(cell) for cell in self.cells[:3]]
        if self.keys or all(each[:2] == (None, None) for each in read):
            return np.full(len(self.cells), np.nan)
        digits = [cell if group_label(cell)[-1:].isdigit() else None for cell in self.cells]
        try:
            column = DerivedColumn(self.column.header, np.arange(len(digits)), digits)
            return self.reader.decimals.read(column)[0]
        except LogError:
            return np.array([numeral(cell).point for cell in digits], dtype=float)

    def _dates(self) -> Rounds | None:
        texts = self._joined() if self.keys else self.cells
        try:
            found = moments(texts, self.reader.date_order, numbers=False)
        except Ambiguous as doubt:
            self._warn("ambiguous_dates", doubt.position, doubt.message)
            return None
        if (unread := np.isnan(found.utc)).any():
            if unread.mean() <= 0.5 and found.forms & {"day", "period"}:
                at = int(unread.argmax())
                message = f"{quoted(self.cells[at])} is not a date, as the others are. Correct it."
                self._warn("ambiguous_dates", at, message)
            return None
        if found.forms == {"day"}:
            return dated_rounds(found)
        dated = found.forms <= {"day", "period"}
        if not dated and len(found.forms) > 1:
            return None
        days = found.utc if dated else _unwrapped(found.utc, _CYCLES[min(found.forms)])
        return self._labelled(days.tolist())._replace(times=np.unique(days), dated=dated)

    def _joined(self) -> list[str]:
        assert isinstance(self.column, Compound)
        names = [
            re.sub(r"^iso_?|_?(num|no|number)$", "", fold(x.header)) for x in self.column.parts
        ]
        form = _CALENDARS.get(frozenset(names)) if len(set(names)) == len(names) else None
        texts = []
        for key in self.keys:
            parts = [part.removesuffix(" 00:00:00") for part in key]
            numeric = form and all(map(str.isdecimal, parts))
            named = dict(zip(names, parts, strict=True))
            texts.append(form.format(**named) if form and numeric else " ".join(parts))
        # Bare numbers, as of `wave+day`, must not be taken for a date.
        return self.cells if not form and not re.search(r"[^\d ]", texts[0]) else texts

    def _by_parts(self) -> Rounds:
        """By each part in turn, if all are numbers or dates. Years go first."""
        lines = []
        for part in zip(*self.keys, strict=True):
            values = np.array([numeral(text).point for text in part], dtype=float)
            if np.isnan(values).any():
                try:
                    values = moments(part, self.reader.date_order, numbers=False).utc
                except Ambiguous:
                    return self._labelled(None)
            if np.isnan(values).any():
                return self._labelled(None)
            lines.append(values)
        lines.sort(key=lambda values: not 1900 <= values.min() <= values.max() <= 2100)
        return self._labelled(list(zip(*lines, strict=True)))

    def _labelled(self, ranks: Sequence[Any] | None) -> Rounds:
        """Rounds one apart: by rank, and in order of appearance where there is none."""
        labels = [group_label(cell) for cell in self.cells]
        if ranks is None:
            self._check_order(labels)
        # Words after the numbers, which all have one rank, are still each a round.
        is_word = [ranks is None or ranks[at] == (True, 0) for at in range(len(labels))]
        keys = [x if is_word[at] or ranks is None else ranks[at] for at, x in enumerate(labels)]
        order = (
            range(len(keys)) if ranks is None else sorted(range(len(keys)), key=ranks.__getitem__)
        )
        named: dict[Any, str] = {}
        for at in order:
            named.setdefault(keys[at], labels[at])
        positions = {key: index for index, key in enumerate(named)}
        codes = np.array([positions[key] for key in keys], dtype=np.intp)
        return Rounds(codes, np.arange(len(named), dtype=float), list(named.values()))

    def _check_order(self, labels: list[str]) -> None:
        """Labels such as "Week 9" that first appear out of turn suggest a log sorted otherwise."""
        found = [re.fullmatch(r"(\D+)(\d{1,9})", label) for label in labels]
        if all(found) and len({match[1] for match in found if match}) == 1:
            falls = np.flatnonzero(np.diff([int(match[2]) for match in found if match]) < 0)
            if falls.size:
                at = int(falls[0]) + 1
                message = (
                    f"{quoted(labels[at])} first appears after {quoted(labels[at - 1])}. If it was "
                    "played before, write the rounds as plain numbers or dates."
                )
                self._warn("unordered_rounds", at, message)

    def _warn(self, code: str, position: int, message: str) -> None:
        place = self.reader.table.place(int(self.rows[position]), self.column)
        taken = "For now the rounds are labels, one apart, in the order in which they appear."
        self.reader.warnings.append(Notice(code, f"{place}: {message} {taken}"))


def _unwrapped(days: Floats, cycle: float) -> Floats:
    """Times without a year or a date, allowing for a new year or for midnight among them."""
    steps = np.diff(days) % cycle
    if (steps < cycle / 4).all():
        return days[0] + np.concatenate([[0], np.cumsum(steps)])
    ordered = np.sort(days)
    gaps = np.diff(ordered)
    return days + cycle * (days <= ordered[gaps.argmax()]) if gaps.max() > cycle / 2 else days
