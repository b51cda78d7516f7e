"""What each type of follower, and each range of tastes, makes of the leader's action."""

from typing import NamedTuple

import numpy as np

from firstmover.advice.analysis import Analysis
from firstmover.advice.exhibits.curves import varied
from firstmover.advice.stackelberg import best_actions, scene_for
from firstmover.beliefs.trusting import certain
from firstmover.followers import follower_of
from firstmover.numerics.points import Floats


class Segments(NamedTuple):
    """At the plain estimate. Each array ends in the types, and then everyone."""

    #: Each option's probability or response's mean, and the leader's cost, at the action.
    responses: Floats
    costs: Floats
    #: (action elements, types + 1): the best action if all followers were of that type.
    best: Floats
    #: Rising values of the first action element, and the responses (responses, values, types + 1).
    values: Floats
    curves: Floats


@np.errstate(all="ignore")
def segments_of(analysis: Analysis, contexts: Floats, action: Floats) -> Segments:
    spec, population = analysis.spec, analysis.spec.population
    assert population is not None
    plain, count = analysis.posterior.belief(contexts).plain, len(population.types)
    whole = np.tile(spec.all_parameters(plain.estimate[0]), (count + 1, 1))
    whole[:count, population.shares] = np.eye(count)
    theta, follower = whole[:, spec.free], follower_of(spec)
    actions = varied(scene_for(plain, contexts), action, 0, analysis.log.settings)
    settings = spec.settings(actions, contexts[:, 0])[..., None]
    means = follower.moments(settings, theta.T[:, None])[0] + np.zeros((actions.shape[1], 1))
    costs = follower.expected_cost(settings[:, :1], theta.T[:, None])[0]
    best, _ = best_actions(certain(spec, theta), theta, contexts)
    values, kept = np.unique(actions[0], return_index=True)
    return Segments(means[:, 0], costs, best, values, means[:, kept])
