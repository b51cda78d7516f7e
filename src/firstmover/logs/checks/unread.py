"""Ignored columns that would change the meaning of a log: counts, weights, availability, time."""

import re
from collections.abc import Iterator

import numpy as np

from firstmover.errors import LogError
from firstmover.game import Spec
from firstmover.game.calendar.written_dates import written
from firstmover.logs.cells.reader import Cells
from firstmover.logs.log import Log
from firstmover.logs.tables.columns import Column, Floats
from firstmover.logs.tables.numerals import is_missing
from firstmover.logs.tables.spelling import fold, quoted
from firstmover.results import Notice

_PEOPLE = (
    "obs|observations?|respondents?|people|persons|customers|users|visitors|households|followers"
    "|cases|responses|answers|subjects|shoppers|buyers|rows|records"
)
_COUNTS = re.compile(
    rf"(\w+_)?(freq\w*|counts?|cnt|tally|fweight|fw)(\W.*)?|count_of_\w+|n|#|num|number|total|times"
    rf"|((n|no|nb|num|number|total|count)_?(of_)?)({_PEOPLE})|anzahl|häufigkeit|effectifs?|aantal"
    r"|frecuencia|fréquence|respondents|people|persons|customers|users|visitors|households|cases"
)
_WEIGHTS = re.compile(
    r"w|(\w+_)?(wt|wts|wgt|wght)\w*|\w{0,8}(wt|wgt)\d*|(\w+_|[pa]|sampl\w+|survey|final|case)?weights?"
    r"\d*|weight_(final|survey|sample|var)|weighting|ipw|gewicht\w*|poids|pond\w*|peso|expansion\w*"
)
_OFFERED = r"(is_)?(av|avail|available|availability|avl|offered|on_offer|in_?stock|shown)"
_TIMES = re.compile(
    r"(\w+_)?(date|day|week|wk|month|quarter|period|wave|timestamp|datetime|datum|woche|fecha"
    r"|semana|semaine)(_?(no|nr|num|number|id|index|of|end\w*|start\w*|begin\w*|commencing))?|year"
    r"|round_?\w+"
)
#: These are durations just as often, unless the log is sorted by them.
_MAYBE_TIMES = re.compile(r"t|time|step|iteration")


def unread_columns(spec: Spec, log: Log, cells: Cells, long: bool, counted: bool) -> list[Notice]:
    """`counted` is whether a column already says how many followers each row stands for."""
    notices, seen = [], set()
    for column in cells.spare:
        if not column.header.strip():
            continue
        for meaning, flag in _Suspect(spec, log, cells, column).meanings(long, counted):
            if meaning not in seen:
                message = (
                    f"{log.source}: the column {quoted(column.header.strip())} looks like "
                    f"{meaning}, and was ignored. If it is, read it with {flag}."
                )
                notices.append(Notice("unread_column", message))
            seen.add(meaning)
            break
    return notices


class _Suspect:
    def __init__(self, spec: Spec, log: Log, cells: Cells, column: Column) -> None:
        self.spec, self.log, self.cells, self.column = spec, log, cells, column
        header = column.header.strip()
        self.name = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header))
        self.typed = header if re.fullmatch(r"[\w-]+", header) else f'"{header}"'

    def meanings(self, long: bool, counted: bool) -> Iterator[tuple[str, str]]:
        """What the column may be, each with the flag that would read it."""
        if not counted and self._is_counts():
            yield "counts of followers", f"--column count={self.typed}"
        # `price_weight` is about the option "weight".
        of_option = self.name.rpartition("_")[2] in map(fold, self.spec.options)
        if self.log.weights is None and _WEIGHTS.fullmatch(self.name) and not of_option:
            values = self._numbers()
            if values.size and values.min() >= 0 and np.ptp(values):
                yield "survey weights", f"--weights {self.typed}"
        if long and re.fullmatch(_OFFERED, self.name) and self._is_switch():
            yield "availability", f"--column avail={self.typed}"
        for option in self.spec.options if re.search(_OFFERED, self.name) else ():
            own = re.escape(fold(option))
            named = re.fullmatch(rf"{_OFFERED}_?{own}|{own}_?{_OFFERED}", self.name)
            if named and not long and self._is_switch():
                yield f"the availability of '{option}'", f"--column avail_{option}={self.typed}"
        if self.log.times is None and self.log.origins is None and self._is_time():
            yield "the time of each row", f"--column round={self.typed}"

    def _is_counts(self) -> bool:
        log = self.log
        # Beside counts by option, such a column is their sum.
        if len(log.counts) > 1 and (log.counts.sum(axis=0) > 1).any():
            return False
        named = bool(_COUNTS.fullmatch(self.name))
        if not named and not self._is_table_of_counts():
            return False
        values = self._numbers()
        if not values.size or values.min() < 0 or (values % 1).any() or (values == 1).all():
            return False
        numbers_rows = len(values) > 2 and (np.diff(values) == 1).all()
        return not numbers_rows and (named or len(set(values.tolist())) > len(values) / 2)

    def _is_table_of_counts(self) -> bool:
        """Whether each setting has one row for each option, as no list of answers has."""
        log, options = self.log, len(self.spec.options)
        if not options or not 2 * options <= log.rows <= 5000 or log.rows != self.cells.table.rows:
            return False
        others = (_WEIGHTS, _TIMES, _MAYBE_TIMES, re.compile(r"\w*id|index|age|unnamed.*"))
        if log.rows % options or any(names.fullmatch(self.name) for names in others):
            return False
        settings = np.nan_to_num(log.settings)
        rows = np.unique(np.vstack([settings, log.responses[0]]), axis=1).shape[1]
        return rows == log.rows == options * np.unique(settings, axis=1).shape[1]

    def _is_switch(self) -> bool:
        values = set(np.unique(self._numbers()).tolist())
        return 0 in values and values <= {0, 1}

    def _is_time(self) -> bool:
        if re.search("birth|dob|born", self.name):
            return False
        head = [cell for cell in self.column.head(5) if not is_missing(cell)]
        dates = [each for each in map(written, head) if each and each.form in ("day", "period")]
        is_named = _TIMES.fullmatch(self.name) and not re.search(
            r"per_|(hours|units|sales)_", self.name
        )
        if is_named or (head and len(dates) == len(head)):
            return len(self.column.distinct[1]) > 1
        values = self._numbers() if _MAYBE_TIMES.fullmatch(self.name) else np.zeros(0)
        return len(values) > 2 and bool((np.diff(values) >= 0).all() and np.ptp(values))

    def _numbers(self) -> Floats:
        """The column's numbers; none if it is mostly something else."""
        try:
            values = self.cells.decimals.read(self.column)[0]
        except LogError:
            return np.zeros(0)
        read = values[~np.isnan(values)]
        return read if 2 * len(read) > len(values) else read[:0]
