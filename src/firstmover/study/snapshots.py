"""A study at one moment, in the form that fits, advice and reports take."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from firstmover.game import Game, Spec
from firstmover.game.values import Named, Values
from firstmover.logs import Log, Reading
from firstmover.results import Notice, assignments
from firstmover.study import arguments
from firstmover.study.controls import Holdout
from firstmover.study.history import to_log
from firstmover.study.ledger import Ledger
from firstmover.study.standing import standing

if TYPE_CHECKING:
    from firstmover.advice import Advice, Analysis


@dataclass(frozen=True)
class Snapshot:
    game: Game
    log: Log
    robust: bool
    cluster: str | None
    trust_model: bool
    policy: str
    #: The rounds left: 0 in a study that has outlived its horizon.
    horizon: int
    followers: int
    seed: int
    experiment_cap: float | str | None
    #: The action and the context of each trial that waits for its answer.
    pending: tuple[Named, ...]
    #: How the study reads tables, for a table of contexts.
    reading: Reading
    holdout: Holdout | None
    #: How many trials were asked so far; and the last event that changed an answer or a setting.
    trials: int
    version: int
    #: Which of the log's rows are decisions for single visitors.
    of_visitors: np.ndarray

    def analysis(self) -> "Analysis":
        from firstmover.advice import Analysis

        flags: Any = {"robust": self.robust, "cluster": self.cluster, **self.reading}
        return Analysis(self.game, self.log, trust_model=self.trust_model, **flags)

    def advise(self, analysis: "Analysis", batch: int = 1, **asked: Any) -> "Advice":
        """The study's policy while rounds are left, and the best action after that."""
        planned = min(batch, self.horizon)
        advice = analysis.advise(
            policy=self.policy if planned else "greedy",
            horizon=max(1, self.horizon),
            followers=self.followers,
            batch=max(1, planned),
            seed=self.seed,
            pending=self.pending,
            experiment_cap=self.experiment_cap,
            **{name: value for name, value in asked.items() if value is not None},
        )
        if planned == batch:
            return advice
        message = (
            "Past its horizon a study no longer explores. If more rounds are to come, say how "
            "many with 'study update --horizon N'."
        )
        advice = replace(advice, warnings=(*advice.warnings, Notice("past_horizon", message)))
        if not planned:
            reason = "The study has outlived its horizon, so it plays the action that looks best."
            advice = replace(advice, reason=reason)
        if advice.plan:
            return advice
        best = (dict(advice.best.action) for _ in range(batch - planned))
        return replace(advice, actions=(*advice.actions[:planned], *best))


def snapshot_of(game: Game, ledger: Ledger, source: str, reading: Reading | None) -> Snapshot:
    spec, stored = game.spec, ledger.settings
    settings = {each.name: stored[each.name] for each in fields(Snapshot) if each.name in stored}
    given: Any = {key: value for key, value in (reading or {}).items() if value is not None}
    settings |= {
        "game": game,
        "reading": {"date_order": stored.get("date_order")} | given,
    }
    names = spec.setting_names
    waiting = (entry.setting for entry in ledger.pending)
    pending = tuple({name: each[name] for name in names if name in each} for each in waiting)
    entries = standing(spec, ledger)
    log = to_log(spec, entries, stored, source)
    visits = np.array([entry.id not in ledger.entries for entry in entries], dtype=bool)
    settings |= {"holdout": ledger.holdout, "trials": ledger.trials, "version": ledger.version}
    return Snapshot(log=log, pending=pending, of_visitors=visits[log.origins], **settings)


def status_context(
    spec: Spec, ledger: Ledger, context: Values | None
) -> tuple[Values | None, tuple[Notice, ...]]:
    """Return the context for a status. Where there is no default, the latest value stands in."""
    given = arguments.values("context", spec.context, context)
    known = arguments.defaults(spec) | given
    used = zip(spec.context.names, spec.uses[len(spec.actions.names) :], strict=True)
    latest = {name: ledger.latest(name) for name, u in used if u and name not in known}
    found = {name: value for name, value in latest.items() if value is not None}
    if lacking := [name for name in latest if name not in found]:
        message = f"The best action depends on '{lacking[0]}'. Give it with --context."
        return None, (Notice("no_context", message),)
    message = (
        f"The best action is for the latest context, {assignments(found)}. Give another with "
        "--context."
    )
    return given | found, (Notice("latest_context", message),) if found else ()
