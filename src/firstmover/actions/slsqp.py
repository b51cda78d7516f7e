"""A local search over many continuous elements, by SciPy's SLSQP (Kraft, 1988).

`refine` pays for its batches in many small problems. In one large and smooth problem, SLSQP's
active set needs a tenth of its steps.
"""

import numpy as np

from firstmover.actions.objective import Objective
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats

#: The sizes of problem that it takes: smaller ones are quick anyway, and its steps cost the cube.
SIZES = range(13, 257)
#: So many starts are tried. If they end this near each other, the others would too.
_STARTS, _AGREED = 3, 1e-7
_STEP, _ITERATIONS = 1e-6, 300


def descend(objective: Objective, actions: Floats, values: Floats) -> bool:
    """Improve the first starts (elements, starts) of one problem, in place.

    Return whether they all reached one minimum. They do not on a kink, or with several basins.
    """
    tried = np.flatnonzero(values < np.inf)[:_STARTS]
    for start in tried:
        found, value = _minimum(objective, actions[:, start])
        if not value < values[start]:
            return False
        actions[:, start], values[start] = found, value
    return len(tried) == _STARTS and np.ptp(values[tried]) <= _AGREED * abs(values[tried]).max()


def _minimum(objective: Objective, start: Floats) -> tuple[Floats, float]:
    from scipy.optimize import Bounds, minimize

    rules, size = objective.rules, len(start)
    low, high = rules.low[:, 0], rules.high[:, 0]
    scale = np.where(low < high, np.minimum(high - low, 100 * abs(start).max() or np.inf), 1.0)
    steps = np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)]) * _STEP

    def with_gradient(x: Floats) -> tuple[float, Floats]:
        points = rules.clip((x[:, None] + steps) * scale[:, None])
        value, above, below = np.split(objective(points[..., None])[:, 0], [1, 1 + size])
        spans = (points[:, 1 : 1 + size] - points[:, 1 + size :]).diagonal() / scale
        return value[0], finite_or((above - below) / spans, 0.0)

    # SLSQP's first Hessian is the identity, and its tolerance is absolute.
    unit = np.ptp(with_gradient(start / scale)[1]) / 8 or 1.0
    constraints = [
        {
            "type": kind,
            "fun": lambda x, own=own: -(rules.excess((x * scale)[:, None]) / rules.size)[own, 0],
            "jac": lambda x, own=own: (
                -rules.normals((x * scale)[:, None])[own, :, 0] * scale / rules.size[own]
            ),
        }
        for kind, own in (("eq", rules.equal[:, 0]), ("ineq", ~rules.equal[:, 0]))
        if own.any()
    ]
    found = minimize(
        lambda x: [part / unit for part in with_gradient(x)],
        start / scale,
        jac=True,
        method="SLSQP",
        bounds=Bounds(low / scale, high / scale),
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": _ITERATIONS},
    ).x
    found = np.where(
        found - low / scale < 1e-10,
        low,
        np.where(high / scale - found < 1e-10, high, found * scale),
    )
    softness = np.where((found == low) | (found == high), 1e-9, 1.0) * scale**2
    action, value = objective.feasible(found[:, None, None], softness[:, None, None])
    return action[:, 0, 0], value[0, 0]
