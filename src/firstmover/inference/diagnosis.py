"""Whether a log supports an estimate: one check for each way in which it may not.

Each check returns (paths, parameters): the parameters that it finds at fault.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from firstmover.followers import OptionWeights
from firstmover.inference.newton.loop import Maximum
from firstmover.inference.newton.region import Region
from firstmover.inference.thin import tied_columns
from firstmover.models.protocol import Model
from firstmover.numerics.algebra import Algebra, Dense, either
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


class Diagnosis(NamedTuple):
    status: Indices
    #: The values that the log does not pin down; and among them, those of levels too thin for it.
    loose: Mask
    thin: Mask


def diagnose(
    model: Model, region: Region, mode: Maximum, maximum: Maximum, sd: Floats, vague: Mask
) -> Diagnosis:
    """Find each path's status. `sd` is the posterior's, and a ridge alone holds those `vague`.

    A thin level spoils no status. A shared parameter does, as do levels that can all move together.
    """
    layout, algebra, shared = model.layout, region.algebra, ~model.layout.by_level
    endless = maximum.unbounded & shared
    converged = maximum.converged | (maximum.unbounded.any(axis=1) & ~endless.any(axis=1))
    settled = converged & ~endless.any(axis=1)
    unheld = held_only_by_certain_answers(model, maximum)
    suspect = np.flatnonzero(~settled | ((unheld | maximum.held) & ~region.fixed).any(axis=1))
    unidentified = np.zeros(sd.shape, bool)
    if suspect.size:
        unidentified[suspect] = never_identified(model, region, suspect, mode, sd)
    far = abs(maximum.theta - mode.theta) > 100 * sd
    unidentified |= switched_off(algebra, maximum) & _paths(settled & ~(far & shared).any(axis=1))
    rising = rises_without_end(algebra, maximum, converged, far, not model.spec.options)
    flattened = settled | maximum.unbounded.any(axis=1)
    separated = maximum.unbounded | rising | (unheld & _paths(flattened & ~rising.any(axis=1)))
    if not model.linear:
        separated |= far & lost_in_a_valley(algebra, maximum) if far.any() else far
        carried = carried_along(maximum.theta, mode.theta, sd) & shared
        separated |= _paths((separated & shared).any(axis=1)) & carried
    loose = unidentified | separated | vague
    tied, alone = tied_columns(
        layout, maximum.information, loose, maximum.unbounded | vague & ~unheld
    )

    # No more measurements than parameters can be matched exactly, with no noise at all.
    too_few = rising.any(axis=1) & (model.observations <= sd.shape[1]) & (not model.spec.options)
    too_few |= model.observations == 0
    faults = unidentified & shared | tied, separated & shared
    status = np.select(
        [too_few, *(x.any(axis=1) for x in faults), ~converged], list(Status)[:4], Status.OK
    )
    thin = loose & ~shared & (alone | _paths(status == Status.OK))
    return Diagnosis(status, loose | _paths(too_few | (status == Status.NOT_CONVERGED)), thin)


def in_null_space(
    information: Floats, kept: Mask | None = None, algebra: Algebra | None = None
) -> Mask:
    """A parameter has a part in the null space if its variance grows as a ridge shrinks."""
    algebra = algebra or Dense(information.shape[-1])
    small, large = (
        algebra.inverse(information, kept, x * algebra.ridge).diagonal() for x in (1, 10)
    )
    found = ~(small < 1.5 * large) | ~(algebra.diagonal(information) > 0)
    return found if kept is None else found & kept


def held_only_by_certain_answers(model: Model, maximum: Maximum) -> Mask:
    """Separation: without the options that are predicted perfectly, nothing pins them down."""
    algebra = model.layout.algebra
    if not model.spec.options:
        return in_null_space(maximum.information, ~maximum.held, algebra)
    paths, in_doubt = np.arange(len(maximum.theta)), OptionWeights(floor=1.0, cut=_CERTAIN)
    for part in [model.sample(_SAMPLE), model] if model.size > _SAMPLE else [model]:
        information = _or(part.at(maximum.theta, paths, in_doubt).information, maximum.information)
        if not (found := in_null_space(information, ~maximum.held, algebra)).any():
            break
    return found


def never_identified(
    model: Model, region: Region, paths: Indices, mode: Maximum, sd: Floats
) -> Mask:
    """The log's settings cannot tell them apart, even if every option were as likely as any."""
    theta, free = mode.theta[paths], ~region.fixed
    # Off the mode, so that a parameter that happens to be 0 there hides no other.
    nudge = 0.01 * sd[paths] * (0.5 + spread(sd.shape[1], 1)[:, 0]) * (free & (not model.linear))
    generic = theta + np.where(theta + nudge < region.high, nudge, -nudge)
    generic = np.where(_paths(region.holds(generic)), generic, theta)
    information = model.at(generic, paths, OptionWeights(floor=1.0)).information
    kept = np.broadcast_to(free, theta.shape)
    return in_null_space(_or(information, mode.information[paths]), kept, region.algebra)


def switched_off(algebra: Algebra, maximum: Maximum) -> Mask:
    """They have no effect at the maximum, as when a rationality of 0 leaves the costs with none."""
    return (algebra.diagonal(maximum.information) == 0) & ~maximum.held


def rises_without_end(
    algebra: Algebra, maximum: Maximum, converged: Mask, far: Mask, continuous: bool
) -> Mask:
    """They ran far from the mode, and the search never arrived or the density became a spike.

    A density that narrows without end stops only at the last digits of its parameters, where the
    errors are below 10⁻¹² of the estimates.
    """
    spike = (algebra.diagonal(maximum.information) * maximum.theta**2 > 1e12**2).any(axis=1)
    return far & _paths(~converged | (spike & continuous))


def lost_in_a_valley(algebra: Algebra, maximum: Maximum) -> Mask:
    """Rounding ends a search along a valley that has no end, at a huge value with a huger error."""
    variance = algebra.inverse(maximum.information).diagonal()
    inflation = variance * algebra.diagonal(maximum.information)
    return (inflation > 1e5) & (variance > (10 * maximum.theta) ** 2)


def carried_along(theta: Floats, mode: Floats, sd: Floats) -> Mask:
    """When one factor of a product runs off, it takes the other from its mode, often to 0."""
    return (abs(theta) < 1e-3 * sd) | (abs(theta - mode) > 2 * sd)


def _paths(holds: Mask | np.bool_) -> Mask:
    """For every parameter of each path."""
    return np.reshape(holds, (-1, 1))


def _or(information: Floats, otherwise: Floats) -> Floats:
    finite = np.isfinite(information).reshape(len(information), -1).all(axis=1)
    return either(finite, information, otherwise)
