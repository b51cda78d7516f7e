"""The maximum of a likelihood with levels: where to start, and the rows that have none."""

from copy import copy
from typing import cast

import numpy as np

from firstmover.followers import Follower, one_round_of
from firstmover.followers.named import Named
from firstmover.followers.working import Working
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Estimates, before_any_answer, estimate, posterior_mode
from firstmover.inference.newton.loop import EXACT
from firstmover.inference.newton.region import Region
from firstmover.inference.prior import Prior
from firstmover.models.independent import Independent
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats

#: All levels start from one fit to this many rows.
_POOLED_ROWS = 400
#: The mode's search may have ended this far short of an exact match.
_NEARLY = 1e-6


def pooled_start(model: Independent, prior: Prior) -> Floats:
    """Put every level at the mode that a sample of the rows has if all levels are alike."""
    layout, theta = model.layout, prior.mean
    if model.spec.parameter_degree > 1 and model.observations.any():
        rows = np.unique(np.linspace(0, model.size - 1, _POOLED_ROWS).astype(int))
        pooled = Independent(model.answers.take(rows))
        # A distribution's likelihood seldom has two peaks, but its first guess may be undefined.
        defined = np.isfinite(pooled.log_likelihood(theta[None], np.zeros(1, int)))[0]
        theta = posterior_mode(
            pooled, prior, theta[None] if model.spec.distributions and defined else None
        ).theta[0]
    return np.where(layout.latent | layout.references, layout.start, theta[layout.slots])


def levelled_start(model: Independent, prior: Prior, start: Floats) -> Floats:
    """Move each level from `start` to where its own answers lie, if they have a log mean."""
    if not isinstance(named := one_round_of(model.spec), Named):
        return start
    answers, layout, working = model.answers.responses, model.layout, copy(model)
    least = answers.min(axis=(0, 2, 3), where=answers > 0, initial=np.inf)
    follower = Working(named, finite_or(least, 1.0))
    if not follower.responses:
        return start
    working.follower = cast(Follower, follower)
    point, region = working.at(start[None], np.zeros(1, int)), Region(layout, layout.latent)
    metric = point.information + prior.precision(layout.algebra)
    step = region.step(point.theta, point.gradient - prior.gradient(point.theta), metric)
    return start + step.move[0]


def estimate_levels(
    model: Independent, prior: Prior, start: Floats
) -> tuple[Estimates, Independent]:
    """Fit all rows but those that their level matches exactly. Also return the model of those.

    A level with a noise of its own and hardly any rows has a likelihood that rises without end.
    """
    layout = model.layout
    while (model.answers.weighted > 0).any():
        fit = estimate(model, prior, start[None])
        if fit.status[0] == Status.OK or not (exact := _matched_exactly(model, fit)).any():
            return fit, model
        model = model.adjusted(1.0 * ~exact)
    return before_any_answer(layout, prior), model


def _matched_exactly(model: Independent, fit: Estimates) -> np.ndarray:
    sharpness = []
    for _, _, settings, theta, _, counts in model.pieces(fit.estimate[0]):
        information = sum((x**2).sum(axis=0) for x in model.follower.factors(settings, theta))
        sharpness.append(
            np.nan_to_num((information * theta**2).max(axis=0) * counts.sum(axis=0))[0]
        )
    found = np.concatenate(sharpness)
    return (found > 1e-4 * found.max()) & (found.max() > _NEARLY * EXACT)
