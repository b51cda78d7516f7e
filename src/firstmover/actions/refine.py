"""Improve one feasible action until no nearby one is better.

Each turn probes both ways along every element, which gives a model of the score at the scale of
the last step, on ticks as well as off them. The model then proposes a batch of moves, each is
settled into the feasible set, and the best is taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.actions.effort import Effort
from firstmover.actions.space import Space
from firstmover.numerics.linear import apply, finite_or, inverse, masked, product, ridged

#: From actions (elements, points) to (points,); lower is better.
Score = Callable[[Array], Array]

_NEWTON_SHARES = np.array([1.0, 2.5, 0.4, 0.1])
_GRADIENT_SHARES = np.array([1.0, 0.25])
_RADIUS_SHARES = np.array([2.0, 0.5])


class _Model(NamedTuple):
    #: (elements, 2): where each element was probed, and how much the score rose.
    probes: Array
    rises: Array
    gradient: Array
    curvature: Array


class _State(NamedTuple):
    action: Array
    value: Array
    #: Of the probes, as a share of each element's range.
    radius: Array
    #: The last move, the gradient before it, and the BFGS estimate of the Hessian.
    move: Array
    gradient: Array
    hessian: Array
    turn: Array
    going: Array


def refine(
    space: Space, score: Score, action: Array, value: Array, radius: float, effort: Effort
) -> tuple[Array, Array]:
    lattice, size = space.lattice, space.size
    width, discrete = lattice.width[:, 0], lattice.discrete[:, 0]
    # Slanted moves get along a kink, where every move of one element is uphill.
    slants = np.random.default_rng(0).normal(size=(16, size, min(2 * size - 2, effort.pairs)))
    slants /= abs(slants).max(axis=1, keepdims=True)

    def turn(state: _State) -> _State:
        action, reach = state.action[:, None], state.radius * lattice.width
        model = _probe(space, score, state)
        softness = 1 / model.curvature[:, None]
        hessian = _updated(state, model)
        descent = -model.gradient[:, None] * softness
        ahead = descent / jnp.maximum(abs(descent / reach).max(), 1e-300)
        newton = _newton(space, state.action, model, hessian)[:, None] * _NEWTON_SHARES
        slanted = reach * jnp.asarray(slants)[state.turn % len(slants)]
        moves = [newton, descent * _GRADIENT_SHARES, ahead * _RADIUS_SHARES, slanted]
        free = action + jnp.concatenate(moves, axis=1)
        picked = _picked(state.action, model, effort.pairs, paired=size > 1 and discrete.any())
        # A picked element stays where it was put; the others make room for it.
        yielding = jnp.where(picked != action, 1e-6 * softness, softness)
        trials = space.settle(
            finite_or(jnp.concatenate([free, picked], axis=1), action),
            jnp.concatenate([jnp.broadcast_to(softness, free.shape), yielding], axis=1),
        )
        values = jnp.where(space.holds(trials), score(trials), jnp.inf)
        best = jnp.argmin(values)
        better = values[best] < state.value - 1e-15 * abs(state.value)
        found = jnp.where(better, trials[:, best], state.action)
        move = found - state.action
        stride = abs(move / width).max()
        radius = jnp.where(better, jnp.clip(stride, state.radius / 20, 0.25), state.radius / 10)
        tick = abs(lattice.snap(action, np.array([1, -1])) - action)
        finest = jnp.where(tick > 0, 1.5 * tick, jnp.inf).min(axis=1)
        unit = lattice.unit(action)[:, 0]
        fine = jnp.where(discrete, finest, effort.precision * unit)
        # A smooth minimum shows early: the model's error is the square of the radius.
        proposed = abs(trials[:, 0] - state.action) + abs(move)
        smooth = (proposed <= fine) & ((state.radius * width) ** 2 <= fine * unit) & ~discrete
        resolved = ((jnp.where(discrete, state.radius, radius) * width <= fine) | smooth).all()
        return _State(
            action=found,
            value=jnp.where(better, values[best], state.value),
            radius=radius,
            move=move,
            gradient=model.gradient,
            hessian=hessian,
            turn=state.turn + 1,
            going=~resolved | (jnp.where(discrete, move, 0) != 0).any(),
        )

    still, square = jnp.zeros(size), jnp.zeros((size, size))
    first = _State(
        action, value, jnp.array(radius), still, still, square, jnp.array(0), value < jnp.inf
    )
    last = lax.while_loop(lambda state: state.going & (state.turn < effort.iterations), turn, first)
    return last.action, last.value


def _probe(space: Space, score: Score, state: _State) -> _Model:
    lattice, action = space.lattice, state.action[:, None]
    reach = state.radius * lattice.width * np.array([1, -1])
    probes = lattice.shift(action, reach)
    # On a bound, both probes go inwards.
    other = probes[:, ::-1]
    probes = jnp.where(probes == action, lattice.shift(other, other - action), probes)
    eye = np.eye(space.size, dtype=bool)[:, :, None]
    points = jnp.where(eye, probes[:, None], action[:, None]).reshape(space.size, -1)
    rises = score(points).reshape(probes.shape) - state.value
    offsets = probes - action
    secants = rises / offsets
    secants = finite_or(secants, finite_or(secants[:, ::-1], 0.0))
    bend = finite_or(2 * (secants[:, 0] - secants[:, 1]) / (offsets[:, 0] - offsets[:, 1]), 0.0)
    gradient = secants[:, 0] - bend * offsets[:, 0] / 2
    # Where the score is straight, a curvature that carries the step across the whole range.
    width = lattice.width[:, 0]
    pull = abs(gradient) * width
    least = (0.3 * pull + 1e-9 * pull.max() + 1e-100) / width**2
    return _Model(
        probes, rises, gradient, jnp.where(bend > 0.01 * least, bend, jnp.maximum(-bend, least))
    )


def _updated(state: _State, model: _Model) -> Array:
    """BFGS, begun afresh from the probes' curvature after a turn that taught it nothing."""
    move, change = state.move, model.gradient - state.gradient
    along = apply(state.hessian, move)
    updated = state.hessian - jnp.outer(along, along) / (move @ along)
    updated = updated + jnp.outer(change, change) / (move @ change)
    usable = (move @ change > 1e-4 * (move @ along)) & jnp.isfinite(updated).all()
    return jnp.where(usable & (len(move) > 1), updated, jnp.diag(model.curvature))


