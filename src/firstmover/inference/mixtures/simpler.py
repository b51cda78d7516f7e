"""What a fit loses without one of its types, or without a spread.

At such a boundary standard errors mislead, so the question goes to the likelihood ratio.
"""

from dataclasses import replace

import numpy as np

from firstmover.game import Spec
from firstmover.inference.estimation import Estimates
from firstmover.inference.mixtures.search import climbed
from firstmover.inference.newton.region import region_of
from firstmover.inference.prior import Prior
from firstmover.models.mixtures.panel import MATCHED, Panel
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats

#: A spread that is this many standard errors above 0 needs no further look, and below the second
#: the game is fitted again without it.
_CLEAR, _DOUBTFUL = 4.0, 2.0


def loss_without_a_type(model: Panel, prior: Prior, fit: Estimates) -> float:
    """The fall in log-likelihood, once the other types have made up for the least needed one."""
    spec, population = model.spec, model.spec.population
    assert population is not None
    slots, shares, whole = population.slots, population.shares, spec.all_parameters(fit.mode[0])
    fewer, starts = _one_type_fewer(spec), np.tile(whole, (len(slots), 1))
    for dropped, start in enumerate(starts):
        kept = np.delete(np.arange(len(slots)), dropped)
        left = whole[shares[kept]] + 1e-3
        start[slots[:-1]], start[shares[:-1]] = whole[slots[kept]], left / left.sum()
    return float(_values(model, fit.mode)[0] - _highest(model, prior, fewer, starts))


def losses_without_spreads(
    model: Panel, prior: Prior, fit: Estimates, enough: float
) -> dict[int, float]:
    """The fall in log-likelihood at 0, for each free spread that may be near it, by its position.

    A fall of less than `enough` may be overstated.
    """
    spec, (theta,), (covariance,) = model.spec, fit.estimate, fit.covariance
    assert spec.population is not None
    losses, region = {}, region_of(spec)
    for index in np.flatnonzero(np.isin(spec.free, spec.population.spreads) & (region.low == 0)):
        z = theta[index] / np.sqrt(covariance[index, index])
        if z > _CLEAR:
            continue
        # The other parameters either stay, or follow as their errors say that they would.
        slopes = finite_or(covariance[index] / covariance[index, index], 0.0)
        points = np.stack([theta, theta, theta - slopes * theta[index]])
        points[1:, index] = 0
        whole, *rest = _values(model, points.clip(region.low, region.high))
        if whole - max(rest) >= enough and not z > _DOUBTFUL:
            without = _held_at_0(spec, spec.free[index])
            rest.append(_highest(model, prior, without, spec.all_parameters(fit.mode[0])[None]))
        losses[int(spec.free[index])] = float(whole - max(rest))
    return losses


def _highest(model: Panel, prior: Prior, simpler: Spec, starts: Floats) -> float:
    """The log-likelihood at the simpler game's best mode, from rows of the whole θ."""
    region, own = region_of(simpler), np.isin(model.spec.free, simpler.free)
    smaller = Panel(model.answers._replace(spec=simpler), model.panels)
    points = starts[None, :, simpler.free].clip(region.low, region.high)
    peaks = climbed(smaller, Prior(prior.mean[own], prior.sd[own]), points, region.low[None])
    return float(_values(smaller, peaks.theta[:, peaks.log_likelihood[0].argmax()])[0])


def _held_at_0(spec: Spec, slot: int) -> Spec:
    own, kept = spec.parameters, np.arange(len(spec.parameters.names)) != slot
    start, low, high = (np.where(kept, x, 0.0) for x in (own.start, own.low, own.high))
    return replace(spec, parameters=replace(own, start=start, low=low, high=high))


def _values(model: Panel, points: Floats) -> Floats:
    found = model.at_level(MATCHED).log_likelihood(points, np.zeros(len(points), int))
    return finite_or(found, -np.inf)


def _one_type_fewer(spec: Spec) -> Spec:
    """The last type's parameters stay in θ, fixed and unused."""
    population, parameters = spec.population, spec.parameters
    assert population is not None
    start, low, high = parameters.start.copy(), parameters.low.copy(), parameters.high.copy()
    fixed = [*np.setdiff1d(population.slots[-1], population.slots[0]), *population.shares[-2:]]
    start[population.shares[-2:]] = 0
    low[fixed] = high[fixed] = start[fixed]
    return replace(
        spec,
        parameters=replace(parameters, start=start, low=low, high=high),
        population=population._replace(
            types=population.types[:-1], slots=population.slots[:-1], shares=population.shares[:-1]
        ),
    )
