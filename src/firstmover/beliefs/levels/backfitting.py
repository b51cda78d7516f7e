"""The levels' own values, kept clear of bad data and of changes over time.

A row's θ is its level's value, plus its round's effect, plus what its level went through alone.
Each part is fitted to what the others leave, in turn, until none moves. A part for which the log
has no evidence stays at 0, and with none the result is the plain posterior.
"""

import numpy as np

from firstmover.beliefs.levels.cells import Cells, odd_rows, signed_deviances
from firstmover.beliefs.levels.changes import LevelChanges, level_changes
from firstmover.beliefs.levels.residuals import CAP, Residuals
from firstmover.beliefs.levels.round_effects import round_effects
from firstmover.beliefs.levels.silence import Silence, silences, silent_rows
from firstmover.beliefs.levels.step_regression import Quadratic, stretches
from firstmover.inference.fitted import Fitted
from firstmover.inference.levels.borrowing import borrow
from firstmover.inference.levels.hierarchy import hierarchy
from firstmover.models.layout import Layout
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Indices, Mask

_PASSES = 8
#: In the first passes, the share of the strongest evidence that a level's jump needs.
_SHARES = (0.25, 0.02)
#: Settled when a pass moves each row by this share of its variance, in the mean.
_SETTLED = 0.05
#: Bounds hold a parameter if this share of the rows is at levels that lie on one.
_HELD = 0.05


