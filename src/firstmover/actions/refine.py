"""Improve each problem's feasible action until no nearby one is better.

Each iteration builds a quadratic model and tries its Newton step. Where the score then does not do
as the model predicted, as on ticks and kinks, a batch of other moves is tried too.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firstmover.actions.effort import Effort
from firstmover.actions.lattice import Lattice
from firstmover.actions.objective import Objective, best_of
from firstmover.actions.quadratic import (
    PROBED_IN_PAIRS,
    Model,
    learned,
    newton_step,
    predicted,
    probe,
)
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats

_NEWTON_SHARES = np.array([2.5, 0.4, 0.1])[:, None]
_GRADIENT_SHARES = np.array([1.0, 0.25])[:, None]
_REACH_SHARES = np.array([2.0, 0.5])[:, None]


class Refined(NamedTuple):
    action: Floats
    value: Floats
    #: For each element: was the score flat along it, or was it still moving fast at the end?
    unsure: np.ndarray


def refine(
    objective: Objective, action: Floats, value: Floats, spacing: float, effort: Effort
) -> Refined:
    """From actions (elements, problems) with finite scores; the first probes go `spacing` far."""
    lattice, size = objective.rules.lattice, len(action)
    objective = objective._replace(rules=objective.rules.smooth_around(action))
    unsure = np.zeros(action.shape, dtype=bool)
    actions, values, left = action.copy(), value.copy(), np.arange(len(value))
    # Probes reach a share `radius` of each element's `scale`.
    radius, scale = np.full(len(value), spacing), _first_scale(lattice, action)
    before: tuple[Model, Floats] | None = None
    for iteration in range(effort.iterations):
        reach = radius * scale
        model = probe(objective, action, value, reach, scale)
        if not iteration:
            unsure[:] = (abs(model.rises) <= 1e-9 * abs(value)).all(axis=1)
        elif before:
            model = learned(model, *before)
        step = newton_step(objective.rules, action, model)
        trial, tried = objective.feasible((action + step)[:, None], 1 / model.curvature[:, None])
        found, least = trial[:, 0], tried[0]

        unit = lattice.unit(action)
        fine, proposed = effort.precision * unit, abs(found - action)
        error = abs((least - value) / predicted(model, found - action) - 1)
        # The model's own error is the square of its reach, in units.
        exact = reach**2 <= fine * unit
        if size <= PROBED_IN_PAIRS and not effort.wary:
            # A step that did as predicted leaves about that share of itself to go.
            proposed = np.where(error < 0.05, np.minimum(proposed, proposed**2 / unit), proposed)
        settled = (proposed <= fine).all(axis=0) & (least < np.inf)
        doubted = ~(settled | (error < 0.5) & (least < value))
        if size > 1 and objective.rules.count > 1:
            # Where several constraints meet, the step may have kept to one that it should leave.
            doubted |= settled
        if effort.wary or not lattice.continuous:
            doubted[:] = True
        if len(some := np.flatnonzero(doubted)):
            parts = action[:, some], step[:, some], reach[:, some], _take(model, some)
            other, lower = _other_moves(objective.take(some), *parts, iteration, effort.pairs)
            won = lower < least[some]
            found[:, some[won]], least[some[won]] = other[:, won], lower[won]
            proposed[:, some] += np.where(won & (lower < value[some]), abs(other - parts[0]), 0)

        better = least < value - 1e-15 * abs(value)
        move = np.where(better, found - action, 0.0)
        action, value = np.where(better, found, action), np.where(better, least, value)
        actions[:, left], values[left] = action, value
        stride = np.minimum((abs(move) / scale).max(axis=0), 0.25)
        stride = np.where(doubted | (error > 0.2), stride, stride / 8)
        radius = np.where(better, np.maximum(stride, radius / 20), radius / 10)
        resolved = (radius * scale <= fine) | (proposed <= fine) & exact
        if not lattice.continuous:
            on_tick = (reach <= 1.5 * lattice.tick(action)) & (move == 0)
            resolved = np.where(lattice.discrete, on_tick, resolved)
        if not len(going := np.flatnonzero(~resolved.all(axis=0))):
            break
        if size > PROBED_IN_PAIRS:
            before = _take(model, going), move[:, going]
        scale = np.minimum(np.maximum(8 * abs(action), scale / 2), lattice.width)
        if len(going) < len(left):
            objective, left, value = objective.take(going), left[going], value[going]
            action, scale, radius = action[:, going], scale[:, going], radius[going]
    else:
        unsure[:, left] |= abs(move[:, going]) > 0.05 * unit[:, going]
    return Refined(actions, values, unsure)


def _first_scale(lattice: Lattice, action: Floats) -> Floats:
    """The range, or less for a small action. An element at 0 goes by the largest of the others."""
    share = np.minimum(8 * abs(action) / lattice.width, 1.0)
    largest = np.where(lattice.wide, share, 0.0).max(axis=0)
    share = np.where(share > 1e-12, share, np.where(largest > 1e-12, largest, 1.0))
    return np.where(lattice.wide, share, 1.0) * lattice.width


def _take(model: Model, some: np.ndarray) -> Model:
    return Model(*(part[..., some] for part in model))


def _other_moves(
    objective: Objective,
    action: Floats,
    step: Floats,
    reach: Floats,
    model: Model,
    iteration: int,
    pairs: int,
) -> tuple[Floats, Floats]:
    """The best of other lengths of the step, of steps downhill, and of the probes themselves."""
    here, reach, softness = action[:, None], reach[:, None], 1 / model.curvature[:, None]
    descent = -model.gradient[:, None] * softness
    ahead = descent / np.maximum(abs(descent / reach).max(axis=0), 1e-300)
    slants = _slants(len(action), pairs)
    moves = [
        step[:, None] * _NEWTON_SHARES,
        descent * _GRADIENT_SHARES,
        ahead * _REACH_SHARES,
        reach * slants[iteration % len(slants)],
    ]
    free = finite_or(here + np.concatenate(moves, axis=1), here)
    picked = _picked(here, model, pairs, paired=not objective.rules.lattice.continuous)
    # A picked element stays where it was put; the others make room for it.
    yielding = np.where(picked != here, 1e-6 * softness, softness)
    softness = np.concatenate([np.broadcast_to(softness, free.shape), yielding], axis=1)
    return best_of(*objective.feasible(np.concatenate([free, picked], axis=1), softness))


@lru_cache(maxsize=16)
def _slants(size: int, count: int) -> Floats:
    """Directions that get along a kink, where every move of one element is uphill."""
    slants = np.random.default_rng(0).normal(size=(16, size, min(2 * size - 2, count), 1))
    return slants / abs(slants).max(axis=1, keepdims=True)


def _picked(here: Floats, model: Model, count: int, paired: bool) -> Floats:
    """The most promising probes up and down, alone and, to trade along a budget, in pairs."""
    size, sides = len(here), []
    for side, sign in enumerate((1, -1)):
        probes = model.probes[:, side, None]
        rises = np.where(sign * (probes - here)[:, 0] > 0, model.rises[:, side], np.inf)
        best = np.argsort(rises, axis=0, kind="stable")[:count]
        sides.append((np.arange(size)[:, None, None] == best, probes))
    (up, above), (down, below) = sides
    moves = [np.where(up, above, here), np.where(down, below, here)]
    if paired and size > 1:
        both = np.where(up[:, :, None], above[:, None], moves[1][:, None])
        moves.append(both.reshape(size, -1, here.shape[-1]))
    return np.concatenate(moves, axis=1)
