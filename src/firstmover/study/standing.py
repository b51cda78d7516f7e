"""Decisions as the rounds of a log. A round for each would make the filters too slow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.logs.tables.keys import group_numbers
from firstmover.study.decisions import FIRST, Decisions
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.rows import Rows

#: Decisions without a date make at most this many rounds, whose length doubles as they grow.
_ROUNDS = 64


def standing(
    spec: Spec, ledger: Ledger, count: int | None = None, apart: bool = False
) -> list[Entry]:
    """List the entries that have answers, with the first `count` decisions as rounds among them.

    By default those are the decisions that a fit may use. Equal ones share a row, unless `apart`.
    """
    decisions, settings = ledger.decisions, {**spec.reading, **ledger.settings}
    if count is None:
        # Where silence will count as an answer, the answers that come before it would mislead.
        count = decisions.oldest_waiting if "expire" in settings else len(decisions)
    if not len(rows := decisions.answered(count)):
        return ledger.answered
    rounds = _rounds(spec, decisions, rows, settings["followers"])
    groups = [key for key in ("cluster", "panel") if settings.get(key)]
    order, counts = np.argsort(rounds, kind="stable"), np.ones(len(rows), int)
    held, promised = np.array(decisions.held)[rows], np.array(decisions.promised)[rows]
    promises = np.bincount(rounds, promised) / np.bincount(rounds, held == 0).clip(1)
    if not (apart or groups):
        columns = (*decisions.settings.values(), decisions.answers)
        equal = group_numbers([rounds, *(np.array(x.codes)[rows] for x in columns)], len(rows))
        order, counts = np.unique(equal, return_index=True, return_counts=True)[1:]
        sequence = np.lexsort((order, rounds[order]))
        order, counts = order[sequence], counts[sequence]
    whole = each_answer(spec, decisions, rows[order]).stored | {"count": counts.tolist()}
    for key in groups:
        whole[key] = [f"visitor-{x:x}" for x in np.array(decisions.visitor)[rows[order]].tolist()]
    if apart:
        whole["id"] = (FIRST + rows[order]).tolist()
        whole["probability"] = np.array(decisions.probability)[rows[order]].tolist()
        whole["held"] = [None if x < 0 else x for x in held[order].tolist()]
    placed = [(float(at), entry) for at, entry in enumerate(ledger.entries.values())]
    starts = np.flatnonzero(np.diff(rounds[order], prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(order)], strict=True):
        first = int(rows[order[start]])
        setting = decisions.setting(first)
        entry = Entry(
            FIRST + first,
            action={name: setting.get(name) for name in spec.actions.names},
            answers=[Rows(_sliced(whole, slice(start, stop)))],
            promised=float(promises[rounds[order[start]]]),
        )
        placed.append((decisions.position[first] - 0.5, entry))
    return [entry for _, entry in sorted(placed, key=lambda pair: pair[0]) if entry.answers]


def each_answer(spec: Spec, decisions: Decisions, rows: np.ndarray) -> Rows:
    """Return these answered decisions, with a row for each."""
    codes, back = np.unique(np.array(decisions.answers.codes)[rows], return_inverse=True)
    answers: list[Any] = [decisions.answers.values[code] for code in codes.tolist()]
    named = list(map(dict, answers))
    responses = {
        name: np.array([x[name] for x in named], dtype=object)[back].tolist() for name in named[0]
    }
    settings = {name: column.at(rows) for name, column in decisions.settings.items()}
    lines = {"count": [1] * len(rows), "round": [0] * len(rows)}
    return Rows({"settings": settings, "responses": responses, **lines})


def _rounds(spec: Spec, decisions: Decisions, rows: np.ndarray, followers: int) -> np.ndarray:
    dates = [x for x, kind in zip(spec.setting_names, spec.kinds, strict=True) if kind == "date"]
    if len(dates) == 1 and (column := decisions.settings.get(dates[0])):
        codes = np.array(column.codes)[rows]
        if len(known := np.unique(codes)) > 1 and column.values[known[0]] is not None:
            return codes
    length = followers
    while length * _ROUNDS <= rows[-1]:
        length *= 2
    return rows // length


def _sliced(stored: Mapping[str, Any], part: slice) -> dict[str, Any]:
    return {
        key: _sliced(line, part) if isinstance(line, dict) else line[part]
        for key, line in stored.items()
    }
