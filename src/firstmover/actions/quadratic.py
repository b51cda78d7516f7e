"""A quadratic model of the score around each problem's action, and the Newton step on it.

The model comes from probes both ways along every element, at the scale of the last step, so it
serves on ticks as well as off them. Actions are (elements, problems).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.actions.constraints import Constraints
from firstmover.actions.objective import Objective
from firstmover.actions.projection import multipliers
from firstmover.numerics.linear import apply, finite_or, inverse, masked, ridged
from firstmover.numerics.points import Floats

#: Up to this many elements every pair is probed too. Beyond, BFGS learns the Hessian.
PROBED_IN_PAIRS = 4
_SIDES = np.array([1.0, -1.0])[:, None]


class Model(NamedTuple):
    #: (elements, 2, problems): where each element was probed, and how much the score rose.
    probes: Floats
    rises: Floats
    gradient: Floats
    #: Along each element, and always positive.
    curvature: Floats
    hessian: Floats


def probe(
    objective: Objective, action: Floats, value: Floats, reach: Floats, scale: Floats
) -> Model:
    rules, size, here = objective.rules, len(action), action[:, None]
    probes = rules.clip(rules.lattice.shift(here, reach[:, None] * _SIDES))
    if (blocked := probes == here).any():
        # On a bound both probes go inwards, one by so little that it gives the slope there.
        near = np.minimum(reach / 2, np.maximum(rules.lattice.least, 1e-5 * abs(action)))
        inwards = rules.clip(rules.lattice.shift(here, -near[:, None] * _SIDES))
        probes = np.where(blocked, inwards, probes)
    offsets = probes - here
    upper, (alone, first, second) = abs(offsets[:, 0]) >= abs(offsets[:, 1]) / 2, _stencil(size)
    points = np.where(alone, probes.reshape(1, 2 * size, -1), here)
    if len(first):
        far = np.where(upper, probes[:, 0], probes[:, 1])
        paired = (alone[:, 2 * first] | alone[:, 2 * second], far[:, None], here)
        points = np.concatenate([points, np.where(*paired)], axis=1)
    found = objective(points) - value
    rises = found[: 2 * size].reshape(probes.shape)
    secants = rises / offsets
    if not np.isfinite(secants).all():
        secants = finite_or(secants, finite_or(secants[:, ::-1], 0.0))
    bend = finite_or(2 * (secants[:, 0] - secants[:, 1]) / (offsets[:, 0] - offsets[:, 1]), 0.0)
    gradient = secants[:, 0] - bend * offsets[:, 0] / 2
    # Where the score is straight, a curvature that carries the step across the whole range.
    pull = abs(gradient) * scale
    least = (0.3 * pull + 1e-9 * pull.max(axis=0) + 1e-100) / scale**2
    curvature = np.where(bend > 0.01 * least, bend, np.maximum(-bend, least))
    hessian = np.eye(size)[:, :, None] * curvature
    if len(first):
        rise, offset = np.where(upper, rises[:, 0], rises[:, 1]), far - action
        cross = (found[2 * size :] - rise[first] - rise[second]) / (offset[first] * offset[second])
        hessian[first, second] = hessian[second, first] = finite_or(cross, 0.0)
    return Model(probes, rises, gradient, curvature, hessian)


@lru_cache(maxsize=16)
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which element each single probe moves, and the two that each paired probe does."""
    alone = np.repeat(np.eye(size, dtype=bool), 2, axis=1)[:, :, None]
    first, second = np.triu_indices(size if size <= PROBED_IN_PAIRS else 0, 1)
    return alone, first, second


def learned(model: Model, before: Model, move: Floats) -> Model:
    """BFGS, begun afresh from the probes' curvature after a move that taught it nothing."""
    change, along = model.gradient - before.gradient, apply(before.hessian, move)
    seen, expected = (move * change).sum(axis=0), (move * along).sum(axis=0)
    updated = before.hessian - along * (along / expected)[:, None]
    updated += change * (change / seen)[:, None]
    usable = (seen > 1e-4 * expected) & np.isfinite(updated).all(axis=(0, 1))
    return model._replace(hessian=np.where(usable, updated, model.hessian))


def newton_step(rules: Constraints, action: Floats, model: Model) -> Floats:
    """Along the bounds and constraints that hold the action."""
    at_low, at_high, gradient = action <= rules.low, action >= rules.high, model.gradient
    if rules.count:
        normals = rules.normals(action)
        excess, tolerance = rules.measure(action)
        yields = np.where(at_low | at_high, 1e-9 * (rules.low < rules.high), 1.0)
        directions = normals * (yields / model.curvature)
        pressure = -(directions * gradient).sum(axis=1)
        on = rules.equal | (excess > -1e3 * tolerance)
        # A constraint with a negative multiplier does not hold the action back.
        while (
            loose := ((found := multipliers(normals, directions, pressure, on)) < 0) & ~rules.equal
        ).any():
            on = on & ~loose
        gradient = gradient + (normals * found[:, None]).sum(axis=0)
        if (curved := rules.curvature(action, found)) is not None:
            model = model._replace(hessian=model.hessian + curved)
    free = ~(at_low & (gradient >= 0) | at_high & (gradient <= 0))
    softness = _inverse(model, free)
    if rules.count:
        directions = np.einsum("ij...,rj...->ri...", softness, normals)
        found = multipliers(normals, directions, -(directions * gradient).sum(axis=1), on)
        gradient = gradient + (normals * found[:, None]).sum(axis=0)
    return finite_or(-apply(softness, gradient), 0.0)


def _inverse(model: Model, free: np.ndarray) -> Floats:
    """Of the Hessian among the free elements, or of its diagonal where it is not convex."""
    separate = np.eye(len(free))[:, :, None] * (free / model.curvature)
    if len(free) == 1:
        return separate
    joint = inverse(ridged(masked(model.hessian, free), 1e-12)) * (free * free[:, None])
    return np.where(np.isfinite(joint).all(axis=(0, 1)), joint, separate)


def predicted(model: Model, move: Floats) -> Floats:
    """The change in the score that the model expects of `move`."""
    return (move * (model.gradient + apply(model.hessian, move) / 2)).sum(axis=0)
