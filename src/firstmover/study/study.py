"""The study that users hold."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.game.values import Values, seed_of, whole_number
from firstmover.logs import Log, Reading, read_log
from firstmover.logs.spelling import fold
from firstmover.results import Notice, assignments
from firstmover.study import arguments, repeats
from firstmover.study.changes import Change, Changes
from firstmover.study.file import START, Event, StudyFile
from firstmover.study.fitness import misfit
from firstmover.study.games import GameSource, as_game, restore, stored_form
from firstmover.study.ledger import Ledger
from firstmover.study.results import Export, History, Receipt, Status, Trial, Trials
from firstmover.study.rows import to_columns, to_log
from firstmover.study.snapshots import Snapshot
from firstmover.study.summaries import summary

if TYPE_CHECKING:
    from firstmover.advice import Advice

StudyPath = str | os.PathLike[str]


class Study:
    """A repeated game that is played for real, and kept in one file.

        study = Study.create("shop.study", game)
        (trial,) = study.ask()
        study.tell(trial.id, {"buy": 3, "leave": 17})

    A call that returns is on disk, and one that raises has changed nothing. Any number of threads
    and processes may share a study, and there is nothing to close.
    """

    def __init__(self, path: StudyPath, game: GameSource | None = None) -> None:
        """The same as `Study.open`."""
        self._file, self._ledger, self._lock = StudyFile(path), Ledger(), threading.RLock()
        #: What `create` had to say.
        self._opening: Sequence[Change] = ()
        self._file.check()
        self._replay()
        given = None if game is None else as_game(game)
        self._adopt(restore(self._ledger.settings["game"], given, self._file))
        # Only the names of a game of functions are stored, so the rest may have changed.
        if self._game.spec.text is None and (reason := misfit(self._game.spec, self._ledger, {})):
            raise self._file.error(
                f"the history does not fit this game: {reason}. Hand in the game that it had."
            )

    @classmethod
    def open(cls, path: StudyPath, game: GameSource | None = None) -> "Study":
        """Open a study. A game made of Python functions must be handed in again."""
        return cls(path, game)

    @classmethod
    def create(
        cls,
        path: StudyPath,
        game: GameSource,
        log: Any = None,
        *,
        policy: str = "lookahead",
        horizon: int = 100,
        followers: int = 1,
        seed: int = 0,
        robust: bool = False,
        cluster: str | None = None,
        **reading: Unpack[Reading],
    ) -> "Study":
        """Start a study in a new file, from a log of earlier rounds if there is one."""
        file = StudyFile(path)
        file.check_absent()
        game = as_game(game)
        arguments.check_cluster(game.spec, cluster)
        settings = {
            "game": stored_form(game),
            "horizon": whole_number(horizon, "--horizon", 1),
            "followers": whole_number(followers, "--followers", 1),
            "seed": seed_of(seed),
            "robust": bool(robust),
            "cluster": cluster,
        }
        past = read_log(game.spec, log, cluster=cluster, **reading)
        settings["policy"] = arguments.policy(policy)
        arguments.check_playable(game)
        changes = [Change("init", settings, lambda event: False)]
        if past.observations:
            ledger = Ledger()
            ledger.settings = settings
            changes.append(Changes(game.spec, ledger, file).add(past, repeats.digest(log), False))
        file.create([(change.kind, change.body) for change in changes])
        study = cls(path, game)
        study._opening = changes
        return study

    @property
    def game(self) -> Game:
        """The game, as last updated."""
        with self._lock:
            self._refresh()
            return self._game

    def ask(self, batch: int = 1, *, context: Values | None = None) -> Trials:
        """The next `batch` actions, each a trial that is pending until its answer is told."""
        batch = whole_number(batch, "--batch", 1, 10_000)
        advised: list[Advice] = []

        def draft(changes: Changes) -> Change:
            given = arguments.values("context", changes.spec.context, context)
            advised.append(self._snapshot().advise(batch, given))
            return changes.ask(advised[-1].actions, arguments.defaults(changes.spec) | given)

        with self._lock:
            trials = self._commit(draft).body["trials"]
            left = self._ledger.settings["horizon"]
        copies = (Trial(t["id"], dict(t["action"]), dict(t["context"])) for t in trials)
        return Trials(tuple(copies), advised[-1], left)

    def tell(
        self,
        id: int | str,
        responses: Any,
        *,
        append: bool = False,
        action: Values | None = None,
        context: Values | None = None,
        **reading: Unpack[Reading],
    ) -> Receipt:
        """Record a trial's answers: one response, a list of them, or a table as a log would be.

        A response is `{"choice": "buy"}`, counts such as `{"buy": 3, "leave": 17}`, or a number
        for each continuous response. `action` and `context` say what differed from the ask.
        """
        responses = arguments.rereadable(responses)
        return self._record(lambda c: c.tell(id, responses(), append, action, context, reading))

    def add(self, log: Any, *, again: bool = False, **reading: Unpack[Reading]) -> Receipt:
        """Add all of a log of rounds played outside the study. `again` admits a repeat."""
        source, digest = arguments.rereadable(log), repeats.digest(log)

        def draft(changes: Changes) -> Change:
            cluster = changes.ledger.settings["cluster"]
            checked = read_log(changes.spec, source(), cluster=cluster, **reading)
            return changes.add(checked, digest, again)

        return self._record(draft)

    def void(self, id: int | str, why: str) -> Receipt:
        """Withdraw a pending trial, a trial's answers or an added log. The record stays."""
        return self._record(lambda changes: changes.void(id, why))

    def update(
        self,
        game: GameSource | None = None,
        *,
        policy: str | None = None,
        horizon: int | None = None,
        followers: int | None = None,
    ) -> Receipt:
        """Change the game or the settings, and keep the history. `horizon` counts from now."""
        new = None if game is None else as_game(game)
        counts = {"horizon": horizon, "followers": followers}
        settings: dict[str, Any] = {
            name: whole_number(count, f"--{name}", 1)
            for name, count in counts.items()
            if count is not None
        }
        if policy is not None:
            settings["policy"] = arguments.policy(policy)
        if new is not None:
            arguments.check_playable(new)
        elif not settings:
            raise ArgumentError(
                "Nothing to update. Give a game, --policy, --horizon or --followers."
            )
        with self._lock:
            change = self._commit(lambda changes: changes.update(new, settings))
            if new is not None and stored_form(new) == self._ledger.settings["game"]:
                self._adopt(new)
            return self._receipt([change])

    def status(self, *, context: Values | None = None) -> Status:
        """The fit, the action that looks best, and the trials that are pending."""
        from firstmover.advice import fit, solve

        with self._lock:
            self._refresh()
            now, voided = self._snapshot(), tuple(map(dict, self._ledger.voids))
            trials = [(e.id, dict(e.action), dict(e.context)) for e in self._ledger.pending]
            given, warnings = self._context(context)
        pending = tuple(Trial(int(id), action, known) for id, action, known in trials)
        return Status(
            observations=now.log.observations,
            pending=tuple(trial.id for trial in pending),
            fit=fit(now.game, now.log, **now.errors),
            best=None if given is None else solve(now.game, now.log, context=given, **now.errors),
            trials=pending,
            voided=voided,
            policy=now.policy,
            horizon=now.horizon,
            followers=now.followers,
            seed=now.seed,
            warnings=warnings,
        )

    def export(self) -> Export:
        """The answers that stand, as a log."""
        with self._lock:
            self._refresh()
            columns = to_columns(self._game.spec, self._log(), self._ledger.settings["cluster"])
            ids = [e.id for e in self._ledger.answered for rows in e.answers for _ in rows.counts]
        return Export(columns if "trial" in map(fold, columns) else {"trial": ids} | columns)

    def history(self) -> History:
        """Every event so far, the voided ones included."""
        return History(tuple(map(_described, self._file.read(START))))

    def __repr__(self) -> str:
        return f"<Study {self._file.name}>"

    def _commit(self, draft: Callable[[Changes], Change]) -> Change:
        """Check and compute with the file unlocked; start again if another writer got between."""
        while True:
            self._refresh()
            change = draft(Changes(self._game.spec, self._ledger, self._file))
            event = change.kind, change.body
            if written := self._file.append(event, self._ledger.last, change.clashes):
                self._apply(written)
                return change

    def _record(self, draft: Callable[[Changes], Change]) -> Receipt:
        with self._lock:
            return self._receipt([self._commit(draft)])

    def _receipt(self, changes: Sequence[Change]) -> Receipt:
        return Receipt(
            message=" ".join(summary(change.kind, change.body) for change in changes),
            id=changes[-1].body.get("id"),
            observations=self._ledger.observations,
            pending=tuple(int(entry.id) for entry in self._ledger.pending),
            warnings=tuple(notice for change in changes for notice in change.warnings),
        )

    def _replay(self) -> None:
        self._apply(self._file.read(self._ledger.last))

    def _apply(self, events: Sequence[Event]) -> None:
        for event in events:
            try:
                self._ledger.apply(event)
            except (LookupError, TypeError, ValueError):
                raise self._file.damaged(f"event {event.number} makes no sense") from None

    def _refresh(self) -> None:
        """Catch up with other writers."""
        self._replay()
        if self._ledger.game_event != self._game_event:
            self._adopt(restore(self._ledger.settings["game"], None, self._file))

    def _adopt(self, game: Game) -> None:
        self._game, self._game_event = game, self._ledger.game_event

    def _log(self) -> Log:
        groups = [entry.answers for entry in self._ledger.answered]
        return to_log(self._game.spec, groups, self._ledger.settings["cluster"], self._file.name)

    def _snapshot(self) -> Snapshot:
        settings = {name: x for name, x in self._ledger.settings.items() if name != "game"}
        names = self._game.spec.setting_names
        waiting = (entry.setting for entry in self._ledger.pending)
        pending = tuple({name: each[name] for name in names if name in each} for each in waiting)
        return Snapshot(self._game, self._log(), pending=pending, **settings)

    def _context(self, context: Values | None) -> tuple[Values | None, tuple[Notice, ...]]:
        """The context for a status. Where there is no default, the latest value stands in."""
        spec = self._game.spec
        given = arguments.values("context", spec.context, context)
        known = arguments.defaults(spec) | given
        used = zip(spec.context.names, spec.uses[len(spec.actions.names) :], strict=True)
        latest = {name: self._ledger.latest(name) for name, u in used if u and name not in known}
        found = {name: value for name, value in latest.items() if value is not None}
        if lacking := [name for name in latest if name not in found]:
            message = f"The best action depends on '{lacking[0]}'. Give it with --context."
            return None, (Notice("no_context", message),)
        message = (
            f"The best action is for the latest context, {assignments(found)}. Give another with "
            "--context."
        )
        return given | found, (Notice("latest_context", message),) if found else ()


def snapshot(study: Study | StudyPath) -> Snapshot:
    """Internal: a study as it stands now."""
    study = study if isinstance(study, Study) else Study.open(study)
    with study._lock:
        study._refresh()
        return study._snapshot()


def opening(study: Study) -> Receipt:
    """Internal: the receipt for a study that was just created."""
    return study._receipt(study._opening)


def _described(event: Event) -> dict[str, Any]:
    text = summary(event.kind, event.body)
    return {"time": event.time, "kind": event.kind, "id": event.body.get("id"), "summary": text}
