"""What a study's events add up to. Nothing else is state, so reopening changes nothing."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain
from typing import Any

from firstmover.study.controls import Holdout
from firstmover.study.decisions import Decisions
from firstmover.study.file import START, Event
from firstmover.study.results import entry_name
from firstmover.study.rows import Rows

#: A trial's number, or a name such as "log-1" for an added log.
Id = int | str


@dataclass
class Entry:
    """A trial or an added log."""

    id: Id
    #: As advised.
    action: dict[str, Any] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    #: The action that someone chose instead, before it was played.
    override: dict[str, Any] = field(default_factory=dict)
    #: The action and the context of the latest answer that stands.
    played: dict[str, Any] = field(default_factory=dict)
    answers: list[Rows] = field(default_factory=list)
    pending: bool = False
    #: Of a trial that was asked as part of a plan: that plan's number.
    plan: int | None = None
    #: Whether it was voided before any answer came, which closes it for good.
    cancelled: bool = False
    #: Of an added log: its name, and a hash of the file.
    source: str = ""
    digest: str | None = None
    #: Whether it is a control; None if it takes no part in a holdout.
    held: bool | None = None
    #: What it was expected to gain for each follower, against the action that controls keep.
    promised: float = 0.0
    #: What else the advice said of it: `kind`, `last`, `gain`, `cost` and `forecast`.
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return entry_name(self.id)

    @property
    def round(self) -> Id:
        """The same for the trials of one plan, which are one round."""
        return self.id if self.plan is None else f"plan-{self.plan}"

    @property
    def setting(self) -> dict[str, Any]:
        return self.context | self.action | self.override | self.played

    @property
    def as_advised(self) -> bool:
        return self.is_advice(self.setting)

    def is_advice(self, played: dict[str, Any]) -> bool:
        """Tell whether that is the action that was asked, but for the rounding of takings."""
        pairs = ((played.get(name), asked) for name, asked in self.action.items())
        return all(
            x is None or x == y or (isinstance(x, float) and math.isclose(x, y, rel_tol=1e-3))
            for x, y in pairs
        )


class Ledger:
    def __init__(self) -> None:
        self.last = START
        #: The game's text and names, the policy, the rounds left, and the other settings.
        self.settings: dict[str, Any] = {"trust_model": False, "experiment_cap": None}
        #: The number of the event that brought the game in.
        self.game_event = 0
        #: In the order of play, however late the answers came.
        self.entries: dict[Id, Entry] = {}
        self.trials = self.plans = self.logs = self.observations = 0
        self.voids: list[dict[str, Any]] = []
        self.decisions = Decisions()
        self.holdout: Holdout | None = None
        #: The numbers of the last events that changed the settings; and those, or the answers.
        self.rules_event = self.version = 0
        #: What the advice said of the latest ask as a whole.
        self.notes: dict[str, Any] = {}

    @property
    def pending(self) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.pending]

    @property
    def answered(self) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.answers]

    @property
    def trading_days(self) -> tuple[int, int] | None:
        """The weekdays that a whole week's sales span, by the latest log summed by week."""
        logs = (self.entries[f"log-{number}"] for number in range(self.logs, 0, -1))
        found = (rows.stored.get("trading_days") for entry in logs for rows in entry.answers)
        return next(((days[0], days[1]) for days in found if days), None)

    def latest(self, name: str) -> Any:
        """The last value on record for an element of the context."""
        if (column := self.decisions.settings.get(name)) and (
            value := column.values[column.codes[-1]]
        ) is not None:
            return value
        for entry in reversed(self.entries.values()):
            lines = [rows.settings.get(name, ()) for rows in reversed(entry.answers)]
            for value in chain(*map(reversed, lines), [entry.context.get(name)]):
                if value is not None:
                    return value
        return None

    def apply(self, event: Event) -> None:
        body = event.body
        match event.kind:
            case "init" | "update":
                self.settings |= body
                self.game_event = event.number if "game" in body else self.game_event
                if defaults := self.settings.pop("defaults", None):
                    self._fill(defaults)
                if "holdout" in body:
                    self.holdout = Holdout(body["holdout"])
                if self.settings.get("expire") is None:
                    self.settings.pop("expire", None)
                self.rules_event = event.number
            case "ask":
                plan = body.get("plan")
                for trial in body["trials"]:
                    self.entries[trial["id"]] = Entry(**trial, pending=True, plan=plan)
                    if self.holdout and trial.get("held"):
                        self.holdout.keep(trial["context"], trial["action"])
                self.notes = body.get("notes", {})
                self.trials, self.plans = self.trials + len(body["trials"]), plan or self.plans
                rounds = 1 if plan else len(body["trials"])
                self.settings["horizon"] = max(0, self.settings["horizon"] - rounds)
            case "tell":
                for told in parts_of(body):
                    entry = self.entries[told["id"]]
                    entry.answers.append(Rows(told["rows"]))
                    entry.played, entry.pending = told["played"], False
                    self.observations += sum(told["rows"]["count"])
            case "add":
                self.logs += 1
                self.observations += sum(body["rows"]["count"])
                self.entries[body["id"]] = Entry(
                    body["id"],
                    answers=[Rows(body["rows"])],
                    source=body["source"],
                    digest=body["digest"],
                )
            case "void":
                for voided in parts_of(body):
                    self._void(voided["id"], body.get("reopen", False))
                    self.voids.append({"id": voided["id"], "why": body["why"]})
            case "override":
                self.entries[body["id"]].override = body["action"]
            case "visits":
                self._visit(event)
            case _:
                raise KeyError(event.kind)
        if event.kind not in ("ask", "override") and body.keys() != {"decided"}:
            self.version = event.number
        self.last = event

    def _void(self, id: Id, reopen: bool) -> None:
        if (row := self.decisions.row(id)) is not None:
            self.observations -= self.decisions.state(row) >= 0
            self.decisions.void(row, reopen)
            return
        entry = self.entries[id]
        self.observations -= sum(sum(rows.counts) for rows in entry.answers)
        entry.cancelled = entry.pending and not reopen
        entry.answers, entry.played, entry.pending = [], {}, reopen

    def _visit(self, event: Event) -> None:
        body, decisions = event.body, self.decisions
        time = int(datetime.fromisoformat(event.time).timestamp())
        for made in body.get("decided", ()):
            decisions.add(made, time, len(self.entries))
        for id, response in chain(body.get("told", ()), body.get("expired", ())):
            if (row := decisions.row(id)) is None:
                raise KeyError(id)
            if response is None:
                decisions.void(row, reopen=False)
            else:
                decisions.tell(row, response)
                self.observations += 1

    def _fill(self, defaults: dict[str, Any]) -> None:
        self.decisions.fill(defaults)
        for entry in self.entries.values():
            entry.context = defaults | entry.context
            for rows in entry.answers:
                rows.fill(defaults)


def parts_of(body: dict[str, Any]) -> list[dict[str, Any]]:
    """What an event says of each entry: it can tell or void many trials at once."""
    return body.get("several") or [body]
