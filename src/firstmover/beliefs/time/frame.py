"""The units and sizes of doubt, which are read from the log so that no user has to set them."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time import filters
from firstmover.beliefs.time.design_effect import DesignEffect, design_effect
from firstmover.beliefs.time.filters import DRIFT, SHAPE, Bank, Scales
from firstmover.beliefs.time.measurements import Measurements, leverage, measure, units_of
from firstmover.beliefs.time.shape import Shape, shape_for, within_reach
from firstmover.beliefs.time.steps import Rounds, by_round
from firstmover.beliefs.trusting import Trusting
from firstmover.followers import follower_of
from firstmover.game.derived import ACROSS
from firstmover.game.sections.distributions import COUNTS
from firstmover.game.symbolic.derivatives import Formula
from firstmover.inference.newton.region import region_of
from firstmover.models.answers import Answers
from firstmover.numerics.linear import (
    diagonal_matrices,
    diagonals,
    finite_or,
    inverses,
    relative_eigen,
    times,
)
from firstmover.numerics.points import Floats, spread

#: The fastest drift in a round: in logits, and in multiples of a response's noise.
_FASTEST_FOR_OPTIONS, _FASTEST_FOR_RESPONSES = 0.7, 3.0
#: The median of a χ² with one degree of freedom.
_MEDIAN_SQUARE = 0.455
_PROBES = 16
#: In standard deviations of the prior.
_UNBALANCED = 8.0
#: Up to this many responses have a shock each. More share one, and have a design effect.
_SEPARATE_SHOCKS = 8
#: A round that exercises an effect to this share of the log's greatest extent shows it in full.
_IN_FULL = 1 / 3
#: Of the noise in a choice. Against its noise, a response's shape may be as wrong as a choice's.
_LOGIT_VARIANCE = np.pi**2 / 3


class Frame(NamedTuple):
    """What stays fixed from one checkpoint to the next, for each path."""

    #: The plain mode at the checkpoint, from which a state counts the change in θ.
    anchor: Floats
    #: (paths, tilts): what one unit of the tilt is.
    units: Floats
    shape: Shape
    scales: Scales
    #: (paths,): how much noisier than the game says the answers look at first sight, as a
    #: variance, and the part of that which robust or clustered errors already allow for.
    noise: Floats
    allowed_for: Floats
    #: (paths,): the variance that a shock of one unit adds to a typical round, over its noise.
    exposure: Floats
    #: (paths, parameters, weights): the change in θ that passes for each weight of the shape.
    alias: Floats
    design: DesignEffect
    #: (paths, parameters): the greatest leverage of each in any round.
    leverage: Floats
    #: (tilts, shocks): how the tilts share their shocks, or None if each has its own.
    ways: Floats | None
    #: The share of the noise that fitting the rows' offsets has used up.
    absorbed: float

    def measure(self, answers: Answers, moves: Floats) -> Rounds:
        """Linearise rows at `moves` (paths, rows or 1, parameters) from the anchor.

        That is the more exact, the nearer it is to the truth.
        """
        centre, size = self.anchor, self.anchor.shape[1]
        if moves.shape[1] == 1:
            centre = centre + moves[:, 0]
        else:
            own = 0.0 if answers.offsets is None else answers.offsets
            answers = answers._replace(offsets=own + moves.transpose(2, 0, 1))
        found = measure(follower_of(answers.spec), answers, centre, self.units, self.shape)
        found.rows[..., -1] += times(found.rows[..., :size], moves)
        rounds = by_round(_noisier(found, self.noise), answers.rounds, self.ways)
        return self.design.applied(_with_absorbed(rounds, self.absorbed))

    def scales_for(self, rounds: Rounds) -> Scales:
        """Let each effect move only as far as these rounds exercise it.

        Else a round in which a feature was hardly on could blame it for any surprise, at a size
        that is absurd once the feature is fully on.
        """
        shares = finite_or(rounds.leverage.max(axis=1) / self.leverage / _IN_FULL**2, 1.0)
        if (shares >= 1).all():
            return self.scales
        movement = self.scales.movement.copy()
        movement[:, : shares.shape[1]] *= shares.clip(max=1)
        return self.scales._replace(movement=movement)

    def means(self, bank: Bank) -> Floats:
        """Return each filter's θ, with as much of the shape as θ can stand for."""
        size = self.anchor.shape[1]
        return self.anchor[:, None] + bank.mean[..., :size] + bank.mean[..., size:] @ self.alias.mT

    def parameters(self, bank: Bank) -> tuple[Floats, Floats]:
        """Return the `means`, and their variances."""
        own = diagonal_matrices(np.ones(self.anchor.shape))
        effective = np.concatenate([own, self.alias], axis=2)[:, None]
        variances = np.einsum("pfin,pfin->pfi", effective @ bank.covariance, effective)
        return self.means(bank), variances.clip(0)


