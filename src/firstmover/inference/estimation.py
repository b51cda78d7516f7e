"""The fit: the posterior mode, the maximum of the likelihood, and what to make of them."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from firstmover.game import Spec
from firstmover.inference.diagnosis import Status, diagnose
from firstmover.inference.newton.loop import Maximum, maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import Region, region_of
from firstmover.inference.newton.starts import starts
from firstmover.inference.prior import Prior
from firstmover.inference.thin import held_by_ridge, ridge_for
from firstmover.models.layout import Layout
from firstmover.models.protocol import Model
from firstmover.numerics.algebra import either
from firstmover.numerics.blocks import put
from firstmover.numerics.linear import diagonals, finite_or, inverses, times
from firstmover.numerics.points import Floats, Indices, Mask

#: A log with more rows than this is first fitted on a sample, to find where to start.
_LONG, _PILOT = 32768, 4096
#: A posterior this many times as precise as the prior, in one parameter, is a spike.
_SPIKE = 1e24
Z_95 = NormalDist().inv_cdf(0.975)


class Estimates(NamedTuple):
    """For each path, over the layout's long vector. Matrices are in the layout's algebra."""

    status: Indices
    #: The maximum of the likelihood if the status is OK, else the mode.
    estimate: Floats
    covariance: Floats
    log_likelihood: Floats
    mode: Floats
    #: Of the posterior: the prior's, plus the information at the mode.
    precision: Floats
    #: The values that the log does not pin down; and among them, those of levels too thin for it.
    loose: Mask
    thin: Mask
    on_bound: Mask
    #: The parameter constraints that hold the estimate.
    binding: Mask


def intervals(
    estimate: Floats, variances: Floats, loose: Mask, layout: Layout
) -> tuple[Floats, Floats, Floats]:
    """Return `se, low, high`: NaN for a value that the log leaves loose, and inside the bounds."""
    se = np.sqrt(np.where(~loose & (variances >= 0), variances, np.nan))
    return (
        se,
        np.maximum(estimate - Z_95 * se, layout.low),
        np.minimum(estimate + Z_95 * se, layout.high),
    )


@np.errstate(all="ignore")
def estimate(model: Model, prior: Prior, guess: Floats | None = None) -> Estimates:
    """Fit each path's log. A `guess` near each maximum replaces the search for a start.

    `prior` is over the long vector. Where there are tables, a guess is required.
    """
    layout, paths = model.layout, np.arange(len(model.observations))
    if not model.observations.any():
        return before_any_answer(layout, prior, len(paths))
    if not len(prior.mean):
        known = before_any_answer(layout, prior, len(paths))
        value = model.log_likelihood(known.estimate, paths)
        return known._replace(status=np.full(len(paths), Status.OK), log_likelihood=value)
    if guess is None and model.size > _LONG:
        guess = estimate(model.sample(max(model.size // 16, _PILOT)), prior).estimate
    region = Region(layout, layout.latent) if layout.tables else region_of(model.spec)
    algebra, posterior = layout.algebra, Objective(model, prior, region, paths, np.ones(len(paths)))
    mode, maximum, ridge = _mode_and_maximum(posterior, prior, guess)
    precision = finite_or(mode.information, 0.0) + prior.precision(algebra)
    free = np.broadcast_to(~region.fixed, mode.theta.shape)
    spread = algebra.inverse(precision, free)
    errors = algebra.inverse(maximum.observed + ridge.precision(algebra), free, 1e-16)
    vague = held_by_ridge(errors.diagonal(), ridge) & free
    status, loose, thin = diagnose(model, region, mode, maximum, np.sqrt(spread.diagonal()), vague)
    ok = (status == Status.OK)[:, None]
    theta = np.where(ok, maximum.theta, mode.theta)
    fit = Estimates(
        status=status,
        estimate=theta,
        covariance=either(ok, errors.packed, spread.packed),
        log_likelihood=np.where(ok[:, 0], maximum.log_likelihood, mode.log_likelihood),
        mode=mode.theta,
        precision=precision,
        loose=loose & free,
        thin=thin & free,
        on_bound=region.on_bound(theta) & free,
        binding=np.where(ok, maximum.binding, mode.binding),
    )
    return fit if layout.tables else with_too_few(model, prior, fit)


@np.errstate(all="ignore")
def posterior_mode(model: Model, prior: Prior, guess: Floats | None = None) -> Maximum:
    """Find each path's mode roughly, where all rows share one θ."""
    paths = np.arange(len(model.observations))
    posterior = Objective(model, prior, region_of(model.spec), paths, np.ones(len(paths)))
    return maximise(posterior, posterior.at(starts(posterior, prior, guess)[0]), rough=True)


def on_spike(spec: Spec, prior: Prior, fit: Estimates) -> Mask:
    """Return whether the noise of continuous answers has shrunk to nothing."""
    sharpness = (abs(diagonals(fit.precision)) * prior.sd**2).max(axis=1)
    return ~(sharpness < _SPIKE) & (not spec.options)


def with_too_few(model: Model, prior: Prior, fit: Estimates) -> Estimates:
    """A few answers can be matched with no noise at all, and then even the posterior has no top.

    One Newton step from the first guess stands in for its mode, so that advice keeps its doubt.
    """
    few = (model.observations <= len(prior.mean)) & (fit.status != Status.OK)
    if not few.any() or not (paths := np.flatnonzero(few & on_spike(model.spec, prior, fit))).size:
        return fit
    first, region = before_any_answer(model.layout, prior, len(paths)), region_of(model.spec)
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


def _mode_and_maximum(
    posterior: Objective, prior: Prior, guess: Floats | None
) -> tuple[Maximum, Maximum, Prior]:
    """Also return the ridge that keeps thin levels finite at the maximum."""
    model, (start, rival, rival_value) = posterior.model, starts(posterior, prior, guess)
    # In a long log the mode is next to the maximum, and a rough search finds it well.
    rough = model.size > _LONG or bool(model.layout.tables)
    mode = maximise(posterior, posterior.at(start), rough=rough)
    information = model.layout.algebra.diagonal(mode.information)
    ridge = ridge_for(model.layout, mode.theta[0], information[0], prior)
    likelihood, scale = posterior._replace(prior=ridge), (information + prior.sd**-2.0) ** -0.5
    maximum = maximise(likelihood, mode.point, scale)
    # The prior may have hidden a higher peak of the likelihood.
    beaten = np.flatnonzero((rival_value > maximum.log_likelihood + 1e-3) & (not model.linear))
    if beaten.size:
        own = likelihood.take(beaten)
        put(maximum, beaten, maximise(own, own.at(rival[beaten]), scale[beaten]))
    return mode, maximum, ridge


def before_any_answer(layout: Layout, prior: Prior, paths: int = 1) -> Estimates:
    mean, sd = (np.tile(part, (paths, 1)) for part in prior)
    precision = layout.algebra.from_diagonal(sd**-2.0)
    return Estimates(
        status=np.full(paths, Status.TOO_FEW),
        estimate=mean,
        covariance=layout.algebra.inverse(precision, None, 1e-300).packed,
        log_likelihood=np.zeros(paths),
        mode=mean,
        precision=precision,
        loose=np.ones(mean.shape, bool),
        thin=np.zeros(mean.shape, bool),
        on_bound=np.zeros(mean.shape, bool),
        binding=np.zeros((paths, len(layout.spec.parameter_constraint_texts)), bool),
    )
