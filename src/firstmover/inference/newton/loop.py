"""Newton's method inside the parameters' region, from many starts at once."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.newton.line_search import Proposal, line_search
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import Step
from firstmover.models.protocol import Point
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.linear import diagonal_matrices, diagonals, finite_or, inverses
from firstmover.numerics.points import Floats, Mask

#: How many steps may gain nothing and still move a parameter, before that counts as endless.
_PATIENCE = 8
_ITERATIONS, _ROUGH_ITERATIONS = 150, 25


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
    #: The parameters that keep moving although the objective has levelled off.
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
    level_steps: np.ndarray


def maximise(
    objective: Objective, start: Point, scale: Floats | None = None, rough: bool = False
) -> Maximum:
    """With each parameter's `scale`, it tells a maximum from a plateau that has no end."""
    count, point = len(start.theta), start
    scale = np.full(start.theta.shape, np.inf) if scale is None else scale
    multipliers = np.zeros((count, objective.region.constraints))
    memory = _Memory(scale, np.full(count, np.inf), multipliers, np.zeros(count, int))
    active, best = np.arange(count), None
    for _ in range(_ROUGH_ITERATIONS if rough else _ITERATIONS):
        found, point, memory, going = iterate(objective, point, memory, rough)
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
    objective: Objective, point: Point, memory: _Memory, rough: bool
) -> tuple[Maximum, Point, _Memory, Mask]:
    """One step: the result if it is the last, the next point and memory, and who goes on."""
    theta, region, model = point.theta, objective.region, objective.model
    step, decrement, unit, observed, final = _newton_step(objective, point, memory, rough)
    level = decrement < _tolerance(objective, rough)
    large = abs(step.move) > 1e-3 * (abs(theta) + memory.scale)
    arrived = level & ~large.any(axis=1) & final

    # The last step is too small to need a look: the quadratic model's own gain is exact.
    end, value = region.pinned(theta + step.move, step.held), point.log_likelihood
    polished, penalty = arrived & region.holds(end), objective.penalty(theta)
    last = np.where(polished[:, None], end, theta)
    reached = np.where(polished, value + decrement / 2 + objective.penalty(end) - penalty, value)
    following, improved = Point(*map(np.array, point)), np.zeros(len(theta), bool)
    if (on := np.flatnonzero(~arrived & np.isfinite(decrement))).size:
        proposal = Proposal(theta, value - penalty, end, decrement, unit, level[:, None] & large)
        found, improved[on] = line_search(objective.take(on), taken(proposal, on))
        put(following, improved, taken(found, improved[on]))
        last[improved], reached[improved] = (x[improved] for x in following[:2])

    # Rounding stalls a smooth search a little early; a kink may stall it anywhere near the top.
    stalled = ~arrived & ~improved
    near = decrement < (1e-5 if model.smooth else 1e-2 * theta.shape[1])
    flat = (stalled & (decrement < 1e-5)) | (level & (memory.level_steps >= _PATIENCE))
    unbounded = flat[:, None] & large
    converged = np.isfinite(value) & (arrived | (stalled & near & ~unbounded.any(axis=1)))
    held = step.held & region.on_bound(last)
    result = Maximum(last, reached, *point, observed, converged, unbounded, held, step.binding)
    memory = _Memory(memory.scale, decrement, step.multipliers.clip(0), memory.level_steps + level)
    return result, following, memory, improved & ~flat


def _tolerance(objective: Objective, rough: bool) -> Floats | float:
    """For the decrement, which is a squared distance in standard errors."""
    per_answer = 1e-11 if objective.model.exact else 1e-9
    return 1e-2 if rough else np.minimum(per_answer * (10 + objective.observations), 1e-5)


def _newton_step(
    objective: Objective, point: Point, memory: _Memory, rough: bool
) -> tuple[Step, Floats, Floats, Floats, Mask]:
    """The step, its decrement and units, the observed information, and if it may be the last."""
    theta, region, prior = point.theta, objective.region, objective.prior
    precision = objective.prior_weight[:, None] / prior.sd**2
    gradient = point.gradient - precision * (theta - prior.mean)
    free, observed = ~region.pressed(theta, gradient), point.information
    metric, final = observed + diagonal_matrices(precision), np.ones(len(theta), bool)
    if not (objective.model.linear or rough):
        # Far from the maximum, the expected information gives the safer step.
        if (close := memory.decrement < 1).any():
            excess = np.zeros(metric.shape)
            excess[close] = objective.model.curvature(theta[close], objective.paths[close])
            metric = _if_definite(metric + excess, metric, free)
            observed = _if_definite(observed + excess, observed, np.ones_like(free))
        # In a curved valley the Hessian changes even with the last small step, so take one more.
        final = close & ((memory.level_steps > 0) | _is_sharp(observed, theta, memory))
    if memory.multipliers.any():
        metric = _if_definite(metric + region.curvature(theta, memory.multipliers), metric, free)
    step, unit = region.step(theta, gradient, metric), finite_or(diagonals(metric) ** -0.5, 1.0)
    return step, (gradient * step.move).sum(axis=1), unit, observed, final


def _is_sharp(information: Floats, theta: Floats, memory: _Memory) -> Mask:
    """Whether every error is so small beside its parameter that no valley can curve within it."""
    if np.isinf(memory.scale).all():
        return np.ones(len(theta), bool)
    return np.asarray((diagonals(inverses(information)) < (0.1 * theta) ** 2).all(axis=1))


def _if_definite(matrices: Floats, otherwise: Floats, free: Mask) -> Floats:
    invertible = np.isfinite(inverses(matrices, kept=free)).all(axis=(1, 2))
    positive = ((diagonals(matrices) > 0) | ~free).all(axis=1)
    return np.where(np.reshape(invertible & positive, (-1, 1, 1)), matrices, otherwise)
