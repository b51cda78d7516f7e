"""The study that users hold."""

import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.game.values import Values, seed_of, whole_number
from firstmover.logs import Reading, read_log
from firstmover.logs.formats.rereading import rereadable
from firstmover.logs.reading import instructions
from firstmover.results import Notice
from firstmover.study import arguments, asking, repeats
from firstmover.study.answers import check_no_causes, kept_flags, read_added
from firstmover.study.changes import Change, Changes
from firstmover.study.controls import shown
from firstmover.study.decisions import FIRST
from firstmover.study.file import START, StudyFile
from firstmover.study.fitness import misfit
from firstmover.study.games import GameSource, as_game, stored_form
from firstmover.study.history import to_columns, to_log
from firstmover.study.ledger import Entry, Ledger
from firstmover.study.plans import draft_trials, is_recorded
from firstmover.study.replica import Replica
from firstmover.study.results import (
    Decision,
    Export,
    History,
    Opening,
    Override,
    Receipt,
    Status,
    Trial,
    Trials,
)
from firstmover.study.snapshots import Snapshot, snapshot_of, status_context
from firstmover.study.standing import standing
from firstmover.study.summaries import described, summary
from firstmover.study.visitors.answers import expiry, unanswered_notice
from firstmover.study.visitors.desk import Desk, Request

