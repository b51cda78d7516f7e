"""What the filters of a single log have found: which departures from the game, where and when."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.time.filters import DRIFT, JUMP, ODD, SHAPE
from firstmover.beliefs.time.shape import STEPS
from firstmover.beliefs.time.tracking import Tracked
from firstmover.numerics.points import Floats, Indices

#: How likely a departure must be, to be reported. A log of the right model then seldom gets any.
_SURE = 0.9
#: Errors that are too small by less than this factor are left unsaid. A wrong shape is never
#: learned exactly, and what is left of it looks like noise.
_NOTABLE, _NOTABLE_BESIDE_SHAPE = 1.15, 1.5


class Findings(NamedTuple):
    #: By step of the filters: its last round, and θ as it then stood, (steps, parameters).
    rounds: Indices
    means: Floats
    sds: Floats
    changed: bool
    #: The steps at which followers jumped. A change with none is drift.
    jumps: Indices
    #: The rounds of bad data, and whether the latest of them may yet turn out to be a jump.
    odd: Indices
    undecided: bool
    #: By how much the plain errors are too small, and how much of that is from shared shocks.
    widening: float | None
    from_shocks: bool
    #: "smooth" or "steps", if the game's shape is wrong.
    shape: str | None

    @property
    def jump_rounds(self) -> Indices:
        """The first round of each step with a jump."""
        return np.append(0, self.rounds + 1)[self.jumps]

    @property
    def any(self) -> bool:
        return bool(self.changed or len(self.odd) or self.widening or self.shape)


def findings_of(tracked: Tracked) -> Findings:
    frame, bank, records = tracked.frame, tracked.bank, tracked.records
    weights, assumption = bank.weights[0], bank.assumption[0]
    odd, jump = _chances_by_step(tracked)
    rounds = np.array([record.round for record in records])
    changed = weights @ (bank.jumped[0] | (DRIFT[assumption] > 0)) > _SURE
    # Until the next rounds tell, a round far off may be either.
    unexplained = (odd + jump > _SURE) & (odd > 0.1) & ~changed
    listed = (odd > _SURE) | unexplained

    noise = bank.noise[0] * (frame.noise / frame.allowed_for)[0]
    shocks = 1 + bank.shock(frame.scales)[0] * frame.exposure[0]
    misshapen = weights @ (SHAPE[assumption] > 0) > _SURE
    notable = _NOTABLE_BESIDE_SHAPE if misshapen else _NOTABLE
    beyond_chance = np.maximum(notable**2, 1 + 3 * np.sqrt(2 / bank.freedom[0]))
    noisier = weights @ (noise * shocks > beyond_chance) > _SURE
    steps = weights @ (SHAPE[assumption] == STEPS) > 0.5
    return Findings(
        rounds=rounds,
        means=np.array([record.mean for record in records]),
        sds=np.array([record.sd for record in records]),
        changed=bool(changed),
        jumps=_peaks(jump) if changed else rounds[:0],
        odd=np.union1d(rounds[listed], tracked.screened).astype(np.intp),
        undecided=bool((unexplained & (odd <= _SURE)).any()),
        widening=float(np.sqrt(weights @ (noise * shocks))) if noisier else None,
        from_shocks=bool(weights @ shocks > weights @ noise),
        shape=("steps" if steps else "smooth") if misshapen else None,
    )


def _chances_by_step(tracked: Tracked) -> Floats:
    """That each step was bad data, and that it was a jump, in the light of the whole log."""
    weights, chances = tracked.bank.weights[0], []
    for record in reversed(tracked.records):
        chances.append((weights @ (record.kind == ODD), weights @ (record.kind >= JUMP)))
        weights = np.bincount(record.parent, weights, len(weights))
    return np.array(chances[::-1]).T


def _peaks(chances: Floats) -> Indices:
    """The likeliest step in each stretch that more likely than not holds a jump."""
    left, found = chances.copy(), []
    while left.max() > 0.1:
        peak = int(left.argmax())
        stretch = slice(max(peak - 3, 0), peak + 4)
        found += [peak] * bool(left[stretch].sum() > 0.5)
        left[stretch] = 0
    return np.sort(np.array(found, dtype=np.intp))
