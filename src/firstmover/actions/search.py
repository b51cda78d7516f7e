"""A global search for the feasible action with the least score, in many problems at once.

It scores well spread candidates and refines the best few. It needs no derivatives.
"""

import numpy as np

from firstmover.actions.effort import Effort
from firstmover.actions.far_moves import cross, rescale
from firstmover.actions.feasible import FeasibleSet
from firstmover.actions.lattice import SMALL, Lattice
from firstmover.actions.objective import Objective, Score, scores
from firstmover.actions.refine import refine
from firstmover.numerics.points import Floats

#: How many numbers the candidates' scores, or the probes, of one group of problems may hold.
_GROUP = 2**19


def search(
    feasible: FeasibleSet,
    score: Score,
    effort: Effort,
    sets: np.ndarray,
    hints: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Each problem's best action (elements, problems), and its score: infinite if none had one.

    `hints` (elements, problems, points) are feasible actions worth trying.
    """
    size = feasible.size
    actions, values = np.empty((size, len(sets))), np.empty(len(sets))
    candidates = feasible.candidates(effort, sets[:1]).shape[2] * (1 if feasible.shared else size)
    group = max(_GROUP // max(candidates, effort.starts * size * (2 * size + 16)), 1)
    with np.errstate(all="ignore"):
        for first in range(0, len(sets), group):
            which = np.arange(first, min(first + group, len(sets)))
            some = None if hints is None else hints[:, which if hints.shape[1] > 1 else [0]]
            actions[:, which], values[which] = _search(feasible, score, effort, sets, which, some)
    return actions, np.where(feasible.empty[sets], np.inf, values)


def _search(
    feasible: FeasibleSet,
    score: Score,
    effort: Effort,
    sets: np.ndarray,
    which: np.ndarray,
    hints: Floats | None,
) -> tuple[Floats, Floats]:
    sets, rows = sets[which], np.arange(len(which))
    whole = feasible.whole(effort, sets)
    pools = [feasible.candidates(effort, sets)]
    if hints is not None and hints.shape[2] and not whole.all():
        pools.insert(0, hints)
    values = np.hstack([scores(score, pool, which, effort.block) for pool in pools])
    spacing = min(0.25, effort.candidates ** (-1 / feasible.size))
    count = 1 if whole.all() else effort.starts
    actions, values = _far_apart(feasible.lattice, pools, values, count, 1.5 * spacing)
    objective = Objective(score, which, feasible.rules.take(sets), effort.block)
    unsure = np.zeros(actions.shape, dtype=bool)
    start, problem = np.nonzero((values < np.inf) & ~whole)
    if len(start):
        starts = objective.take(problem), actions[:, start, problem], values[start, problem]
        found = refine(*starts, spacing / 2, effort)
        actions[:, start, problem], values[start, problem], unsure[:, start, problem] = found
    if len(start) and feasible.rules.thresholds is not None:
        crossed = max(256 // feasible.size, 2) if effort.wary else 1
        ranks = values.argsort(axis=0, kind="stable").argsort(axis=0)
        start, problem = np.nonzero((values < np.inf) & ~whole & (ranks < crossed))
        starts = objective.take(problem), actions[:, start, problem], values[start, problem]
        actions[:, start, problem], values[start, problem] = cross(*starts, effort)
    best = values.argmin(axis=0)
    action, value = actions[:, best, rows], values[best, rows]
    if feasible.lattice.wide.any():
        doubted = _may_be_too_wide(feasible.lattice, action, unsure[:, best, rows]) | effort.wary
        if len(some := np.flatnonzero(doubted & ~whole & (value < np.inf))):
            starts = objective.take(some), action[:, some], value[some]
            action[:, some], value[some] = rescale(*starts, effort)
    return action, value


def _may_be_too_wide(lattice: Lattice, action: Floats, unsure: np.ndarray) -> np.ndarray:
    """Whether the search ended as it does under bounds far wider than the actions that matter."""
    if len(action) > 1:
        share = abs(action - lattice.origin) / lattice.width
        unsure = unsure | (np.where(lattice.wide, share, 0.0).max(axis=0) < SMALL)
        unsure |= (share > 0) & (share < SMALL / 10)
    return (unsure & lattice.wide).any(axis=0)


def _far_apart(
    lattice: Lattice, pools: list[Floats], values: Floats, count: int, gap: float
) -> tuple[Floats, Floats]:
    """The best points (elements, count, problems) and their scores.

    No two lie within `gap` of each other, so they should lie in different basins.
    """
    rows = np.arange(len(values))
    actions, found = np.empty((len(lattice.low), count, len(rows))), np.empty((count, len(rows)))
    for start in range(count):
        index, first = values.argmin(axis=1), 0
        found[start] = values[rows, index]
        for pool in pools:
            inside = np.flatnonzero((index >= first) & (index < first + pool.shape[2]))
            actions[:, start, inside] = pool[:, inside % pool.shape[1], index[inside] - first]
            first += pool.shape[2]
        if start + 1 < count:
            taken = actions[:, start, :, None]
            # Among small actions, far apart means of another size.
            room = np.minimum(gap * lattice.width[:, None], 2 * lattice.unit(taken))
            room = np.where(lattice.wide[:, None], room, gap * lattice.width[:, None])
            values[np.hstack([(abs(pool - taken) < room).all(axis=0) for pool in pools])] = np.inf
    return actions, found
