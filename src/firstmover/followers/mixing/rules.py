"""Nodes for the mean over standard normal tastes z."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.followers.normal_rules import sobol_normals
from firstmover.numerics.points import Floats, grid

_STRETCH = 2.5
# By accuracy, for one spread and for two: the reach and the step of an even grid.
_GRIDS = {1: ((4.0, 0.4), (8.0, 0.125), (10.0, 0.025)), 2: ((3.5, 0.875), (6.5, 0.25), (8.0, 0.08))}
_IRRATIONALS = (0.0, (5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5, 11**0.5)
_SOBOL_LEVELS = (0, 6, 11)


class Rule(NamedTuple):
    """Its weights sum to 1, and its mean and covariance are exactly 0 and the identity."""

    #: (spreads, nodes)
    points: Floats
    weights: Floats


@lru_cache(maxsize=32)
def population_rule(spreads: int, accuracy: int) -> Rule:
    """Over the whole population. An even grid follows a steep logit better than Gauss's nodes."""
    if spreads not in _GRIDS:
        return prior_rule(spreads, _SOBOL_LEVELS[accuracy])
    reach, step = _GRIDS[spreads][accuracy]
    points = _disc(spreads, reach, 2 * round(reach / step) + 1)
    return _standardised(points, -(points**2).sum(axis=1) / 2)


@lru_cache(maxsize=32)
def prior_rule(spreads: int, level: int) -> Rule:
    """As `population_rule`, with the sizes of `posterior_rule`."""
    if not spreads:
        return Rule(np.zeros((0, 1)), np.ones(1))
    if spreads > 2:
        count = 64 * 2**level
        return _standardised(sobol_normals(count, spreads, level), np.zeros(count))
    points = _disc(spreads, min(3.2 + 0.7 * level, 7.5), _side(spreads, level))
    return _standardised(points, -(points**2).sum(axis=1) / 2)


@lru_cache(maxsize=32)
def posterior_rule(spreads: int, level: int) -> Rule:
    """Over one follower's posterior, once that is centred and scaled. Each level doubles the nodes.

    A loyal follower's has a cliff on one side and the prior's tail on the other, so the nodes are
    stretched to reach further than a normal distribution would need.
    """
    if spreads > 2:
        even = sobol_normals(64 * 2**level, spreads, level)
        logs, stretch = (even**2).sum(axis=1) / 2, _STRETCH * (spreads / 3) ** 0.25
    else:
        even = _disc(spreads, min(3.0 + 0.8 * level, 6.0), _side(spreads, level))
        logs, stretch = np.zeros(len(even)), _STRETCH
    points = stretch * np.sinh(even / stretch)
    logs += (np.log(np.cosh(even / stretch)) - points**2 / 2).sum(axis=1)
    return _standardised(points, logs)


@lru_cache(maxsize=1024)
def even_shares(count: int, axis: int) -> Floats:
    """One coordinate of `count` points that fill a cube: the midpoints, in an order of its own."""
    if axis >= len(_IRRATIONALS):
        return (np.random.default_rng(axis).permutation(count) + 0.5) / count
    return (
        np.argsort(np.argsort(np.arange(count) * _IRRATIONALS[axis] % 1, kind="stable")) + 0.5
    ) / count


def _side(spreads: int, level: int) -> int:
    return 2 * round((5, 3)[spreads - 1] * 2 ** (level / spreads)) + 1


def _disc(dimensions: int, reach: float, side: int) -> Floats:
    points = grid([np.linspace(-reach, reach, side)] * dimensions)
    return points[(points**2).sum(axis=1) <= 1.15 * reach**2]


def _standardised(points: Floats, logs: Floats) -> Rule:
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    root = np.linalg.cholesky((points.T * weights) @ points)
    return Rule(np.linalg.solve(root, points.T).astype(float), weights)
