"""A bank of Kalman filters, weighted by how well each has predicted.

Each filter holds one assumption: a kind of error in the shape, a speed of drift and a size of
shock. It also holds one history, in which every round was ordinary, bad data or a jump. The
likeliest history of each assumption is kept, and the likeliest others.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.steps import Step
from firstmover.numerics.linear import diagonals, finite_or, stacked, times, unstacked, whitener
from firstmover.numerics.points import Floats, Indices, Mask

#: By assumption: its kind of error, speed of drift and size of shock. 0 is none.
SHAPE, DRIFT, SHOCK = np.array(list(product(range(3), range(4), range(3)))).T
#: The log odds of each assumption before any round. The game as written is the favourite.
_PRIOR = -np.array([0, 2.0, 2.0])[SHAPE] - np.array([0, 1.6, 1.6, 2.3])[DRIFT] - 1.6 * (SHOCK > 0)
_OTHER_HISTORIES = 20

ORDINARY, ODD, JUMP, LARGE_JUMP = range(4)
_NOT_ODD = [ORDINARY, JUMP, LARGE_JUMP]
CHANCES = np.array([0.985, 0.01, 0.005, 0.0002])
#: The variance of each kind of round's jump, and of its own shock, in units of the tilt.
JUMPS = np.array([0, 0, 2.0, 10.0]) ** 2
_BAD_DATA = np.array([0, 5.0, 0, 0]) ** 2
#: Degrees of freedom: bad data may be of any size, and noise that is fitted may be off.
_BAD_DATA_FREEDOM, _FITTED_NOISE, _KNOWN_NOISE = 4.0, 4.0, 1e12


class Scales(NamedTuple):
    """The sizes that the assumptions stand for, on each path."""

    #: (paths, state): variances that together move the tilt by one unit.
    movement: Floats
    #: (paths, speeds) for each round, and (paths, sizes): in units of the tilt.
    drifts: Floats
    shocks: Floats
    #: (paths,): the part of the noise that no drift can explain, as that of counting.
    least_noise: Floats


class Bank(NamedTuple):
    """Arrays start with (paths, filters)."""

    assumption: Indices
    log_weight: Floats
    mean: Floats
    covariance: Floats
    #: The variance of the noise, as a multiple of the game's: as used, and as estimated with so
    #: many degrees of freedom.
    noise: Floats
    mean_square: Floats
    freedom: Floats
    jumped: Mask
    #: Which filter of the step before each one continues, and with what kind of round.
    parent: Indices
    kind: Indices

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weight - self.log_weight.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def confirmed(self, jump: int = LARGE_JUMP) -> "Bank":
        """Drop the histories that end in such a jump, which only the next round can confirm.

        Until then a large one is far likelier to be bad data, and its size would swamp every mean.
        """
        weights = np.where(self.kind >= jump, -np.inf, self.log_weight)
        others = np.isfinite(weights).any(axis=1, keepdims=True)
        return self._replace(log_weight=np.where(others, weights, self.log_weight))

    def drift(self, scales: Scales) -> Floats:
        """Return the variance that one round adds, in units of the tilt."""
        return np.take_along_axis(scales.drifts, DRIFT[self.assumption], 1) ** 2 * self.noise

    def shock(self, scales: Scales) -> Floats:
        """Return the variance of a round's shock, over that of the noise."""
        return np.take_along_axis(scales.shocks, SHOCK[self.assumption], 1) ** 2


def start(mean: Floats, covariance: Floats, shapes: Floats, allowed: Mask, known: bool) -> Bank:
    """Start a filter for each assumption `allowed`, from the priors of θ and of the shape."""
    (paths, size), kept = mean.shape, np.flatnonzero(allowed)
    assumption = np.append(kept, np.zeros(_OTHER_HISTORIES * DRIFT[kept].any(), int))
    weight = np.where(np.arange(len(assumption)) < len(kept), _PRIOR[assumption], -np.inf)
    means = np.zeros((paths, len(assumption), size + shapes.shape[2]))
    covariances = np.zeros(means.shape + means.shape[2:])
    means[..., :size], covariances[..., :size, :size] = mean[:, None], covariance[:, None]
    covariances[..., size:, size:] = shapes[:, SHAPE[assumption]]
    none = np.zeros(means.shape[:2], int)
    freedom = none + (_KNOWN_NOISE if known else _FITTED_NOISE)
    return Bank(
        none + assumption,
        none + weight,
        means,
        covariances,
        none + 1.0,
        none + 1.0,
        freedom,
        none > 0,
        none,
        none,
    )


