"""Moves that no local search makes: to another order of size, and across a threshold.

Actions are (elements, problems). Each function returns them with their scores, improved or not.
"""

import numpy as np

from firstmover.actions.effort import Effort
from firstmover.actions.objective import Objective, best_of
from firstmover.actions.refine import refine
from firstmover.actions.thresholds import landmarks
from firstmover.numerics.points import Floats, Indices

_ZOOMS = 4
_ZOOM_SHARES = np.linspace(0, 1, 9)[:, None]
_SCANS = 3
_SPACING = 0.06
#: How many single crossings a wary search pairs with each other.
_MOST_PAIRED = 64


def rescale(
    objective: Objective, action: Floats, value: Floats, effort: Effort
) -> tuple[Floats, Floats]:
    """Scan each element through every order of size.

    Under bounds that are far too wide the score is flat nearly everywhere, and each element's best
    value may have a size of its own.
    """
    action, value, left = action.copy(), value.copy(), np.arange(len(value))
    for _ in range(_SCANS):
        some = objective.take(left)
        start, score = _scan(some, action[:, left], value[left])
        # The scan is coarse, so a start that is not yet better may still lead further.
        start, score = _refined(some, start, score, effort)
        left = _keep_better(action, value, left, start, score, effort)
        if not len(left) or len(action) == 1:
            break
    return action, value


def _scan(objective: Objective, action: Floats, value: Floats) -> tuple[Floats, Floats]:
    """The best of moving one element to the best value on its line, and of moving them all."""
    lattice, here = objective.rules.lattice, action[:, None]
    elements = np.flatnonzero(lattice.wide)
    alone = np.eye(len(action), dtype=bool)[:, elements, None]
    line = np.broadcast_to(
        lattice.line[elements, :, None], (*lattice.line[elements].shape, len(value))
    )
    for _ in range(_ZOOMS):
        moved = np.repeat(alone, line.shape[1], axis=1)
        targets = np.where(moved, line.reshape(1, -1, len(value)), here)
        trials, values = objective.feasible(targets, _stiff(moved, lattice.unit(here)))
        values = values.reshape(line.shape)
        # The least score may hide at the edge of a flat stretch.
        least = values.min(axis=1, keepdims=True)
        tied = values <= least + 1e-12 * abs(least)
        padded = np.concatenate([tied[:, :1], tied, tied[:, -1:]], axis=1)
        best = (tied * (1 + ~(padded[:, :-2] & padded[:, 2:]))).argmax(axis=1, keepdims=True)
        low, chosen, high = (
            np.take_along_axis(line, (best + side).clip(0, line.shape[1] - 1), axis=1)
            for side in (-1, 0, 1)
        )
        line = np.sort(np.concatenate([low + (high - low) * _ZOOM_SHARES, chosen], axis=1), axis=1)
    together = here.copy()
    together[elements] = np.where(least < value, chosen, here[elements])
    joint, score = objective.feasible(together, lattice.unit(together) ** 2)
    values = np.vstack([score, values.reshape(-1, len(value))])
    found, least = best_of(np.concatenate([joint, trials], axis=1), values)
    return found, np.where((found == action).all(axis=0), np.inf, least)


def cross(
    objective: Objective, action: Floats, value: Floats, effort: Effort
) -> tuple[Floats, Floats]:
    """Move one element, or two, across a threshold, and let the others adapt; until none helps.

    Under a limit on a count, a pair is a swap: one element takes the place of another.
    """
    action, value, left = action.copy(), value.copy(), np.arange(len(value))
    brief = effort._replace(
        iterations=6, precision=max(effort.precision, 1e-4), wary=False, pairs=3
    )
    count = effort.pairs**2 // 2 if effort.wary else effort.pairs
    for _ in range(min(2 * len(action), effort.iterations)):
        some = objective.take(left)
        targets, valid = _crossings(some, action[:, left], effort)
        lattice = objective.rules.lattice
        trials, values = some.feasible(targets, lattice.width[:, None] ** 2, smooth=True)
        values = np.where(valid, values, np.inf)
        best, problems = np.argsort(values, axis=0, kind="stable")[:count], np.arange(len(left))
        starts = trials[:, best, problems].reshape(len(action), -1)
        each = some.take(np.tile(problems, len(best)))
        found, scores = _refined(each, starts, values[best, problems].ravel(), brief)
        found, score = best_of(found.reshape(-1, *best.shape), scores.reshape(best.shape))
        found, score = _refined(some, found, score, effort)
        if not len(left := _keep_better(action, value, left, found, score, effort)):
            break
    return action, value


