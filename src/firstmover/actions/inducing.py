"""For a follower who always gives the best response: the cheapest way to induce each option.

The leader's cost jumps wherever the follower switches, and its least value lies on such an edge.
One smooth program for each option finds those edges (Conitzer and Sandholm, 2006).
"""

import warnings

import numpy as np

from firstmover.actions.effort import THOROUGH
from firstmover.actions.feasible import FeasibleSet
from firstmover.actions.projection import project
from firstmover.game import Spec
from firstmover.numerics.points import Floats

_MOST_OPTIONS = 200


def inducing_actions(spec: Spec, feasible: FeasibleSet, context: Floats, theta: Floats) -> Floats:
    """Feasible actions (elements, points) for a search to start from, in a set of one context."""
    from scipy.optimize import minimize

    lattice, formulas = feasible.lattice, spec.formulas
    whole, sets = spec.all_parameters(theta)[:, None], np.zeros(1, dtype=int)
    candidates = feasible.candidates(THOROUGH, sets)[:, 0]

    def parts(actions: Floats) -> tuple[Floats, ...]:
        settings = np.vstack([actions, np.repeat(context[:, None], actions.shape[1], axis=1)])
        costs = formulas.leader_cost(settings, whole), formulas.follower_cost(settings, whole)
        return *costs, np.subtract(*formulas.constraints(settings)), formulas.available(settings)

    leader, follower, _, available = parts(candidates)
    follower = np.where(available, follower, np.inf)
    units = [abs(x[np.isfinite(x)]).max(initial=1e-300) for x in (leader, follower)]
    shortfall = np.nan_to_num(follower - follower.min(axis=0), nan=np.inf, posinf=np.inf)
    found = []
    for option in np.argsort(np.nan_to_num(leader).min(axis=1))[:_MOST_OPTIONS]:
        start = np.lexsort([leader[option], shortfall[option]])[0]
        if not np.isfinite(shortfall[option, start]):
            continue
        rivals = available[:, start] & (np.arange(len(leader)) != option)

        def program(shares: Floats, option: int = option, rivals: np.ndarray = rivals) -> Floats:
            """The objective and the constraints, with their slopes: (rows, 1 + elements)."""
            steps = 1e-6 * np.eye(len(shares))
            points = shares[:, None] + np.hstack([0 * steps[:, :1], steps, -steps])
            leader, follower, excess, _ = parts(lattice.low + lattice.width * points)
            margins = (follower[rivals] - follower[option]) / units[1]
            rules = -excess / feasible.rules.size
            rows = np.vstack([leader[option] / units[0], rules, margins])
            ahead, behind = np.split(rows[:, 1:], 2, axis=1)
            return np.hstack([rows[:, :1], (ahead - behind) / 2e-6])

        equal = np.concatenate([[False], spec.equalities, np.zeros(rivals.sum(), bool)])
        kinds = {"eq": equal, "ineq": ~equal & (np.arange(len(equal)) > 0)}
        with warnings.catch_warnings(action="ignore"):
            solved = minimize(
                lambda shares: program(shares)[0, 0],
                ((candidates[:, start, None] - lattice.low) / lattice.width)[:, 0],
                jac=lambda shares: program(shares)[0, 1:],
                method="SLSQP",
                bounds=[(0, top) for top in ((lattice.high - lattice.low) / lattice.width)[:, 0]],
                constraints=[
                    {
                        "type": kind,
                        "fun": lambda shares, rows=rows: program(shares)[rows, 0],
                        "jac": lambda shares, rows=rows: program(shares)[rows, 1:],
                    }
                    for kind, rows in kinds.items()
                    if rows.any()
                ],
                options={"ftol": 1e-14, "maxiter": 200},
            )
        found.append(lattice.low[:, 0] + lattice.width[:, 0] * solved.x)
    targets = np.array(found or [candidates[:, 0]]).T
    actions, holds = project(feasible.rules, targets, lattice.width**2)
    return np.where(holds, actions, candidates[:, :1])