def update(bank: Bank, scales: Scales, step: Step, gap: float, can_be_odd: bool) -> Bank:
    """Take in a step that comes `gap` rounds after the one before.

    For each filter, with mean x and covariance P, and each kind of round, the rows H, y give

        P⁻ = P + (gap · drift + jump) · movement
        S  = H P⁻ H' + noise · (1 + shock · exposure)
        x  ← x + P⁻ H' S⁻¹ (y − H x),    P ← P⁻ − P⁻ H' S⁻¹ H P⁻

    and the weight grows by the chance of that kind times the density of y − H x under S. Bad data
    changes neither x nor the noise. Only the likeliest of these histories are kept.
    """
    paths, sizes = np.arange(len(bank.mean))[:, None], SHOCK[bank.assumption]
    rows = step.rows if step.rows.shape[1] == 1 else step.rows[paths, sizes]
    h, moved = rows[..., :-1], scales.movement[:, None, :, None] * rows[..., :-1].mT
    cross, errors = bank.covariance @ h.mT, rows[..., -1] - (h @ bank.mean[..., None])[..., 0]

    # What each filter predicts if the round is of each kind: (paths, filters, kinds, ...).
    reach = h @ moved
    jumps, rarity = _jumps(errors, reach)
    movement = gap * bank.drift(scales)[..., None] + jumps
    shock = bank.shock(scales)[..., None] + _BAD_DATA
    fresh = movement[..., None, None] * reach[:, :, None]
    diagonals(fresh)[...] += bank.noise[..., None, None] * (
        1 + shock[..., None] * step.exposure[:, None, None]
    )
    white = stacked(whitener(unstacked((h @ cross)[:, :, None] + fresh)))
    surprise = times(white, errors[:, :, None])
    squares = (surprise**2).sum(axis=3) + (step.scatter[:, None] / bank.noise)[..., None]

    weighting = step.weighting if step.weighting.shape[1] == 1 else step.weighting[paths, sizes]
    unseen = (step.numbers[:, None] - h.shape[2]) * np.log(bank.noise) + weighting
    chances = CHANCES * [1, can_be_odd, min(gap, 10), min(gap, 10)]
    log_weight = (
        (bank.log_weight - unseen / 2)[..., None]
        + np.log(chances / rarity)
        + np.log(diagonals(white)).sum(axis=3)
    )
    least = scales.least_noise[:, None] / bank.noise
    log_weight[..., _NOT_ODD] += _log_good_data(
        squares[..., _NOT_ODD],
        step.numbers[:, None, None],
        bank.freedom[..., None],
        least[..., None],
    )
    log_weight[..., ODD] += _log_bad_data(
        surprise[:, :, ODD], squares[..., ODD], step, bank.freedom, least
    )
    log_weight = np.where(np.isnan(log_weight), -np.inf, log_weight)

    parent, kind = _survivors(bank.assumption, log_weight)
    chosen, used = (
        (paths, parent, kind),
        (kind != ODD) & (log_weight[paths, parent, kind] > -np.inf),
    )
    moved = moved if moved.shape[1] == 1 else moved[paths, parent]
    white, movement = np.where(used[..., None, None], white[chosen], 0.0), movement[chosen]
    gain = (cross[paths, parent] + movement[..., None, None] * moved) @ white.mT
    covariance = bank.covariance[paths, parent]
    # Without the copy, NumPy takes a routine for symmetric products that is slow at this size.
    covariance -= gain * gain.mT if gain.shape[3] == 1 else gain @ gain.mT.copy()
    diagonals(covariance)[...] += movement[..., None] * scales.movement[:, None]

    # A round tells about the noise only as far as it was not expected to surprise.
    expected = h.shape[2] - (white @ fresh[chosen] * white).sum(axis=(2, 3))
    count = used * (step.numbers[:, None] - expected).clip(0)
    freedom, share = bank.freedom[paths, parent], 1 - expected / h.shape[2]
    squares = np.where(
        used, squares[chosen] - (1 - share) * (surprise[chosen] ** 2).sum(axis=2), 0.0
    )
    total = bank.mean_square[paths, parent] * freedom + bank.noise[paths, parent] * squares
    mean_square = total / (freedom + count)
    return Bank(
        assumption=bank.assumption[paths, parent],
        log_weight=log_weight[chosen] - log_weight.max(axis=(1, 2))[:, None],
        mean=bank.mean[paths, parent]
        + times(gain, np.where(used[..., None], surprise[chosen], 0.0)),
        covariance=covariance,
        noise=np.maximum(mean_square, scales.least_noise[:, None]),
        mean_square=mean_square,
        freedom=freedom + count,
        jumped=bank.jumped[paths, parent] | (kind >= JUMP),
        parent=parent,
        kind=kind,
    )


