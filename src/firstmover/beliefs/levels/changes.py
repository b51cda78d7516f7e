"""What each level went through alone: its own drift, and a jump of its own."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.levels.step_regression import (
    Quadratic,
    StepRegression,
    drift_steps,
    jump_steps,
    no_steps,
)
from firstmover.numerics.blocks import blocks
from firstmover.numerics.linear import diagonals
from firstmover.numerics.points import Floats, Indices

_DRIFT_STEPS = 24
#: The variances of drift that are tried, as multiples of one round's sampling variance.
_DRIFTS = np.append(0.0, np.geomspace(1e-4, 1e6, 31))
#: The log Bayes factor that a change must earn, beyond that for the choice of its level.
_PENALTY = 3.0
#: All levels drift at one pace, which this many of them tell well enough.
_SAMPLE = 64


class LevelChanges(NamedTuple):
    """Arrays have a leading axis of levels, and are over the level's parameters that may move."""

    start: Floats
    #: (levels, stretches, r): what has drifted and jumped by each stretch of time; and drifted.
    moves: Floats
    drifted: Floats
    #: What the departures add to the covariance of the latest round's parameters.
    excess: Floats
    #: In a unit of time: the variance along each direction, and the covariance that makes.
    pace: float
    drift: Floats
    drift_odds: float
    #: The stretch in which each level jumped, or 0; and by how much, with the standard error.
    jumped: Indices
    sizes: Floats
    errors: Floats
    freedom: float


def level_changes(
    quadratic: Quadratic,
    unit: Floats,
    sd: Floats,
    times: Floats,
    directions: Floats,
    pace: float,
    share: float,
) -> LevelChanges:
    """Seek jumps at the `pace` of drift so far found, and then find that pace again.

    `unit` (levels, r) is what one stretch says of each parameter. A jump counts only if its
    evidence is `share` of the strongest: until a large one is fitted, other levels seem to move.
    """
    count, _, size = quadratic.scores.shape
    walk = drift_steps(times, directions, max(_DRIFT_STEPS // len(directions), 4))
    parts = blocks(count, len(times) * size * (size + walk.rounds.size * (pace > 0)) // 2)
    # Between two steps of drift, the drift itself would pass for a jump.
    among = np.unique(walk.rounds) if pace else np.arange(1, len(times))
    scans = [
        StepRegression(quadratic.take(p), walk.scaled(pace)).solve().best_jump(unit[p], sd, among)
        for p in parts
    ]
    odds, rounds, variances = map(np.concatenate, zip(*scans, strict=True))
    # The more levels have plainly jumped, the less it takes to believe it of another.
    plainly = (odds > np.log(count) + _PENALTY).sum()
    jumped = odds > max(np.log(count / max(plainly, 1)) + _PENALTY, share * odds.max())
    jumps = jump_steps(rounds, variances * jumped[:, None]) if jumped.any() else no_steps(size)

    sample = np.unique(np.linspace(0, count - 2, _SAMPLE).astype(int))
    tried = StepRegression(quadratic.take(sample), jumps.take(sample) | walk)
    table = np.nansum(tried.by_drift(walk.rounds.size, _DRIFTS), axis=0)
    drift_odds = float(table.max() - table[0])
    pace = float(_DRIFTS[table.argmax()]) if drift_odds > _PENALTY else 0.0

    steps, own, found, freedom = jumps | walk.scaled(pace), jumps.rounds.shape[1], [], 0.0
    for part in blocks(count, (size + steps.rounds.shape[1]) ** 2):
        fit = StepRegression(quadratic.take(part), steps.take(part)).solve()
        plain = StepRegression(quadratic.take(part), no_steps(size)).solve()
        moves, drifted = fit.moves(), fit.moves(slice(own, None))
        errors = np.sqrt(diagonals(fit.covariance(size, size + own)))
        found.append((fit.start, moves, drifted, fit.covariance() - plain.covariance(), errors))
        freedom += fit.freedom()
    start, moves, drifted, excess, errors = map(np.concatenate, zip(*found, strict=True))
    sizes = (moves - drifted)[:, -1]
    return LevelChanges(
        start,
        moves,
        drifted,
        excess,
        pace,
        pace * directions.T @ directions,
        drift_odds,
        rounds * jumped,
        sizes,
        errors,
        freedom,
    )
