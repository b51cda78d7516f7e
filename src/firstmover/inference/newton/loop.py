"""Newton's method inside the parameters' region, from many starts at once."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.newton.line_search import Proposal, line_search
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import Step
from firstmover.models.protocol import Point
from firstmover.numerics.algebra import Algebra
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Mask

#: How many steps may gain nothing and still move a parameter, before that counts as endless.
_PATIENCE = 8
_ITERATIONS, _ROUGH_ITERATIONS = 150, 25
#: A level's value² / variance at which its rows are matched with no noise at all.
EXACT = 1e18


class Maximum(NamedTuple):
    theta: Floats
    log_likelihood: Floats
    #: The last point at which derivatives were taken. It is within the tolerance of `theta`.
    evaluated: Floats
    evaluated_log_likelihood: Floats
    gradient: Floats
    information: Floats
    #: The observed information where it is positive definite, else the expected.
    observed: Floats
    converged: Mask
    #: The parameters that keep moving although the objective has flattened out.
    unbounded: Mask
    held: Mask
    binding: Mask

    @property
    def point(self) -> Point:
        return Point(self.evaluated, self.evaluated_log_likelihood, self.gradient, self.information)


class _Memory(NamedTuple):
    """What one iteration passes to the next."""

    #: A step of a thousandth of this, plus the parameter's own size, still counts as moving.
    scale: Floats
    decrement: Floats
    multipliers: Floats
    flat_steps: np.ndarray


def maximise(
    objective: Objective,
    start: Point,
    scale: Floats | None = None,
    rough: bool = False,
    steps: int | None = None,
    tolerance: float | None = None,
) -> Maximum:
    """Climb from each start. With each value's `scale`, tell a maximum from an endless plateau.

    A `rough` climb uses the expected information only, and stops sooner. `tolerance` is for the
    decrement, a squared distance in standard errors.
    """
    count, point = len(start.theta), start
    scale = np.full(start.theta.shape, np.inf) if scale is None else scale
    multipliers = np.zeros((count, objective.region.constraints))
    memory = _Memory(scale, np.full(count, np.inf), multipliers, np.zeros(count, int))
    active, best = np.arange(count), None
    for _ in range(steps or (_ROUGH_ITERATIONS if rough else _ITERATIONS)):
        found, point, memory, going = iterate(objective, point, memory, rough, tolerance)
        best = best or Maximum._make(map(np.array, found))
        put(best, active, found)
        if not going.any():
            break
        if not going.all():
            active, objective = active[going], objective.take(going)
            point, memory = taken(point, going), taken(memory, going)
    assert best is not None
    return best


def iterate(
    objective: Objective, point: Point, memory: _Memory, rough: bool, tolerance: float | None
) -> tuple[Maximum, Point, _Memory, Mask]:
    """Take one step. Return the result if it is the last, the next point, and who goes on."""
    theta, region, model = point.theta, objective.region, objective.model
    step, decrement, unit, observed, final = _newton_step(objective, point, memory, rough)
    small = decrement < (tolerance or _tolerance(objective, rough))
    large = abs(step.move) > 1e-3 * (abs(theta) + memory.scale)
    arrived = small & ~large.any(axis=1) & final

    # The last step is too small to need a look: the quadratic model's own gain is exact.
    end, value = region.pinned(theta + step.move, step.held), point.log_likelihood
    polished, penalty = arrived & region.holds(end), objective.penalty(theta)
    last = np.where(polished[:, None], end, theta)
    reached = np.where(polished, value + decrement / 2 + objective.penalty(end) - penalty, value)
    following, improved = Point(*map(np.array, point)), np.zeros(len(theta), bool)
    if (on := np.flatnonzero(~arrived & np.isfinite(decrement))).size:
        proposal = Proposal(theta, value - penalty, end, decrement, unit, small[:, None] & large)
        found, improved[on] = line_search(objective.take(on), taken(proposal, on))
        put(following, improved, taken(found, improved[on]))
        last[improved], reached[improved] = (x[improved] for x in following[:2])

    # Rounding stalls a smooth search a little early; a kink may stall it anywhere near the top.
    stalled = ~arrived & ~improved
    near = decrement < (1e-5 if model.smooth else 1e-2 * theta.shape[1])
    flat = (stalled & (decrement < 1e-5)) | (small & (memory.flat_steps >= _PATIENCE))
    unbounded = flat[:, None] & large
    converged = np.isfinite(value) & (arrived | (stalled & near & ~unbounded.any(axis=1)))
    held = step.held & region.on_bound(last)
    result = Maximum(last, reached, *point, observed, converged, unbounded, held, step.binding)
    memory = _Memory(memory.scale, decrement, step.multipliers.clip(0), memory.flat_steps + small)
    if model.layout.tables:
        # Such a level has no maximum, and would hold up all the others.
        improved &= (region.algebra.diagonal(following.information) * last**2).max() < EXACT
    return result, following, memory, improved & ~flat


def _tolerance(objective: Objective, rough: bool) -> Floats | float:
    """Return the decrement at which to stop. It is a squared distance in standard errors."""
    if rough:
        return 1e-2 * max(objective.model.layout.by_level.sum(), 1)
    return np.minimum(
        (1e-11 if objective.model.exact else 1e-9) * (10 + objective.observations), 1e-5
    )


def _newton_step(
    objective: Objective, point: Point, memory: _Memory, rough: bool
) -> tuple[Step, Floats, Floats, Floats, Mask]:
    """Return the step, its decrement and units, the observed information, and if it may be last."""
    theta, region, algebra = point.theta, objective.region, objective.region.algebra
    weight, precision = objective.prior_weight, objective.prior.precision(algebra)
    gradient = point.gradient - weight[:, None] * objective.prior.gradient(theta)
    free, observed = ~region.pressed(theta, gradient), point.information
    metric, final = observed + (weight * precision.T).T, np.ones(len(theta), bool)
    if not (objective.model.linear or rough):
        # Far from the maximum, the expected information gives the safer step.
        if (close := memory.decrement < 1).any():
            excess = np.zeros(metric.shape)
            excess[close] = objective.model.curvature(theta[close], objective.paths[close])
            metric = algebra.definite(metric + excess, metric, free)
            observed = algebra.definite(observed + excess, observed, free | ~region.fixed)
        # In a curved valley the Hessian changes even with the last small step, so take one more.
        final = close & (memory.flat_steps > 0)
        if (final != close).any():
            final |= close & _is_sharp(algebra, observed, theta, region.fixed, memory)
    if memory.multipliers.any():
        metric = algebra.definite(
            metric + region.curvature(theta, memory.multipliers), metric, free
        )
    step, unit = (
        region.step(theta, gradient, metric),
        finite_or(algebra.diagonal(metric) ** -0.5, 1.0),
    )
    return step, (gradient * step.move).sum(axis=1), unit, observed, final


def _is_sharp(
    algebra: Algebra, information: Floats, theta: Floats, fixed: Mask, memory: _Memory
) -> Mask:
    """Return whether every error is so small beside its value that no valley curves within it."""
    if np.isinf(memory.scale).all():
        return np.ones(len(theta), bool)
    variances = algebra.inverse(information, np.broadcast_to(~fixed, theta.shape)).diagonal()
    return np.asarray(((variances < (0.1 * theta) ** 2) | fixed).all(axis=1))
