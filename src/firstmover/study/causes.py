"""Who set each action of a study: its own advice, chance, or someone who may have known more."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs import Log
from firstmover.study.decisions import FIRST
from firstmover.study.ledger import Entry
from firstmover.study.rows import Rows


def with_causes(spec: Spec, log: Log, entries: Sequence[Entry], settings: Mapping[str, Any]) -> Log:
    """Give the log of `entries` its trials, its instruments, and what is said of its past."""
    said = settings.get("past") or spec.reading.get("past")
    # A study from before there was such a setting took its added logs to be random.
    is_old = "past" not in settings
    kinds = {
        entry.id: entry.answers[0].stored.get("past") or said or ("random" if is_old else None)
        for entry in entries
        if not entry.action
    }
    names = settings.get("instruments") or spec.reading.get("instruments") or ()
    past = "observed" if "observed" in kinds.values() else said
    if is_old and past is None and not names:
        return log
    marks = [
        mark
        for entry in entries
        for rows in entry.answers
        for mark in _marks(entry, rows, past != "random" and kinds.get(entry.id) == "random")
    ]
    trials, instruments = np.array(marks, dtype=bool), {}
    for name in names if not trials.all() else ():
        lines = (rows.instrument(name) for entry in entries for rows in entry.answers)
        values = np.where(trials, np.nan, np.array([x for line in lines for x in line], float))
        if np.isnan(values).all():
            # Without the instruments, nothing vouches for the past.
            return replace(log, trials=trials, past=past or "observed")
        # At its mean, an instrument explains none of that row's action.
        instruments[name] = np.where(np.isnan(values) & ~trials, np.nanmean(values), values)
    return replace(log, trials=trials if trials.any() else None, past=past, instruments=instruments)


def _marks(entry: Entry, rows: Rows, is_random: bool) -> list[bool]:
    """Tell which of these rows are trials."""
    marked = rows.stored.get("set_by") or [bool(entry.action)] * len(rows)
    if not entry.action:
        return [is_random or bool(mark) for mark in marked]
    # A round of decisions has many actions, and nobody can change one.
    if int(entry.id) >= FIRST:
        return marked
    names = [name for name in entry.action if name in rows.settings]
    played = ({name: rows.settings[name][row] for name in names} for row in range(len(rows)))
    return [bool(mark) and entry.is_advice(x) for mark, x in zip(marked, played, strict=True)]
