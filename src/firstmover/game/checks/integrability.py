"""Whether exp(−λ · cost) has a finite integral over unbounded responses, at the first guess."""

import math
from itertools import product

import numpy as np

from firstmover.game.plane import Plane
from firstmover.game.spec import Spec
from firstmover.game.variables import Floats

#: So far out that a quadratic's lower terms vanish in rounding, whatever the units.
_FAR = 2.0**200
_RADII = 10.0 ** np.arange(0, 21, 2)


def is_positive_definite(spec: Spec, setting: Floats) -> bool:
    """Whether Q is, in a cost known to be ½ v'Qv + v'b + c, wherever the responses may go."""
    basis = np.eye(len(spec.responses.names))
    if spec.program.response_constraints:
        basis = Plane(spec).at(setting[:, None])[0][..., 0].T
    size = basis.shape[1]

    def quadratic_part(directions: Floats) -> Floats:
        directions = basis @ directions
        ahead, behind = (_costs(spec, setting, sign * _FAR * directions) for sign in (1, -1))
        return (ahead + behind - 2 * _costs(spec, setting, np.zeros((len(basis), 1)))) / _FAR**2

    with np.errstate(all="ignore"):
        diagonal = quadratic_part(np.eye(size))
        if not (diagonal > 1e-50).all() or not np.isfinite(diagonal).all():
            return False
        # With a unit diagonal, the test does not depend on the responses' units.
        axes = np.diag(diagonal**-0.5)
        rows, columns = np.triu_indices(size, 1)
        scaled = np.eye(size)
        if size > 1:
            scaled[columns, rows] = quadratic_part(axes[:, rows] + axes[:, columns]) / 2 - 1
    return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 1e-14)


def decays(spec: Spec, setting: Floats, origin: Floats) -> bool:
    """Whether the density falls fast enough along each ray from `origin`.

    Far out it falls like r^−p. Along an axis or a diagonal p must pass 1; along a ray in general
    position, which stands for a whole cone, it must pass the number of unbounded responses.
    """
    down, up = np.isinf(spec.responses.low), np.isinf(spec.responses.high)
    signs = [
        [0] + [-1] * int(below) + [1] * int(above) for below, above in zip(down, up, strict=True)
    ]
    lattice = np.array(list(product(*signs))[1:], dtype=float).T
    unbounded = int((down | up).sum())
    cones = lattice[:, np.count_nonzero(lattice, axis=0) == unbounded]
    cones = cones * np.random.default_rng(0).uniform(0.3, 1, size=cones.shape)
    rays = np.concatenate([lattice, cones], axis=1)
    needed = np.where(np.arange(rays.shape[1]) < lattice.shape[1], 1, unbounded)

    points = origin[:, None, None] + rays[:, :, None] * _RADII
    costs = _costs(spec, setting, points.reshape(len(origin), -1)).reshape(-1, len(_RADII))
    rationality = float(spec.formulas.rationality(spec.parameters.start))
    for along, least in zip(costs, needed, strict=True):
        # An overflow can end in inf − inf: judge by the last values before that.
        defined = np.flatnonzero(~np.isnan(along))
        if len(defined) < 2 or along[defined[-1]] == math.inf:
            continue
        near, far = defined[-2:]
        if along[far] == -math.inf:
            return False
        if far < len(_RADII) - 1:
            continue
        rise = (along[far] - along[near]) / math.log(_RADII[far] / _RADII[near])
        if rise < 0 or (not spec.best_response and rationality * rise <= least + 1e-9):
            return False
    return True


def _costs(spec: Spec, setting: Floats, responses: Floats) -> Floats:
    cost, theta = spec.formulas.follower_cost, spec.parameters.start
    blocks = range(0, responses.shape[1], 1024)
    return np.concatenate([cost(setting, theta, responses[:, at : at + 1024]) for at in blocks])
