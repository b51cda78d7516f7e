"""Which type is called which. Any order of the types has the same likelihood."""

from itertools import permutations

import numpy as np

from firstmover.followers.mixing.types import types_of
from firstmover.game import Spec
from firstmover.inference.estimation import Z_95, Estimates
from firstmover.inference.newton.region import region_of
from firstmover.inference.prior import Prior
from firstmover.numerics.linear import times
from firstmover.numerics.points import Floats, Indices, Mask

#: Up to this many types, every order is tried.
_FEW = 5


def in_reported_order(spec: Spec, prior: Prior, theta: Floats) -> Floats:
    """Rows of θ with the types as a fit reports them."""
    if not (spec.population and spec.population.types):
        return theta
    offset, matrix = relabelling(spec, prior, theta, spec.population.named)
    return offset + times(matrix, theta)


def nearest_to_prior(spec: Spec, prior: Prior, theta: Floats) -> Floats:
    """Rows of θ with each type where the prior expects it."""
    offset, matrix = relabelling(spec, prior, theta, by_start=True)
    return offset + times(matrix, theta)


def reported(spec: Spec, prior: Prior, fit: Estimates) -> Estimates:
    """Numbered types go by falling share, and each named type is the one nearest its start."""
    assert spec.population is not None
    offset, matrix = relabelling(spec, prior, fit.estimate, spec.population.named)
    region, back = region_of(spec), np.linalg.inv(matrix)
    estimate, mode = (
        (offset + times(matrix, x)).clip(region.low, region.high) for x in (fit.estimate, fit.mode)
    )
    loose, types = times(abs(matrix), fit.loose.astype(float)) > 0, types_of(spec)
    # Types that coincide share their followers in any way, and then neither has an error.
    in_types, shares = types.slopes.any(axis=0), ~types.slopes.any(axis=(0, 1))
    loose |= loose @ in_types.T @ in_types & (loose & shares).any(axis=1, keepdims=True)
    return fit._replace(
        estimate=estimate,
        covariance=matrix @ fit.covariance @ matrix.mT,
        mode=mode,
        precision=back.mT @ fit.precision @ back,
        loose=loose,
        on_bound=region.on_bound(estimate),
        binding=fit.binding.any(axis=1, keepdims=True) & (region.linearised(estimate)[0] > -1e-9),
    )


def last_share(spec: Spec, theta: Floats, covariance: Floats, loose: Mask) -> tuple[Floats, ...]:
    """Return `estimate, se, low, high` of the share that the others leave, for each path."""
    assert spec.population is not None
    slopes = types_of(spec).matrix[spec.population.shares[-1]]
    value, others = np.maximum(1 + theta @ slopes, 0.0), slopes != 0
    variance = covariance[:, others][:, :, others].sum(axis=(1, 2))
    se = np.sqrt(np.where(loose[:, others].any(axis=1) | (variance < 0), np.nan, variance))
    return value, se, (value - Z_95 * se).clip(0, 1), (value + Z_95 * se).clip(0, 1)


def relabelling(spec: Spec, prior: Prior, theta: Floats, by_start: bool) -> tuple[Floats, Floats]:
    """For each row of θ, the change of labels as `offset + matrix @ theta`."""
    population, types, parameters = spec.population, types_of(spec), spec.parameters
    assert population is not None
    slots, whole = population.slots, types.offset + theta @ types.matrix.T
    # The cost of each label, in the second axis, for each type.
    costs = np.arange(len(slots))[:, None] * types.split(theta)[1][:, None]
    if by_start:
        sd = np.full(len(parameters.names), np.inf)
        sd[spec.free] = prior.sd
        gaps = (whole[:, None, slots] - parameters.start[slots][:, None]) / sd[slots].min(axis=0)
        costs = 1e-6 * costs + (gaps**2).sum(axis=-1)
    bounds = np.hstack([parameters.low[slots], parameters.high[slots]])
    costs = np.where((bounds[:, None] == bounds).all(axis=-1), np.nan_to_num(costs), np.inf)
    order, source = _cheapest(costs), np.tile(np.arange(len(parameters.names)), (len(theta), 1))
    source[:, slots] = slots[order]
    if population.types:
        source[:, population.shares] = population.shares[order]
    return types.offset[source[:, spec.free]], types.matrix[source[:, spec.free]]


def _cheapest(costs: Floats) -> Indices:
    labels = np.arange(costs.shape[1])
    if len(labels) > _FEW:
        from scipy.optimize import linear_sum_assignment

        return np.array([linear_sum_assignment(matrix)[1] for matrix in costs])
    orders = np.array(list(permutations(labels)))
    return orders[costs[:, labels, orders].sum(axis=-1).argmin(axis=1)]