def _newton(space: Space, action: Array, model: _Model, hessian: Array) -> Array:
    """The quasi-Newton step along the bounds and constraints that hold the action."""
    at_low, at_high = action <= space.lattice.low[:, 0], action >= space.lattice.high[:, 0]
    gradient = model.gradient

    def prices(normals: Array, softness: Array) -> Array:
        coupling = product(normals, product(softness, normals.T))
        return -apply(inverse(ridged(coupling, 1e-12)), apply(normals, apply(softness, gradient)))

    if space.constraints:
        excess, normals = (part[..., 0] for part in space.normals(action[:, None]))
        equal = space.equal[:, 0]
        normals = jnp.where(
            (equal | (excess > -1e3 * space.tolerance[:, 0]))[:, None], normals, 0.0
        )
        found = prices(normals, jnp.diag(jnp.where(at_low | at_high, 1e-9, 1.0) / model.curvature))
        normals = jnp.where((equal | (found > 0))[:, None], normals, 0.0)
        gradient = gradient + apply(normals.T, found)
    free = ~((at_low & (gradient > 0)) | (at_high & (gradient < 0)))
    softness = inverse(ridged(masked(hessian, free), 1e-12)) * jnp.outer(free, free)
    if space.constraints:
        gradient = gradient + apply(normals.T, prices(normals, softness))
    return -apply(softness, gradient)


def _picked(action: Array, model: _Model, count: int, paired: bool) -> Array:
    """The most promising probes up and down, alone and, to trade along a budget, in pairs."""
    count = min(count, len(action))
    elements = jnp.arange(len(action))[:, None]
    sides = []
    for side, sign in enumerate((1, -1)):
        probe = model.probes[:, side]
        rises = jnp.where(sign * (probe - action) > 0, model.rises[:, side], jnp.inf)
        best = lax.top_k(-rises, count)[1] if count < len(action) else jnp.arange(count)
        sides.append((elements == best, probe[:, None]))
    (up, above), (down, below) = sides
    singles = [jnp.where(up, above, action[:, None]), jnp.where(down, below, action[:, None])]
    pairs = jnp.where(up[:, :, None], above[:, None], singles[1][:, None]).reshape(len(action), -1)
    return jnp.concatenate(singles + [pairs] * bool(paired), axis=1)