def framed(
    answers: Answers, plain: Trusting, count: int, absorbed: float
) -> tuple[Frame, Rounds, Bank]:
    """Read the frame from `count` rounds of gathered answers, reduce them, and start a bank."""
    spec, size, follower = answers.spec, plain.mean.shape[1], follower_of(answers.spec)
    shape, units = shape_for(spec, answers.settings), units_of(follower, answers, plain.mean)
    found = measure(follower, answers, plain.mean, units, shape)
    prior = diagonal_matrices(plain.prior_sd**-2.0)
    allowed_for, extra = _beyond(plain.precision, prior + found.information)
    noise = np.maximum(allowed_for, 1.0 if spec.options else _first_noise(found))
    found = _noisier(found, noise)
    if not spec.options:
        # The unit of a response's tilt is the noise that it really has.
        sd = np.sqrt(noise)[:, None, None, None]
        found.rows[..., size:-1] *= sd
        units, found = units * sd[..., 0, 0], found._replace(shocks=found.shocks * sd)

    flat = found.rows.reshape(len(noise), -1, found.rows.shape[3])
    gram = flat[..., :size].mT @ flat
    # The last term keeps a vast prior from taking all the digits of a covariance.
    before = prior + found.other_information + extra + 1e-8 * gram[..., :size]
    alias = inverses(before + gram[..., :size]) @ gram[..., size:-1]
    shared = follower.tilts > _SEPARATE_SHOCKS and not spec.options
    ways = np.ones((follower.tilts, 1)) if shared else None
    rounds = _with_absorbed(by_round(found, answers.rounds, ways), absorbed)
    design = design_effect(rounds, known_noise=bool(spec.options))
    directions = (rounds.exposure > 0).sum(axis=2).max(axis=1).clip(1)
    exposure = rounds.exposure.sum(axis=(1, 2)) / directions / count
    elsewhere = leverage(follower, _at_other_actions(answers), plain.mean, units)
    movement = _movement(found, diagonals(gram[..., :size]) * ~spec.hidden, elsewhere)
    movement = design.steadied(np.minimum(movement, plain.prior_sd**2 / 4), rounds)
    error = finite_or(exposure**-0.5, 1.0)
    fastest = _FASTEST_FOR_OPTIONS if spec.options else _FASTEST_FOR_RESPONSES
    movement = np.hstack([movement, np.zeros((len(noise), shape.size))])
    least_noise = _least_noise(answers, plain.mean) / noise
    scales = Scales(movement, _drifts(error, fastest), _shocks(rounds, error), least_noise)

    # So placed that the filter of the game as written ends at the anchor.
    covariance, held = inverses(before), region_of(spec).on_bound(plain.mean)
    # A score that no prior could balance is that of levels which their bounds hold.
    held |= (abs(found.score) * plain.prior_sd > _UNBALANCED * noise[:, None]) & ~spec.hidden
    mean = -times(covariance, np.where(held, 0.0, found.score) / noise[:, None])
    allowed = ((DRIFT == 0) | (answers.times is not None)) & ((SHAPE == 0) | (shape.size > 0))
    shapes = shape.priors() / (1 if spec.options else _LOGIT_VARIANCE)
    bank = filters.start(mean, covariance, shapes, allowed, known=bool(spec.options))
    if not spec.options:
        left = np.maximum(_noise_left(found, rounds, bank, scales, exposure), least_noise[:, None])
        bank = bank._replace(noise=left, mean_square=left)
    parts = plain.mean.copy(), units, shape, scales, noise, allowed_for, exposure, alias, design
    return Frame(*parts, rounds.leverage.max(axis=1), ways, absorbed), design.applied(rounds), bank


def _with_absorbed(rounds: Rounds, absorbed: float) -> Rounds:
    return (
        rounds._replace(scatter=rounds.scatter + absorbed * rounds.measured) if absorbed else rounds
    )


def _noisier(found: Measurements, noise: Floats) -> Measurements:
    sd = np.sqrt(noise)[:, None, None, None]
    scatter = found.scatter / noise[:, None]
    return found._replace(rows=found.rows / sd, shocks=found.shocks / sd, scatter=scatter)


def _at_other_actions(answers: Answers) -> Answers:
    """Return some of the rows, with their actions spread over the range."""
    spec, rows = answers.spec, np.arange(_PROBES) * answers.rows // _PROBES
    elements = np.flatnonzero(spec.follower_uses[: len(spec.actions.names)])
    elements = elements[[spec.kinds[element] != "category" for element in elements]]
    (low, high), probes = within_reach(spec, answers.settings, elements), answers.take(rows)
    shares = spread(_PROBES, max(len(elements), 1)).T[: len(elements)]
    probes.settings[elements] = (low + (high - low) * shares).transpose(1, 0, 2)
    # Kept, and played in all rows, an action also moves what is derived from it.
    derived = [
        row
        for row, x in spec.columns("last", *ACROSS).items()
        if row < len(probes.settings) and spec.rows_read([x.node])[elements].any()
    ]
    probes.settings[derived] = np.nan
    return probes


