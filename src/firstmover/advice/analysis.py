"""A game and a log, read and fitted once, and every question that can then be put to them."""

import os
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from firstmover.advice.advising import Request
from firstmover.advice.contexts import (
    History,
    check_distinct,
    dated,
    plan_contexts,
    predicted_rows,
    started,
    with_defaults,
)
from firstmover.advice.fitting import fit_of
from firstmover.advice.inspecting import inspection, predicted
from firstmover.advice.plan_files import plan_columns, plan_path, prediction_columns, write_plan
from firstmover.advice.plans import Planner, Rows
from firstmover.advice.premises import given_premises
from firstmover.advice.results import Advice, Fit, Inspection, Prediction, Solution, Wording
from firstmover.advice.totals import totals_of
from firstmover.advice.used import values_used
from firstmover.advice.values import (
    action_of,
    check_noisy,
    checked_context,
    given_context,
    spec_of,
)
from firstmover.advice.warnings.extrapolation import PLAYED, Extent
from firstmover.advice.warnings.levels import new_levels
from firstmover.advice.warnings.plan import absent_levels, first_few, partial_plan, plan_notices
from firstmover.beliefs.posterior import Earlier, Posterior
from firstmover.errors import ArgumentError
from firstmover.game import Game
from firstmover.game.values import Codebook, Values, codebook, seed_of, vector, whole_number
from firstmover.lazy import cached_property
from firstmover.logs import Log, Reading, read_log
from firstmover.logs.joining import extended
from firstmover.numerics.points import Floats
from firstmover.policies.decision import cap_of
from firstmover.policies.registry import parse_policy
from firstmover.results import Notice, counted
from firstmover.spreading.cluster import cluster_for

_Path = str | os.PathLike[str]


