"""The shared parameters over time, as the filters followed them."""

from typing import NamedTuple

import numpy as np

from firstmover.beliefs.posterior import Posterior
from firstmover.inference.estimation import Z_95
from firstmover.numerics.points import Floats, Indices


class Trajectory(NamedTuple):
    """The parameters as they stood after some of the rounds: each (rounds, parameters)."""

    names: list[str]
    rounds: Indices
    means: Floats
    low: Floats
    high: Floats
    #: The first round after each jump, and the rounds of bad data.
    jumps: Indices
    odd: Indices

    @property
    def movement(self) -> Floats:
        """How far each parameter has moved, against the width of its range."""
        later = slice(len(self.rounds) // 8 + 1, None)
        with np.errstate(all="ignore"):
            return np.ptp(self.means[later], axis=0) / (self.high - self.low)[later].mean(axis=0)


def trajectory_of(posterior: Posterior) -> Trajectory | None:
    """Return None without time, or if the model is trusted."""
    if posterior.log.times is None or (found := posterior.findings) is None:
        return None
    spec, course = posterior.spec, found.course
    spread = course.means + Z_95 * course.sds * np.array([0, -1, 1])[:, None, None]
    ends = spread.clip(spec.parameters.low[spec.free], spec.parameters.high[spec.free])
    names = [spec.parameters.names[index] for index in spec.free]
    for slot, (table, _, _) in posterior.layout.varying.items():
        names[slot] += f" (typical {table.levels.factor.name})"
    shown = np.flatnonzero(posterior.levels.moving) if posterior.levels else np.arange(len(names))
    means, low, high = ends[..., shown]
    names, jumps = [names[x] for x in shown], course.firsts[found.jumps]
    return Trajectory(names, course.rounds, means, low, high, jumps, found.odd_rounds)
