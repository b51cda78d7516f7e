"""The week's work as the page shows it: the open trials, an upload, and what can be voided."""

import json
import zlib
from collections import Counter
from datetime import date
from types import SimpleNamespace
from typing import Any

import numpy as np

from firstmover.advice.contexts import History
from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.logs import Log, Reading
from firstmover.logs.derived import Past
from firstmover.results import plain
from firstmover.study import arguments
from firstmover.study.answers import read_added
from firstmover.study.changes import Change, Changes
from firstmover.study.file import Event
from firstmover.study.ledger import Entry, Id, Ledger, parts_of
from firstmover.study.plans import trial_header
from firstmover.study.results import Receipt
from firstmover.study.rows import Rows
from firstmover.study.study import Study, snapshot
from firstmover.study.summaries import summary

#: How many rows of an upload, and how many changes, are shown.
_ROWS_SHOWN, _CHANGES_SHOWN = 200, 100


def overview(study: Study) -> dict[str, Any]:
    """Describe the game and the pending trials. Amounts are over all of a row's followers."""
    now, ledger = snapshot(study), study._ledger
    spec, log, pending = now.game.spec, now.log, ledger.pending
    moving = dict.fromkeys(arguments.moving(spec), "as the answers leave it")
    suggested = arguments.defaults(spec) | moving | _coming_date(spec, log)
    logged = [np.isfinite(line).any() for line in log.settings[len(spec.actions.names) :]]
    context = [
        {"name": name, "kind": kind, "value": suggested.get(name), "logged": bool(is_logged)}
        for name, kind, is_logged in zip(
            spec.context.names, spec.context.kinds, logged, strict=True
        )
    ]
    is_latest = bool(pending) and pending[-1].id == ledger.trials

    def in_all(gain: list[float | None] | None) -> list[float | None] | None:
        return gain and [x and x * now.followers for x in gain]

    return {
        "title": spec.name or study._file.path.stem,
        "words": spec.words._asdict(),
        "actions": list(spec.actions.names),
        "context": context,
        "each": _categories(study),
        "answers": list(spec.options or spec.responses.names),
        "observations": ledger.observations,
        "decisions": len(ledger.decisions),
        "latest": log.round_name(log.round_count - 1) if log.dated and log.rows else None,
        "horizon": now.horizon,
        "gain": in_all(ledger.notes.get("gain")) if is_latest else None,
        "plays_best": ledger.notes.get("plays_best", True),
        "warnings": ledger.notes.get("warnings", []) if is_latest else [],
        "rows": [
            {"id": x.id, "context": x.context, "advised": x.action, "action": x.action | x.override}
            | x.notes
            | {"gain": in_all(x.notes.get("gain"))}
            for x in pending
        ],
    }


def make_list(study: Study, context: dict[str, Any], table: Any) -> None:
    """Ask for a row for each level, or for each row of a table. A second click opens nothing."""
    if snapshot(study).pending:
        raise study._file.conflict("a list is already open. Record its answers, or discard it.")
    each = None if table is not None else _categories(study) or None
    study.ask(context=context, each=each, contexts=table)


def open_columns(study: Study) -> dict[str, list[Any]]:
    """Return the pending trials as a plan's table, with what was overridden."""
    spec, pending = study.game.spec, study._ledger.pending
    if not pending:
        raise study._file.conflict("no trial is pending, so there is no list. Make one first.")
    columns: dict[str, list[Any]] = {trial_header(spec): [x.id for x in pending]}
    settings, answers = [x.setting for x in pending], spec.options or spec.responses.names
    kinds = dict(zip(spec.setting_names, spec.kinds, strict=True))
    for name in (*spec.context.names, *spec.actions.names):
        cells = [x.get(name) for x in settings]
        is_date = kinds[name] == "date"
        columns[name] = [x and date.fromisoformat(x[:10]) for x in cells] if is_date else cells

    def ours(name: str) -> str:
        return f"plan.{name}" if name in (*kinds, *answers) else name

    changed = [x.action | x.override != x.action for x in pending]
    said = [{} if is_own else x.notes for x, is_own in zip(pending, changed, strict=True)]
    columns[ours("kind")] = [
        "override" if is_own else x.get("kind") for x, is_own in zip(said, changed, strict=True)
    ]
    for name in answers:
        forecasts = [x.get("forecast", {}).get(name, [None] * 3) for x in said]
        for at, part in enumerate(("mean", "low", "high")):
            columns[f"forecast.{name}.{part}"] = [forecast[at] for forecast in forecasts]
    columns |= {name: [None] * len(pending) for name in answers}
    return columns | {ours("set_by"): ["hand" if is_own else "firstmover" for is_own in changed]}


def named_table(content: bytes, name: str) -> Any:
    """Wrap an upload as the readers take a file. Its name is only ever shown."""
    return SimpleNamespace(read=lambda: content, name=name)


