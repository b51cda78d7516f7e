"""Each change to a study: checked against the ledger, and drafted as an event.

Nothing here writes. A change also says which events by others would make its checks stale.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from firstmover.errors import ArgumentError, LogError
from firstmover.game import Game, Spec
from firstmover.logs import Log, Reading
from firstmover.results import Notice, assignments
from firstmover.study import arguments, repeats
from firstmover.study.answers import read_answers
from firstmover.study.file import Event, StudyFile
from firstmover.study.fitness import impossible, misfit
from firstmover.study.games import stored_form
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.rows import Rows, to_log, to_rows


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

    def ask(self, actions: Sequence[Mapping[str, float]], context: dict[str, float]) -> Change:
        trials = [
            {"id": id, "action": {name: float(x) for name, x in action.items()}, "context": context}
            for id, action in enumerate(actions, start=self.ledger.trials + 1)
        ]
        # An answer that came meanwhile is no reason to start again: it might have come later.
        return Change("ask", {"trials": trials}, lambda event: event.kind in ("ask", "update"))

    def tell(
        self, id: Any, responses: Any, append: bool, action: Any, context: Any, reading: Reading
    ) -> Change:
        spec, entry = self.spec, self._entry(id)
        if not isinstance(entry.id, int):
            raise self.file.error(f"{entry.id} is an added log. Answers are told to a trial.")
        if entry.cancelled:
            raise self.file.error(
                f"trial {entry.id} was voided before its answer came. If it was played after all, "
                "record it with 'study add'."
            )
        if entry.answers and not append:
            raise self.file.error(
                f"trial {entry.id} is already answered. To add more followers, use --append. To "
                "correct it, withdraw it with 'study void' and tell it again."
            )
        action = arguments.values("action", spec.actions, action)
        setting = entry.setting | action | arguments.values("context", spec.context, context)
        played = {name: setting[name] for name in spec.setting_names if name in setting}
        cluster = self.ledger.settings["cluster"]
        logs = read_answers(spec, responses, entry.id, played, cluster, **reading)
        rows = to_rows(spec, logs, cluster, one_round=True)
        if rows is None:
            raise LogError(
                f"The answer to trial {entry.id} counts no follower. If nobody came, withdraw the "
                "trial with 'study void'."
            )
        self._check_possible(rows, f"The answer to trial {entry.id}")
        warnings = [*(notice for log in logs for notice in log.warnings), *_outside(spec, action)]
        body = {"id": entry.id, "played": played, "rows": rows.stored}
        return Change("tell", body, _touches(entry), warnings)

    def add(self, log: Log, digest: str | None, again: bool) -> Change:
        rows = to_rows(self.spec, [log], self.ledger.settings["cluster"], one_round=False)
        if rows is None:
            raise LogError(f"{log.source}: there is no answer to add. Check that it is the log.")
        self._check_possible(rows, log.source)
        warnings = list(log.warnings)
        if not again:
            warnings += repeats.check_new(
                self.spec, self.ledger, rows, digest, log.source, self.file
            )
        id = f"log-{self.ledger.logs + 1}"
        body = {"id": id, "source": log.source, "digest": digest, "rows": rows.stored}
        return Change("add", body, lambda event: event.kind in ("add", "update"), warnings)

    def void(self, id: Any, why: Any) -> Change:
        entry = self._entry(id)
        if not isinstance(why, str) or not why.strip():
            raise ArgumentError('--why needs a reason for the record, such as "typing mistake".')
        if not entry.pending and not entry.answers:
            raise self.file.error(f"{entry.name} is already void. Check the id.")
        return Change("void", {"id": entry.id, "why": why.strip()}, _touches(entry))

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
        warnings = []
        if defaults and self.ledger.entries:
            message = (
                "Earlier rounds that lack the new context take its default: "
                f"{assignments(defaults)}. If it varied, void them and add a log with its column."
            )
            warnings.append(Notice("default_context", message))
        body = settings | {"game": stored_form(game), "defaults": defaults}
        return Change("update", body, lambda event: True, warnings)

    def _entry(self, id: Any) -> Entry:
        key: Any = int(id) if isinstance(id, Integral) and not isinstance(id, bool) else None
        if isinstance(id, str):
            key = int(id) if re.fullmatch(r"\s*[0-9]{1,18}\s*", id) else id.strip().lower()
        if key in self.ledger.entries:
            return self.ledger.entries[key]
        pending = [str(entry.id) for entry in self.ledger.pending]
        listed = ", ".join(pending[:12]) + ", …" * (len(pending) > 12)
        hint = f"Pending: {listed}." if pending else "None is pending."
        raise self.file.error(
            f"there is no trial {id!s:.60}. {hint} 'study history' lists all ids."
        )

    def _check_possible(self, rows: Rows, source: str) -> None:
        for _, reason in impossible(self.spec, to_log(self.spec, [[rows]], None, source)):
            raise LogError(f"{source} does not fit the game: {reason}. Correct it, or the game.")


def _touches(entry: Entry) -> Callable[[Event], bool]:
    return lambda event: event.kind == "update" or event.body.get("id") == entry.id


def _outside(spec: Spec, action: Mapping[str, float]) -> list[Notice]:
    """A past action may lie anywhere, but 465 is more often 46.5 mistyped."""
    values = np.array([action.get(name, np.nan) for name in spec.actions.names])
    beyond = np.flatnonzero((values < spec.actions.low) | (values > spec.actions.high))
    if not beyond.size:
        return []
    played = assignments({spec.actions.names[at]: values[at] for at in beyond})
    message = f"{played} is outside the game's bounds. If it is a slip, void it and tell it again."
    return [Notice("outside_bounds", message)]
