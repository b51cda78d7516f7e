"""Many levels, and a plan for them, in a few lines of text."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from firstmover.game.place import excerpt
from firstmover.results import counted, exactly, fixed_money, number, table

if TYPE_CHECKING:
    from firstmover.advice.results import Advice, Estimate, PlanRow, Wording

#: A parameter with more levels than this is summed up, and a longer plan is cut.
LEVELS_SHOWN, _ROWS_SHOWN = 12, 20
_ELEMENTS_SHOWN = 4


def many_levels(parameters: Mapping[str, "Estimate"]) -> dict[str, dict[str, "Estimate"]]:
    """By parameter and then by label, those with too many levels to list."""
    groups: dict[str, dict[str, Estimate]] = {}
    for name, found in parameters.items():
        stem, _, label = name.partition("[")
        groups.setdefault(stem, {})[label.removesuffix("]")] = found
    return {stem: levels for stem, levels in groups.items() if len(levels) > LEVELS_SHOWN}


def levels_table(groups: Mapping[str, Mapping[str, "Estimate"]]) -> str:
    rows = []
    for name, levels in groups.items():
        errors = {label: found.se for label, found in levels.items() if found.se is not None}
        values = sorted((levels[label].estimate, label) for label in errors or levels)
        ends = [f"{number(x)} ({excerpt(label, 18)})" for x, label in (values[0], values[-1])]
        middle = statistics.median(value for value, _ in values)
        error = statistics.median(errors.values()) if errors else None
        rows.append((name, f"{len(levels):,}", number(middle), *ends, number(error, 2)))
    return table(("by level", "levels", "median", "lowest", "highest", "typical error"), rows)


def plan_table(plan: Sequence["PlanRow"], wording: "Wording") -> str:
    """Each row is named by up to two context values that vary, labels before numbers."""
    first = plan[0].context
    varying = [x for x in first if any(row.context.get(x, first[x]) != first[x] for row in plan)]
    keys = sorted(varying or first, key=lambda name: not isinstance(first[name], str))[:2]
    names = list(next(row.action for row in plan if row.action))[:_ELEMENTS_SHOWN]
    single = len(names) == 1
    compared = single and any(row.gain for row in plan)
    header = [*keys, *["last"] * compared, *names, "kind", *["best"] * single, "gain"]

    largest = max((abs(row.gain.estimate) for row in plan if row.gain), default=0) or 1
    decimals = 0 if largest >= 1000 else min(max(2, 2 - math.floor(math.log10(largest))), 12)

    def money(amount: float) -> str:
        return fixed_money(wording.unit, amount, decimals)

    def line(row: "PlanRow") -> list[str]:
        cells = [exactly(row.context.get(name, "-")) for name in keys]
        cells += [exactly(row.gain.last[names[0]]) if row.gain else "-"] * compared
        cells += [exactly(row.action[name]) if row.action else "-" for name in names]
        cells += [row.kind or "none allowed"]
        cells += [exactly(row.best.action[names[0]]) if row.best else "-"] * single
        return [*cells, money(row.gain.estimate) if row.gain else "-"]

    shown = plan if len(plan) <= _ROWS_SHOWN else plan[: _ROWS_SHOWN - 5]
    lines = [f"Play next, in one {wording.round}:", table(header, [line(row) for row in shown])]
    if rest := len(plan) - len(shown):
        lines.append(f"  and {rest:,} more rows. The plan's file, and the JSON, have all.")
    return "\n".join(lines)


def plan_totals(advice: "Advice") -> str:
    wording, plan, told = advice._wording, advice.plan or (), []
    if gain := advice.gain:
        rival = "baseline" if gain._is_baseline else "last actions played"
        change = (
            f"{'gain' if gain.estimate >= 0 else 'lose'} {wording.money(abs(gain.estimate), 3)}"
        )
        told.append(
            f"Against the {rival}, the best actions should {change} in all, with one "
            f"{wording.follower} in each row. With 95% probability the gain lies between "
            f"{wording.money(gain.low, 3)} and {wording.money(gain.high, 3)}."
        )
        if left := sum(row.gain is None for row in plan):
            told.append(f"That leaves out {counted(left, 'row')} with nothing to compare.")
    trying = [row for row in plan if row.kind == "experiment"]
    told.append(f"Experiments: {len(trying):,} of {counted(len(plan), 'row')}.")
    if priced := [row.experiment for row in trying if row.experiment]:
        cost, saving = sum(x.cost for x in priced), sum(x.saving for x in priced)
        told.append(
            f"They should cost about {wording.money(cost, 2)} now, and save about "
            f"{wording.money(saving, 2)} in later {wording.round}s."
        )
    return " ".join(told)
