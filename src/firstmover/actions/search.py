"""A global search for the feasible action with the least score, in many problems at once.

It scores well spread candidates and refines the best few. It needs no derivatives.
"""

from functools import lru_cache

import numpy as np

from firstmover.actions.effort import Effort
from firstmover.actions.far_moves import cross, rescale
from firstmover.actions.feasible import FeasibleSet
from firstmover.actions.lattice import SMALL, Lattice
from firstmover.actions.objective import Objective, Score, scores
from firstmover.actions.refine import refine
from firstmover.actions.slsqp import SIZES, descend
from firstmover.numerics.points import Floats, Indices

#: How many numbers the candidates' scores, or the probes, of one group of problems may hold.
_GROUP = 2**19
#: In up to this many dimensions, candidates lie close enough to show the basins.
_FEW = 3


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
    if (
        count > 1
        and not effort.wary
        and pools[-1].shape[1] == 1
        and feasible.size <= _FEW
        and feasible.shared
    ):
        # A candidate with a better neighbour lies on the way down to it, and is no start.
        own = values[:, -pools[-1].shape[2] :]
        own[own > own.T.copy()[_neighbours(feasible, effort)].min(axis=0).T] = np.inf
    actions, values = _far_apart(feasible.lattice, pools, values, count, 1.5 * spacing)
    objective = Objective(score, which, feasible.rules.take(sets), effort.block)
    unsure = np.zeros(actions.shape, dtype=bool)
    smooth = feasible.lattice.continuous and feasible.rules.thresholds is None
    if effort.wary and smooth and feasible.size in SIZES:
        whole = whole | [
            descend(objective.take(np.array([x])), actions[..., x], values[:, x]) for x in rows
        ]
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
        all_small = np.where(lattice.wide, share, 0.0).max(axis=0) < SMALL
        unsure = unsure | (share > 0) & (all_small | (share < SMALL / 10))
    return (unsure & lattice.wide).any(axis=0)


@lru_cache(maxsize=16)
def _neighbours(feasible: FeasibleSet, effort: Effort) -> Indices:
    """(neighbours, candidates): the nearest other candidate in each orthant, or itself."""
    points = feasible.candidates(effort, np.zeros(1, dtype=int))[:, 0] / feasible.lattice.width
    gaps, own = points[:, None] - points[:, :, None], np.arange(points.shape[1])
    orthants, distances = np.tensordot(2 ** np.arange(len(points)), gaps > 0, 1), (gaps**2).sum(0)
    within = (
        np.where((orthants == x) & (distances > 0), distances, np.inf)
        for x in range(2 ** len(points))
    )
    return np.array([np.where(x.min(axis=1) < np.inf, x.argmin(axis=1), own) for x in within])


def _far_apart(
    lattice: Lattice, pools: list[Floats], values: Floats, count: int, gap: float
) -> tuple[Floats, Floats]:
    """The best points (elements, count, problems) and their scores.

    No two lie within `gap` of each other, so they should lie in different basins.
    """
    size, problems = len(lattice.low), np.arange(len(values))
    # Each pool becomes one long row, in which a problem's point is found by its position.
    points = np.hstack([pool.reshape(size, -1) for pool in pools])
    firsts = np.cumsum([0, *(pool[0].size for pool in pools)])
    offsets = np.hstack(
        [first + np.arange(x.shape[2]) for first, x in zip(firsts, pools, strict=False)]
    )
    strides = np.hstack([np.full(x.shape[2], x.shape[2] * (x.shape[1] > 1)) for x in pools])
    actions, found = np.empty((size, count, len(problems))), np.empty((count, len(problems)))
    for start in range(count):
        index = values.argmin(axis=1)
        taken = actions[:, start] = points[:, offsets[index] + strides[index] * problems]
        found[start] = values[problems, index]
        if start + 1 < count:
            # Among small actions, far apart means of another size.
            room = gap * lattice.width
            room = np.where(
                lattice.wide, np.minimum(room, 2 * lattice.unit(taken)), room + 0 * taken
            )
            problem, index = np.nonzero(values < np.inf)
            others = points[:, offsets[index] + strides[index] * problem]
            near = (abs(others - taken[:, problem]) < room[:, problem]).all(axis=0)
            values[problem[near], index[near]] = np.inf
    return actions, found
