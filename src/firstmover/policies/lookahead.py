"""The action that makes the total cost over the horizon least, counting what it teaches.

    score(u) = E[J(u | θ)] + Σ_{k < R} ½ tr(G (I + n F(u) + k L)⁻¹)

The first term is this round's cost. The sum is the regret of the R later rounds: G prices an error
in θ in the leader's own money, I is what is known, and L is what a later round teaches for free.
The four constants have no units, and serve every game.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.actions.effort import BRISK
from firstmover.followers import Accuracy
from firstmover.inference.region import RIDGE
from firstmover.numerics.blocks import slopes
from firstmover.numerics.linear import finite_or, inverse, ridged, total
from firstmover.numerics.points import legendre
from firstmover.policies.scene import Plan, Policy, Scene

_DRAWS = 32
#: How far the first round's draws are pulled towards the mode.
_EARLY_PULL = 0.65
#: The weight of a draw whose best action has every element on a bound.
_CORNER_WEIGHT = 0.2
#: The least share of other good actions' information that later rounds bring for free.
_LEAST_DRIFT = 0.1


def plan(scene: Scene) -> Plan:
    belief, followers = scene.belief, scene.turn.followers
    covariance = _invert(belief.precision)
    draws = _tempered_draws(scene, covariance)
    optima, _ = scene.optima(jnp.concatenate([belief.mode[None], draws]))
    regrets, gradients = _regrets(scene, draws, optima)
    # Whoever bounds the actions expects the best one inside, which a Gaussian prior cannot say.
    lattice = scene.space.lattice
    cornered = ((optima[1:] <= lattice.low.T) | (optima[1:] >= lattice.high.T)).all(axis=1)
    weights = jnp.where(cornered, _CORNER_WEIGHT, 1.0) * jnp.isfinite(regrets)
    weights = finite_or(weights / weights.sum(), 0.0)
    price = _regret_curvature(weights * regrets, gradients, covariance)

    # The more one round resolves, the further the best action will drift, and teach as it goes.
    taught = followers * finite_or(scene.information(optima.T, belief.mode), 0.0)
    left = (price * _invert(belief.precision + taught[..., 0])).sum() / (price * covariance).sum()
    drift = _LEAST_DRIFT + finite_or(1 - left, 0.0)
    free = taught[..., 0] + drift * taught[..., 1:] @ weights
    rounds, counts = _later_rounds(scene.turn.later)
    known = (belief.precision + belief.awaited)[..., None] + free[..., None] * rounds

    def later(actions: Array) -> Array:
        gained = followers * scene.information(actions, belief.mode)
        doubt = _invert(known[..., None] + gained[:, :, None])
        return total(counts[:, None] * total(total(price[..., None, None] * doubt))) / 2

    def score(actions: Array) -> Array:
        costs = jax.vmap(lambda theta: scene.cost(actions, theta))(draws)
        return total(jnp.where(weights[:, None] > 0, weights[:, None] * costs, 0.0)) + later(
            actions
        )

    return Plan(score, hints=optima.T, later=later)


def _tempered_draws(scene: Scene, covariance: Array) -> Array:
    """Priors are given generously, and their tails are costly to act on.

    So draws start nearer the mode. The pull fades with the rounds, and with the prior's own part in
    the posterior.
    """
    mode = scene.belief.mode
    from_prior = (jnp.diag(covariance) / scene.belief.prior_sd**2).sum()
    pull = _EARLY_PULL * jnp.sqrt(jnp.minimum(1 / scene.turn.round, from_prior))
    return mode + (1 - pull) * (scene.draws(_DRAWS) - mode)


def _regrets(scene: Scene, draws: Array, optima: Array) -> tuple[Array, Array]:
    """Under each draw: the regret of the mode's best action, and its gradient in θ."""

    def regret(theta: Array, own: Array) -> tuple[Array, Array]:
        pair = jnp.stack([optima[0], own], axis=1)
        return slopes(lambda theta: scene.cost(pair, theta) @ np.array([1.0, -1.0]), theta)

    return jax.vmap(regret)(draws, optima[1:])


def _regret_curvature(regrets: Array, gradients: Array, covariance: Array) -> Array:
    """G, such that ½ tr(G Σ) is the sum of the draws' weighted regrets.

    Derivatives at the mode would give 0 at a corner and on ticks. Instead each draw adds its regret
    along the direction in which that regret grows.
    """
    gradients = finite_or(gradients, 0.0)
    lengths = ((gradients @ covariance) * gradients).sum(axis=1)
    shares = jnp.where((regrets > 0) & (lengths > 0), 2 * regrets / lengths, 0.0)
    return finite_or((gradients.T * shares) @ gradients, 0.0)


def _later_rounds(count: Array) -> tuple[Array, Array]:
    """Four rounds and how many each stands for, in a sum over k < count that falls like 1 / k."""
    nodes, weights = legendre(3)
    rounds = 0.5 * jnp.maximum(2 * count - 1.0, 1.0) ** nodes
    counts = weights * rounds / (weights * rounds).sum() * jnp.maximum(count - 1, 0)
    return jnp.append(0.0, rounds), jnp.append(count > 0, counts)


def _invert(precision: Array) -> Array:
    return inverse(ridged(precision, RIDGE))


LOOKAHEAD = Policy(
    plan,
    "makes the expected total cost over the remaining rounds least, counting what it teaches.",
    effort=BRISK,
    accuracy=Accuracy.ROUGH,
)
