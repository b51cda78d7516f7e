"""The mean of the leader's cost under a Gaussian answer, where that cost is not quadratic."""

from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.followers.additive import is_additive
from firstmover.followers.protocol import Accuracy
from firstmover.game import Spec
from firstmover.numerics.linear import apply, total, transpose
from firstmover.numerics.panels import panel_nodes, split_worst
from firstmover.numerics.points import Floats, grid

# By accuracy.
_LINE_NODES = (12, 40, 100)
_LINE_PANELS = (12, 16, 48)
_SPLITS = (0, 16, 60)
_SPACE_NODES = (2**7, 2**12, 2**17)
_FAR = 9.0


class NormalRule:
    """A cost that is a sum over response elements needs their marginals alone, and so one line of
    nodes along which all of them move together. Any other needs nodes that fill the space.
    """

    def __init__(self, spec: Spec, accuracy: Accuracy) -> None:
        self.spec, self.accuracy, self.size = spec, accuracy, len(spec.responses.names)

    @cached_property
    def additive(self) -> bool:
        return self.size == 1 or is_additive(self.spec)

    @property
    def nodes(self) -> int:
        if not self.additive:
            return _SPACE_NODES[self.accuracy]
        if self.spec.leader_is_smooth:
            return _LINE_NODES[self.accuracy]
        return 8 * (_LINE_PANELS[self.accuracy] + 3 * self._splits)

    @property
    def _splits(self) -> int:
        return _SPLITS[self.accuracy] * min(self.size, 4)

    def mean(self, cost: Callable[[Array], Array], mean: Array, white: Array) -> Array:
        """Of `cost(v)` for v = mean + W'z."""
        if not self.additive:
            points, weights = self._space()
            costs = jax.vmap(lambda z: cost(mean + apply(transpose(white), z[:, None])))(points)
            return jnp.dot(weights, costs)
        spread = jnp.sqrt(total(white**2))
        along = jax.vmap(lambda z: cost(mean + spread * z))
        if self.spec.leader_is_smooth:
            points, weights = _hermite(self.nodes)
            return total(along(points) * weights[:, None])

        def integrand(z: Array) -> Array:
            return along(z) * jnp.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

        line = np.linspace(-_FAR, _FAR, _LINE_PANELS[self.accuracy] + 1)[:, None]
        edges = jnp.broadcast_to(line, (len(line), mean.shape[-1]))
        low, high, _ = split_worst(lambda z, _: integrand(z), edges[:-1], edges[1:], self._splits)
        z, widths = panel_nodes(low, high, 8)
        return total(widths * integrand(z))

    def _space(self) -> tuple[Floats, Floats]:
        order = min(int(self.nodes ** (1 / self.size) + 1e-9), _LINE_NODES[self.accuracy])
        if self.spec.leader_is_smooth and order >= 3 + self.accuracy:
            points, weights = _hermite(order)
            return grid([points] * self.size), grid([weights] * self.size).prod(axis=1)
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(self.size, seed=int(self.accuracy))
        half = ndtri(sobol.random(self.nodes // 2).clip(1e-12, 1 - 1e-12))
        # Mirrored and whitened, the points are exact for the cost's quadratic part.
        if len(half) > self.size:
            half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
        return np.concatenate([half, -half]), np.full(self.nodes, 1 / self.nodes)


def _hermite(order: int) -> tuple[Floats, Floats]:
    points, weights = np.polynomial.hermite_e.hermegauss(order)
    return points, weights / weights.sum()
