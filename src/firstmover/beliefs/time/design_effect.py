"""How much less a round's answers tell because they share their errors.

A day's half-hours run high together, and so does one product in all stores. What is common to the
whole round is its shock. The rest makes the contrasts within a round vary more than independent
answers would, by a factor that survey statistics calls the design effect (Kish 1965). It is read
from the differences between one round's estimate and the next one's, which drift hardly touches.
"""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.steps import Rounds
from firstmover.numerics.points import Floats

#: A factor counts if it is at least this large, and this many standard errors above 1.
_NOTABLE, _SURE = 1.5, 5.0
_FEWEST_DEGREES = 8
#: This many of the latest rounds are read.
_ROUNDS = 400
#: Contrasts measure an effect if they hold this share of its information.
_WITHIN = 0.1
#: Effects move if this many stretches of time disagree by that mean square. If not, their variance
#: of movement is this many times less.
_STRETCHES, _MOVING, _STILL = 5, 2.5, 100.0


class DesignEffect(NamedTuple):
    """Each is a factor for each path, and 1 unless the log clearly shows more."""

    #: The variance of the contrasts that measure θ, over that of independent answers; and the same
    #: for those that measure only the shape.
    contrasts: Floats
    shapes: Floats
    #: The same for a round's scatter, which is so worth fewer degrees of freedom.
    scatter: Floats
    #: The typical scatter of choices, over the noise that they are known to have.
    overdispersion: Floats
    #: The variance of one answer with the errors that it shares, over that of the scatter.
    marginal: Floats

    def applied(self, rounds: Rounds) -> Rounds:
        """Scale the rounds, so that the filters can take their rows to be independent."""
        if not any((factor > 1).any() for factor in self):
            return rounds
        contrasts = rounds.rows * (rounds.exposure == 0)[..., None]
        slopes = _unit_columns(contrasts[..., : rounds.leverage.shape[2]])
        of_theta = slopes @ (np.linalg.pinv(slopes.mT @ slopes, 1e-8, True) @ slopes.mT @ contrasts)
        theta, shape = (x[:, None, None, None] ** -0.5 for x in self[:2])
        return rounds._replace(
            rows=rounds.rows + (shape - 1) * contrasts + (theta - shape) * of_theta,
            scatter=rounds.scatter / (self.scatter * self.overdispersion)[:, None],
            freedom=rounds.freedom / self.scatter[:, None],
        )

    def steadied(self, movement: Floats, rounds: Rounds) -> Floats:
        """Let the effects that contrasts measure move as much less as those can show less.

        Where the contrasts hold still while the level wanders, as over a season, they hardly move.
        """
        size, contrasts = movement.shape[1], (rounds.exposure == 0)[..., None]
        squares = rounds.rows[..., :size] ** 2
        within = (squares * contrasts).sum(axis=(1, 2)) > _WITHIN * squares.sum(axis=(1, 2))
        factors = self.contrasts.copy()
        for path in (
            np.flatnonzero(within.any(axis=1)) if len(rounds.sizes) >= 2 * _STRETCHES else ()
        ):
            rows = rounds.rows[path] * contrasts[path]
            alone, whole = (
                _over_time(x[..., :size], x[..., -1]) for x in (rows, rounds.rows[path])
            )
            factors[path] *= _STILL if alone < _MOVING * factors[path] < whole / 2 else 1
        return movement / np.where(within, factors[:, None].clip(max=_STILL), 1)


def _over_time(columns: Floats, values: Floats) -> float:
    """Return the mean square by which regressions on a few stretches of time disagree."""
    starts = np.arange(_STRETCHES) * len(values) // _STRETCHES
    information, scores = (np.add.reduceat(x, starts) for x in _normal_equations(columns, values))
    (apart, ranks), (joint, rank) = (
        _explained(information, scores),
        _explained(information.sum(axis=0)[None], scores.sum(axis=0)[None]),
    )
    return float((apart.sum() - joint[0]) / max(ranks.sum() - rank[0], 1))


