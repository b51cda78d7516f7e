"""The values that each action element may take: a range, ticks or a list. In NumPy or in JAX."""

from types import ModuleType
from typing import Any

import numpy as np

from firstmover.game import Spec
from firstmover.numerics.points import Floats


class Lattice:
    """Actions are (elements, points)."""

    def __init__(self, spec: Spec, xp: ModuleType) -> None:
        actions, self.xp = spec.actions, xp
        self.low, self.high, self.step = (
            part[:, None] for part in (actions.low, actions.high, actions.step)
        )
        self.width = np.where(self.high > self.low, self.high - self.low, 1.0)
        self.values = actions.values
        listed = np.array([values is not None for values in self.values])[:, None]
        self.discrete = listed | (self.step > 0) | (self.high == self.low)
        #: Each distinct list, and the elements that take their values from it.
        self.lists: dict[bytes, tuple[Floats, np.ndarray]] = {}
        for index, values in enumerate(self.values):
            if values is not None:
                entry = self.lists.setdefault(values.tobytes(), (values, np.zeros_like(listed)))
                entry[1][index] = True

    def counts(self) -> Floats:
        """How many values each element can take."""
        with np.errstate(all="ignore"):
            ticks = np.where(self.high > self.low, (self.high - self.low) / self.step, 0)[:, 0]
        listed = [0 if values is None else len(values) for values in self.values]
        return np.where(listed, listed, np.round(ticks) + 1)

    def axes(self) -> list[Floats]:
        """Every value of each element, if all are discrete."""
        return [
            low + step * np.arange(count) if values is None else values
            for low, step, count, values in zip(
                self.low, self.step, self.counts(), self.values, strict=True
            )
        ]

    def clip(self, actions: Any) -> Any:
        return self.xp.clip(actions, self.low, self.high)

    def snap(self, actions: Any, ticks: Any = 0) -> Any:
        """The nearest allowed values, then `ticks` further up or down where they are discrete."""
        xp = self.xp
        snapped = actions = self.clip(actions)
        if (self.step > 0).any():
            step = np.where(self.step > 0, self.step, 1.0)
            on_tick = self.low + step * (xp.round((actions - self.low) / step) + ticks)
            snapped = xp.where(self.step > 0, self.clip(on_tick), snapped)
        for values, elements in self.lists.values():
            middles = (values[1:] + values[:-1]) / 2
            index = (actions[..., None] > middles).sum(axis=-1) + ticks
            listed = xp.asarray(values)[xp.clip(index, 0, len(values) - 1)]
            snapped = xp.where(elements, listed, snapped)
        return snapped

    def shift(self, actions: Any, by: Any) -> Any:
        """Move by about `by`, and by at least one tick where the bounds allow."""
        moved = self.snap(actions + by)
        if not self.discrete.any():
            return moved
        next_tick = self.snap(actions, self.xp.sign(by).astype(int))
        return self.xp.where(abs(moved - actions) < abs(next_tick - actions), next_tick, moved)

    def from_shares(self, shares: Any) -> Any:
        """Uniform actions from uniform numbers in [0, 1)."""
        xp = self.xp
        actions = self.low - self.step / 2 + (self.high - self.low + self.step) * shares
        for values, elements in self.lists.values():
            index = xp.clip((shares * len(values)).astype(int), 0, len(values) - 1)
            actions = xp.where(elements, xp.asarray(values)[index], actions)
        return self.snap(actions)

    def unit(self, actions: Any) -> Any:
        """What precision is measured against: the range, or a small action's own size."""
        return self.xp.clip(abs(actions), 1e-4 * self.width, self.width)
