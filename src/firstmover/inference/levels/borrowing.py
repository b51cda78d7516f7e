"""Levels that borrow from each other: empirical Bayes.

A level's parameters are a draw from N(μ, Σ). μ has the game's prior, and is integrated out. Σ is a
full matrix, and maximises the marginal likelihood, in its Laplace approximation, times a weak prior

    ¼ log |Σ| − ¼ tr(Σ / sd²)

which keeps Σ from 0, and gives the first guess's own sd where the log says nothing. With ¼, the
maximum lies near the posterior mean that a flat prior on a standard deviation would give.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firstmover.inference.arrow_newton import Penalty, maximise
from firstmover.inference.level_estimation import reduced, reduced_products
from firstmover.inference.prior import Prior
from firstmover.models.layout import Layout, Table
from firstmover.models.levelled import Levelled, Point
from firstmover.numerics.arrow import Inverse
from firstmover.numerics.linear import RIDGE, diagonals
from firstmover.numerics.points import Floats, Indices

#: What the weak prior is worth, in levels.
_WEAK = 0.5
_PASSES = 40
_UPDATES = 30
_FEW_ANSWERS = 10
#: Settled when a pass moves the values by this many standard errors, in the mean.
_SETTLED = 0.05
#: Doubt about Σ takes memory that grows with the cube of a level's values, and is left out beyond.
_SWING_SIZE = 4e7


class Borrowed(NamedTuple):
    """A Gaussian posterior over the long vector."""

    values: Floats
    covariance: Inverse
    #: Σ, for each table.
    spreads: tuple[Floats, ...]
    #: The likelihood's derivatives, at or near `values`.
    point: Point


def borrow(
    model: Levelled,
    prior: Prior,
    start: Floats,
    spreads: tuple[Floats, ...] | None = None,
    jitter: Floats | float = 0.0,
    passes: int = _PASSES,
) -> Borrowed:
    """`jitter` is for what else is uncertain in each row's θ, besides its level."""
    layout, free = model.layout, ~model.layout.references
    updates = _UPDATES if spreads is None else _UPDATES // 6
    if spreads is None:
        spreads = tuple(np.diag(_variances(layout, prior, table)) for table in layout.tables)
    if not layout.spec.options and model.counts.sum() <= min(layout.size, _FEW_ANSWERS):
        # So few can be matched exactly, and pass after pass would shrink their noise to 0.
        passes = 1
    point, penalty = model.at(start), hierarchy(layout, prior, spreads)
    for _ in range(passes):
        spreads = _best_spreads(layout, prior, point, spreads, updates)
        penalty = hierarchy(layout, prior, spreads)
        metric = point.information + penalty.precision
        covariance = metric.raised(RIDGE * metric.diagonal()).inverse(free)
        shaken = _jittered(model, point, covariance, jitter)
        before, tolerance = point.values, _SETTLED**2 * min(layout.size, 100)
        point = maximise(shaken.model, penalty, shaken.point, tolerance / 10, iterations=2).point
        moved = point.values - before
        if moved @ (metric @ moved) < tolerance:
            break
    metric = point.information + penalty.precision
    covariance = metric.raised(RIDGE * metric.diagonal()).inverse(free)
    return Borrowed(point.values, covariance, spreads, point)


def widened(model: Levelled, borrowed: Borrowed, clusters: Indices | None) -> Borrowed:
    """With the wider covariance of robust or clustered errors, wherever they are wider."""
    inverse, information = borrowed.covariance, borrowed.point.information
    own, _, border = reduced_products(model, borrowed.values, inverse, clusters)
    expected = (inverse.within * information.blocks).sum()
    spread = max((inverse.within * own).sum() / expected, 1.0) if expected else 1.0
    white = inverse.border_white
    sizes, axes = np.linalg.eigh(white @ (border - reduced(information, inverse)[2]) @ white.T)
    white = np.sqrt(1 + sizes.clip(0))[:, None] * axes.T @ white
    return borrowed._replace(covariance=Inverse(inverse.white * spread**0.5, inverse.slopes, white))


