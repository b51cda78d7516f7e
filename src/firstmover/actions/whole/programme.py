"""One candidate for each choice, at the least cost under linear rules: a mixed-integer programme.

HiGHS solves a small one whole. In a large one the rules are first priced by multipliers, which
settle most choices, and HiGHS gets only those that are left in doubt.
"""

from typing import Any, NamedTuple

import numpy as np

from firstmover.numerics.highs import milp
from firstmover.numerics.points import Floats, Mask

#: Up to this many candidates are given to HiGHS at once; and past this many rules, any number.
_SMALL, _MANY_RULES = 600, 5000
#: HiGHS stops after this many nodes.
_NODES = 200
#: The temperatures at which the dual is smoothed, in units of a typical choice's stakes.
_TEMPERATURES = (0.1, 0.02, 0.004)
_TOLERANCE = 1e-9


class Programme(NamedTuple):
    """Minimise the chosen `costs`, with `matrix @ z <= room`, or `==` where `equal`."""

    #: (choices, candidates), infinite where one is not allowed. The first changes nothing.
    costs: Floats
    #: Sparse, with a column for each of the costs, and then some for free variables.
    matrix: Any
    room: Floats
    equal: Mask
    #: The choices that may take a weighted mean of their candidates.
    blends: Mask


def solve(programme: Programme, gained: float, gap: float) -> Floats:
    """Return each candidate's weight. If the rules cannot hold, they are broken least.

    The result is within `gap` of the best, as a share of its gain and of what was `gained` before.
    """
    programme = _presolved(programme)
    costs, matrix, room, equal, _ = programme
    cheapest = 1.0 * (np.arange(costs.shape[1]) == costs.argmin(axis=1)[:, None])
    bounded, allowed = matrix.shape[1] == costs.size, np.isfinite(costs)
    if bounded and not _broken(matrix @ cheapest.ravel() - room, equal).any():
        return cheapest
    if (
        bounded
        and allowed.sum() > _SMALL
        and len(room) <= _MANY_RULES
        and not programme.blends.all()
    ):
        reduced, binding = _reduced_costs(programme)
        for breadth in 1, 4, 16:
            open = _in_doubt(reduced, matrix[binding], breadth)
            if (found := _highs(programme, open, gained, gap)) is not None:
                return found
    if (found := _highs(programme, allowed, gained, gap)) is not None:
        return found
    least = _highs(programme, allowed, 0.0, gap, elastic=True)
    return cheapest if least is None else least


def _broken(excess: Floats, equal: Mask) -> Mask:
    return np.where(equal, abs(excess), excess) > _TOLERANCE * 1e-3


def _presolved(programme: Programme) -> Programme:
    """Scale the rules. One that limits a single choice only strikes out candidates."""
    from scipy.sparse import diags_array

    costs, matrix, room, equal, blends = programme
    if not len(room):
        return programme
    costs, matrix, count = costs.copy(), matrix.copy(), costs.shape[1]
    costs.flat[matrix.indices[~np.isfinite(matrix.data) & (matrix.indices < costs.size)]] = np.inf
    usable = np.append(np.isfinite(costs), np.ones(matrix.shape[1] - costs.size, bool))
    matrix.data[~(np.isfinite(matrix.data) & usable[matrix.indices])] = 0
    matrix.eliminate_zeros()
    rows = np.flatnonzero(np.diff(matrix.indptr))
    matrix, room, equal = matrix[rows], room[rows], equal[rows]
    if not len(rows):
        return Programme(costs, matrix, room, equal, blends)
    starts, owners = matrix.indptr[:-1], matrix.indices // count
    scale = np.maximum.reduceat(abs(matrix.data), starts)
    matrix, room = (diags_array(1 / scale) @ matrix).tocsr(), room / scale
    starts, owners = matrix.indptr[:-1], matrix.indices // count
    first = np.minimum.reduceat(owners, starts)
    single = (first == np.maximum.reduceat(owners, starts)) & (first < len(costs))
    single &= ~blends[first.clip(max=len(costs) - 1)]
    entries, own = matrix[single].tocoo(), first[single]
    excess = np.zeros((len(own), count)) - room[single, None]
    excess[entries.row, entries.col % count] += entries.data
    breach = np.zeros(costs.shape)
    np.add.at(breach, own, abs(excess) * _broken(excess, equal[single, None]))
    breach[~np.isfinite(costs)] = np.inf
    costs[breach > breach.min(axis=1, keepdims=True)] = np.inf
    return Programme(costs, matrix[~single], room[~single], equal[~single], blends)


