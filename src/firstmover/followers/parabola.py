"""Nodes for one bounded response with a quadratic energy, whose shape needs no search."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.followers.protocol import Accuracy
from firstmover.followers.wells import Box, Energy, shape_at
from firstmover.numerics.points import legendre

# By accuracy: the nodes on each side of the vertex, and the fall in log density that they span.
ORDERS = (10, 24, 64)
_DEPTHS = (13.0, 34.0, 80.0)


def parabola_nodes(energy: Energy, box: Box, rows: int, accuracy: Accuracy) -> tuple[Array, Array]:
    """As `nodes_for`. On each side of the vertex the density falls from one end to the other."""
    (low,), (high,) = box
    anchor = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
    gradient, hessian = shape_at(energy, jnp.full((1, rows), anchor))
    slope, bend = gradient[0], hessian[0, 0]
    vertex = jnp.clip(anchor - jnp.where(bend == 0, 0.0, slope / bend), low, high)
    left, right = jnp.stack([low + 0 * slope, vertex]), jnp.stack([vertex, high + 0 * slope])
    rising = jnp.where(bend == 0, slope > 0, jnp.stack([bend < 0, bend > 0]))
    start = jnp.where(rising, left, right)
    steepness, depth = abs(slope + bend * (start - anchor)), _DEPTHS[accuracy]
    discriminant = steepness**2 + 2 * bend * depth
    reach = jnp.where(discriminant > 0, 2 * depth / (steepness + jnp.sqrt(discriminant)), jnp.inf)
    length = jnp.minimum(reach, right - left)[:, None]
    points, weights = (part[:, None] for part in legendre(ORDERS[accuracy]))
    nodes = start[:, None] + jnp.where(rising[:, None], length, -length) * points
    logs = jnp.where(jnp.isfinite(start[:, None] + length), jnp.log(length), jnp.nan)
    return nodes.reshape(-1, 1, rows), (logs + np.log(weights)).reshape(-1, rows)
