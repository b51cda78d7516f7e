"""From a belief to an action. Advice, studies and simulations all decide here."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from firstmover.actions.objective import Score
from firstmover.beliefs.protocol import Belief
from firstmover.errors import ArgumentError
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats, Indices, Mask
from firstmover.policies.fixed import FIXED
from firstmover.policies.lookahead import LOOKAHEAD
from firstmover.policies.registry import Choice
from firstmover.policies.scene import Ranking, Scene, Turn

_REDRAWS = 32
#: Two scores that differ by less than this share are equal, for a search's precision.
_SAME = 1e-5


class Cap(NamedTuple):
    """How much more than the cheapest action a round may be expected to cost."""

    amount: float
    #: Whether that is a share of the cheapest action's cost, and not money over all followers.
    relative: bool


def cap_of(value: Any) -> Cap | None:
    """From a number, or from text such as "50" or "2%"."""
    if value is None:
        return None
    relative, amount = isinstance(value, str) and value.strip().endswith("%"), math.nan
    if isinstance(value, str | Real) and not isinstance(value, bool):
        try:
            amount = float(str(value).strip().removesuffix("%"))
        except ValueError:
            amount = math.nan
    if not 0 <= amount < math.inf:
        raise ArgumentError(
            f"--experiment-cap takes an amount of 0 or more, such as 50, or a share such as '2%', "
            f"not {value!r:.60}."
        )
    return Cap(amount / 100 if relative else amount, relative)


class Decision:
    """Each problem's action, and on request how the belief judges it. Costs are per follower."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        belief: Belief,
        contexts: Floats,
        turn: Turn,
        choice: Choice,
        cap: Cap | None = None,
        rivals: Floats | None = None,
    ) -> None:
        """No search ends with a worse score than one of `rivals` (elements, problems, points).

        Those that are NaN or not allowed do not count.
        """
        self._rivals = rivals
        policy, belief = choice.policy, belief.plain if choice.trusts else belief.damped()
        self._belief = belief
        self.scene = Scene(choice.belief(belief), contexts, turn, policy.effort, policy.accuracy)
        self._choice, self._cap = choice, None if policy is FIXED else cap
        ranking = policy.rank(self.scene, **dict(choice.options))
        if policy is LOOKAHEAD and rivals is not None:
            # An experiment is priced against the cheapest action, so it must beat that too.
            self._rivals = np.concatenate([rivals, self.cheapest[0][..., None]], axis=2)
        self._later = ranking.later if isinstance(ranking, Ranking) else None
        found, scores = (
            self._best_of(ranking) if isinstance(ranking, Ranking) else self._drawn(ranking)
        )
        feasible, sets = self.scene.feasible, self.scene.sets
        #: (elements, problems), as printed.
        self.actions = (
            found if policy is FIXED else feasible.printed(found, self.scene.effort.precision, sets)
        )
        #: Whether any action had a score.
        self.found: Mask = np.isfinite(scores) & ~feasible.empty[sets]
        if self._cap is not None:
            within = (
                self._within_cap(self.actions[..., None], self.scene.problems)[:, 0] & self.found
            )
            self.actions = np.where(within, self.actions, self.cheapest[0])
            self.found = np.isfinite(self.cheapest[1])

    @cached_property
    def judge(self) -> Scene:
        """The scene in which costs are expected, whatever the policy."""
        if self._choice.policy is LOOKAHEAD:
            return self.scene
        scene = self.scene
        return Scene(self._belief, scene.contexts, scene.turn, LOOKAHEAD.effort, LOOKAHEAD.accuracy)

    @cached_property
    @np.errstate(all="ignore")
    def cheapest(self) -> tuple[Floats, Floats]:
        """The action of least expected cost, and that cost."""
        judge = self.judge
        actions, costs = self._minimised(judge, judge.expected_cost, judge.scenarios.optima)
        actions = judge.feasible.printed(actions, judge.effort.precision, judge.sets)
        return actions, np.where(np.isfinite(costs), self.expected_cost(actions), np.inf)

    @np.errstate(all="ignore")
    def expected_cost(self, actions: Floats) -> Floats:
        return self.judge.expected_cost(actions[..., None], self.judge.problems)[:, 0]

    @cached_property
    def experiments(self) -> Mask:
        """Whether each action is expected to cost more than the cheapest."""
        (cheapest, least), judge = self.cheapest, self.judge
        same = judge.feasible.alike(self.actions, cheapest, judge.effort.precision)
        return ~same & ~(self.expected_cost(self.actions) <= least + 1e-12 * abs(least))

    @np.errstate(all="ignore")
    def saving(self, rivals: Floats) -> Floats | None:
        """What each action saves in later rounds against a rival, if the policy prices that."""
        if self._later is None:
            return None
        later = self._later(np.stack([rivals, self.actions], axis=2), self.scene.problems)
        return later[:, 0] - later[:, -1]

    def _best_of(self, ranking: Ranking) -> tuple[Floats, Floats]:
        if self._cap is None:
            return self._minimised(self.scene, ranking.score, ranking.hints)

        def capped(actions: Floats, which: Indices) -> Floats:
            # Rounding the action for print must not break the cap.
            within = self._within_cap(actions, which, 0.99)
            return np.where(within, ranking.score(actions, which), np.inf)

        hints = [x for x in (self.cheapest[0][..., None], ranking.hints) if x is not None]
        return self._minimised(self.scene, capped, np.concatenate(hints, axis=2))

    def _minimised(self, scene: Scene, score: Score, hints: Floats | None) -> tuple[Floats, Floats]:
        """Search, and search again from the rivals wherever one of them does better."""
        actions, least = scene.minimise(score, hints)
        if self._rivals is None or scene.feasible.whole(scene.effort, scene.sets).all():
            return actions, least
        rivals = scene.hints(self._rivals, actions[..., None])
        beaten = np.fmin.reduce(score(rivals, scene.problems), axis=1) < least - _SAME * abs(least)
        if not beaten.any():
            return actions, least
        again, lower = scene.minimise(score, rivals)
        return np.where(beaten, again, actions), np.where(beaten, lower, least)

    def _drawn(self, actions: Floats) -> tuple[Floats, Floats]:
        """A policy that names its own action tries again until it keeps to the cap."""
        for _ in range(_REDRAWS if self._cap else 0):
            if (within := self._within_cap(actions[..., None], self.scene.problems)[:, 0]).all():
                break
            again: Any = self._choice.policy.rank(self.scene, **dict(self._choice.options))
            actions = np.where(within, actions, again)
        return actions, np.zeros(actions.shape[1])

    def _within_cap(self, actions: Floats, which: Indices, share: float = 1.0) -> Mask:
        assert self._cap is not None
        least, (amount, relative) = self.cheapest[1][which, None], self._cap
        room = amount * abs(least) if relative else amount / self.scene.turn.followers
        return self.judge.expected_cost(actions, which) <= least + share * room
