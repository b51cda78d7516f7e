"""The expected cost along each element of the action, with its 95% range."""

from typing import NamedTuple

import numpy as np

from firstmover.advice.analysis import Analysis
from firstmover.advice.premises import premises_of
from firstmover.advice.prospects import draw_count
from firstmover.advice.stackelberg import scene_for
from firstmover.followers import Accuracy
from firstmover.numerics.points import Floats
from firstmover.policies.scene import Scene

_POINTS, _DRAWS = 61, 400


class Curve(NamedTuple):
    """Over rising values of one element; NaN where no action with that value is allowed."""

    values: Floats
    cost: Floats
    low: Floats
    high: Floats


@np.errstate(all="ignore")
def cost_curves(analysis: Analysis, contexts: Floats, best: Floats, count: int) -> list[Curve]:
    """For the first `count` elements. The others stay at `best`, or as near as is allowed."""
    belief, own, states, _ = premises_of(analysis.posterior, contexts)
    exact = scene_for(own, contexts)
    rough = scene_for(belief, contexts, Accuracy.ROUGH)
    draws, curves = rough.draws(min(draw_count(rough.spec, 1), _DRAWS)), []
    for element in range(count):
        actions = varied(exact, best, element, analysis.log.settings)[:, None]
        values, allowed = actions[element, 0], exact.allows(actions)[0]
        costs = np.vstack(
            [
                *exact.cost(actions, states[:, None], exact.problems),
                *rough.cost(actions, draws, rough.problems),
            ]
        )
        # Of the actions that share a value, the cheapest allowed one counts.
        order = np.lexsort((costs[0], ~allowed, values))
        kept = order[np.unique(values[order], return_index=True)[1]]
        costs = np.where(allowed & np.isfinite(costs), costs, np.nan)[:, kept]
        curves.append(
            Curve(values[kept], costs[0], *np.quantile(costs[1:], [0.025, 0.975], axis=0))
        )
    return curves


def varied(scene: Scene, best: Floats, element: int, played: Floats) -> Floats:
    """The best action, and copies of it in which one element runs over its range."""
    lattice, feasible = scene.feasible.lattice, scene.feasible
    actions = best[:, None].repeat(_POINTS, axis=1)
    shares = np.linspace(0, 1 - 1e-12, _POINTS) + np.zeros(actions.shape)
    values = lattice.from_shares(shares)[element]
    low, high = (
        x[element] for x in scene.spec.actions.span(np.hstack([played[: len(best)], best[:, None]]))
    )
    if high - low < lattice.width[element, 0] and not lattice.listed[element, 0]:
        values = lattice.snap(low + (high - low) * shares)[element]
    actions[element] = values
    if scene.spec.constraint_texts:
        # Unless staggered within their steps, the others would all give up a step at once, and
        # the curve would be a saw.
        own = (np.arange(len(best)) == element)[:, None]
        stagger = lattice.step * np.linspace(-0.49, 0.49, len(best))[:, None] * ~own
        targets = actions + stagger * ~scene.allows(actions[:, None])
        moved = feasible.nearest(
            targets[:, None], lattice.width**2 * np.where(own, 1e-9, 1), scene.sets
        )
        moved = feasible.printed(moved[:, 0], 1e-9, np.zeros(_POINTS, int))
        # A value that cannot be held stays infeasible, and leaves a gap in the curve.
        actions = np.where(abs(moved[element] - values) <= 1e-4 * np.ptp(values), moved, actions)
    return np.hstack([best[:, None], actions])
