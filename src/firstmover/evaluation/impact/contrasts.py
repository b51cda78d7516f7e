"""The difference between advised and held rows, at each look so far.

Both designs regress profit on the assignment and on profit before the start, with HC2 errors.
"""

from typing import NamedTuple

import numpy as np

from firstmover.evaluation.impact import boundaries
from firstmover.numerics.points import Floats, Indices, Mask

#: Each arm needs this many units in a round, and this many trials in all.
FEWEST_UNITS, FEWEST_TRIALS = 2, 10
#: A regression gets one covariate for this many units.
_PER_COVARIATE = 8
_LOOKS = 40


class Looks(NamedTuple):
    """An element for each look. Amounts are totals over the advised rows up to that look."""

    #: The position of the last round, or trial, that it covers.
    ends: Indices
    gain: Floats
    error: Floats
    #: The interval is the gain ± this × the error.
    multiplier: Floats
    #: The error if both arms were equally noisy, which few controls estimate better.
    pooled_error: Floats


class _Contrast(NamedTuple):
    effect: float
    #: Each unit's part in the error: the root sum of their squares is the HC2 error.
    influence: Floats
    #: The same if the noise is equal in all units.
    pooled: Floats
    #: Bell and McCaffrey's degrees of freedom.
    freedom: float


def usable_rounds(present: Mask, held: Mask) -> Mask:
    """Tell which rounds have enough units in both arms. `present` is (units, rounds)."""
    return np.minimum(present[held].sum(axis=0), present[~held].sum(axis=0)) >= FEWEST_UNITS


def between_units(profit: Floats, covariates: Floats, held: Mask) -> Looks:
    """Compare units that keep their arm: `profit` is (units, rounds), with NaN where absent.

    Each round is a regression among its own units, so a missing one biases nothing. A unit's
    influences add up over the rounds, which may depend on each other in any way. `covariates` is
    (any, units, rounds), and the first is the profit to expect.
    """
    ends = np.flatnonzero(usable_rounds(present := np.isfinite(profit), held))
    gains, freedom = np.zeros((2, len(ends)))
    influence, pooled = np.zeros((2, len(profit), len(ends)))
    for look, at in enumerate(ends):
        units = present[:, at]
        found = _contrast(profit[units, at], ~held[units], covariates[:, units, at])
        advised = (~held[units]).sum()
        gains[look], freedom[look] = advised * found.effect, found.freedom
        influence[units, look], pooled[units, look] = advised * np.array(found[1:3])
    influence, pooled = influence.cumsum(axis=1), pooled.cumsum(axis=1)
    freedom = freedom.cumsum() / np.arange(1, len(ends) + 1)
    multiplier = boundaries.studentised(boundaries.spending(pooled), freedom)
    errors = np.linalg.norm([influence, pooled], axis=1)
    return Looks(ends, gains.cumsum(), errors[0], multiplier, errors[1])


def between_trials(
    profit: Floats, expected: Floats, held: Mask, strata: Indices, clusters: Indices
) -> Looks:
    """Compare trials that were each assigned at random, in their order and within `strata`.

    Those of one cluster were assigned together. `expected` is a covariate.
    """
    looks = []
    for end in _spread_looks(strata):
        arms = held[: end + 1], ~held[: end + 1]
        sizes = [np.count_nonzero(np.bincount(clusters[: end + 1][arm])) for arm in arms]
        if min(sizes) < FEWEST_TRIALS:
            continue
        own = np.unique(strata[: end + 1], return_inverse=True)[1]
        found = _contrast(profit[: end + 1], arms[1], expected[None, : end + 1], own)
        if not np.isfinite(found.effect):
            continue
        robust, pooled = (np.linalg.norm(np.bincount(clusters[: end + 1], x)) for x in found[1:3])
        size = np.array(sizes[0] * sizes[1] / sum(sizes))
        multiplier = boundaries.studentised(boundaries.mixture(size), np.array(min(sizes) - 1))
        # Where sales are rare, the controls may have had none, and then show no noise at all.
        amounts = arms[1].sum() * np.array([found.effect, max(robust, pooled), pooled])
        looks.append((end, *amounts[:2], multiplier, amounts[2]))
    ends, *rest = np.reshape(np.array(looks, dtype=float), (-1, 5)).T
    return Looks(ends.astype(np.intp), *rest)


def _spread_looks(strata: Indices) -> Indices:
    """Pick the looks to draw: the end of each stratum, or else evenly spaced trials."""
    ends = np.flatnonzero(np.diff(strata, append=-1))
    ends = ends if len(ends) > 1 else np.arange(len(strata))
    return ends[np.unique(np.linspace(len(ends) - 1, 0, _LOOKS).round().astype(int))[: len(ends)]]


def _contrast(
    profit: Floats, advised: Mask, covariates: Floats, strata: Indices | None = None
) -> _Contrast:
    """Regress on the assignment, the covariates and a constant for each stratum."""
    strata = np.zeros(len(profit), np.intp) if strata is None else strata
    sizes = np.bincount(strata)

    def centred(values: Floats) -> Floats:
        return values - (np.bincount(strata, values) / sizes)[strata]

    outcome = centred(profit - (covariates[0] if len(covariates) else 0))
    arm, basis = centred(advised.astype(float)), list[Floats]()
    spread = arm @ arm
    for raw in covariates[: len(profit) // _PER_COVARIATE]:
        column = centred(raw)
        column = column - sum((x @ column) * x for x in basis)
        if (norm := np.linalg.norm(column)) <= 1e-9 * np.linalg.norm(raw):
            continue
        rest = arm - (column @ arm) * column / norm**2
        # A covariate that all but tells the arms apart would leave nothing to compare.
        if rest @ rest > 0.05 * spread:
            basis, arm = [*basis, column / norm], rest
    if not spread > 1e-9:
        return _Contrast(np.nan, outcome, outcome, np.nan)
    weights = arm / (arm @ arm)
    columns = np.array([*basis, arm / np.linalg.norm(arm)])
    residuals = outcome - (columns @ outcome) @ columns
    room = (1 - 1 / sizes[strata] - (columns**2).sum(axis=0)).clip(1e-9)
    scaled = residuals / np.sqrt(room)
    # Satterthwaite's, for the quadratic form Σ wᵢ² eᵢ² / (1 − hᵢ) in equal normal noise.
    loads, columns = weights**2 / room, np.vstack([columns, np.full(len(arm), len(arm) ** -0.5)])
    square = (loads**2 * (2 * room - 1)).sum() + (((columns * loads) @ columns.T) ** 2).sum()
    return _Contrast(
        effect=float(weights @ outcome),
        influence=weights * scaled,
        pooled=residuals * np.sqrt(weights @ weights / room.sum()),
        freedom=max(float((weights @ weights) ** 2 / np.maximum(square, 1e-300)), 1.0),
    )
