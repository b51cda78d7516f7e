"""The best action in a given state, and what uncertainty about that state is expected to cost."""

import numpy as np

from firstmover.actions.effort import BRISK, THOROUGH
from firstmover.actions.inducing import inducing_actions
from firstmover.actions.whole.choices import Choices
from firstmover.actions.whole.outcomes import PlanSpace
from firstmover.actions.whole.search import best_plan
from firstmover.beliefs.protocol import Belief
from firstmover.errors import GameError
from firstmover.followers import Accuracy
from firstmover.game import Spec
from firstmover.numerics.points import Floats
from firstmover.numerics.streams import Streams
from firstmover.policies.cases import Cases
from firstmover.policies.scene import Scene, Turn
from firstmover.results import Notice

#: Among this few elements, the search by swaps finds the best under a rule that counts.
_FEW = 6


def scene_for(belief: Belief, contexts: Floats, accuracy: Accuracy = Accuracy.FINE) -> Scene:
    """Return a scene for questions that no policy asks. All its problems have the same draws."""
    effort = BRISK._replace(precision=1e-5) if accuracy == Accuracy.ROUGH else THOROUGH
    return Scene(belief, contexts, Turn(Streams(np.zeros(len(belief.mean), int))), effort, accuracy)


@np.errstate(all="ignore")
def best_actions(
    belief: Belief, states: Floats, contexts: Floats, last: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the best action in each problem's state, as printed, and its cost: infinite if none.

    It is never worse than the `last` action, where that is allowed.
    """
    scene, spec, hints = scene_for(belief, contexts), belief.spec, None
    feasible, sets = scene.feasible, scene.sets
    if spec.best_response and spec.options and not feasible.whole(scene.effort, sets).all():
        feasible.check()
        hints = inducing_actions(spec, feasible, contexts[:, 0], states[0])[:, None]
    elif not feasible.whole(scene.effort, sets).all():
        known = [] if last is None else [last]
        if feasible.rules.thresholds is not None and feasible.size > _FEW:
            known.append(_by_programme(belief, states, contexts, last))
            if scene.allows(known[-1][..., None]).all():
                scene.effort = scene.effort._replace(candidates=64, starts=3, pairs=4, wary=False)
        if known:
            some = feasible.candidates(scene.effort, sets)[..., :1]
            hints = scene.hints(np.stack(known, axis=2), some)
    actions, least = scene.minimise(scene.cost_at(states), hints)
    if not spec.best_response:
        return feasible.printed(actions, scene.effort.precision, sets), least
    # The best action sits at a tie, where rounding can change the follower's answer.
    forms = np.stack([feasible.printed(actions, 10.0**-x, sets) for x in (7, 10, 13, 18)], axis=2)
    costs = scene.cost_at(states)(forms, scene.problems)
    good = costs <= (np.fmin.reduce(costs, axis=1) + 1e-7 * abs(least))[:, None]
    return forms[:, scene.problems, good.argmax(axis=1)], least


def _by_programme(belief: Belief, states: Floats, contexts: Floats, last: Floats | None) -> Floats:
    """Search by integer programmes, which choose well among many elements under a count."""
    shape = len(belief.spec.actions.names), len(states)
    last = np.full(shape, np.nan) if last is None else last
    contexts = contexts + np.zeros(len(states))
    cases = Cases(belief, contexts, states[:, None], None, Accuracy.FINE)
    space = PlanSpace(Choices(belief.spec, contexts, last), last, cases.expectations)
    return best_plan(space, cases.mean_cost).values[space.choices.of_row]


@np.errstate(all="ignore")
def expected_regret(
    belief: Belief, contexts: Floats, actions: Floats, costs: Floats
) -> tuple[Floats, tuple[Notice, ...]]:
    """Return that of each problem's action, and a warning if a single draw decides it."""
    scene = scene_for(belief, contexts, Accuracy.ROUGH)
    draws = scene.draws(64 if scene.follower.footprint * actions.size > 256 else 256)
    _, least = scene.optima(draws, hints=actions[..., None])
    regrets = scene.cost(actions[..., None], draws, scene.problems)[..., 0] - least
    defined = np.isfinite(regrets)
    # The same cost, computed twice, may differ in its last digits.
    regrets = np.where(defined & (regrets >= 1e-12 * abs(least)), regrets, 0.0)
    mean = np.where(defined.any(axis=1), regrets.sum(axis=1) / defined.sum(axis=1), np.inf)
    lopsided = (mean > abs(costs)) & (regrets.max(axis=1) > regrets.sum(axis=1) / 2)
    if not (lopsided | (defined.mean(axis=1) < 0.9)).any():
        return mean, ()
    message = (
        "The parameters are so uncertain that a few extreme cases decide what knowing them "
        "would save: read that figure as 'a lot'. Gather more answers, or narrow the "
        "parameters' 'sd' and bounds."
    )
    return mean, (Notice("vague_regret", message),)


def no_finite_cost(spec: Spec, where: str = "any feasible action") -> GameError:
    cause = (
        "no option is available, or a cost is undefined"
        if spec.options
        else "the follower's cost has no finite integral (it must rise as a response grows without "
        "bound), or a cost is undefined"
    )
    return GameError(
        f"{spec.source}: there is no finite expected cost at {where}: with these parameters and "
        f"this context, {cause}. Change those values, or bound the parameters or the responses."
    )
