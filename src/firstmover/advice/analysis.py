"""A game and a log, fitted once, and every question that can then be put to them."""

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from firstmover.advice.advising import Request, blindness, choose, reason_for
from firstmover.advice.contexts import History, awaited_by, parameters_at, plan_contexts, theta_at
from firstmover.advice.fitting import FittedLog
from firstmover.advice.level_fitting import fitted_log
from firstmover.advice.plans import Planner, Rows
from firstmover.advice.prospects import forecast_of, forecasts, gain_of, gains
from firstmover.advice.results import (
    Advice,
    Experiment,
    Fit,
    Forecast,
    Gain,
    Inspection,
    Solution,
    Wording,
)
from firstmover.advice.stackelberg import best_actions, expected_regret, no_finite_cost, scene_for
from firstmover.advice.values import (
    action_of,
    check_noisy,
    check_theta,
    completed_shares,
    context_of,
    given_context,
    listed,
    named,
    names_where,
    spec_of,
)
from firstmover.advice.warnings.extrapolation import extrapolation
from firstmover.advice.warnings.integrals import checked_cost, density_notices
from firstmover.advice.warnings.levels import new_levels
from firstmover.beliefs.protocol import Belief
from firstmover.beliefs.trusting import certain
from firstmover.errors import ArgumentError
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Game
from firstmover.game.values import Values, by_name, codebook, seed_of, whole_number
from firstmover.lazy import cached_property
from firstmover.logs import Reading, read_log
from firstmover.numerics.points import Floats
from firstmover.policies.criteria import CRITERIA, criterion_of
from firstmover.policies.decision import cap_of
from firstmover.policies.registry import parse_policy
from firstmover.results import Notice


