"""Which trial each row of an export answers, where no column says so.

An export often holds earlier rounds too. Those are on record already, and must not count again.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.game.calendar.written_dates import calendar_day, iso
from firstmover.game.labels import label_key, nearly_alike
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import groups, plain_text
from firstmover.logs.cells.reader import Cells
from firstmover.logs.cells.rounds import mark_empty, read_rounds
from firstmover.logs.cells.variables import Variables
from firstmover.logs.formats.plans import is_own
from firstmover.logs.reading import Instructions
from firstmover.logs.sales.periods import LENGTHS
from firstmover.logs.tables.numerals import is_missing
from firstmover.results import Notice, assignments, counted
from firstmover.study.history import to_log
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.repeats import LARGE, Key, label_keys
from firstmover.study.timeline import usual_distance


class Matches(NamedTuple):
    #: By row of the table.
    trials: dict[int, Entry]
    warnings: list[Notice]
    #: The date of the first row that answers a trial, if the table has dates.
    day: float = math.nan


class Export:
    """A table without a column of trials, beside the study that it is told to."""

    def __init__(self, spec: Spec, ledger: Ledger, headers: Headers, how: Instructions) -> None:
        self.spec, self.ledger, self.headers, self.how = spec, ledger, headers, how
        self.table = table = headers.table
        kinds = list(zip(spec.context.names, spec.context.kinds, strict=True))
        found = {name: headers.find(name) for name, kind in kinds if kind == "category"}
        self.labels = {name: column for name, column in found.items() if column}
        dates = [name for name, kind in kinds if kind == "date"]
        self.date = dates[0] if len(dates) == 1 else None
        self.days = np.full(table.rows, np.nan) if is_own(table) else self._days()
        if not self.labels and np.isnan(self.days).all() and not how.per:
            raise table.error(
                "there is no column 'trial' to say which trial each row answers. Fill in the file "
                "that 'study ask --out FILE' wrote, or give the id of the one trial that this "
                "answers."
            )
        lines = []
        for column in self.labels.values():
            codes, cells = column.distinct
            lines.append(np.array([label_key(plain_text(x)) for x in cells], dtype=object)[codes])
        self.keys: list[Key] = list(zip(*lines, strict=True)) if lines else [()] * table.rows
        self.waiting: dict[Key, list[Entry]] = {}
        for entry in ledger.pending:
            key = tuple(label_key(entry.context.get(name)) for name in self.labels)
            self.waiting.setdefault(key, []).append(entry)
        self.record = to_log(spec, ledger.answered, ledger.settings, "")

    def matches(self) -> Matches:
        table = self.table
        rows = [
            row
            for row in range(table.rows)
            if not all(is_missing(column.cell(row)) for column in table.columns)
        ]
        old = self._repeated(rows) if np.isnan(self.days).all() else self._earlier(rows)
        new: dict[Key, list[int]] = {}
        for row in rows:
            if row not in old:
                new.setdefault(self.keys[row], []).append(row)
        if old and not new:
            partial = "".join(f" {x.message}" for x in table.warnings if x.code == "partial_round")
            raise table.error(
                "all of its rows are of rounds that the study already has, so nothing was "
                "recorded. Tell the export of the round that was asked. If these rows do answer "
                f"it, name their trials in a column 'trial'.{partial}"
            )
        found: dict[int, Entry] = {}
        for key, own in new.items():
            found |= self._trials(key, own)
        unasked = sorted(set(rows) - old - found.keys())
        if unasked and not found:
            raise self._no_trial(unasked[0])
        warnings = []
        if old:
            message = f"left out {counted(len(old), 'row')} of earlier rounds"
            warnings.append(self._notice("earlier_rows", message, min(old), ""))
        if unasked:
            message = f"left out {counted(len(unasked), 'row')} for which no trial is pending"
            remedy = " To record them too, add the same file with 'study add'."
            warnings.append(self._notice("unasked_rows", message, unasked[0], remedy))
        day = self.days[min(found)] if found else math.nan
        return Matches(dict(sorted(found.items())), warnings + self._several(found), day)

    def _days(self) -> np.ndarray:
        """Read each row's date. Bad cells are NaN here, and are refused when the rows are read."""
        cells, days = Cells(self.table, self.how), np.full(self.table.rows, np.nan)
        if column := self.date and self.headers.find(self.date):
            return np.floor(Variables(self.spec, cells).instants(column))
        if column := self.headers.find("round"):
            mark_empty(column, cells)
            kept = ~cells.empty[-1].rows
            if kept.any() and (rounds := read_rounds(column, cells, kept)).dated:
                days[kept] = rounds.times[rounds.codes]
        return days

    def _earlier(self, rows: Sequence[int]) -> set[int]:
        """Find the rows that are on record, or older than the record and not a trial's."""
        log = self.record
        if log.times is None or log.origins is None or not log.dated:
            return set()
        times = log.times[log.rounds]
        known = set(zip(label_keys(self.spec, log, self.labels), times.tolist(), strict=True))
        # A plan that is told in parts is not yet behind us.
        unfinished = {entry.round for entry in self.ledger.pending}
        is_past = np.array([entry.round not in unfinished for entry in self.ledger.answered])
        latest = times[is_past[log.origins]].max(initial=-np.inf)
        return {
            row
            for row in rows
            if (self.keys[row], self.days[row]) in known
            or (self.days[row] <= latest and not self._asked_for(row))
        }

    def _repeated(self, rows: Sequence[int]) -> set[int]:
        """Without dates, find the rounds whose labels and answers are those of one on record."""
        log, cells = self.record, Cells(self.table, self.how)
        columns = [self.headers.find(name) for name in self.spec.responses.names]
        if not columns or not all(columns) or not log.rows or is_own(self.table):
            return set()
        answers = np.array([cells.decimals.read(x)[0] for x in columns if x]).T.tolist()
        held: dict[tuple[Key, Any], set[int]] = {}
        keys = label_keys(self.spec, log, self.labels)
        for key, answer, at in zip(keys, log.responses[0].T.tolist(), log.rounds, strict=True):
            held.setdefault((key, tuple(answer)), set()).add(at)
        column = self.headers.find("round")
        numbers = groups(column)[0] if column else np.zeros(self.table.rows, dtype=int)
        rounds: dict[int, list[int]] = {}
        for row in rows:
            rounds.setdefault(numbers[row], []).append(row)
        old = set()
        for own in rounds.values():
            places = (held.get((self.keys[row], tuple(answers[row])), set()) for row in own)
            is_telling = len(own) > 1 or len(rounds) > 1
            is_telling &= np.abs([answers[row] for row in own]).sum() >= LARGE
            old |= set(own) if is_telling and set.intersection(*places) else set()
        return old

    def _asked_for(self, row: int) -> list[Entry]:
        """List the pending trials with this row's labels whose date is in its period."""
        length = LENGTHS.get(self.how.per or "", 1)
        return [
            entry
            for entry in self.waiting.get(self.keys[row], ())
            if (day := entry.context.get(self.date or ""))
            and 0 <= calendar_day(day) - self.days[row] < length
        ]

    def _trials(self, key: Key, rows: list[int]) -> dict[int, Entry]:
        """Match the new rows that have the same labels. Those left out answer no trial."""
        waiting, days = self.waiting.get(key, []), self.days[rows]
        if not waiting:
            # A till's export has every product, and a plan need not.
            if self.how.per:
                return {}
            raise self._no_trial(rows[0])
        times = self.record.times if self.record.dated else None
        step = LENGTHS.get(self.how.per or "") or (1 if times is None else usual_distance(times))
        is_one_round = not np.ptp(days) >= step or (times is None and not self.how.per)
        if len(waiting) == 1 and is_one_round:
            return dict.fromkeys(rows, waiting[0])
        dated = {row: self._asked_for(row) for row in rows}
        if any(dated.values()) and max(map(len, dated.values())) == 1:
            return {row: asked[0] for row, asked in dated.items() if asked}
        if len(waiting) == len(order := np.unique(days)) and not is_one_round:
            return {row: waiting[order.searchsorted(self.days[row])] for row in rows}
        named = f" for {assignments(self._cells(rows[0]))}" * bool(self.labels)
        if len(waiting) > 1:
            raise self.table.error(
                f"the trials {waiting[0].id} and {waiting[1].id} are both pending{named}. Say "
                "which in a column 'trial'.",
                rows[0],
            )
        raise self.table.error(
            f"trial {waiting[0].id} is one round, but there are new rows{named} from "
            f"{iso(days.min())} to {iso(days.max())}. Tell only the rows of the round in which it "
            "was played, and then add the whole file with 'study add'.",
            rows[0],
        )

    def _several(self, found: dict[int, Entry]) -> list[Notice]:
        """Warn if a trial gets several rows, where the study has one for each label and round."""
        log, rows = self.record, Counter(entry.id for entry in found.values())
        if self.spec.options or log.times is None or max(rows.values(), default=0) < 2:
            return []
        keys = list(zip(label_keys(self.spec, log, self.labels), log.rounds, strict=True))
        if len(keys) < 3 or len(set(keys)) < len(keys):
            return []
        id, count = rows.most_common(1)[0]
        message = (
            f"{self.table.source} has {count:,} rows for trial {id}, and each was taken as a whole "
            "round's answer. If they are earlier rounds, or parts of one total, void these trials "
            "and tell them again: with a column of dates, and with --per week to add parts up."
        )
        return [Notice("repeated_keys", message)]

    def _cells(self, row: int) -> dict[str, str]:
        return {name: plain_text(column.cell(row)) for name, column in self.labels.items()}

    def _no_trial(self, row: int) -> Exception:
        cells, hint = self._cells(row), ""
        for name, cell in list(cells.items())[:1]:
            pending = (str(entry.context.get(name)) for entry in self.ledger.pending)
            hint = f"Did you mean '{close}'? " if (close := nearly_alike(cell, pending)) else ""
        return self.table.error(
            f"no trial is pending{f' for {assignments(cells)}' * bool(cells)}. {hint}Correct the "
            "row, or record what was played outside the study with 'study add'.",
            row,
        )

    def _notice(self, code: str, message: str, row: int, remedy: str) -> Notice:
        table = self.table
        return Notice(code, f"{table.source}: {message}, first {table.locate(row)}.{remedy}")
