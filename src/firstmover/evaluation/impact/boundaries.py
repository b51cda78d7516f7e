"""How many standard errors wide an interval must be, to hold at every look at once."""

import numpy as np
from scipy import special

from firstmover.numerics.points import Floats

#: The chance that any look's interval misses.
ALPHA = 0.05
#: The look by which half of that chance is spent.
_HALF_SPENT = 20
_DRAWS = 40_000
#: A look whose share of the chance is fewer draws than this gets the union bound.
_FEWEST = 4
#: The mixture's ρ. Its boundary is tightest at 8 times as many effective trials.
_RHO = 10


def spending(influence: Floats) -> Floats:
    """Return the normal critical value of each look, by alpha spending.

    Column t of `influence` (units, looks) holds each unit's part in the error at look t, so the
    columns' correlations are the looks'. The chance of a first miss by look t is α·t / (t + 20).
    """
    count = influence.shape[1]
    looks = np.arange(count + 1)
    spent = ALPHA * looks / (looks + _HALF_SPENT)
    limits = -special.ndtri(np.diff(spent) / 2)
    # The factor is triangular, so a later look changes no earlier one.
    factor = np.asarray(np.linalg.qr(influence, mode="r"))
    factor *= np.where(np.diagonal(factor) < 0, -1, 1)[:, None]
    norms = np.linalg.norm(factor, axis=0)
    simulated = int((np.diff(spent) * _DRAWS >= _FEWEST).sum())
    rank = min(len(factor), simulated)
    noise = np.random.default_rng(0).standard_normal((rank, _DRAWS), dtype=np.float32)
    paths, alive = np.abs(factor[:rank, :simulated].T @ noise), np.ones(_DRAWS, bool)
    for look in np.flatnonzero(norms[:simulated] > 0):
        values = np.where(alive, paths[look] / norms[look], 0.0)
        missing = int(spent[look + 1] * _DRAWS) - (_DRAWS - int(alive.sum()))
        limits[look] = min(limits[look], np.partition(values, -missing - 1)[-missing - 1])
        alive &= values <= limits[look]
    return limits


def mixture(size: Floats) -> Floats:
    """Return the critical value of Robbins's normal mixture, after `size` independent trials.

    It is √((1 + ρ/n) · log((1 + n/ρ) / α²)), and holds at all n at once.
    """
    return np.sqrt((1 + _RHO / size) * np.log((1 + size / _RHO) / ALPHA**2))


def studentised(limits: Floats, freedom: Floats) -> Floats:
    """Return the quantiles of Student's t that have the same tails as these normal ones."""
    return -special.stdtrit(freedom, special.ndtr(-limits))
