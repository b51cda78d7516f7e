"""Each level's own maximum of the likelihood, its errors, and which levels are too thin for one."""

from typing import NamedTuple

import numpy as np

from firstmover.inference.arrow_newton import Maximum, Penalty, maximise, observed
from firstmover.inference.diagnosis import Status
from firstmover.inference.prior import Prior
from firstmover.models.layout import Layout
from firstmover.models.levelled import Levelled, Point
from firstmover.numerics.arrow import Arrow, Inverse, whitened
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Indices, Mask

#: This share of each value's information holds it near the posterior mode. That is too little to
#: move a value that the log pins down, and keeps the others finite.
_RIDGE = 1e-10
#: A variance this many times what the value would have if all others were known is the ridge's.
_LOOSE = 1e8
#: An error of a billionth of the value itself means that answers are matched with no noise.
_EXACT = 1e18
_POOLED_ROWS = 400


class LevelEstimate(NamedTuple):
    """Arrays follow the layout's long vector."""

    values: Floats
    log_likelihood: float
    status: Status
    #: Those that the log does not pin down; and among them, those whose own level is to blame.
    loose: Mask
    thin: Mask
    #: The parameters whose levels all have rows enough, and can still all move together.
    tied: tuple[str, ...]
    covariance: Inverse
    #: Without the rows of levels that are matched exactly.
    model: Levelled


class Unpooled(NamedTuple):
    """Near the posterior mode, if each level had the game's first guess as a prior of its own."""

    #: Without the rows of levels that are matched exactly.
    model: Levelled
    point: Point


def pooled_start(model: Levelled, prior: Prior) -> Floats:
    """Every level at the values that a sample of the rows has if all levels are alike."""
    layout, count = model.layout, len(model.weights)
    rows = np.unique(np.linspace(0, count - 1, _POOLED_ROWS).astype(int))
    positions = layout.positions(np.full((len(model.settings), len(rows)), np.nan))
    settings, responses = model.settings[:, rows], model.responses[..., rows]
    counts, weights = model.counts[:, rows], model.weights[rows]
    pooled = Levelled(layout, model.follower, settings, responses, counts, positions, weights)
    found = maximise(pooled, _first_guess(layout, prior), pooled.at(layout.start), 1.0, 25)
    return np.where(layout.references, 0.0, found.point.values[positions[:, 0]][layout.slots])


def unpooled(model: Levelled, prior: Prior, start: Floats) -> Unpooled:
    penalty = _first_guess(model.layout, prior)
    model, mode = _maximise_noisy(model, penalty, model.at(start), 1e-2 * model.layout.size)
    return Unpooled(model, mode.point)


def estimate_levels(mode: Unpooled, prior: Prior) -> LevelEstimate:
    model, layout, free = mode.model, mode.model.layout, ~mode.model.layout.references
    unit = _typical_information(layout, mode.point.information.diagonal(), prior)
    ridge = Penalty(mode.point.values, layout.zeros().raised(_RIDGE * unit))
    model, top = _maximise_noisy(model, ridge, mode.point, 1e-8)

    values, expected = top.point.values, top.point.information + ridge.precision
    information = expected
    if layout.spec.parameter_degree > 1:
        information = observed(expected, model.curvature(values), free)
    # Away from an exact maximum, curvature can hide that two values are tied; this cannot.
    unbounded = top.step**2 * unit > 1e-3
    loose = free & (unbounded | ~(expected.inverse(free).diagonal() * unit < _LOOSE))
    alone = _loose_alone(layout, expected.masked(free), unit) | unbounded
    tied = _tied(layout, loose, alone)
    status = _status(model, top, loose, bool(tied), unbounded)
    thin = loose if status == Status.OK else loose & alone & (status != Status.TOO_FEW)
    covariance = information.inverse(free)
    return LevelEstimate(
        values, top.point.log_likelihood, status, loose, thin, tied, covariance, model
    )


def sandwich_variances(found: LevelEstimate, clusters: Indices | None) -> Floats:
    """The diagonal of H⁻¹ M H⁻¹, where M sums the outer products of independent groups' scores."""
    inverse = found.covariance
    own, mixed, border = reduced_products(found.model, found.values, inverse, clusters)
    carried = inverse.across @ border @ inverse.across.mT
    crossed = inverse.within @ mixed @ inverse.across.mT
    blocks = inverse.within @ own @ inverse.within + 2 * crossed + carried
    return np.append(diagonals(blocks), np.diag(inverse.border @ border @ inverse.border))