def _normal_equations(columns: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return each round's information and score, with the columns in like units."""
    flat = _unit_columns(columns.reshape(values.size, -1))
    columns = flat.reshape(columns.shape) * len(values) ** 0.5
    return columns.mT @ columns, np.einsum("tki,tk->ti", columns, values)


def design_effect(rounds: Rounds, known_noise: bool) -> DesignEffect:
    """Read it from a log's latest rounds."""
    found, rounds = np.ones((5, len(rounds.rows))), rounds.take(slice(-_ROUNDS, None))
    if len(rounds.sizes) > 2 and rounds.rows[rounds.exposure == 0].any():
        contrasts = rounds.rows * (rounds.exposure == 0)[..., None]
        for path, parts in enumerate(zip(contrasts, rounds.scatter, rounds.freedom, strict=True)):
            found[:, path] = _of_path(*parts, rounds.leverage.shape[2], known_noise)
    return DesignEffect(*found)


def _of_path(
    contrasts: Floats, scatter: Floats, freedom: Floats, parameters: int, known_noise: bool
) -> tuple[float, ...]:
    values, count = contrasts[..., -1], contrasts.any(axis=2).sum(axis=1)
    columns = contrasts[..., :-1]
    of_theta, of_all = _between(columns[..., :parameters], values), _between(columns, values)
    # What the state cannot explain is the noise. With few rows in a round, the shape explains all.
    explained, ranks = (
        of_all if (freedom + count - of_all[1]).mean() >= _FEWEST_DEGREES else of_theta
    )[:2]
    freedom = freedom + count - ranks
    squares = (scatter + (values**2).sum(axis=1) - explained)[freedom > 0]
    typical, uneven, freedom = 1.0, 1.0, freedom[freedom > 0]
    if freedom.sum() >= _FEWEST_DEGREES:
        typical = _mean_square(squares, freedom)
        logs = np.log(np.maximum(squares / freedom / typical, 1e-6)) * np.sqrt(freedom / 2)
        uneven = (1.48 * np.median(abs(logs - np.median(logs)))) ** 2
        uneven = _if_clear(uneven, len(logs) / 2) if np.median(freedom) >= _FEWEST_DEGREES else 1.0
    theta, shape = (
        _if_clear(square / (1 if known_noise else typical), degrees / 2)
        for _, _, square, degrees in (of_theta, of_all)
    )
    shape = min(shape, theta)
    extra = (theta - shape) * of_theta[1].sum() + (shape - 1) * of_all[1].sum()
    overdispersion = _if_clear(typical, freedom.sum()) if known_noise else 1.0
    return theta, shape, uneven, overdispersion, 1 + extra / max(freedom.sum() + ranks.sum(), 1)


def _between(columns: Floats, values: Floats) -> tuple[Floats, Floats, float, float]:
    """Regress each round on its columns, and each two neighbours together.

    Return each round's sum of squares and rank, then the mean square by which neighbours disagree,
    and its degrees of freedom.
    """
    information, scores = _normal_equations(columns, values)
    explained, ranks = _explained(information, scores)
    own = np.flatnonzero(ranks)
    earlier, later = own[:-1], own[1:]
    joint, rank = _explained(
        information[earlier] + information[later], scores[earlier] + scores[later]
    )
    gaps, degrees = (
        explained[earlier] + explained[later] - joint,
        ranks[earlier] + ranks[later] - rank,
    )
    if degrees.sum() < _FEWEST_DEGREES:
        return explained, ranks, 0.0, 0.0
    return explained, ranks, _mean_square(gaps[degrees > 0], degrees[degrees > 0]), degrees.sum()


def _unit_columns(columns: Floats) -> Floats:
    """Scale each to a length of 1. One that is only rounding, beside the others, becomes 0."""
    lengths = np.linalg.norm(columns, axis=-2, keepdims=True)
    return columns * np.where(
        lengths > 1e-9 * lengths.max(axis=-1, keepdims=True), 1 / lengths, 0.0
    )


def _explained(information: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Return each regression's sum of squares, s'H⁺s, and its rank."""
    sizes, axes = np.linalg.eigh(information)
    seen, along = sizes > 1e-8, np.einsum("tij,ti->tj", axes, scores)
    return np.where(seen, along**2 / sizes, 0.0).sum(axis=1), seen.sum(axis=1)


def _mean_square(squares: Floats, freedom: Floats) -> float:
    """Estimate the scale of χ² variables, with those far out cut back, as at a jump."""
    median = np.median(squares / (freedom * (1 - 2 / (9 * freedom)) ** 3))
    limit = median * (freedom + 4 * np.sqrt(2 * freedom) + 4)
    return max(float(np.minimum(squares, limit).sum() / freedom.sum()), 1e-300)


def _if_clear(factor: float, freedom: float) -> float:
    return factor if factor > max(_NOTABLE, 1 + _SURE * (2 / max(freedom, 1e-9)) ** 0.5) else 1.0
