"""The likelihood of one follower's answers, integrated over that follower's normal tastes.

The follower's parameters are β = μ + σ z, for a standard normal z. Many answers pin z down, so the
nodes sit on its posterior. Derivatives are by x = (μ, σ), by Louis's identity. When x changes, the
nodes move with the posterior: that takes most of the quadrature's noise out of the derivatives.

Arrays have the batch first here, and the nodes last.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from firstmover.followers.mixing.rules import Rule
from firstmover.followers.protocol import PLAIN, SCORES_ONLY, Follower, OptionWeights
from firstmover.numerics.linear import (
    finite_or,
    gram,
    inverses,
    ridged,
    stacked,
    unstacked,
    whitener,
)
from firstmover.numerics.points import Floats, Indices

_MOST_STEPS = 40


class Wanted(Enum):
    VALUE = auto()
    SCORES = auto()
    #: With the scores, the observed information.
    OBSERVED = auto()
    #: With the scores, the information that the answers would hold if tastes and types were seen.
    COMPLETE = auto()


class Terms(NamedTuple):
    """A log-likelihood (*batch), its gradient (*batch, m) and an information (*batch, m, m).

    Where there are nodes, they are a further last axis of each.
    """

    logs: Floats
    scores: Floats | None = None
    information: Floats | None = None


#: From β (*batch, m, nodes) to the terms of each follower's answers there.
Likelihood = Callable[[Floats, Wanted], Terms]


class Nodes(NamedTuple):
    """z = centre + shift (x − origin) + root ε, for the points ε of a rule."""

    centre: Floats
    root: Floats
    shift: Floats
    origin: Floats


def population_nodes(x: Floats, spreads: int) -> Nodes:
    """On the prior, whatever the answers are."""
    lead = (1,) * (x.ndim - 1)
    root = np.eye(spreads).reshape(*lead, spreads, spreads)
    return Nodes(np.zeros((*lead, spreads)), root, np.zeros((*lead, spreads, x.shape[-1])), x)


def integrated(
    likelihood: Likelihood, x: Floats, which: Indices, nodes: Nodes, rule: Rule, wanted: Wanted
) -> Terms:
    """`which` says which elements of β have a spread."""
    if not len(which):
        return Terms(*(t[..., 0] for t in likelihood(x[..., None], wanted) if t is not None))
    z, (logs, scores, information) = _at_nodes(likelihood, x, which, nodes, rule, wanted)
    value, chances = _posterior(logs, z, nodes, rule)
    if scores is None:
        return Terms(value)
    size, sd = x.shape[-1] - len(which), x[..., -len(which) :]
    scores, z = finite_or(scores, 0.0), np.broadcast_to(z, (*scores.shape[:-2], *z.shape[-2:]))
    own = scores[..., which, :]
    slopes = np.concatenate([scores, own * z], axis=-2) + nodes.shift.mT @ (own * sd[..., None] - z)
    gradient = _mean(slopes, chances)
    if information is None:
        return Terms(value, gradient)
    complete = _by_means_and_spreads(finite_or(information, 0.0), z, chances, which)
    if wanted == Wanted.COMPLETE:
        return Terms(value, gradient, complete)
    # As the nodes move, β changes as if the means changed by σ · shift.
    moves = np.eye(x.shape[-1]) + np.eye(x.shape[-1])[:, which] @ (sd[..., None] * nodes.shift)
    crossed = np.eye(x.shape[-1])[:, size:] @ (_mean(own, chances)[..., None] * nodes.shift)
    complete = moves.mT @ complete @ moves + nodes.shift.mT @ nodes.shift - crossed - crossed.mT
    slopes -= gradient[..., None]
    return Terms(value, gradient, complete - (slopes * chances[..., None, :]) @ slopes.mT)


def adapted(likelihood: Likelihood, x: Floats, which: Indices) -> Nodes:
    """On each posterior's mode and curvature, by Newton's method with step halving."""
    count, sd = len(which), x[..., -len(which) :]

    def at(z: Floats) -> list[Floats]:
        logs, scores, information = likelihood(tastes_at(x, which, z[..., None]), Wanted.COMPLETE)
        assert scores is not None and information is not None
        value = finite_or(logs[..., 0], -np.inf) - (z * z).sum(axis=-1) / 2
        own, rows = (finite_or(x[..., 0], 0.0) for x in (scores, information))
        own, rows = own[..., which], rows[..., which, :]
        rows = np.broadcast_to(rows, (*own.shape, rows.shape[-1]))
        covariance = inverses(np.eye(count) + sd[..., None] * rows[..., which] * sd[..., None, :])
        step = (covariance @ (sd * own - z)[..., None])[..., 0]
        gain = (step * (sd * own - z)).sum(axis=-1)
        return [value, gain, z + 0 * own, step, own, rows, covariance]

    best = at(np.zeros_like(sd))
    share = np.ones(best[0].shape)
    for _ in range(_MOST_STEPS):
        if not (going := share * best[1] > 1e-2).any():
            break
        trial = at(best[2] + share[..., None] * best[3])
        better = going & (trial[0] > best[0])
        best = [np.where(_for(better, new), new, old) for new, old in zip(trial, best, strict=True)]
        share = np.where(better, 1.0, np.where(going, 0.3 * share, share))
    _, _, z, step, own, rows, covariance = best
    z = z + share[..., None] * step
    by_spread = own[..., None] * np.eye(count) - sd[..., None] * rows[..., which] * z[..., None, :]
    shift = covariance @ np.concatenate([-sd[..., None] * rows, by_spread], axis=-1)
    return Nodes(z, _root(covariance), shift, x)


def matched(likelihood: Likelihood, which: Indices, nodes: Nodes, rule: Rule) -> Nodes:
    """Moved to the posterior's mean and covariance, which a skew takes from the mode's."""
    z, terms = _at_nodes(likelihood, nodes.origin, which, nodes, rule, Wanted.VALUE)
    chances = _posterior(terms.logs, z, nodes, rule)[1]
    mean = _mean(z, chances)
    offsets = z - mean[..., None]
    covariance = (offsets * chances[..., None, :]) @ offsets.mT
    # A few nodes that hold all of the weight say little, and might give a singular covariance.
    trust = finite_or(1 / (1 + (chances**2).sum(axis=-1, keepdims=True)), 0.0)
    centre = nodes.centre + trust * finite_or(mean - nodes.centre, 0.0)
    before = nodes.root @ nodes.root.mT
    covariance = before + trust[..., None] * finite_or(covariance - before, 0.0)
    return nodes._replace(centre=centre, root=_root(covariance))


def drawn(
    likelihood: Likelihood, x: Floats, which: Indices, nodes: Nodes, rule: Rule, luck: Floats
) -> tuple[Floats, Floats]:
    """The log-likelihood, and one z from the posterior for each uniform number in `luck`."""
    z, terms = _at_nodes(likelihood, x, which, nodes, rule, Wanted.VALUE)
    value, chances = _posterior(terms.logs, z, nodes, rule)
    node = (chances.cumsum(axis=-1)[..., :-1] < luck[..., None]).sum(axis=-1)
    z = np.broadcast_to(z, (*node.shape, *z.shape[-2:]))
    return value, np.take_along_axis(z, node[..., None, None], axis=-1)[..., 0]


def answer_terms(
    follower: Follower,
    given: tuple[Floats, Floats, Floats],
    wanted: Wanted,
    weights: OptionWeights = PLAIN,
    tilt: Floats | None = None,
) -> list[Floats]:
    """Of one slot of answers, for settings, θ and responses. These have the batch last."""
    if wanted == Wanted.VALUE:
        return [follower.log_density(*given, tilt)[0]]
    if wanted == Wanted.SCORES:
        return [part[0] for part in follower.derivatives(*given, SCORES_ONLY, tilt)[:2]]
    logs, scores, factors = follower.derivatives(*given, weights, tilt)
    information = sum(gram(factor) for factor in factors)
    if wanted == Wanted.OBSERVED and len(follower.pairs[0]):
        first, second = follower.pairs
        excess = np.zeros((scores.shape[1], *scores.shape[1:]))
        excess[first, second] = excess[second, first] = follower.curvature(
            *given, np.ones(logs.shape)
        )
        information = information + excess
    return [logs[0], scores[0], np.asarray(information)]


def tastes_at(x: Floats, which: Indices, z: Floats) -> Floats:
    """β (*batch, m, nodes), for z (*batch, spreads, nodes)."""
    size = x.shape[-1] - len(which)
    moves = x[..., size:, None] * z
    beta = np.empty((*moves.shape[:-2], size, z.shape[-1]))
    beta[...] = x[..., :size, None]
    beta[..., which, :] += moves
    return beta


def _at_nodes(
    likelihood: Likelihood, x: Floats, which: Indices, nodes: Nodes, rule: Rule, wanted: Wanted
) -> tuple[Floats, Terms]:
    z = (
        nodes.centre[..., None]
        + nodes.shift @ (x - nodes.origin)[..., None]
        + nodes.root @ rule.points
    )
    return z, likelihood(tastes_at(x, which, z), wanted)


def _posterior(logs: Floats, z: Floats, nodes: Nodes, rule: Rule) -> tuple[Floats, Floats]:
    """The log of the integral, and each node's part in it. Undefined tastes count for nothing."""
    own = np.log(rule.weights) + (rule.points**2).sum(axis=0) / 2
    logs = np.fmax(logs, -np.inf) + (own - np.einsum("...in,...in->...n", z, z) / 2)
    peak = finite_or(logs.max(axis=-1, keepdims=True), 0.0)
    chances = np.exp(logs - peak)
    whole = chances.sum(axis=-1, keepdims=True)
    value = (peak + np.log(whole))[..., 0] + np.linalg.slogdet(nodes.root)[1]
    return value, chances / np.maximum(whole, 1e-300)


def _by_means_and_spreads(
    information: Floats, z: Floats, chances: Floats, which: Indices
) -> Floats:
    """The posterior mean of an information on β, as one on x."""
    weighted = (z * chances[..., None, :])[..., None, :]
    rows = information[..., which, :, :]
    means = _mean(information, chances[..., None, :])
    both = (rows @ weighted.mT)[..., 0]
    spreads = (rows[..., which, :] * z[..., None, :, :] @ weighted.mT)[..., 0]
    return np.block([[means, both.mT], [both, spreads]])


def _mean(values: Floats, chances: Floats) -> Floats:
    return (values @ chances[..., None])[..., 0]


def _root(covariance: Floats) -> Floats:
    """A square root, which is NaN and never an error where there is none."""
    return covariance @ stacked(whitener(ridged(unstacked(covariance)))).mT


def _for(mask: np.ndarray, values: Floats) -> np.ndarray:
    return mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim))
