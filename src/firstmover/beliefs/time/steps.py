"""Measurements, put together round by round for the filters to take in one step each.

Rounds that have no order, or lie far back, are pooled: many make one step.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.measurements import Measurements
from firstmover.numerics.points import Floats, Indices, Mask


class Step(NamedTuple):
    #: (paths, sizes of shock or 1, rows, state + 1): independent rows h, y with unit noise.
    rows: Floats
    #: (paths, rows): the variance that a shock of one unit adds to each. 0 in a pool, whose rows
    #: have been weighted for each size of shock.
    exposure: Floats
    #: (paths, sizes of shock or 1): the log determinant of that weighting.
    weighting: Floats
    #: (paths,): the scatter within settings, and how many numbers were measured in all.
    scatter: Floats
    numbers: Floats


def round_step(found: Measurements) -> Step:
    """Of measurements that share one shock."""
    rows, exposure = _independent(found.rows, found.shocks)
    count = found.shocks.any(axis=3).sum(axis=(1, 2)) + found.freedom.sum(axis=1)
    return Step(rows[:, None], exposure, np.zeros((len(rows), 1)), found.scatter.sum(axis=1), count)


def pooled_step(found: Measurements, rounds: Indices, shocks: Floats) -> tuple[Step, Indices]:
    """For sizes of shock (paths, sizes). Also the rounds that the first path drops as bad data."""
    starts, rows, exposure = np.flatnonzero(np.diff(rounds, prepend=-1)), found.rows, found.exposure
    counts = np.add.reduceat((exposure > 0).sum(axis=2) + found.freedom, starts, axis=1)
    scatter = np.add.reduceat(found.scatter, starts, axis=1)
    if len(starts) == 1:
        # A table of choices, with no rounds to share a shock.
        rows = rows.reshape(len(rows), 1, -1, rows.shape[3])
        exposure = np.zeros(rows.shape[:3])
    elif len(starts) < len(rounds):
        parts = (slice(*pair) for pair in pairwise([*starts, len(rounds)]))
        each = [_independent(rows[:, part], found.shocks[:, part]) for part in parts]
        rows = np.zeros((len(rows), len(each), max(x.shape[1] for x, _ in each), rows.shape[3]))
        exposure = np.zeros(rows.shape[:3])
        for index, (own, exposed) in enumerate(each):
            rows[:, index, : own.shape[1]], exposure[:, index, : own.shape[1]] = own, exposed
    odd = _odd(rows[..., -1], exposure) if len(starts) >= 8 else np.zeros(counts.shape, bool)
    variances = 1 + shocks[:, :, None, None] ** 2 * (exposure * ~odd[..., None])[:, None]
    weighted = rows[:, None] * (~odd[:, None, :, None] / np.sqrt(variances))[..., None]
    short = _triangle(weighted.reshape(*shocks.shape, -1, rows.shape[3]))
    totals = ((x * ~odd).sum(axis=1) for x in (scatter, counts))
    step = Step(short, 0 * short[:, 0, :, 0], np.log(variances).sum(axis=(2, 3)), *totals)
    return step, rounds[starts[odd[0]]]


def _independent(rows: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """Rotated so that the shock reaches only the first few, each on its own, and no longer."""
    if rows.shape[1] == 1:
        return rows[:, 0], (shocks[:, 0] ** 2).sum(axis=2)
    tilts, both = shocks.shape[3], np.concatenate([shocks, rows], axis=3)
    short = _triangle(both.reshape(len(both), -1, both.shape[3]))
    first, exposure = short[:, :tilts], np.zeros(short.shape[:2])
    strengths, ways = np.linalg.eigh(first[..., :tilts] @ first[..., :tilts].mT)
    short[:, :tilts], exposure[:, :tilts] = ways.mT @ first, strengths.clip(0)
    return short[..., tilts:], exposure


def _triangle(rows: Floats) -> Floats:
    """No more rows than columns, with the same Gram."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _odd(values: Floats, exposure: Floats) -> Mask:
    """Rounds that miss by far more than the typical one, be the cause of that noise or shocks."""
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
