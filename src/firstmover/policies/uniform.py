"""A feasible action at random."""

import jax
import jax.numpy as jnp
from jax import Array

from firstmover.policies.scene import Policy, Scene

_TRIES = 64


def plan(scene: Scene) -> Array:
    space, pool = scene.space, scene.pool
    shares = jax.random.uniform(scene.key, (space.size + 1, _TRIES if space.constraints else 1))
    listed = pool.actions[:, (shares[-1, 0] * pool.distinct).astype(int)]
    if scene.exhaustive:
        return listed
    drawn = space.lattice.from_shares(shares[:-1])
    # A draw that is feasible as it falls is exactly uniform; an equality leaves none such.
    settled = space.settle(drawn[:, :8], space.lattice.width**2)
    tries = jnp.concatenate([drawn, settled], axis=1)
    feasible = space.holds(tries)
    return jnp.where(feasible.any(), tries[:, jnp.argmax(feasible)], listed)


UNIFORM = Policy(plan, "was drawn at random from the feasible ones, without a look at the log.")
