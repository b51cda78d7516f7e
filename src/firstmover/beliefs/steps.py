"""Measurements, put together round by round for the filters to take in one step each.

Rounds that have no order, or lie far back, are pooled: many make one step.
"""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.measurements import Measurements
from firstmover.numerics.points import Floats, Indices, Mask


class Step(NamedTuple):
    #: (paths, sizes of shock or 1, rows, state + 1): independent rows h, y with noise of variance 1.
    rows: Floats
    #: (paths, rows): the variance that a shock of one unit adds to each. 0 in a pool, whose rows
    #: have been weighted for each size of shock.
    exposure: Floats
    #: (paths, sizes of shock or 1): the log determinant of that weighting.
    weighting: Floats
    #: (paths,): the scatter within settings, and how many numbers were measured in all.
    scatter: Floats
    count: Floats


def round_step(found: Measurements, part: slice) -> Step:
    """Of the measurements in `part`, which share one shock."""
    rows, exposure = _independent(found.rows[:, part], found.shocks[:, part])
    count = found.shocks[:, part].any(axis=3).sum(axis=(1, 2)) + found.freedom[:, part].sum(axis=1)
    scatter = found.scatter[:, part].sum(axis=1)
    return Step(rows[:, None], exposure, np.zeros((len(rows), 1)), scatter, count)


def pooled_step(
    found: Measurements, part: slice, rounds: Indices, shocks: Floats, screened: bool
) -> tuple[Step, Mask]:
    """For sizes of shock (paths, sizes). Also (paths, rounds): those left out as bad data."""
    starts = np.flatnonzero(np.diff(rounds, prepend=-1))
    rows, exposure = found.rows[:, part], found.exposure[:, part]
    counts = np.add.reduceat((exposure > 0).sum(axis=2) + found.freedom[:, part], starts, axis=1)
    scatter = np.add.reduceat(found.scatter[:, part], starts, axis=1)
    if len(starts) < len(rounds):
        ends = part.start + np.append(starts, len(rounds))
        each = [round_step(found, slice(*pair)) for pair in zip(ends, ends[1:], strict=False)]
        rows = np.zeros((len(rows), len(each), max(x.rows.shape[2] for x in each), rows.shape[3]))
        exposure = np.zeros(rows.shape[:3])
        for index, step in enumerate(each):
            height = step.exposure.shape[1]
            rows[:, index, :height], exposure[:, index, :height] = step.rows[:, 0], step.exposure
    odd = _odd(rows[..., -1], exposure) & screened
    variances = 1 + shocks[:, :, None, None] ** 2 * (exposure * ~odd[..., None])[:, None]
    weighted = rows[:, None] * (~odd[:, None, :, None] / np.sqrt(variances))[..., None]
    short = np.linalg.qr(weighted.reshape(*shocks.shape, -1, rows.shape[3]), mode="r")
    totals = ((x * ~odd).sum(axis=1) for x in (scatter, counts))
    return Step(short, 0 * short[:, 0, :, 0], np.log(variances).sum(axis=(2, 3)), *totals), odd


def _independent(rows: Floats, shocks: Floats) -> tuple[Floats, Floats]:
    """Rotated so that the shock reaches only the first few, each on its own, and no longer."""
    if rows.shape[1] == 1:
        return rows[:, 0], (shocks[:, 0] ** 2).sum(axis=2)
    tilts, both = shocks.shape[3], np.concatenate([shocks, rows], axis=3)
    short = np.linalg.qr(both.reshape(len(both), -1, both.shape[3]), mode="r")
    first, exposure = short[:, :tilts], np.zeros(short.shape[:2])
    strengths, ways = np.linalg.eigh(first[..., :tilts] @ first[..., :tilts].mT)
    short[:, :tilts], exposure[:, :tilts] = ways.mT @ first, strengths.clip(0)
    return short[..., tilts:], exposure


def _odd(values: Floats, exposure: Floats) -> Mask:
    """Rounds that miss by far more than the typical one, be the cause of that noise or shocks."""
    exposed = exposure > 1e-9 * exposure.max(axis=2, keepdims=True)
    count, odd = exposed.sum(axis=2).clip(1), values.shape[1] >= 8
    # Laurent and Massart's bound on a χ², for one false alarm in a hundred logs.
    rarity = np.log(100 * values.shape[1])
    limit = count + 2 * np.sqrt(count * rarity) + 2 * rarity
    for variances in np.ones(values.shape), np.where(exposed, exposure, 1.0):
        squares = np.where(exposed, values**2 / variances, 0.0).sum(axis=2)
        typical = np.median(squares / (count - 0.55), axis=1, keepdims=True)
        floor = (exposed / variances).sum(axis=2) / count
        odd = odd & (squares > limit * np.maximum(typical, floor))
    return np.asarray(odd)
