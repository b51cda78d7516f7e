"""Levels that sold nothing for a stretch of time, while the others went on selling."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.levels.cells import Cells
from firstmover.beliefs.levels.residuals import Residuals
from firstmover.game import Spec
from firstmover.game.sections.distributions import COUNTS
from firstmover.models.answers import Answers
from firstmover.numerics.points import Floats, Indices, Mask

#: Minus the log probability of a silence that is no chance, beyond the log of the number of cells.
#: At first it is less, since the silence itself has lowered the fit and raised the noise.
_UNLIKELY, _AT_FIRST = 9.0, 0.0


class Silence(NamedTuple):
    #: A row from its first cell, and one from its last.
    first: int
    last: int
    #: Whether the level's rows begin with it, and whether they end with it.
    opens: bool
    closes: bool
    #: What the level would have sold in it.
    expected: float


def silent_rows(answers: Answers) -> Mask:
    """Return the rows in which every count is 0, or everybody took the outside option."""
    spec, counts = answers.spec, answers.counts[:, 0]
    if spec.options and (outside := outside_option(spec)) is not None:
        return np.asarray(((answers.responses[:, 0, 0] == outside) | (counts == 0)).all(axis=0))
    if spec.distributions and all(x.name in COUNTS for x in spec.distributions):
        return np.asarray(~(answers.responses[:, :, 0].any(axis=1) & (counts > 0)).any(axis=0))
    return np.zeros(answers.rows, bool)


def outside_option(spec: Spec) -> int | None:
    """Return the one option whose cost to the follower no action changes, if there is just one."""
    untouched = ~np.any([spec.readers(x) for x in range(len(spec.actions.names))], axis=0)
    return int(untouched.argmax()) if untouched.sum() == 1 else None


def silences(
    cells: Cells, silent: Mask, residuals: Residuals, first_look: bool
) -> tuple[list[Silence], Mask]:
    """Return the runs of two or more silent cells that are too long for chance, and their rows."""
    quiet = np.bincount(cells.of_row, ~silent) == 0
    continues = quiet & np.roll(quiet, 1) & cells.follows
    if not continues.any():
        return [], silent & False
    run = np.cumsum(~continues) - 1
    rows = np.flatnonzero(quiet[cells.of_row])
    # Where most levels are silent, it is a matter of the whole round.
    alone = cells.share_of_round(quiet[cells.of_row])[rows] <= 0.5
    own, count = run[cells.of_row[rows]], run[-1] + 1
    surprise = np.bincount(own, -residuals.log_densities[rows] * alone, count)
    limit = np.log(cells.count) + (_AT_FIRST if first_look else _UNLIKELY)
    chosen = np.flatnonzero((surprise > limit) & (np.bincount(run) > 1))
    expected = np.bincount(own, _expected(residuals, rows), count)
    starts, ends = np.searchsorted(run, chosen), np.searchsorted(run, chosen, "right") - 1
    closes = ~np.append(cells.follows, False)[ends + 1]
    columns = cells.rows[starts], cells.rows[ends], ~cells.follows[starts], closes, expected[chosen]
    found = [Silence(*parts) for parts in zip(*(x.tolist() for x in columns), strict=True)]
    return found, np.isin(run, chosen)[cells.of_row]


def closing_tilt(spec: Spec, silence: Silence) -> Floats:
    """Return the tilt under which a level would have sold half a unit in all of its silence."""
    fall = min(np.log(0.5 / silence.expected), 0.0)
    if spec.options:
        return -fall * (np.arange(len(spec.options)) == outside_option(spec))
    return np.full(len(spec.responses.names), fall)


def _expected(residuals: Residuals, rows: Indices) -> Floats:
    answers, spec = residuals.model.answers.take(rows), residuals.model.spec
    means = residuals.model.follower.moments(answers.settings[:, 0], residuals.theta[:, rows])[0]
    sold = 1 - means[outside_option(spec)] if spec.options else means.sum(axis=0)
    return np.nan_to_num(sold * answers.counts.sum(axis=(0, 1)))
