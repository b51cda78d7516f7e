"""The leader's constraints, each point under its own context: their values and gradients."""

from copy import copy

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.game import Spec
from firstmover.numerics.points import Floats, spread

#: Of a constraint's two sides: a few hundred roundings.
_ROUNDING = 1e-13


def columns(array: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Some of the last axis, unless it has one entry that all share."""
    return array if array.shape[-1] == 1 else array.take(which, axis=-1)


class Constraints:
    """Actions are (elements, points). Each attribute ends in an axis of points, or of length 1."""

    def __init__(self, spec: Spec, lattice: Lattice, contexts: Floats) -> None:
        self.spec, self.lattice, self.contexts = spec, lattice, contexts
        self.count, self.equal = len(spec.equalities), spec.equalities[:, None]
        self.low, self.high = lattice.low, lattice.high
        #: The typical size of each constraint's sides, which sets how far rounding may break it.
        self.size = self._sizes() if self.count else np.zeros((0, 1))
        self._normals: Floats | None = None
        if self.count and spec.constraint_degree <= 1:
            normals = self._differences(lattice.origin, lattice.width)
            self._normals = normals[..., :1] if (normals == normals[..., :1]).all() else normals

    def take(self, which: np.ndarray) -> "Constraints":
        """For some of the points, or for points with these contexts."""
        taken = copy(self)
        for name in ("contexts", "low", "high", "size", "_normals"):
            if (array := getattr(self, name)) is not None:
                setattr(taken, name, columns(array, which))
        return taken

    def within(self, low: Floats, high: Floats) -> "Constraints":
        """With narrower bounds."""
        narrowed = copy(self)
        narrowed.low, narrowed.high = low, high
        return narrowed

    def clip(self, actions: Floats) -> Floats:
        """Into the bounds, for (elements, points) or (elements, trials, points)."""
        low, high = self.low, self.high
        if actions.ndim == 3:
            low, high = low[:, None], high[:, None]
        return np.minimum(np.maximum(actions, low), high)

    def settings(self, actions: Floats) -> Floats:
        if not len(self.contexts):
            return actions
        batch = np.broadcast_shapes(actions.shape[1:], self.contexts.shape[1:])
        settings = np.empty((len(actions) + len(self.contexts), *batch))
        settings[: len(actions)] = actions
        settings[len(actions) :] = self.contexts[:, None] if len(batch) == 2 else self.contexts
        return settings

    def excess(self, actions: Floats) -> Floats:
        """Left side minus right, for (elements, points) or (elements, trials, points)."""
        left, right = self.spec.formulas.constraints(self.settings(actions))
        with np.errstate(invalid="ignore"):
            return np.asarray(left - right)

    def tolerance(self, actions: Floats) -> Floats:
        """Less for small actions, whose sums round less than those across a wide range."""
        share = (abs(actions) / self.lattice.width).max(axis=0)
        return _ROUNDING * self.size * np.minimum(np.maximum(10 * share, 1e-3), 1.0)

    def breach(self, excess: Floats, tolerance: Floats) -> Floats:
        """How far each constraint is broken, in tolerances; 0 where it holds."""
        with np.errstate(all="ignore"):
            amount = np.where(self.equal, abs(excess), excess) / tolerance
        return np.where(amount <= 1, 0.0, amount)

    def holds(self, actions: Floats, slack: float = 1.0) -> np.ndarray:
        """Bounds and ticks are the lattice's matter."""
        if not self.count:
            return np.ones(actions.shape[1:], dtype=bool)
        return ~self.breach(self.excess(actions), slack * self.tolerance(actions)).any(axis=0)

    def normals(self, actions: Floats) -> Floats:
        """Each constraint's gradient: (constraints, elements, points or 1)."""
        if self._normals is not None:
            return self._normals
        steps = 1e-6 * np.maximum(self.lattice.unit(actions), 1e2 * self.lattice.least)
        return self._differences(actions, steps)

    def _differences(self, actions: Floats, steps: Floats) -> Floats:
        moves = np.eye(len(actions))[:, :, None] * steps
        with np.errstate(all="ignore"):
            slopes = self.excess(actions[:, None] + moves) - self.excess(actions[:, None] - moves)
            return np.nan_to_num(slopes / (2 * steps), posinf=0.0, neginf=0.0)

    def _sizes(self) -> Floats:
        points = self.lattice.from_shares(spread(33, len(self.low)).T)
        left, right = self.spec.formulas.constraints(self.settings(points[:, :, None]))
        sizes = np.nan_to_num(abs(left) + abs(right), posinf=0.0)
        sizes = np.maximum(np.median(sizes, axis=1), 1e-3 * sizes.max(axis=1))
        return np.where(sizes > 0, sizes, 1e-80)
