"""A game and a log, fitted once, and every question that can then be put to them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from firstmover.actions.feasible import feasible_set
from firstmover.advice import queries
from firstmover.advice.advising import choose
from firstmover.advice.extrapolation import extrapolation
from firstmover.advice.fitting import Learned, first_rounds, fit_numbers, learn
from firstmover.advice.integrals import checked_cost, density_notices
from firstmover.advice.results import Advice, Fit, Inspection, Solution
from firstmover.advice.stackelberg import (
    best_action,
    expected_regret,
    no_finite_cost,
    posterior_sample,
)
from firstmover.advice.values import (
    action_of,
    check_noisy,
    check_theta,
    context_of,
    listed,
    named,
    names_where,
    spec_of,
)
from firstmover.followers import Accuracy, free_parameters
from firstmover.game import Game
from firstmover.game.values import Values, seed_of, vector, whole_number
from firstmover.inference.prior import Prior, prior_of
from firstmover.logs import Reading, read_log
from firstmover.numerics.points import Floats
from firstmover.policies.criteria import CRITERIA
from firstmover.policies.registry import parse_policy
from firstmover.policies.scene import Belief, Turn, belief_of
from firstmover.results import Notice


class Analysis:
    """Internal. Arrays that cross this class hold one setting, or one draw, in each row."""

    def __init__(
        self,
        game: Game,
        log: Any,
        *,
        robust: bool = False,
        cluster: str | None = None,
        **reading: Unpack[Reading],
    ) -> None:
        self.spec, self.robust, self.has_log = spec_of(game), bool(robust), log is not None
        if self.has_log:
            check_noisy(self.spec)
        self.log = read_log(self.spec, [] if log is None else log, cluster=cluster, **reading)
        self._free = free_parameters(self.spec)
        self._size = len(self.spec.actions.names)
        self._last_context = self.spec.context.default

    @cached_property
    def prior(self) -> Prior:
        first = self.log.settings[self._size :, 0] if self.log.rows else self._last_context
        return prior_of(self.spec, first)

    @cached_property
    def learned(self) -> Learned:
        check_noisy(self.spec)
        return learn(self.spec, self.log, self.prior, self.robust)

    @property
    def fit(self) -> Fit:
        return self.learned.fit

    @property
    def estimate(self) -> Floats:
        """All the parameters, the fixed ones too."""
        return np.array([found.estimate for found in self.fit.parameters.values()])

    @property
    def belief(self) -> Belief:
        return belief_of(self.learned.fitted, self.prior)

    def after(self, rounds: int) -> Fit:
        return learn(self.spec, first_rounds(self.log, rounds), self.prior, self.robust).fit

    def last_change(self) -> float:
        """How far the latest round moved the estimate."""
        if self.log.round_count < 2:
            return np.inf
        before = fit_numbers(
            self.spec, first_rounds(self.log, self.log.round_count - 1), self.prior
        )
        return float(np.linalg.norm(self.learned.fitted.estimate - before.estimate))

    def context(self, values: Values | None) -> Floats:
        self._last_context = context_of(self.spec, values)
        return self._last_context

    def solution(self, context: Values | None = None, theta: Values | None = None) -> Solution:
        around = self.context(context)
        parameters, notices = self._theta(theta)
        return self._solution(around, parameters, notices, self.has_log)

    def inspection(
        self, action: Values, context: Values | None, theta: Values | None
    ) -> Inspection:
        spec, around = self.spec, self.context(context)
        played = action_of(spec, action)
        parameters, notices = self._theta(theta)
        setting = np.concatenate([played, around])
        cost, inexact = checked_cost(spec, setting, parameters)
        if not np.isfinite(cost):
            raise no_finite_cost(spec, "this action")
        column = setting[:, None]
        means = queries.moments(spec, column, parameters, Accuracy.CHECK)[0, :, 0]
        information, criteria = None, dict.fromkeys(CRITERIA)
        if not spec.best_response:
            matrix = queries.information(spec, column, parameters, Accuracy.CHECK)
            information = tuple(map(tuple, matrix[..., 0].tolist()))
            criteria = {name: float(x[0]) for name, x in queries.criteria(spec, matrix).items()}
            inexact = inexact or tuple(density_notices(spec, column, parameters))
        if not self.feasible(setting[None])[0]:
            message = "This action is outside the game's bounds, steps or constraints."
            notices += (Notice("infeasible", f"{message} It would never be advised."),)
        return Inspection(
            action=named(spec.actions.names, played),
            expected_cost=cost,
            response=named(spec.options or spec.responses.names, means),
            parameters=tuple(spec.parameters.names[index] for index in self._free),
            information=information,
            criteria=criteria,
            warnings=_distinct(
                [*notices, *inexact, *extrapolation(self.spec, self.log, [setting], "This action")]
            ),
            _has_options=bool(spec.options),
        )

    def advice(
        self,
        *,
        policy: str = "lookahead",
        horizon: int = 100,
        followers: int = 1,
        batch: int = 1,
        context: Values | None = None,
        seed: int = 0,
        pending: Sequence[Values] = (),
    ) -> Advice:
        spec, choice, around = self.spec, parse_policy(policy), self.context(context)
        horizon, followers = (
            whole_number(horizon, "--horizon", 1),
            whole_number(followers, "--followers", 1),
        )
        batch, seed = whole_number(batch, "--batch", 1, 10_000), seed_of(seed)
        awaited = [self._setting(trial) for trial in pending]
        belief, rounds = self.belief, self.log.round_count
        if choice.policy.watches_change:
            belief = belief._replace(change=np.float64(self.last_change()))
        best = self._solution(around, belief.estimate, self.fit.warnings, True)
        seeds = np.array([seed, rounds, len(awaited)])
        turn = Turn(rounds + len(awaited) + 1, max(horizon - batch, 0), followers, seeds)
        rival = np.array(list(best.action.values()))
        actions, reason, notices = choose(spec, choice, belief, turn, around, awaited, rival, batch)
        settings = [np.concatenate([action, around]) for action in actions]
        if not feasible_set(spec, around).alike(np.array(actions).T, rival[:, None], 1e-3):
            notices += tuple(
                extrapolation(self.spec, self.log, settings, "The action to play next")
            )
        return Advice(
            actions=tuple(named(spec.actions.names, action) for action in actions),
            policy=policy,
            reason=reason,
            best=best,
            fit=self.fit,
            warnings=_distinct([*best.warnings, *notices]),
        )

    def draws(self, count: int) -> Floats:
        context = np.nan_to_num(self._last_context, nan=1.0)
        thetas = np.repeat(self.spec.parameters.start[None], count, axis=0)
        thetas[:, self._free] = posterior_sample(self.spec, self.belief, context, count)
        return thetas

    def expected_costs(self, settings: Floats, thetas: Floats) -> Floats:
        return np.array(
            [queries.costs(self.spec, settings.T, theta[self._free]) for theta in thetas]
        )

    def responses(self, settings: Floats) -> tuple[Floats, Floats]:
        means, spreads = queries.moments(self.spec, settings.T, self.estimate[self._free])
        return means.T, spreads.T

    def feasible(self, settings: Floats) -> np.ndarray:
        def holds(action: Floats, context: Floats) -> bool:
            allowed = feasible_set(self.spec, context)
            gap = abs(allowed.lattice.snap(action) - action)
            return bool((gap <= 1e-9 * allowed.lattice.width).all() and allowed.holds(action)[0])

        return np.array([holds(row[: self._size, None], row[self._size :]) for row in settings])

    def nearest_feasible(self, settings: Floats, hold: int | None = None) -> Floats:
        """For settings that share one context."""
        allowed = feasible_set(self.spec, settings[0, self._size :])
        softness = (
            allowed.lattice.width**2 * np.where(np.arange(self._size) == hold, 1e-9, 1)[:, None]
        )
        actions = allowed.nearest(settings[:, : self._size].T, softness)
        return np.hstack([allowed.printed(actions, 1e-9).T, settings[:, self._size :]])

    def _solution(
        self, context: Floats, theta: Floats, notices: tuple[Notice, ...], uncertain: bool
    ) -> Solution:
        action = best_action(self.spec, theta, context)
        setting = np.concatenate([action, context])
        cost, inexact = checked_cost(self.spec, setting, theta)
        if not np.isfinite(cost):
            raise no_finite_cost(self.spec, "the best action")
        regret: float | None = None
        vague: tuple[Notice, ...] = ()
        if uncertain:
            regret, vague = expected_regret(self.spec, action, cost, self.belief, context)
        beyond = extrapolation(self.spec, self.log, [setting], "The best action")
        notices = _distinct([*notices, *inexact, *vague, *beyond])
        return Solution(named(self.spec.actions.names, action), cost, regret, notices)

    def _theta(self, values: Values | None) -> tuple[Floats, tuple[Notice, ...]]:
        """The free parameters: as given, else as fitted, else as first guessed."""
        spec = self.spec
        given = vector(spec.parameters, values, "--theta", "parameter")
        theta = np.where(
            np.isnan(given), self.estimate if self.has_log else spec.parameters.start, given
        )
        if not np.isnan(given).all():
            check_theta(spec, theta, "--theta")
        if self.has_log:
            return theta[self._free], self.fit.warnings
        unknown = np.isnan(given) & (spec.parameters.low < spec.parameters.high)
        if not (guessed := names_where(spec.parameters.names, unknown)):
            return theta[self._free], ()
        message = (
            f"This rests on the game's first guess for {listed(guessed)}. Give a log, or --theta."
        )
        return theta[self._free], (Notice("first_guess", message, guessed),)

    def _setting(self, trial: Values) -> Floats:
        spec = self.spec
        around = {*spec.context.names, *spec.context.sizes}
        action = action_of(spec, {name: x for name, x in trial.items() if name not in around})
        context = context_of(spec, {name: x for name, x in trial.items() if name in around})
        return np.concatenate([action, context])


def _distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    return tuple(dict.fromkeys(notices))
