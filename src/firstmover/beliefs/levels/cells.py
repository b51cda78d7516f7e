"""A log's rows by level and time, and the odd ones. A *cell* is one level at one time."""

import numpy as np

from firstmover.beliefs.levels.residuals import Residuals
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models.independent import Independent
from firstmover.numerics.points import Floats, Indices, Mask, same_values

#: A residual of fewer standard errors than this needs no closer look.
_PLAIN = 1.5
#: A deviance is odd beyond this plus twice the log of the number of rows. A right game has such a
#: row in about one log of a thousand.
_ODD = 14.0
#: A row with this share of all squared residuals may have hidden itself, by raising the noise.
_DOMINANT = 0.25


class Cells:
    def __init__(self, model: Independent, log: Log) -> None:
        sources = {(table, row): slot for slot, (table, _, row) in model.layout.varying.items()}
        own = [slot for (table, _), slot in sources.items() if not table.levels.factor.part]
        #: For each row: a number for its combination of levels. Parts of a date do not count.
        self.levels = same_values(model.positions[own])
        #: For each row: its place among the log's distinct times. And those, in typical steps.
        self.moments, self.times = np.zeros(log.rows, int), np.zeros(0)
        #: For each row: its cell. They are numbered by level, and then in order of time.
        self.of_row = np.arange(log.rows)
        if log.times is not None:
            times, place = np.unique(log.times, return_inverse=True)
            step = np.median(np.diff(times)) if len(times) > 1 else 1.0
            self.moments, self.times = place[log.rounds], (times - times[0]) / step
            self.of_row = same_values(np.array([self.levels, self.moments]))
        self.count = int(self.of_row.max()) + 1

    @cached_property
    def rows(self) -> Indices:
        """For each cell: one of its rows."""
        found = np.zeros(self.count, int)
        found[self.of_row] = np.arange(len(self.of_row))
        return found

    @cached_property
    def follows(self) -> Mask:
        """For each cell: whether the one before it is of the same level."""
        levels = self.levels[self.rows]
        return np.append(False, levels[1:] == levels[:-1]) & bool(len(self.times))

    def share_of_round(self, chosen: Mask) -> Floats:
        """Return, for each row, the share of its round's rows that are `chosen`."""
        return (np.bincount(self.moments, chosen) / np.bincount(self.moments).clip(1))[self.moments]


def signed_deviances(residuals: Residuals) -> Floats:
    """Return twice what each row's log-likelihood would gain from a tilt of its own, with its sign.

    Unlike a squared residual, this has about the tails of a χ² for skewed answers too.
    """
    information = residuals.tilt_information
    steps = np.where(information > 0, residuals.tilt_scores / information, 0.0)
    squares = steps**2 * information
    worst, every = squares.argmax(axis=0), np.arange(squares.shape[1])
    step, found = steps[worst, every], squares[worst, every]
    rows = np.flatnonzero((found > _PLAIN**2) | (residuals.discrete & (step < -0.9)))
    gains, size = np.zeros(len(rows)), abs(step[rows])
    # For a logarithm, Newton's step overshoots upwards and falls short downwards.
    for length in (np.log1p(size), size, 2 * size, 4 * size, 10 * size) if len(rows) else ():
        tilt = np.zeros((len(steps), len(rows)))
        tilt[worst[rows], np.arange(len(rows))] = np.sign(step[rows]) * length
        tilted = residuals.log_densities_at(rows, residuals.theta[:, rows], tilt)
        gains = np.fmax(gains, tilted - residuals.log_densities[rows])
    found[rows] = 2 * gains
    return np.sign(step) * found


def odd_rows(cells: Cells, deviances: Floats, before: Mask, stage: int) -> Mask:
    """Return the rows that look like bad data, given those that did `before`.

    At first only the worst row of a level is odd, since it drags the others' fit. Nor is a row
    whose neighbour in time misses likewise, until a change has had its chance to explain them both.
    """
    sizes, limit = abs(deviances), _ODD + 2 * np.log(len(deviances))
    odd = sizes > limit
    if not stage:
        odd |= sizes > max(_DOMINANT * sizes.sum(), _ODD / 2)
    if stage > 2 or not odd.any():
        return odd
    worst = np.zeros(cells.levels.max() + 1)
    np.maximum.at(worst, cells.levels, sizes * ~before)
    typical = np.bincount(cells.of_row, deviances) / np.bincount(cells.of_row)
    earlier = np.where(cells.follows, np.roll(typical, 1), 0.0)[cells.of_row]
    later = np.roll(np.where(cells.follows, typical, 0.0), -1)[cells.of_row]
    alike = np.maximum(earlier * np.sign(deviances), later * np.sign(deviances))
    return odd & (alike < sizes / 5) & (before | (sizes >= worst[cells.levels] / 2))