def _crossings(objective: Objective, action: Floats, effort: Effort) -> tuple[Floats, np.ndarray]:
    """Targets (elements, trials, problems), and which of them are in other pieces."""
    size, here = len(action), action[:, None]
    values, rises = _single_crossings(objective, action)
    owners = np.repeat(np.arange(size), len(values) // size)
    if effort.wary:
        order = np.argsort(rises, axis=0, kind="stable")
        order = order[: min(np.isfinite(rises).sum(axis=0).max(), _MOST_PAIRED) or 1]
        first, second = np.triu_indices(len(order))
    else:
        # Those that gain the most, paired with those that lose the least.
        gains = (rises < 0) | (rises == 0) & (values > action[owners])
        sides = [np.where(side, rises, np.inf) for side in (gains, ~gains)]
        order = np.vstack([np.argsort(x, axis=0, kind="stable")[: effort.pairs] for x in sides])
        half, own = len(order) // 2, np.arange(len(order))
        first = np.concatenate([own, np.repeat(own[:half], half)])
        second = np.concatenate([own, np.tile(own[half:], half)])
    values, rises = (np.take_along_axis(x, order, axis=0) for x in (values, rises))
    moved = np.arange(size)[:, None, None] == owners[order]
    targets = np.where(moved[:, second], values[second], here)
    targets = np.where(moved[:, first], values[first], targets)
    return targets, np.isfinite(rises[first] + rises[second])


def _single_crossings(objective: Objective, action: Floats) -> tuple[Floats, Floats]:
    """(elements × pieces, problems): the best value in each other piece, and the score's rise."""
    rules, (size, problems) = objective.rules, action.shape
    lattice, thresholds, here = rules.lattice, rules.thresholds, action[:, None]
    assert thresholds is not None
    # No further from 0 than the others are: a budget would not allow it.
    reach = 1.5 * abs(action / lattice.width).max(axis=0) * lattice.width
    shares = np.array([-1, -0.5, -0.2, 0.2, 0.5, 1])[:, None]
    parts = [here, landmarks(lattice, thresholds), lattice.snap(here + shares * reach[:, None])]
    parts.append(lattice.snap(here + lattice.unit(here) * shares / 4))
    parts.append(np.hstack([lattice.low, lattice.high])[:, :, None])
    line = np.concatenate([np.broadcast_to(x, (size, x.shape[1], problems)) for x in parts], axis=1)
    moved = np.repeat(np.eye(size, dtype=bool), line.shape[1], axis=1)[:, :, None]
    scores = objective(np.where(moved, line.reshape(1, -1, problems), here)).reshape(line.shape)
    pieces = np.sign(line[:, :, None] - thresholds[:, None]).sum(axis=2) + thresholds.shape[1]
    each = np.arange(2 * thresholds.shape[1] + 1)[:, None, None]
    other = (pieces[:, None] == each) & (pieces != pieces[:, :1])[:, None]
    rises = np.where(other, (scores - scores[:, :1])[:, None], np.inf)
    values = np.take_along_axis(line, rises.argmin(axis=2), axis=1)
    return values.reshape(-1, problems), rises.min(axis=2).reshape(-1, problems)


def _stiff(moved: np.ndarray, unit: Floats) -> Floats:
    """The softness with which the elements that were moved stay put, and the others make room."""
    return np.where(moved, 1e-6, 1.0) * unit.max(axis=0) ** 2


def _refined(
    objective: Objective, action: Floats, value: Floats, effort: Effort
) -> tuple[Floats, Floats]:
    """Those with a finite score, in place."""
    if len(some := np.flatnonzero(value < np.inf)):
        found = refine(objective.take(some), action[:, some], value[some], _SPACING, effort)
        action[:, some], value[some] = found.action, found.value
    return action, value


def _keep_better(
    action: Floats, value: Floats, left: Indices, found: Floats, score: Floats, effort: Effort
) -> Indices:
    """Take what is better, in place, and return the problems that gained enough to go on."""
    better, gain = score < value[left], value[left] - score
    action[:, left[better]], value[left[better]] = found[:, better], score[better]
    return left[gain > effort.precision**2 * 100 * abs(score)]
