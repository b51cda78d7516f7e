"""Measurements, put together round by round for the filters to take in one step each.

However many rows a round has, a QR decomposition leaves a few with the same information and score.
The first of them feel the round's shock, and the others are *contrasts* within the round. Rounds
that have no order, or lie far back, are pooled: many make one step.
"""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.measurements import Measurements
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices, Mask


class Rounds(NamedTuple):
    """Arrays start with (paths, rounds). Short rounds are padded with rows of 0."""

    #: Independent rows h, y with unit noise; and the variance that a unit shock adds to each.
    rows: Floats
    exposure: Floats
    #: The sum of squares that no state can explain, and its degrees of freedom.
    scatter: Floats
    freedom: Floats
    #: For each parameter: the greatest square of the tilt that a change of 1 makes in any row.
    leverage: Floats
    #: (rounds,): how many rows each has, and its number.
    sizes: Indices
    numbers: Indices

    @property
    def measured(self) -> Floats:
        """How many numbers each round holds in all."""
        return self.freedom + (self.rows.any(axis=3) | (self.exposure > 0)).sum(axis=2)

    def take(self, part: slice) -> "Rounds":
        return Rounds._make([*(x[:, part] for x in self[:5]), *(x[part] for x in self[5:])])


class Step(NamedTuple):
    #: (paths, sizes of shock or 1, rows, state + 1): independent rows h, y with unit noise.
    rows: Floats
    #: (paths, rows): the variance that a shock of one unit adds to each. 0 in a pool, whose rows
    #: have been weighted for each size of shock.
    exposure: Floats
    #: (paths, sizes of shock or 1): the log determinant of that weighting.
    weighting: Floats
    #: (paths,): the scatter, and how many numbers were measured in all.
    scatter: Floats
    numbers: Floats


def by_round(found: Measurements, rounds: Indices, ways: Floats | None) -> Rounds:
    """Reduce the measurements of each round. They are in the order of their `rounds`.

    Each tilt has a shock of its own, unless they share those in the columns of `ways`.
    """
    starts, exposure = np.flatnonzero(np.diff(rounds, prepend=-1)), found.exposure
    size = found.score.shape[1]
    leverage = finite_or(
        (found.rows[..., :size] ** 2).sum(axis=2) / exposure.sum(axis=2)[..., None], 0.0
    )
    measured = np.add.reduceat((exposure > 0).sum(axis=2) + found.freedom, starts, axis=1)
    rows, scatter = found.rows, np.add.reduceat(found.scatter, starts, axis=1)
    sizes = np.full(len(starts), rows.shape[2])
    if len(starts) < len(rounds) or ways is not None:
        shocks = found.shocks if ways is None else found.shocks @ ways
        both = np.concatenate([shocks, rows], axis=3)
        lengths = np.diff(starts, append=len(rounds))
        sizes = np.minimum(lengths * rows.shape[2], both.shape[3] - 1)
        short = np.zeros((len(both), len(starts), sizes.max() + 1, both.shape[3]))
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            own = both[:, starts[alike, None] + np.arange(length)]
            triangle = _triangle(own.reshape(len(own), len(alike), -1, own.shape[-1]))
            short[:, alike, : triangle.shape[2]] = triangle
        rows, exposure = _rotated(short[:, :, :-1], shocks.shape[3], exposure.max())
        scatter = scatter + short[:, :, -1, -1] ** 2
    reduced = Rounds(
        rows,
        exposure,
        scatter,
        0 * scatter,
        np.maximum.reduceat(leverage, starts, axis=1),
        sizes,
        rounds[starts],
    )
    return reduced._replace(freedom=(measured - reduced.measured).clip(0))


def round_step(one: Rounds) -> Step:
    """Return the step of a single round."""
    own, none = slice(one.sizes[0]), np.zeros((len(one.rows), 1))
    return Step(
        one.rows[:, :, own], one.exposure[:, 0, own], none, one.scatter[:, 0], one.measured[:, 0]
    )


def pooled_step(pool: Rounds, shocks: Floats) -> tuple[Step, Mask]:
    """Return the step for sizes of shock (paths, sizes), and the rounds dropped as bad data."""
    rows, count = pool.rows, len(pool.sizes)
    # A table of choices has no rounds to share a shock.
    exposure = pool.exposure * (count > 1)
    odd = _odd(rows[..., -1], exposure) if count >= 8 else np.zeros(pool.scatter.shape, bool)
    variances = 1 + shocks[:, :, None, None] ** 2 * (exposure * ~odd[..., None])[:, None]
    weighted = rows[:, None] * (~odd[:, None, :, None] / np.sqrt(variances))[..., None]
    short = _triangle(weighted.reshape(*shocks.shape, -1, rows.shape[3]))
    totals = ((x * ~odd).sum(axis=1) for x in (pool.scatter, pool.measured))
    return Step(short, 0 * short[:, 0, :, 0], np.log(variances).sum(axis=(2, 3)), *totals), odd


def _rotated(short: Floats, shocks: int, largest: float) -> tuple[Floats, Floats]:
    """Rotate triangles of [s, h, y] so that the shock reaches each of the first rows on its own."""
    first, exposure = short[:, :, :shocks], np.zeros(short.shape[:3])
    strengths, ways = np.linalg.eigh(first[..., :shocks] @ first[..., :shocks].mT)
    short[:, :, :shocks] = ways.mT @ first
    exposure[:, :, :shocks] = np.where(strengths > 1e-12 * largest, strengths, 0.0)
    return short[..., shocks:], exposure


def _triangle(rows: Floats) -> Floats:
    """Return no more rows than columns, with the same Gram."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _odd(values: Floats, exposure: Floats) -> Mask:
    """Find rounds that miss by far more than the typical one, be that one noisy or shocked."""
    exposed = exposure > 1e-9 * exposure.max(axis=2, keepdims=True)
    count, odd = exposed.sum(axis=2).clip(1), np.ones(values.shape[:2], bool)
    # Laurent and Massart's bound on a χ², for one false alarm in a hundred logs.
    rarity = np.log(100 * values.shape[1])
    limit = count + 2 * np.sqrt(count * rarity) + 2 * rarity
    for variances in np.ones(values.shape), np.where(exposed, exposure, 1.0):
        squares = np.where(exposed, values**2 / variances, 0.0).sum(axis=2)
        typical = np.median(squares / (count - 0.55), axis=1, keepdims=True)
        floor = (exposed / variances).sum(axis=2) / count
        odd = odd & (squares > limit * np.maximum(typical, floor))
    return odd
