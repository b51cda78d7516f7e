"""Algorithm 2 of Chen et al.: argmin J(u | θ̂) − ρ H(F(u | θ̂)),

with ρ = (μ₀ / t) · sigmoid(α (‖last change in θ̂‖ − η)).
"""

import jax
import jax.numpy as jnp
from jax import Array

from firstmover.numerics.blocks import only_if
from firstmover.numerics.linear import finite_or
from firstmover.policies.criteria import criterion_of
from firstmover.policies.scene import Plan, Policy, Scene


def plan(scene: Scene, criterion: str, mu0: float | Array | None, eta: float, alpha: float) -> Plan:
    estimate = scene.belief.estimate

    def cost(actions: Array) -> Array:
        return scene.cost(actions, estimate)

    def information(actions: Array) -> Array:
        return criterion_of(scene.information(actions, estimate), criterion)

    if mu0 is None:
        # At first, the most telling action is worth what a typical action loses.
        costs = finite_or(cost(scene.pool.actions), jnp.nan)
        loss = jnp.nanmean(costs) - jnp.nanmin(costs)
        mu0 = finite_or(loss / jnp.nanmax(information(scene.pool.actions)), 0.0)
    gate = jax.nn.sigmoid(alpha * (scene.belief.change - eta)) if alpha else 0.5
    rho = mu0 / scene.turn.round * gate

    def score(actions: Array) -> Array:
        bonus = only_if(rho > 0, lambda: rho * information(actions), jnp.zeros(actions.shape[-1]))
        return cost(actions) - bonus

    return Plan(score)


BALANCE = Policy(
    plan,
    "has the least expected cost after a bonus for what its answer tells ({criterion} criterion). "
    "The bonus fades with each round, and stops while the estimates stand still.",
    options={"criterion": "E", "mu0": None, "eta": 2.0, "alpha": 1e3},
    watches_change=True,
    can_be_blind=True,
)
