"""The study that users hold."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.game.values import Values, seed_of, whole_number
from firstmover.logs import Log, Reading, read_log
from firstmover.logs.reading import instructions
from firstmover.results import Notice, assignments
from firstmover.study import arguments, repeats
from firstmover.study.answers import kept_flags, read_added
from firstmover.study.changes import Change, Changes
from firstmover.study.file import START, Event, StudyFile
from firstmover.study.fitness import misfit
from firstmover.study.games import GameSource, as_game, restore, stored_form
from firstmover.study.history import to_columns, to_log
from firstmover.study.ledger import Ledger
from firstmover.study.plans import draft_trials, is_recorded
from firstmover.study.results import Export, History, Receipt, Status, Trial, Trials
from firstmover.study.snapshots import Snapshot
from firstmover.study.summaries import summary

if TYPE_CHECKING:
    from firstmover.advice import Advice
    from firstmover.advice.plan_files import Draft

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
        trust_model: bool = False,
        experiment_cap: float | str | None = None,
        **reading: Unpack[Reading],
    ) -> "Study":
        """Start a study in a new file, from a log of earlier rounds if there is one."""
        file = StudyFile(path)
        file.check_absent()
        game = as_game(game)
        how = instructions(reading, cluster, game.spec.reading)
        arguments.check_grouping(game.spec, "cluster", how.cluster)
        arguments.check_grouping(game.spec, "panel", how.panel)
        settings: dict[str, Any] = {
            "game": stored_form(game),
            "horizon": whole_number(horizon, "--horizon", 1),
            "followers": whole_number(followers, "--followers", 1),
            "seed": seed_of(seed),
            "robust": bool(robust),
            "cluster": how.cluster,
        }
        settings |= kept_flags(reading) | ({"trust_model": True} if trust_model else {})
        if (cap := arguments.experiment_cap(experiment_cap)) is not None:
            settings["experiment_cap"] = cap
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

    def ask(
        self,
        batch: int = 1,
        *,
        context: Values | None = None,
        each: str | Sequence[str] | None = None,
        contexts: Any = None,
        out: StudyPath | None = None,
        last: Values | None = None,
        baseline: Values | None = None,
        **reading: Unpack[Reading],
    ) -> Trials:
        """The next `batch` actions, each a trial that is pending until its answer is told.

        `each` or `contexts` asks for a plan instead: one round, with a trial for each row. `out`
        writes the trials to a file, which can be filled in and told.
        """
        batch = whole_number(batch, "--batch", 1, 10_000)
        table, advised = arguments.rereadable(contexts), list["Advice"]()
        asked = {"each": each, "last": last, "baseline": baseline}
        files: list[Draft] = []

        def draft(changes: Changes) -> Change:
            recorded = partial(is_recorded, changes.spec, changes.ledger)
            if out is not None:
                arguments.check_out(out, contexts, self._file.path, recorded=recorded)
            now = self._snapshot(reading)
            given = arguments.values("context", changes.spec.context, context)
            advice = now.advise(now.analysis(), batch, context=given, contexts=table(), **asked)
            advised.append(advice)
            change = changes.ask(advice, given)
            if out is not None:
                # Drafted before the commit, so that a file that cannot be written opens no trial;
                # and named after it, so that no plan holds trials that do not exist.
                files.append(
                    draft_trials(changes.spec, advice, change.body["trials"], out, recorded)
                )
            return change

        with self._lock:
            try:
                change = self._commit(draft)
                if files:
                    change = change._replace(warnings=[*change.warnings, *_published(files.pop())])
            finally:
                for file in files:
                    file.discard()
            left, word = self._ledger.settings["horizon"], self._game.spec.words.round
        trials = change.body["trials"]
        copies = tuple(Trial(t["id"], dict(t["action"]), dict(t["context"])) for t in trials)
        advice = replace(advised[-1], warnings=(*advised[-1].warnings, *change.warnings))
        return Trials(
            copies, advice, left, None if out is None else str(out), "plan" in change.body, word
        )

    def tell(
        self,
        id: int | str | None = None,
        responses: Any = None,
        *,
        append: bool = False,
        action: Values | None = None,
        context: Values | None = None,
        **reading: Unpack[Reading],
    ) -> Receipt:
        """Record a trial's answers: one response, a list of them, or a table as a log would be.

        A response is `{"choice": "buy"}`, counts such as `{"buy": 3, "leave": 17}`, or a number
        for each continuous response. `action` and `context` say what differed from the ask.
        Without an `id`, the table answers many trials, as a plan's file does once it is filled in.
        """
        responses = arguments.rereadable(responses)
        if id is None:
            if action or context or responses() is None:
                raise ArgumentError(
                    "Give a trial's id and its answer. Or give only --responses FILE, a table "
                    "whose rows name their trials, and say in it what was played."
                )
            return self._record(lambda changes: changes.tell_plan(responses(), append, reading))
        return self._record(lambda c: c.tell(id, responses(), append, action, context, reading))

    def add(self, log: Any, *, again: bool = False, **reading: Unpack[Reading]) -> Receipt:
        """Add all of a log of rounds played outside the study. `again` admits a repeat."""
        source, digest = arguments.rereadable(log), repeats.digest(log)

        def draft(changes: Changes) -> Change:
            checked = read_added(changes.spec, source(), changes.ledger, reading)
            return changes.add(checked, digest, again)

        return self._record(draft)

    def void(self, id: int | str | Sequence[int | str], why: str) -> Receipt:
        """Withdraw a pending trial, a trial's answers or an added log. The record stays.

        Several are a list of ids, or a span of trials such as "1-83".
        """
        return self._record(lambda changes: changes.void(id, why))

    def update(
        self,
        game: GameSource | None = None,
        *,
        policy: str | None = None,
        horizon: int | None = None,
        followers: int | None = None,
        trust_model: bool | None = None,
        experiment_cap: float | str | None = None,
    ) -> Receipt:
        """Change the game or the settings, and keep the history.

        `horizon` counts from now, and `experiment_cap="none"` removes a cap.
        """
        new = None if game is None else as_game(game)
        counts = {"horizon": horizon, "followers": followers}
        settings: dict[str, Any] = {
            name: whole_number(count, f"--{name}", 1)
            for name, count in counts.items()
            if count is not None
        }
        if policy is not None:
            settings["policy"] = arguments.policy(policy)
        if trust_model is not None:
            settings["trust_model"] = bool(trust_model)
        if experiment_cap is not None:
            settings["experiment_cap"] = arguments.experiment_cap(experiment_cap)
        if new is not None:
            arguments.check_playable(new)
        elif not settings:
            raise ArgumentError(
                "Nothing to update. Give a game, --policy, --horizon, --followers, --trust-model "
                "or --experiment-cap."
            )
        with self._lock:
            change = self._commit(lambda changes: changes.update(new, settings))
            if new is not None and stored_form(new) == self._ledger.settings["game"]:
                self._adopt(new)
            return self._receipt([change])

    def status(self, *, context: Values | None = None) -> Status:
        """The fit, the action that looks best, and the trials that are pending."""
        with self._lock:
            self._refresh()
            now, voided = self._snapshot(), tuple(map(dict, self._ledger.voids))
            trials = [(e.id, dict(e.action), dict(e.context)) for e in self._ledger.pending]
            given, warnings = self._context(context)
        pending = tuple(Trial(int(id), action, known) for id, action, known in trials)
        analysis = now.analysis()
        return Status(
            observations=now.log.observations,
            pending=tuple(trial.id for trial in pending),
            fit=analysis.fit,
            best=None if given is None else analysis.solve(context=given),
            trials=pending,
            voided=voided,
            policy=now.policy,
            horizon=now.horizon,
            followers=now.followers,
            seed=now.seed,
            trust_model=now.trust_model,
            experiment_cap=now.experiment_cap,
            warnings=warnings,
            _words=now.game.spec.words,
        )

    def export(self) -> Export:
        """The answers that stand, as a log."""
        with self._lock:
            self._refresh()
            entries, settings = self._ledger.answered, self._ledger.settings
            return Export(to_columns(self._game.spec, self._log(), entries, settings))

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
                return change._replace(warnings=[*change.warnings, *self._file.notices])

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
        return to_log(
            self._game.spec, self._ledger.answered, self._ledger.settings, self._file.name
        )

    def _snapshot(self, reading: Reading | None = None) -> Snapshot:
        stored = self._ledger.settings
        settings = {
            each.name: stored[each.name] for each in fields(Snapshot) if each.name in stored
        }
        given: Any = {key: value for key, value in (reading or {}).items() if value is not None}
        settings |= {
            "game": self._game,
            "reading": {"date_order": stored.get("date_order")} | given,
        }
        names = self._game.spec.setting_names
        waiting = (entry.setting for entry in self._ledger.pending)
        pending = tuple({name: each[name] for name in names if name in each} for each in waiting)
        return Snapshot(log=self._log(), pending=pending, **settings)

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


def _published(file: "Draft") -> list[Notice]:
    """The trials exist by now, so a failure must not look as if they did not."""
    try:
        file.publish()
    except ArgumentError:
        message = (
            f"The trials are open, but their plan could not take the name {file.out}. It is in "
            f"{file.path}: rename that."
        )
        return [Notice("plan_not_named", message)]
    return []


def _described(event: Event) -> dict[str, Any]:
    text = summary(event.kind, event.body)
    return {"time": event.time, "kind": event.kind, "id": event.body.get("id"), "summary": text}
