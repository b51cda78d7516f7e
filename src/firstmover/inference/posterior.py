"""Draws from the Gaussian approximation to the posterior, kept clear of the region's edge."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from firstmover.inference.region import RIDGE, Region
from firstmover.numerics.linear import ridged, whitener

#: At the edge of the region costs explode: a curvature near 0 sends the answer to infinity. So a
#: draw counts only if it would still be possible this many times as far from the mode.
MARGIN = 1.2
_REDRAWS = 8
_SHRINKS = 12


def posterior_draws(
    region: Region,
    key: Array,
    mode: Array,
    precision: Array,
    count: int,
    possible: Callable[[Array], Array],
    margin: float = MARGIN,
) -> Array:
    """(count, parameters). `possible(theta)` says whether the follower has a density there."""
    size = len(mode)
    if not size:
        return jnp.zeros((count, 0))
    # With the bounded parameters drawn first, the others follow their truncated values.
    bounded = np.isfinite(region.low) | np.isfinite(region.high)
    order = np.argsort(bounded, kind="stable")
    white = whitener(ridged(precision[order][:, order], RIDGE))
    below, above = ((bound - mode)[order] / margin for bound in (region.low, region.high))

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, missing, turn = state
        z = _balanced_normals(jax.random.fold_in(key, turn), count, size)
        z = _truncated(z, white, below, above, int(bounded.sum()))
        offsets = (z @ white)[:, np.argsort(order)] * 0.6 ** jnp.maximum(turn - _REDRAWS, 0)
        pushed = jnp.clip(mode + margin * offsets, region.low, region.high)
        good = missing & jax.vmap(lambda theta: region.holds(theta) & possible(theta))(pushed)
        drawn = jnp.clip(mode + offsets, region.low, region.high)
        return jnp.where(good[:, None], drawn, kept), missing & ~good, turn + 1

    return lax.while_loop(
        lambda state: state[1].any() & (state[2] < _REDRAWS + _SHRINKS),
        attempt,
        (jnp.broadcast_to(mode, (count, size)), jnp.ones(count, bool), jnp.array(0)),
    )[0]


def _balanced_normals(key: Array, count: int, size: int) -> Array:
    """Mirrored, and where there are enough, with exactly the standard covariance."""
    half = jax.random.normal(key, (-(-count // 2), size))
    if len(half) > size + 1:
        half = half @ whitener(half.T @ half / len(half)).T
    return jnp.concatenate([half, -half])[:count]


def _truncated(z: Array, white: Array, below: Array, above: Array, bounded: int) -> Array:
    """Squeeze the last `bounded` columns of z, one by one, so that z W lies within the bounds."""

    def squeeze(step: Array, z: Array) -> Array:
        index = len(white) - 1 - step
        shift = z @ jnp.where(jnp.arange(len(white)) > index, white[:, index], 0.0)
        low, high = ((bound[index] - shift) / white[index, index] for bound in (below, above))
        least, most, share = ndtr(jnp.stack([low, high, z[:, index]]))
        inside = ndtri(jnp.clip(least + share * (most - least), 1e-15, 1 - 1e-15))
        return z.at[:, index].set(jnp.clip(inside, low, high))

    return lax.fori_loop(0, bounded, squeeze, z) if bounded else z
