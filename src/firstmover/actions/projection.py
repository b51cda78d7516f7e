"""Moving points into the feasible set, each by as little as it can.

Points are (elements, points). `softness` says how cheaply each element moves, as the inverse of a
curvature.
"""

import numpy as np

from firstmover.actions.constraints import Constraints, columns
from firstmover.actions.thresholds import landmarks
from firstmover.numerics.points import Floats

_DUAL_STEPS = 5
_RESTORING_STEPS = 12
#: From far outside a curved constraint, each step only halves the distance.
_FAR_STEPS = 80
_CROSSING_ROUNDS = 4
#: How many numbers the gradients of one block of points may hold.
_BLOCK = 2**19


def project(rules: Constraints, targets: Floats, softness: Floats) -> tuple[Floats, np.ndarray]:
    """Allowed values near `targets`, and whether each meets the constraints."""
    actions = rules.clip(rules.lattice.snap(targets))
    holds = rules.holds(actions)
    broken = np.flatnonzero(~holds)
    crossings = 0 if rules.thresholds is None else len(targets) * rules.thresholds.shape[1]
    size = max(_BLOCK // (len(targets) * (rules.count + 1 + crossings)), 1)
    for first in range(0, len(broken), size):
        part = broken[first : first + size]
        some, wanted = rules.take(part), targets[:, part]
        soft = np.broadcast_to(columns(softness, part), wanted.shape)
        with np.errstate(all="ignore"):
            moved = _mend(some.smooth_around(actions[:, part]), wanted, soft)
            met = some.holds(moved)
            if rules.thresholds is not None and len(left := np.flatnonzero(~met)):
                some, soft = some.take(left), soft[:, left]
                crossed = _cross(some, actions[:, part[left]], soft)
                moved[:, left] = _mend(some.smooth_around(crossed), wanted[:, left], soft)
                met[left] = some.holds(moved[:, left])
        actions[:, part], holds[part] = moved, met
    return actions, holds


def _mend(rules: Constraints, targets: Floats, softness: Floats) -> Floats:
    lattice = rules.lattice
    actions = _restore(rules, _approach(rules, targets, softness), softness)
    if lattice.continuous:
        return actions
    actions = rules.clip(lattice.snap(actions))
    if lattice.discrete.all():
        return _repair(rules, actions, targets, softness)
    # The continuous elements absorb what they can before any tick has to move.
    fluid = np.where(lattice.discrete, 0.0, softness)
    for _ in range(2):
        actions = _repair(rules, _restore(rules, actions, fluid), targets, softness)
    return _restore(rules, actions, fluid)


def multipliers(normals: Floats, directions: Floats, residual: Floats, on: np.ndarray) -> Floats:
    """How far to go against each of `directions` to cancel the residual of the constraints `on`."""
    own = (normals * directions).sum(axis=1)
    on = on & (own > 0) & np.isfinite(own + residual)
    found = np.where(on, residual / own, 0.0)
    active = on.sum(axis=0)
    if not len(several := np.flatnonzero(active > 1)):
        return found
    rows = np.argsort(~on[:, several], axis=0, kind="stable")[: active.max()].T
    at = several[:, None]
    normals, scale = np.broadcast_to(normals, directions.shape), own[rows, at] ** -0.5
    kept = on[rows, at]
    left, right = (
        np.where(kept[..., None], x[rows, :, at] * scale[..., None], 0.0)
        for x in (normals, directions)
    )
    coupling = left @ right.transpose(0, 2, 1)
    coupling += np.eye(rows.shape[1]) * np.where(kept, 1e-12, 1.0)[..., None]
    solved = np.linalg.solve(coupling, np.where(kept, residual[rows, at] * scale, 0.0)[..., None])
    found[rows, at] = np.where(kept, solved[..., 0] * scale, 0.0)
    return found


def _approach(rules: Constraints, targets: Floats, softness: Floats) -> Floats:
    """Towards the nearest feasible point, by Newton's method on the dual."""
    actions, free = rules.clip(targets), np.broadcast_to(rules.low < rules.high, targets.shape)
    found = np.zeros((rules.count, targets.shape[1]))
    going = np.ones(targets.shape[1], dtype=bool)
    for _ in range(_DUAL_STEPS):
        (excess, tolerance), normals = rules.measure(actions), rules.normals(actions)
        residual = excess + (normals * np.where(free, targets - actions, 0.0)).sum(axis=1)
        on = rules.equal | (found > 0) | (excess > tolerance)
        found = multipliers(normals, normals * (softness * free), residual, on)
        found = np.where(rules.equal, found, np.maximum(found, 0))
        wanted = targets - softness * (normals * found[:, None]).sum(axis=0)
        moved = rules.clip(wanted)
        going &= np.isfinite(moved).all(axis=0)
        far = (abs(moved - actions) > 1e-9 * abs(actions)).any(axis=0)
        actions, free = (
            np.where(going, moved, actions),
            (moved == wanted) & (rules.low < rules.high),
        )
        # With every element on a bound, the dual is flat: keep the point.
        going &= free.any(axis=0) & far
        if not going.any():
            break
    return actions


def _restore(rules: Constraints, actions: Floats, softness: Floats) -> Floats:
    """Into the feasible set by the least moves, one linearisation after another."""
    result, left = actions.copy(), np.arange(actions.shape[1])
    on = np.broadcast_to(rules.equal, (rules.count, len(left)))
    before = np.full(len(left), np.inf)
    for step in range(_FAR_STEPS):
        excess, tolerance = rules.measure(actions)
        breach = rules.breach(excess, tolerance)
        broken, now = breach > 0, breach.sum(axis=0)
        if step >= _RESTORING_STEPS:
            broken &= now < before / 2
        if not broken.any():
            break
        normals = rules.normals(actions)
        push = (normals * np.where(broken, excess / rules.size**2, 0.0)[:, None]).sum(axis=0)
        stuck = (actions <= rules.low) & (push >= 0) | (actions >= rules.high) & (push <= 0)
        directions = normals * np.where(stuck, 0.0, softness)
        found = multipliers(normals, directions, excess, on | broken)
        moved = rules.clip(actions - (directions * found[:, None]).sum(axis=0))
        changed = (moved != actions).any(axis=0) & np.isfinite(moved).all(axis=0)
        if not len(going := np.flatnonzero(broken.any(axis=0) & changed)):
            break
        rules, left, actions = rules.take(going), left[going], moved[:, going]
        softness, on = softness[:, going], (rules.equal | (found > 0))[:, going]
        result[:, left], before = actions, now[going]
    return result


def _repair(rules: Constraints, actions: Floats, targets: Floats, softness: Floats) -> Floats:
    """One tick at a time, always the one that mends the most for the least distance."""
    result, left, size = actions.copy(), np.arange(actions.shape[1]), len(actions)
    for _ in range(size + 4):
        excess, tolerance = rules.measure(actions)
        now = rules.breach(excess, tolerance).sum(axis=0)
        if not (now > 0).any():
            break
        options = np.stack([rules.clip(rules.lattice.snap(actions, ticks)) for ticks in (1, -1)])
        moves = options - actions
        changes = rules.normals(actions).swapaxes(0, 1) * moves[:, :, None]
        mended = now - rules.breach(excess + changes, tolerance).sum(axis=2)
        distance = moves * (options + actions - 2 * targets) / softness
        rates = np.where(mended > 1e-9 * now, distance / mended, np.inf).reshape(2 * size, -1)
        if not len(going := np.flatnonzero((now > 0) & (rates.min(axis=0) < np.inf))):
            break
        side, element = np.divmod(rates.argmin(axis=0)[going], size)
        rules, left = rules.take(going), left[going]
        result[element, left] = options[side, element, going]
        actions, targets, softness = result[:, left], targets[:, going], softness[:, going]
    return result


def _cross(rules: Constraints, actions: Floats, softness: Floats) -> Floats:
    """Across the thresholds that mend the most for the least distance, and no more of them."""
    assert rules.thresholds is not None
    size, points = len(actions), np.arange(actions.shape[1])
    line = landmarks(rules.lattice, rules.thresholds)
    line = np.broadcast_to(line, (size, line.shape[1], len(points)))
    alone = np.repeat(np.eye(size, dtype=bool), line.shape[1], axis=1)[:, :, None]
    going = np.ones(len(points), dtype=bool)
    for _ in range(_CROSSING_ROUNDS):
        if not going.any():
            break
        excess, tolerance = rules.measure(actions)
        # What smooth moves can mend is left to them, unless nothing else is broken.
        rigid = ~rules.normals(actions).any(axis=1)
        rigid = rigid & (rules.breach(excess, tolerance) > 0)
        tolerance = np.where(rigid | ~rigid.any(axis=0), tolerance, np.inf)
        now = rules.breach(excess, tolerance).sum(axis=0)
        trials = np.where(alone, line.reshape(1, -1, len(points)), actions[:, None])
        changes = rules.excess(trials).swapaxes(0, 1) - excess
        mended = (now - rules.breach(excess + changes, tolerance).sum(axis=1)).reshape(line.shape)
        moves = line - actions[:, None]
        smooth = moves[:, :, None] * rules.normals(actions).swapaxes(0, 1)[:, None]
        jumps = (abs(changes.reshape(smooth.shape) - smooth) > 1e-9 * rules.size).any(axis=2)
        useful = (mended > 1e-9 * now) & (jumps | rules.lattice.discrete[:, None])
        rates = np.where(useful, moves**2 / softness[:, None] / mended, np.inf)
        going &= useful.any(axis=(0, 1))
        best, order = rates.argmin(axis=1), rates.min(axis=1).argsort(axis=0, kind="stable")
        chosen = order * line.shape[1] + best[order, points]
        steps = changes[chosen, :, points].swapaxes(1, 2).cumsum(axis=0)
        after = rules.breach(excess + steps, tolerance).sum(axis=1)
        after = np.where(useful.reshape(-1, len(points))[chosen, points], after, np.inf)
        taken = (np.arange(size)[:, None] <= after.argmin(axis=0)) & going
        crossed = line.reshape(-1, len(points))[chosen, points]
        actions = actions.copy()
        actions[order, points] = np.where(taken, crossed, actions[order, points])
        going &= after.min(axis=0) > 0
    return actions
