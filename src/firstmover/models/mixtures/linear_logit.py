"""A logit that is linear in its parameters, at many values of them, by matrix products.

This is the inner loop of a mixed logit, and several times as fast as the general follower's.
"""

import numpy as np

from firstmover.followers import Costs
from firstmover.followers.mixing.tastes import Wanted
from firstmover.game import Spec
from firstmover.numerics.points import Floats

#: Up to this many numbers, the information's outer products are kept between calls.
_KEPT = 2**23


class LinearLogit:
    """`settings`, `choices` and `repeats` end in (paths, segments, length)."""

    def __init__(self, spec: Spec, settings: Floats, choices: Floats, repeats: Floats) -> None:
        costs, options, size = Costs(spec), len(spec.options), len(spec.free)
        origin, shape = costs.whole(np.zeros((size, 1, 1, 1))), (options, *repeats.shape)
        energy, slopes = costs.energy.slopes("theta", setting=settings, theta=origin)
        parts = slopes, energy[None], spec.formulas.available(settings)[None]
        table = np.concatenate([np.broadcast_to(x, (len(x), *shape)) for x in parts])
        # The chosen option goes first.
        order = (choices.astype(int) + np.arange(options)[:, None, None, None]) % options
        table = np.take_along_axis(table, order[None], axis=1)
        offered, counted = table[-1] > 0, repeats > 0
        gaps = np.where(offered[1:] & counted, table[:-1, :1] - table[:-1, 1:], 0.0)
        offsets = np.where(offered[0] | ~counted, np.where(offered[1:], gaps[-1], -np.inf), np.nan)
        #: Each other option's log odds against the chosen one are gaps · β + offsets.
        self._gaps = np.ascontiguousarray(gaps[:-1].transpose(2, 3, 1, 4, 0))
        self._offsets = offsets.transpose(1, 2, 0, 3)[..., None].copy() if offsets.any() else None
        self._repeats, self._pairs = repeats, np.triu_indices(options - 1, 1)
        self._entries, self._position = np.triu_indices(size), np.zeros((size, size), int)
        numbers = np.arange(len(self._entries[0]))
        self._position[self._entries] = self._position.T[self._entries] = numbers
        small = repeats.size * options**2 * size**2 <= 4 * _KEPT
        self._kept = self._squares((slice(None), slice(None))) if small else None

    def terms(self, where: tuple, beta: Floats, wanted: Wanted) -> list[Floats]:
        """Sums over each segment, (points, segments, ..., nodes), for β with m in the middle."""
        gaps, repeats = self._gaps[where], self._repeats[where]
        *lead, others, length, size = gaps.shape
        odds = gaps.reshape(*lead, others * length, size) @ beta
        flat, odds = odds, odds.reshape(*odds.shape[:2], others, length, -1)
        if self._offsets is not None:
            odds += self._offsets[where]
        # The chosen option has log odds of 0, unless all must be lowered to keep them finite.
        top = None if odds.max() < 500 else np.maximum(odds.max(axis=2), 0.0)
        np.exp(odds if top is None else odds - top[:, :, None], out=odds)
        chosen = 1.0 if top is None else np.exp(-top)
        total = odds.sum(axis=2)
        total += chosen
        logs = np.log(total) if top is None else np.log(total) + top
        found = [-(repeats[..., None, :] @ logs)[..., 0, :]]
        if wanted == Wanted.VALUE:
            return found
        scale = np.reciprocal(total, out=total)
        odds *= scale[:, :, None]
        weighted = (gaps * -repeats[..., None, :, None]).reshape(*lead, others * length, size)
        found.append(weighted.mT @ flat)
        if wanted == Wanted.SCORES:
            return found
        pairs = np.empty((*odds.shape[:2], others + len(self._pairs[0]), *odds.shape[3:]))
        np.multiply(
            odds, (scale if top is None else chosen * scale)[:, :, None], pairs[:, :, :others]
        )
        for index, (one, other) in enumerate(zip(*self._pairs, strict=True), start=others):
            np.multiply(odds[:, :, one], odds[:, :, other], out=pairs[:, :, index])
        squares = self._squares(where) if self._kept is None else self._kept[where]
        packed = squares @ pairs.reshape(*pairs.shape[:2], -1, pairs.shape[-1])
        return [*found, packed.take(self._position, axis=2)]

    def _squares(self, where: tuple) -> Floats:
        """The covariance of x over options is the sum over their pairs of p q (x − y)(x − y)'."""
        gaps, (first, second), (rows, columns) = self._gaps[where], self._pairs, self._entries
        apart = np.concatenate([gaps, gaps[:, :, first] - gaps[:, :, second]], axis=2)
        apart = np.moveaxis(apart, -1, 2)
        squares = (apart * self._repeats[where][:, :, None, None])[:, :, rows] * apart[
            :, :, columns
        ]
        return np.ascontiguousarray(squares).reshape(*squares.shape[:3], -1)
