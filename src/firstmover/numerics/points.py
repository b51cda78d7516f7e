"""Fixed, evenly spread points. They need NumPy alone: SciPy's take half a second to import."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def spread(count: int, dimensions: int) -> Floats:
    """(count, dimensions) points in the unit cube; any leading part of them is even too."""
    if dimensions > 8:
        # Additive sequences line up in many dimensions, where random points do as well.
        return np.random.default_rng(0).uniform(size=(count, dimensions))
    # The additive sequence of the generalised golden ratio (Roberts, 2018).
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = np.outer(np.arange(count), ratio ** -np.arange(1.0, dimensions + 1))
    return np.asarray((0.5 + steps) % 1, dtype=np.float64)


def grid(axes: list[Floats]) -> Floats:
    """(combinations, axes): every combination of one value from each axis."""
    counts = [len(axis) for axis in axes]
    rest, columns = np.arange(np.prod(counts, dtype=np.int64)), []
    for axis in reversed(axes):
        rest, index = np.divmod(rest, len(axis))
        columns.append(axis[index])
    return np.stack(columns[::-1], axis=1)


@cache
def legendre(order: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def same_values(columns: np.ndarray) -> Indices:
    """Number the distinct columns from 0, in lexical order. NaN counts as −1."""
    groups, count = np.zeros(columns.shape[1], int), 1
    for row in np.nan_to_num(columns, nan=-1.0):
        codes, size = _ranks(row)
        groups, count = (codes, size) if count == 1 else _ranks(groups * size + codes)
    return groups


def distinct(codes: Indices) -> Indices:
    """Return the codes that occur, in order. `np.unique` hashes them, which is far slower."""
    return np.flatnonzero(np.bincount(codes))


def _ranks(values: np.ndarray) -> tuple[Indices, int]:
    """Rank values without gaps. Whole numbers in a short range need no sorting."""
    if len(values) and np.ptp(values) < 8 * len(values) and (values % 1 == 0).all():
        places = (values - values.min()).astype(int)
        ranks = np.cumsum(np.bincount(places) > 0, dtype=np.intp)
        return ranks[places] - 1, int(ranks[-1])
    distinct, back = np.unique(values, return_inverse=True)
    return back, len(distinct)
