"""Whether a log supports an estimate: one check for each way in which it may not.

Each check returns (paths, parameters): the parameters that it finds at fault.
"""

from enum import IntEnum

import numpy as np

from firstmover.followers import OptionWeights
from firstmover.inference.newton.loop import Maximum
from firstmover.inference.newton.region import region_of
from firstmover.models.protocol import Model
from firstmover.numerics.linear import RIDGE, diagonals, inverses
from firstmover.numerics.points import Floats, Indices, Mask, spread

#: An option less likely than this is predicted perfectly, and its row no longer holds the fit.
_CERTAIN = 1e-8
#: If this many rows of a long log pin everything down, so does the whole.
_SAMPLE = 8192


class Status(IntEnum):
    TOO_FEW = 0
    UNIDENTIFIED = 1
    SEPARATED = 2
    NOT_CONVERGED = 3
    OK = 4


def diagnose(model: Model, mode: Maximum, maximum: Maximum, sd: Floats) -> tuple[Indices, Mask]:
    """Each path's status, and the parameters left loose. `sd` is the posterior's."""
    settled = maximum.converged & ~maximum.unbounded.any(axis=1)
    unheld = held_only_by_certain_answers(model, maximum)
    suspect = np.flatnonzero(~settled | (unheld | maximum.held).any(axis=1))
    unidentified = np.zeros(sd.shape, bool)
    if suspect.size:
        unidentified[suspect] = never_identified(model, suspect, mode, sd)
    far = abs(maximum.theta - mode.theta) > 100 * sd
    unidentified |= switched_off(maximum) & _paths(settled & ~far.any(axis=1))

    rising = rises_without_end(maximum, far, continuous=not model.spec.options)
    levelled = settled | maximum.unbounded.any(axis=1)
    separated = maximum.unbounded | rising | (unheld & _paths(levelled & ~rising.any(axis=1)))
    if not model.linear:
        separated |= far & lost_in_a_valley(maximum)
        separated |= _paths(separated.any(axis=1)) & carried_along(maximum.theta, mode.theta, sd)

    # No more measurements than parameters can be matched exactly, with no noise at all.
    too_few = rising.any(axis=1) & (model.observations <= sd.shape[1]) & (not model.spec.options)
    too_few |= model.observations == 0
    faults = [too_few, unidentified.any(axis=1), separated.any(axis=1), ~maximum.converged]
    status = np.select(faults, list(Status)[:4], Status.OK)
    return status, unidentified | separated | _paths(too_few | (status == Status.NOT_CONVERGED))


def in_null_space(information: Floats, kept: Mask | None = None) -> Mask:
    """A parameter has a part in the null space if its variance grows as a ridge shrinks."""
    small, large = (diagonals(inverses(information, x, kept)) for x in (RIDGE, 10 * RIDGE))
    found = ~(small < 1.5 * large) | ~(diagonals(information) > 0)
    return found if kept is None else found & kept


def held_only_by_certain_answers(model: Model, maximum: Maximum) -> Mask:
    """Separation: without the options that are predicted perfectly, nothing pins them down."""
    if not model.spec.options:
        return in_null_space(maximum.information, ~maximum.held)
    paths, in_doubt = np.arange(len(maximum.theta)), OptionWeights(floor=1.0, cut=_CERTAIN)
    for part in [model.sample(_SAMPLE), model] if model.size > _SAMPLE else [model]:
        information = _or(part.at(maximum.theta, paths, in_doubt).information, maximum.information)
        if not (found := in_null_space(information, ~maximum.held)).any():
            break
    return found


def never_identified(model: Model, paths: Indices, mode: Maximum, sd: Floats) -> Mask:
    """The log's settings cannot tell them apart, even if every option were as likely as any."""
    region, theta = region_of(model.spec), mode.theta[paths]
    # Off the mode, so that a parameter that happens to be 0 there hides no other.
    nudge = 0.01 * sd[paths] * (0.5 + spread(sd.shape[1], 1)[:, 0]) * (not model.linear)
    generic = theta + np.where(theta + nudge < region.high, nudge, -nudge)
    generic = np.where(_paths(region.holds(generic)), generic, theta)
    information = model.at(generic, paths, OptionWeights(floor=1.0)).information
    return in_null_space(_or(information, mode.information[paths]))


def switched_off(maximum: Maximum) -> Mask:
    """They have no effect at the maximum, as when a rationality of 0 leaves the costs with none."""
    return (diagonals(maximum.information) == 0) & ~maximum.held


def rises_without_end(maximum: Maximum, far: Mask, continuous: bool) -> Mask:
    """They ran far from the mode, and the search never arrived or the density became a spike.

    A density that narrows without end stops only at the last digits of its parameters, where the
    errors are below 10⁻¹² of the estimates.
    """
    spike = (diagonals(maximum.information) * maximum.theta**2 > 1e12**2).any(axis=1)
    return far & _paths(~maximum.converged | (spike & continuous))


def lost_in_a_valley(maximum: Maximum) -> Mask:
    """Rounding ends a search along a valley that has no end, at a huge value with a huger error."""
    variance = diagonals(inverses(maximum.information))
    inflation = variance * diagonals(maximum.information)
    return (inflation > 1e5) & (variance > (10 * maximum.theta) ** 2)


def carried_along(theta: Floats, mode: Floats, sd: Floats) -> Mask:
    """When one factor of a product runs off, it takes the other from its mode, often to 0."""
    return (abs(theta) < 1e-3 * sd) | (abs(theta - mode) > 2 * sd)


def _paths(holds: Mask | np.bool_) -> Mask:
    """For every parameter of each path."""
    return np.reshape(holds, (-1, 1))


def _or(information: Floats, otherwise: Floats) -> Floats:
    return np.where(
        np.isfinite(information).all(axis=(1, 2), keepdims=True), information, otherwise
    )