def reduced_products(
    model: Levelled, values: Floats, inverse: Inverse, clusters: Indices | None
) -> tuple[Floats, Floats, Floats]:
    """Σ s s', Σ s r' and Σ r r', for a block's score s, and the border's r less the blocks'."""
    layout, slopes = model.layout, inverse.slopes
    (count, size), width = layout.shape, layout.size - layout.inner
    if clusters is None or model.sums_its_clusters:
        return reduced(model.score_products(values), inverse)

    in_blocks = model.positions[:, 0] < layout.inner
    levels = model.positions[in_blocks][0] // size if size else np.zeros(len(clusters), int)
    cells, cell = np.unique(clusters * max(count, 1) + levels, return_inverse=True)
    inner, sums = np.zeros((len(cells), size)), np.zeros((clusters.max() + 1, width))
    for rows, scores in model.scores(values):
        totals = (scores * model.counts[:, None, rows]).sum(axis=0)
        for total, at in zip(totals, model.positions[:, rows], strict=True):
            if at[0] < layout.inner:
                np.add.at(inner[:, at[0] % size], cell[rows], total)
            else:
                np.add.at(sums, (clusters[rows], at - layout.inner), total)
    own, mixed = np.zeros((count, size, size)), np.zeros(slopes.shape)
    if size:
        cluster, level = np.divmod(cells, count)
        np.add.at(own, level, inner[:, :, None] * inner[:, None])
        for column in range(width):
            carried = (inner * slopes[level, :, column]).sum(axis=1)
            sums[:, column] -= np.bincount(cluster, carried, len(sums))
            np.add.at(mixed[..., column], level, inner * sums[cluster, column, None])
    return own, mixed, sums.T @ sums


def reduced(products: Arrow, inverse: Inverse) -> tuple[Floats, Floats, Floats]:
    """The same three sums, from an arrow of the scores' products."""
    slopes, over_blocks = inverse.slopes, ([0, 1], [0, 1])
    mixed = products.coupling - products.blocks @ slopes
    through = np.tensordot(slopes, products.coupling, over_blocks)
    return (
        products.blocks,
        mixed,
        products.corner - through - np.tensordot(mixed, slopes, over_blocks),
    )


def _first_guess(layout: Layout, prior: Prior) -> Penalty:
    return Penalty(layout.start, layout.zeros().raised(prior.sd[layout.slots] ** -2.0))


def _maximise_noisy(
    model: Levelled, penalty: Penalty, point: Point, tolerance: float
) -> tuple[Levelled, Maximum]:
    """Rows whose level has a noise of its own, and matches them exactly, have no maximum."""

    def exact(point: Point) -> bool:
        return bool((point.information.diagonal() * point.values**2 > _EXACT).any())

    while True:
        found = maximise(model, penalty, point, tolerance, stop=exact)
        if not exact(found.point):
            return model, found
        sharpness = model.sharpness(found.point.values)
        model = model.weighted(1.0 * (sharpness < 1e-4 * sharpness.max()))
        # The dropped rows' values go back to the start, or their noise would stay at 0.
        dropped = np.zeros(len(point.values), bool)
        dropped[model.positions[:, model.weights == 0]] = True
        point = model.at(np.where(dropped, point.values, found.point.values))


def _typical_information(layout: Layout, information: Floats, prior: Prior) -> Floats:
    """Each value's own information, but no less than a thin level would have among its peers."""
    unit = information.copy()
    for table in layout.tables:
        seen = table.levels.rows > 0
        if seen.any():
            per_row = information[table.positions[seen]] / table.levels.rows[seen, None]
            unit[table.positions] = np.maximum(
                unit[table.positions], 0.01 * np.median(per_row, axis=0)
            )
    return np.where(unit > 0, unit, prior.sd[layout.slots] ** -2.0)


def _loose_alone(layout: Layout, information: Arrow, unit: Floats) -> Mask:
    """The values that their own level's rows would not pin down even if all else were known."""
    loose = np.zeros(layout.size, bool)
    for table in layout.tables:
        at = table.positions - layout.inner
        own = (
            information.blocks
            if table is layout.blocks
            else information.corner[at[:, :, None], at[:, None]]
        )
        variances = (whitened(own) ** 2).sum(axis=1)
        loose[table.positions] = ~(variances * unit[table.positions] < _LOOSE)
    return loose


def _status(model: Levelled, top: Maximum, loose: Mask, tied: bool, unbounded: Mask) -> Status:
    """Thin levels spoil no status. A loose shared parameter does, as do two tied factors."""
    layout = model.layout
    if not (model.counts * model.weights).any():
        return Status.TOO_FEW
    shared = layout.constant[layout.shared]
    if unbounded[shared].any():
        return Status.SEPARATED
    if loose[shared].any() or tied:
        return Status.UNIDENTIFIED
    return Status.OK if top.converged else Status.NOT_CONVERGED


def _tied(layout: Layout, loose: Mask, alone: Mask) -> tuple[str, ...]:
    names = []
    for table in layout.tables:
        for part, at in zip(table.parts, table.positions.T, strict=True):
            sound = ~alone[at] & ~layout.references[at]
            if sound.any() and loose[at][sound].all():
                names.append(part.name)
    return tuple(names)
