"""Doubt about a game with levels.

A row's θ is its level's, plus what all levels went through together, plus what its level went
through alone. Each part is fitted to what the others leave, in turn, until none moves. A part that
the log gives no evidence for stays at 0, and with none the posterior is the plain one.
"""

from dataclasses import dataclass, replace

import numpy as np

from firstmover.beliefs.levels.changes import OwnCourses, own_courses
from firstmover.beliefs.levels.residuals import Noise, Residuals, noise_of
from firstmover.beliefs.shared_course import SharedCourse, odd_rounds, shared_course
from firstmover.inference.courses import Evidence, stretches
from firstmover.inference.levels.borrowing import Borrowed, borrow, hierarchy
from firstmover.inference.prior import Prior
from firstmover.logs import Log
from firstmover.models.layout import Layout
from firstmover.models.levelled import Levelled
from firstmover.numerics.arrow import Arrow
from firstmover.numerics.linear import diagonals, inverses
from firstmover.numerics.points import Floats, Indices, Mask

_PASSES = 8
#: In the first passes, the share of the strongest evidence that a level's jump needs.
_SHARES = (0.25, 0.02)
#: Settled when a pass moves each row by this share of its variance, in the mean.
_SETTLED = 0.05


@dataclass(eq=False)
class Doubts:
    """What a log showed. Courses are None if it has no time, or too little."""

    #: With the weights and the courses in place, and the levels given those.
    model: Levelled
    borrowed: Borrowed
    #: For each row: its cell, its place in time, and its weight.
    cells: Indices
    moments: Indices
    weights: Floats
    #: Each moment's time, in typical steps from one round to the next.
    times: Floats
    noise: Noise
    residuals: Residuals
    odd: Mask
    #: The slots that may move, and those among them that the blocks hold.
    slots: Indices
    own_slots: Indices
    shared: SharedCourse | None = None
    own: OwnCourses | None = None
    #: The moment at which each stretch of `own` starts.
    starts: Indices | None = None
    #: The covariance of the tilt that a shock to all levels amounts to.
    shock: Floats | None = None

    @property
    def moved(self) -> bool:
        shared, own = self.shared, self.own
        together = shared is not None and (shared.moves.any() or shared.shocks.any())
        return bool(together or (own is not None and own.moves.any()))

    @property
    def caution(self) -> float:
        """By what factor the next shock's variance is taken to exceed that of those seen.

        Few rounds tell a variance poorly, as in Student's t. And where there are shocks, an odd
        round may have been one of them: it counts as one of four standard deviations.
        """
        rounds = max(len(self.times) - 1, 2)
        return (1 + 2.4 / rounds + 4 / rounds**2) * (1 + min(15 * self.odd.sum() / rounds, 1))

    @property
    def any(self) -> bool:
        return self.moved or bool((self.weights < 0.5).any() or self.noise.variance)


def doubt(model: Levelled, log: Log, prior: Prior, plain: Borrowed) -> Doubts:
    fitting = _Fitting(model, log, prior, plain)
    for number in range(_PASSES):
        before = fitting.offsets, fitting.doubts.weights
        fitting.look(_SHARES[number] if number < len(_SHARES) else 0.0)
        doubts, moved = fitting.doubts, fitting.offsets - before[0]
        change = (moved * doubts.residuals.felt(moved)).sum(axis=0) * doubts.weights
        settled = change.mean() < _SETTLED and np.quantile(change, 0.9999) < 2
        settled &= abs(np.log(doubts.weights.sum() / before[1].sum())) < 0.05
        settled &= number >= 1 + fitting.jumps_wait
        if doubts.moved and not fitting.improves_on(plain):
            # With very few answers in a round, the quadratic can mislead every course.
            return doubt(model, replace(log, times=None), prior, plain)
        if settled or not doubts.any or number == _PASSES - 1:
            break
        fitting.refit()
    return fitting.doubts


