"""Each change to a study: checked against the ledger, and drafted as an event.

Nothing here writes. A change also says which events by others would make its checks stale.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from firstmover.errors import ArgumentError, LogError
from firstmover.game import Game, Spec
from firstmover.game.values import Named
from firstmover.logs import Log, Reading
from firstmover.results import Notice, assignments
from firstmover.study import arguments, notes, repeats
from firstmover.study.answers import read_answers
from firstmover.study.decisions import WAITING
from firstmover.study.file import Event, StudyFile
from firstmover.study.fitness import impossible, misfit
from firstmover.study.games import stored_form
from firstmover.study.history import to_log
from firstmover.study.ledger import Entry, Ledger, parts_of
from firstmover.study.plans import read_plan
from firstmover.study.results import entry_name
from firstmover.study.rows import Rows, joined, tally, to_rows
from firstmover.study.standing import each_answer
from firstmover.study.visitors.answers import answer_of

if TYPE_CHECKING:
    from firstmover.advice import Advice


class Change(NamedTuple):
    kind: str
    body: dict[str, Any]
    clashes: Callable[[Event], bool]
    warnings: Sequence[Notice] = ()


@dataclass(frozen=True)
class Changes:
    spec: Spec
    ledger: Ledger
    file: StudyFile

    def ask(self, advice: "Advice", context: Named, arms: Sequence[Named] = ()) -> Change:
        """`arms` has what a holdout adds to each trial."""
        plan = advice.plan or ()
        asked = [(row.action, row.context) for row in plan if row.action is not None]
        if plan and not asked:
            raise self.file.error(
                "no row of the plan has an allowed action. Check the constraints."
            )
        asked = asked or [(x, context) for x in advice.actions]
        trials = [
            {"id": id, "action": dict(action), "context": dict(context)}
            for id, (action, context) in enumerate(asked, start=self.ledger.trials + 1)
        ]
        said = list(notes.of_trials(advice))
        for at, trial in enumerate(trials):
            trial |= arms[at] if arms else {}
            trial["notes"] = (
                said[at] if at < len(said) else {"kind": "holdout"} if trial.get("held") else {}
            )
        body: dict[str, Any] = {"trials": trials, "notes": notes.of_ask(advice)}
        body |= {"plan": self.ledger.plans + 1} if plan else {}
        # An answer that came meanwhile is no reason to start again: it might have come later.
        return Change("ask", body, lambda event: event.kind in ("ask", "update"))

    def tell(
        self, id: Any, responses: Any, append: bool, action: Any, context: Any, reading: Reading
    ) -> Change:
        spec, entry = self.spec, self._entry(id)
        if not isinstance(entry.id, int):
            raise self.file.error(f"{entry.id} is an added log. Answers are told to a trial.")
        self._check_open(entry, append)
        action = arguments.values("action", spec.actions, action)
        setting = entry.setting | action | arguments.values("context", spec.context, context)
        played = {name: setting[name] for name in spec.setting_names if name in setting}
        logs = read_answers(spec, responses, entry.id, played, self.ledger, reading)
        rows = to_rows(spec, logs, one_round=True)
        if rows is None:
            raise LogError(
                f"The answer to trial {entry.id} counts no follower. If nobody came, withdraw the "
                "trial with 'study void'."
            )
        self._check_possible([rows], [f"The answer to trial {entry.id}"])
        warnings = [*(notice for log in logs for notice in log.warnings), *_outside(spec, [action])]
        body = {"id": entry.id, "played": played, "rows": rows.stored}
        return Change("tell", body, _touches([entry]), warnings)

    def tell_plan(self, responses: Any, append: bool, reading: Reading) -> Change:
        told, warnings = read_plan(self.spec, self.ledger, responses, reading)
        # A file that is filled in as the answers come is told more than once.
        new = [x for x in told if append or [y.stored for y in x.entry.answers] != [x.rows.stored]]
        for each in new or told:
            self._check_open(each.entry, append)
        self._check_possible([each.rows for each in new], [each.place for each in new])
        several = [{"id": x.entry.id, "played": x.played, "rows": x.rows.stored} for x in new]
        warnings += _outside(self.spec, [each.played for each in new])
        return Change("tell", {"several": several}, _touches([x.entry for x in told]), warnings)

    def add(self, log: Log, digest: str | None, again: bool, past: str | None = None) -> Change:
        """`past` is what was said of this log alone."""
        rows = to_rows(self.spec, [log], one_round=False)
        if rows is None:
            raise LogError(f"{log.source}: there is no answer to add. Check that it is the log.")
        self._check_possible([rows], [log.source])
        warnings = list(log.warnings)
        if not again:
            likely = repeats.check_new(self.spec, self.ledger, rows, digest, log.source, self.file)
            new = repeats.without_repeats(self.spec, self.ledger, log, "add them with --again")
            warnings = [*new.warnings, *(likely if new is log else ())]
            rows = rows if new is log else to_rows(self.spec, [new], one_round=False)
            if rows is None:
                raise LogError(f"{log.source}: its new rounds have no answer. Check the log.")
        stored = rows.stored | ({"past": past} if past else {})
        id = f"log-{self.ledger.logs + 1}"
        body = {"id": id, "source": log.source, "digest": digest, "rows": stored}
        return Change("add", body, lambda event: event.kind in ("add", "update"), warnings)

    def void(self, id: Any, why: Any, reopen: bool = False) -> Change:
        span = (
            re.fullmatch(r"\s*([0-9]{1,12})\s*-\s*([0-9]{1,12})\s*", id)
            if isinstance(id, str)
            else None
        )
        ids = range(int(span[1]), int(span[2]) + 1) if span else id
        several = isinstance(ids, list | tuple | range) and len(ids) > 0
        entries = {entry.id: entry for entry in map(self._entry, ids if several else [id])}
        if not isinstance(why, str) or not why.strip():
            raise ArgumentError('--why needs a reason for the record, such as "typing mistake".')
        standing = [entry for entry in entries.values() if entry.pending or entry.answers]
        if not standing:
            raise self.file.error(
                f"{entry_name(next(iter(entries)))} is already void. Check the id."
            )
        if reopen and (logs := [entry.id for entry in standing if isinstance(entry.id, str)]):
            raise ArgumentError(f"--reopen is for trials, and {logs[0]} is a log. Leave it out.")
        parts = [{"id": entry.id} for entry in standing]
        body: dict[str, Any] = {"several": parts} if len(parts) > 1 else parts[0]
        body |= {"why": why.strip()} | ({"reopen": True} if reopen else {})
        return Change("void", body, _touches(standing))

    def override(self, id: Any, action: Any) -> Change:
        entry = self.pending(id)
        chosen = (
            entry.action | entry.override | arguments.values("action", self.spec.actions, action)
        )
        return Change("override", {"id": entry.id, "action": chosen}, _touches([entry]))

    def pending(self, id: Any) -> Entry:
        entry = self._entry(id)
        if not entry.pending or entry.id not in self.ledger.entries:
            raise self.file.conflict(
                f"{entry.name} is no pending trial, so its action can no longer be changed. To say "
                "what was played, tell its answer with --action."
            )
        return entry

    def has_answer(self, id: Any, responses: Any) -> bool:
        """Tell whether a trial has just this answer already."""
        entry = self._entry(id)
        if not entry.answers or not isinstance(entry.id, int):
            return False
        told = self.tell(id, responses, True, None, None, {}).body["rows"]
        return any(tally(Rows(told)) == tally(rows) for rows in entry.answers)

    def update(self, game: Game | None, settings: dict[str, Any]) -> Change:
        if game is None:
            return Change("update", settings, lambda event: False)
        old = set(self.spec.setting_names)
        defaults = {name: x for name, x in arguments.defaults(game.spec).items() if name not in old}
        if reason := misfit(game.spec, self.ledger, defaults):
            raise self.file.error(
                f"the history does not fit {game.spec.source}: {reason}. Change the game, void "
                "what does not fit, or start a new study."
            )
        self._check_kept(game.spec, settings)
        warnings = []
        if defaults and self.ledger.entries:
            message = (
                "Earlier rounds that lack the new context take its default: "
                f"{assignments(defaults)}. If it varied, void them and add a log with its column."
            )
            warnings.append(Notice("default_context", message))
        body = settings | {"game": stored_form(game), "defaults": defaults}
        # A busy service would never let it through, and checks each answer against the new game.
        return Change("update", body, lambda event: event.kind != "visits", warnings)

    def _check_kept(self, spec: Spec, settings: dict[str, Any]) -> None:
        """Refuse a game that the study's holdout, or its answer for silence, does not fit."""
        if expire := (self.ledger.settings | settings).get("expire"):
            answer_of(spec, expire["response"], "--unanswered")
        if holdout := self.ledger.holdout:
            from firstmover.study.holdout.drawing import check_game

            past = to_log(spec, self.ledger.answered, self.ledger.settings, "")
            check_game(spec, holdout.by, past)
            keys = set(holdout.stored["keys"])
            if spec.actions.names != self.spec.actions.names or keys - set(spec.context.names):
                raise self.file.error(
                    f"its controls keep their old actions, so {spec.source} must have the same "
                    "actions and categories. Change the game, or start a new study."
                )

    def _check_open(self, entry: Entry, append: bool) -> None:
        if entry.cancelled:
            raise self.file.conflict(
                f"trial {entry.id} was voided before its answer came. If it was played after all, "
                "record it with 'study add'."
            )
        if entry.answers and not append:
            raise self.file.conflict(
                f"trial {entry.id} is already answered. To add more followers, use --append. To "
                "correct it, withdraw it with 'study void' and tell it again."
            )

    def _entry(self, id: Any) -> Entry:
        key: Any = int(id) if isinstance(id, Integral) and not isinstance(id, bool) else None
        if isinstance(id, str):
            key = int(id) if re.fullmatch(r"\s*[0-9]{1,18}\s*", id) else id.strip().lower()
        if key in self.ledger.entries:
            return self.ledger.entries[key]
        if (row := self.ledger.decisions.row(key)) is not None:
            state = self.ledger.decisions.state(row)
            told = (
                [each_answer(self.spec, self.ledger.decisions, np.array([row]))]
                if state >= 0
                else []
            )
            return Entry(key, answers=told, pending=state == WAITING)
        pending = [str(entry.id) for entry in self.ledger.pending]
        listed = ", ".join(pending[:12]) + ", …" * (len(pending) > 12)
        hint = f"Pending: {listed}." if pending else "None is pending."
        raise self.file.unknown(
            f"there is no trial {id!s:.60}. {hint} 'study history' lists all ids."
        )

    def _check_possible(self, parts: Sequence[Rows], sources: Sequence[str]) -> None:
        for row, reason in impossible(self.spec, joined(self.spec, parts)):
            source = sources[bisect_right(list(accumulate(map(len, parts))), row)]
            raise LogError(f"{source} does not fit the game: {reason}. Correct it, or the game.")


def _touches(entries: Sequence[Entry]) -> Callable[[Event], bool]:
    ids = {entry.id for entry in entries}
    return lambda event: (
        event.kind == "update"
        or any(x.get("id") in ids for x in parts_of(event.body))
        or any(id in ids for key in ("told", "expired") for id, _ in event.body.get(key, ()))
    )


def _outside(spec: Spec, actions: Sequence[Named]) -> list[Notice]:
    """A past action may lie anywhere, but 465 is more often 46.5 mistyped."""
    bounds = list(zip(spec.actions.names, spec.actions.low, spec.actions.high, strict=True))
    for action in actions:
        numbers = {name: x for name, x in action.items() if not isinstance(x, str)}
        beyond = {
            x: numbers[x] for x, low, high in bounds if not low <= numbers.get(x, low) <= high
        }
        if beyond:
            message = "is outside the game's bounds. If it is a slip, void it and tell it again."
            return [Notice("outside_bounds", f"{assignments(beyond)} {message}")]
    return []
