"""Levels that borrow from each other: empirical Bayes.

The means of the hierarchy are integrated out. Each Σ is a full matrix, and maximises the marginal
likelihood, in its Laplace approximation, times a weak prior

    ¼ log |Σ| − ¼ tr(Σ / sd²)

which keeps Σ from 0, and gives the first guess's own sd where the log says nothing. With ¼, the
maximum lies near the posterior mean that a flat prior on a standard deviation would give.
"""

from typing import NamedTuple

import numpy as np

from firstmover.inference.levels.hierarchy import Spreads, departures, first_spreads, hierarchy
from firstmover.inference.newton.loop import maximise
from firstmover.inference.newton.objective import Objective
from firstmover.inference.newton.region import Region
from firstmover.inference.prior import Prior
from firstmover.inference.thin import singular
from firstmover.models.independent import Independent
from firstmover.models.layout import Layout, LevelTable
from firstmover.models.protocol import Model, Point
from firstmover.numerics.arrow import BlockedCovariance
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats

#: What the weak prior is worth, in levels.
_WEAK = 0.5
_PASSES, _UPDATES = 40, 30
_FEW_ANSWERS = 10
#: Settled when a pass moves the values by this many standard errors, in the mean.
_SETTLED = 0.05
#: With this many rows for each value, to ignore the values' own errors hardly biases the noise.
_MANY_ROWS = 25
#: Doubt about Σ takes memory that grows with the cube of a level's values, and is left out beyond.
_CORRECTED_SIZE = 4e7
_PATH = np.zeros(1, int)


class Borrowed(NamedTuple):
    """A Gaussian posterior over the long vector."""

    values: Floats
    covariance: BlockedCovariance
    spreads: Spreads
    #: The likelihood's derivatives, at or near `values`.
    point: Point


def borrow(
    model: Model,
    prior: Prior,
    start: Floats,
    spreads: Spreads | None = None,
    unsure: Floats | None = None,
    passes: int = _PASSES,
) -> Borrowed:
    """Alternate between Σ, given a quadratic likelihood, and the mode, given Σ.

    `unsure` (slots, rows) is one standard error of whatever else was fitted to each row's θ.
    """
    layout, region = model.layout, Region(model.layout)
    updates = _UPDATES if spreads is None else _UPDATES // 6
    spreads, steps = spreads or first_spreads(layout, prior), 3
    if not layout.spec.options and model.observations[0] <= min(layout.size, _FEW_ANSWERS):
        # So few can be matched exactly, and step after step would shrink their noise to 0.
        passes, steps, start = 1, 1, layout.start
    point = model.at(start[None], _PATH)
    for _ in range(passes):
        spreads = _best_spreads(layout, prior, point, spreads, updates)
        penalty = hierarchy(layout, prior, spreads)
        metric, before = point.information + penalty.matrix, point.theta
        averaged, point = _with_errors_of_levels(model, point, metric, unsure)
        objective = Objective(averaged, penalty, region, _PATH, np.ones(1))
        tolerance = _SETTLED**2 * min(layout.size, 100)
        point = maximise(objective, point, rough=True, steps=steps, tolerance=tolerance / 10).point
        moved = point.theta - before
        if (moved * layout.algebra.times(metric, moved)).sum() < tolerance:
            break
    metric = point.information + hierarchy(layout, prior, spreads).matrix
    return Borrowed(point.theta[0], _inverse(layout, metric), spreads, point)


def spread_errors(layout: Layout, borrowed: Borrowed) -> Floats:
    """Return how far the levels move for k independent standard errors in Σ: (blocks, size, k).

    This is the correction of Kass and Steffey (1989). It is small for one level, but moves all
    levels together, so in a sum over many of them it is most of the doubt.
    """
    count, width, table = layout.arrow.count, layout.arrow.size, layout.blocks
    if table is None or not 0 < (count + width) * width**3 <= _CORRECTED_SIZE:
        return np.zeros((count, width, 0))
    white = np.linalg.inv(np.linalg.cholesky(borrowed.spreads[table]))
    unknown, held = borrowed.covariance.within, layout.references[table.positions]
    away = np.where(held, 0.0, departures(table, borrowed.values))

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


def _inverse(layout: Layout, metric: Floats) -> BlockedCovariance:
    return layout.arrow.inverse(metric, ~layout.references, 1e-13)


