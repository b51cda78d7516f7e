"""A checked log in; its `Fit`, and what to believe in any context, out."""

from typing import NamedTuple

import numpy as np

from firstmover.advice.results import Estimate, Fit, Now
from firstmover.advice.stackelberg import scene_for
from firstmover.advice.values import check_noisy
from firstmover.advice.warnings.doubt import doubt_notices, too_large_to_doubt
from firstmover.advice.warnings.fit import fit_notices
from firstmover.beliefs.doubting import Doubting, can_doubt
from firstmover.beliefs.findings import Findings, findings_of
from firstmover.beliefs.protocol import Belief
from firstmover.beliefs.recent import track_again
from firstmover.beliefs.time.tracking import track
from firstmover.beliefs.trusting import Trusting, trusting
from firstmover.errors import LogError
from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Z_95, Estimates, estimate
from firstmover.inference.prior import Prior, prior_of
from firstmover.inference.sandwich import sandwiched
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models import model_of
from firstmover.models.answers import answers_of
from firstmover.numerics.points import Floats, Indices


class Trajectory(NamedTuple):
    """The parameters as they stood after some of the rounds: each (rounds, parameters)."""

    names: list[str]
    rounds: Indices
    means: Floats
    low: Floats
    high: Floats
    #: The first round after each jump, and the rounds of bad data.
    jumps: Indices
    odd: Indices

    @property
    def movement(self) -> Floats:
        """How far each parameter has moved, against the width of its range."""
        later = slice(len(self.rounds) // 8 + 1, None)
        with np.errstate(all="ignore"):
            return np.ptp(self.means[later], axis=0) / (self.high - self.low)[later].mean(axis=0)


class FittedLog:
    """`contexts` is (elements, contexts), and a belief has one problem for each of them."""

    @np.errstate(all="ignore")
    def __init__(
        self, spec: Spec, log: Log, robust: bool, trust_model: bool, guess: Floats | None = None
    ) -> None:
        check_noisy(spec)
        self.spec, self.log, self.trust_model = spec, log, trust_model
        self.errors = "clustered" if log.clusters is not None else "robust" if robust else "plain"
        if log.weights is not None and self.errors == "plain":
            self.errors = "robust"
        first = log.settings[len(spec.actions.names) :, 0] if log.rows else spec.context.default
        self.prior, self.model = prior_of(spec, first, log.settings), model_of(spec, log)
        #: With the covariance and the precision that robust or clustered errors imply.
        self.estimates = self._estimated(guess)
        if not np.isfinite(self.estimates.log_likelihood[0]):
            raise impossible(spec, log, self.prior)
        #: What widened them; 0 for plain errors.
        self.excess = np.zeros_like(self.estimates.precision[0])
        if self.errors != "plain" and log.observations and len(spec.free):
            meat = self.model.score_covariance(self.estimates.estimate[0], log.clusters)
            self.estimates, self.excess = sandwiched(self.estimates, self.prior, meat, log.groups)

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        spec, status = self.spec, Status(self.estimates.status[0])
        notices = fit_notices(spec, self.log, self.prior, self.estimates, self.errors)
        doubts = [] if self.trust_model else list(too_large_to_doubt(spec, self.log))
        if self.doubting and self.findings:
            doubts += doubt_notices(self.log, self.doubting, self.findings)
        return Fit(
            status=status.name.lower(),
            observations=self.log.observations,
            log_likelihood=float(self.estimates.log_likelihood[0]),
            parameters=_parameters(spec, self.estimates),
            basis="maximum_likelihood" if status == Status.OK else "posterior_mode",
            errors=self.errors,
            warnings=(*self.log.warnings, *notices, *doubts),
            now=self._now(),
        )

    @cached_property
    def doubting(self) -> Doubting | None:
        """None if the game is trusted, or there is nothing to doubt it by."""
        spec, log = self.spec, self.log
        if self.trust_model or not log.observations or not can_doubt(spec):
            return None

        # Followers who differ are fitted from today's mode, so that their types keep their order.
        repeatable = log.times is not None and self.errors == "plain" and not spec.population

        def plain_after(rounds: int) -> Trusting:
            whole = rounds == log.round_count and not repeatable
            earlier = self if whole else self.first_rounds(rounds, near=not repeatable)
            return trusting(spec, earlier.estimates, earlier.prior)

        tracked = (track_again if repeatable else track)(answers_of(spec, log), plain_after)
        return Doubting(tracked, trusting(spec, self.estimates, self.prior))

    @cached_property
    @np.errstate(all="ignore")
    def findings(self) -> Findings | None:
        return None if self.doubting is None else findings_of(self.doubting.tracked)

    def belief(self, contexts: Floats, with_change: bool = False) -> Belief:
        """What advice rests on. `with_change` adds how far the last round moved the estimate."""
        plain = self._plain(contexts, with_change)
        return plain if self.doubting is None else self.doubting.for_each(plain)

    def acted_on(self, contexts: Floats) -> tuple[Belief, Floats]:
        """A belief, and the states in it for which an action is called the best.

        That is the plain estimate, unless a warning says why not. A log without time keeps it all
        the same: it is seldom an experiment, and a bend in it may come from who saw which action.
        """
        belief = self.belief(contexts)
        if self.log.times is not None and self.findings is not None and self.findings.any:
            return belief, belief.mean
        return belief.plain, belief.plain.estimate

    def trajectory(self) -> Trajectory | None:
        """None without time, or if the model is trusted."""
        if self.log.times is None or (found := self.findings) is None:
            return None
        parameters, free = self.spec.parameters, self.spec.free
        spread = found.means + Z_95 * found.sds * np.array([0, -1, 1])[:, None, None]
        means, low, high = spread.clip(parameters.low[free], parameters.high[free])
        names = [parameters.names[index] for index in free]
        return Trajectory(names, found.rounds, means, low, high, found.jump_rounds, found.odd)

    def joint_draws(self, contexts: Floats, count: int) -> Floats:
        """(contexts, count, state): each draw is one world, in all of the contexts at once."""
        return scene_for(self.belief(contexts), contexts, Accuracy.ROUGH).draws(count)

    def row_parameters(self, log: Log) -> Floats:
        """(parameters, rows or 1): the plain estimate for each row of this log, or a part of it."""
        return self.estimates.estimate.T

    def first_rounds(self, count: int, near: bool = False) -> "FittedLog":
        """The plain fit as it stood earlier. If that is `near` today's, it starts from there."""
        earlier = self.log.take(self.log.rounds < count)
        guess = self.estimates.mode if near else None
        return type(self)(self.spec, earlier, self.errors != "plain", True, guess)

    @cached_property
    def last_change(self) -> float:
        if self.log.round_count < 2:
            return np.inf
        before = self.first_rounds(self.log.round_count - 1).estimates.estimate
        return float(np.linalg.norm(self.estimates.estimate - before))

    def prior_in(self, context: Floats) -> Prior:
        """Until a log shows a context, the one in hand sets the units of a missing `sd`."""
        return self.prior if self.log.rows else prior_of(self.spec, context)

    def _now(self) -> dict[str, Now] | None:
        if self.doubting is None or self.log.times is None:
            return None
        estimate, *ends = (self.spec.all_parameters(x[0]) for x in self.doubting.now())
        columns = estimate.tolist(), np.minimum(*ends).tolist(), np.maximum(*ends).tolist()
        return dict(zip(self.spec.parameters.names, map(Now, *columns), strict=True))

    def _estimated(self, guess: Floats | None) -> Estimates:
        return estimate(self.model, self.prior, guess)

    def _plain(self, contexts: Floats, with_change: bool = False) -> Trusting:
        prior = self.prior_in(contexts[:, 0])
        estimates = self.estimates if self.log.rows else estimate(self.model, prior)
        belief = trusting(self.spec, estimates, prior, self.last_change if with_change else np.inf)
        return belief.take(np.zeros(contexts.shape[1], int))


def _parameters(spec: Spec, estimates: Estimates) -> dict[str, Estimate]:
    values = spec.all_parameters(estimates.estimate[0]).tolist()
    parameters = [Estimate(value, None, None, None, fixed=True) for value in values]
    for index, *spread in zip(spec.free, *(x[0] for x in estimates.intervals(spec)), strict=True):
        se, low, high = (float(number) if np.isfinite(number) else None for number in spread)
        parameters[index] = Estimate(values[index], se, low, high)
    return dict(zip(spec.parameters.names, parameters, strict=True))


def impossible(spec: Spec, log: Log, prior: Prior) -> LogError:
    densities = follower_of(spec).log_density(log.settings, prior.mean[:, None], log.responses)
    row = int(np.argmax((~np.isfinite(densities) & (log.counts > 0)).any(axis=0)))
    values = []
    for at in np.flatnonzero(spec.follower_uses[: len(log.settings)]).tolist():
        value, labels = log.settings[at, row], log.labels.get(spec.variable_of(at))
        shown = labels[int(value)] if labels else f"{value:g}"
        values.append(
            f"{spec.setting_names[at]}={iso(value) if spec.kinds[at] == 'date' else shown}"
        )
    if not spec.options:
        answer = zip(spec.responses.names, log.responses[0, :, row], strict=True)
        values += [f"{name}={value:g}" for name, value in answer]
    return LogError(
        f"{log.source}: answer {row + 1} ({', '.join(values[:12])}) has no likelihood under "
        f"{spec.source}: the follower's cost, or its integral, is not finite there. Look for a log "
        "or root of a negative number or a division by zero, and correct the row or the cost."
    )
