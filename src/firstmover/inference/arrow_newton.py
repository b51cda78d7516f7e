"""Newton's method for a likelihood with levels, whose information is an arrow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firstmover.inference.newton.region import region_of
from firstmover.models.layout import Layout
from firstmover.models.levelled import Levelled, Point
from firstmover.numerics.arrow import Arrow, Inverse, whitened
from firstmover.numerics.linear import RIDGE
from firstmover.numerics.points import Floats, Mask

_HALVINGS = 50


class Penalty(NamedTuple):
    """A Gaussian prior on the long vector."""

    mean: Floats
    precision: Arrow

    def value(self, values: Floats) -> float:
        away = values - self.mean
        return float(away @ (self.precision @ away)) / 2


class Maximum(NamedTuple):
    point: Point
    #: The step that was too small to take.
    step: Floats
    converged: bool


def maximise(
    model: Levelled,
    penalty: Penalty,
    point: Point,
    tolerance: float,
    iterations: int = 200,
    stop: Callable[[Point], bool] = lambda _: False,
) -> Maximum:
    """Until the decrement, a squared distance in standard errors, is below `tolerance`."""
    layout, decrement, step = model.layout, np.inf, np.zeros(model.layout.size)
    for _ in range(iterations):
        gradient = point.gradient - penalty.precision @ (point.values - penalty.mean)
        metric = point.information + penalty.precision
        # Far from the maximum the expected information gives the safer step.
        if decrement < 1 and layout.spec.parameter_degree > 1:
            metric = observed(metric, model.curvature(point.values), ~layout.references)
        step = newton_step(layout, point.values, gradient, metric)
        decrement = float(gradient @ step)
        if not decrement > tolerance:
            return Maximum(point, step, bool(np.isfinite(decrement)))
        following = line_search(model, penalty, point, step, decrement)
        if following is None:
            # Rounding stalls a search a little early, and a kink anywhere near the top.
            return Maximum(point, step, decrement < 1e-3 * layout.size)
        point = following
        if stop(point):
            break
    return Maximum(point, step, False)


def observed(expected: Arrow, curvature: Arrow, kept: Mask) -> Arrow:
    """The observed information, but the expected wherever that is not positive definite."""
    whole = expected + curvature
    definite = np.isfinite(whitened(whole.masked(kept).blocks).sum(axis=(1, 2), keepdims=True))
    blocks = np.where(definite, whole.blocks, expected.blocks)
    mixed = Arrow(blocks, np.where(definite, whole.coupling, expected.coupling), whole.corner)
    return mixed if mixed.inverse(kept).is_finite() else expected


def newton_step(layout: Layout, values: Floats, gradient: Floats, metric: Arrow) -> Floats:
    """A value that would cross its bound stops on it, and the others make up for that."""
    metric = metric.raised(RIDGE * metric.diagonal())
    low, high = layout.low - values, layout.high - values
    held = layout.references | ((low >= 0) & (gradient < 0)) | ((high <= 0) & (gradient > 0))
    step = np.zeros(len(values))
    for _ in range(10):
        inverse, forced = metric.inverse(~held), np.where(held, step, 0.0)
        step = forced + inverse @ (gradient - metric @ forced)
        if layout.spec.parameter_constraint_texts:
            step = _within_constraints(layout, values, step, inverse)
        crossing = (step < low) | (step > high)
        step, held = step.clip(low, high), held | crossing
        if not crossing.any():
            break
    if gradient @ step < 0 and not layout.spec.parameter_constraint_texts:
        return (gradient / metric.diagonal()).clip(low, high)
    return step


def line_search(
    model: Levelled, penalty: Penalty, point: Point, step: Floats, decrement: float
) -> Point | None:
    """The whole step if it gains what a parabola would; else the best of its halves or doubles."""
    layout, start = model.layout, point.log_likelihood - penalty.value(point.values)

    def end(length: float) -> Floats:
        return feasible(layout, point.values + length * step, point.information)

    def gain(values: Floats, log_likelihood: float) -> float:
        found = log_likelihood - penalty.value(values) - start
        return found if np.isfinite(found) else -np.inf

    whole = model.at(end(1.0))
    best, length = gain(whole.values, whole.log_likelihood), 1.0
    rounding = 1e-13 * abs(start)
    if 0.35 * decrement - rounding <= best <= 0.6 * decrement + rounding and _is_finite(whole):
        return whole
    factor, chosen = 2.0 if best > 0.6 * decrement else 0.5, 1.0
    for _ in range(_HALVINGS if factor < 1 else 3):
        length *= factor
        values = end(length)
        if (found := gain(values, model.log_likelihood(values))) > best:
            best, chosen = found, length
        elif best > 0:
            break
    following = whole if chosen == 1 else model.at(end(chosen))
    return following if best > 0 and _is_finite(following) else None


def feasible(layout: Layout, values: Floats, information: Arrow) -> Floats:
    """The nearest values inside the bounds and the constraints."""
    values = values.clip(layout.low, layout.high)
    if layout.spec.parameter_constraint_texts:
        theta, shared = _shared_theta(layout, values), layout.constant[layout.shared]
        unit = np.ones(theta.shape)
        unit[0, layout.shared] = np.maximum(information.diagonal()[shared], 1e-300) ** -0.5
        values[shared] = region_of(layout.spec).restore(theta, unit)[0, layout.shared]
    return values


def _within_constraints(layout: Layout, values: Floats, step: Floats, inverse: Inverse) -> Floats:
    """Constraints are on shared parameters alone: eliminate the levels, and take a dense step."""
    border = layout.constant[layout.shared] - layout.inner
    moving = np.diag(inverse.border)[border] > 0
    slots, border = layout.shared[moving], border[moving]
    precision = np.linalg.inv(inverse.border[np.ix_(border, border)])
    metric, free_step = np.diag(np.full(len(layout.constant), 1e100)), step[border + layout.inner]
    metric[np.ix_(slots, slots)] = precision
    gradient = np.zeros(len(metric))
    gradient[slots] = precision @ free_step
    theta = _shared_theta(layout, values)
    move = region_of(layout.spec).step(theta, gradient[None], metric[None]).move[0, slots]
    force = np.zeros(layout.size)
    force[border + layout.inner] = precision @ (move - free_step)
    return step + inverse @ force


def _shared_theta(layout: Layout, values: Floats) -> Floats:
    theta = layout.spec.parameters.start[layout.spec.free]
    theta[layout.shared] = values[layout.constant[layout.shared]]
    return theta[None]


def _is_finite(point: Point) -> bool:
    return bool(
        np.isfinite(point.gradient).all() and np.isfinite(point.information.diagonal()).all()
    )
