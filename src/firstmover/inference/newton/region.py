"""The set that the parameters lie in, and Newton steps that stay inside it.

Arrays have a leading axis of points.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.followers import Costs
from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.derivatives import Formula
from firstmover.numerics.linear import diagonals, finite_or, inverses, times
from firstmover.numerics.points import Floats, Mask

_ROUNDING = 1e-12


class Step(NamedTuple):
    move: Floats
    #: The parameters that a bound stops, and the constraints that stop the step.
    held: Mask
    binding: Mask
    multipliers: Floats


@lru_cache(maxsize=64)
def region_of(spec: Spec) -> "Region":
    return Region(spec)


class Region:
    def __init__(self, spec: Spec) -> None:
        self.spec, self._whole = spec, Costs(spec).whole
        self.low, self.high = spec.parameters.low[spec.free], spec.parameters.high[spec.free]
        self.constraints = len(spec.parameter_constraint_texts)
        graph, place = spec.program.graph.extension(), Place(spec.source)
        gaps = [graph.apply("-", sides, place) for sides in spec.program.parameter_constraints]
        flat = [
            graph.apply("reshape", [gap], place, (int(np.prod(graph[gap].shape)),)) for gap in gaps
        ]
        self._excesses = [Formula(graph, node, spec.free) for node in flat]

    def holds(self, theta: Floats) -> Mask:
        inside = ((theta >= self.low) & (theta <= self.high)).all(axis=-1)
        if not self.constraints:
            return np.asarray(inside)
        left, right = self.spec.formulas.parameter_constraints(self._whole(theta.T))
        return inside & (left - right <= _ROUNDING * (abs(left) + abs(right))).all(axis=0).T

    def linearised(self, theta: Floats) -> tuple[Floats, Floats]:
        """By how much each constraint is broken, and its gradient."""
        excess, normals = [np.zeros((len(theta), 0))], [np.zeros((len(theta), 0, theta.shape[1]))]
        for formula in self._excesses:
            value, slopes = formula.slopes("theta", theta=self._whole(theta.T))
            excess.append(value.T + 0 * theta[:, :1])
            normals.append(finite_or(slopes.T, 0.0) + 0 * theta[:, None])
        return np.hstack(excess), np.hstack(normals)

    def curvature(self, theta: Floats, multipliers: Floats) -> Floats:
        """What binding constraints add to the Hessian of the Lagrangian."""
        pairs, whole = np.array(np.triu_indices(theta.shape[1])), self._whole(theta.T)
        bends = [x.bends("theta", pairs, theta=whole) + 0 * theta[:, 0] for x in self._excesses]
        total = np.einsum("pcn,nc->np", np.hstack(bends), multipliers)
        matrices = np.zeros(theta.shape + theta.shape[1:])
        matrices[:, pairs[0], pairs[1]] = matrices[:, pairs[1], pairs[0]] = total
        return matrices

    def restore(self, theta: Floats, unit: Floats) -> Floats:
        """A nearby point of the region, by Newton's method; `unit` is each parameter's scale."""
        theta = theta.clip(self.low, self.high)
        for _ in range(6 if self.constraints else 0):
            if self.holds(theta).all():
                break
            excess, normals = self.linearised(theta)
            normals = np.where(excess[..., None] > 0, normals, 0.0)
            # A hair past the edge, so that rounding leaves the point inside.
            excess = excess + 1e-14 * times(abs(normals), abs(theta))
            stuck = self.pressed(theta, -normals.sum(axis=1))
            ways = np.where(stuck[:, None], 0.0, normals * unit[:, None] ** 2)
            amounts = times(inverses(ways @ normals.mT), excess.clip(0))
            theta = (theta - times(ways.mT, amounts)).clip(self.low, self.high)
        return theta

    def pressed(self, theta: Floats, gradient: Floats) -> Mask:
        """The parameters on a bound that the gradient pushes against."""
        return ((theta <= self.low) & (gradient < 0)) | ((theta >= self.high) & (gradient > 0))

    def on_bound(self, theta: Floats) -> Mask:
        return (theta <= self.low) | (theta >= self.high)

    def pinned(self, theta: Floats, held: Mask) -> Floats:
        """With the held parameters exactly on their bounds."""
        nearer = np.where(theta - self.low < self.high - theta, self.low, self.high)
        return np.where(held, nearer, theta).clip(self.low, self.high)

    def step(self, theta: Floats, gradient: Floats, metric: Floats) -> Step:
        """Maximise g's − ½ s'Ms within the bounds and the linearised constraints.

        An active-set method: go as far as the first limit in the way and add it to the set. When
        none is in the way, release the limit that the step most wants to leave.
        """
        size, rows = theta.shape[1], np.arange(len(theta))
        excess, normals = self.linearised(theta)
        move, going = np.zeros(theta.shape), np.ones(len(theta), bool)
        active = np.hstack([self.pressed(theta, gradient), np.zeros(excess.shape, bool)])
        for _ in range(2 * active.shape[1] + 2):
            held, binding = active[:, :size], active[:, size:]
            pull = gradient - times(metric, move)
            way, multipliers = _along_limits(pull, metric, held, normals * binding[..., None])
            room = np.where(way > 0, self.high - theta - move, theta + move - self.low)
            room = np.hstack([room, (-excess).clip(0) - times(normals, move)]).clip(0)
            rate = np.hstack([abs(way), times(normals, way)])
            reach = np.where(~active & (rate > 0), room / rate, np.inf)
            move += np.where(going[:, None], reach.min(axis=1, initial=1)[:, None] * way, 0.0)
            blocked = going & (reach.min(axis=1) < 1)
            if not blocked.any() and not active.any():
                break
            pull = gradient - times(metric, move) - times(normals.mT, multipliers)
            inward = np.where(2 * (theta + move) < self.low + self.high, pull, -pull)
            urge = np.hstack([inward / np.sqrt(diagonals(metric)), -multipliers])
            urge = np.where(active & (urge > 0), urge, 0.0)
            going &= blocked | (urge.max(axis=1) > 0)
            if not going.any():
                break
            active[rows, np.where(blocked, reach.argmin(axis=1), urge.argmax(axis=1))] ^= going
        return Step(move, active[:, :size], active[:, size:], multipliers)


def _along_limits(
    pull: Floats, metric: Floats, held: Mask, normals: Floats
) -> tuple[Floats, Floats]:
    """The Newton step that moves no held parameter and crosses no normal, and the multipliers."""
    covariance = inverses(metric, kept=~held)
    way, normals = times(covariance, np.where(held, 0.0, pull)), normals * ~held[:, None]
    if not normals.any():
        return way, np.zeros(normals.shape[:2])
    multipliers = times(inverses(normals @ covariance @ normals.mT), times(normals, way))
    return way - times(covariance @ normals.mT, multipliers), multipliers