if TYPE_CHECKING:
    from firstmover.advice import Advice, Analysis
    from firstmover.advice.plan_files import Draft
    from firstmover.evaluation.impact import Impact
    from firstmover.study.visitors.frozen import Frozen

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
        self._replica, self._lock = (
            Replica(path, None if game is None else as_game(game)),
            threading.RLock(),
        )
        self._file, self._ledger = self._replica.file, self._replica.ledger
        #: What `create` had to say.
        self._opening: Sequence[Change] = ()
        self._desk: Desk | None = None
        #: The latest analysis, and the version of the study that it is of.
        self._analysed: tuple[int, int, Analysis] | None = None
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
        holdout: float | str | None = None,
        holdout_by: str | None = None,
        baseline: Values | None = None,
        **reading: Unpack[Reading],
    ) -> "Study":
        """Start a study in a new file, from a log of earlier rounds if there is one.

        `holdout` is the share of trials, or of the levels of `holdout_by`, that are controls. They
        keep their last action in the log, or else `baseline`, and `impact` compares with them.
        """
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
            "past": None,
        }
        settings |= kept_flags(reading) | ({"trust_model": True} if trust_model else {})
        if (cap := arguments.experiment_cap(experiment_cap)) is not None:
            settings["experiment_cap"] = cap
        past = read_log(game.spec, log, cluster=cluster, **reading)
        settings["policy"] = arguments.policy(policy)
        arguments.check_playable(game)
        notices: Sequence[Notice] = ()
        if holdout is not None:
            from firstmover.study.holdout.drawing import drawn

            settings["holdout"], notices = drawn(
                game.spec, past, settings, holdout, holdout_by, baseline
            )
        elif holdout_by is not None or baseline is not None:
            flag = "--baseline" if holdout_by is None else "--holdout-by"
            raise ArgumentError(f"{flag} is for a holdout. Give its share too: --holdout 25%.")
        changes = [Change("init", settings, lambda event: False, notices)]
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
        check_no_causes(reading)
        table, advised = rereadable(contexts), list["Advice"]()
        asked = {"last": last, "baseline": baseline}
        files: list[Draft] = []

        def draft(changes: Changes) -> Change:
            recorded = partial(is_recorded, changes.spec, changes.ledger)
            if out is not None:
                arguments.check_out(out, contexts, self._file.path, recorded=recorded)
            now = self._snapshot(reading)
            given = arguments.values("context", changes.spec.context, context)
            analysis = self._analysis(now, reading)
            if each is None and contexts is None:
                given = asking.with_defaults(now, analysis, given)
            advice, arms = asking.advised(now, analysis, batch, given, each, table, **asked)
            advised.append(advice)
            change = changes.ask(advice, given, arms)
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
            copies = tuple(
                self._trial(self._ledger.entries[x["id"]]) for x in change.body["trials"]
            )
        advice = replace(advised[-1], warnings=(*advised[-1].warnings, *change.warnings))
        return Trials(
            copies, advice, left, None if out is None else str(out), "plan" in change.body, word
        )

    def decide(self, *, context: Values | None = None, key: str | int | None = None) -> Decision:
        """Choose one visitor's action at once, and record it. `tell` takes the answer by its id.

        It plays from a frozen policy, which another thread renews as answers come in. The same
        `key` and context get the same action for as long as the decision's `version` stands.
        """
        return self._served().decide(context, key)

    def renew(self) -> int:
        """Wait until `decide` knows all answers so far, and return its policy's version."""
        desk = self._served()
        desk.keep_up()
        return desk.renew().version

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
        if str(id).strip().isdecimal() and len(str(id)) < 19 and int(str(id)) >= FIRST:
            if append or action or context or isinstance(responses, os.PathLike):
                raise ArgumentError("A decision takes one --response, and nothing else.")
            return self._tell_decision(int(str(id)), responses)
        responses = rereadable(responses)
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
        source, digest = rereadable(log), repeats.digest(log)

        def draft(changes: Changes) -> Change:
            checked = read_added(changes.spec, source(), changes.ledger, reading)
            return changes.add(
                checked, digest, again, checked.past if reading.get("past") else None
            )

        return self._record(draft)

    def override(self, id: int | str, action: Values, *, dry_run: bool = False) -> Override:
        """Play another action than the advice in a pending trial, and say what that should cost.

        It is recorded even if it breaks a rule, unless this is a `dry_run`.
        """
        from firstmover.study.overrides import judged

        found: list[Override] = []

        def draft(changes: Changes) -> Change:
            change, entry, now = changes.override(id, action), changes.pending(id), self._snapshot()
            chosen, pending = change.body["action"], self._ledger.pending
            found.append(judged(self._analysis(now), entry, chosen, pending, now.followers))
            return change

        with self._lock:
            if dry_run:
                draft(self._changes())
            else:
                self._commit(draft)
        return replace(found[-1], recorded=not dry_run)

    def void(
        self, id: int | str | Sequence[int | str], why: str, *, reopen: bool = False
    ) -> Receipt:
        """Withdraw a pending trial, a trial's answers or an added log. The record stays.

        Several are a list of ids, or a span of trials such as "1-83". With `reopen`, the trials
        are pending again, as before their answers came.
        """
        return self._record(lambda changes: changes.void(id, why, reopen))

    def update(
        self,
        game: GameSource | None = None,
        *,
        policy: str | None = None,
        horizon: int | None = None,
        followers: int | None = None,
        trust_model: bool | None = None,
        experiment_cap: float | str | None = None,
        expire: float | str | None = None,
        unanswered: Any = None,
    ) -> Receipt:
        """Change the game or the settings, and keep the history.

        `horizon` counts from now, and `experiment_cap="none"` removes a cap. A decision that
        has no answer after the time `expire`, such as "24h", gets the response `unanswered`.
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
        if expire is not None or unanswered is not None:
            settings["expire"] = expiry((new or self.game).spec, expire, unanswered)
        if new is not None:
            arguments.check_playable(new)
        elif not settings:
            raise ArgumentError(
                "Nothing to update. Give a game, --policy, --horizon, --followers, --trust-model, "
                "--experiment-cap or --expire."
            )
        with self._lock:
            change = self._commit(lambda changes: changes.update(new, settings))
            if new is not None and stored_form(new) == self._ledger.settings["game"]:
                self._replica.adopt(new)
                self._desk = None
            return self._receipt([change])

    def status(self, *, context: Values | None = None) -> Status:
        """The fit, the action that looks best, and the trials that are pending."""
        with self._lock:
            self._refresh()
            now, voided = self._snapshot(), tuple(map(dict, self._ledger.voids))
            pending, decisions = (
                tuple(map(self._trial, self._ledger.pending)),
                self._ledger.decisions,
            )
            waiting, made = (FIRST + decisions.waiting()).tolist(), len(decisions)
            given, warnings = status_context(now.game.spec, self._ledger, context)
            analysis, observations = self._analysis(now), self._ledger.observations
            settings = dict(self._ledger.settings)
        return Status(
            observations=observations,
            pending=(*(trial.id for trial in pending), *waiting),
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
            warnings=(*warnings, *unanswered_notice(len(waiting), made, "expire" in settings)),
            holdout=shown(settings.get("holdout")),
            decisions=made,
            expire=settings.get("expire"),
            _words=now.game.spec.words,
        )

    def impact(self) -> "Impact":
        """Measure what the advice has earned, from realised profit against the holdout."""
        from firstmover.study.holdout.measuring import measured

        with self._lock:
            self._refresh()
            if self._ledger.holdout is None:
                raise self._file.conflict(
                    "this study has no controls, so nothing shows what would have been earned "
                    "without the advice. Start one with 'study init --holdout 25%', from this "
                    "one's export."
                )
            return measured(self._game.spec, self._ledger, self._ledger.holdout)

    def export(self) -> Export:
        """The answers that stand, as a log."""
        with self._lock:
            self._refresh()
            spec, settings = self._game.spec, self._ledger.settings
            entries = standing(spec, self._ledger, len(self._ledger.decisions), apart=True)
            log = to_log(spec, entries, settings, self._file.name)
            return Export(to_columns(spec, log, entries, settings))

    def history(self) -> History:
        """Every event so far, the voided ones included."""
        return History(tuple(described(self._file.events(START))))

    def __repr__(self) -> str:
        return f"<Study {self._file.name}>"

    def _commit(self, draft: Callable[[Changes], Change]) -> Change:
        """Check and compute with the file unlocked; start again if another writer got between."""
        while True:
            change = draft(self._changes())
            event = change.kind, change.body
            if written := self._file.append(event, self._ledger.last, change.clashes):
                self._replica.apply(written)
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

    @property
    def _game(self) -> Game:
        return self._replica.game

    def _refresh(self) -> None:
        self._replica.refresh()

    def _changes(self) -> Changes:
        self._refresh()
        return Changes(self._game.spec, self._ledger, self._file)

    def _trial(self, entry: Entry) -> Trial:
        kind = entry.notes.get("kind") if self._ledger.holdout else None
        return Trial(int(entry.id), entry.action | entry.override, dict(entry.context), kind)

    def _served(self) -> Desk:
        if self._desk is None:
            with self._lock:
                game = self.game if self.game.spec.text is None else None
                if self._desk is None:
                    replica = Replica(self._file.path, game, self._file.name)
                    self._desk = Desk(replica, partial(freeze, self))
        return self._desk

    def _tell_decision(self, id: int, response: Any) -> Receipt:
        desk = self._served()
        is_new = desk.submit(Request(id=id, response=response))
        message = f"{'Recorded' if is_new else 'Already had'} the answer to decision {id}."
        pending = tuple(int(x.id) for x in list(desk.ledger.entries.values()) if x.pending)
        return Receipt(
            message, id, desk.ledger.observations, pending, (*desk.replica.file.notices,)
        )

    def _analysis(self, now: Snapshot, reading: Reading | None = None) -> "Analysis":
        """Reuse the last analysis, or what it has worked out, while the settings stand."""
        if any(value is not None for value in (reading or {}).values()):
            return now.analysis()
        rules, version, last = self._analysed or (None, None, None)
        if last is None or rules != self._ledger.rules_event or last.spec is not now.game.spec:
            last = now.analysis()
        elif version != now.version:
            # Its mode is left out: advice must not depend on when the study was opened.
            earlier = vars(last).get("posterior") and last.posterior.for_later()._replace(mode=None)
            last = last.with_log(now.log, earlier)
        self._analysed = self._ledger.rules_event, now.version, last
        return last

    def _snapshot(self, reading: Reading | None = None) -> Snapshot:
        return snapshot_of(self._game, self._ledger, self._file.name, reading)


def snapshot(study: Study | StudyPath) -> Snapshot:
    """Internal: a study as it stands now."""
    study = study if isinstance(study, Study) else Study.open(study)
    with study._lock:
        study._refresh()
        return study._snapshot()


def opening(study: Study) -> Receipt:
    """Internal: the receipt for a study that was just created."""
    receipt, holdout = study._receipt(study._opening), shown(study._ledger.settings.get("holdout"))
    if holdout is None:
        return receipt
    return Opening(**vars(receipt), holdout=holdout, _words=study.game.spec.words)


def freeze(study: Study) -> "Frozen":
    """Internal: the policy that decides for single visitors, as the study stands now."""
    from firstmover.study.visitors.frozen import Frozen

    now = snapshot(study)
    return Frozen(now, now.analysis())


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
