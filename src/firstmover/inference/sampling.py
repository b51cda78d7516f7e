"""Draws from the posterior: from its Gaussian approximation, and from the exact one."""

from collections.abc import Callable

import numpy as np

from firstmover.inference.estimation import Estimates
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import Region, region_of
from firstmover.inference.prior import Prior
from firstmover.models.protocol import Model
from firstmover.numerics.linear import ridged, stacked, unstacked, whitener
from firstmover.numerics.points import Floats, Mask
from firstmover.numerics.streams import Streams

#: At the edge of the region costs explode: a curvature near 0 sends the answer to infinity. So a
#: draw counts only if it would still be possible this many times as far from the mode.
MARGIN = 1.2
_REDRAWS, _SHRINKS = 8, 12
#: From θ (paths, draws, parameters) to whether the follower has a density at each.
Possible = Callable[[Floats], Mask]


def anywhere(theta: Floats) -> Mask:
    """Take every θ to be possible."""
    return np.ones(theta.shape[:2], bool)


def gaussian_draws(
    region: Region,
    streams: Streams,
    mode: Floats,
    precision: Floats,
    count: int,
    possible: Possible,
    margin: float = MARGIN,
) -> Floats:
    """Draw (paths, count, parameters), clear of the region's edge."""
    size, centre = mode.shape[1], mode[:, None]
    kept, missing = centre.repeat(count, axis=1), np.ones((len(mode), count), bool)
    # With the bounded parameters drawn first, the others follow their truncated values.
    bounded = np.isfinite(region.low) | np.isfinite(region.high)
    order = np.argsort(bounded, kind="stable")
    white = stacked(whitener(ridged(unstacked(precision[:, order][:, :, order]))))
    below, above = ((bound - centre)[..., order] / margin for bound in (region.low, region.high))
    for attempt in range(_REDRAWS + _SHRINKS if size else 0):
        z = balanced_normals(streams.child(attempt), count, size)
        for index in range(size - 1, size - 1 - bounded.sum(), -1):
            shift = (z[..., index + 1 :] * white[:, None, index + 1 :, index]).sum(axis=-1)
            low, high = (
                (x[..., index] - shift) / white[:, index, index, None] for x in (below, above)
            )
            z[..., index] = _truncated(z[..., index], low, high)
        offsets = (z @ white)[..., np.argsort(order)] * 0.6 ** max(attempt - _REDRAWS, 0)
        pushed = (centre + margin * offsets).clip(region.low, region.high)
        good = missing & region.holds(pushed) & possible(pushed)
        kept[good] = (centre + offsets).clip(region.low, region.high)[good]
        if not (missing := missing & ~good).any():
            break
    return kept


def balanced_normals(streams: Streams, count: int, size: int) -> Floats:
    """Draw (paths, count, size): mirrored, and if there are enough, of exactly unit covariance."""
    if len(streams) > 1 and streams.alike:
        return balanced_normals(streams.first(), count, size).repeat(len(streams), axis=0)
    half = streams.normal(size, -(-count // 2)).T
    if half.shape[1] > size + 1:
        half = half @ stacked(whitener(unstacked(half.mT @ half / half.shape[1]))).mT
    return np.concatenate([half, -half], axis=1)[:, :count]


def _truncated(z: Floats, low: Floats, high: Floats) -> Floats:
    """Return the same quantiles of a standard normal between `low` and `high`."""
    if max(low.max(), -high.min()) < -8:
        return z
    from scipy.special import ndtr, ndtri

    share = ndtr(low) + ndtr(z) * (ndtr(high) - ndtr(low))
    return ndtri(share.clip(1e-15, 1 - 1e-15)).clip(low, high)


@np.errstate(all="ignore")
def exact_draws(model: Model, prior: Prior, fit: Estimates, streams: Streams, steps: int) -> Floats:
    """Draw once for each stream, by Metropolis–Hastings from one path's Gaussian approximation."""
    count, (mode,), (precision,) = len(streams), fit.mode, fit.precision
    posterior = Objective(model, prior, region_of(model.spec), np.zeros(count, int), np.ones(count))
    white, root = whitener(ridged(precision)), max(len(mode), 1) ** 0.5
    wider = 1 + 0.7 / root

    def log_posterior(theta: Floats) -> Floats:
        return posterior.log_likelihood(theta) - posterior.penalty(theta)

    def log_proposal(theta: Floats) -> Floats:
        return -((theta - mode) @ precision * (theta - mode)).sum(axis=1) / (2 * wider**2)

    def possible(theta: Floats) -> Mask:
        return np.isfinite(log_posterior(theta[:, 0]))[:, None]

    centres = fit.mode.repeat(count, axis=0), fit.precision.repeat(count, axis=0)
    theta = gaussian_draws(posterior.region, streams, *centres, 1, possible, margin=1.0)[:, 0]
    value = log_posterior(theta)
    for step in range(steps):
        # In turn a fresh point, which suits a near-Gaussian posterior, and a random walk.
        offset, fresh = streams.normal(len(mode)).T @ white, step % 2 == 0
        trial = mode + wider * offset if fresh else theta + 2 * offset / root
        reached = log_posterior(trial)
        odds = reached - value + fresh * (log_proposal(theta) - log_proposal(trial))
        accepted = np.log(streams.uniform()) < odds
        theta, value = np.where(accepted[:, None], trial, theta), np.where(accepted, reached, value)
    return theta