class _Fitting:
    def __init__(self, model: Levelled, log: Log, prior: Prior, plain: Borrowed) -> None:
        self.model, self.prior, layout = model, prior, model.layout
        spec, zeros = layout.spec, np.zeros(model.positions.shape)
        #: For each row: what it shares with all levels, and its level's own jumps and drift.
        self.together, self.jumped, self.drifted = zeros, zeros, zeros
        in_blocks = np.flatnonzero(model.positions[:, 0] < layout.inner)
        moments, times = _moments(log)
        cells = _cells(model, moments) if len(times) else np.arange(log.rows)
        # One follower's choice cannot be noisier than the game says.
        self.able = np.bincount(cells, model.counts.sum(axis=0)) > bool(spec.options)
        residuals = Residuals(model, plain.values)
        on_bound = (
            (plain.values <= layout.low) | (plain.values >= layout.high)
        ) & ~layout.references
        stuck = np.flatnonzero(on_bound[model.positions].mean(axis=1) > 0.25)
        slots, ones = np.setdiff1d(residuals.may_move(), stuck), np.ones(cells.max() + 1)
        self.doubts = Doubts(
            model=model,
            borrowed=plain,
            cells=cells,
            moments=moments,
            weights=np.ones(log.rows),
            times=times,
            noise=Noise(0.0, ones, 0 * ones),
            residuals=residuals,
            odd=np.zeros(len(times), bool),
            slots=slots,
            own_slots=np.intersect1d(slots, in_blocks),
        )

    @property
    def offsets(self) -> Floats:
        return self.together + self.jumped + self.drifted

    @property
    def jumps_wait(self) -> bool:
        """Whether a level's jump may still be held back by a stronger one's."""
        return self.doubts.own is not None and bool(self.doubts.own.jumped.any())

    def improves_on(self, plain: Borrowed) -> bool:
        """Whether the courses fit the rows that count no worse than the plain model, by far."""
        doubts, weighted = self.doubts, self.model.weighted(self.doubts.weights)
        if doubts.borrowed is plain:
            return bool(np.isfinite(self.offsets).all())
        gain = doubts.weights @ doubts.residuals.log_densities - weighted.log_likelihood(
            plain.values
        )
        return bool(np.isfinite(self.offsets).all() and gain > -len(doubts.noise.squares))

    def look(self, share: float) -> None:
        """Find the noise and the courses, given the levels."""
        doubts, (_, covariance, _, point) = self.doubts, self.doubts.borrowed
        residuals, cells, self._looked_at = doubts.residuals, doubts.cells, self.offsets
        levels = (covariance.within * point.information.blocks).sum()
        freedom = levels + len(covariance.border) + self._freedom()
        able = self.able.copy()
        able[cells[doubts.odd[doubts.moments]] if doubts.odd.any() else []] = False
        doubts.noise = noise_of(residuals, cells, freedom, able)
        doubts.weights = doubts.noise.weights[cells]
        if len(doubts.times) < 3 or not len(doubts.slots):
            return
        penalty = hierarchy(self.model.layout, self.prior, doubts.borrowed.spreads)
        pull = -(penalty.precision @ (doubts.borrowed.values - penalty.mean))
        scores = self._look_together(penalty.precision, pull, share > 0)
        table = self.model.layout.blocks
        has_members = table and not table.levels.factor.part and len(table.levels.labels) > 1
        if has_members and len(doubts.own_slots):
            self._look_alone(scores, penalty.precision.blocks, pull, share)

    def refit(self) -> None:
        """Find the levels, given the noise and the courses."""
        doubts, (values, _, spreads, _) = self.doubts, self.doubts.borrowed
        shifted = replace(self.model, offsets=self.offsets if doubts.moved else None)
        doubts.model = shifted.weighted(doubts.weights)
        passes = 1 if doubts.moved else 3
        doubts.borrowed = borrow(doubts.model, self.prior, values, spreads, self._jitter(), passes)
        doubts.residuals = Residuals(shifted, doubts.borrowed.values)

    def _look_together(self, precision: Arrow, pull: Floats, seeking: bool) -> Floats:
        """Returns the rows' scores with the new course in place."""
        doubts, layout = self.doubts, self.model.layout
        residuals, slots = doubts.residuals, doubts.slots
        moments, count = doubts.moments, len(doubts.times)
        directions, tilts = residuals.like_tilts(slots, doubts.weights / count, self.prior.sd)
        if not len(directions):
            return residuals.scores
        if self.drifted.any():
            # What the levels' own drifts have in common would hide a drift that they share.
            sums = np.array([np.bincount(moments, row) for row in self.drifted])
            common = (sums / np.bincount(moments).clip(1))[:, moments]
            self.together, self.drifted = self.together + common, self.drifted - common
        # An odd round's rows are all far out. Discounted for that, it would seem odd no longer.
        undiscounted = 1 / doubts.noise.inflation[doubts.cells]
        doubts.weights = np.where(doubts.odd[moments], undiscounted, doubts.weights)
        scores = residuals.scores + residuals.felt(self.together)
        information, totals = residuals.sums(slots, scores, doubts.weights, moments, count)
        doubts.odd = odd_rounds(information, totals, directions, residuals.discrete)
        information[doubts.odd], totals[doubts.odd] = 0.0, 0.0
        doubts.weights = doubts.weights * ~doubts.odd[moments]
        shifts = np.array([_shift_of(layout, slot) for slot in slots])
        prior = np.diag([shift @ (precision @ shift) for shift in shifts]), shifts @ pull
        # Once all parts are roughly in place, only the amounts are left to find.
        like = None if seeking else doubts.shared
        shared = shared_course(
            information, totals, prior, doubts.times, directions, self.prior.sd[slots], like
        )
        left = residuals.scores[slots] @ doubts.weights + prior[1]
        start = shared.start - _settling(information.sum(axis=0) + prior[0], left)
        doubts.shared = shared = shared._replace(start=start)
        doubts.shock = shared.shock * tilts.T @ tilts

        wanted, shift = np.zeros(self.together.shape), np.zeros((len(self.together), 1))
        wanted[slots], shift[slots, 0] = (shared.moves + shared.shocks).T[:, moments], start
        part = self._safe_share(wanted + shift - self.together, moments)
        step = part * (wanted - self.together)
        self.together = self.together + step
        return residuals.scores - residuals.felt(step + part * shift)

    def _look_alone(self, scores: Floats, precision: Floats, pull: Floats, share: float) -> None:
        doubts, layout = self.doubts, self.model.layout
        residuals, slots, (count, size) = doubts.residuals, doubts.own_slots, layout.shape
        per_cell = doubts.weights / (doubts.cells.max() + 1)
        directions = residuals.like_tilts(slots, per_cell, self.prior.sd)[0]
        if not len(directions):
            return
        most = int(np.clip(4e6 / (count * len(slots) ** 2), 12, 64))
        starts = stretches(len(doubts.times), most)
        times = np.add.reduceat(doubts.times, starts) / np.diff(starts, append=len(doubts.times))
        level = self.model.positions[slots[0]] // size
        columns = self.model.positions[slots, 0] % size
        stretch = np.searchsorted(starts, np.arange(len(doubts.times)), "right")[doubts.moments] - 1
        scores = scores + residuals.felt(self.jumped + self.drifted)
        sums = residuals.sums(
            slots, scores, doubts.weights, level * len(starts) + stretch, count * len(starts)
        )
        information, totals = (part.reshape(count, len(starts), *part.shape[1:]) for part in sums)
        held = layout.references[: layout.inner].reshape(count, size)[:, columns]
        precision = precision[:, columns][:, :, columns]
        diagonals(precision)[held] *= 1e12
        evidence = Evidence.of(
            information, totals, precision, pull[: layout.inner].reshape(count, size)[:, columns]
        )
        rounds = np.bincount(level, 1 / np.bincount(doubts.cells)[doubts.cells], count).clip(1)
        unit = diagonals(evidence.information[:, 0]) / rounds[:, None]
        pace = doubts.own.pace if doubts.own else 0.0
        own = own_courses(evidence, unit, self.prior.sd[slots], times, directions, pace, share)
        left = np.array(
            [np.bincount(level, x, count) for x in residuals.scores[slots] * doubts.weights]
        )
        settling = _settling(evidence.information[:, 0] + precision, left.T + evidence.pull)
        doubts.own = own = own._replace(start=own.start - settling)
        doubts.starts = starts
        if not (own.moves.any() or self.jumped.any() or self.drifted.any()):
            return

        moves, drifted, start = (np.zeros(self.jumped.shape) for _ in range(3))
        moves[slots], drifted[slots] = own.moves[level, stretch].T, own.drifted[level, stretch].T
        start[slots] = own.start[level].T
        part = self._safe_share(moves + start - self.jumped - self.drifted, level)
        self.jumped = self.jumped + part * (moves - drifted - self.jumped)
        self.drifted = self.drifted + part * (drifted - self.drifted)

    def _safe_share(self, step: Floats, groups: Indices) -> Floats:
        """How much of its step each row's group can take before the quadratic misleads it."""
        doubts, model = self.doubts, self.model
        residuals, weights = doubts.residuals, doubts.weights
        slope = np.bincount(groups, weights * (residuals.scores * step).sum(axis=0))
        bend = np.bincount(groups, weights * (residuals.felt(step) * step).sum(axis=0))
        share = np.ones(len(slope))
        for _ in range(6):
            moved = replace(model, offsets=self._looked_at + share[groups] * step)
            logs = moved.log_densities(doubts.borrowed.values)
            gains = np.where(weights > 0, logs - residuals.log_densities, 0.0)
            short = ~(np.bincount(groups, weights * gains) > share * slope - share**2 * bend - 1)
            if not short.any():
                break
            share[short] /= 2
        return share[groups]

    def _freedom(self) -> float:
        return sum(course.freedom for course in (self.doubts.shared, self.doubts.own) if course)

    def _jitter(self) -> Floats | float:
        """Fitted courses use up some of the noise. This puts it back, for its own estimate."""
        doubts, freedom = self.doubts, self._freedom()
        if not freedom or len(doubts.slots) == len(self.together):
            return 0.0
        directions = doubts.residuals.like_tilts(doubts.slots, doubts.weights, self.prior.sd)[0]
        cells = len(doubts.noise.squares) * len(directions)
        jitter = np.zeros(self.together.shape)
        amount = directions.sum(axis=0) * np.sqrt(min(freedom, 0.9 * cells) / len(directions))
        jitter[doubts.slots] = amount[:, None] * (-1.0) ** doubts.moments
        return jitter


