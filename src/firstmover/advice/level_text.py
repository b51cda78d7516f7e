"""Many levels, and a plan for them, in a few lines of text."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from firstmover.game.place import excerpt
from firstmover.results import counted, exactly, fixed_money, number, table

if TYPE_CHECKING:
    from firstmover.advice.results import (
        Advice,
        Estimate,
        Gain,
        PlanRow,
        Predicted,
        RuleCost,
        Wording,
    )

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
    keys = _keys([row.context for row in plan])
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
        cells += [exactly(_short(row.gain.last[names[0]])) if row.gain else "-"] * compared
        cells += [exactly(row.action[name]) if row.action else "-" for name in names]
        cells += [row.kind or "none allowed"]
        cells += [exactly(row.best.action[names[0]]) if row.best else "-"] * single
        return [*cells, money(row.gain.estimate) if row.gain else "-"]

    return _cut(f"Play next, in one {wording.round}:", header, plan, line)


def _short(value: Any) -> Any:
    """Round a last action that is the mean of several prices."""
    return float(f"{value:.6g}") if isinstance(value, float) and abs(value) < 1e4 else value


def prediction_table(rows: Sequence["Predicted"], wording: "Wording") -> str:
    keys, names = _keys([row.context for row in rows]), list(rows[0].action)[:_ELEMENTS_SHOWN]
    answers, sign = list(rows[0].forecast)[:2], -1 if wording.profit else 1

    def line(row: "Predicted") -> list[str]:
        cells = [exactly(row.context.get(name, "-")) for name in keys]
        cells += [exactly(row.action[name]) for name in names]
        return [
            *cells,
            *(str(row.forecast[x]) for x in answers),
            wording.money(sign * row.expected_cost),
        ]

    header = [*keys, *names, *answers, "profit" if wording.profit else "cost"]
    return _cut(f"The coming {wording.round}, with 95% ranges:", header, rows, line)


def _keys(contexts: Sequence[Mapping[str, Any]]) -> list[str]:
    """Pick up to two context values that name the rows: those that vary, labels before numbers."""
    first = contexts[0]
    varying = [x for x in first if any(other.get(x, first[x]) != first[x] for other in contexts)]
    return sorted(varying or first, key=lambda name: not isinstance(first[name], str))[:2]


def _cut(
    title: str, header: list[str], rows: Sequence[Any], line: Callable[[Any], list[str]]
) -> str:
    shown = rows if len(rows) <= _ROWS_SHOWN else rows[: _ROWS_SHOWN - 5]
    lines = [title, table(header, [line(row) for row in shown])]
    if rest := len(rows) - len(shown):
        lines.append(f"  and {rest:,} more rows. The file of --out, and the JSON, have all.")
    return "\n".join(lines)


def total_gain(gain: "Gain") -> str:
    wording, rival = gain._wording, "baseline" if gain._is_baseline else "last actions played"
    change = f"{'gain' if gain.estimate >= 0 else 'lose'} {wording.money(abs(gain.estimate), 3)}"
    return (
        f"Against the {rival}, the best actions should {change} in all, with one "
        f"{wording.follower} in each row. With 95% probability the gain lies between "
        f"{wording.money(gain.low, 3)} and {wording.money(gain.high, 3)}.{wording.assumption}"
    )


def plan_totals(advice: "Advice") -> str:
    wording, plan, told = advice._wording, advice.plan or (), []
    if gain := advice.gain:
        told.append(total_gain(gain))
        if held := sum(row.kind == "holdout" for row in plan):
            told.append(f"That is without the {counted(held, 'row')} of the holdout.")
        if left := sum(row.gain is None for row in plan) - held:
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


def totals_table(advice: "Advice") -> str:
    """Set the plan's sums beside those of the last actions."""
    wording, money = advice._wording, advice.money or {}
    everyone, answers = advice._followers, list((advice.totals or {}).items())[:_ELEMENTS_SHOWN]
    each = 1 if advice._has_options else everyone
    rows = [[name, number(each * x.kept), number(each * x.planned)] for name, x in answers]
    rows += [
        [name, *(wording.money(everyone * y) for y in (x.kept, x.planned))]
        for name, x in money.items()
    ]
    if {"profit", "revenue"} <= money.keys() and money["revenue"].kept and money["revenue"].planned:
        profit, revenue = money["profit"], money["revenue"]
        margins = profit.kept / revenue.kept, profit.planned / revenue.planned
        rows.append(["margin", *(f"{share:.1%}" for share in margins)])
    return table((f"in the coming {wording.round}", "no change", "this plan"), rows)


def rule_costs(rules: Sequence["RuleCost"], wording: "Wording") -> str:
    """Say what the rules that bind cost, the dearest first; or nothing."""
    binding = sorted((rule for rule in rules if rule.cost), key=lambda rule: -(rule.cost or 0))
    told = [f"{wording.money(rule.cost or 0, 2)} without '{rule.name}'" for rule in binding]
    better = "earn" if wording.profit else "save"
    return (
        f"Rules that bind: a {wording.round} would {better} about {', '.join(told)}."
        if told
        else ""
    )
