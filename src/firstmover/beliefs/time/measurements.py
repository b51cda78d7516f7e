"""Answers as linear measurements of a state: the change in θ, then the weights of the shape.

The answers to one setting measure the follower's tilt there, one row for each direction:

    y = h'state + s'shock + noise of variance 1

Near the game's prediction this is the likelihood's own quadratic approximation. Answers far from
it are approximated near themselves instead, so that a jump or an outage keeps its true size, and
one rare choice is not taken for either.
"""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.shape import Shape
from firstmover.followers import Follower
from firstmover.game import Spec
from firstmover.models.answers import Answers
from firstmover.models.independent import summed_gram
from firstmover.numerics.blocks import put, taken
from firstmover.numerics.linear import (
    diagonals,
    finite_or,
    product,
    stacked,
    times,
    transpose,
)
from firstmover.numerics.points import Floats

_MOVES, _LONGEST_MOVE = 12, 1.5
#: The information on the tilt, in its units, from which answers can be said to locate it.
_LOCATED = 8.0


class Measurements(NamedTuple):
    """Arrays start with (paths, settings), and most go on with the directions."""

    #: h, and then y.
    rows: Floats
    #: s, for a shock of one unit in each tilt.
    shocks: Floats
    #: How the answers to one setting differ among themselves: a sum of squares, and its freedom.
    scatter: Floats
    freedom: Floats
    #: The score of θ that runs through the tilt; all the information on θ, and that which does not.
    score: Floats
    information: Floats
    other_information: Floats

    @property
    def exposure(self) -> Floats:
        """The variance that a shock of one unit adds to each row."""
        return np.einsum("...t,...t->...", self.shocks, self.shocks)


class _Local(NamedTuple):
    """The quadratic approximation at one tilt, in the directions that make its noise 1."""

    slopes: Floats
    loadings: Floats
    residuals: Floats
    scatter: Floats
    #: The move of the tilt that would take the residuals to 0.
    move: Floats


