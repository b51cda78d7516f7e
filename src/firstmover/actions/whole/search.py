"""The plan of least cost under all rules, by a sequence of linear programmes in a trust region."""

from collections.abc import Collection
from itertools import count

import numpy as np

from firstmover.actions.whole.linearising import Linearisation
from firstmover.actions.whole.outcomes import Outcome, PlanSpace, RowCosts
from firstmover.actions.whole.programme import solve
from firstmover.numerics.points import Floats, Mask

#: The most steps, and the precision of each as a share of the gain: if rough, and if not.
_ROUGH, _THOROUGH = (3, 0.05), (40, 0.004)
#: The search ends at a step that promises less than this share of the gain so far. Up to the
#: second figure of choices, it goes on to the third.
_ENOUGH, _FEW, _ENOUGH_FOR_FEW = 1e-3, 64, 1e-6
#: Steps in a row that may break a rule, without breaking it less.
_PATIENCE = 5
_RESTARTS = 4
#: A change is a trifle if it earns less than this share of what the mean one does.
_TRIFLE = 0.01


def best_plan(space: PlanSpace, costs: RowCosts) -> Outcome:
    """Search from the last actions. A few choices that move each other's costs get more starts."""
    choices, (of_row, block), best = space.choices, space.blocks, search(space, costs)
    if choices.count > _FEW // 2 or np.bincount(block).max() == 1 or not choices.discrete.all():
        return best
    for corner in np.random.default_rng(0).integers(2, size=(_RESTARTS, choices.count)):
        ends = np.where(corner, choices.high, choices.low)[:, None]
        other = search(space, costs, choices.nearest(ends, choices.start)[:, 0])
        better = np.bincount(of_row, other.costs - best.costs)[block] < 0
        for plan in other, space.outcome(np.where(better, other.values, best.values), costs):
            if not plan.breach.any() and (best.breach.any() or _total(plan) < _total(best)):
                best = plan
    return best


def without_trifles(space: PlanSpace, costs: RowCosts, plan: Outcome) -> Outcome:
    """Undo the changes that earn next to nothing beside the others, since each is work to make."""
    choices, before = space.choices, space.outcome(space.choices.start, costs)
    changes = int((plan.values != choices.start).sum())
    charge = _TRIFLE * (_total(before) - _total(plan)) / max(changes, 1)
    if changes < 2 or not (0 < charge < np.inf and choices.discrete.all()):
        return plan
    start, shares = (
        choices.start[choices.of_row, None],
        charge / np.bincount(choices.of_row.ravel())[choices.of_row, None],
    )

    def charged(settings: Floats, rows: np.ndarray) -> Floats:
        return costs(settings, rows) + (
            shares[:, rows] * (settings[: len(start)] != start[:, rows])
        ).sum(axis=0)

    return space.outcome(search(space, charged, plan.values, rough=True).values, costs)


