"""The Gaussian prior, with a wide spread that follows the units wherever the game gives none."""

from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from firstmover.followers import Accuracy, Lens, follower_of, free_parameters
from firstmover.game import Spec
from firstmover.numerics.compiled import run
from firstmover.numerics.linear import diagonal
from firstmover.numerics.points import Data, spread

#: In standard errors of a single answer. A choice saturates within a few; a measurement never does.
_WIDTH_FOR_OPTIONS = 5.0
_WIDTH_FOR_RESPONSES = 100.0


class Prior(NamedTuple):
    mean: Data
    sd: Data


def prior_of(spec: Spec, context: NDArray[np.float64]) -> Prior:
    """`context` is a typical one: it stands in where the game has no default."""
    free, parameters = free_parameters(spec), spec.parameters
    start, given = parameters.start[free], parameters.sd[free]
    if not np.isnan(given).any():
        return Prior(start, given)
    low, high = parameters.low[free], parameters.high[free]
    default = spec.context.default
    context = np.nan_to_num(np.where(np.isnan(default), context, default))
    context = np.where(context == 0, 1.0, context)
    actions = spec.actions.low + (spec.actions.high - spec.actions.low) * spread(
        16, len(spec.actions.low)
    )
    settings = spec.settings(actions.T, context)
    width = _WIDTH_FOR_OPTIONS if spec.options else _WIDTH_FOR_RESPONSES
    unit, theta = np.full(len(free), np.nan), start
    # A parameter that starts at 0 can hide the effect of another: move it, and look again.
    for _ in range(3):
        information = run(_sensitivity, spec, settings, theta)
        seen = np.isfinite(information) & (information > 0)
        mean = np.where(seen, information, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        with np.errstate(divide="ignore"):
            unit = np.where(np.isnan(unit) & (mean > 0), mean**-0.5, unit)
        if not np.isnan(unit).any():
            break
        nudge = np.where(high > 0, 0.5, -0.5) * np.nan_to_num(unit, nan=1.0)
        theta = np.clip(np.where(start == 0, nudge, start), low, high)
    sd = np.maximum(width * np.nan_to_num(unit, nan=1.0), 2 * abs(start))
    return Prior(start, np.where(np.isnan(given), np.minimum(sd, high - low), given))


def _sensitivity(spec: Spec, settings: Array, theta: Array) -> Array:
    return diagonal(follower_of(spec, Accuracy.ROUGH).information(settings, theta, Lens(floor=1.0)))