class Backfit:
    """Arrays over rows end in that axis."""

    def __init__(self, fitted: Fitted) -> None:
        self.rows, self.prior, self.layout = fitted.rows, fitted.prior, fitted.layout
        self.cells, self.model, self.borrowed = (
            Cells(fitted.rows, fitted.log),
            fitted.rows,
            fitted.borrowed,
        )
        #: What each row's θ has from its round, and from its level's own jumps and drift.
        self.together, self.alone = (np.zeros(self.rows.positions.shape) for _ in range(2))
        #: The rows that look like bad data, and those of `silences`.
        self.odd, self.silent = np.zeros((2, self.rows.size), bool)
        self.silences: list[Silence] = []
        self.changes: LevelChanges | None = None
        #: The moment at which each of the changes' stretches of time starts.
        self.starts = np.zeros(1, int)
        self.weights, self._round_freedom = np.ones(self.rows.size), 0.0
        #: The answers' information at the last look, which falls as their fitted noise rises.
        self._sharpness = 0.0
        self._zeros, self._residuals = (
            silent_rows(fitted.answers),
            Residuals(self.rows, self.borrowed.values),
        )
        #: The slots that shift the answers; those that may move; and those of them in the blocks.
        self.locations = self._residuals.locations()
        self.slots = self.locations[
            ~(held_by_bounds(self.layout, self.borrowed.values) | fitted.spec.hidden)[
                self.locations
            ]
        ]
        self.own_slots = self.slots[self.rows.positions[self.slots, 0] < self.layout.inner]
        for stage in range(_PASSES):
            if not self._look(stage):
                break
            self._refit()
        #: The odd rows that are alone in their round. The others are left for the filters to judge.
        self.lone_rows = self.odd & ~self._common
        # In a large log these take more memory than all else.
        del self._residuals
        self._rounds_step, self.rounds_differ = np.zeros(0), bool(self.together.any())
        del self.together

    @property
    def freedom(self) -> float:
        """How many parameters the levels' own values and changes are worth."""
        information = self.layout.arrow.parts(self.borrowed.point.information)[0]
        own = (self.borrowed.covariance.within * information).sum() + self.layout.arrow.border / 2
        return float(own + (self.changes.freedom if self.changes else 0))

    def _look(self, stage: int) -> bool:
        """Find the odd rows, the noise and the changes, given the levels. Say if any has moved."""
        residuals, cells = self._residuals, self.cells
        before = self._moved(np.add, self.together), self.weights, self.odd | self.silent
        if self._zeros.any():
            self.silences, self.silent = silences(cells, self._zeros, residuals, not stage)
        kept = ~(self.odd | self.silent)
        inflation = residuals.inflation(cells.of_row, kept, self.freedom + self._round_freedom)
        deviances = signed_deviances(residuals) / inflation * ~self.silent
        self.odd = odd_rows(cells, deviances, self.odd, stage)
        up, down = (cells.share_of_round(sign * deviances > 4) > 0.5 for sign in (1, -1))
        self._common = np.where(deviances > 0, up, down) & bool(len(cells.times))
        kept = ~(self.odd | self.silent)
        self.weights = kept / inflation
        if len(cells.times) >= 3 and len(self.slots):
            # Far out, a row counts as one at the cap, so that no single one passes for a change.
            capped = self.weights * np.sqrt(CAP / np.maximum(abs(deviances), CAP))
            self._fit_rounds(capped, stage)
            self._fit_changes(capped, _SHARES[stage] if stage < len(_SHARES) else 0.0)
        sharpness, self._sharpness = self._sharpness, residuals.tilt_information.sum()
        moved = before[0]
        for slot in self.slots:
            moved[slot] = self.together[slot] + self.alone[slot] - moved[slot]
        change = residuals.squared_lengths(moved) * self.weights
        waiting = stage < len(_SHARES) and self.changes is not None and self.changes.jumped.any()
        return bool(
            waiting
            or (stage and self._round_freedom and abs(np.log(self._sharpness / sharpness)) > 0.3)
            or change.mean() > _SETTLED / (1 if stage else 100)
            or np.quantile(change, 0.9999) > 2
            or abs(np.log(self.weights.sum() / before[1].sum())) > 0.05
            or (before[2] == kept).sum() > stage // 2 * self.rows.size / 2000
            or (stage < 3 and (abs(deviances[kept]) > 3 * CAP).any())
        )

    def _moved(self, combine: np.ufunc, other: Floats) -> Floats:
        """Combine `alone` with other shifts. Slots that never move stay 0, and take no memory."""
        found = np.zeros(self.alone.shape)
        for slot in self.slots:
            combine(self.alone[slot], other[slot], out=found[slot])
        return found

    def _refit(self) -> None:
        """Find the levels, given all else."""
        offsets, (values, _, spreads, _) = self.together + self.alone, self.borrowed
        self.model = self.rows.adjusted(self.weights, offsets if offsets.any() else None)
        self.borrowed = borrow(self.model, self.prior, values, spreads, self._unsure(), passes=3)
        del self._residuals
        self._residuals = Residuals(self.rows.adjusted(1.0, offsets), self.borrowed.values)

    def _fit_rounds(self, weights: Floats, stage: int) -> None:
        residuals, moments, count = self._residuals, self.cells.moments, len(self.cells.times)
        levels = residuals.like_tilts(self.slots, weights / count, self.prior.sd)
        self._rounds_step = np.zeros(self.together.shape)
        if not len(levels):
            return
        sums = residuals.sums(self.slots, self.together, weights, moments, count)
        effects, self._round_freedom = round_effects(*sums, levels)
        if effects.any() or self.together.any():
            self._rounds_step[self.slots] = effects.T[:, moments] - self.together[self.slots]
            self._rounds_step[self.slots] *= self._safe_share(self._rounds_step, moments)
            self.together[self.slots] += self._rounds_step[self.slots]

    def _fit_changes(self, weights: Floats, share: float) -> None:
        layout, residuals, slots, cells = self.layout, self._residuals, self.own_slots, self.cells
        if layout.blocks is None or layout.blocks.levels.factor.part or not len(slots):
            return
        directions = residuals.like_tilts(slots, weights / cells.count, self.prior.sd)
        if not len(directions):
            return
        count, size = layout.arrow.count, layout.arrow.size
        self.starts = starts = stretches(
            len(cells.times), int(np.clip(4e6 / (count * len(slots) ** 2), 12, 64))
        )
        times = np.add.reduceat(cells.times, starts) / np.diff(starts, append=len(cells.times))
        level, columns = self.rows.positions[slots[0]] // size, self.rows.positions[slots, 0] % size
        stretch = np.searchsorted(starts, np.arange(len(cells.times)), "right")[cells.moments] - 1
        groups = level * len(starts) + stretch
        sums = residuals.sums(
            slots, self._moved(np.subtract, self._rounds_step), weights, groups, count * len(starts)
        )
        information, scores = (part.reshape(count, len(starts), *part.shape[1:]) for part in sums)

        prior = hierarchy(layout, self.prior, self.borrowed.spreads)
        precision = layout.arrow.parts(prior.matrix)[0][:, columns][:, :, columns]
        diagonals(precision)[layout.arrow.split(layout.references)[0][:, columns]] *= 1e12
        gradient = -layout.arrow.split(prior.gradient(self.borrowed.values[None])[0])[0][:, columns]
        quadratic = Quadratic.of(information, scores, precision, gradient)
        rounds = np.bincount(level[cells.rows], minlength=count).clip(1)
        unit, pace = (
            diagonals(quadratic.information[:, 0]) / rounds[:, None],
            self.changes.pace if self.changes else 0.0,
        )
        self.changes = found = level_changes(
            quadratic, unit, self.prior.sd[slots], times, directions, pace, share
        )
        if found.moves.any() or self.alone.any():
            step, end = np.zeros(self.alone.shape), np.zeros(self.alone.shape)
            step[slots] = found.moves[level, stretch].T - self.alone[slots]
            end[slots] = step[slots] + found.start[level].T
            self.alone[slots] += step[slots] * self._safe_share(end, level)

    def _safe_share(self, step: Floats, groups: Indices) -> Floats:
        """Return how much of its step each row's group can take before the quadratic misleads."""
        residuals, weights, rows = self._residuals, self.weights, np.arange(self.rows.size)
        slope = np.bincount(groups, weights * np.einsum("jr,jr->r", residuals.scores, step))
        bend = np.bincount(groups, weights * residuals.squared_lengths(step))
        share, short = np.ones(len(slope)), bend > 1
        for _ in range(6):
            if not (rows := rows[short[groups[rows]] & (weights[rows] > 0)]).size:
                break
            gain = np.zeros(len(share))
            for own in (rows[part] for part in blocks(len(rows), 1)):
                theta = residuals.theta[:, own] + share[groups[own]] * step[:, own]
                gains = residuals.log_densities_at(own, theta) - residuals.log_densities[own]
                gain += np.bincount(groups[own], weights[own] * gains, len(share))
            short &= ~(gain > share * slope - share**2 * bend - 1)
            share[short] /= 2
        return share[groups]

    def _unsure(self) -> Floats | None:
        """Return the shifts that give back the noise which the fitted changes have used up."""
        freedom = self._round_freedom + (self.changes.freedom if self.changes else 0)
        if freedom < self.cells.count / 50 or len(self.locations) == len(self.together):
            return None
        directions = self._residuals.like_tilts(self.slots, self.weights, self.prior.sd)
        amount = min(freedom / len(directions), 0.9 * self.cells.count) ** 0.5
        unsure = np.zeros(self.together.shape)
        unsure[self.slots] = amount * directions.sum(axis=0)[:, None] * (-1.0) ** self.cells.moments
        return unsure


def held_by_bounds(layout: Layout, values: Floats) -> Mask:
    """Return the slots in which many levels lie on a bound, so that they cannot all move alike."""
    on_bound = ((values <= layout.low) | (values >= layout.high)) & ~layout.references
    held = np.zeros(len(layout.constant), bool)
    for slot, (table, column, _) in layout.varying.items():
        rows = table.levels.rows
        held[slot] = on_bound[table.positions[:, column]] @ rows > _HELD * rows.sum()
    return held
