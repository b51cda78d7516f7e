"""The action that makes the total cost over the horizon least, counting what it teaches.

score(u) = mean over posterior draws of J(u | θ) + Σ_{k < R} ½ tr(G (I + n F(u) + k L)⁻¹)
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.actions.effort import BRISK
from firstmover.followers import Accuracy
from firstmover.numerics.blocks import slopes
from firstmover.numerics.linear import finite_or, inverse, ridged, total
from firstmover.numerics.points import legendre
from firstmover.policies.scene import Plan, Policy, Scene

_DRAWS = 32
_DRIFT = 0.3


def plan(scene: Scene) -> Plan:
    belief, followers = scene.belief, scene.turn.followers
    draws = scene.draws(_DRAWS)
    optima, _ = scene.optima(jnp.concatenate([belief.mode[None], draws]))
    curvature = _regret_curvature(scene, draws, optima)
    taught = followers * finite_or(scene.information(optima.T, belief.mode), 0.0)
    free = taught[..., 0] + _DRIFT * taught[..., 1:].mean(axis=-1)
    rounds, weights = _later_rounds(scene.turn.later)
    known = (belief.precision + belief.awaited)[..., None] + free[..., None] * rounds

    def later(actions: Array) -> Array:
        gained = followers * scene.information(actions, belief.mode)
        covariance = inverse(ridged(known[..., None] + gained[:, :, None], 1e-13))
        return total(weights[:, None] * total(total(curvature[..., None, None] * covariance))) / 2

    def score(actions: Array) -> Array:
        now = jax.vmap(lambda theta: scene.cost(actions, theta))(draws).mean(axis=0)
        return now + later(actions)

    return Plan(score, hints=optima.T, later=later)


def _regret_curvature(scene: Scene, draws: Array, optima: Array) -> Array:
    def regret(theta: Array, own: Array) -> tuple[Array, Array]:
        pair = jnp.stack([optima[0], own], axis=1)
        return slopes(lambda theta: scene.cost(pair, theta) @ np.array([1.0, -1.0]), theta)

    regrets, gradients = jax.vmap(regret)(draws, optima[1:])
    counted = (regrets > 0) & jnp.isfinite(regrets) & jnp.isfinite(gradients).all(axis=1)
    gradients = jnp.where(counted[:, None], gradients, 0.0)
    covariance = inverse(ridged(scene.belief.precision, 1e-13))
    lengths = ((gradients @ covariance) * gradients).sum(axis=1)
    shares = jnp.where(counted & (lengths > 0), 2 * regrets / lengths, 0.0) / len(draws)
    return (gradients.T * shares) @ gradients


def _later_rounds(count: Array) -> tuple[Array, Array]:
    """Nodes and weights for a sum over k < count of something that falls like 1 / (1 + ck)."""
    nodes, weights = legendre(3)
    span = jnp.log(jnp.maximum(2 * count - 1.0, 1.0))
    rounds = 0.5 * jnp.exp(span * nodes)
    weights = weights * rounds
    weights = weights / weights.sum() * jnp.maximum(count - 1, 0)
    return jnp.append(0.0, rounds), jnp.append(count > 0, weights)


LOOKAHEAD = Policy(
    plan,
    "makes the expected total cost over the remaining rounds least, counting what it teaches.",
    effort=BRISK,
    accuracy=Accuracy.ROUGH,
)