class Analysis:
    """A log, read and fitted once: a path, a DataFrame or a list of dicts.

    Its `fit`, `advise`, `solve`, `inspect` and `predict` give what the functions of those names do,
    and no answer depends on which questions came before it. Only they and `extend` are public.
    """

    def __init__(
        self,
        game: Game,
        log: Any = None,
        *,
        robust: bool = False,
        cluster: str | None = None,
        trust_model: bool = False,
        **reading: Unpack[Reading],
    ) -> None:
        self.spec, self.has_log = spec_of(game), log is not None
        self.robust, self.trust_model = bool(robust), bool(trust_model)
        if self.has_log:
            check_noisy(self.spec)
        self.whole_log = read_log(self.spec, [] if log is None else log, cluster=cluster, **reading)
        self.wording, self._reading, self._cluster = Wording.of(self.spec), reading, cluster
        self._sources, self._game = tuple[Any, ...]([log]), game
        self._earlier: Earlier = getattr(game, "_latest", Earlier())

    @cached_property
    def fit(self) -> Fit:
        """The estimates, and every warning about the log or the model."""
        fit = fit_of(self.posterior)
        # A log that has only grown by the next call need not be filtered afresh.
        object.__setattr__(self._game, "_latest", self.posterior.for_later()._replace(mode=None))
        return fit

    def extend(self, rows: Any) -> "Analysis":
        """Return the analysis of the log and then these rows. This one stays as it is.

        It equals a fresh one within the fit's tolerance, and starts from what this one has found.
        """
        check_noisy(self.spec)
        log = extended(self.spec, self.whole_log, rows, self._cluster, self._reading)
        later = self.with_log(
            log, self.posterior.for_later() if "posterior" in vars(self) else None
        )
        later._sources = (*self._sources, rows)
        return later

    def solve(
        self,
        *,
        theta: Values | None = None,
        context: Values | None = None,
        baseline: Values | None = None,
        last: Values | None = None,
        horizon: int = 100,
    ) -> Solution:
        """Find the action with the least expected cost. See `firstmover.solve`."""
        book = self.book
        rows = self._rows(
            self.history,
            self._given(context, book),
            baseline,
            last,
            whole_number(horizon, "--horizon", 1),
        )
        premises = given_premises(self.posterior, self.has_log, rows.contexts, theta, book)
        plan = Planner(self.posterior, book, rows, None, premises, self.has_log).plan()
        best = plan.rows[0].best
        assert best is not None
        notices = [*self._warnings, *premises.notices, *plan.notices, *best.warnings]
        notices += partial_plan(self.spec, self.log, rows.shown)
        return replace(best, warnings=distinct(notices), rules=plan.rules)

    def inspect(
        self,
        *,
        action: Values,
        followers: int = 1,
        theta: Values | None = None,
        context: Values | None = None,
        last: Values | None = None,
    ) -> Inspection:
        """Show one action's expected cost, the answer to expect, and the information in it."""
        spec, book = self.spec, self.book
        played = action_of(spec, action, book)[:, None]
        setting = self.history.settings_of(played, self._given(context, book), last)[:, 0]
        contexts = setting[len(played) :, None]
        followers = whole_number(followers, "--followers", 1)
        premises = given_premises(self.posterior, self.has_log, contexts, theta, book)
        new = new_levels(spec, self.log, contexts, book).get(0, ())
        beyond = Extent(spec, self.log).notices(None, setting, "This action")
        return inspection(
            premises, setting, followers, book, (*self._warnings, *new, *premises.notices, *beyond)
        )

    def predict(
        self,
        rows: Any,
        *,
        followers: int = 1,
        context: Values | None = None,
        last: Values | None = None,
        out: _Path | None = None,
    ) -> Prediction:
        """Forecast the coming round at each row of a table. See `firstmover.predict`."""
        if out is not None:
            plan_path(out, *self._sources, rows)
        spec, book, followers = self.spec, self.book, whole_number(followers, "--followers", 1)
        actions, shown, notices = predicted_rows(
            self.history, self.log, book, context, rows, last, self._reading
        )
        check_distinct(spec, shown, book, "--rows")
        settings = self.history.settings_of(actions, shown, last)
        new = [
            x
            for own in new_levels(spec, self.log, settings[len(actions) :], book).values()
            for x in own
        ]
        notices = (*self.fit.warnings, *notices, *first_few(new), *self._beyond(settings))
        notices += tuple(partial_plan(spec, self.log, shown))
        result = Prediction(
            tuple(predicted(self.posterior, settings, shown, followers, book)),
            distinct(notices),
            self.wording,
        )
        if out is not None:
            write_plan(out, prediction_columns(spec, result))
        return result

    def advise(
        self,
        *,
        policy: str = "lookahead",
        horizon: int = 100,
        followers: int = 1,
        batch: int = 1,
        context: Values | None = None,
        seed: int = 0,
        pending: Sequence[Values] = (),
        baseline: Values | None = None,
        experiment_cap: float | str | None = None,
        last: Values | None = None,
        each: str | Sequence[str] | None = None,
        contexts: Any = None,
        out: _Path | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        _held: Floats | None = None,
        _regrets: bool = True,
    ) -> Advice:
        """Say what to play next, and why. See `firstmover.advise`."""
        spec, book, is_plan = self.spec, self.book, each is not None or contexts is not None
        check_out(out, is_plan, *self._sources, contexts)
        waiting = np.reshape(
            [self._setting(x, book) for x in pending], (-1, len(spec.setting_names))
        ).T
        request = Request(
            choice=parse_policy(policy),
            rounds=self.log.round_count,
            horizon=whole_number(horizon, "--horizon", 1),
            followers=whole_number(followers, "--followers", 1),
            batch=whole_number(batch, "--batch", 1, 10_000),
            seeds=np.array([seed_of(seed)]),
            cap=cap_of(experiment_cap),
            pending=self._awaited(waiting)[:, None],
        )
        check_noisy(spec)
        history = (
            History(self.posterior.spec, self.posterior.past, waiting)
            if waiting.size
            else self.history
        )
        if is_plan and request.batch > 1:
            raise ArgumentError(
                "A plan is one round, with one action in each row, so it takes no --batch. For "
                "several actions in one context, repeat its row in a table of contexts."
            )
        if is_plan:
            given, notices = plan_contexts(
                history, self.log, book, context, each, contexts, self._reading
            )
            check_distinct(spec, given, book, "--contexts")
        else:
            given, notices = self._given(context, book), ()
        rows = self._rows(history, given, baseline, last, request.horizon)
        rows = rows if _held is None else rows._replace(held=_held)
        with cluster_for(
            None if workers is None else whole_number(workers, "--workers", 1), scheduler
        ) as client:
            plan = Planner(self.posterior, book, rows, request, None, _regrets, is_plan).plan(
                client
            )
        notices = (*notices, *partial_plan(spec, self.log, given))
        notices += tuple(absent_levels(spec, self.whole_log, given, plan.rows) if is_plan else ())
        totals = (
            (None, None) if plan.sums is None else totals_of(spec, plan.sums, request.followers)
        )
        first = next(row for row in plan.rows if row.action is not None)
        assert first.action and first.best and first.kind and first.forecast is not None
        own = plan_notices(spec, plan.rows) if is_plan else first.best.warnings
        warnings = distinct([*self.fit.warnings, *notices, *plan.notices, *own])
        advice = Advice(
            actions=tuple(row.action for row in plan.rows) + first._batch,  # type: ignore[arg-type]
            policy=policy,
            reason=plan.reason,
            best=first.best
            if is_plan
            else replace(first.best, warnings=_of_best(warnings), rules=plan.rules),
            fit=self.fit,
            warnings=warnings,
            kind=first.kind,
            experiment=first.experiment,
            gain=plan.gain and replace(plan.gain, _rows=len(plan.rows)),
            forecast=first.forecast,
            plan=plan.rows if is_plan else None,
            _followers=request.followers,
            _has_options=bool(spec.options),
            rules=plan.rules,
            totals=totals[0],
            money=totals[1],
            _used=values_used(self.posterior, self.fit, rows.contexts, book),
            _wording=self.wording,
        )
        if out is not None:
            write_plan(out, plan_columns(spec, advice))
        return advice

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.spec, self.whole_log, self.robust, self.trust_model, self._earlier)

    @property
    def log(self) -> Log:
        """The rows on which advice rests."""
        return self.posterior.log

    @cached_property
    def history(self) -> History:
        return History(self.posterior.spec, self.posterior.past)

    @cached_property
    def book(self) -> Codebook:
        """The codes of all labels so far. Questions add their new ones, which the log lacks."""
        return codebook(self.spec.actions, self.spec.context, labels=self.whole_log.labels)

    def contexts(
        self, values: Values | None, last: Values | None = None, horizon: int = 100
    ) -> Floats:
        """Return one context as formulas take it, in a column."""
        return self.history.completed(self._given(values, self.book), last, horizon)

    def with_log(self, log: Log, earlier: Earlier | None = None) -> "Analysis":
        """Return an analysis of another log, with the same settings."""
        found = copy(self)
        for name in "fit", "posterior", "history", "book":
            vars(found).pop(name, None)
        found.whole_log, found.has_log, found._earlier = (
            log,
            True,
            earlier or self._earlier._replace(mode=None),
        )
        return found

    @property
    def _warnings(self) -> tuple[Notice, ...]:
        return self.fit.warnings if self.has_log else ()

    def _given(self, values: Values | None, book: Codebook) -> Floats:
        spec = self.spec
        given = with_defaults(spec, vector(spec.context, values, "--context", "context", book))
        given = dated(self.history, self.log, started(self.history, given[:, None]), if_read=True)
        return checked_context(spec, given[:, 0])[:, None]

    def _rows(
        self,
        history: History,
        given: Floats,
        baseline: Values | None,
        last: Values | None,
        horizon: int,
    ) -> Rows:
        played = rivals = history.last_actions(given, last)
        if history is not self.history:
            rivals = self.history.last_actions(given, last)
        if baseline is not None:
            rivals = action_of(self.spec, baseline, self.book, "--baseline")[:, None].repeat(
                given.shape[1], 1
            )
        return Rows(
            given, history.completed(given, last, horizon), played, rivals, baseline is not None
        )

    def _beyond(self, settings: Floats) -> tuple[Notice, ...]:
        extent = Extent(self.spec, self.log)
        if not (rows := np.flatnonzero(extent.beyond(settings))).size:
            return ()
        subject = f"Row {rows[0] + 1}" + f", like {counted(len(rows) - 1, 'other')}," * (
            len(rows) > 1
        )
        return extent.notices(None, settings[:, rows[0]], subject)

    def _setting(self, trial: Values, book: Codebook) -> Floats:
        spec, around = self.spec, {*self.spec.context.names, *self.spec.context.sizes}
        action = {name: x for name, x in trial.items() if name not in around}
        context = {name: x for name, x in trial.items() if name in around}
        return np.append(
            action_of(spec, action, book), np.nan_to_num(given_context(spec, context, book))
        )

    def _awaited(self, trials: Floats) -> Floats:
        """Give pending trials their derived columns, as if each were in the coming round."""
        size = len(self.spec.actions.names)
        if not (trials.size and self.posterior.spec.derived):
            return np.zeros((self.posterior.spec.width, 0)) if not trials.size else trials
        return np.vstack([trials[:size], self.history.completed(trials[size:], None)])


def check_out(out: _Path | None, is_plan: bool, *sources: Any) -> None:
    """Refuse a file that no plan can be written to, before any work is done."""
    if out is not None and not is_plan:
        raise ArgumentError("--out writes a plan. Ask for one with --each or --contexts.")
    if out is not None:
        plan_path(out, *sources)


def distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(notices))


def _of_best(notices: tuple[Notice, ...]) -> tuple[Notice, ...]:
    return tuple(x for x in notices if x.code != "blind" and not x.message.startswith(PLAYED))
