"""Composite Gauss–Legendre rules, for a batch of integrals at once. Panels fill the first axis."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import legendre

_PARTS = 4


def panel_nodes(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights, (panels × order, rows)."""
    nodes, weights = legendre(order)
    width = (high - low)[:, None]
    points = low[:, None] + width * nodes[:, None]
    return points.reshape(-1, low.shape[-1]), (width * weights[:, None]).reshape(-1, low.shape[-1])


def split_worst(
    integrand: Callable[[Array, Array], Array], low: Array, high: Array, splits: int
) -> tuple[Array, Array, Array]:
    """Quarter the panel with the largest error, `splits` times: this closes in on kinks and jumps.

    `integrand(points, origins)` also learns which first panel each point descends from. Returns
    the new panels' ends and origins. No derivative flows through them.
    """
    origins = jnp.broadcast_to(jnp.arange(len(low))[:, None], low.shape)
    if not splits:
        return low, high, origins
    # Lobatto's rule has nodes at the ends, so no jump hides between a node and an end.
    gauss, weights = legendre(4)
    lobatto = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
    nodes = np.concatenate([gauss, lobatto.clip(1e-9, 1 - 1e-9)])
    difference = np.concatenate([weights, -np.array([9, 49, 64, 49, 9]) / 180])

    def with_errors(low: Array, high: Array, origins: Array) -> Array:
        points = (low[:, None] + (high - low)[:, None] * nodes[:, None]).reshape(-1, low.shape[-1])
        values = lax.stop_gradient(integrand(points, jnp.repeat(origins, len(nodes), axis=0)))
        values = finite_or(values, 0.0).reshape(len(low), len(nodes), -1)
        errors = abs((values * difference[:, None]).sum(axis=1) * (high - low))
        return jnp.stack([low, high, origins, errors])

    def split(step: Array, panels: Array) -> Array:
        worst = jnp.argmax(panels[3], axis=0)
        start, end, origin, _ = jnp.take_along_axis(panels, worst[None, None], axis=1)
        edges = start + (end - start) * np.linspace(0, 1, _PARTS + 1)[:, None]
        parts = with_errors(edges[:-1], edges[1:], jnp.repeat(origin.astype(int), _PARTS, axis=0))
        panels = jnp.where(jnp.arange(panels.shape[1])[:, None] == worst, parts[:, :1], panels)
        return lax.dynamic_update_slice_in_dim(
            panels, parts[:, 1:], len(low) + (_PARTS - 1) * step, axis=1
        )

    panels = with_errors(lax.stop_gradient(low), lax.stop_gradient(high), origins)
    panels = jnp.pad(panels, ((0, 0), (0, (_PARTS - 1) * splits), (0, 0)))
    panels = lax.fori_loop(0, splits, split, panels)
    return panels[0], panels[1], panels[2].astype(int)