def _settling(precision: Floats, gradient: Floats) -> Floats:
    """The step that a course's start would take with nothing new to explain.

    A course knows no bounds, and finds a mode where the levels hold a mean. That is no change.
    """
    return (inverses(precision.reshape(-1, *precision.shape[-2:])) @ gradient[..., None]).reshape(
        gradient.shape
    )


def _shift_of(layout: Layout, slot: int) -> Floats:
    """The move in the long vector that raises a slot by 1 in every row."""
    shift = np.zeros(layout.size)
    if slot in layout.varying:
        table, column, _ = layout.varying[slot]
        shift[table.positions[:, column]] = shift[table.means[column]] = 1
    else:
        shift[layout.constant[slot]] = 1
    return shift * ~layout.references


def _moments(log: Log) -> tuple[Indices, Floats]:
    """Each row's place among the log's distinct times; and those, in typical steps."""
    if log.times is None:
        return np.zeros(log.rows, int), np.zeros(0)
    times, place = np.unique(log.times, return_inverse=True)
    step = np.median(np.diff(times)) if len(times) > 1 else 1.0
    return place[log.rounds], (times - times[0]) / step


def _cells(model: Levelled, moments: Indices) -> Indices:
    cells, seen = moments, set()
    for slot, (table, _, row) in model.layout.varying.items():
        if (table, row) not in seen:
            seen.add((table, row))
            cells = np.unique(
                cells * model.layout.size + model.positions[slot], return_inverse=True
            )[1]
    return cells
