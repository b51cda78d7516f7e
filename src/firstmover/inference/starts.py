"""Where to start climbing, so that neither the units nor the first guess matter."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.game import Spec
from firstmover.inference.prior import Prior
from firstmover.inference.region import Region

#: Shrinking every parameter leads out of saturation, however large the units.
_SHRINKS = np.array([1, 0.1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-13])


def probes(spec: Spec, prior: Prior) -> list[Array]:
    """Groups of points, (points, parameters). The best of each group starts one climb."""
    region, size = Region(spec), len(prior.mean)
    groups = [_SHRINKS[:, None] * prior.mean]
    if spec.parameter_degree > 1:
        random = np.random.default_rng(0)
        # Near 0 but off it: at 0 itself, a product of parameters has no slope.
        small = _SHRINKS[:, None] * random.uniform(0.3, 1, size=(len(_SHRINKS), size))
        groups.append(small * prior.sd * np.where(region.high > 0, 1, -1))
        count, scattered = (16, 1) if spec.parameter_degree < np.inf else (64, 3)
        for _ in range(scattered):
            # A prior may be far too wide in some parameters and right in others.
            widths = random.choice([2, 1, 1, 0.2, 0.04, 0.01], size=(count, size))
            points = prior.mean + prior.sd * widths * random.normal(size=(count, size))
            # Reflected, not clipped: a bound is often a dead spot.
            points = jnp.where(points < region.low, 2 * region.low - points, points)
            groups.append(jnp.where(points > region.high, 2 * region.high - points, points))
        # A product can need one factor tiny and another huge, with either sign.
        sizes = 10 ** random.uniform(-3.5, 1.5, size=(32, size))
        signs = np.where(region.low < 0, random.choice([-1, 1], size=sizes.shape), 1)
        groups.insert(3, prior.sd * sizes * np.where(region.high > 0, signs, -1))
    return [jnp.clip(points, region.low, region.high) for points in groups]
