"""The values of single elements at which a constraint jumps, as `sum(x > 0) <= 3` does at 0.

No gradient sees a jump. So thresholds cut each element's range into pieces, each threshold and
each interval between two being one, and within a choice of pieces the constraints are smooth.
"""

from functools import lru_cache

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.game import Spec
from firstmover.game.symbolic.operations import COMPARISONS
from firstmover.game.symbolic.structure import degrees
from firstmover.numerics.points import Floats

_SECANT_STEPS = 8


def find_thresholds(spec: Spec, lattice: Lattice, contexts: Floats) -> Floats | None:
    """(elements, thresholds, contexts), sorted and padded with infinity; None if there are none."""
    found: list[list[Floats]] = [[] for _ in lattice.low]
    ones = np.ones(contexts.shape[1])
    for sides, reads in _comparisons(spec):
        for element in np.flatnonzero(reads.any(axis=1)):
            found[element].append(lattice.origin[element] * ones)
        if len(alone := np.flatnonzero(reads.sum(axis=0) == 1)):
            owners = reads[:, alone].argmax(axis=0)
            for roots in _roots(spec, lattice, contexts, sides, alone, owners):
                for element, root in zip(owners, roots, strict=True):
                    found[element].append(root)
    # A yes-or-no element beside others is often a switch for them, as in `x <= open`.
    if len(spec.equalities) and not (switches := lattice.counts() == 2).all():
        for element in np.flatnonzero(switches):
            found[element] = [lattice.low[element] * ones]
    if not any(found):
        return None
    table = np.full((len(found), max(map(len, found)), len(ones)), np.inf)
    for row, values in zip(table, found, strict=True):
        row[: len(values)] = np.reshape(values, (-1, len(ones)))
    snapped = lattice.snap(np.nan_to_num(table))
    table = np.where(abs(snapped - table) <= 1e-12 * lattice.unit(snapped), snapped, table)
    inside = (table >= lattice.low[:, None]) & (table <= lattice.high[:, None])
    table = np.sort(np.where(inside, table, np.inf), axis=1)
    table[:, 1:][table[:, 1:] == table[:, :-1]] = np.inf
    return np.sort(table, axis=1)[:, : np.isfinite(table).sum(axis=1).max()]


def beside(lattice: Lattice, thresholds: Floats, side: int) -> Floats:
    """The first allowed value above (1) or below (-1) each threshold, as far as the bounds go."""
    at = lattice.clip(thresholds)
    beyond = at + side * np.maximum(1e-2 * lattice.least[:, None], 1e-9 * abs(at))
    nearest = lattice.snap(beyond)
    return np.where(side * (nearest - at) > 0, nearest, lattice.snap(beyond, side))


def piece(lattice: Lattice, thresholds: Floats, actions: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value in the piece of each element of (elements, points)."""
    here = actions[:, None]
    low = np.where(thresholds < here, beside(lattice, thresholds, 1), lattice.low[:, None])
    above = (thresholds > here) & (thresholds < np.inf)
    high = np.where(above, beside(lattice, thresholds, -1), lattice.high[:, None])
    on = (thresholds == here).any(axis=1)
    low, high = np.minimum(low.max(axis=1), actions), np.maximum(high.min(axis=1), actions)
    return np.where(on, actions, low), np.where(on, actions, high)


def landmarks(lattice: Lattice, thresholds: Floats) -> Floats:
    """(elements, values, contexts): an allowed value at each end of every piece."""
    sides = [beside(lattice, thresholds, side) for side in (1, -1)]
    return np.concatenate([lattice.snap(thresholds), *sides], axis=1)


@lru_cache(maxsize=16)
def _comparisons(spec: Spec) -> list[tuple[tuple[int, ...], np.ndarray]]:
    """What the constraints compare, and which action elements (rows) each of its entries reads."""
    graph, size = spec.program.graph, len(spec.actions.names)
    needed = graph.needed([side for pair in spec.program.constraints for side in pair])
    compared = [graph[node].args for node in needed if graph[node].op in COMPARISONS]
    conditions = [graph[node].args[0] for node in needed if graph[node].op == "where"]
    compared += [(node,) for node in conditions if graph[node].op not in COMPARISONS]
    if not (roots := [side for sides in compared for side in sides]):
        return []
    marks = np.eye(size, spec.width, dtype=bool)
    each = [degrees(graph, roots, {"setting": marked})[0] for marked in marks]
    return [
        (sides, np.array([np.ravel(sum(own[side] for side in sides)) > 0 for own in each]))
        for sides in compared
    ]


def _roots(
    spec: Spec,
    lattice: Lattice,
    contexts: Floats,
    sides: tuple[int, ...],
    entries: np.ndarray,
    owners: np.ndarray,
) -> Floats:
    """(2, entries, contexts): where the sides meet, by secants from each end of the range."""
    own = np.arange(len(entries))
    settings = np.empty((len(lattice.low) + len(contexts), 2, len(own), contexts.shape[1]))
    settings[: len(lattice.low)] = lattice.origin[:, None, None]
    settings[len(lattice.low) :] = contexts[:, None, None]

    def gap(values: Floats) -> Floats:
        settings[owners, :, own] = values.swapaxes(0, 1)
        left, *right = spec.program.graph.run(sides, {"setting": settings})
        gaps = left - sum(right)
        gaps = np.broadcast_to(gaps, gaps.shape[:-3] + settings.shape[1:])
        return gaps.reshape(-1, *settings.shape[1:])[entries, :, own].swapaxes(0, 1)

    at = np.broadcast_to([lattice.low[owners], lattice.high[owners]], settings.shape[1:])
    before = at + 1e-3 * (at[::-1] - at)
    with np.errstate(all="ignore"):
        now, earlier = gap(at), gap(before)
        for _ in range(_SECANT_STEPS):
            step = np.nan_to_num(now * (at - before) / (now - earlier), posinf=0.0, neginf=0.0)
            before, earlier, at = at, now, at - step
            now = gap(at)
        return np.where(abs(at - before) <= 1e-12 * abs(at), at, np.inf)
