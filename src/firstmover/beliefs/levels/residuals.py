"""What a fit with levels leaves unexplained, row by row, and how much extra noise that is."""

import numpy as np

from firstmover.game.sections.distributions import COUNTS
from firstmover.models.independent import Independent, by_row
from firstmover.numerics.points import Floats, Indices, Mask

#: A squared residual counts for no more than this in an estimate of the noise.
CAP = 16.0
#: Less noise than this, as a multiple of the game's, is not worth allowing for.
_NOTABLE = 1.1


class Residuals:
    """Each row's scores and information, by θ and by a tilt. Arrays end in an axis of rows."""

    def __init__(self, model: Independent, values: Floats) -> None:
        spec, size = model.spec, len(model.positions)
        families = {distribution.name for distribution in spec.distributions}
        #: Then a density is a probability, and no change can raise it above 1.
        self.discrete = bool(spec.options) or (bool(families) and families <= COUNTS)
        self.model, none = model, np.zeros((model.follower.tilts, 1, 1))
        found: list[Floats] = []
        for piece in model.pieces(values):
            logs, scores, factors = model.follower.derivatives(*piece[2:5], tilt=none)
            root = np.sqrt(piece.counts.sum(axis=0))
            factor = np.concatenate([x * root for x in factors])
            theta = np.broadcast_to(piece.theta, (size, *root.shape))
            parts = by_row(logs, piece.counts), by_row(scores, piece.counts), factor, theta
            found = found or [np.empty((*x.shape[:-2], model.size)) for x in parts]
            for whole, part in zip(found, parts, strict=True):
                whole[..., piece.rows] = part[..., 0, :]
        logs, scores, whole, theta = found
        self.log_densities, self.theta = logs, theta
        self.scores, self.tilt_scores = np.split(np.nan_to_num(scores, copy=False), [size])
        self.factors, self.tilt_factors = np.split(np.nan_to_num(whole, copy=False), [size], axis=1)
        self.tilt_information = np.einsum("ajr,ajr->jr", self.tilt_factors, self.tilt_factors)

    def squared_lengths(self, shifts: Floats) -> Floats:
        """Return the square of each row's shift in θ, in that row's own standard errors."""
        return np.asarray((np.einsum("ajr,jr->ar", self.factors, shifts) ** 2).sum(axis=0))

    def log_densities_at(self, rows: Indices, theta: Floats, tilt: Floats | None = None) -> Floats:
        """Return the log-likelihood of some rows, at θ (slots, rows) and a tilt (tilts, rows)."""
        answers = self.model.answers.take(rows)
        logs = self.model.follower.log_density(
            answers.settings[:, 0], theta, answers.responses[:, :, 0], tilt
        )
        return by_row(logs, answers.weighted[:, 0])

    def sums(
        self, slots: Indices, shifts: Floats, weights: Floats, groups: Indices, count: int
    ) -> tuple[Floats, Floats]:
        """Return each group's information (count, r, r) and score (count, r), for r of the slots.

        The score is that of partial residuals, as in backfitting: with `shifts` taken out of θ.
        """
        information = np.empty((count, len(slots), len(slots)))
        own, partial = np.empty((2, count, len(slots)))
        along = np.einsum("ajr,jr->ar", self.factors, shifts) if shifts.any() else None
        for i, slot in enumerate(slots):
            own[:, i] = np.bincount(groups, weights * self.scores[slot], count)
            weighted = self.factors[:, slot] * weights
            restored = None if along is None else np.einsum("ar,ar->r", weighted, along)
            partial[:, i] = 0 if restored is None else np.bincount(groups, restored, count)
            for j, other in enumerate(slots[: i + 1]):
                products = np.einsum("ar,ar->r", weighted, self.factors[:, other])
                information[:, i, j] = information[:, j, i] = np.bincount(groups, products, count)
        excess = (
            self._overstated(weights, groups, count)[:, None] if self.discrete else np.ones((1, 1))
        )
        return information * excess[..., None], own + excess * partial

    def _overstated(self, weights: Floats, groups: Indices, count: int) -> Floats:
        """Return by what factor each group's quadratic promises more than its likelihood can give.

        Three sales where 0.2 are expected lie six standard errors out, yet come once in 1,000.
        """
        scores, information = (
            np.array([np.bincount(groups, weights * row, count) for row in part])
            for part in (self.tilt_scores, self.tilt_information)
        )
        promised = np.where(information > 0, scores**2 / information, 0.0).max(axis=0)
        logs = np.where(weights > 0, weights * self.log_densities, 0.0)
        return np.fmax(promised / np.fmax(-2 * np.bincount(groups, logs, count), 4.0), 1.0)

    def locations(self) -> Indices:
        """Return the slots that shift the answers, unlike those that set their noise."""
        along = np.zeros(len(self.scores))
        for tilt, information in enumerate(self.tilt_information):
            shared = np.einsum("ajr,ar->jr", self.factors, self.tilt_factors[:, tilt])
            along += shared**2 @ np.where(information > 0, 1 / information, 0.0)
        return np.flatnonzero(along > 0.5 * np.einsum("ajr,ajr->j", self.factors, self.factors))

    def like_tilts(self, slots: Indices, weights: Floats, sd: Floats) -> Floats:
        """Return directions (d, r) in which the slots move all answers as a tilt does.

        Each direction is one standard error long, given all the rows. Where the rows cannot tell
        slots apart, as under a price that never changed, each takes the share that its `sd` gives.
        """
        both = np.concatenate([self.factors[:, slots], self.tilt_factors], axis=1)
        total, size = ((both * weights) @ both.mT).sum(axis=0), len(slots)
        scale = np.where(np.diag(total) > 0, np.diag(total), np.inf) ** -0.5
        total = total * scale * scale[:, None]
        own, shared = total[:size, :size], total[:size, size:]
        ways = np.linalg.pinv(own, 1e-9, hermitian=True) @ shared
        sizes, axes = np.linalg.eigh(own)
        unseen, cost = (
            axes[:, sizes < 1e-9 * sizes.max(initial=0)],
            scale[:size, None] / sd[slots, None],
        )
        ways = ways - unseen @ np.linalg.pinv(cost * unseen) @ (cost * ways)
        sizes, axes = np.linalg.eigh(shared.T @ ways)
        return (ways @ axes[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])).T * scale[:size]

    def inflation(self, cells: Indices, kept: Mask, freedom: float) -> Floats:
        """Return by what factor each row's variance exceeds the game's.

        Each cell has a random tilt of its own, whose variance brings Pearson's statistic down to
        its degrees of freedom (Williams 1982). `freedom` is how many of those the fit has used.
        """
        scores, information = (
            np.array([np.bincount(cells, row * kept) for row in part], float)
            for part in (self.tilt_scores, self.tilt_information)
        )
        followers = np.bincount(cells, self.model.answers.counts.sum(axis=(0, 1)))
        # One follower's choice cannot be noisier than the game says.
        seen = (information > 0) & (followers > bool(self.model.spec.options))
        variance = _extra_variance(
            scores[seen] ** 2 / information[seen], information[seen], freedom
        )
        if not variance:
            return np.ones(len(cells))
        information = np.array([np.bincount(cells, row) for row in self.tilt_information])
        inflation = 1 + variance * (information**2).sum(axis=0) / information.sum(axis=0)
        return np.nan_to_num(inflation, nan=1.0)[cells]


def _extra_variance(squares: Floats, information: Floats, freedom: float) -> float:
    count = len(squares) - freedom
    if not count >= 5 or not len(squares):
        return 0.0
    capped = np.minimum(squares, CAP)
    margin = 3.5 * np.sqrt(len(capped) * max(capped.var(), 2.0))
    if capped.sum() < max(_NOTABLE * count, count + margin):
        return 0.0
    variance = (squares.sum() / count - 1) / np.median(information)
    for _ in range(50):
        inflated = squares / (1 + variance * information)
        excess = np.minimum(inflated, CAP).sum() / count
        share = variance * information / (1 + variance * information)
        slope = (inflated * share)[inflated < CAP].sum() / (excess * count)
        step = np.clip(np.log(excess) / max(slope, 1e-3), -2, 2)
        variance *= np.exp(step)
        if abs(step) < 0.01:
            break
    return float(variance)
