"""Doubt where the same followers answer again and again.

The filters take answers to be independent, and a follower's are so only given that follower's type
and tastes. So those are drawn once from their posterior and handed to the filters as known. What
that leaves out, the error in knowing who these followers are, is added back at the end.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from firstmover.beliefs.time.tracking import Tracked, checkpoint, track
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import one_round_of
from firstmover.followers.imputed import Imputed
from firstmover.game import Spec
from firstmover.models.answers import Answers
from firstmover.models.independent import Independent
from firstmover.models.mixtures.panel import Panel
from firstmover.numerics.linear import (
    diagonal_matrices,
    diagonals,
    finite_or,
    inverses,
    relative_eigen,
    times,
)
from firstmover.numerics.points import Floats


@np.errstate(all="ignore")
def track_panel(
    model: Panel, plain: Trusting, earlier: Tracked | None = None
) -> tuple[Tracked, Tracked]:
    """Return what to pass as `earlier` when the log has grown, and what to believe."""
    answers, paths = _imputed(model, plain.mean), np.arange(len(plain.mean))
    before = answers.rounds < checkpoint(answers)
    follower, loose = one_round_of(answers.spec), diagonal_matrices(plain.prior_sd**-2.0)
    assert isinstance(follower, Imputed)
    _, slopes, given = follower.tastes(answers.settings, plain.mean.T[..., None])
    # By chance the drawn tastes favour another θ. An offset that they all share takes that out.
    for _ in range(2):
        whole, known = (
            Independent(answers.take(rows)).at(plain.mean, paths)
            for rows in (before, before & given[0])
        )
        move = finite_or(times(inverses(known.information + loose), whole.gradient), 0.0)
        answers.settings[-len(slopes) :] += np.einsum("mtpr,pt->mpr", slopes, move) * given
    precision = _greater(whole.information + loose, plain.precision)
    tracked = track(
        answers, lambda paths, _: plain._replace(precision=precision).take(paths), earlier
    )
    return tracked, _widened(tracked, inverses(plain.precision) - inverses(precision))


def _imputed(model: Panel, theta: Floats) -> Answers:
    answers, owners = model.answers, model.histories.owner_of_row
    kinds, z = model.drawn(theta)
    # A single answer is independent of all others as it is.
    kinds = np.where(model.histories.answers > 1, kinds, -1)
    offsets = np.zeros((len(model.spec.individual.free), *kinds.shape))
    extra = np.concatenate([kinds[None], np.moveaxis(z, -1, 0) * (kinds >= 0), offsets])
    settings = np.concatenate([answers.settings, extra[..., owners]], dtype=float)
    return answers._replace(spec=_with_given_tastes(answers.spec), settings=settings)


@lru_cache(maxsize=16)
def _with_given_tastes(spec: Spec) -> Spec:
    assert spec.population is not None
    return replace(spec, population=spec.population._replace(imputed=True))


def _greater(one: Floats, other: Floats) -> Floats:
    """Return the precision that is the greater of two in every direction."""
    ratios, ways = relative_eigen(other, one)
    return (ways * ratios.clip(1)[:, None]) @ ways.mT


def _widened(tracked: Tracked, missing: Floats) -> Tracked:
    covariance, size = tracked.bank.covariance.copy(), missing.shape[1]
    covariance[..., :size, :size] += missing[:, None]
    extra = diagonals(missing)[0].clip(0)
    records = tuple(
        x._replace(variances=x.variances + extra)
        for x in tracked.records
        if x.variances is not None
    )
    return tracked._replace(bank=tracked.bank._replace(covariance=covariance), records=records)
