"""The local minima of a follower's energy, for a batch of rows at once.

Points are (points, elements, rows). Energy has natural units, so the search can stop when it is
flat at the scale of its own steps, whatever the units of the responses.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.numerics.blocks import slopes
from firstmover.numerics.linear import apply, finite_or, inverse, least, masked, pick, total
from firstmover.numerics.points import Floats, grid, spread

#: From (elements, rows) to (rows,).
Energy = Callable[[Array], Array]

_MOST_STEPS = 80
_NEWTON_SHARES = np.array([1.0, 0.3])
_REACHES = np.array([1.0, -1.0, 0.3, -0.3])


class Box(NamedTuple):
    low: Floats
    high: Floats

    def clip(self, points: Array) -> Array:
        return jnp.clip(points, self.low[:, None], self.high[:, None])


def heights(energy: Energy, points: Array) -> Array:
    """The energy at points with any leading axes; infinite where it is undefined."""
    values = jax.vmap(energy)(points.reshape(-1, *points.shape[-2:]))
    return jnp.where(jnp.isnan(values), jnp.inf, values).reshape(*points.shape[:-2], -1)


def shape_at(energy: Energy, point: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian."""
    return slopes(lambda point: slopes(energy, point)[1], point)


def scan_points(box: Box, count: int) -> tuple[Floats, Floats]:
    """Points that fill a bounded axis evenly and an open one by magnitude, and first step sizes."""
    size = len(box.low)
    if size == 1:
        shares = np.linspace(0, 1, count)[:, None]
    else:
        corners = grid([np.array([0.0, 1.0])] * size)[: count // 4]
        shares = np.concatenate([corners, spread(count - len(corners), size)])
    bounded = np.isfinite(box.high - box.low)
    # Most points near 1, a few as far as 1e±12; in many dimensions, one magnitude for all axes.
    signed = 2 * shares - 1
    whole_line = np.isinf(box.low) & np.isinf(box.high)
    if size == 1:
        level = np.where(whole_line, 2 * abs(signed) - 1, signed)
        away = 10 ** (3 * level + 9 * level**5)
        both_ways = np.where(signed < 0, -away, away)
    else:
        level = np.random.default_rng(0).uniform(-1, 1, size=(count, 1))
        magnitude = 10 ** (0.5 + 2 * level + 9 * level**9)
        away, both_ways = magnitude * (shares + 0.01), magnitude * signed
    with np.errstate(invalid="ignore"):
        points = np.select(
            [bounded, whole_line, np.isfinite(box.low)],
            [box.low + (box.high - box.low) * shares, both_ways, box.low + away],
            box.high - away,
        )
    return points, np.where(bounded, (box.high - box.low) / count ** (1 / size), away / 2)


def find_wells(
    energy: Energy, box: Box, rows: int, scanned: int, starts: int, flat: float
) -> tuple[Array, Array]:
    """`starts` minima, which may repeat, and their energies. `flat` is the tolerance in energy."""
    points, steps = scan_points(box, scanned)
    values = heights(energy, jnp.broadcast_to(points[..., None], (*points.shape, rows)))
    # A point that is lower than its neighbours stands for a well of its own: those go first.
    neighbours = _neighbours(points, steps)
    in_a_dip = values <= values[neighbours].min(axis=1)
    lowest = jnp.min(finite_or(values, jnp.inf), axis=0)
    rank = jnp.log1p(finite_or(values - lowest, 1e300)) + jnp.where(in_a_dip, 0, 1e3)
    rank = rank + jnp.where(jnp.isfinite(values), 0, 1e4)

    def take(rank: Array, _: None) -> tuple[Array, Array]:
        index = jnp.argmin(rank, axis=0)
        return jnp.where(jnp.arange(scanned)[:, None] == index, jnp.inf, rank), index

    chosen = lax.scan(take, rank, length=starts)[1]
    begin, step = (jnp.moveaxis(jnp.asarray(table)[chosen], -1, 1) for table in (points, steps))
    value = jnp.take_along_axis(values, chosen, axis=0)
    return jax.vmap(lambda *start: _descend(energy, box, flat, *start))(begin, value, step)


def _neighbours(points: Floats, steps: Floats) -> np.ndarray:
    count, size = points.shape
    if size == 1:
        order = np.arange(count)
        return np.stack([order - 1, order + 1], axis=1).clip(0, count - 1)
    distance = (((points[:, None] - points) / (steps[:, None] + steps)) ** 2).sum(axis=-1)
    return np.argsort(distance, axis=1)[:, 1 : 2 * size + 1]


def _descend(
    energy: Energy, box: Box, flat: float, point: Array, value: Array, step: Array
) -> tuple[Array, Array]:
    """Newton's method where the energy is convex, beside a compass search for where it is not."""
    size = len(point)
    compass = np.eye(size)[None, :, :, None] * _REACHES[:, None, None, None]

    def advance(state: tuple) -> tuple:
        point, value, step, going, count = state
        gradient, hessian = shape_at(energy, point)
        held = ((point <= box.low[:, None]) & (gradient > 0)) | (
            (point >= box.high[:, None]) & (gradient < 0)
        )
        newton = -apply(inverse(masked(hessian, ~held)), jnp.where(held, 0.0, gradient))
        around = heights(energy, box.clip(point + compass * step))
        around = jnp.where(around == -jnp.inf, jnp.inf, around)
        way = least(around)
        better = pick(around, way) < value
        moves = jnp.where(better, jnp.asarray(_REACHES)[way] * step, 0.0)
        single = jnp.where(jnp.arange(size)[:, None] == least(pick(around, way)), moves, 0.0)
        shifts = [share * finite_or(newton, 0.0) for share in _NEWTON_SHARES] + [moves]
        trials = box.clip(point + jnp.stack(shifts + [single] * (size > 1)))
        values = finite_or(heights(energy, trials), jnp.inf)
        best = least(values)
        gain = jnp.where(going, value - pick(values, best), 0.0)
        # Settled when no step helps, and either Newton sees a smooth floor or the steps are tiny.
        level = (abs(finite_or(around[2:], value) - value) <= 10 * flat).all(axis=(0, 1))
        floor = (abs(total(gradient * newton)) < flat) & ~better.any(axis=0)
        return (
            jnp.where(gain > 0, pick(trials, best), point),
            jnp.where(gain > 0, pick(values, best), value),
            step * jnp.where(better, jnp.where(way < 2, 2.0, 0.4), 0.12),
            going & ((gain > flat) | ~(level | floor)),
            count + 1,
        )

    state: tuple = (point, value, step, jnp.isfinite(value), jnp.array(0))
    state = lax.while_loop(lambda state: state[3].any() & (state[4] < _MOST_STEPS), advance, state)
    return state[0], state[1]
