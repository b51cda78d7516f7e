"""Random numbers for many paths at once, each path's depending on its own seed alone.

NumPy's generators serve one stream each, and a simulation needs a fresh one for every path in
every round. This is SplitMix64 (Steele, Lea and Flood, 2014), which is a hash of a counter.
"""

import math
from copy import copy

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firstmover.numerics.points import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Streams:
    def __init__(self, seeds: ArrayLike) -> None:
        self._keys, self._used = _mixed(np.atleast_1d(seeds).astype(np.uint64) + _GOLDEN), 0

    def __len__(self) -> int:
        return len(self._keys)

    def child(self, *labels: ArrayLike) -> "Streams":
        """Independent streams for each list of labels: whole numbers, or one for each path."""
        streams = self
        for label in labels:
            streams = Streams(streams._keys ^ Streams(label)._keys >> np.uint64(1))
        return streams

    @property
    def alike(self) -> bool:
        """Whether all paths draw the same numbers."""
        return bool((self._keys == self._keys[0]).all())

    def first(self) -> "Streams":
        """Return the first path's stream, as it stands."""
        found = copy(self)
        found._keys = self._keys[:1]
        return found

    def take(self, paths: np.ndarray) -> "Streams":
        """Fresh streams of some of the paths."""
        return Streams(self._keys[paths] + np.uint64(self._used))

    def uniform(self, *shape: int) -> Floats:
        """(*shape, paths), strictly between 0 and 1."""
        first, self._used = self._used + 1, self._used + math.prod(shape)
        counters = np.arange(first, self._used + 1, dtype=np.uint64)[:, None]
        bits = _mixed(self._keys + counters * _GOLDEN) >> np.uint64(12)
        return ((bits + 0.5) * 2.0**-52).reshape(*shape, len(self))

    def normal(self, *shape: int) -> Floats:
        """(*shape, paths), by Box and Muller."""
        radius, angle = self.uniform(2, *shape)
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def _mixed(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