def _best_spreads(
    layout: Layout, prior: Prior, point: Point, spreads: Spreads, updates: int
) -> Spreads:
    """Update each Σ several times, with the likelihood taken as quadratic about `point`."""
    before = {table: np.zeros(spread.shape) for table, spread in spreads.items()}
    weights = {table: _weight(layout, table, point.information) for table in spreads}
    for _ in range(updates if point.information.size < 1e6 else min(updates, 4)):
        penalty = hierarchy(layout, prior, spreads)
        covariance = _inverse(layout, point.information + penalty.matrix)
        step = covariance.times(point.gradient - penalty.gradient(point.theta))
        values = (point.theta + step)[0].clip(layout.low, layout.high)
        roots: Spreads = {
            x: np.linalg.cholesky(spread).astype(float) for x, spread in spreads.items()
        }
        changes = {
            x: _change(layout, prior, x, roots[x], values, covariance, weights[x]) for x in roots
        }
        if not all(np.isfinite(change).all() for change in changes.values()):
            break
        spreads, before = {x: _moved(roots[x], changes[x], before[x]) for x in roots}, changes
        if all(abs(change).max() < 0.005 for change in changes.values()):
            break
    return spreads


def _weight(layout: Layout, table: LevelTable, information: Floats) -> float:
    """Return what the prior of Σ is worth, in levels.

    A level whose rows cannot tell its values apart, as with one price, shows only their sum. μ and
    Σ would match a few such sums exactly, so the prior gains a level for each of their entries.
    """
    size, seen = len(table.parts), table.levels.rows > 0
    if size == 1 or table.means is None or not seen.any():
        return _WEAK
    tied = singular(layout, table, information)[seen].sum(axis=1) > 1
    return float(_WEAK + tied.mean() * size * (size + 3) / 2)


def _moved(root: Floats, change: Floats, before: Floats) -> Floats:
    """Apply a change. Where the log says little they creep one way, and count several times."""
    sizes, axes = np.linalg.eigh(change)
    creeping = (sizes * np.diag(axes.T @ before @ axes) > 0) & (abs(sizes) < 0.25)
    half = root @ axes * np.exp(np.where(creeping, 2.5, 1) * sizes / 2)
    return half @ half.T + 1e-10 * np.diag((half**2).sum(axis=1))


def _change(
    layout: Layout,
    prior: Prior,
    table: LevelTable,
    root: Floats,
    values: Floats,
    covariance: BlockedCovariance,
    weight: float,
) -> Floats:
    """Return the log of the Σ that solves Σ G Σ = M, in the units of the present one, R R'.

    This is the matrix form of MacKay's (1992) update, which is far quicker than EM. M sums the
    squares of the levels' estimated departures, and G is how well those are known.
    """
    white, identity = np.linalg.inv(root), np.eye(len(root))
    contrast = white @ np.hstack([identity, *[-identity] * len(table.centres)])
    unknown = covariance.among(np.hstack([table.positions, *table.centres])).sum(axis=0)
    away = departures(table, values) @ white.T
    squares = away.T @ away + weight * identity
    known = len(away) * identity - contrast @ unknown @ contrast.T
    known += weight * root.T @ (root / prior.sd[layout.slots[table.positions[0]], None] ** 2)
    if not np.isfinite(known + squares).all():
        return np.full(root.shape, np.nan)
    half = _of_eigenvalues(np.sqrt, known)
    inverse = np.linalg.inv(half)
    return _of_eigenvalues(
        np.log, inverse @ _of_eigenvalues(np.sqrt, half @ squares @ half) @ inverse
    )


def _with_errors_of_levels(
    model: Model, point: Point, metric: Floats, unsure: Floats | None
) -> tuple[Model, Point]:
    """Average the likelihood over two sigma points of each block's posterior, and evaluate it.

    At the blocks' modes alone, the noise would be estimated too low. The points lie one standard
    deviation out along each axis that a block's covariance and its information share, so the
    average is exact for a quadratic.
    """
    layout, (values,) = model.layout, point.theta
    short = model.size < _MANY_ROWS * layout.inner
    if not isinstance(model, Independent) or not (short or unsure is not None):
        return model, point
    shift = np.zeros(layout.size)
    if short:
        white, information = (
            _inverse(layout, metric).white,
            layout.arrow.parts(point.information)[0],
        )
        axes = np.linalg.eigh(np.nan_to_num(white @ information @ white.mT))[1]
        axes *= np.where(diagonals(axes) < 0, -1.0, 1.0)[:, None]
        shift[: layout.inner] = (white.mT @ axes).sum(axis=2).ravel()
    room = np.minimum(values - layout.low, layout.high - values) / 2
    shifts = shift.clip(-room, room)[model.positions] + (0.0 if unsure is None else unsure)
    for share in 1, 1 / 4, 1 / 16, 1 / 64:
        averaged = model.averaged(share * shifts)
        found = averaged.at(point.theta, _PATH)
        if np.isfinite(found.log_likelihood + found.gradient.sum()):
            return averaged, found
    return model, model.at(point.theta, _PATH)


def _of_eigenvalues(function: np.ufunc, matrix: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return axes * function(sizes.clip(1e-14 * sizes.max())) @ axes.T
