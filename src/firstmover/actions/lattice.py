"""The values that each action element may take: a range, ticks or a list."""

from decimal import Decimal
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.lazy import cached_property
from firstmover.numerics.points import Floats

#: Evenly spread candidates cover the sizes of action above this share of the range.
SMALL = 0.03
_MOST_RUNGS = 32


def along(column: Any, actions: Any) -> Any:
    """A column (elements, 1), shaped to broadcast against `actions`."""
    return column.reshape((-1,) + (1,) * (actions.ndim - 1))


class Lattice:
    """Actions are (elements, *batch), and each attribute is a column (elements, 1)."""

    def __init__(self, spec: Spec) -> None:
        actions = spec.actions
        self.low, self.high, self.step = (
            part[:, None] for part in (actions.low, actions.high, actions.step)
        )
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.values = actions.values
        self.listed = np.array([values is not None for values in self.values])[:, None]
        self.discrete = self.listed | (self.step > 0) | (self.high == self.low)
        self.continuous = not self.discrete.any()
        #: The allowed value nearest 0. Bounds that are far too wide stretch away from it.
        self.origin = np.clip(0.0, self.low, self.high)
        #: The least size of action that is told apart from 0.
        self.least = np.minimum(1e-5 * self.width, 1e-3)
        self._stepped = np.flatnonzero(self.step > 0)
        stepped = np.hstack([self.low, self.step, self.high])[self._stepped]
        self._ticks = np.array([_in_decimals(*row) for row in stepped.tolist()]).T
        #: Each distinct list, and the elements that take their values from it.
        self._lists: dict[bytes, tuple[Floats, list[int]]] = {}
        for index, values in enumerate(self.values):
            if values is not None:
                self._lists.setdefault(values.tobytes(), (values, []))[1].append(index)

    def counts(self) -> Floats:
        """How many values each element can take."""
        with np.errstate(all="ignore"):
            ticks = np.where(self.high > self.low, (self.high - self.low) / self.step, 0)[:, 0]
        listed = [0 if values is None else len(values) for values in self.values]
        return np.where(listed, listed, np.round(ticks) + 1)

    def axes(self) -> list[Floats]:
        """Every value of each element, if all are discrete."""
        return [
            np.minimum(low + step * np.arange(count), high) if values is None else values
            for low, high, step, count, values in zip(
                self.low, self.high, self.step, self.counts(), self.values, strict=True
            )
        ]

    def clip(self, actions: Floats) -> Floats:
        low, high = along(self.low, actions), along(self.high, actions)
        return np.minimum(np.maximum(actions, low), high)

    def snap(self, actions: Floats, ticks: Any = 0) -> Floats:
        """The nearest allowed values, then `ticks` further up or down where they are discrete."""
        actions = self.clip(actions)
        if self.continuous:
            return actions
        ticks = np.broadcast_to(ticks, actions.shape)
        if len(rows := self._stepped):
            low, step, power, last = (along(part, actions) for part in self._ticks)
            count = np.rint((actions[rows] * power - low) / step) + ticks[rows]
            actions[rows] = (low + step * np.minimum(np.maximum(count, 0), last)) / power
            actions = self.clip(actions)
        for values, elements in self._lists.values():
            index = np.searchsorted((values[1:] + values[:-1]) / 2, actions[elements])
            actions[elements] = values.take(index + ticks[elements], mode="clip")
        return actions

    def shift(self, actions: Floats, by: Floats) -> Floats:
        """Move by about `by`, and by at least one tick where the bounds allow."""
        moved = self.snap(actions + by)
        if self.continuous:
            return moved
        next_tick = self.snap(np.broadcast_to(actions, moved.shape), np.sign(by).astype(int))
        return np.where(abs(moved - actions) < abs(next_tick - actions), next_tick, moved)

    def tick(self, actions: Floats) -> Floats:
        """The distance to the nearest other allowed value; 0 for a continuous element."""
        up, down = (abs(self.snap(actions, ticks) - actions) for ticks in (1, -1))
        gap = np.minimum(np.where(up > 0, up, np.inf), np.where(down > 0, down, np.inf))
        return np.where(along(self.discrete, actions), gap, 0.0)

    def from_shares(self, shares: Floats) -> Floats:
        """Uniform actions from uniform numbers in [0, 1)."""
        low, high, step = (along(x, shares) for x in (self.low, self.high, self.step))
        actions = low - step / 2 + (high - low + step) * shares
        for values, elements in self._lists.values():
            index = (shares[elements] * len(values)).astype(int)
            actions[elements] = values.take(index, mode="clip")
        return self.snap(actions)

    def unit(self, actions: Floats) -> Floats:
        """What precision is measured against: the range, or a small action's own size."""
        least, width = along(self.least, actions), along(self.width, actions)
        return np.minimum(np.maximum(abs(actions), least), width)

    @cached_property
    def wide(self) -> np.ndarray:
        """Whether an element can take sizes too small for evenly spread candidates to meet."""
        return (self._finest < SMALL * self.width / 3) & ~self.listed & (self.high > self.low)

    @cached_property
    def small_values(self) -> Floats:
        """(elements, rungs): a geometric series of sizes on each side of the origin."""
        top = SMALL * self.width
        decades = np.where(self.wide, np.log10(top / self._finest), 0.0)
        rungs = min(int(np.ceil(2 * decades.max())), _MOST_RUNGS)
        sizes = top * 10.0 ** (-decades * np.linspace(0, 1, rungs))
        up, down = self.origin < self.high, self.origin > self.low
        signs = [np.where(up, 1, -1)] + [np.where(down, -1, 1)] * bool((up & down).any())
        return self.snap(np.hstack([self.origin + sign * sizes for sign in signs]))

    @cached_property
    def line(self) -> Floats:
        """(elements, values), in order: the small values, and a few of all other sizes."""
        large = self.width * np.array([0.06, 0.12, 0.25, 0.5, 0.75, 1.0])
        sides = [self.origin + large] * bool((self.origin < self.high).any())
        sides += [self.origin - large] * bool((self.origin > self.low).any())
        return np.sort(self.snap(np.hstack([self.origin, self.small_values, *sides])), axis=1)

    @property
    def _finest(self) -> Floats:
        return np.maximum(np.maximum(self.step, self.least), 0.1 * abs(self.origin))


def _in_decimals(low: float, step: float, high: float) -> tuple[float, float, float, float]:
    """`low` and `step` times a power of ten that makes them whole; that power; the last tick.

    In binary, -0.3 + 3 × 0.1 is not 0. Whole numbers give each tick just as a user would write it.
    """
    first, width = Decimal(repr(low)), Decimal(repr(step))
    digits = max(-int(first.as_tuple().exponent), -int(width.as_tuple().exponent), 0)
    if digits > 22 or max(abs(low), abs(high)) * 10.0**digits > 2**62:
        digits = 0
    whole = float(first.scaleb(digits)), float(width.scaleb(digits))
    return *whole, 10.0**digits, float(round((high - low) / step))