def _jumps(errors: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Return each kind's variance, and how much rarer that makes it. A large jump has any size."""
    needed = finite_or((errors**2).sum(axis=2) / diagonals(reach).sum(axis=2), 0.0)
    growth = np.ones(needed.shape + JUMPS.shape)
    growth[..., LARGE_JUMP] = np.maximum(needed / JUMPS[LARGE_JUMP], 1)
    return JUMPS * growth, growth**1.5


def _log_good_data(squares: Floats, count: Floats, freedom: Floats, least: Floats) -> Floats:
    """Student's t, but normal below the `least` noise, which cannot shrink to admit shocks."""
    loud = np.maximum(squares, count * least)
    precision = (freedom + count) / (freedom + loud)
    return _log_student(loud, count, freedom) + (loud - squares) / 2 * precision


def _log_bad_data(
    surprise: Floats, squares: Floats, step: Step, freedom: Floats, least: Floats
) -> Floats:
    """Its shock has the tails of a t with ν = 2. Its contrasts and its scatter may be of any size.

    It may not be quieter than other rounds: rare choices and small counts mostly are.
    """
    exposed = (step.exposure > 1e-9 * step.exposure.max(axis=1, keepdims=True))[:, None]
    found = (exposed * (np.log(np.pi / 4) / 2 - 1.5 * np.log1p(surprise**2 / 2))).sum(axis=2)
    contrasts = ~exposed & step.rows[:, :1].any(axis=3)
    rest = (squares - (exposed * surprise**2).sum(axis=2)).clip(0)
    parts = [(rest, (step.numbers[:, None] - exposed.sum(axis=2)).clip(0))]
    if contrasts.any():
        own, count = (contrasts * surprise**2).sum(axis=2), contrasts.sum(axis=2)
        parts = [(own, count), ((rest - own).clip(0), (parts[0][1] - count).clip(0))]
    for total, count in parts:
        loud = np.maximum(total, count)
        quiet = _log_good_data(total, count, freedom, least) - _log_student(loud, count, freedom)
        found = found + quiet + _log_student(loud, count, np.minimum(freedom, _BAD_DATA_FREEDOM))
    return found


def _log_student(squares: Floats, count: Floats, freedom: Floats) -> Floats:
    """Return the log density of `count` standardised numbers, less what all filters share."""
    # Stirling's form of log Γ((ν + n) / 2) − log Γ(ν / 2) − (n / 2) log(ν / 2).
    constant = (freedom + count - 1) * np.log1p(count / freedom) - count
    return (constant - (freedom + count) * np.log1p(squares / freedom)) / 2


def _survivors(assumption: Indices, log_weight: Floats) -> tuple[Indices, Indices]:
    """Return parents and kinds. The first filters have one assumption each, and keep to it."""
    paths, filters, kinds = log_weight.shape
    others = _OTHER_HISTORIES * DRIFT[assumption[0]].any()
    own = assumption[:, : filters - others, None] == assumption[:, None]
    parent = np.where(own, log_weight.max(axis=2).clip(-1e300)[:, None], -np.inf).argmax(axis=2)
    rows, rest = np.arange(paths)[:, None], log_weight.reshape(paths, -1).clip(-1e300)
    best = parent * kinds + log_weight.argmax(axis=2)[rows, parent]
    rest[rows, best] = -np.inf
    # Only the next round can tell a large jump from bad data, so the likeliest one must live on.
    large = rest[:, LARGE_JUMP::kinds].argmax(axis=1, keepdims=True) * kinds + LARGE_JUMP
    rest[rows, large] = np.inf
    return np.divmod(np.hstack([best, np.argsort(-rest, axis=1, kind="stable")[:, :others]]), kinds)
