"""How far to go along a Newton step."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.newton.objective import Objective
from firstmover.models.protocol import Point
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.points import Floats, Mask

_MOST_TRIES = 50


class Proposal(NamedTuple):
    start: Floats
    #: The objective at the start.
    value: Floats
    end: Floats
    #: Twice the gain that the quadratic model promises.
    decrement: Floats
    #: Each parameter's scale, for moving a point back into the region.
    unit: Floats
    #: The parameters that the step moves although the objective is flat.
    sliding: Mask


def line_search(objective: Objective, step: Proposal) -> tuple[Point, Mask]:
    """Return the points found, and which of them are better than their starts."""
    # Most steps are taken whole, so the derivatives at their ends are seldom wasted.
    point = objective.at(objective.region.restore(step.end, step.unit))
    inside = objective.region.holds(point.theta) & np.isfinite(point.log_likelihood)
    value = np.where(inside, point.log_likelihood - objective.penalty(point.theta), -np.inf)
    improved, theta = _enough(objective, step, value, 1.0), point.theta.copy()
    if (short := np.flatnonzero(~improved)).size:
        theta[short], improved[short] = _backtrack(objective.take(short), taken(step, short))
    if (flat := np.flatnonzero(step.sliding.any(axis=1))).size:
        bound, better = _to_bound(objective.take(flat), taken(step, flat))
        theta[flat[better]], improved[flat[better]] = bound[better], True
    if (other := np.flatnonzero(improved & (theta != point.theta).any(axis=1))).size:
        put(point, other, objective.take(other).at(theta[other]))
    return point, improved


def _value(objective: Objective, theta: Floats) -> Floats:
    return objective.log_likelihood(theta) - objective.penalty(theta)


def _noise(objective: Objective, step: Proposal) -> Floats:
    """Estimate how much rounding, and a numerical integral, may move the objective."""
    count = objective.observations
    return 1e-14 * (abs(step.value) + count) + (0 if objective.model.exact else 1e-6 * count)


def _enough(objective: Objective, step: Proposal, value: Floats, share: float) -> Mask:
    """Armijo's rule. A whole step that promises little need only be no worse than the noise."""
    allowance = np.where((share == 1) & (step.decrement < 1e-2), _noise(objective, step), 0.0)
    return value > step.value + 0.1 * share * step.decrement - allowance


def _backtrack(objective: Objective, step: Proposal) -> tuple[Floats, Mask]:
    theta, shares, share = step.start.copy(), np.zeros(len(step.start)), 1.0
    for attempt in range(_MOST_TRIES):
        share *= 0.4 if attempt < 3 else 0.1
        left = np.flatnonzero((shares == 0) & (share * step.decrement > _noise(objective, step)))
        if not left.size:
            break
        own, part = objective.take(left), taken(step, left)
        trial = own.region.restore(part.start + share * (part.end - part.start), part.unit)
        good = _enough(own, part, _value(own, trial), share)
        theta[left[good]], shares[left[good]] = trial[good], share
    curved = not (objective.model.linear or objective.model.layout.tables)
    if curved and (cut := np.flatnonzero((shares > 0) & (shares < 0.2))).size:
        theta[cut] = _follow_valley(objective.take(cut), taken(step, cut), theta[cut], shares[cut])
    return theta, shares > 0


def _follow_valley(objective: Objective, step: Proposal, best: Floats, shares: Floats) -> Floats:
    """Where a product of parameters counts, a valley that cut a step short is straight in logs."""
    value, going, move = _value(objective, best), np.ones(len(best), bool), step.end - step.start
    for _ in range(_MOST_TRIES):
        shares = 2.5 * shares
        straight = shares[:, None] * move
        scaled = step.start * np.exp((straight / step.start).clip(-8, 8))
        trial = objective.region.restore(np.where(step.start != 0, scaled, straight), step.unit)
        reached = _value(objective, trial)
        if not (going := going & (reached > value)).any():
            break
        best, value = np.where(going[:, None], trial, best), np.where(going, reached, value)
    return best


def _to_bound(objective: Objective, step: Proposal) -> tuple[Floats, Mask]:
    """On a plateau that ends at a bound, go to the bound at once."""
    region, move = objective.region, step.end - step.start
    rooms = (np.where(move > 0, region.high, region.low) - step.start) / move
    leap = np.where(step.sliding, rooms, np.inf).min(axis=1, keepdims=True)
    if not (possible := np.isfinite(leap) & (leap > 1)).any():
        return step.start, possible[:, 0]
    trial = region.restore(
        step.start + np.where(possible & step.sliding, leap * move, 0), step.unit
    )
    return trial, possible[:, 0] & (_value(objective, trial) > step.value - _noise(objective, step))
