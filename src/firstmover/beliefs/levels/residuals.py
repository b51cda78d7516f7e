"""What a fit with levels leaves unexplained, row by row, and how much noise that is."""

from typing import NamedTuple

import numpy as np

from firstmover.game.sections.distributions import COUNTS
from firstmover.models.levelled import Levelled, counted
from firstmover.numerics.points import Floats, Indices, Mask

#: A squared residual beyond this counts for no more, so one bad cell cannot pass for a change.
_CAP = 16.0
#: Less noise than this, as a multiple of the game's, is not worth a word.
_NOTABLE = 1.1


class Residuals:
    """Each row's scores and information, by θ and by a tilt. Arrays end in an axis of rows."""

    def __init__(self, model: Levelled, values: Floats) -> None:
        spec = model.layout.spec
        families = {distribution.name for distribution in spec.distributions}
        #: Then a density is a probability, and no change can raise it above 1.
        self.discrete = bool(spec.options) or (bool(families) and families <= COUNTS)
        size, tilt = len(model.positions), np.zeros((model.follower.tilts, 1))
        logs, scores, factors = [], [], []
        for rows in model.stretches():
            counts = model.counts[:, rows] * model.weights[rows]
            given = model.settings[:, rows], model.theta(values, rows), model.responses[..., rows]
            found = model.follower.derivatives(*given, tilt=tilt)
            logs.append(counted(found.log_density, counts))
            scores.append(counted(found.scores, counts))
            root = np.sqrt(counts.sum(axis=0))
            factors.append(np.concatenate([np.nan_to_num(x * root) for x in found.factors]))
        self.log_densities = np.concatenate(logs)
        self.scores, self.tilt_scores = np.split(np.nan_to_num(np.hstack(scores)), [size])
        self.factors, self.tilt_factors = np.split(np.concatenate(factors, axis=2), [size], axis=1)
        self.tilt_information = (self.tilt_factors**2).sum(axis=0)

    def felt(self, shifts: Floats) -> Floats:
        """Each row's information times its shift in θ."""
        along = np.einsum("ajr,jr->ar", self.factors, shifts)
        return np.einsum("ajr,ar->jr", self.factors, along)

    def sums(
        self, slots: Indices, scores: Floats, weights: Floats, groups: Indices, count: int
    ) -> tuple[Floats, Floats]:
        """Each group's information (count, r, r) and score (count, r), for r of the slots.

        `scores` are the rows' own, plus what they feel of a course that is taken out again.
        """
        information, totals = (
            np.empty((count, len(slots), len(slots))),
            np.empty((count, len(slots))),
        )
        for i, slot in enumerate(slots):
            totals[:, i] = np.bincount(groups, weights * scores[slot], count)
            weighted = self.factors[:, slot] * weights
            for j, other in enumerate(slots[: i + 1]):
                products = np.einsum("ar,ar->r", weighted, self.factors[:, other])
                information[:, i, j] = information[:, j, i] = np.bincount(groups, products, count)
        if self.discrete:
            excess = self._overstated(weights, groups, count)[:, None]
            own = np.transpose(
                [np.bincount(groups, weights * self.scores[x], count) for x in slots]
            )
            information, totals = information * excess[..., None], own + excess * (totals - own)
        return information, totals

    def _overstated(self, weights: Floats, groups: Indices, count: int) -> Floats:
        """By what factor each group's quadratic promises more than its likelihood has to give.

        Three sales where 0.2 are expected lie six standard errors out, yet come once in 1,000.
        """
        scores, information = (
            np.array([np.bincount(groups, weights * row, count) for row in part])
            for part in (self.tilt_scores, self.tilt_information)
        )
        promised = np.where(information > 0, scores**2 / information, 0.0).max(axis=0)
        possible = -2 * np.bincount(groups, weights * self.log_densities, count)
        return np.fmax(promised / np.fmax(possible, 4.0), 1.0)

    def may_move(self) -> Indices:
        """The slots that shift the answers, unlike those that set their noise."""
        along = 0.0
        for tilt, information in enumerate(self.tilt_information):
            shared = np.einsum("ajr,ar->jr", self.factors, self.tilt_factors[:, tilt])
            along += shared**2 @ np.where(information > 0, 1 / information, 0.0)
        return np.flatnonzero(along > 0.5 * np.einsum("ajr,ajr->j", self.factors, self.factors))

    def like_tilts(self, slots: Indices, weights: Floats, sd: Floats) -> tuple[Floats, Floats]:
        """Directions (d, r) in which the slots move all answers as a tilt does; and those tilts.

        Each direction is one standard error long, given all the rows. Where the rows cannot tell
        slots apart, as under a price that never changed, each takes the share that its `sd` gives.
        """
        both = np.concatenate([self.factors[:, slots], self.tilt_factors], axis=1)
        total, size = ((both * weights) @ both.mT).sum(axis=0), len(slots)
        scale = np.where(np.diag(total) > 0, np.diag(total), np.inf) ** -0.5
        total = total * scale * scale[:, None]
        own, shared, tilts = total[:size, :size], total[:size, size:], total[size:, size:]
        ways = np.linalg.pinv(own, 1e-9, hermitian=True) @ shared
        sizes, axes = np.linalg.eigh(own)
        unseen, cost = (
            axes[:, sizes < 1e-9 * sizes.max(initial=0)],
            scale[:size, None] / sd[slots, None],
        )
        ways = ways - unseen @ np.linalg.pinv(cost * unseen) @ (cost * ways)
        sizes, axes = np.linalg.eigh(shared.T @ ways)
        ways = ways @ axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])
        tilted = np.linalg.pinv(tilts, 1e-9, hermitian=True) @ shared.T @ ways
        return ways.T * scale[:size], tilted.T * scale[size:]