def preview(study: Study, table: Any, reading: Reading) -> dict[str, Any]:
    """Say what a table would record, with a digest for `record`."""
    with study._lock:
        changes = study._changes()
        change = _drafted(changes, table, reading)
    spec, parts = changes.spec, parts_of(change.body)
    names = *spec.context.names, *spec.actions.names
    totals: Counter[str] = Counter()
    lines: list[list[Any]] = []
    for part in parts:
        rows = Rows(part["rows"])
        columns = [*(rows.settings[x] for x in names), *rows.responses.values()]
        columns += [rows.counts] * bool(spec.options)
        lines += [list(line) for line in zip(*(x[:_ROWS_SHOWN] for x in columns), strict=True)]
        for name, values in rows.responses.items():
            for value, count in zip(values, rows.counts, strict=True):
                totals[value if spec.options else name] += count if spec.options else value * count
    answered = {part["id"] for part in parts}
    return {
        "digest": _digest(change),
        "trials": len(parts) if change.kind == "tell" else 0,
        "left": sum(x.id not in answered for x in changes.ledger.pending),
        "rows": sum(len(part["rows"]["count"]) for part in parts),
        "totals": dict(totals),
        "header": [*names, *(spec.responses.names or ("choice", "count"))],
        "shown": lines[:_ROWS_SHOWN],
        "warnings": [[notice.code, notice.message] for notice in change.warnings],
    }


def record(study: Study, table: Any, reading: Reading, digest: str) -> Receipt:
    """Record a table, if that is still what its preview showed."""

    def draft(changes: Changes) -> Change:
        if _digest(change := _drafted(changes, table, reading)) != digest:
            raise study._file.conflict(
                "the study or the file has changed since the preview. Choose the file again."
            )
        return change

    return study._record(draft)


def recent(study: Study) -> list[dict[str, Any]]:
    """List the latest changes, newest first, and whether each can still be voided."""
    found, claimed, ledger = [], set[Id](), _current(study)
    for event in study._file.latest(ledger.last, _CHANGES_SHOWN):
        ids = set(_standing(ledger, event))
        text = summary(event.kind, event.body)
        found.append(
            {"event": event.number, "time": event.time, "kind": event.kind, "summary": text}
            | {"voidable": bool(ids) and (event.kind == "ask" or not ids & claimed)}
        )
        claimed |= {x["id"] for x in parts_of(event.body)} if event.kind == "tell" else set()
    return found


def undo(study: Study, number: int | None, why: str) -> Receipt:
    """Void what an event recorded, or without one all pending trials.

    Trials whose answers are voided are pending again, so that the right file can be told.
    """
    ledger = _current(study)
    if number is None:
        ids, reopen = [entry.id for entry in ledger.pending], False
    else:
        known = [x for x in recent(study) if x["event"] == number and x["voidable"]]
        events = study._file.latest(ledger.last._replace(number=number), 1) if known else []
        ids = [id for event in events for id in _standing(ledger, event)]
        reopen = any(event.kind == "tell" for event in events)
    if not ids:
        raise study._file.conflict("there is nothing left to void there. Load the page again.")
    return study.void(ids, why, reopen=reopen)


def _coming_date(spec: Spec, log: Log) -> dict[str, str]:
    """Return the date that a plan would get, if the game has one without a default."""
    dates = [at for at, kind in enumerate(spec.context.kinds) if kind == "date"]
    if len(dates) != 1 or not log.dated or not np.isnan(spec.context.default[dates[0]]):
        return {}
    day = History(spec, Past(log)).coming_day(dates[0])
    return {} if np.isnan(day) else {spec.context.names[dates[0]]: iso(day)}


def _current(study: Study) -> Ledger:
    with study._lock:
        return study._changes().ledger


def _standing(ledger: Ledger, event: Event) -> list[Id]:
    if event.kind not in ("ask", "tell", "add"):
        return []
    parts = event.body["trials"] if event.kind == "ask" else parts_of(event.body)
    entries: list[Entry] = [ledger.entries[part["id"]] for part in parts]
    return [x.id for x in entries if (x.pending if event.kind == "ask" else x.answers)]


def _categories(study: Study) -> list[str]:
    """List the categories that a plan has a row for: all that the log has, or one with levels."""
    spec, ledger = study.game.spec, study._ledger
    names = [name for name in spec.context.codes if spec.context.sizes[name] is None]
    logged = [name for name in names if ledger.latest(name) is not None]
    return logged or [name for name in names if name in spec.closed][:1]


def _drafted(changes: Changes, table: Any, reading: Reading) -> Change:
    """A table answers the pending trials. Without any, it is of rounds played outside the study."""
    if changes.ledger.pending:
        return changes.tell_plan(table, False, reading)
    return changes.add(read_added(changes.spec, table, changes.ledger, reading), None, False)


def _digest(change: Change) -> str:
    return f"{zlib.crc32(json.dumps(plain(change.body)).encode()):08x}"
