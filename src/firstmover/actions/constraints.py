"""The leader's constraints, each point under its own context: their values and derivatives."""

from copy import copy
from functools import lru_cache

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.actions.thresholds import find_thresholds, piece
from firstmover.game import Spec
from firstmover.game.place import Place
from firstmover.game.symbolic.derivatives import Formula
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices, spread

#: How far rounding may break a constraint, as a share of its terms: a few hundred roundings.
_ROUNDING = 1e-13


def columns(array: np.ndarray, which: Indices) -> np.ndarray:
    """Some of the last axis, unless it has one entry that all share."""
    return array if array.shape[-1] == 1 else array.take(which, axis=-1)


class Constraints:
    """Actions are (elements, points). Each array here ends in an axis of points, or of length 1."""

    def __init__(self, spec: Spec, lattice: Lattice, contexts: Floats) -> None:
        self.spec, self.lattice, self.contexts = spec, lattice, contexts
        self.count, self.equal = len(spec.equalities), spec.equalities[:, None]
        self.low, self.high = lattice.low, lattice.high
        #: The typical size of each constraint's sides, across the bounds.
        self.size = self._sizes() if self.count else np.zeros((0, 1))
        self.thresholds = find_thresholds(spec, lattice, contexts) if self.count else None
        self._normals: Floats | None = None
        if self.count and spec.constraint_degree <= 1:
            normals = self.normals(lattice.origin)
            self._normals = normals[..., :1] if (normals == normals[..., :1]).all() else normals

    def take(self, which: Indices) -> "Constraints":
        """For some of the points, or for points with these contexts."""
        taken = copy(self)
        for name in ("contexts", "low", "high", "size", "thresholds", "_normals"):
            if (array := getattr(self, name)) is not None:
                setattr(taken, name, columns(array, which))
        return taken

    def smooth_around(self, actions: Floats) -> "Constraints":
        """With bounds that keep each element from crossing a threshold."""
        if self.thresholds is None:
            return self
        narrowed = copy(self)
        narrowed.low, narrowed.high = piece(self.lattice, self.thresholds, actions)
        narrowed.thresholds = None
        return narrowed

    def clip(self, actions: Floats) -> Floats:
        """Into the bounds, for (elements, points) or (elements, trials, points)."""
        low, high = self.low, self.high
        if actions.ndim == 3:
            low, high = low[:, None], high[:, None]
        return np.minimum(np.maximum(actions, low), high)

    def excess(self, actions: Floats) -> Floats:
        """Left side minus right, for (elements, points) or (elements, trials, points)."""
        left, right = self.spec.formulas.constraints(self._settings(actions))
        with np.errstate(invalid="ignore"):
            return np.asarray(left - right)

    def measure(self, actions: Floats) -> tuple[Floats, Floats]:
        """The excess, and how much of it rounding can explain."""
        left, right = self.spec.formulas.constraints(self._settings(actions))
        with np.errstate(all="ignore"):
            excess = left - right
            terms = finite_or(abs(left) + abs(right), 0.0) + np.minimum(1e-3 * self.size, 1e-2)
            # In `sum(x) == 0` large terms cancel, which the two sides do not show.
            amount = abs(excess) / _ROUNDING
            if len(close := np.flatnonzero(((amount > terms) & (amount < self.size)).any(axis=0))):
                some = actions[:, close]
                terms[:, close] += abs(self.take(close).normals(some) * some).sum(axis=1)
        return excess, _ROUNDING * terms

    def breach(self, excess: Floats, tolerance: Floats) -> Floats:
        """How far each constraint is broken, as a share of its size; 0 where it holds."""
        amount = np.where(self.equal, abs(excess), excess)
        return np.where(amount <= tolerance, 0.0, amount / self.size)

    def holds(self, actions: Floats, slack: float = 1.0) -> np.ndarray:
        """Bounds and ticks are the lattice's matter."""
        if not self.count:
            return np.ones(actions.shape[1:], dtype=bool)
        excess, tolerance = self.measure(actions)
        return np.all(np.where(self.equal, abs(excess), excess) <= slack * tolerance, axis=0)

    def normals(self, actions: Floats) -> Floats:
        """Each constraint's gradient: (constraints, elements, points or 1)."""
        if self._normals is not None:
            return self._normals
        settings, rows = self._settings(actions), []
        with np.errstate(all="ignore"):
            for formula, _ in _excesses(self.spec):
                slopes = formula.slopes("setting", setting=settings)[1]
                rows.append(_by_row(slopes, settings.shape[1]))
        return finite_or(np.concatenate(rows), 0.0)

    def curvature(self, actions: Floats, multipliers: Floats) -> Floats | None:
        """What the constraints add to the Hessian of the Lagrangian; None if all are straight."""
        if self._normals is not None or not any(pairs.size for _, pairs in _excesses(self.spec)):
            return None
        settings, first = self._settings(actions), 0
        added = np.zeros((len(actions), *actions.shape))
        for formula, pairs in _excesses(self.spec):
            count = int(np.prod(formula.graph[formula.node].shape))
            if pairs.size:
                bends = _by_row(formula.bends("setting", pairs, setting=settings), actions.shape[1])
                weighted = finite_or(bends * multipliers[first : first + count, None], 0.0)
                added[pairs[0], pairs[1]] += weighted.sum(axis=0)
                added[pairs[1], pairs[0]] = added[pairs[0], pairs[1]]
            first += count
        return added

    def _settings(self, actions: Floats) -> Floats:
        if not len(self.contexts):
            return actions
        batch = np.broadcast_shapes(actions.shape[1:], self.contexts.shape[1:])
        settings = np.empty((len(actions) + len(self.contexts), *batch))
        settings[: len(actions)] = actions
        settings[len(actions) :] = self.contexts[:, None] if len(batch) == 2 else self.contexts
        return settings

    def _sizes(self) -> Floats:
        points = self.lattice.from_shares(spread(33, len(self.low)).T)
        left, right = self.spec.formulas.constraints(self._settings(points[:, :, None]))
        sizes = np.sort(finite_or(abs(left) + abs(right), 0.0), axis=1)
        sizes = np.maximum(sizes[:, 16], 1e-3 * sizes[:, -1])
        return np.where(sizes > 0, sizes, 1e-80)


@lru_cache(maxsize=16)
def _excesses(spec: Spec) -> list[tuple[Formula, Indices]]:
    """Of each constraint as written, with the pairs of action elements in which it curves."""
    graph, elements = spec.program.graph.extension(), np.arange(len(spec.actions.names))
    nodes = [graph.apply("-", sides, Place(spec.source)) for sides in spec.program.constraints]
    formulas = [Formula(graph, node, elements) for node in nodes]
    return [(formula, formula.pairs("setting")) for formula in formulas]


def _by_row(derivatives: Floats, points: int) -> Floats:
    """From (directions, *shape, points or 1) to (constraints, directions, points)."""
    spread_out = np.broadcast_to(derivatives, (*derivatives.shape[:-1], points))
    return spread_out.reshape(len(derivatives), -1, points).swapaxes(0, 1)
