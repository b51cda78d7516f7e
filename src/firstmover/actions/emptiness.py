"""A feasible action where a few tries found none, or the proof that there is none."""

import numpy as np

from firstmover.actions.constraints import Constraints
from firstmover.actions.projection import project
from firstmover.numerics.highs import milp
from firstmover.numerics.points import Floats, spread

_SECONDS = 20


def find_any(rules: Constraints, persist: bool) -> tuple[Floats, bool]:
    """Feasible actions (elements, points) of one context, and whether finding none is proof."""
    lattice, proven = rules.lattice, False
    points = lattice.from_shares(spread(1024 if persist else 64, len(lattice.low)).T)
    actions, holds = project(rules, np.hstack([points, lattice.small_values]), lattice.width**2)
    if not holds.any() and rules.spec.constraint_degree <= 1:
        points, proven = _by_linear_program(rules)
        actions, holds = project(rules, points, lattice.width**2)
    elif not holds.any() and persist:
        actions, holds = project(rules, _by_evolution(rules), lattice.width**2)
    return actions[:, holds], proven


def _by_evolution(rules: Constraints) -> Floats:
    from scipy import optimize

    lattice = rules.lattice

    def breach(actions: Floats) -> Floats:
        excess = rules.excess(lattice.snap(actions.reshape(len(lattice.low), -1)))
        return np.nan_to_num(rules.breach(excess, 0 * rules.size), nan=1e100).sum(axis=0)

    found = optimize.differential_evolution(
        breach,
        np.hstack([lattice.low, lattice.high]),
        seed=0,
        maxiter=500,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return found.x[:, None]


def _by_linear_program(rules: Constraints) -> tuple[Floats, bool]:
    from scipy import optimize

    lattice = rules.lattice

    def excess(actions: Floats) -> Floats:
        return 10 * rules.excess(actions) / rules.size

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
    linear = [
        optimize.LinearConstraint(rows[0], np.where(rules.equal[:, 0], rows[1], -np.inf), rows[1])
    ]
    found = milp(
        np.zeros(len(columns)),
        integrality=whole,
        bounds=optimize.Bounds(0, limits),
        constraints=linear + [optimize.LinearConstraint(one_each, 1, 1)] * bool(switches),
        options={"time_limit": _SECONDS},
    )
    if found.x is None:
        return lattice.low[:, :0], found.status == 2
    return lattice.snap(lattice.low + basis @ found.x[:, None]), False