def swings(layout: Layout, borrowed: Borrowed) -> Floats:
    """(blocks, width, k): how far the levels move for k independent standard errors in Σ.

    This is Kass and Steffey's correction. It is small for one level, but all levels swing together,
    so in a sum over many of them it is most of the doubt.
    """
    (count, width), table = layout.shape, layout.blocks
    if table is None or not 0 < (count + width) * width**3 <= _SWING_SIZE:
        return np.zeros((count, width, 0))
    spread = next(x for own, x in zip(layout.tables, borrowed.spreads, strict=True) if own is table)
    white, unknown = np.linalg.inv(np.linalg.cholesky(spread)), borrowed.covariance.within
    held = layout.references[table.positions]
    away = np.where(held, 0.0, borrowed.values[table.positions] - borrowed.values[table.means])
    # Σ = R exp(X) R', and X is a sum of these symmetric matrices, which are orthonormal.
    first, second = np.triu_indices(width)
    basis = np.eye(width)[first, :, None] * np.eye(width)[second, None]
    basis = (basis + basis.mT) / np.where(first == second, 2, 2**0.5)[:, None, None]
    known = (np.eye(width) - white @ unknown @ white.T).reshape(count, -1)
    products = (known.T @ known).reshape([width] * 4)
    information = np.einsum("ijkl,ajk,bli->ab", products, basis, basis, optimize=True)
    sizes, axes = np.linalg.eigh(np.nan_to_num(information) / 2)
    # Beyond an error of 1 in a log variance, the straight line overshoots.
    changes = np.einsum("ak,aij->kij", axes / np.sqrt((sizes + _WEAK / 2).clip(1)), basis)
    return np.nan_to_num(unknown @ np.einsum("kij,lj->lik", white.T @ changes @ white, away))


def hierarchy(layout: Layout, prior: Prior, spreads: tuple[Floats, ...]) -> Penalty:
    """The prior of all the values, given each table's Σ."""
    own = np.zeros(layout.size)
    top = np.concatenate([layout.constant[layout.shared], *(t.means for t in layout.tables)])
    own[top] = prior.sd[layout.slots[top]] ** -2.0
    precision = layout.zeros().raised(own)
    for table, spread in zip(layout.tables, spreads, strict=True):
        inverse, means = _inverse(spread), table.means - layout.inner
        precision.corner[np.ix_(means, means)] += len(table.positions) * inverse
        if table is layout.blocks:
            precision.blocks[:] += inverse
            precision.coupling[:, :, means] -= inverse
        else:
            at = table.positions - layout.inner
            precision.corner[at[:, :, None], at[:, None]] += inverse
            precision.corner[at[:, :, None], means] -= inverse
            precision.corner[means[:, None], at[:, None]] -= inverse
    return Penalty(prior.mean[layout.slots], precision)


def _best_spreads(
    layout: Layout, prior: Prior, point: Point, spreads: tuple[Floats, ...], updates: int
) -> tuple[Floats, ...]:
    """With the likelihood taken as quadratic about `point`."""
    before = [np.zeros(spread.shape) for spread in spreads]
    for _ in range(updates if point.information.coupling.size < 1e6 else min(updates, 4)):
        penalty = hierarchy(layout, prior, spreads)
        metric = point.information + penalty.precision
        covariance = metric.raised(RIDGE * metric.diagonal()).inverse(~layout.references)
        gradient = point.gradient - penalty.precision @ (point.values - penalty.mean)
        values = (point.values + covariance @ gradient).clip(layout.low, layout.high)
        roots: list[Floats] = [np.linalg.cholesky(spread).astype(float) for spread in spreads]
        changes = [
            _change(layout, prior, table, root, values, covariance)
            for table, root in zip(layout.tables, roots, strict=True)
        ]
        if not all(np.isfinite(change).all() for change in changes):
            break
        moves = zip(roots, changes, before, strict=True)
        spreads, before = tuple(_moved(*move) for move in moves), changes
        if all(abs(change).max() < 0.005 for change in changes):
            break
    return spreads


