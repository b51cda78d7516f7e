"""Levels with too few rows for a maximum of their own, and levels that are tied to each other."""

import numpy as np

from firstmover.inference.prior import Prior
from firstmover.models.layout import Layout, LevelTable
from firstmover.numerics.arrow import whitened
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Mask

#: This share of a value's information holds it near the posterior mode. That is too little to move
#: a value that the log pins down, and keeps the others finite.
_RIDGE = 1e-10
#: A variance this many times what the value would have if all others were known is the ridge's.
_LOOSE = 1e8


def ridge_for(layout: Layout, mode: Floats, information: Floats, prior: Prior) -> Prior:
    """Return a very weak prior on the levels' values, and none on the shared parameters.

    It is a share of each value's own `information`, and at least a share of its peers'.
    """
    unit = np.where(information > 0, information, prior.sd**-2.0)
    for table in layout.tables:
        if (seen := table.levels.rows > 0).any():
            per_row = information[table.positions[seen]] / table.levels.rows[seen, None]
            least = 0.01 * np.median(per_row, axis=0)
            unit[table.positions] = np.maximum(unit[table.positions], least)
    return Prior(
        np.where(layout.by_level, mode, 0.0),
        np.where(layout.by_level, (_RIDGE * unit) ** -0.5, np.inf),
    )


def held_by_ridge(variances: Floats, ridge: Prior) -> Mask:
    return np.isfinite(ridge.sd) & ~(variances < _LOOSE * _RIDGE * ridge.sd**2)


def tied_columns(
    layout: Layout, information: Floats, loose: Mask, endless: Mask
) -> tuple[Mask, Mask]:
    """Return the values of parameters whose levels can all move together, and those loose alone.

    A value is loose alone if it is `endless`, or if its own level's rows would not pin it down even
    with all else known. It says nothing about a tie.
    """
    tied, alone = np.zeros(loose.shape, bool), endless.copy()
    for table in layout.tables if loose.any() else ():
        alone[0, table.positions] |= singular(layout, table, information)
        for at in table.positions[:-1].T:
            sound = at[~alone[0, at] & ~layout.references[at]]
            tied[0, sound] = loose[0, sound].all()
    return tied, alone


def singular(layout: Layout, table: LevelTable, information: Floats) -> Mask:
    """Return (levels + 1, parts): the values that their own level's rows cannot tell apart."""
    own, _, corner = layout.arrow.parts(information)
    if table is not layout.blocks:
        at = table.positions - layout.inner
        own = corner[at[:, :, None], at[:, None]]
    free, unit = ~layout.references[table.positions], np.sqrt(diagonals(own))
    scaled = np.nan_to_num(own / unit[..., None] / unit[:, None]) * free[..., None] * free[:, None]
    variances = (whitened(scaled + _RIDGE * np.eye(own.shape[1])) ** 2).sum(axis=1)
    return ~(variances < _LOOSE)
