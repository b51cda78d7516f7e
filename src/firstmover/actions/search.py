"""A global search for the feasible action with the least score. It needs no derivatives."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from firstmover.actions.effort import Effort
from firstmover.actions.refine import Score, refine
from firstmover.actions.space import Space


def search(
    space: Space, score: Score, candidates: Array, effort: Effort, exhaustive: bool
) -> tuple[Array, Array]:
    """The best action found and its score, which is infinite if no action had one.

    `candidates` are feasible; with `exhaustive` they are the whole set.
    """

    def defined(actions: Array) -> Array:
        values = score(actions)
        return jnp.where(jnp.isfinite(values), values, jnp.inf)

    values = defined(candidates)
    if exhaustive:
        return candidates[:, jnp.argmin(values)], values.min()
    spacing = min(0.25, candidates.shape[-1] ** (-1 / space.size))
    starts = _far_apart(candidates / space.lattice.width, values, effort.starts, 1.5 * spacing)
    actions, values = jax.vmap(lambda u, value: refine(space, defined, u, value, spacing, effort))(
        candidates.T[starts], values[starts]
    )
    return actions[jnp.argmin(values)], values.min()


def _far_apart(points: Array, values: Array, count: int, gap: float) -> Array:
    """The positions of the best points, no two within `gap`: they should lie in other basins."""
    if count == 1:
        return jnp.argmin(values)[None]

    def take(left: Array, _: None) -> tuple[Array, Array]:
        index = jnp.argmin(left)
        return jnp.where(
            abs(points - points[:, index, None]).max(axis=0) < gap, jnp.inf, left
        ), index

    return lax.scan(take, values, length=count)[1]
