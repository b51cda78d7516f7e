"""The actions that are allowed in each of many contexts, and well spread samples of them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.actions.constraints import Constraints, columns
from firstmover.actions.effort import Effort
from firstmover.actions.emptiness import find_any
from firstmover.actions.lattice import Lattice, along
from firstmover.actions.printing import printed
from firstmover.actions.projection import project
from firstmover.errors import GameError
from firstmover.game import Spec
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats, grid, spread
from firstmover.numerics.streams import Streams
from firstmover.results import assignments

#: A lattice is listed if its actions, contexts, elements and constraints multiply to no more.
_LISTED_NUMBERS = 8_000_000
_ALWAYS_LISTED = 1024
#: How many contexts may get a slow, global attempt at a first feasible action.
_GLOBAL_ATTEMPTS = 8
_RANDOM_TRIES = 64


def feasible_set(spec: Spec, contexts: Floats) -> "FeasibleSet":
    """For contexts (elements, contexts). What no constraint reads makes no new set."""
    read = _constraining(spec)[:, None]
    return _cached(spec, np.where(read, contexts, 0.0).tobytes(), contexts.shape[1])


@lru_cache(maxsize=16)
def _cached(spec: Spec, contexts: bytes, count: int) -> "FeasibleSet":
    return FeasibleSet(spec, np.frombuffer(contexts).reshape(len(_constraining(spec)), count))


@lru_cache(maxsize=16)
def _constraining(spec: Spec) -> np.ndarray:
    """Which elements of the context the constraints read."""
    sides = [side for pair in spec.program.constraints for side in pair]
    read = np.zeros(spec.width, dtype=bool)
    for source in spec.program.graph.inputs(sides):
        read[source.start : source.stop] = True
    return read[len(spec.actions.names) :]


_lattice = lru_cache(maxsize=16)(Lattice)


class _Extremes(NamedTuple):
    #: (elements, contexts, points): feasible, and as far as it got along each element, both ways.
    actions: Floats
    #: 0, 1 or infinity.
    counts: Floats
    #: Whether a count of 0 is certain.
    proven: np.ndarray


class FeasibleSet:
    """Actions are (elements, problems, points), and `sets` says which context each problem has."""

    def __init__(self, spec: Spec, contexts: Floats) -> None:
        self.spec, self.contexts, self.lattice = spec, contexts, _lattice(spec)
        self.size = len(spec.actions.names)
        self.shared = contexts.shape[1] == 1 or not _constraining(spec).any()
        self.rules = Constraints(spec, self.lattice, contexts[:, :1] if self.shared else contexts)
        self._candidates: dict[tuple[int, int], Floats] = {}

    @cached_property
    def empty(self) -> np.ndarray:
        """For each context: is no action allowed?"""
        return np.broadcast_to(self._counts == 0, self.contexts.shape[1:])

    @cached_property
    def forced(self) -> np.ndarray:
        """For each context: is exactly one action allowed?"""
        return np.broadcast_to(self._counts == 1, self.contexts.shape[1:])

    def check(self) -> None:
        """Raise an error for the first context in which no action is allowed."""
        if not self.empty.any():
            return
        spec, first = self.spec, int(self.empty.argmax())
        rules = "; ".join(f'"{text}"' for text in list(dict.fromkeys(spec.constraint_texts))[:6])
        sides = [side for pair in spec.program.constraints for side in pair]
        derived = {read.start: read.name for read in spec.program.graph.inputs(sides)}
        names = [
            *spec.context.names,
            *(derived.get(row, "") for row in range(len(spec.setting_names), spec.width)),
        ]
        values = zip(names, self.contexts[:, first], _constraining(spec), strict=True)
        given = {name: value for name, value, read in values if read and not np.isnan(value)}
        found = "exists" if self._listed or self._extremes.proven[first] else "was found"
        when = f" when {assignments(given)}" if given else ""
        raise GameError(
            f"{spec.source}: leader.constraints: no feasible action {found}{when}. "
            f"Nothing within the actions' bounds and steps meets {rules}. Loosen a constraint, "
            "widen a bound or use a finer step."
        )

    def holds(self, actions: Floats, sets: np.ndarray) -> np.ndarray:
        """Whether the constraints hold. Bounds and ticks are the lattice's matter."""
        rules, points, shape = self._flat(actions, sets)
        return rules.holds(points, slack=2).reshape(shape[1:])

    def nearest(self, targets: Floats, softness: Floats, sets: np.ndarray) -> Floats:
        """Feasible actions near `targets`, where it finds any: check `holds`."""
        return self.projected(targets, softness, sets)[0]

    def projected(
        self, targets: Floats, softness: Floats, sets: np.ndarray
    ) -> tuple[Floats, np.ndarray]:
        """`nearest` and `holds` together. `softness` is a column, or has three axes too."""
        rules, points, shape = self._flat(targets, sets)
        if softness.ndim == 3:
            softness = np.broadcast_to(softness, shape)
        actions, holds = project(rules, points, softness.reshape(self.size, -1))
        return actions.reshape(shape), holds.reshape(shape[1:])

    def printed(self, actions: Floats, precision: float, sets: np.ndarray) -> Floats:
        """Actions (elements, problems) with the fewest digits that are precise and feasible."""
        return printed(self.rules.take(sets), actions, precision)

    def alike(self, actions: Floats, other: Floats, precision: float) -> np.ndarray:
        """Whether they are one action, for a search of this precision."""
        discrete = along(self.lattice.discrete, other)
        slack = np.where(discrete, 1e-12, 2 * precision) * self.lattice.unit(other)
        return np.all(abs(actions - other) <= slack, axis=0)

    def whole(self, effort: Effort, sets: np.ndarray) -> np.ndarray:
        """For each problem: are its candidates all that is allowed?"""
        counts = np.broadcast_to(columns(self._counts, sets), sets.shape)
        return counts <= (effort.exhaustive if self._listed else 1)

    def candidates(self, effort: Effort, sets: np.ndarray) -> Floats:
        """(elements, problems or 1, points), feasible and well spread; some may be repeats."""
        if not self.shared:
            distinct, back = np.unique(sets, return_inverse=True)
            return self._spread(effort, distinct)[:, back if len(distinct) > 1 else [0]]
        key = effort.exhaustive, effort.candidates
        if key not in self._candidates:
            self._candidates[key] = self._spread(effort, np.zeros(1, dtype=int))
        return self._candidates[key]

    def uniform(self, streams: Streams, sets: np.ndarray) -> Floats:
        """(elements, problems): a feasible action at random."""
        if not self.rules.count:
            return self.lattice.from_shares(streams.uniform(self.size))
        rows = np.zeros_like(sets) if self.shared else sets
        if self._listed:
            actions, order = self._listed
            ranks = (streams.uniform(1)[0] * self._counts[rows]).astype(int)
            return actions[:, order[rows, ranks]]
        tries = self._in_hull(streams.uniform(self.size, _RANDOM_TRIES).swapaxes(1, 2), rows)
        holds = self.holds(tries, sets)
        if not holds.any(axis=1).all():
            # A thin set, such as an exact budget, is met only by moving into it.
            moved, met = self.projected(tries[:, :, :8], self.lattice.width**2, sets)
            tries = np.concatenate([tries, moved, self._extremes.actions[:, rows, :1]], axis=2)
            holds = np.hstack([holds, met, np.ones((len(sets), 1), dtype=bool)])
        return tries[:, np.arange(len(sets)), holds.argmax(axis=1)]

    def _flat(self, actions: Floats, sets: np.ndarray) -> tuple[Constraints, Floats, tuple]:
        """The constraints of each point, the points in one row, and their shape before."""
        actions = np.broadcast_to(actions, (self.size, len(sets), actions.shape[2]))
        rules = self.rules if self.shared else self.rules.take(np.repeat(sets, actions.shape[2]))
        return rules, actions.reshape(self.size, -1), actions.shape

    @cached_property
    def _counts(self) -> Floats:
        """How many actions each context allows: infinite for several, unless they are listed."""
        if self._listed:
            return (self._listed[1] >= 0).sum(axis=1)
        if not self.rules.count:
            return np.array([np.inf])
        return self._extremes.counts

    @cached_property
    def _listed(self) -> tuple[Floats, np.ndarray] | None:
        """A small lattice in full, and the positions that each context allows, padded with -1."""
        contexts = self.rules.contexts.shape[1]
        with np.errstate(over="ignore"):
            count = self.lattice.counts().prod()
            numbers = count * contexts * (self.size + self.rules.count)
        if count > _ALWAYS_LISTED and numbers > _LISTED_NUMBERS:
            return None
        actions = _corners_first(self.lattice.snap(grid(self.lattice.axes()).T))
        parts = np.array_split(actions, min(-(-int(numbers) // 2**18), actions.shape[1]), axis=1)
        holds = np.hstack([self.holds(part[:, None], np.arange(contexts)) for part in parts])
        counts = holds.sum(axis=1, keepdims=True)
        order = np.full((contexts, max(counts.max(), 1)), -1, dtype=np.int32)
        order[np.arange(order.shape[1]) < counts] = np.nonzero(holds)[1]
        return actions, order

    @cached_property
    def _extremes(self) -> _Extremes:
        lattice, sets = self.lattice, np.arange(self.rules.contexts.shape[1])
        inner, eye = lattice.from_shares(_shares(self.size, 8)), np.eye(self.size, dtype=bool)
        ends = [np.where(eye, bound, inner[:, :1]) for bound in (lattice.low, lattice.high)]
        softness = np.where(np.hstack([0 * inner, eye, eye]), 1e-6, 1.0) * lattice.width**2
        targets = np.hstack([inner, *ends])
        actions, holds = self.projected(targets[:, None], softness[:, None], sets)
        single = (holds & self.alike(actions, actions[:, :, :1], 1e-9)).all(axis=1)
        proven = np.zeros(len(sets), dtype=bool)
        for attempt, index in enumerate(np.flatnonzero(~holds.any(axis=1))):
            rules = self.rules.take(sets[[index]])
            found, proven[index] = find_any(rules, persist=attempt < _GLOBAL_ATTEMPTS)
            if found.size:
                actions[:, index] = found[:, np.arange(targets.shape[1]) % found.shape[1]]
                holds[index] = True
        first = actions[:, sets, holds.argmax(axis=1), None]
        counts = np.where(single, 1, np.where(holds.any(axis=1), np.inf, 0))
        return _Extremes(np.where(holds, actions, first), counts, proven)

    def _in_hull(self, shares: Floats, sets: np.ndarray) -> Floats:
        """Allowed values from uniform numbers, in the box that the feasible set is seen to span."""
        lattice, extremes = self.lattice, self._extremes.actions[:, sets]
        low, high = extremes.min(axis=2, keepdims=True), extremes.max(axis=2, keepdims=True)
        # The extremes fall short where the set is curved.
        margin = 0.1 * (high - low) + lattice.step[:, None] / 2
        low = np.maximum(low - margin, (lattice.low - lattice.step / 2)[:, None])
        high = np.minimum(high + margin, (lattice.high + lattice.step / 2)[:, None])
        inside = lattice.snap(low + (high - low) * shares)
        return np.where(lattice.listed[:, None], lattice.from_shares(shares), inside)

    def _spread(self, effort: Effort, sets: np.ndarray) -> Floats:
        lattice, whole = self.lattice, self.whole(effort, sets)
        if self._listed:
            actions, order = self._listed
            counts = self._counts[sets]
            counts = np.where(whole, counts, np.minimum(counts, effort.candidates)).clip(1)
            listed = actions[:, order[sets[:, None], np.arange(counts.max()) % counts[:, None]]]
            if whole.all():
                return listed
            points = listed
        elif self.rules.count:
            count = min(effort.candidates, 4096 // (1 + self.size // 8))
            points = self._in_hull(_shares(self.size, count)[:, None], sets)
        else:
            points = lattice.from_shares(_shares(self.size, effort.candidates))[:, None]
        # Small sizes of the wide elements, all at once; the others stay in the middle.
        small = np.where(lattice.wide[:, None], lattice.small_values[:, None], points[:, :, :1])
        points = np.concatenate([points, small], axis=2)
        if not self.rules.count:
            return points
        actions, holds = self.projected(points, lattice.width**2, sets)
        spare = points if self._listed else self._extremes.actions[:, sets]
        return np.where(holds, actions, spare[:, :, :1])


@lru_cache(maxsize=32)
def _shares(size: int, count: int) -> Floats:
    """Points of the unit cube, some of them at corners and on faces, where optima often lie."""
    # Of a stretched cube, the part that sticks out lands on the faces.
    stretch = np.where((np.arange(count) % 4 == 3) & (size > 1), 1.6, 1.0)[:, None]
    points = 0.5 + stretch * (spread(count, size) - 0.5)
    corners = [np.zeros(size), np.ones(size)] if size > 4 else grid([np.array([0.0, 1.0])] * size)
    return np.vstack([points[:1], corners, points[1:]])[:count].clip(0, 1 - 1e-16).T


def _corners_first(actions: Floats) -> Floats:
    """In an order of which any leading part is well spread."""
    count = actions.shape[1]
    order = np.argsort(np.argsort((np.arange(count) * 0.6180339887498949 + 0.5) % 1))
    extremes = [[count // 2], actions.argmin(axis=1), actions.argmax(axis=1), [count - 1]]
    order = np.concatenate([*extremes, order])
    return actions[:, order[np.sort(np.unique(order, return_index=True)[1])]]
