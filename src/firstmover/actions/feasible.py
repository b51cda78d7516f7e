"""The feasible set in one context, outside compiled code: candidates, and actions as printed."""

from decimal import Decimal
from functools import cached_property, lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from firstmover.actions.effort import Effort
from firstmover.actions.last_resort import find_any
from firstmover.actions.lattice import Lattice
from firstmover.actions.space import Pool, Space
from firstmover.errors import GameError
from firstmover.game import Spec
from firstmover.numerics.compiled import run_in_chunks
from firstmover.numerics.points import Floats, grid, spread
from firstmover.results import assignments

_ENUMERATED_ELEMENTS = 8_000_000
_SAMPLES = 4096
#: Of a constraint's two sides: a few hundred roundings.
_ROUNDING = 1e-13


def feasible_set(spec: Spec, context: Floats) -> "FeasibleSet":
    """Contexts that differ only in what no constraint reads share one set."""
    return _cached(spec, np.where(_constraining(spec), context, 0.0).tobytes())


@lru_cache(maxsize=64)
def _cached(spec: Spec, context: bytes) -> "FeasibleSet":
    return FeasibleSet(spec, np.frombuffer(context))


@lru_cache(maxsize=16)
def _constraining(spec: Spec) -> np.ndarray:
    sides = [side for pair in spec.program.constraints for side in pair]
    read = np.zeros(len(spec.uses), dtype=bool)
    for source in spec.program.graph.inputs(sides):
        read[source.start : source.stop] = True
    return read[len(spec.actions.names) :]


