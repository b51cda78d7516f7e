"""The course of what all levels share, given what sets each of them apart."""

import numpy as np

from firstmover.beliefs.levels.backfitting import Backfit
from firstmover.beliefs.levels.effects import PINNED, LevelPosterior
from firstmover.beliefs.time.tracking import Tracked, track
from firstmover.beliefs.trusting import Trusting
from firstmover.inference.estimation import posterior_mode
from firstmover.inference.fitted import Fitted
from firstmover.inference.prior import Prior
from firstmover.inference.sandwich import widened
from firstmover.logs.log import renumbered
from firstmover.models.independent import Independent
from firstmover.numerics.linear import inverses
from firstmover.numerics.points import Indices, Mask


def track_levels(fitted: Fitted, backfit: Backfit, levels: LevelPosterior, rows: Mask) -> Tracked:
    """Filter the shared θ, with each level's own value and changes as known offsets."""
    spec, layout, prior = fitted.spec, fitted.layout, fitted.prior
    offsets = (
        backfit.borrowed.values[backfit.rows.positions] + backfit.alone - levels.theta[:, None]
    )
    answers = fitted.answers._replace(offsets=offsets[:, None])
    if not rows.all():
        answers = answers.take(rows)
        rounds, kept = renumbered(answers.rounds)
        answers = answers._replace(
            rounds=rounds, times=None if answers.times is None else answers.times[kept]
        )
    # Given the offsets, the noise would come out too low, and an action's levels would not borrow.
    refitted = np.isin(np.arange(len(prior.sd)), backfit.locations) & levels.moving
    refitted &= ~layout.by_level[layout.typical] | (layout.constant < 0)
    pinned = Prior(
        np.where(refitted, prior.mean, levels.theta), prior.sd * np.where(refitted, 1, PINNED)
    )
    # What robust or clustered errors add.
    plain = (
        LevelPosterior(layout, prior, backfit.borrowed).shared.precision
        if fitted.errors != "plain"
        else None
    )
    excess = (
        np.zeros(1) if plain is None else plain @ inverses(levels.shared.precision) @ plain - plain
    )

    def plain_fit(paths: Indices, rounds: Mask) -> Trusting:
        own = answers.take(np.append(rounds[0], np.zeros(answers.rows, bool))[answers.rounds])
        mode = posterior_mode(Independent(own), pinned, levels.theta[None])
        precision = widened(
            mode.information + np.diag(levels.sd**-2.0),
            excess * np.outer(levels.moving, levels.moving),
        )
        return Trusting(
            spec, mode.theta, mode.theta, precision, levels.sd[None], np.full(1, np.inf)
        )

    numbers = answers.counts.sum() * answers.responses.shape[1]
    absorbed = min(backfit.freedom / numbers, 0.9)
    if not spec.options:
        return track(answers, plain_fit, absorbed=absorbed)
    tracked = track(answers, plain_fit)
    if not backfit.rounds_differ:
        # Given offsets that are shrunk, the slopes of a choice come out too near 0.
        every = np.ones((1, answers.rounds.max() + 1), bool)
        tracked.frame.anchor[...] += levels.theta - plain_fit(np.zeros(1, int), every).mean
    return tracked
