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
from firstmover.models.layout import Layout
from firstmover.numerics.algebra import Covariance
from firstmover.numerics.linear import finite_or, inverses, times
from firstmover.numerics.points import Floats, Mask

_ROUNDING = 1e-12
#: How often a step is found again because more levels have met their bounds.
_LEVEL_PASSES = 8


class Step(NamedTuple):
    move: Floats
    #: The parameters that a bound stops, and the constraints that stop the step.
    held: Mask
    binding: Mask
    multipliers: Floats


@lru_cache(maxsize=64)
def region_of(spec: Spec) -> "Region":
    return Region(Layout(spec))


class Region:
    def __init__(self, layout: Layout, known: Mask | None = None) -> None:
        """Of a layout's long vector. Its references stay at their start, as do any `known`."""
        self.layout, self.algebra, spec = layout, layout.algebra, layout.spec
        self.spec, self._costs = spec, Costs(spec)
        self.fixed = layout.references if known is None else layout.references | known
        self.low, self.high = (
            np.where(self.fixed, layout.start, x) for x in (layout.low, layout.high)
        )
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
        left, right = self.spec.formulas.parameter_constraints(self._whole(theta))
        return inside & (left - right <= _ROUNDING * (abs(left) + abs(right))).all(axis=0).T

    def linearised(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return by how much each constraint is broken, and its gradient."""
        excess, first = np.zeros((len(theta), self.constraints)), 0
        normals = np.zeros(excess.shape + theta.shape[1:])
        for formula in self._excesses:
            value, slopes = formula.slopes("theta", theta=self._whole(theta))
            own, first = slice(first, first + len(value)), first + len(value)
            excess[:, own], normals[:, own, self.layout.typical] = value.T, finite_or(slopes.T, 0.0)
        return excess, normals

    def curvature(self, theta: Floats, multipliers: Floats) -> Floats:
        """Return what binding constraints add to the Hessian of the Lagrangian."""
        pairs, whole = np.array(np.triu_indices(len(self.layout.typical))), self._whole(theta)
        bends = [x.bends("theta", pairs, theta=whole) + 0 * theta[:, 0] for x in self._excesses]
        total = np.einsum("pcn,nc->np", np.hstack(bends), multipliers)
        matrices = self.algebra.zeros(len(theta))
        corner, at = self.algebra.corner(matrices), self.layout.typical - self.algebra.inner
        # Constraints are on shared parameters, which lie in the border.
        shared = np.isin(pairs, self.layout.shared).all(axis=0)
        first, second = at[pairs[:, shared]]
        corner[:, first, second] = corner[:, second, first] = total[:, shared]
        return matrices

    def restore(self, theta: Floats, unit: Floats) -> Floats:
        """Find a nearby point of the region by Newton's method. `unit` is each value's scale."""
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
        """Return which values are fixed, or on a bound that the gradient pushes against."""
        below, above = (theta <= self.low) & (gradient < 0), (theta >= self.high) & (gradient > 0)
        return below | above | self.fixed

    def on_bound(self, theta: Floats) -> Mask:
        return (theta <= self.low) | (theta >= self.high)

    def pinned(self, theta: Floats, held: Mask) -> Floats:
        """Put the held parameters exactly on their bounds."""
        nearer = np.where(theta - self.low < self.high - theta, self.low, self.high)
        return np.where(held, nearer, theta).clip(self.low, self.high)

    def step(self, theta: Floats, gradient: Floats, metric: Floats) -> Step:
        """Maximise g's − ½ s'Ms within the bounds and the linearised constraints.

        An active-set method: go as far as the first limit in the way and add it to the set. When
        none is in the way, release the limit that the step most wants to leave. Thousands of levels
        may meet a bound, so those are cut off at it instead, and all join the set at once.
        """
        size, rows, algebra = theta.shape[1], np.arange(len(theta)), self.algebra
        (excess, normals), levels = self.linearised(theta), self.layout.by_level
        move, going = np.zeros(theta.shape), np.ones(len(theta), bool)
        active = np.hstack([self.pressed(theta, gradient), np.zeros(excess.shape, bool)])
        singly, pull = np.append(~levels, np.ones(self.constraints, bool)), gradient
        for _ in range(2 * singly.sum() + 2 + _LEVEL_PASSES * levels.any()):
            held, binding = active[:, :size], active[:, size:]
            covariance = algebra.inverse(metric, ~held)
            way, multipliers = _along_limits(pull, covariance, held, normals * binding[..., None])
            room = np.where(way > 0, self.high - theta - move, theta + move - self.low)
            room = np.hstack([room, (-excess).clip(0) - times(normals, move)]).clip(0)
            rate = np.hstack([abs(way), times(normals, way)])
            reach = np.where(singly & ~active & (rate > 0), room / rate, np.inf)
            move += np.where(going[:, None], reach.min(axis=1, initial=1)[:, None] * way, 0.0)
            blocked = going & (reach.min(axis=1) < 1)
            if (crossed := levels & ((move < self.low - theta) | (move > self.high - theta))).any():
                move, held[...] = move.clip(self.low - theta, self.high - theta), held | crossed
            elif not blocked.any() and not (active & singly).any():
                break
            pull = gradient - algebra.times(metric, move)
            left = pull - times(normals.mT, multipliers)
            inward = np.where(2 * (theta + move) < self.low + self.high, left, -left)
            urge = np.hstack([inward / np.sqrt(algebra.diagonal(metric)), -multipliers])
            urge = np.where(singly & active & (urge > 0), urge, 0.0)
            changes = going & (blocked | (urge.max(axis=1) > 0))
            if not (going := changes | crossed.any(axis=1)).any():
                break
            active[rows, np.where(blocked, reach.argmin(axis=1), urge.argmax(axis=1))] ^= changes
        if levels.any() and not self.constraints and (gradient * move).sum() < 0:
            # Cutting levels off can spoil the ascent. A scaled gradient cannot.
            move = finite_or(gradient / algebra.diagonal(metric), 0.0)
            move = move.clip(self.low - theta, self.high - theta)
            active = (move <= self.low - theta) | (move >= self.high - theta)
        return Step(move, active[:, :size], active[:, size:], multipliers)

    def _whole(self, values: Floats) -> Floats:
        """Return all of the game's parameters, (parameters, ...), from long vectors."""
        return self._costs.whole(values[..., self.layout.typical].T)


def _along_limits(
    pull: Floats, covariance: Covariance, held: Mask, normals: Floats
) -> tuple[Floats, Floats]:
    """Return the Newton step that moves no held value and crosses no normal, with multipliers."""
    way, normals = covariance.times(np.where(held, 0.0, pull)), normals * ~held[:, None]
    if not normals.any():
        return way, np.zeros(normals.shape[:2])
    ways = np.stack([covariance.times(normal) for normal in normals.swapaxes(0, 1)], axis=2)
    multipliers = times(inverses(normals @ ways), times(normals, way))
    return way - times(ways, multipliers), multipliers
