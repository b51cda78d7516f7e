"""What doubt has found in one log: which departures from the game, where and when."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from firstmover.beliefs.levels.backfitting import Backfit
from firstmover.beliefs.levels.silence import Silence
from firstmover.beliefs.time.filters import DRIFT, JUMP, ODD, SHAPE
from firstmover.beliefs.time.shape import STEPS
from firstmover.beliefs.time.tracking import Tracked, chances_by_step
from firstmover.numerics.points import Floats, Indices

#: How likely a departure must be, to be reported. A log of the right model then seldom gets any.
_SURE = 0.9
#: Errors that are too small by less than this factor are left unsaid. A wrong shape is never
#: learned exactly, and what is left of it looks like noise.
_NOTABLE, _NOTABLE_BESIDE_SHAPE = 1.15, 1.5
#: The log Bayes factor from which the levels' own drift is reported.
_DRIFT_ODDS = 4.5


class Course(NamedTuple):
    """The shared θ as it stood after each step of the filters."""

    #: Each step's first and last round.
    firsts: Indices
    rounds: Indices
    #: (steps, parameters)
    means: Floats
    sds: Floats


class LevelJump(NamedTuple):
    #: The level's first row after the jump, and its latest.
    first: int
    last: int
    #: By slot: how far it moved, and the standard error of that.
    sizes: Floats
    errors: Floats


@dataclass(frozen=True)
class Findings:
    """Rows and rounds are numbered as in the log that was doubted."""

    course: Course
    #: Whether the shared θ has changed, and the steps at which it jumped. With none, it drifts.
    changed: bool
    jumps: Indices
    #: The rounds of bad data, and whether the latest round or row may yet turn out to be a change.
    odd_rounds: Indices
    undecided: bool
    #: By how much the plain errors are too small, and whether mostly because answers share errors.
    widening: float | None
    from_shocks: bool
    #: "smooth" or "steps", if the game's shape is wrong.
    shape: str | None
    #: What single levels went through. The drift is one round's sd, by slot.
    odd_rows: Indices = field(default_factory=lambda: np.zeros(0, int))
    silences: tuple[Silence, ...] = ()
    level_jumps: tuple[LevelJump, ...] = ()
    level_drift: Floats | None = None

    @property
    def of_levels(self) -> bool:
        """Whether any level has changed on its own."""
        lasting = any(x.opens or x.closes for x in self.silences)
        return bool(lasting or self.level_jumps or self.level_drift is not None)

    @property
    def any_odd(self) -> bool:
        passing = any(not (x.opens or x.closes) for x in self.silences)
        return bool(len(self.odd_rounds) or len(self.odd_rows) or passing)

    @property
    def any(self) -> bool:
        return bool(self.changed or self.of_levels or self.any_odd or self.widening or self.shape)


def findings_of(tracked: Tracked, rounds: Indices, backfit: Backfit | None) -> Findings:
    """`rounds` has the log's number for each round that the filters saw."""
    frame, bank = tracked.frame, tracked.bank.confirmed()
    (weights,), (assumption,), (chances,) = (
        bank.weights,
        bank.assumption,
        chances_by_step(tracked._replace(bank=bank)),
    )
    odd, jump, course = chances[:, ODD], chances[:, JUMP:].sum(axis=1), _course(tracked, rounds)
    changed = weights @ (bank.jumped[0] | (DRIFT[assumption] > 0)) > _SURE
    # Until the next rounds tell, a round far off may be either.
    unexplained = (odd + jump > _SURE) & (odd > 0.1) & ~changed
    screened = rounds[[round for _, round in tracked.screened]]
    odd_rounds = np.union1d(course.rounds[(odd > _SURE) | unexplained], screened).astype(np.intp)

    noise = bank.noise[0] * (frame.noise / frame.allowed_for)[0]
    shocks = np.maximum(
        1 + bank.shock(frame.scales)[0] * frame.exposure[0], frame.design.contrasts[0]
    )
    misshapen = weights @ (SHAPE[assumption] > 0) > _SURE
    notable = _NOTABLE_BESIDE_SHAPE if misshapen else _NOTABLE
    beyond_chance = np.maximum(notable**2, 1 + 3 * np.sqrt(2 / bank.freedom[0]))
    noisier = weights @ (noise * shocks > beyond_chance) > _SURE
    steps = weights @ (SHAPE[assumption] == STEPS) > 0.5
    odd_rows = np.flatnonzero(backfit.lone_rows) if backfit else np.zeros(0, int)
    latest = (
        backfit is not None
        and (backfit.cells.moments[odd_rows] == len(backfit.cells.times) - 1).any()
    )
    return Findings(
        course=course,
        changed=bool(changed),
        jumps=_peaks(jump) if changed else rounds[:0],
        odd_rounds=odd_rounds,
        undecided=bool((unexplained & (odd <= _SURE)).any() or rounds[-1] in odd_rounds or latest),
        widening=float(np.sqrt(weights @ (noise * shocks))) if noisier else None,
        from_shocks=bool(weights @ shocks > weights @ noise),
        shape=("steps" if steps else "smooth") if misshapen else None,
        odd_rows=odd_rows,
        silences=tuple(backfit.silences) if backfit else (),
        level_jumps=_level_jumps(backfit) if backfit else (),
        level_drift=_level_drift(backfit) if backfit else None,
    )


