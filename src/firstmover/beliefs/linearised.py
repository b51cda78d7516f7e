"""The choices of a population, in draws from a Gaussian belief about it.

Choices pin types and spreads down only to a curved ridge. Gaussian draws leave that ridge, and so
predict badly even at actions that the log has seen thousands of times. There the log odds are
taken to be linear in the state, as the Gaussian itself assumes. Where the log has little to say,
each draw keeps its own prediction.
"""

from functools import lru_cache

import numpy as np

from firstmover.beliefs.protocol import Belief
from firstmover.followers import Follower
from firstmover.followers.protocol import joined
from firstmover.game import Spec
from firstmover.game.symbolic.structure import structure
from firstmover.numerics.linear import finite_or, inverses
from firstmover.numerics.points import Floats, Indices

#: Where the log is worth this many answers to a setting, the two predictions count alike.
_EVEN = 30


class Linearised:
    """In place of a follower with options. The batch starts with the problems `which`."""

    def __init__(self, follower: Follower, belief: Belief, which: Indices) -> None:
        self.follower, self.spec = follower, belief.spec
        self._centre = belief.centre[which]
        self._covariance = finite_or(inverses(belief.plain.precision[which]), 0.0)

    def expected_cost(self, settings: Floats, theta: Floats, tilt: Floats | None = None) -> Floats:
        spec = self.spec
        if _differs_by_member(spec):
            return self.follower.expected_cost(settings, theta, tilt)
        costs = spec.formulas.leader_cost(settings, spec.parameters.start)
        costs = np.where(spec.formulas.available(settings), costs, 0.0)
        return np.einsum("k...,k...->...", self._chances(settings, theta, tilt), costs)

    def moments(
        self, settings: Floats, theta: Floats, tilt: Floats | None = None
    ) -> tuple[Floats, Floats]:
        chances = self._chances(settings, theta, tilt)
        return chances, np.sqrt(chances * (1 - chances))

    def _chances(self, settings: Floats, theta: Floats, tilt: Floats | None) -> Floats:
        size, rest = len(theta), [None] * (theta.ndim - 2)
        centre, none = self._centre.T[(..., *rest)], None
        moves = theta - centre
        if tilt is not None:
            none, moves = np.zeros((len(tilt), *[1] * (tilt.ndim - 1))), joined([moves, tilt])
        options = np.arange(len(self.spec.options), dtype=float).reshape(-1, *[1] * theta.ndim)
        logs, scores, _ = self.follower.derivatives(settings, centre, options, tilt=none)
        scores = finite_or(scores, 0.0)
        linear = logs + np.einsum("km...,m...->k...", scores, moves)
        linear = np.exp(linear - linear.max(axis=0))
        linear /= linear.sum(axis=0)

        # tr(F Σ) is 1 over the number of answers that the log is worth at the setting.
        own = scores[:, :size]
        spread = np.einsum("pmn,knp...->kmp...", self._covariance, own)
        leverage = (np.exp(logs) * (own * spread).sum(axis=1)).sum(axis=0)
        weight = 1 / (1 + _EVEN * leverage.clip(0) / max(len(logs) - 1, 1))
        exact = self.follower.moments(settings, theta, tilt)[0]
        return exact + finite_or(weight * (linear - exact), 0.0)


@lru_cache(maxsize=64)
def _differs_by_member(spec: Spec) -> bool:
    """Whether the leader's cost reads the parameters, which differ between followers."""
    program, every = spec.program, np.ones(len(spec.parameters.names), bool)
    return bool(structure(program.graph, [program.leader_cost], {"theta": every}).degree)