def units_of(follower: Follower, answers: Answers, theta: Floats) -> Floats:
    """Return (paths, tilts): a logit, or else what moves a response by one answer's own noise."""
    spec, part = answers.spec, answers.take(slice(None, None, 1 + answers.rows // 256))
    if spec.options:
        return np.ones((len(theta), follower.tilts))
    factors = follower.factors(
        part.settings, part.theta(theta), tilt=np.zeros((follower.tilts, 1, 1))
    )
    own = sum((finite_or(x[:, theta.shape[1] :], 0.0) ** 2).sum(axis=0) for x in factors)
    units = finite_or(np.mean(own, axis=2) ** -0.5, 1.0).T + np.zeros((len(theta), 1))
    for name, elements, *_ in spec.distributions:
        # Such a tilt is a logarithm, and a rare count has hardly any noise on that scale.
        units[:, elements] = units[:, elements].clip(max=np.inf if name == "normal" else 1)
    return units


def leverage(follower: Follower, answers: Answers, theta: Floats, units: Floats) -> Floats:
    """Return (paths, parameters): the mean square of the tilt that a change of 1 in each makes."""
    none = np.zeros((1, 1, follower.tilts))
    local, _ = _local(follower, *answers[1:4], answers.theta(theta), none, units[:, None])
    exposure = (local.loadings**2).sum(axis=(1, 2, 3)) * (0.5 if answers.spec.options else 1)
    return finite_or((local.slopes**2).sum(axis=(1, 2)) / exposure[:, None], 0.0)


def measure(
    follower: Follower, answers: Answers, theta: Floats, units: Floats, shape: Shape
) -> Measurements:
    """Linearise each row of gathered answers around its own θ, given each path's `theta`."""
    spec, none, units = answers.spec, np.zeros((1, 1, follower.tilts)), units[:, None]
    by_row = answers.theta(theta)
    local, information = _local(follower, *answers[1:4], by_row, none, units)
    score = np.einsum("pckm,pck->pm", local.slopes, local.residuals)
    slopes = local.slopes.reshape(answers.paths, -1, theta.shape[1])
    other = information - slopes.mT @ slopes
    far = np.linalg.norm(local.residuals, axis=2) > _near(local) + 0.1
    if far.any() and not _is_normal(spec):
        given = *answers[1:4], np.broadcast_to(by_row, (len(by_row), *far.shape))
        first = _Local(*(x[far][:, None] for x in local))
        parts = tuple(x[..., far][..., None] for x in given)
        better = _approached(follower, parts, units[np.nonzero(far)[0]], first)
        put(local, far, taken(better, (slice(None), 0)))

    features = shape.features(answers.settings, np.arange(answers.paths)).transpose(2, 3, 0, 1)
    curves = local.loadings[..., shape.tilts, None] * features[:, :, None]
    values = local.residuals
    columns = local.slopes, curves.reshape(*values.shape, shape.size), values[..., None]
    directions = local.loadings.any(axis=3).sum(axis=2)
    freedom = directions * (answers.counts.sum(axis=0) - 1).clip(0) * (not spec.options)
    # Only the differences between options count, and those are to have a shock of one unit.
    shocks = local.loadings * 0.5**0.5 if spec.options else local.loadings
    scatter = np.where(freedom > 0, local.scatter.clip(0), 0.0)
    return Measurements(
        np.concatenate(columns, axis=3), shocks, scatter, freedom, score, information, other
    )


def _is_normal(spec: Spec) -> bool:
    """Return whether the tilt shifts a normal variable. The approximation is then exact."""
    laws = spec.distributions
    plain = all(
        x.name in ("normal", "lognormal") and x.floor is None and x.ceiling is None for x in laws
    )
    return spec.gaussian or bool(laws and plain and not spec.population)


def _near(local: _Local) -> float:
    """Return the distance, in standard errors, within which answers are as predicted."""
    return 1 + local.residuals.shape[2] ** 0.5


def _approached(follower: Follower, given: tuple, units: Floats, first: _Local) -> _Local:
    """Approximate answers that are far from the prediction, each on a path of its own.

    The tilt moves to within about one standard error of them, and they are approximated there.
    """
    local, tilt = _Local(*map(np.array, first)), np.zeros(first.move.shape)
    distance = start = np.linalg.norm(first.residuals[:, 0], axis=1)
    wanted = np.maximum(2 * _near(first) - start, 1.0)
    for _ in range(_MOVES):
        if not (far := np.flatnonzero(distance > wanted + 0.2)).size:
            break
        move = local.move[far] * (1 - wanted[far] / distance[far])[:, None, None]
        longest = np.maximum(_LONGEST_MOVE, abs(tilt[far]).max(axis=2, keepdims=True))
        tilt[far] += move / np.maximum(1, abs(move).max(axis=2, keepdims=True) / longest)
        settings, responses, counts, theta = (x[..., far, :] for x in given)
        moved, _ = _local(follower, settings, responses, counts, theta, tilt[far], units[far])
        put(local, far, moved)
        distance = np.linalg.norm(local.residuals[:, 0], axis=1)
    local = local._replace(residuals=local.residuals + times(local.loadings, tilt))

    # A few answers do not locate the tilt, and to move only the rare ones would bias their sum.
    # They keep their score, and only their distance is cut to that found by the move.
    way = finite_or(tilt / np.linalg.norm(tilt, axis=2, keepdims=True), 0.0)
    located = np.maximum(*((times(x.loadings, way) ** 2).sum(axis=(1, 2)) for x in (first, local)))
    reached = np.linalg.norm(local.residuals[:, 0], axis=1)
    cut = finite_or(start / reached, 1.0).clip(1)[:, None, None]
    along = first.residuals[..., None] / start[:, None, None, None]
    stretch = np.eye(along.shape[2]) + (cut[..., None] - 1) * along * along.mT
    kept = _Local(
        stretch @ first.slopes, stretch @ first.loadings, first.residuals / cut, *first[3:]
    )
    put(local, located < _LOCATED, taken(kept, located < _LOCATED))
    return local


def _local(
    follower: Follower,
    settings: Floats,
    responses: Floats,
    counts: Floats,
    theta: Floats,
    tilt: Floats,
    units: Floats,
) -> tuple[_Local, Floats]:
    """Approximate each row at a `tilt` in `units`. Also return each path's information on θ."""
    size, followers = len(theta), counts.sum(axis=0)
    raw = np.moveaxis(tilt * units if tilt.any() else tilt, 2, 0)
    _, scores, factors = follower.derivatives(settings, theta, responses, tilt=raw)
    factors = tuple(finite_or(factor, 0.0) for factor in factors)
    scores = np.where(counts[:, None] > 0, finite_or(scores[:, size:], 0.0), 0.0)
    scores = scores.transpose(2, 3, 1, 0) * units[..., None]
    tilted = [x for x in factors if x[:, size:].any()] or factors[:1]
    rows = sum(product(transpose(factor[:, size:]), factor) for factor in tilted)
    rows = stacked(rows * np.ones(followers.shape)) * units[..., None]

    strengths, ways = _eigen(
        rows[..., size:] * units[..., None, :], len(responses[0]) == follower.tilts
    )
    if len(responses[0]) == 1 < ways.shape[-1]:
        # One choice among options: raising them all changes nothing.
        strengths, ways = strengths[..., 1:], ways[..., 1:]
    seen = (
        (strengths > 1e-9 * strengths.max(axis=-1, keepdims=True))
        & (strengths > 1e-200)
        & (followers[..., None] > 0)
    )
    white = np.where(seen, strengths**-0.5, 0.0)[..., None] * ways.mT
    root, each = np.sqrt(followers)[..., None], white @ scores
    residuals = finite_or(np.einsum("pcks,spc->pck", each, counts) / root, 0.0)
    slopes = root[..., None] * (white @ rows[..., :size])
    loadings = (root * np.where(seen, np.sqrt(strengths), 0.0))[..., None] * ways.mT
    scatter = np.einsum("pcks,spc->pc", each**2, counts) - (residuals**2).sum(axis=2)
    move = finite_or(times(white.mT, residuals) / root, 0.0)

    whole = np.sum([summed_gram(factor[:, :size], followers) for factor in factors], axis=0)
    return _Local(slopes, loadings, residuals, scatter, move), whole


def _eigen(matrices: Floats, may_be_diagonal: bool) -> tuple[Floats, Floats]:
    """As `eigh`, but at no cost for independent responses, whose matrices are diagonal."""
    own = diagonals(matrices)
    if may_be_diagonal and np.count_nonzero(matrices) == np.count_nonzero(own):
        return own, np.eye(own.shape[-1])
    return np.linalg.eigh(matrices)