def _stakes(costs: Floats) -> float:
    """Return what a typical choice can win or lose."""
    finite = np.where(np.isfinite(costs), costs, 0.0)
    return float(abs(finite).max(axis=1).mean()) or 1.0


def _reduced_costs(programme: Programme) -> tuple[Floats, Mask]:
    """Return each candidate's cost over the best, with the rules priced; and which rules bind."""
    from scipy.optimize import minimize

    costs, matrix, room, equal, _ = programme
    costs, transposed = costs / _stakes(costs), matrix.T.tocsr()
    # A rule over many choices is steep in its multiplier.
    steps = np.diff(matrix.indptr).clip(1) ** -0.5
    prices, bounds = np.zeros(len(room)), [(-1e7 * both, 1e7) for both in equal.tolist()]

    def priced(prices: Floats) -> Floats:
        return costs + (transposed @ (prices * steps)).reshape(costs.shape)

    def loss(prices: Floats, temperature: float) -> tuple[float, Floats]:
        values = priced(prices)
        least = values.min(axis=1, keepdims=True)
        odds = np.exp((least - values) / temperature)
        total = odds.sum(axis=1, keepdims=True)
        dual = (least - temperature * np.log(total)).sum() - (prices * steps) @ room
        return -dual, steps * (room - matrix @ (odds / total).ravel())

    for temperature in _TEMPERATURES:
        prices = minimize(
            loss, prices, (temperature,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": 60}
        ).x
    values = priced(prices)
    return values - values.min(axis=1, keepdims=True), prices != 0


def _in_doubt(reduced: Floats, binding: Any, breadth: int) -> Mask:
    """Return each choice's best candidate, and the runners-up: of all, and under each rule."""
    flat, count = reduced.ravel().copy(), 2 * breadth
    best = np.arange(len(reduced)) * reduced.shape[1] + reduced.argmin(axis=1)
    flat[best] = np.inf
    open = (
        flat <= np.partition(flat, min(50 * count, len(flat) - 1))[min(50 * count, len(flat) - 1)]
    )
    for start, stop in zip(binding.indptr[:-1], binding.indptr[1:], strict=True):
        choices = np.unique(binding.indices[start:stop] // reduced.shape[1])
        own = (choices[:, None] * reduced.shape[1] + np.arange(reduced.shape[1])).ravel()
        open[own[np.argsort(flat[own], kind="stable")[: 2 * count]]] = True
    open &= np.isfinite(flat)
    open[best] = True
    return open.reshape(reduced.shape)


def _highs(
    programme: Programme, open: Mask, gained: float, gap: float, elastic: bool = False
) -> Floats | None:
    """Solve among the `open` candidates. None if rules that are not `elastic` cannot hold."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    costs, matrix, room, equal, blends = programme
    weights = 1.0 * (open & (open.sum(axis=1, keepdims=True) == 1))
    room = room - matrix[:, : costs.size] @ weights.ravel()
    own = np.flatnonzero(open & (weights == 0))
    owners, choice = np.unique(own // costs.shape[1], return_inverse=True)
    free, scale = matrix.shape[1] - costs.size, _stakes(costs)
    give = sparse.eye_array(len(room), format="csr")
    slack = sparse.hstack([-give, give[:, equal]]) if elastic else sparse.csr_array((len(room), 0))
    # The last variable is 1, and carries the rest of the gain, so that the gap is one of the whole.
    rules = sparse.hstack(
        [matrix[:, own], matrix[:, costs.size :], slack, sparse.csr_array((len(room), 1))], "csr"
    )
    rest = (costs[weights > 0].sum() - gained) / scale
    objective = np.concatenate(
        [costs.flat[own] / scale, np.zeros(free), np.full(slack.shape[1], 1e3), [rest]]
    )
    low = np.concatenate(
        [np.zeros(len(own)), np.full(free, -np.inf), np.zeros(slack.shape[1]), [1]]
    )
    high = np.concatenate([np.ones(len(own)), np.full(free + slack.shape[1], np.inf), [1]])
    one_each = sparse.csr_array(
        (np.ones(len(own)), (choice, np.arange(len(own)))), shape=(len(owners), len(low))
    )
    whole = np.append(~blends[own // costs.shape[1]], np.zeros(len(low) - len(own), bool))
    found = milp(
        objective,
        integrality=whole,
        bounds=Bounds(low, high),
        constraints=[
            LinearConstraint(rules, np.where(equal, room, -np.inf), room),
            LinearConstraint(one_each, 1, 1),
        ],
        options={"mip_rel_gap": gap, "node_limit": _NODES},
    )
    if found.x is None:
        return None
    weights.flat[own] = np.where(whole, found.x.round(), found.x.clip(0, 1))[: len(own)]
    return weights
