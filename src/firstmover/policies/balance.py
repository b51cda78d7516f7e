"""Algorithm 2 of Chen et al.: argmin J(u | θ̂) − ρ H(F(u | θ̂)),

with ρ = (μ₀ / t) · sigmoid(α (‖last change in θ̂‖ − η)).
"""

import numpy as np

from firstmover.actions.effort import STEADY
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices
from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Policy, Ranking, Scene


def rank(
    scene: Scene, criterion: str, mu0: float | Floats | None, eta: float, alpha: float
) -> Ranking:
    belief = scene.belief.plain
    cost = scene.cost_at(belief.estimate)

    def information(actions: Floats, which: Indices) -> Floats:
        return criterion_of(scene.information(actions, belief.estimate, which), criterion)

    if mu0 is None:
        # At first, the most telling action is worth what a typical action loses.
        candidates = scene.feasible.candidates(scene.effort, scene.sets), scene.problems
        costs = np.ma.masked_invalid(cost(*candidates))
        loss = (costs.mean(axis=1) - costs.min(axis=1)).filled(0.0)
        mu0 = finite_or(loss / np.fmax.reduce(information(*candidates), axis=1), 0.0)
    gate = 1 / (1 + np.exp(-alpha * (belief.change - eta))) if alpha else 0.5
    rho = np.full(len(scene.problems), mu0 / scene.turn.round * gate)

    def score(actions: Floats, which: Indices) -> Floats:
        costs, keen = cost(actions, which), rho[which] > 0
        if keen.any():
            own = actions if actions.shape[1] == 1 else actions[:, keen]
            costs[keen] -= rho[which[keen], None] * information(own, which[keen])
        return costs

    return Ranking(score)


BALANCE = Policy(
    rank,
    "has the least expected cost after a bonus for what its answer tells ({criterion} criterion). "
    "The bonus fades with each round, and stops while the estimates stand still.",
    options={"criterion": "E", "mu0": None, "eta": 2.0, "alpha": 1e3},
    effort=STEADY._replace(candidates=256),
    watches_change=True,
    can_be_blind=True,
)
