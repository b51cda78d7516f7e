"""A log fitted level by level: its `Fit`, and what to believe in any context."""

import numpy as np

from firstmover.advice.fitting import FittedLog, Trajectory, impossible
from firstmover.advice.level_doubt_notices import doubt_notices
from firstmover.advice.results import Estimate, Fit, Now
from firstmover.advice.values import check_noisy
from firstmover.advice.warnings.levels import level_notices
from firstmover.beliefs.level_doubt import Doubts, doubt
from firstmover.beliefs.levels.effects import DoubtingLevels, LevelPosterior
from firstmover.beliefs.protocol import Belief
from firstmover.beliefs.trusting import Trusting
from firstmover.game import Spec
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Z_95, estimate
from firstmover.inference.level_estimation import (
    LevelEstimate,
    Unpooled,
    estimate_levels,
    pooled_start,
    sandwich_variances,
    unpooled,
)
from firstmover.inference.levels.borrowing import Borrowed, borrow, widened
from firstmover.inference.prior import prior_of
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models import model_of
from firstmover.models.levelled import Levelled
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams
from firstmover.results import Notice

#: All levels start from one fit to this many rows.
_POOLED_ROWS = 1000
_TRAJECTORY_POINTS = 300


def fitted_log(spec: Spec, log: Log, robust: bool, trust_model: bool) -> FittedLog:
    free = set(spec.free.tolist())
    has_levels = any(free.intersection(part.slots) for part in spec.by_level)
    if spec.population and has_levels:
        from firstmover.advice.mixture_levels import MixedLevels

        return MixedLevels(spec, log, robust, trust_model)
    if spec.population:
        from firstmover.advice.mixture_fitting import MixedLog

        return MixedLog(spec, log, robust, trust_model)
    return (LevelledLog if has_levels else FittedLog)(spec, log, robust, trust_model)