def _moved(root: Floats, change: Floats, before: Floats) -> Floats:
    """Where the log says little, the changes creep one way, and are taken several at a time."""
    sizes, axes = np.linalg.eigh(change)
    creeping = (sizes * np.diag(axes.T @ before @ axes) > 0) & (abs(sizes) < 0.25)
    half = root @ axes * np.exp(np.where(creeping, 2.5, 1) * sizes / 2)
    return half @ half.T + 1e-10 * np.diag((half**2).sum(axis=1))


def _change(
    layout: Layout, prior: Prior, table: Table, root: Floats, values: Floats, covariance: Inverse
) -> Floats:
    """The log of the Σ that solves Σ G Σ = M, in the units of the present one, R R'.

    This is the matrix form of MacKay's update, which is far quicker than EM.
    M sums the squares of the levels' estimated departures from μ, and G is how well they are known.
    """
    means, count = table.means - layout.inner, len(table.positions)
    if table is layout.blocks:
        own, across = covariance.blocks.sum(axis=0), covariance.across[:, :, means].sum(axis=0)
    else:
        at = table.positions - layout.inner
        own = covariance.border[at[:, :, None], at[:, None]].sum(axis=0)
        across = covariance.border[at[:, :, None], means].sum(axis=0)
    unknown = own - across - across.T + count * covariance.border[np.ix_(means, means)]
    away = values[table.positions] - values[table.means]
    white, identity = np.linalg.inv(root), np.eye(len(root))
    squares = white @ away.T @ away @ white.T + _WEAK * identity
    known = count * identity - white @ unknown @ white.T
    known = known + _WEAK * root.T @ (root / _variances(layout, prior, table)[:, None])
    if not np.isfinite(known + squares).all():
        return np.full(root.shape, np.nan)
    half = _of_eigenvalues(np.sqrt, known)
    inverse = np.linalg.inv(half)
    return _of_eigenvalues(
        np.log, inverse @ _of_eigenvalues(np.sqrt, half @ squares @ half) @ inverse
    )


class _Shaken(NamedTuple):
    model: Levelled
    point: Point


def _jittered(model: Levelled, point: Point, covariance: Inverse, extra: Floats | float) -> _Shaken:
    """The likelihood, averaged over two points that stand for each block's uncertainty.

    They lie one standard deviation out along each axis that the block's covariance and its
    information share, so the average is exact for a quadratic.
    """
    layout, shift = model.layout, np.zeros(model.layout.size)
    if layout.inner:
        white = covariance.white
        axes = np.linalg.eigh(np.nan_to_num(white @ point.information.blocks @ white.mT))[1]
        axes *= np.where(diagonals(axes) < 0, -1.0, 1.0)[:, None]
        shift[: layout.inner] = (white.mT @ axes).sum(axis=2).ravel()
    room = np.minimum(point.values - layout.low, layout.high - point.values) / 2
    jitter = shift.clip(-room, room)[model.positions] + extra
    for _ in range(4):
        shaken = replace(model, jitter=jitter)
        found = shaken.at(point.values)
        if np.isfinite(found.log_likelihood + found.gradient.sum()):
            return _Shaken(shaken, found)
        jitter = jitter / 4
    return _Shaken(model, model.at(point.values))


def _variances(layout: Layout, prior: Prior, table: Table) -> Floats:
    return prior.sd[layout.slots[table.means]] ** 2


def _inverse(matrix: Floats) -> Floats:
    white = np.linalg.inv(np.linalg.cholesky(matrix))
    return white.T @ white


def _of_eigenvalues(function: np.ufunc, matrix: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * function(sizes.clip(1e-14 * sizes.max())) @ axes.T