class Analysis:
    """Internal. No answer depends on which questions came before it."""

    def __init__(
        self,
        game: Game,
        log: Any,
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
        self.log = read_log(self.spec, [] if log is None else log, cluster=cluster, **reading)
        self.book = codebook(self.spec.actions, self.spec.context, labels=self.log.labels)
        self.wording, self._reading = Wording.of(self.spec), reading

    @cached_property
    def fitted(self) -> FittedLog:
        return fitted_log(self.spec, self.log, self.robust, self.trust_model)

    @property
    def fit(self) -> Fit:
        return self.fitted.fit

    @cached_property
    def history(self) -> History:
        return History(self.spec, self.log)

    def contexts(self, values: Values | None, last: Values | None = None) -> Floats:
        """One context, as a column."""
        return self.history.completed(self._given(values), last)

    def solution(
        self,
        context: Values | None = None,
        theta: Values | None = None,
        baseline: Values | None = None,
        last: Values | None = None,
    ) -> Solution:
        contexts = self.contexts(context, last)
        belief, acted_on, notices = self._premises(contexts, theta)
        rows = self._rows(self._given(context), contexts, baseline, last)
        return self._solution(rows, belief, acted_on, notices, self.has_log)

    @np.errstate(all="ignore")
    def inspection(
        self,
        action: Values,
        context: Values | None,
        theta: Values | None,
        followers: int = 1,
        last: Values | None = None,
    ) -> Inspection:
        spec, contexts = self.spec, self.contexts(context, last)
        played, followers = action_of(spec, action, self.book), _followers(followers)
        belief, acted_on, notices = self._premises(contexts, theta)
        setting = np.concatenate([played, contexts[:, 0]])
        parameters, tilt = _parameters(setting, *acted_on)
        cost, inexact = checked_cost(spec, setting, parameters, tilt)
        if not np.isfinite(cost):
            raise no_finite_cost(spec, "this action")
        follower, columns = (
            follower_of(spec, Accuracy.CHECK),
            (setting[:, None], parameters[:, None]),
        )
        means = follower.moments(*columns, None if tilt is None else tilt[:, None])[0][:, 0]
        names, held = parameters_at(spec, contexts[:, 0], self.book)
        unknown = ~held[spec.free]
        information, criteria = None, dict.fromkeys(CRITERIA)
        if not spec.best_response:
            matrix = follower.information(*columns)[unknown][:, unknown]
            information = tuple(map(tuple, matrix[..., 0].tolist()))
            criteria = {name: float(criterion_of(matrix, name)[0]) for name in CRITERIA}
            inexact = inexact or tuple(density_notices(spec, columns[0], parameters))
        if not self.allows(played, contexts):
            message = "This action is outside the game's bounds, steps or constraints."
            notices += (Notice("infeasible", f"{message} It would never be advised."),)
        beyond = extrapolation(spec, self.log, [setting], "This action")
        return Inspection(
            action=by_name(spec.actions, played, self.book),
            expected_cost=cost,
            response=named(spec.options or spec.responses.names, means),
            parameters=tuple(names[index] for index in spec.free[unknown]),
            information=information,
            criteria=criteria,
            warnings=distinct([*notices, *inexact, *beyond]),
            _has_options=bool(spec.options),
            forecast=self._forecast(belief, contexts, played, followers),
            _followers=followers,
            _wording=self.wording,
        )

    def request(
        self,
        policy: str = "lookahead",
        horizon: int = 100,
        followers: int = 1,
        batch: int = 1,
        seed: int = 0,
        pending: Sequence[Values] = (),
        experiment_cap: float | str | None = None,
    ) -> Request:
        """The checked settings of a call for advice."""
        size = len(self.spec.setting_names) + len(self.spec.remembered)
        return Request(
            choice=parse_policy(policy),
            rounds=self.log.round_count,
            horizon=whole_number(horizon, "--horizon", 1),
            followers=_followers(followers),
            batch=whole_number(batch, "--batch", 1, 10_000),
            seeds=np.array([seed_of(seed)]),
            cap=cap_of(experiment_cap),
            pending=np.reshape([self._setting(trial) for trial in pending], (-1, size)).T[:, None],
        )

    def advice(
        self,
        *,
        policy: str = "lookahead",
        context: Values | None = None,
        baseline: Values | None = None,
        last: Values | None = None,
        each: str | Sequence[str] | None = None,
        contexts: Any = None,
        **settings: Any,
    ) -> Advice:
        """`settings` are those of `request`. With `each` or `contexts`, it is a plan."""
        spec, request = self.spec, self.request(policy, **settings)
        history = (
            History(spec, self.log, request.pending[:, 0]) if request.pending.size else self.history
        )
        if each is None and contexts is None:
            given = self._given(context)
            rows = self._rows(given, history.completed(given, last), baseline, last)
            return self._advice(policy, request, rows)
        if request.batch > 1:
            raise ArgumentError(
                "A plan is one round, with one action in each row, so it takes no --batch. For "
                "several actions in one context, repeat its row in a table of contexts."
            )
        given, notices = plan_contexts(
            history, self.log, self.book, context, each, contexts, self._reading
        )
        rows = self._rows(given, history.completed(given, last), baseline, last)
        return Planner(self.fitted, self.book, rows, request).advice(policy, notices)

    def _advice(self, policy: str, request: Request, rows: Rows) -> Advice:
        spec, contexts = self.spec, rows.contexts
        request = request._replace(pending=awaited_by(spec, request.pending[:, 0], contexts))
        belief = self.fitted.belief(contexts, request.choice.policy.watches_change)
        acted_on = self.fitted.acted_on(contexts)
        best = self._solution(rows, belief, acted_on, self._warnings(contexts), True)
        chosen = choose(belief, contexts, action_of(spec, best.action, self.book)[:, None], request)
        if not chosen.found[0]:
            raise no_finite_cost(spec)
        actions, scene = chosen.actions[..., 0], scene_for(belief, contexts, Accuracy.ROUGH)
        tried = scene.feasible.candidates(scene.effort, scene.sets)[:, 0, :16]
        tried = spec.settings(tried, contexts[:, 0])
        notices = [
            *best.warnings,
            *blindness(spec, request.choice, tried, belief.plain.estimate[0]),
        ]
        if not chosen.keeps_to_best[0]:
            played = spec.settings(actions.T, contexts[:, 0]).T
            notices += extrapolation(spec, self.log, played, "The action to play next")
        priced = chosen.kind[0] == "experiment" and np.isfinite(chosen.saving[0])
        amounts = float(chosen.premium[0]), float(chosen.saving[0])
        return Advice(
            actions=tuple(by_name(spec.actions, action, self.book) for action in actions),
            policy=policy,
            reason=reason_for(spec, request, chosen),
            best=best,
            fit=self.fit,
            warnings=distinct(notices),
            kind=str(chosen.kind[0]),
            experiment=Experiment(*amounts) if priced else None,
            gain=best.gain,
            forecast=self._forecast(belief, contexts, actions[0], request.followers),
            _followers=request.followers,
            _has_options=bool(spec.options),
            _wording=self.wording,
        )

    def allows(self, action: Floats, contexts: Floats) -> bool:
        anyone = certain(self.spec, self.spec.parameters.start[None, self.spec.free])
        return bool(scene_for(anyone, contexts).allows(action[:, None, None]).all())

    def last_action(self, contexts: Floats | None = None) -> Floats | None:
        """The latest with the same categories. NaN for an element that the log does not give."""
        anywhere = np.full((len(self.spec.context.names), 1), np.nan)
        action = self.history.last_actions(anywhere if contexts is None else contexts, None)[:, 0]
        return None if np.isnan(action).all() else action

    def _given(self, values: Values | None) -> Floats:
        return given_context(self.spec, values, self.book)[:, None]

    def _rows(
        self, given: Floats, contexts: Floats, baseline: Values | None, last: Values | None
    ) -> Rows:
        if baseline is None:
            return Rows(given, contexts, self.history.last_actions(given, last), False)
        rival = action_of(self.spec, baseline, self.book, "--baseline")
        return Rows(given, contexts, rival[:, None].repeat(given.shape[1], axis=1), True)

    def _warnings(self, contexts: Floats) -> tuple[Notice, ...]:
        return (
            *self.fit.warnings,
            *new_levels(self.spec, self.log, contexts, self.book).get(0, ()),
        )

    def _solution(
        self,
        rows: Rows,
        belief: Belief,
        acted_on: tuple[Belief, Floats],
        notices: tuple[Notice, ...],
        uncertain: bool,
    ) -> Solution:
        spec, contexts = self.spec, rows.contexts
        scene_for(belief, contexts).feasible.check()
        actions, least = best_actions(*acted_on, contexts)
        if not np.isfinite(least[0]):
            raise no_finite_cost(spec)
        setting = np.concatenate([actions, contexts])[:, 0]
        cost, inexact = checked_cost(spec, setting, *_parameters(setting, *acted_on))
        if not np.isfinite(cost):
            raise no_finite_cost(spec, "the best action")
        regret, vague = None, tuple[Notice, ...]()
        if uncertain:
            own = self.fitted.acted_on(contexts)[0]
            (regret,), vague = expected_regret(own, contexts, actions, np.array([cost]))
        beyond = extrapolation(spec, self.log, [setting], "The best action")
        return Solution(
            action=by_name(spec.actions, actions[:, 0], self.book),
            expected_cost=cost,
            expected_regret=None if regret is None else float(regret),
            warnings=distinct([*notices, *inexact, *vague, *beyond]),
            gain=self._gain(belief, acted_on, rows, actions),
            _wording=self.wording,
        )

    def _gain(
        self, belief: Belief, acted_on: tuple[Belief, Floats], rows: Rows, best: Floats
    ) -> Gain | None:
        if np.isnan(rows.rivals).any():
            return None
        (values,) = gains(belief, acted_on, rows.contexts, rows.rivals, best)
        last = by_name(self.spec.actions, rows.rivals[:, 0], self.book)
        return gain_of(last, values, rows.is_baseline, self.wording)

    def _forecast(
        self, belief: Belief, contexts: Floats, action: Floats, followers: int
    ) -> dict[str, Forecast]:
        values = forecasts(belief, contexts, action[:, None], followers)[..., 0]
        return forecast_of(self.spec.options or self.spec.responses.names, values)

    def _premises(
        self, contexts: Floats, values: Values | None
    ) -> tuple[Belief, tuple[Belief, Floats], tuple[Notice, ...]]:
        """What to believe and what to act on, and the warnings that come with them.

        Each parameter is as given, else as fitted, else as first guessed.
        """
        spec, given = self.spec, theta_at(self.spec, values, contexts[:, 0], self.book)
        names, held = parameters_at(spec, contexts[:, 0], self.book)
        notices = self._warnings(contexts) if self.has_log else ()
        if self.has_log and np.isnan(given).all():
            return self.fitted.belief(contexts), self.fitted.acted_on(contexts), notices
        given[held] = 0.0
        theta = spec.parameters.start[spec.free]
        if self.has_log:
            theta = self.fitted.acted_on(contexts)[1][0, : len(theta)]
        if spec.population and not np.isnan(given[shares := spec.population.shares]).all():
            fitted = spec.all_parameters(theta)[shares]
            given[shares] = completed_shares(given[shares], fitted, "--theta")
        unknown = np.isnan(given[spec.free])
        if not self.has_log and (guessed := names_where([names[i] for i in spec.free], unknown)):
            message = f"This rests on the game's first guess for {listed(guessed)}."
            notices = (Notice("first_guess", f"{message} Give a log, or --theta.", guessed),)
        theta = np.where(unknown, theta, given[spec.free])
        if not np.isnan(given).all():
            check_theta(
                spec, np.where(np.isnan(given), spec.all_parameters(theta), given), "--theta"
            )
        belief = point = certain(spec, theta[None])
        if unknown.any() and not spec.best_response:
            belief = self.fitted.belief(contexts).plain.given(theta[None], ~unknown)
        return belief, (point, theta[None]), notices

    def _setting(self, trial: Values) -> Floats:
        spec, around = self.spec, {*self.spec.context.names, *self.spec.context.sizes}
        action = {name: x for name, x in trial.items() if name not in around}
        context = {name: x for name, x in trial.items() if name in around}
        return np.concatenate(
            [action_of(spec, action, self.book), context_of(spec, context, self.book)]
        )


def _parameters(setting: Floats, belief: Belief, states: Floats) -> tuple[Floats, Floats | None]:
    theta, tilt = belief.parameters(setting[:, None, None], states.T[..., None], np.zeros(1, int))
    return theta[:, 0, 0], None if tilt is None else tilt[:, 0, 0]


def _followers(count: int) -> int:
    return whole_number(count, "--followers", 1)


def distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(notices))