def _course(tracked: Tracked, rounds: Indices) -> Course:
    last, weights, means, variances = (
        np.array([getattr(record, name) for record in tracked.records])
        for name in ("round", "weights", "means", "variances")
    )
    mean = weights @ means[:, 0]
    variance = weights @ (variances[:, 0] + (means[:, 0] - mean) ** 2)
    return Course(
        rounds[np.append(0, last[:-1] + 1)], rounds[last], mean[:, 0], np.sqrt(variance[:, 0])
    )


def _peaks(chances: Floats) -> Indices:
    """Return the likeliest step in each stretch that more likely than not holds a jump."""
    left, found = chances.copy(), []
    while left.max() > 0.1:
        peak = int(left.argmax())
        stretch = slice(max(peak - 3, 0), peak + 4)
        found += [peak] * bool(left[stretch].sum() > 0.5)
        left[stretch] = 0
    return np.sort(np.array(found, dtype=np.intp))


def _level_jumps(backfit: Backfit) -> tuple[LevelJump, ...]:
    """Return them with the clearest first."""
    changes, slots, moments = backfit.changes, backfit.own_slots, backfit.cells.moments
    if changes is None or not changes.jumped.any():
        return ()
    level = backfit.rows.positions[slots[0]] // backfit.layout.arrow.size
    rows = np.flatnonzero(
        (changes.jumped[level] > 0) & (moments >= backfit.starts[changes.jumped[level]])
    )
    rows = rows[np.lexsort([moments[rows], level[rows]])]
    levels, starts, counts = np.unique(level[rows], return_index=True, return_counts=True)
    sizes, errors = (
        np.zeros((len(levels), len(backfit.alone))),
        np.ones((len(levels), len(backfit.alone))),
    )
    sizes[:, slots], errors[:, slots] = changes.sizes[levels], changes.errors[levels]
    order = np.argsort(-np.nan_to_num(abs(sizes) / errors).max(axis=1), kind="stable")
    return tuple(
        LevelJump(int(rows[starts[i]]), int(rows[starts[i] + counts[i] - 1]), sizes[i], errors[i])
        for i in order
    )


def _level_drift(backfit: Backfit) -> Floats | None:
    if (
        backfit.changes is None
        or not backfit.changes.pace
        or backfit.changes.drift_odds < _DRIFT_ODDS
    ):
        return None
    found = np.zeros(len(backfit.alone))
    found[backfit.own_slots] = np.sqrt(np.diag(backfit.changes.drift))
    return found
