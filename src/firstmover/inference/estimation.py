"""The fit: the posterior mode, the maximum of the likelihood, and what to make of them."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.inference.diagnosis import Status, diagnose
from firstmover.inference.newton.loop import Maximum, maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import region_of
from firstmover.inference.newton.starts import starts
from firstmover.inference.prior import Prior
from firstmover.models.protocol import Model
from firstmover.numerics.blocks import put
from firstmover.numerics.linear import diagonal_matrices, diagonals, finite_or, inverses, times
from firstmover.numerics.points import Floats, Indices, Mask

#: A log with more rows than this is first fitted on a sample, to find where to start.
_LONG, _PILOT = 32768, 4096
#: A posterior this many times as precise as the prior, in one parameter, is a spike.
_SPIKE = 1e24
Z_95 = NormalDist().inv_cdf(0.975)


class Estimates(NamedTuple):
    """For each path, over the parameters that are not fixed."""

    status: Indices
    #: The maximum of the likelihood if the status is OK, else the mode.
    estimate: Floats
    covariance: Floats
    log_likelihood: Floats
    mode: Floats
    #: Of the posterior: the prior's, plus the information at the mode.
    precision: Floats
    #: The parameters that the log does not pin down.
    loose: Mask
    on_bound: Mask
    #: The parameter constraints that hold the estimate.
    binding: Mask

    def intervals(self, spec: Spec) -> tuple[Floats, Floats, Floats]:
        """`se, low, high`: NaN for a parameter that the log leaves loose, and inside the bounds."""
        variances, region = diagonals(self.covariance), region_of(spec)
        se = np.sqrt(np.where(~self.loose & (variances >= 0), variances, np.nan))
        low, high = self.estimate - Z_95 * se, self.estimate + Z_95 * se
        return se, np.maximum(low, region.low), np.minimum(high, region.high)


def estimate(model: Model, prior: Prior, guess: Floats | None = None) -> Estimates:
    """Fit each path's log. A `guess` near each maximum replaces the search for a start."""
    if model.spec.population is None:
        return estimate_plainly(model, prior, guess)
    from firstmover.inference.mixtures.search import estimate_mixture

    return estimate_mixture(model, prior, guess)[0]


@np.errstate(all="ignore")
def estimate_plainly(model: Model, prior: Prior, guess: Floats | None = None) -> Estimates:
    """Without the care that types and spreads need."""
    spec, paths = model.spec, np.arange(len(model.observations))
    if not model.observations.any():
        return before_any_answer(spec, prior, len(paths))
    if not len(prior.mean):
        known = before_any_answer(spec, prior, len(paths))
        value = model.log_likelihood(known.estimate, paths)
        return known._replace(status=np.full(len(paths), Status.OK), log_likelihood=value)
    if guess is None and model.size > _LONG:
        guess = estimate(model.sample(max(model.size // 16, _PILOT)), prior).estimate
    posterior = Objective(model, prior, region_of(spec), paths, np.ones(len(paths)))
    mode, maximum = _mode_and_maximum(posterior, guess)
    precision = finite_or(mode.information, 0.0) + np.diag(prior.sd**-2.0)
    spread = inverses(precision)
    status, loose = diagnose(model, mode, maximum, np.sqrt(diagonals(spread)))
    ok = (status == Status.OK)[:, None]
    theta = np.where(ok, maximum.theta, mode.theta)
    fit = Estimates(
        status=status,
        estimate=theta,
        covariance=np.where(ok[..., None], inverses(maximum.observed, 1e-16), spread),
        log_likelihood=np.where(ok[:, 0], maximum.log_likelihood, mode.log_likelihood),
        mode=mode.theta,
        precision=precision,
        loose=loose,
        on_bound=posterior.region.on_bound(theta),
        binding=np.where(ok, maximum.binding, mode.binding),
    )
    return with_too_few(model, prior, fit)


def on_spike(spec: Spec, prior: Prior, fit: Estimates) -> Mask:
    """Whether the noise of continuous answers has shrunk to nothing."""
    sharpness = (abs(diagonals(fit.precision)) * prior.sd**2).max(axis=1)
    return ~(sharpness < _SPIKE) & (not spec.options)


def with_too_few(model: Model, prior: Prior, fit: Estimates) -> Estimates:
    """A few answers can be matched with no noise at all, and then even the posterior has no top.

    One Newton step from the first guess stands in for its mode, so that advice keeps its doubt.
    """
    few = (model.observations <= len(prior.mean)) & (fit.status != Status.OK)
    if not few.any() or not (paths := np.flatnonzero(few & on_spike(model.spec, prior, fit))).size:
        return fit
    first, region = before_any_answer(model.spec, prior, len(paths)), region_of(model.spec)
    start = model.at(first.mode, paths)
    covariance = inverses(first.precision + finite_or(start.information, 0.0))
    step = times(covariance, finite_or(start.gradient, 0.0))
    step = step.clip((region.low - prior.mean) / 2, (region.high - prior.mean) / 2)
    end = model.at(region.restore(first.mode + step, prior.sd + 0 * step), paths)
    precision = first.precision + finite_or(end.information, 0.0)
    stepped = first._replace(
        estimate=end.theta,
        covariance=inverses(precision),
        log_likelihood=end.log_likelihood,
        mode=end.theta,
        precision=precision,
    )
    put(fit, paths, stepped)
    return fit


def _mode_and_maximum(posterior: Objective, guess: Floats | None) -> tuple[Maximum, Maximum]:
    likelihood = posterior._replace(prior_weight=0 * posterior.prior_weight)
    start, rival, rival_value = starts(posterior, guess)
    # In a long log the mode is next to the maximum, and a rough search finds it well.
    mode = maximise(posterior, posterior.at(start), rough=posterior.model.size > _LONG)
    scale = (diagonals(mode.information) + posterior.prior.sd**-2.0) ** -0.5
    maximum = maximise(likelihood, mode.point, scale)
    # The prior may have hidden a higher peak of the likelihood.
    beaten = np.flatnonzero(
        (rival_value > maximum.log_likelihood + 1e-3) & (not posterior.model.linear)
    )
    if beaten.size:
        own = likelihood.take(beaten)
        put(maximum, beaten, maximise(own, own.at(rival[beaten]), scale[beaten]))
    return mode, maximum


def before_any_answer(spec: Spec, prior: Prior, paths: int = 1) -> Estimates:
    mean, sd = (np.tile(part, (paths, 1)) for part in prior)
    return Estimates(
        status=np.full(paths, Status.TOO_FEW),
        estimate=mean,
        covariance=diagonal_matrices(sd**2),
        log_likelihood=np.zeros(paths),
        mode=mean,
        precision=diagonal_matrices(sd**-2.0),
        loose=np.ones(mean.shape, bool),
        on_bound=np.zeros(mean.shape, bool),
        binding=np.zeros((paths, len(spec.parameter_constraint_texts)), bool),
    )