class FeasibleSet:
    """Actions are (elements, points)."""

    def __init__(self, spec: Spec, context: Floats) -> None:
        self.spec, self.context, self.lattice = spec, context, Lattice(spec, np)
        self.size = len(spec.actions.names)
        left, right = self._sides(self.lattice.from_shares(spread(33, self.size).T))
        sizes = np.nan_to_num(abs(left) + abs(right), posinf=0.0)
        self.tolerance = _ROUNDING * np.maximum(np.median(sizes, axis=1), 1e-3 * sizes.max(axis=1))
        self.tolerance = np.where(self.tolerance > 0, self.tolerance, 1e-100)
        self._pools: dict[Effort, tuple[Floats, int, bool]] = {}

    def holds(self, actions: Floats) -> np.ndarray:
        """Whether the constraints hold. Bounds and ticks are the lattice's matter."""
        left, right = self._sides(actions)
        excess = np.where(self.spec.equalities[:, None], abs(left - right), left - right)
        return (excess <= 2 * self.tolerance[:, None]).all(axis=0)

    def pool(self, effort: Effort, context: Floats) -> tuple[Pool, bool]:
        """Candidates for a search, and whether they are the whole set."""
        if effort not in self._pools:
            actions, whole = self._actions
            whole = whole and actions.shape[1] <= effort.exhaustive
            count = actions.shape[1] if whole else min(actions.shape[1], effort.candidates)
            size = count if whole else effort.candidates
            if whole and _constraining(self.spec).any():
                size = 4 ** -(-(count - 1).bit_length() // 2)
            self._pools[effort] = actions[:, np.arange(size) % count].copy(), count, whole
        actions, count, whole = self._pools[effort]
        return Pool(actions, np.int64(count), context, self.tolerance), whole

    def nearest(self, targets: Floats, softness: Floats) -> Floats:
        """Feasible actions near `targets`, where it finds any: check `holds`."""
        if not len(self.tolerance):
            return self.lattice.snap(targets)
        columns = (targets, np.broadcast_to(softness, targets.shape))
        chunks = run_in_chunks(_settle, self.spec, columns, 128, self.context, self.tolerance)
        return np.concatenate([actions for _, actions in chunks], axis=1)

    def alike(self, actions: Floats, other: Floats, precision: float) -> bool:
        """Whether all are one action, for a search of this precision."""
        slack = 2 * precision * self.lattice.unit(other) * ~self.lattice.discrete
        return bool((abs(actions - other) <= slack).all())

    def printed(self, actions: Floats, precision: float) -> Floats:
        """With the fewest digits that keep the precision and break no constraint."""
        lattice = self.lattice
        actions = np.where(lattice.step > 0, _rounded(actions, self._tick_decimals), actions)
        if lattice.discrete.all():
            return actions + 0.0
        decimals = np.ceil(-np.log10(precision * lattice.unit(actions)))
        fluid = ~lattice.discrete & (actions > lattice.low) & (actions < lattice.high)
        best = actions
        for more in (5, 2, 0):
            common = np.where(fluid, decimals, -300).max(axis=0) + more
            # Rounding the running sum keeps a budget exact, and rounding down keeps under a cap.
            sums = _rounded(np.cumsum(np.where(fluid, actions, 0.0), axis=0), common)
            half = 0.5 * 10.0 ** -(decimals + more)
            shortened = [_rounded(actions + lean * half, decimals + more) for lean in (1, -1, 0)]
            shortened.append(_rounded(np.diff(sums, axis=0, prepend=0), common))
            for short in shortened if len(self.tolerance) else shortened[2:3]:
                short = lattice.clip(np.where(fluid, short, actions))
                best = np.where(self.holds(short), short, best)
        return best + 0.0

    def _sides(self, actions: Floats) -> tuple[Floats, Floats]:
        return self.spec.formulas.constraints(self.spec.settings(actions, self.context))

    @cached_property
    def _tick_decimals(self) -> Floats:
        pairs = zip(self.spec.actions.low, self.spec.actions.step, strict=True)
        exponents = [[Decimal(repr(float(x))).as_tuple().exponent for x in pair] for pair in pairs]
        return -np.array(exponents, dtype=float).min(axis=1, keepdims=True)

    @cached_property
    def _actions(self) -> tuple[Floats, bool]:
        """Feasible actions, any leading part of them well spread, and whether they are all."""
        with np.errstate(over="ignore"):
            elements = self.lattice.counts().prod() * (self.size + len(self.tolerance))
        if elements <= _ENUMERATED_ELEMENTS:
            actions = np.minimum(grid(self.lattice.axes()).T, self.lattice.high)
            parts = np.array_split(actions, -(-actions.shape[1] // 2**15), axis=1)
            actions = np.concatenate([part[:, self.holds(part)] for part in parts], axis=1)
            if not actions.size:
                raise self._empty(certain=True)
            return _corners_first(actions), True
        actions = self.lattice.from_shares(_shares(self.size))
        if len(self.tolerance):
            actions = self.nearest(
                actions[:, : _SAMPLES // (1 + self.size // 8)], self.lattice.width**2
            )
            actions = actions[:, self.holds(actions)]
        if not actions.size:
            actions, certain = find_any(self.spec, self.context, self.tolerance)
            if not (actions := actions[:, self.holds(actions)]).size:
                raise self._empty(certain)
        return actions[:, np.sort(np.unique(actions, axis=1, return_index=True)[1])], False

    def _empty(self, certain: bool) -> GameError:
        spec = self.spec
        rules = "; ".join(f'"{text}"' for text in list(dict.fromkeys(spec.constraint_texts))[:6])
        read = _constraining(spec)
        given = {
            n: x for n, x, used in zip(spec.context.names, self.context, read, strict=True) if used
        }
        found = "exists" if certain else "was found"
        when = f" when {assignments(given)}" if given else ""
        return GameError(
            f"{spec.source}: leader.constraints: no feasible action {found}{when}. "
            f"Nothing within the actions' bounds and steps meets {rules}. Loosen a constraint, "
            "widen a bound or use a finer step."
        )


def _settle(spec: Spec, targets: Array, softness: Array, context: Array, tolerance: Array) -> Array:
    return Space(spec, jnp.asarray(context), tolerance).settle(targets, softness)


def _shares(size: int) -> Floats:
    """Points of the unit cube, some of them at corners and on faces, where optima often lie."""
    inner = spread(_SAMPLES, size)
    # Of a stretched cube, the part that sticks out lands on the faces.
    stretch = np.where(np.arange(_SAMPLES) % 4 == 3, 1.6, 1.0)[:, None]
    points = 0.5 + stretch * (inner - 0.5)
    corners = [np.zeros(size), np.ones(size)] if size > 4 else grid([np.array([0.0, 1.0])] * size)
    return np.vstack([points[:1], corners, points[1:]])[:_SAMPLES].clip(0, 1 - 1e-16).T


def _corners_first(actions: Floats) -> Floats:
    count = actions.shape[1]
    order = np.argsort(np.argsort((np.arange(count) * 0.6180339887498949 + 0.5) % 1))
    extremes = np.concatenate(
        [[count // 2], actions.argmin(axis=1), actions.argmax(axis=1), [count - 1]]
    )
    order = np.concatenate([extremes, order])
    return actions[:, order[np.sort(np.unique(order, return_index=True)[1])]]


def _rounded(values: Floats, decimals: Floats) -> Floats:
    """Exactly the float that the rounded decimal would be read as, where a float can hold it."""
    power = 10.0 ** abs(decimals).clip(0, 22)
    rounded = np.where(
        decimals >= 0, np.rint(values * power) / power, np.rint(values / power) * power
    )
    return np.where(
        (decimals > 22) | (abs(values) * 10.0 ** decimals.clip(-22, 22) > 1e15), values, rounded
    )