def _movement(found: Measurements, through_tilt: Floats, elsewhere: Floats) -> Floats:
    """Return variances of θ in which each parameter has a like part, and all move the tilt by 1.

    That is at the actions played or `elsewhere`, whichever is more. Else a slope round the usual
    price could swing freely, since it moves nothing there. An effect that is off in most rows is
    judged by those in which it is on.
    """
    moves = through_tilt > 1e-6 * diagonals(found.other_information).clip(0)
    here = through_tilt / found.exposure.sum(axis=(1, 2))[:, None]
    squares = (found.rows[..., : here.shape[1]] ** 2).sum(axis=2)
    by_row = finite_or(squares / found.exposure.sum(axis=2)[..., None], 0.0)
    here = np.fmax(here, (squares * by_row).sum(axis=1) / through_tilt / 2)
    variances = 1 / (moves.sum(axis=1, keepdims=True) * np.maximum(here, elsewhere))
    return finite_or(np.where(moves, variances, 0.0), 0.0)


def _drifts(error: Floats, fastest: float) -> Floats:
    """Return speeds from one that a few rounds with this `error` cannot see, to the fastest."""
    slowest = np.minimum(error / 4, 0.1)
    return np.stack([0 * error, slowest, np.sqrt(slowest * fastest), fastest + 0 * error], axis=1)


def _shocks(rounds: Rounds, error: Floats) -> Floats:
    """Return sizes from about a round's own `error`, up to what would explain the typical miss."""
    felt = (rounds.exposure > 0).any(axis=(0, 1)) | (np.arange(rounds.rows.shape[2]) == 0)
    exposure = rounds.exposure[..., felt]
    excess = (rounds.rows[:, :, felt, -1] ** 2 / _MEDIAN_SQUARE - 1) / exposure
    apparent = np.sqrt(np.median(np.where(exposure > 0, excess, 0.0), axis=(1, 2)).clip(0, 4))
    least = np.minimum(error, 0.25)
    small, large = np.maximum(least, apparent / 3), np.maximum(2.5 * least, apparent)
    return np.stack([0 * error, small, large], axis=1)


def _first_noise(found: Measurements) -> Floats:
    """Estimate the noise from the scatter within settings, or else from the typical miss."""
    squares, freedom = found.rows[..., -1] ** 2, found.freedom.sum(axis=1)
    typical = np.median(squares, axis=(1, 2), keepdims=True) / _MEDIAN_SQUARE
    misses = np.minimum(squares, 16 * typical.clip(1)).sum(axis=(1, 2))
    misses = misses / (found.exposure > 0).sum(axis=(1, 2))
    return finite_or(np.where(freedom >= 8, found.scatter.sum(axis=1) / freedom, misses), 1).clip(1)


def _least_noise(answers: Answers, theta: Floats) -> Floats:
    """Return the share of the game's noise that stays, whatever explains the mean of the answers.

    Small counts and censored answers are so skewed that they mostly look quieter than they are. So
    it is twice the share of Poisson's noise, or of the answers that lie on a limit.
    """
    spec, part = answers.spec, answers.take(slice(None, None, 1 + answers.rows // 256))
    shares = np.zeros((max(len(spec.distributions), 1), len(theta)))
    for share, law in zip(shares, spec.distributions, strict=False):
        if law.name in COUNTS:
            mean, sd = follower_of(spec).moments(part.settings, part.theta(theta))
            share += finite_or(mean / sd**2, 1.0)[law.elements].clip(max=1).mean(axis=(0, 2))
        for node in (x for x in (law.floor, law.ceiling) if x is not None):
            limit = Formula(spec.program.graph, node).value(setting=part.settings)
            on_limit = (part.responses[:, law.elements] == limit).mean(axis=1)
            share += (on_limit * part.counts).sum(axis=(0, 2)) / part.counts.sum(axis=(0, 2))
    return finite_or(2 * shares.mean(axis=0), 0.0).clip(max=1)


def _noise_left(
    found: Measurements, rounds: Rounds, bank: Bank, scales: Scales, exposure: Floats
) -> Floats:
    """The plain fit takes drift for noise. Under drift, the noise shows from round to round."""
    misses = np.einsum("pckt,pck->pct", found.shocks, found.rows[..., -1])
    ratio = (np.diff(misses, axis=1) ** 2).sum(axis=(1, 2)) / (misses**2).sum(axis=(1, 2))
    drift = bank.drift(scales) * exposure[:, None]
    left = finite_or(ratio[:, None] / (2 + drift), 1.0).clip(1e-3, 1)
    alone = rounds.freedom.sum(axis=1, keepdims=True) < len(rounds.sizes)
    return np.where(alone & (drift > 0) & (misses.shape[1] >= 6), left, 1.0)


def _beyond(plain: Floats, independent: Floats) -> tuple[Floats, Floats]:
    """Find where the plain fit knows less or more than these answers would if independent.

    Less, as with clusters, counts as noise. More, as from rows left out, is known from the start.
    """
    unit = diagonals(independent)[..., None] ** 0.5
    if (abs(plain - independent) < 1e-2 * unit * unit.mT).all():
        return np.ones(len(plain)), 0 * plain
    ratios, ways = relative_eigen(plain, independent)
    return (1 / ratios.clip(1e-6, 1)).mean(axis=1), (ways * (ratios - 1).clip(0)[:, None]) @ ways.mT