class LevelledLog(FittedLog):
    """Each part is worked out when it is first asked for: advice needs no maximum of its own."""

    def __init__(self, spec: Spec, log: Log, robust: bool, trust_model: bool) -> None:
        check_noisy(spec)
        self.spec, self.log, self.trust_model = spec, log, trust_model
        sandwich = robust or log.weights is not None
        self.errors = "clustered" if log.clusters is not None else "robust" if sandwich else "plain"
        first = log.settings[len(spec.actions.names) :, 0] if log.rows else spec.context.default
        self.prior, self.levelled = prior_of(spec, first, log.settings), Levelled.of(spec, log)
        self.layout = self.levelled.layout

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        found = self._maximum
        values, variances = found.values, found.covariance.diagonal()
        log_likelihood = found.log_likelihood
        if found.status != Status.OK:
            values, variances = self._borrowed.values, self._plain_posterior.covariance.diagonal()
            log_likelihood = self.levelled.log_likelihood(values)
        elif self.errors != "plain":
            variances = sandwich_variances(found, self.log.clusters)
            variances = variances if self.log.groups > 1 else np.nan * variances
        if found.loose[self._reported].any():
            values = np.where(found.loose, self._borrowed.values, values)
        errors = np.sqrt(np.where(found.loose | (variances < 0), np.nan, variances))
        notices = level_notices(self.log, self.prior, found, values, self.errors)
        return Fit(
            status=found.status.name.lower(),
            observations=self.log.observations,
            log_likelihood=log_likelihood,
            parameters=self._estimates(values, errors),
            basis="maximum_likelihood" if found.status == Status.OK else "posterior_mode",
            errors=self.errors,
            warnings=(*self.log.warnings, *notices, *self._doubt_notices),
            now=self._now(),
        )

    @np.errstate(all="ignore")
    def belief(self, contexts: Floats, with_change: bool = False) -> Belief:
        plain = self._plain(contexts, with_change)
        if self.doubts is None:
            return plain
        return DoubtingLevels.of(self.posterior, plain, self.doubts, contexts)

    def acted_on(self, contexts: Floats) -> tuple[Belief, Floats]:
        belief = self.belief(contexts) if self._doubt_notices else self._plain(contexts)
        return belief, belief.mean

    def trajectory(self) -> Trajectory | None:
        """Of what all levels share, with the whole log in view."""
        log, layout, doubts = self.log, self.layout, self.doubts
        if log.times is None or doubts is None or (shared := doubts.shared) is None:
            return None
        first_rounds = np.unique(log.times, return_index=True)[1]
        shown = np.unique(np.linspace(0, len(first_rounds) - 1, _TRAJECTORY_POINTS).astype(int))
        names, centres = [], []
        for slot in doubts.slots:
            name, at = self.spec.parameters.names[self.spec.free[slot]], layout.constant[slot]
            if slot in layout.varying:
                table, column, _ = layout.varying[slot]
                name, at = f"{name} (typical {table.levels.factor.name})", table.means[column]
            names.append(name)
            centres.append(doubts.borrowed.values[at])
        means = centres + shared.start + shared.moves[shown]
        reach = Z_95 * np.sqrt(shared.course.variances(shown)[0])
        jumps, odd = first_rounds[[jump.round for jump in shared.jumps]], first_rounds[doubts.odd]
        return Trajectory(
            names, first_rounds[shown], means, means - reach, means + reach, jumps, odd
        )

    def joint_draws(self, contexts: Floats, count: int) -> Floats:
        return self.posterior.joint_draws(contexts, count)

    def draws_by_name(self, streams: Streams) -> dict[str, Floats]:
        """A truth for each stream, from the plain posterior: each name that a fit reports."""
        draws, start = self._plain_posterior.draws(streams), self.spec.parameters.start
        return {
            name: np.full(len(streams), start[self.spec.parameters.names.index(name)])
            if position is None
            else draws[position]
            for name, position in self.layout.names().items()
        }

    def row_parameters(self, log: Log) -> Floats:
        return self._plain_posterior.values[self.layout.positions(log.settings)]

    def first_rounds(self, count: int, near: bool = False) -> "LevelledLog":
        earlier = self.log.take(self.log.rounds < count)
        return type(self)(self.spec, earlier, self.errors != "plain", trust_model=True)

    @cached_property
    def last_change(self) -> float:
        if self.log.round_count < 2:
            return np.inf
        before, now = (
            self.first_rounds(self.log.round_count - 1).fit.parameters,
            self.fit.parameters,
        )
        return float(
            np.linalg.norm([now[name].estimate - before[name].estimate for name in before])
        )

    @cached_property
    @np.errstate(all="ignore")
    def doubts(self) -> Doubts | None:
        """None if the model is trusted, or if the log shows nothing to doubt."""
        if self.trust_model or not self.log.observations:
            return None
        found = doubt(self.levelled, self.log, self.prior, self._borrowed)
        return found if found.any else None

    @cached_property
    @np.errstate(all="ignore")
    def posterior(self) -> LevelPosterior:
        """For the coming round."""
        if (doubts := self.doubts) is None:
            return self._plain_posterior
        return LevelPosterior(
            self.layout, self.prior, self._widened(doubts.model, doubts.borrowed), doubts
        )

    @np.errstate(all="ignore")
    def _plain(self, contexts: Floats, with_change: bool = False) -> Trusting:
        belief = self._plain_posterior.trusting(contexts)
        return (
            belief._replace(change=np.full(len(belief.mean), self.last_change))
            if with_change
            else belief
        )

    @cached_property
    def _plain_posterior(self) -> LevelPosterior:
        return LevelPosterior(self.layout, self.prior, self._widened(self.levelled, self._borrowed))

    def _widened(self, model: Levelled, borrowed: Borrowed) -> Borrowed:
        if self.errors == "plain" or not self.log.observations:
            return borrowed
        return widened(model, borrowed, self.log.clusters)

    @cached_property
    @np.errstate(all="ignore")
    def _borrowed(self) -> Borrowed:
        # With few rows for each value, levels fitted apart are no guide to levels that borrow.
        plenty = self.log.rows > 5 * self.layout.size and self._unpooled.model is self.levelled
        return borrow(
            self.levelled, self.prior, self._unpooled.point.values if plenty else self._start
        )

    @cached_property
    def _unpooled(self) -> Unpooled:
        return unpooled(self.levelled, self.prior, self._start)

    @cached_property
    def _maximum(self) -> LevelEstimate:
        return estimate_levels(self._unpooled, self.prior)

    @cached_property
    def _start(self) -> Floats:
        layout, log = self.layout, self.log
        starts = [layout.start]
        if not log.observations:
            return layout.start
        if self.spec.distributions and np.isfinite(self.levelled.log_likelihood(layout.start)):
            starts.append(pooled_start(self.levelled, self.prior))
        elif self.spec.parameter_degree > 1:
            # A cost may have several maxima, which only a search from many starts can rank.
            sample = log.take(np.unique(np.linspace(0, log.rows - 1, _POOLED_ROWS).astype(int)))
            pooled = estimate(model_of(self.spec, sample), self.prior).mode[0]
            starts.append(np.where(layout.references, 0.0, pooled[layout.slots]))
        heights = np.nan_to_num(
            [self.levelled.log_likelihood(x) for x in starts], nan=-np.inf, neginf=-np.inf
        )
        if not np.isfinite(heights.max()):
            raise impossible(self.spec, log, self.prior)
        return starts[heights.argmax()]

    @cached_property
    @np.errstate(all="ignore")
    def _doubt_notices(self) -> tuple[Notice, ...]:
        if self.trust_model or not self.log.observations:
            return ()
        return tuple(
            doubt_notices(self.log, self.levelled, self._borrowed, self.doubts, self.posterior)
        )

    @cached_property
    def _reported(self) -> list[int]:
        return [position for position in self.layout.names().values() if position is not None]

    def _estimates(self, values: Floats, errors: Floats) -> dict[str, Estimate]:
        layout, parameters = self.layout, self.spec.parameters
        low, high = (values + sign * Z_95 * errors for sign in (-1, 1))
        columns = values, errors, np.maximum(low, layout.low), np.minimum(high, layout.high)
        rows, estimates = np.transpose(columns).tolist(), {}
        for name, position in layout.names().items():
            if position is None:
                value = float(parameters.start[parameters.names.index(name)])
                estimates[name] = Estimate(value, None, None, None, fixed=True)
            elif layout.references[position] or np.isnan(errors[position]):
                fixed = bool(layout.references[position])
                estimates[name] = Estimate(rows[position][0], None, None, None, fixed)
            else:
                estimates[name] = Estimate(*rows[position])
        return estimates

    def _now(self) -> dict[str, Now] | None:
        if self.trust_model or self.log.times is None:
            return None
        names = self.layout.names()
        layout, parameters = self.layout, self.spec.parameters
        means, variances = self.posterior.marginals()
        ends = (means + np.array([[0], [-Z_95], [Z_95]]) * np.sqrt(variances)).clip(
            layout.low, layout.high
        )
        rows, start = (
            ends.T.tolist(),
            dict(zip(parameters.names, parameters.start.tolist(), strict=True)),
        )
        return {
            name: Now(*([start[name]] * 3 if at is None else rows[at]))
            for name, at in names.items()
        }
