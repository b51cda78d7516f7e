"""A feasible action where sampling found none, or the proof that there is none."""

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.game import Spec
from firstmover.numerics.points import Floats

_SECONDS = 20


def find_any(spec: Spec, context: Floats, tolerance: Floats) -> tuple[Floats, bool]:
    """Actions (elements, points) worth checking, and whether an empty set would be certain."""
    lattice = Lattice(spec, np)

    def excess(actions: Floats) -> Floats:
        left, right = spec.formulas.constraints(spec.settings(actions, context))
        return (left - right) / (1e12 * tolerance[:, None])

    from scipy import optimize

    if spec.constraint_degree > 1:

        def breach(actions: Floats) -> Floats:
            amounts = excess(lattice.snap(actions.reshape(len(lattice.low), -1)))
            amounts = np.where(spec.equalities[:, None], abs(amounts), amounts.clip(0))
            return np.nan_to_num(amounts, nan=1e100).sum(axis=0)

        found = optimize.differential_evolution(
            breach,
            np.hstack([lattice.low, lattice.high]),
            seed=0,
            maxiter=500,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return lattice.snap(found.x[:, None]), False

    # Each action is its minimum plus columns of unknowns: ticks, a share, or a switch per value.
    columns, limits, whole, switches = [], [], [], []
    for index, (count, values) in enumerate(zip(lattice.counts(), lattice.values, strict=True)):
        axis = np.eye(len(lattice.low))[index]
        if values is None:
            columns.append(axis * (lattice.step[index] if count < np.inf else lattice.width[index]))
            limits.append(count - 1 if count < np.inf else 1)
            whole.append(count < np.inf)
        else:
            switches.append(slice(len(columns), len(columns) + len(values)))
            columns += [axis * (value - values[0]) for value in values]
            limits += [1] * len(values)
            whole += [True] * len(values)
    basis = np.array(columns).T
    base = excess(lattice.low)
    rows = (excess(lattice.low + basis) - base), -base[:, 0]
    one_each = np.zeros((len(switches), len(columns)))
    for row, part in zip(one_each, switches, strict=True):
        row[part] = 1
    rules = [
        optimize.LinearConstraint(rows[0], np.where(spec.equalities, rows[1], -np.inf), rows[1])
    ]
    found = optimize.milp(
        np.zeros(len(columns)),
        integrality=whole,
        bounds=optimize.Bounds(0, limits),
        constraints=rules + [optimize.LinearConstraint(one_each, 1, 1)] * bool(switches),
        options={"time_limit": _SECONDS},
    )
    if found.x is None:
        return np.zeros((len(lattice.low), 0)), found.status == 2
    return lattice.snap(lattice.low + basis @ found.x[:, None]), False
