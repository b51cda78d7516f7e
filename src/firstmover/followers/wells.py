"""The local minima of a follower's energy, for a batch of rows at once.

Points are (points, elements, rows). Energy has natural units, so the search can stop when it is
flat at the scale of its own steps, whatever the units of the responses.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from firstmover.numerics.linear import apply, finite_or, inverse, masked, pick
from firstmover.numerics.points import Floats, Indices, Mask, grid, spread

_MOST_STEPS = 80
_NEWTON_SHARES = (1.0, 0.3)
_REACHES = np.array([1.0, -1.0, 0.3, -0.3])


class Energy(Protocol):
    """The energy as a function of the response, in each of `rows` problems."""

    @property
    def rows(self) -> int: ...

    def __call__(self, points: Floats) -> Floats:
        """From (..., elements, rows) to (..., rows); infinite where it is undefined."""

    def shape_at(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""

    def take(self, rows: Indices) -> "Energy": ...


class Box(NamedTuple):
    low: tuple[float, ...]
    high: tuple[float, ...]

    @property
    def ends(self) -> Floats:
        """(2, elements, 1)"""
        return np.array(self)[..., None]

    def clip(self, points: Floats) -> Floats:
        low, high = self.ends
        if np.isinf(low).all() and np.isinf(high).all():
            return points
        return np.minimum(np.maximum(points, low), high)


@lru_cache(maxsize=16)
def scan_points(box: Box, count: int) -> tuple[Floats, Floats, Indices]:
    """Points that fill a bounded axis evenly and an open one by magnitude.

    With each come the first step sizes from it, and its nearest neighbours.
    """
    low, high = np.array(box)
    size = len(low)
    if size == 1:
        shares = np.linspace(0, 1, count)[:, None]
    else:
        corners = grid([np.array([0.0, 1.0])] * size)[: count // 4]
        shares = np.concatenate([corners, spread(count - len(corners), size)])
    bounded = np.isfinite(high - low)
    # Most points near 1, a few as far as 1e±12; in many dimensions, one magnitude for all axes.
    signed = 2 * shares - 1
    whole_line = np.isinf(low) & np.isinf(high)
    if size == 1:
        level = np.where(whole_line, 2 * abs(signed) - 1, signed)
        away = 10 ** (3 * level + 9 * level**5)
        both_ways = np.where(signed < 0, -away, away)
    else:
        level = np.random.default_rng(0).uniform(-1, 1, size=(count, 1))
        magnitude = 10 ** (0.5 + 2 * level + 9 * level**9)
        away, both_ways = magnitude * (shares + 0.01), magnitude * signed
    points = np.select(
        [bounded, whole_line, np.isfinite(low)],
        [low + (high - low) * shares, both_ways, low + away],
        high - away,
    )
    steps = np.where(bounded, (high - low) / count ** (1 / size), away / 2)
    return points, steps, _neighbours(points, steps)


def find_wells(
    energy: Energy, box: Box, scanned: int, starts: int, flat: float
) -> tuple[Floats, Floats]:
    """`starts` minima, which may repeat, and their energies. `flat` is the tolerance in energy."""
    points, steps, neighbours = scan_points(box, scanned)
    values = energy(points[..., None])
    # A point that is lower than its neighbours stands for a well of its own: those go first.
    in_a_dip = values <= values[neighbours].min(axis=1)
    lowest = finite_or(values, np.inf).min(axis=0)
    rank = np.log1p(finite_or(values - lowest, 1e300)) + np.where(in_a_dip, 0, 1e3)
    rank = rank + np.where(np.isfinite(values), 0, 1e4)
    chosen = np.argsort(rank, axis=0, kind="stable")[:starts]
    wells, depths = _descend(
        energy.take(np.tile(np.arange(energy.rows), starts)),
        box,
        flat,
        points.T[:, chosen.ravel()],
        np.take_along_axis(values, chosen, axis=0).ravel(),
        steps.T[:, chosen.ravel()],
    )
    return wells.reshape(len(wells), *chosen.shape).swapaxes(0, 1), depths.reshape(chosen.shape)


def _neighbours(points: Floats, steps: Floats) -> Indices:
    count, size = points.shape
    if size == 1:
        order = np.arange(count)
        return np.stack([order - 1, order + 1], axis=1).clip(0, count - 1)
    distance = (((points[:, None] - points) / (steps[:, None] + steps)) ** 2).sum(axis=-1)
    return np.argsort(distance, axis=1)[:, 1 : 2 * size + 1]


def _descend(
    energy: Energy, box: Box, flat: float, points: Floats, values: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    """Each row's descent, until it settles. Those that have settled cost no more work."""
    going = np.flatnonzero(np.isfinite(values))
    for _ in range(_MOST_STEPS):
        if not len(going):
            break
        state = points[:, going], values[going], steps[:, going]
        points[:, going], values[going], steps[:, going], settled = _advance(
            energy.take(going), box, flat, *state
        )
        going = going[~settled]
    return points, values


def _advance(
    energy: Energy, box: Box, flat: float, point: Floats, value: Floats, step: Floats
) -> tuple[Floats, Floats, Floats, Mask]:
    """Newton's method where the energy is convex, beside a compass search for where it is not."""
    size, (low, high) = len(point), box.ends
    gradient, hessian = energy.shape_at(point)
    held = ((point <= low) & (gradient > 0)) | ((point >= high) & (gradient < 0))
    newton = -apply(inverse(masked(hessian, ~held)), np.where(held, 0.0, gradient))

    compass = np.eye(size)[None, :, :, None] * _REACHES[:, None, None, None]
    around = finite_or(energy(box.clip(point + compass * step)), np.inf)
    way, lowest = around.argmin(axis=0), around.min(axis=0)
    better = lowest < value
    moves = np.where(better, _REACHES[way] * step, 0.0)
    shifts = [share * finite_or(newton, 0.0) for share in _NEWTON_SHARES] + [moves]
    if size > 1:
        shifts.append(np.where(np.arange(size)[:, None] == lowest.argmin(axis=0), moves, 0.0))

    trials = box.clip(point + np.stack(shifts))
    values = finite_or(energy(trials), np.inf)
    gain = value - values.min(axis=0)
    # Settled when no step helps, and either Newton sees a smooth floor or the steps are tiny.
    level = (abs(finite_or(around[2:], value) - value) <= 10 * flat).all(axis=(0, 1))
    floor = (abs((gradient * newton).sum(axis=0)) < flat) & ~better.any(axis=0)
    return (
        np.where(gain > 0, pick(trials, values.argmin(axis=0)[None]), point),
        np.minimum(values.min(axis=0), value),
        step * np.where(better, np.where(way < 2, 2.0, 0.4), 0.12),
        (gain <= flat) & (level | floor),
    )
