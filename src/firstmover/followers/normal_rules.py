"""The mean of the leader's cost under a Gaussian answer, where that cost is not quadratic."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from firstmover.followers.protocol import Accuracy
from firstmover.game import Spec
from firstmover.game.symbolic.structure import degrees
from firstmover.numerics.panels import panel_nodes, split_worst
from firstmover.numerics.points import Floats, grid

#: From responses (elements, nodes, *batch) to (nodes, *batch).
Cost = Callable[[Floats], Floats]

# By accuracy.
_LINE_NODES = (12, 40, 100)
_LINE_PANELS = (12, 16, 48)
_SPLITS = (0, 16, 60)
_SPACE_NODES = (2**7, 2**12, 2**17)
_FAR = 9.0
_BLOCK_ELEMENTS = 2**16
_LINEAR = ("+", "-", "negative", "spread", "sum", "mean", "element", "stack", "input", "constant")


class NormalRule:
    """A cost that is a sum over response elements needs their marginals alone, and so one line of
    nodes along which all of them move together. Any other needs nodes that fill the space.

    `kinked` is for a caller whose own map from normal values to responses is not smooth.
    """

    def __init__(self, spec: Spec, accuracy: Accuracy, kinked: bool = False) -> None:
        self.spec, self.accuracy = spec, accuracy
        self.smooth = spec.leader_is_smooth and not kinked
        self._splits = _SPLITS[accuracy] * min(len(spec.responses.names), 4)

    @property
    def nodes(self) -> int:
        if not is_additive(self.spec):
            return _SPACE_NODES[self.accuracy]
        if self.smooth:
            return _LINE_NODES[self.accuracy]
        return 8 * (_LINE_PANELS[self.accuracy] + 3 * self._splits)

    def mean(self, cost: Cost, mean: Floats, root: Floats) -> Floats:
        """Of `cost(v)` for v = mean + root'z, with mean (E, *batch) and root (r, E, *batch)."""
        with np.errstate(all="ignore"):
            if not is_additive(self.spec):
                points, weights = space_rule(len(root), self.accuracy, self.smooth)

                def in_space(z: Floats) -> Floats:
                    return cost(mean[:, None] + np.tensordot(z, root, axes=1).swapaxes(0, 1))

                return weighted_sum(in_space, points, weights, len(mean))
            return self.along_line(cost, mean, np.sqrt((root**2).sum(axis=0)))

    def along_line(self, cost: Cost, mean: Floats, sd: Floats) -> Floats:
        """For a cost that is additive."""
        down = (-1,) + (1,) * (mean.ndim - 1)

        def along(z: Floats) -> Floats:
            return cost(mean[:, None] + sd[:, None] * z)

        if self.smooth:
            points, weights = hermite(self.nodes)
            return weighted_sum(along, points.reshape(down), weights, len(mean))

        return self.integral(
            lambda z: along(z) * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), len(down)
        )

    def integral(self, integrand: Callable[[Floats], Floats], axes: int) -> Floats:
        """Over the range of a standard normal z, given as (nodes, *batch) with `axes` axes."""
        edges = np.linspace(-_FAR, _FAR, _LINE_PANELS[self.accuracy] + 1)
        edges, splits = edges.reshape(-1, *[1] * (axes - 1)), 0 if self.smooth else self._splits
        if splits:
            edges = edges + np.zeros(integrand(edges[:1]).shape)
        low, high, _ = split_worst(lambda z, _: integrand(z), edges[:-1], edges[1:], splits)
        z, widths = panel_nodes(low, high, 8)
        return (widths * integrand(z)).sum(axis=0)


def weighted_sum(function: Cost, points: Floats, weights: Floats, size: int) -> Floats:
    """Σ weight · function(point), a few points at a time. Each point makes `size` numbers a row."""
    total = weights[0] * function(points[:1])[0]
    step = max(_BLOCK_ELEMENTS // max(size * total.size, 1), 1)
    for start in range(1, len(points), step):
        part = slice(start, start + step)
        values = function(points[part])
        values = np.broadcast_to(values, (len(weights[part]), *total.shape))
        total = total + np.tensordot(weights[part], values, axes=1)
    return total


@cache
def hermite(order: int) -> tuple[Floats, Floats]:
    """Gauss–Hermite nodes and weights for a standard normal variable."""
    points, weights = np.polynomial.hermite_e.hermegauss(order)
    return points, weights / weights.sum()


@lru_cache(maxsize=8)
def space_rule(size: int, accuracy: Accuracy, smooth: bool) -> tuple[Floats, Floats]:
    """Points (nodes, size) and weights for a standard normal vector."""
    count = _SPACE_NODES[accuracy]
    order = min(int(count ** (1 / size) + 1e-9), _LINE_NODES[accuracy])
    if smooth and order >= 3 + accuracy:
        points, weights = hermite(order)
        return grid([points] * size), grid([weights] * size).prod(axis=1)
    return sobol_normals(count, size, seed=int(accuracy)), np.full(count, 1 / count)


def sobol_normals(count: int, size: int, seed: int) -> Floats:
    """(count, size). Mirrored and whitened, the points are exact for a quadratic integrand."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    half = ndtri(qmc.Sobol(size, seed=seed).random(count // 2).clip(1e-12, 1 - 1e-12))
    if len(half) > size:
        half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half])


@lru_cache(maxsize=16)
def is_additive(spec: Spec) -> bool:
    """Whether the leader's cost is a sum of terms that each read a single response element.

    It is read from the operations: no step that is not linear may meet two response elements.
    """
    graph, root = spec.program.graph, spec.program.leader_cost
    size = len(spec.responses.names)
    nodes = graph.needed([root])
    reads = {index: np.zeros(graph[index].shape, dtype=int) for index in nodes}
    for element in range(size):
        found, _ = degrees(graph, [root], {"response": np.arange(size) == element})
        for index in nodes:
            reads[index] = reads[index] + (found[index] > 0)
    for index in nodes:
        node = graph[index]
        if node.op in _LINEAR or reads[index].max() <= 1:
            continue
        constant = [not reads[arg].any() for arg in node.args]
        scales = (node.op in ("*", "@") and any(constant)) or (node.op == "/" and constant[1])
        if not scales and not (node.op == "where" and constant[0]):
            return False
    return True
