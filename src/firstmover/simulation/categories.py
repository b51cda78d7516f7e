"""Rounds whose settings come from each path's own log, as in a category or after an observed past.

The leader decides as `next` does. The true followers read the same derived columns, but their
`usual` stays what it was in the first round, so that their parameters keep their meaning.
"""

from dataclasses import replace

import numpy as np

from firstmover.actions.whole.choices import Choices
from firstmover.actions.whole.outcomes import PlanSpace
from firstmover.actions.whole.search import best_plan
from firstmover.advice.contexts import History, started
from firstmover.advice.stackelberg import no_finite_cost
from firstmover.beliefs.trusting import certain
from firstmover.followers import Accuracy, follower_of
from firstmover.game.spec import Spec
from firstmover.logs import Log
from firstmover.logs.derived import Past
from firstmover.numerics.points import Floats
from firstmover.policies.cases import Cases
from firstmover.simulation.setup import Setup


def coming(
    spec: Spec, past: Past, given: Floats, last: Floats | None, horizon: int, first: bool
) -> tuple[Floats, Floats]:
    """Return a round's contexts as formulas take them, and its last actions.

    A context with `next` is as `given` only in the `first` round, and `last` holds only then too.
    """
    history, given = History(spec, past), given.copy()
    if not first:
        given[[row - history.first for row in spec.moves]] = np.nan
    given = started(history, given)
    told = (
        None
        if last is None or not first
        else {x: y for x, y in zip(spec.actions.names, last.tolist(), strict=True) if y == y}
    )
    return history.completed(given, told, horizon), history.last_actions(given, told)


class TrueRounds:
    """The true settings of one path, and the regret of what it plays."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.spec = setup, setup.world.own
        self._usual: Floats | None = None

    @np.errstate(all="ignore")
    def of(self, log: Log, played: Floats, theta: Floats, index: int) -> tuple[Floats, Floats]:
        """Return the true settings of a round, and each row's part in the regret of its plan."""
        setup, spec, size = self.setup, self.spec, len(self.spec.actions.names)
        hidden = setup.schedule.hidden[:, index % setup.schedule.cycle]

        def named(settings: Floats) -> Floats:
            return setup.world.settings(settings, hidden)[: len(spec.setting_names)]

        own = named(played)
        own[:size] = np.where(np.isnan(own[:size]), spec.actions.low[:, None], own[:size])
        past = Past(
            replace(
                log, settings=named(log.settings), responses=setup.world.as_given(log.responses)
            )
        )
        last = setup.schedule.told if spec is setup.spec else None
        contexts, last = coming(spec, past, own[size:], last, setup.rounds - index, not index)
        usual = [row - size for row in spec.columns("usual")]
        if (
            self._usual is not None
            and self._usual.shape == contexts[usual].shape
            and setup.schedule.same_labels
        ):
            contexts[usual] = np.where(np.isnan(self._usual), contexts[usual], self._usual)
        self._usual = contexts[usual]
        cases = Cases(certain(spec, theta.T), contexts, theta.T[:, None], None, Accuracy.FINE)
        space = PlanSpace(Choices(spec, contexts, last), last, cases.expectations)
        settings = space.across(np.vstack([own[:size], space.choices.contexts]))
        costs = follower_of(spec).expected_cost(settings, theta) + np.zeros(len(theta.T))
        if not np.isfinite(costs).all():
            raise no_finite_cost(spec, f"an action that was played in round {index + 1}")
        regrets = costs - best_plan(space, cases.mean_cost).costs
        # One row may do better than in the best plan, at another's cost. The whole plan cannot.
        return settings, regrets * (regrets.sum() > 0)
