"""How the game's shape may be wrong: a curve along each action, added to the follower's tilt.

A curve is straight between its knots. Its weights are its first value, and its rise over each
stretch, so a smooth error and a step differ only in their prior.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.followers import Accuracy, follower_of
from firstmover.game import Spec
from firstmover.game.derived import UNSEEN
from firstmover.numerics.linear import diagonal_matrices, finite_or
from firstmover.numerics.points import Floats, Indices, Mask, spread

NONE, SMOOTH, STEPS = range(3)
_MOST_KNOTS, _MOST_WEIGHTS = 16, 72
#: The share of the knots that lie among the actions played; the rest spread over the range.
_AMONG_PLAYED = 0.6
#: As a share of the range, the distance over which a smooth error stays alike.
_SMOOTHNESS = 0.2
#: Standard deviations, in units of the tilt: of a smooth error, and of all the steps together.
_SMOOTH_SIZE, _STEPS_SIZE = 0.6, 1.5
#: How much more variance the steps have between a few listed values.
_LISTED = 1.6


class Shape(NamedTuple):
    #: For each curve: the action element that it runs along, and the tilt that it adds to.
    elements: Indices
    tilts: Indices
    #: (paths, curves, knots)
    knots: Floats
    #: (curves,): whether the knots are all the values that the action can take.
    listed: Mask
    #: The setting's rows for something unseen. Where that set the action, the shape does not show.
    unseen: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return self.knots[0].size

    def features(self, settings: Floats, which: Indices) -> Floats:
        """(curves, knots, *batch): a 1, and how much of each stretch lies below the action."""
        knots = self.knots[which].transpose(1, 2, 0)[(..., *[None] * (settings.ndim - 2))]
        width = np.maximum(np.diff(knots, axis=1), 1e-300)
        actions = settings[self.elements, None]
        found = np.ones(
            (*knots.shape[:2], *np.broadcast_shapes(actions.shape[2:], knots.shape[2:]))
        )
        passed = np.subtract(actions, knots[:, :-1], out=found[:, 1:])
        passed /= width
        passed.clip(0, 1, out=passed)
        return found * ~settings[list(self.unseen)].any(axis=0) if self.unseen else found

    def priors(self) -> Floats:
        """(paths, kinds of error, weights, weights)"""
        paths, curves, count = self.knots.shape
        first = self.knots[..., :1]
        places = (self.knots - first) / np.maximum(self.knots[..., -1:] - first, 1e-300)
        alike = np.exp(-(((places[..., None] - places[..., None, :]) / _SMOOTHNESS) ** 2) / 2)
        rises = np.eye(count) - np.eye(count, k=-1)
        smooth = _SMOOTH_SIZE**2 * rises @ alike @ rises.T
        widths = np.diff(places, prepend=-0.1)
        # Whoever lists values puts them close together where a step may be, as at the first cent.
        evenly = (widths > 0) * _LISTED / (widths > 0).sum(axis=2, keepdims=True)
        steps = _STEPS_SIZE**2 * diagonal_matrices(np.where(self.listed[:, None], evenly, widths))
        # Several curves on one tilt share its error.
        share = 1 / np.bincount(self.tilts)[self.tilts]
        kinds = np.stack([0 * smooth, smooth, steps], axis=1) + 1e-8 * np.eye(count)
        blocks = np.einsum("phcij,cd->phcidj", kinds, np.diag(share))
        return blocks.reshape(paths, 3, curves * count, curves * count)


def shape_for(spec: Spec, settings: Floats) -> Shape:
    """With knots that are dense where `settings` (elements, paths, rows) have been."""
    elements, tilts = _curves(spec)
    # Steps, which need many knots, are mostly found in choices and in a single response.
    weights = 2 * _MOST_KNOTS if spec.options or not tilts.any() else _MOST_KNOTS
    count = min(_MOST_KNOTS, max(weights // max(len(elements), 1), 3))
    if count * len(elements) > _MOST_WEIGHTS:
        elements, tilts = elements[:0], tilts[:0]
    played = np.sort(settings[elements].transpose(1, 0, 2))
    low, high = within_reach(spec, settings, elements)
    among = int(100 * _AMONG_PLAYED)
    near = played[..., np.arange(among) * played.shape[2] // among]
    near = (near + 0.08 * (high - low) * (spread(among, 1)[:, 0] - 0.5)).clip(low, high)
    points = np.sort(np.concatenate([near, low + (high - low) * np.linspace(0, 1, 100 - among)], 2))
    knots = points[..., np.linspace(0, 99, count).round().astype(int)]
    lists = [_few_values(spec, element, count) for element in elements.tolist()]
    for curve, values in enumerate(lists):
        if len(values):
            knots[:, curve] = np.pad(values, (0, count - len(values)), mode="edge")
    return Shape(
        elements,
        tilts,
        knots,
        np.array([len(values) > 0 for values in lists], bool),
        tuple(spec.columns(UNSEEN)),
    )


def _few_values(spec: Spec, element: int, most: int) -> Floats:
    """All that an action can take, in order; or none, if there are too many."""
    low, high, step = (x[element] for x in (spec.actions.low, spec.actions.high, spec.actions.step))
    values = spec.actions.values[element]
    if values is None and (high - low) / step < most - 0.5:
        values = np.arange(low, high + step / 2, step)
    return np.zeros(0) if values is None or len(values) > most else np.sort(values)


def within_reach(spec: Spec, settings: Floats, elements: Indices) -> tuple[Floats, Floats]:
    """(paths, elements, 1): the bounds of these actions, cut where they are far too wide."""
    played = settings[elements].transpose(1, 0, 2)
    least, most = played.min(axis=2, keepdims=True), played.max(axis=2, keepdims=True)
    reach = 2 * np.maximum(most - least, np.maximum(abs(least), abs(most)))
    reach = np.where(reach > 0, reach, np.inf)
    low = np.maximum(np.minimum(spec.actions.low[elements, None], least), least - reach)
    high = np.minimum(np.maximum(spec.actions.high[elements, None], most), most + reach)
    return low, high


@lru_cache(maxsize=64)
def _curves(spec: Spec) -> tuple[Indices, Indices]:
    """Each action that the follower reads, paired with the few tilts that it moves most."""
    actions = spec.actions
    used = np.flatnonzero(spec.follower_uses[: len(actions.low)] & (actions.low < actions.high))
    if spec.options:
        effects = np.array([spec.readers(element) for element in used.tolist()]) * 1.0
    else:
        probes = np.tile((actions.low + actions.high)[:, None] / 2, 1 + len(used))
        probes[used, 1 + np.arange(len(used))] = actions.high[used]
        settings = spec.settings(probes, np.nan_to_num(spec.context.default, nan=1.0))
        start, low, high = (
            x[spec.free] for x in (spec.parameters.start, spec.parameters.low, spec.parameters.high)
        )
        # A slope that starts at 0 would hide its action.
        theta = np.where(start == 0, np.where(high > 0, 1e-3, -1e-3), start).clip(low, high)
        mean, sd = follower_of(spec, Accuracy.ROUGH).moments(settings, theta[:, None])
        effects = finite_or(abs(mean - mean[:, :1]) / sd[:, :1], 1.0) + np.zeros(probes.shape[1])
        effects = effects[:, 1:].T + 1e-300 * (len(mean) == 1)
    most = max(9 // max(len(used), 1), 1)
    pairs = [
        (element, tilt)
        for element, effect in zip(used, effects, strict=True)
        for tilt in np.argsort(-effect, kind="stable")[:most]
        if effect[tilt] > 1e-6 * effect.max()
    ]
    elements, tilts = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return elements, tilts
