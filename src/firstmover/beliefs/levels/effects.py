"""A posterior over all levels, split into the θ that they share and what sets each one apart.

Let T hold the moves of the long vector that raise one slot in every row alike. Given the
differences between levels, the shared θ has the precision T'Σ⁻¹T. The rest of a level's error is
independent of that. So a belief about the shared θ may be replaced, as by the filters, and the
levels' own part added to it.
"""

import numpy as np

from firstmover.beliefs.levels.backfitting import Backfit, held_by_bounds
from firstmover.beliefs.levels.silence import closing_tilt
from firstmover.beliefs.protocol import LevelEffects
from firstmover.beliefs.trusting import Trusting
from firstmover.inference.levels.borrowing import Borrowed, spread_errors
from firstmover.inference.prior import Prior
from firstmover.inference.sampling import MARGIN
from firstmover.lazy import cached_property
from firstmover.models.layout import Layout
from firstmover.numerics.linear import diagonals, inverses, square_roots
from firstmover.numerics.points import Floats, Indices, same_values
from firstmover.numerics.streams import Streams

#: The prior sd of a shared value that is not to move, as a share of the game's.
PINNED = 1e-6


class LevelPosterior:
    """With a `backfit`, each level is as its own changes have left it."""

    def __init__(
        self, layout: Layout, prior: Prior, borrowed: Borrowed, backfit: Backfit | None = None
    ) -> None:
        self.layout, self.prior, self.covariance, self._backfit = (
            layout,
            prior,
            borrowed.covariance,
            backfit,
        )
        self.values, self.theta = borrowed.values.copy(), borrowed.values[layout.typical]
        self._spread_errors = spread_errors(layout, borrowed)
        #: What its own changes add to each block's covariance; and one round's drift, by slot.
        self._changed, self._drift = (
            np.zeros(borrowed.covariance.white.shape),
            np.zeros((len(self.theta),) * 2),
        )
        if backfit and (changes := backfit.changes) and backfit.alone.any():
            columns = np.array([layout.varying[slot][1] for slot in backfit.own_slots])
            level = backfit.rows.positions[backfit.own_slots[0]] // layout.arrow.size
            latest = np.zeros((layout.arrow.count, len(columns)))
            order = np.argsort(backfit.cells.moments, kind="stable")
            latest[level[order]] = backfit.alone[backfit.own_slots][:, order].T
            layout.arrow.split(self.values)[0][:, columns] += latest
            self._changed[:, columns[:, None], columns] = changes.excess + changes.drift
            self._drift[np.ix_(backfit.own_slots, backfit.own_slots)] = changes.drift
        self.values = np.where(layout.references, 0.0, self.values.clip(layout.low, layout.high))

        shifts = _shifts(layout) * ~held_by_bounds(layout, borrowed.values)
        #: The slots that can move in all rows alike.
        self.moving = shifts.any(axis=0)
        self._standardised = self.covariance.standardised(shifts)
        self.sd = prior.sd * np.where(self.moving, 1.0, PINNED)
        self._precision = self._standardised.T @ self._standardised + np.diag(
            ~self.moving / self.sd**2
        )
        self._shared = inverses(self._precision[None])[0] * np.outer(self.moving, self.moving)

    @cached_property
    def shared(self) -> Trusting:
        """The belief about the shared θ, given the differences between levels."""
        theta = self.theta[None]
        return Trusting(
            self.layout.spec,
            theta,
            theta,
            self._precision[None],
            self.prior.sd[None],
            np.full(1, np.inf),
        )

    def effects(self, settings: Floats) -> LevelEffects:
        """Return what sets the levels of each setting apart."""
        positions, sums = self._terms(settings)
        covariance, inner = (
            self.covariance.among(positions),
            np.flatnonzero(positions[0] < self.layout.inner),
        )
        if len(inner):
            block, own = np.divmod(positions[:, inner], self.layout.arrow.size)
            extra = self._extra[block[:, :1, None], own[..., None], own[:, None]]
            covariance[:, inner[:, None], inner] += extra
        covariance = sums @ covariance @ sums.T - self._shared
        # Rounding must not leave a variance below 0.
        diagonals(covariance)[:] = diagonals(covariance).clip(0) + 1e-9 * np.diag(self._shared)
        offsets = self.values[positions] @ sums.T - self.theta
        return LevelEffects(offsets, covariance, self._drift, self._tilts(settings))

    def marginals(self) -> tuple[Floats, Floats]:
        """Return each value of the long vector less the shared θ, and the variance of that."""
        layout, (variances,) = self.layout, self.covariance.diagonal()
        variances[: layout.inner] += diagonals(self._extra).ravel()
        return self.values - self.theta[self.slots], (
            variances - np.diag(self._shared)[self.slots]
        ).clip(0)

    @cached_property
    def slots(self) -> Indices:
        """For each value of the long vector: the slot whose shared value it moves with."""
        found, constant = self.layout.slots.copy(), np.flatnonzero(self.layout.constant >= 0)
        found[self.layout.constant[constant]] = constant
        return found

    def errors(self, settings: Floats, count: int, alone: bool = True) -> Floats:
        """Draw the errors of the effects: (settings, count, slots).

        Each draw is one world, and is the same one whichever settings are asked for. Unless
        `alone`, a block has only the errors that come to it through the border.
        """
        (positions, sums), inner = self._terms(settings), self.layout.inner
        border, shared, spreads = self._common_errors(count)
        found, inside = np.empty((*positions.shape, count)), positions[0] < inner
        found[:, ~inside] = border[positions[:, ~inside] - inner]
        if inside.any():
            block, own = np.divmod(positions[:, inside], self.layout.arrow.size)
            block = block[:, 0]
            roots = square_roots((self.covariance.within + self._changed)[block])
            half = Streams(block).normal(roots.shape[1], count // 2).transpose(2, 0, 1)
            errors = (
                np.concatenate([roots @ half, roots @ -half], axis=2)
                + self._spread_errors[block] @ spreads
            ) * alone
            found[:, inside] = (errors + self.covariance.through_border(block, border))[:, own[0]]
        return (sums @ found - shared).mT

    def draws(self, streams: Streams) -> Floats:
        """Draw whole long vectors: (values, streams)."""
        layout, covariance, values = self.layout, self.covariance, self.values[:, None]
        border = covariance.border_white.T @ streams.normal(layout.arrow.border)
        own = covariance.white.mT @ streams.normal(layout.arrow.count, layout.arrow.size)
        own += covariance.through_border(np.arange(len(own)), border)
        moved = np.vstack([own.reshape(layout.inner, len(streams)), border])
        return values + moved.clip(
            *((x[:, None] - values) / MARGIN for x in (layout.low, layout.high))
        )

    @cached_property
    def _extra(self) -> Floats:
        return self._changed + self._spread_errors @ self._spread_errors.mT

    def _common_errors(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Draw the border's errors, the part of them that all levels share, and those of Σ."""
        random, white = np.random.default_rng(0), self.covariance.border_white
        normals = random.standard_normal((len(white) + self._spread_errors.shape[2], count // 2))
        border, spreads = np.split(np.hstack([normals, -normals]), [len(white)])
        # Given the border, a block's error is its own, and hardly any part of the shared one.
        shared = self._shared @ self._standardised[self.layout.inner :].T @ border
        return white.T @ border, shared, spreads

    def _terms(self, settings: Floats) -> tuple[Indices, Floats]:
        """Return positions (settings, terms), and the matrix (slots, terms) that sums them to θ.

        A combination that the log lacks has the spare level's value, with its own margins in place
        of the spare's. For any other the margins cancel.
        """
        layout, own = self.layout, self.layout.positions(settings)
        positions, sums = list(own), list(np.eye(len(own)))
        for slot, (table, column, row) in layout.varying.items():
            for margin, levels in table.margins:
                named = margin.levels.level_of(settings, margin.levels.factor.rows[0])
                assumed = levels[table.levels.level_of(settings, row)]
                if (named != assumed).any():
                    positions += [
                        margin.positions[named, column],
                        margin.positions[assumed, column],
                    ]
                    sums += [sums[slot], -sums[slot]]
        return np.transpose(positions), np.transpose(sums)

    def _tilts(self, settings: Floats) -> Floats | None:
        backfit, layout = self._backfit, self.layout
        if backfit is None or not (closed := [x for x in backfit.silences if x.closes]):
            return None
        slots = [
            slot for slot, (table, _, _) in layout.varying.items() if not table.levels.factor.part
        ]
        known = backfit.rows.positions[slots][:, [x.last for x in closed]]
        theirs, ours = np.split(
            same_values(np.hstack([known, layout.positions(settings)[slots]])), [len(closed)]
        )
        tilts = np.array([closing_tilt(layout.spec, x) for x in closed])
        by_level = np.zeros((max(theirs.max(), ours.max()) + 1, tilts.shape[1]))
        by_level[theirs] = tilts
        return by_level[ours].T


def lone_variances(layout: Layout, prior: Prior, settings: Floats) -> Floats:
    """Return (settings, slots): the prior's variance, at any level but a log's only one."""
    found, slot_of = np.zeros((settings.shape[1], len(prior.sd))), layout.spec.free.tolist()
    for levels, parts in layout.lone:
        new = levels.level_of(settings, levels.factor.rows[0]) > 0
        for slot in (slot_of.index(part.slots[0]) for part in parts):
            found[new, slot] = prior.sd[slot] ** 2
    return found


def _shifts(layout: Layout) -> Floats:
    """Return T: (values, slots). A slot with a reference, or one of several, has no such move."""
    shifts = np.zeros((layout.size, len(layout.constant)))
    constant = np.flatnonzero(layout.constant >= 0)
    shifts[layout.constant[constant], constant] = 1
    for slot, (table, column, _) in layout.varying.items():
        if table.parts[column].reference is None and len(table.levels.factor.rows) == 1:
            shifts[table.positions[:, column], slot] = shifts[table.centres[0][0, column], slot] = 1
    return shifts