@np.errstate(all="ignore")
def search(
    space: PlanSpace,
    costs: RowCosts,
    start: Floats | None = None,
    dropped: Collection[str] = (),
    rough: bool = False,
) -> Outcome:
    """Return the best plan found, without the rules `dropped`. It is never worse than `start`.

    If no plan keeps the rules, it is one that breaks them least.
    """
    choices, (of_row, block) = space.choices, space.blocks
    counted = space.counted & ~np.isin(space.rules.names, list(dropped))[:, None]
    best = at = space.outcome(choices.start if start is None else start, costs)
    first, sizes = _total(at), np.nan_to_num(at.size, nan=1.0).mean(axis=1, keepdims=True) + 1e-9
    radius, margins, failures = np.full(choices.count, np.inf), np.zeros(counted.shape), 0
    enough = _ENOUGH if choices.count > _FEW else _ENOUGH_FOR_FEW

    def merit(plan: Outcome) -> tuple[float, float]:
        return round(float((plan.breach * counted / sizes).sum()), 13), _total(plan)

    steps, gap = _ROUGH if rough and choices.count > _FEW else _THOROUGH
    for step in count():
        if step >= steps * (2 if merit(best)[0] else 1):
            break
        candidates = choices.around(at.values, radius)
        linear = Linearisation(space, at, candidates, costs)
        table, gained = linear.costs(), abs(np.nan_to_num(first - _total(at)))
        table[:, 0] = np.where(np.isfinite(table).any(axis=1), table[:, 0], 0.0)
        weights = solve(linear.programme(table, counted, margins), gained, gap)
        values, promised = (
            _picked(weights, candidates),
            np.where(weights > 0, weights * table, 0.0).sum(axis=1),
        )
        moved = abs(values - at.values) / choices.unit(at.values)
        slight = not merit(at)[0] and promised.sum() >= -enough * gained - 1e-12 * abs(_total(at))
        if slight or not moved.any():
            # Between its nearest candidates, a continuous action may still do better.
            finest = np.minimum(radius, choices.high - choices.low) / choices.unit(at.values)
            if merit(at)[0] or not (~choices.discrete & (finest > 30 * enough**0.5)).any():
                break
            radius = np.minimum(radius, choices.high - choices.low) / 16
            continue
        plan = space.outcome(values, costs)
        expected, came = np.bincount(block, promised), np.bincount(of_row, plan.costs - at.costs)
        misled = ~(came <= expected + abs(expected) / 2 + 1e-9 * abs(_total(at)))
        failures = 0 if merit(plan) < merit(best) else failures + 1
        if failures > 1 or (failures and not merit(plan)[0] and not misled.any()):
            misled[:] = True
        radius = _radius(radius, moved, choices.unit(values), block, misled)
        best = best if failures else plan
        # A plan that breaks a rule a little is the best place from which to mend that.
        at = plan if merit(plan)[0] and np.isfinite(_total(plan)) else best
        margins = (
            (margins + 0.2 * plan.breach)
            * bool(merit(at)[0])
            * (merit(best)[0] == 0 or not failures)
        )
        if failures >= _PATIENCE:
            break
    return _rounded(space, best, costs, counted)


def _total(plan: Outcome) -> float:
    return float(np.nan_to_num(plan.costs.sum(), nan=np.inf, posinf=np.inf))


def _picked(weights: Floats, candidates: Floats) -> Floats:
    """Return each choice's candidate just as it is, or the weighted mean of several."""
    top = candidates[np.arange(len(weights)), weights.argmax(axis=1)]
    mean = np.where(weights > 0, weights * candidates, 0.0).sum(axis=1) / weights.sum(axis=1)
    return np.where((weights > 0).sum(axis=1) == 1, top, mean)


def _radius(radius: Floats, moved: Floats, unit: Floats, block: np.ndarray, misled: Mask) -> Floats:
    """Halve the longest step of each block where the linearisation misled. Let others grow."""
    longest = np.zeros(len(misled))
    np.maximum.at(longest, block, moved)
    return np.where((misled & (longest > 0))[block], longest[block] * unit / 2, 2 * radius)


def _rounded(space: PlanSpace, plan: Outcome, costs: RowCosts, counted: Mask) -> Outcome:
    """Give continuous actions the fewest digits with which no further rule is broken."""
    choices = space.choices
    fluid = ~choices.discrete & (plan.values != choices.start)
    for digits in (4, 6, 8, 11) if fluid.any() else ():
        power = 10.0 ** (digits - np.floor(np.log10(choices.unit(plan.values))))
        short = np.where(fluid, np.rint(plan.values * power) / power, plan.values)
        allowed = (
            choices.allows(short[:, None])[:, 0] & (short >= choices.low) & (short <= choices.high)
        )
        inwards = short + np.sign(plan.values - short) / power
        short = np.where(allowed | ~fluid, short, np.rint(inwards * power) / power)
        found = space.outcome(short, costs)
        kept = choices.allows(short[:, None])[fluid].all()
        if kept and not (counted & (found.breach > 0) & (plan.breach == 0)).any():
            return found
    return plan