class Noise(NamedTuple):
    #: The variance of a tilt that each cell has of its own, on top of the game's noise.
    variance: float
    #: For each cell: by what factor that raises its variance, and its squared residual then.
    inflation: Floats
    squares: Floats

    @property
    def weights(self) -> Floats:
        return _CAP / np.maximum(self.squares, _CAP) / self.inflation


def noise_of(residuals: Residuals, cells: Indices, freedom: float, able: Mask) -> Noise:
    """A cell holds the rows of one round and one level. Only those `able` can show extra noise."""
    scores, information = (
        np.array([np.bincount(cells, row) for row in part], float)
        for part in (residuals.tilt_scores, residuals.tilt_information)
    )
    squares = np.where(information > 0, scores**2 / information, 0.0)
    seen = (information > 0) & able
    variance = _extra_variance(squares[seen], information[seen], freedom)
    grown = 1 + variance * information
    worst = (squares / grown).max(axis=0)
    if residuals.discrete:
        # A rare answer has a large residual, and is still no surprise.
        worst = np.minimum(worst, -2 * np.bincount(cells, residuals.log_densities))
    inflation = (grown * information).sum(axis=0) / information.sum(axis=0)
    return Noise(variance, np.nan_to_num(inflation, nan=1.0), worst)


def _extra_variance(squares: Floats, information: Floats, freedom: float) -> float:
    """The variance that brings Pearson's statistic down to its degrees of freedom."""
    count = len(squares) - freedom
    if not count >= 5 or not len(squares):
        return 0.0
    capped = np.minimum(squares, _CAP)
    margin = 3.5 * np.sqrt(len(capped) * max(capped.var(), 2.0))
    if capped.sum() < max(_NOTABLE * count, count + margin):
        return 0.0
    variance = (squares.sum() / count - 1) / np.median(information)
    for _ in range(50):
        inflated = squares / (1 + variance * information)
        excess = np.minimum(inflated, _CAP).sum() / count
        share = variance * information / (1 + variance * information)
        slope = (inflated * share)[inflated < _CAP].sum() / (excess * count)
        step = np.clip(np.log(excess) / max(slope, 1e-3), -2, 2)
        variance *= np.exp(step)
        if abs(step) < 0.01:
            break
    return float(variance)
