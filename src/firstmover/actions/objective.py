"""A score together with the constraints of its problems: all that a local search needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from firstmover.actions.constraints import Constraints
from firstmover.actions.projection import project
from firstmover.numerics.points import Floats

#: From actions (elements, problems or 1, points) and the problems' numbers to (problems, points).
#: Lower is better.
Score = Callable[[Floats, np.ndarray], Floats]


def scores(score: Score, actions: Floats, which: np.ndarray, block: int) -> Floats:
    """In blocks of about `block` points, and infinite where the score is not finite."""
    count = actions.shape[2]
    values, rows = np.empty((len(which), count)), max(block // max(count, 1), 1)
    for first in range(0, len(which), rows):
        some = slice(first, first + rows)
        part = actions if actions.shape[1] == 1 else actions[:, some]
        for start in range(0, count, block):
            points = slice(start, start + block)
            values[some, points] = score(np.ascontiguousarray(part[:, :, points]), which[some])
    values[~np.isfinite(values)] = np.inf
    return values


class Objective(NamedTuple):
    """Trials are (elements, trials, problems): long axes go last, where NumPy is fast."""

    score: Score
    which: np.ndarray
    rules: Constraints
    block: int

    def take(self, some: np.ndarray) -> "Objective":
        return Objective(self.score, self.which[some], self.rules.take(some), self.block)

    def __call__(self, trials: Floats) -> Floats:
        """(trials, problems), whether or not they meet the constraints."""
        return scores(self.score, trials.swapaxes(1, 2), self.which, self.block).T.copy()

    def feasible(
        self, targets: Floats, softness: Floats, smooth: bool = False
    ) -> tuple[Floats, Floats]:
        """The feasible actions nearest `targets`, and their scores: infinite where none was met.

        With `smooth`, no element crosses a threshold on its way.
        """
        rules, (size, count, problems) = self.rules, targets.shape
        if not rules.count:
            trials = rules.lattice.snap(targets)
            return trials, self(trials)
        rules, flat = rules.take(np.tile(np.arange(problems), count)), targets.reshape(size, -1)
        flat, holds = project(
            rules.smooth_around(flat) if smooth else rules,
            flat,
            np.broadcast_to(softness, targets.shape).reshape(size, -1),
        )
        trials = flat.reshape(targets.shape)
        return trials, np.where(holds.reshape(count, problems), self(trials), np.inf)


def best_of(trials: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each problem's best trial, and its score."""
    best, problems = values.argmin(axis=0), np.arange(values.shape[1])
    return trials[:, best, problems], values[best, problems]
